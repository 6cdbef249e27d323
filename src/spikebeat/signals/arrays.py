"""Arrays: in memory, in a NumPy file or in a MATLAB file."""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spikebeat.errors import RecordingError
from spikebeat.signals import limits, words
from spikebeat.signals.channel import Channel, Samples, UserOptions, spans, with_notes
from spikebeat.signals.columns import HEAD_ROWS, Column, rate_among
from spikebeat.signals.tables import Block, Table, table_channels
from spikebeat.signals.unpacking import damaged_as

_Take = Callable[[Any], Any]  # the values of an array at an index
_ReadSpan = Callable[[slice], Samples]
_Variable = tuple[str, tuple[int, ...], _Take]  # with its name and shape
_Labels = dict[str, list[list[str]]]  # lists of channel names, by the array element that holds them
_MIN_SAMPLES = 100  # a shorter vector is a setting or a result
_MAX_STRUCT_DEPTH = 4  # levels of nesting that are searched


def array_channels(values: ArrayLike) -> list[Channel]:
    try:
        array = np.asanyarray(values)
    except ValueError:
        raise RecordingError("its rows differ in length. Give one lead as a 1-D array.") from None
    _check_real(array.dtype)
    length, readers = _matrix_readers("", array.shape, array.__getitem__)
    return [Channel(None, None, None, length, partial(_in_chunks, read)) for read in readers.values()]


def _in_chunks(read: _ReadSpan, start: int, stop: int) -> Iterator[Samples]:
    return (read(slice(first, last)) for first, last in spans(start, stop))


def _check_real(dtype: np.dtype) -> None:
    if dtype.kind not in "iuf":
        raise RecordingError(f"it holds values of type {dtype.name}, not real numbers. Give the samples as numbers.")


def npy_channels(path: Path, given: UserOptions) -> list[Channel]:
    def load() -> Any:
        # Mapped afresh for each chunk, because the pages of a long-lived map would add up in memory.
        return np.load(path, mmap_mode="r", allow_pickle=False)

    try:
        array = load()
    except Exception:  # NumPy raises whatever parsing a damaged header happens to cause
        raise RecordingError(
            "it is truncated or damaged, or holds Python objects, which are never loaded. "
            "Save an array of numbers with numpy.save."
        ) from None
    if array.dtype.names and array.ndim == 1:
        named = [name for name in array.dtype.names if array.dtype[name].kind in "iuf"]
        readers: dict[str, _ReadSpan] = {name: partial(_read_field, load, name) for name in named}
        return _stored_channels(readers, len(array), None, given, {})
    _check_real(array.dtype)
    length, readers = _matrix_readers("", array.shape, lambda where: load()[where])
    return _stored_channels(readers, length, None, given, {})


def _read_field(load: Callable[[], Any], name: str, span: slice) -> Samples:
    return np.array(load()[name][span], dtype=np.float64)


def _matrix_readers(name: str, shape: Sequence[int], take: _Take) -> tuple[int, dict[str, _ReadSpan]]:
    """The length of a vector or matrix, and a reader for each of its signals. The longest axis is time."""
    if sum(size > 1 for size in shape) > 2 or not shape or 0 in shape:
        raise RecordingError(f"its shape is {tuple(shape)}. It must be one lead, or a matrix of leads and samples.")
    time_axis = int(np.argmax(shape))
    others = [1 if axis == time_axis else size for axis, size in enumerate(shape)]
    count = int(np.prod(others))
    limits.check_channels(count)
    limits.check_length(shape[time_axis])

    def read(index: tuple[int, ...], span: slice) -> Samples:
        where = (*index[:time_axis], span, *index[time_axis + 1 :])
        return np.array(np.ma.filled(take(where).astype(np.float64), np.nan))

    return shape[time_axis], {
        f"{name or 'channel'} {number}" if count > 1 else name: partial(read, index)
        for number, index in enumerate(np.ndindex(*others))
    }


def _stored_channels(
    readers: dict[str, _ReadSpan], length: int, stated_hz: float | None, given: UserOptions, renamed: dict[str, str]
) -> list[Channel]:
    """The channels in named vectors of equal length. One may be the time. `renamed` gives better names."""
    limits.check_channels(len(readers))
    columns = []
    for full_name, read in readers.items():
        name, unit = words.split_unit(renamed.get(full_name, full_name))
        columns.append(Column(name, words.recognised_name(name), unit, read(slice(HEAD_ROWS)), alias=full_name))
    return _channels(columns, list(readers.values()), length, stated_hz, given)


def column_channels(columns: list[Column], stated_hz: float | None, given: UserOptions) -> list[Channel]:
    """The channels in columns that are held whole in their `head`."""
    channels = []
    for length in dict.fromkeys(len(column.head) for column in columns):
        group = [column for column in columns if len(column.head) == length]
        channels += _channels(group, [column.head.__getitem__ for column in group], length, stated_hz, given)
    return channels


