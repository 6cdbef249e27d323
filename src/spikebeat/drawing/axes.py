"""Ranges and ticks."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

Ticks = tuple[tuple[float, str], ...]
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Axis:
    #: With its unit.
    label: str
    low: float
    high: float
    ticks: Ticks = ()
    log: bool = False

    def fraction(self, values: ArrayLike) -> np.ndarray:
        """Where values lie, from 0 at `low` to 1 at `high`."""
        scale = np.log10 if self.log else np.asarray
        return (scale(np.asarray(values, np.float64)) - scale(self.low)) / (scale(self.high) - scale(self.low))


def span_axis(label: str, low: float, high: float, *, most_ticks: int = 7, least_step: float = 0.0) -> Axis:
    """Exactly this range, with round ticks inside it."""

    def multiples(step: float) -> range:
        return range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)

    exponent = math.floor(math.log10(max((high - low) / most_ticks, least_step)))
    steps = (size * 10.0**exponent for size in (1, 2, 5, 10, 20))
    step = next(step for step in steps if len(multiples(step)) <= most_ticks)
    decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
    values = (count * step for count in multiples(step))
    form = f",.{decimals}f" if decimals <= 5 and max(-low, high) < 1e7 else ".3g"
    return Axis(label, low, high, tuple((value, format(value, form).replace("-", "−")) for value in values))


def value_axis(
    label: str, *values: ArrayLike, from_zero: bool = False, most_ticks: int = 6, whole: bool = False
) -> Axis:
    """A range that holds all the finite values, with a margin. `whole` keeps the ticks to whole numbers."""
    joined = np.concatenate([np.ravel(np.asarray(each, np.float64)) for each in (*values, [0] * from_zero)])
    finite = joined[np.abs(joined) < 1e300]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    size = max(-low, high)
    margin = 0.08 * (high - low) if high - low > 1e-9 * size else 0.05 * size
    margin = margin if margin > 1e-300 else 1.0
    return span_axis(label, 0 if from_zero else low - margin, high + margin, most_ticks=most_ticks, least_step=whole)


def log_axis(label: str, values: ArrayLike, most_ticks: int = 9) -> Axis:
    """Whole powers of ten around positive values."""
    exponents = np.log10(np.asarray(values, np.float64))
    first = math.floor(exponents.min())
    last = max(math.ceil(exponents.max()), first + 1)
    stride = math.ceil((last - first + 1) / most_ticks)
    ticks = tuple(
        (10.0**power, f"10{str(power).translate(_SUPERSCRIPT)}")
        for power in range(first, last + 1)
        if not power % stride
    )
    return Axis(label, 10.0**first, 10.0**last, ticks, log=True)


def time_axis(start_s: float, end_s: float) -> Axis:
    """Takes seconds, and shows whichever unit suits the length."""
    units = (("days", 86_400, 4 * 86_400), ("h", 3600, 3 * 3600), ("min", 60, 150), ("s", 1, 0))
    name, unit_s = next((name, unit_s) for name, unit_s, least_s in units if end_s - start_s >= least_s)
    shown = span_axis(f"Time ({name})", start_s / unit_s, end_s / unit_s, most_ticks=8)
    return Axis(shown.label, start_s, end_s, tuple((value * unit_s, text) for value, text in shown.ticks))
