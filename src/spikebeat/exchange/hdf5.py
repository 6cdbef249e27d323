"""Read an untrusted HDF5 file into plain dictionaries, and take checked values out of them."""

import json
import math
import os
import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import h5py
import numpy as np

from spikebeat.errors import NetworkError
from spikebeat.graph.checks import check_finite, checked_metadata, real_array

#: Limits on what a file may declare, so that a small damaged or hostile file cannot exhaust time or memory.
#: The numbers in all its arrays together: 512 MB as doubles.
MAX_VALUES = 64_000_000
#: Groups and datasets.
MAX_ENTRIES = 100_000
#: Chunks of one dataset.
MAX_CHUNKS = 20_000
#: Strings in the file, and the bytes of one that has a fixed length.
MAX_TEXTS = 100_000
MAX_TEXT_BYTES = 1024
#: Levels of nested groups.
MAX_DEPTH = 32
#: CPU time for reading one dataset of texts: several times what the largest that is allowed takes.
_MAX_TEXT_CPU_S = 1.0
_DAMAGED = "it is damaged, or is no HDF5 file. Export or fetch it again."
#: HDF5 would look for any other filter among the plug-ins of this machine.
_BUILT_IN_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32, h5py.h5z.FILTER_LZF}

#: Where NIR and netx files hold `Network.metadata`, as JSON text.
METADATA_KEY = "spikebeat_metadata"

#: A group: its values are groups, arrays of numbers, texts, arrays of texts, and None for anything else.
Tree = dict[str, Any]


def read_tree(path: str | os.PathLike[str]) -> Tree:
    """All of a file but its attributes. Nothing outside the file is opened."""
    try:
        with _open(path) as file:
            return _Reader().tree(file)
    except NetworkError:
        raise
    except Exception as cause:
        # h5py turns the library's errors into half a dozen kinds of error.
        raise NetworkError(_DAMAGED) from cause


def read_attribute(path: str | os.PathLike[str], key: str) -> Any:
    """An attribute of the file's root group, or None."""
    with _open(path) as file:
        _check_texts([partial(file.attrs.get, key)])
        return file.attrs.get(key)


def _check_texts(reads: Sequence[Callable[[], object]]) -> None:
    """Try these reads in a child process, which the system ends if one of them loops.

    HDF5 stores texts of variable length without a checksum, and some damage there sends it into an endless loop, which
    nothing in this process could interrupt. Windows cannot fork, and goes unchecked.
    """
    if not reads or not hasattr(os, "fork"):
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about threads; the child uses only h5py
        child = os.fork()
    if not child:
        try:
            signal.signal(signal.SIGVTALRM, signal.SIG_DFL)
            for read in reads:
                signal.setitimer(signal.ITIMER_VIRTUAL, _MAX_TEXT_CPU_S)
                read()
        finally:
            os._exit(0)  # an ordinary error is raised again when the parent reads
    if os.waitpid(child, 0)[1]:
        raise NetworkError(_DAMAGED)


def _open(path: str | os.PathLike[str]) -> h5py.File:
    """Open a file for reading. One that is open for writing is refused, since it may be incomplete."""
    # Some file systems have no locks, and a file that this process holds already opens only with the same setting.
    for locking in (None, False, True):
        try:
            file = h5py.File(path, "r", locking=locking)
        except OSError as error:
            if isinstance(error, BlockingIOError) or "already open" in str(error):
                break
            if locking:
                raise
        else:
            if file.mode == "r":
                return file
            file.close()
            break
    raise NetworkError(
        "it is open in h5py or another program, which may still be writing it. Close it there, and try again. "
        "If its writer crashed, export it again."
    )


@contextmanager
def naming(owner: object) -> Iterator[None]:
    """Put the name of a file, layer or node before any error about it."""
    try:
        yield
    except NetworkError as error:
        raise NetworkError(f"{owner}: {error}") from error


def group(tree: Tree, key: str) -> Tree:
    if not isinstance(_entry(tree, key), dict):
        raise NetworkError(f"its {key} must be a group.")
    return tree[key]


def text(tree: Tree, key: str) -> str:
    value = np.asarray(_entry(tree, key))
    if value.size != 1 or not isinstance(value.item(), str):
        raise NetworkError(f"its {key} must be one text.")
    return value.item()


def network_metadata(tree: Tree) -> dict[str, Any]:
    """What the group holds for `Network.metadata`, which may be nothing."""
    written = text(tree, METADATA_KEY) if METADATA_KEY in tree else "{}"
    try:
        return checked_metadata(json.loads(written))
    except (json.JSONDecodeError, RecursionError) as error:
        raise NetworkError(f"its {METADATA_KEY} is no JSON: {error}.") from error


