"""Checks of single values, with errors that name the object."""

import json
import math
import numbers
from typing import Any

import numpy as np

from spikebeat.errors import NetworkError

#: The limit for any parameter: larger than any real value, and small enough that the compiler cannot overflow.
MAX_MAGNITUDE = 1e15
#: Neurons and input channels together: twice what a Loihi 2 holds.
MAX_UNITS = 2**21
#: The stored weights of a network, which take 16 to 24 bytes each. A kernel counts once.
MAX_SYNAPSES = 50_000_000
#: Inputs, populations and projections together.
MAX_PARTS = 4096
MAX_NAME_LENGTH = 200  # characters
MAX_AXES = 8  # of an input's or a population's shape
MIN_DT_S = 1e-9
#: The size of a network's metadata as JSON: room for settings and small tables, and not for weights.
MAX_METADATA_BYTES = 500_000


def checked_number(
    owner: str, name: str, value: Any, *, minimum: float = -MAX_MAGNITUDE, allow_infinity: bool = False
) -> float:
    """`value` as a float of at least `minimum`. With `allow_infinity` it may be infinite."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise NetworkError(f"{owner}: {name} must be a number, not {value!r}.")
    if allow_infinity and value == math.inf:
        return math.inf
    if not minimum <= value <= MAX_MAGNITUDE:  # type: ignore[operator]
        raise NetworkError(f"{owner}: {name} is {value}, and must lie between {minimum:g} and {MAX_MAGNITUDE:g}.")
    return float(value)


def checked_whole(owner: str, name: str, value: Any, minimum: int, maximum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not minimum <= int(value) <= maximum:
        raise NetworkError(f"{owner}: {name} must be a whole number from {minimum} to {maximum:,}, not {value!r:.40}.")
    return int(value)


def checked_shape(owner: str, size: Any) -> tuple[int, ...]:
    shape = size if isinstance(size, tuple) and 0 < len(size) <= MAX_AXES else (size,)
    if any(isinstance(length, bool) or not isinstance(length, numbers.Integral) or length < 1 for length in shape):
        raise NetworkError(f"{owner}: size must be a whole number of at least 1, or a tuple of them, not {size!r}.")
    return tuple(map(int, shape))


def checked_name(name: Any) -> str:
    if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME_LENGTH or not name.isprintable():
        raise NetworkError(f"{name!r:.60} is not a valid name. Give 1 to {MAX_NAME_LENGTH} printable characters.")
    return name


def check_fields(model: object, *names: str, minimum: float = -MAX_MAGNITUDE, allow_infinity: bool = False) -> None:
    """Replace these fields of a frozen dataclass with their `checked_number`."""
    for name in names:
        value = checked_number(
            type(model).__name__, name, getattr(model, name), minimum=minimum, allow_infinity=allow_infinity
        )
        object.__setattr__(model, name, value)


def check_flag(model: object, name: str) -> None:
    if not isinstance(value := getattr(model, name), bool):
        raise NetworkError(f"{type(model).__name__}: {name} must be True or False, not {value!r}.")


def checked_metadata(metadata: Any) -> dict[str, Any]:
    """A copy of a network's metadata, as it would come back from a file."""
    try:
        text = json.dumps(metadata, allow_nan=False)
    except (TypeError, ValueError, RecursionError) as error:
        raise NetworkError(f"its metadata must hold JSON values: {error}.") from error
    if not isinstance(metadata, dict) or len(text) > MAX_METADATA_BYTES:
        raise NetworkError(f"its metadata must be a dictionary of at most {MAX_METADATA_BYTES:,} bytes as JSON.")
    return json.loads(text)


def real_array(owner: str, name: str, values: Any) -> np.ndarray:
    """`values` as an array of numbers, without a copy."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise NetworkError(f"{owner}: the rows of {name} differ in length.") from None
    if array.dtype.kind not in "biuf":
        raise NetworkError(f"{owner}: {name} must hold real numbers, not {array.dtype}.")
    return array


def check_finite(owner: str, name: str, values: np.ndarray) -> None:
    for extreme in map(float, (values.min(initial=0), values.max(initial=0))):
        if not abs(extreme) <= MAX_MAGNITUDE:
            raise NetworkError(f"{owner}: {name} holds {extreme}; values must be finite, within {MAX_MAGNITUDE:g}.")


def checked_array(owner: str, name: str, values: Any, *, allow_infinity: bool = False) -> np.ndarray:
    """A read-only float64 copy of finite `values`. With `allow_infinity` they may be infinite."""
    array = real_array(owner, name, values).astype(np.float64)
    check_finite(owner, name, array[~np.isposinf(array)] if allow_infinity else array)
    array.flags.writeable = False
    return array