def _channels(
    columns: list[Column], readers: Sequence[_ReadSpan], length: int, stated_hz: float | None, given: UserOptions
) -> list[Channel]:
    def blocks(numbers: Sequence[int], timed: bool) -> Iterator[Block]:
        for first, last in spans(0, length, 2**18 // max(len(numbers), 4)):
            values = [readers[number](slice(first, last)) for number in numbers]
            yield Block(np.arange(first, last) + 1, values, [np.zeros(last - first, np.int8)] * len(numbers))

    return table_channels(Table(columns, blocks, stated_hz), given)


def matlab_channels(path: Path, given: UserOptions) -> list[Channel]:
    """Vectors and matrices, also in structs, struct arrays and cells. A scalar named as the rate gives it."""
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    labels: _Labels = defaultdict(list)
    with damaged_as("MATLAB file"):
        variables = list(_hdf5_variables(path) if is_hdf5 else _classic_variables(path, labels))

    rates: dict[str, list[tuple[str, float]]] = defaultdict(list)
    groups: dict[tuple[str, int], dict[str, _ReadSpan]] = defaultdict(dict)
    renamed: dict[str, str] = {}
    for name, shape, take in variables:
        element, field = _element_and_field(name)
        if math.prod(shape) == 1 and words.names_rate(field):
            rates[element].append((field, float(np.ravel(take(...))[0])))
        elif max(shape, default=0) >= _MIN_SAMPLES and 0 not in shape and sum(size > 1 for size in shape) <= 2:
            length, readers = _matrix_readers(name, shape, take)
            groups[element, length] |= readers
            if names := next((names for names in labels[element] if len(names) == len(readers)), None):
                renamed |= dict(zip(readers, names, strict=True)) if element or len(names) > 1 else {}
    if not groups:
        raise RecordingError(f"it holds no vector or matrix of {_MIN_SAMPLES} samples or more. Save the ECG as one.")
    # Much shorter vectors are results or annotations.
    longest = max(length for _, length in groups)
    kept = sorted((key for key in groups if key[1] * 20 >= longest), key=lambda key: 0 if key[0] else -key[1])
    limits.check_channels(len(kept))
    channels = []
    for element, length in kept:
        notes: list[str] = []
        if element and len(kept) > 1:
            notes.append("Each element of the file's struct or cell array is a channel of its own; --lead chooses.")
        stated_hz = rate_among(rates[element] or rates[""], given, notes)
        channels += with_notes(_stored_channels(groups[element, length], length, stated_hz, given, renamed), notes)
    return channels


def _element_and_field(name: str) -> tuple[str, str]:
    """Split 'ECG(2).fs' into the array element 'ECG(2)' and 'fs'. Outside an array the element is empty."""
    element, bracket, field = name.rpartition(")")
    return element + bracket, field.lstrip(".")


def _classic_variables(path: Path, labels: _Labels) -> Iterator[_Variable]:
    """Lists of the channels' names are added to `labels`."""
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        count = sum(math.prod(shape) for _, shape, _ in whosmat(file))
        if max(count, path.stat().st_size // 8) > limits.MAX_LOADED_VALUES:
            raise RecordingError(
                f"it holds more than {limits.MAX_LOADED_VALUES:,} values, the limit for a file that is read whole. "
                "Save it with -v7.3."
            )
        contents = loadmat(file)
    for name, value in contents.items():
        yield from _walk(name, value, labels, 0)


def _walk(name: str, value: Any, labels: _Labels, depth: int) -> Iterator[_Variable]:
    if not isinstance(value, np.ndarray) or name.startswith("__"):
        return
    element, field = _element_and_field(name)
    names_element = element and re.fullmatch(r"(?i)name|label|title", field)
    if value.dtype.kind in "iuf":
        yield name, value.shape, value.__getitem__
    elif value.dtype.kind in "UO" and (names_element or words.lists_names(field)) and _is_text(value):
        labels[element].append(["".join(map(str, np.ravel(cell))).strip() for cell in value.ravel()])
    elif (value.dtype.names or value.dtype.kind == "O") and depth < _MAX_STRUCT_DEPTH:
        for number, item in enumerate(value.ravel() if value.size <= limits.MAX_CHANNELS else (), start=1):
            prefix = f"{name}({number})" if value.size > 1 else name
            members = {f"{prefix}.{key}": item[key] for key in value.dtype.names or ()} or {prefix: item}
            for member_name, member in members.items():
                yield from _walk(member_name, member, labels, depth + 1)


def _is_text(value: np.ndarray) -> bool:
    return all(np.asarray(cell).dtype.kind == "U" for cell in value.ravel())


def _hdf5_variables(path: Path) -> Iterator[_Variable]:
    import h5py

    found: list[_Variable] = []

    def take(name: str, where: Any) -> Any:
        """The file is open only while a slice is read."""
        with h5py.File(path, "r") as file:
            return file[name][where]

    def collect(name: str, item: Any, is_element: bool = False) -> None:
        if name[0] == "#" or not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
            return
        if item.dtype.kind in "iuf" and item.attrs.get("MATLAB_class") != b"char":
            found.append((name.replace("/", "."), item.shape, partial(take, item.name)))
        elif h5py.check_ref_dtype(item.dtype) and item.size <= limits.MAX_CHANNELS and not is_element:
            # A cell array, or one field of a struct array, is stored as references to its elements.
            array, slash, field = (name, "", "") if "MATLAB_class" in item.attrs else name.rpartition("/")
            for number, reference in enumerate(item[...].ravel(), start=1):
                collect(f"{array}({number}){slash}{field}", item.file[reference], is_element=True)

    with h5py.File(path, "r") as file:
        file.visititems(collect)
    return iter(found)