def numbers(tree: Tree, key: str) -> np.ndarray:
    """Finite values, at least one, as float64."""
    return stored_numbers(tree, key).astype(np.float64)


def stored_numbers(tree: Tree, key: str) -> np.ndarray:
    """As `numbers`, but in the file's own type, so that a large matrix is not copied."""
    values = real_array(f"its {key}", "it", _entry(tree, key))
    check_finite(f"its {key}", "it", values)
    if not values.size:
        raise NetworkError(f"its {key} is empty.")
    return values


def number(tree: Tree, key: str) -> float:
    values = numbers(tree, key)
    if values.min() != values.max():
        raise NetworkError(f"its {key} holds different values, and only one is supported.")
    return float(values.flat[0])


def whole_numbers(tree: Tree, key: str, minimum: int, maximum: int) -> np.ndarray:
    values = numbers(tree, key)
    wrong = (values != np.rint(values)) | (values < minimum) | (values > maximum)
    if wrong.any():
        raise NetworkError(
            f"its {key} holds {values[wrong][0]:g}, and must be whole numbers from {minimum} to {maximum}."
        )
    return values.astype(np.int64)


def whole_number(tree: Tree, key: str, minimum: int, maximum: int) -> int:
    whole_numbers(tree, key, minimum, maximum)
    return int(number(tree, key))


def _entry(tree: Tree, key: str) -> Any:
    if key not in tree:
        raise NetworkError(f"it has no {key}.")
    return tree[key]


class _Reader:
    """Checks the sizes that a file declares against the limits, before it allocates memory for them."""

    def __init__(self) -> None:
        self._entries = self._values = self._texts = 0
        self._unread_texts: list[tuple[Tree, str, Callable[[], Any]]] = []

    def tree(self, file: h5py.File) -> Tree:
        root = self._group(file, depth=0)
        _check_texts([read for _, _, read in self._unread_texts])
        for tree, key, read in self._unread_texts:
            tree[key] = read()
        return root

    def _group(self, source: h5py.Group, depth: int) -> Tree:
        self._entries += len(source)
        if self._entries > MAX_ENTRIES or depth > MAX_DEPTH:
            raise NetworkError(f"it passes the limit of {MAX_ENTRIES:,} entries or of {MAX_DEPTH} nested groups.")
        tree: Tree = {}
        for key in source:
            if not isinstance(source.get(key, getlink=True), h5py.HardLink):
                raise NetworkError(f"'{key:.80}' is a link, and links are not followed. Store the data in its place.")
            item = source[key]
            tree[key] = self._group(item, depth + 1) if isinstance(item, h5py.Group) else self._dataset(key, item)
            if callable(tree[key]):
                self._unread_texts.append((tree, key, tree[key]))
        return tree

    def _dataset(self, key: str, dataset: h5py.Dataset) -> Any:
        """The dataset's numbers, or a function that reads its texts."""
        owner = f"'{key:.80}'"
        text_type = h5py.check_string_dtype(dataset.dtype)
        if dataset.shape is None or not (text_type or (dataset.dtype.kind in "biuf" and dataset.dtype.itemsize <= 8)):
            return None
        if dataset.is_virtual or dataset.external:
            raise NetworkError(f"{owner} keeps its data in another file, which is not opened. Store it in this one.")
        layout = dataset.id.get_create_plist()
        if any(layout.get_filter(index)[0] not in _BUILT_IN_FILTERS for index in range(layout.get_nfilters())):
            raise NetworkError(f"{owner} is compressed by a plug-in. Store it plainly, or with gzip.")
        # A chunk is unpacked whole, however little of it the array uses.
        size = max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
        if text_type:
            self._count_texts(owner, size, dataset.dtype.itemsize)
            return lambda: dataset.asstr("utf-8", "replace")[()]
        self._values += size
        if self._values > MAX_VALUES:
            raise NetworkError(f"with {owner} it holds {self._values:,} numbers, and the limit is {MAX_VALUES:,}.")
        # The library takes some kilobytes for each chunk that it reads.
        if dataset.chunks and size // math.prod(dataset.chunks) > MAX_CHUNKS:
            raise NetworkError(f"{owner} is stored in more than {MAX_CHUNKS:,} chunks. Store it in larger ones.")
        return dataset[()]

    def _count_texts(self, owner: str, texts: int, bytes_each: int) -> None:
        self._texts += texts
        if self._texts > MAX_TEXTS or bytes_each > MAX_TEXT_BYTES:
            raise NetworkError(f"{owner} passes the limit of {MAX_TEXTS:,} texts of {MAX_TEXT_BYTES} bytes.")
