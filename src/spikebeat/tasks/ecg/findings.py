"""Beats, rates, episodes and unusable stretches. Times are from the start of the file."""

import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple, dataclass
from itertools import pairwise
from typing import Annotated, Any, overload

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from pydantic_core import core_schema

from spikebeat.errors import RecordingError

#: Why a stretch or a minute is unusable.
MISSING = "missing samples"
FLAT = "flat line"
NOISE = "noise"
GAIN_CHANGE = "gain change"
BASELINE_SWING = "baseline swing"
NO_BEATS = "no beats"
TOO_SHORT = "too short"
TOO_FAST = "too fast"
NOT_ECG = "not an ECG"
TOO_UNCERTAIN = "too uncertain"
VENTRICULAR_RHYTHM = "ventricular rhythm"

#: The kinds of episode.
PAUSE = "pause"
VENTRICULAR = "ventricular"
AF = "af"
EPISODE_KINDS = (PAUSE, VENTRICULAR, AF)

MINUTE_S = 60.0
#: The shortest recording that is rated: at 30 beats a minute it holds two.
MIN_DURATION_S = 5.0
MIN_FS_HZ = 50.0
#: A rate whose bounds lie further apart is called unsure.
UNSURE_BPM = 20.0

#: The classes of ANSI/AAMI EC57: normal, supraventricular, ventricular, fusion, and paced or unknown.
AAMI_CLASSES = ("N", "S", "V", "F", "Q")
#: The text of this many beats is about 300 kB.
_BEATS_PER_PART = 2**13


@dataclass(frozen=True, slots=True)
class Minute:
    """The heart rate in one window.

    Attributes:
        start_s, end_s: The window, in seconds from the start of the file.
        bpm: The rate in beats a minute. None if the window is unusable.
        low, high: Its 95% bounds in bpm, or None likewise.
        unsure: Whether the bounds are over 20 bpm apart.
        reason: Why the window is unusable, or None.
    """

    start_s: float
    end_s: float
    bpm: float | None
    low: float | None
    high: float | None
    reason: str | None = None

    @property
    def is_whole(self) -> bool:
        """The last window of a recording may be shorter."""
        return self.end_s - self.start_s > MINUTE_S - 0.001

    @property
    def unsure(self) -> bool:
        """It has a rate, with bounds so wide that it should not be used without them."""
        return self.low is not None and self.high is not None and self.high - self.low > UNSURE_BPM

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key != "reason" or value is not None}


@dataclass(frozen=True, slots=True)
class Unusable:
    """A stretch in which beats cannot be told. It holds none.

    Attributes:
        start_s, end_s: The stretch, in seconds from the start of the file.
        reason: Why, such as `noise`, `flat line` or `missing samples`.
    """

    start_s: float
    end_s: float
    reason: str


@dataclass(frozen=True, slots=True)
class Episode:
    """A stretch of abnormal rhythm.

    Attributes:
        kind: `pause` (2 s or more from one beat to the next), `ventricular` (tachycardia, flutter or fibrillation) or
            `af` (atrial fibrillation).
        start_s, end_s: The stretch, in seconds from the start of the file.
        duration_s: Its length in seconds.
    """

    kind: str
    start_s: float
    end_s: float

    @property
    def duration_s(self) -> float:
        return round(self.end_s - self.start_s, 6)


@dataclass(frozen=True, slots=True)
class Findings:
    """What became final in one call. Nothing is given twice or taken back."""

    beat_times_s: tuple[float, ...]
    minutes: tuple[Minute, ...]
    unusable: tuple[Unusable, ...]
    #: No later call gives a beat before this.
    settled_until_s: float
    #: For each beat, whether noise makes a V doubtful there. Empty from a detector that does not tell.
    doubtful: tuple[bool, ...] = ()
    #: The episodes that are now over.
    episodes: tuple[Episode, ...] = ()
    #: For each beat, whether it lies in a ventricular episode. Empty from a detector that does not tell.
    in_ventricular: tuple[bool, ...] = ()
    #: For each beat, whether an unusable stretch lies between it and the beat before. It may be empty likewise.
    after_unusable: tuple[bool, ...] = ()


@dataclass(frozen=True, slots=True)
class Beat:
    """One heartbeat.

    Attributes:
        time_s: Its R peak, in seconds from the start of the file.
        label: Its AAMI class: `N` normal, `S` supraventricular, `V` ventricular, `F` fusion, or `Q` paced, unknown or
            doubtful.
    """

    time_s: float
    label: str


class Beats(Sequence[Beat]):
    """Beats in order of time. They are held as two arrays, since a week has most of a million."""

    def __init__(self, times_s: ArrayLike = (), labels: ArrayLike = ()) -> None:
        self.times_s = np.asarray(times_s, np.float64)
        self.labels = np.asarray(labels, "U1")

    def __len__(self) -> int:
        return len(self.times_s)

    @overload
    def __getitem__(self, index: int) -> Beat: ...
    @overload
    def __getitem__(self, index: slice) -> "Beats": ...
    def __getitem__(self, index: int | slice) -> "Beat | Beats":
        if isinstance(index, slice):
            return Beats(self.times_s[index], self.labels[index])
        return Beat(float(self.times_s[index]), str(self.labels[index]))

    def __iter__(self) -> Iterator[Beat]:
        return map(Beat, map(float, self.times_s), map(str, self.labels))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and len(self) == len(other) and all(map(operator.eq, self, other))

    def __repr__(self) -> str:
        return f"Beats({len(self)}: {self.counts()})"

    def between(self, start_s: float, end_s: float) -> "Beats":
        return self[slice(*np.searchsorted(self.times_s, (start_s, end_s)))]

    def counts(self) -> dict[str, int]:
        """Beats of each AAMI class."""
        return {label: int(np.count_nonzero(self.labels == label)) for label in AAMI_CLASSES}

    def parts(self) -> Iterator[slice]:
        """Slices that cover the beats. Each is short enough to be turned into Python objects or text at once."""
        return (slice(start, start + _BEATS_PER_PART) for start in range(0, len(self), _BEATS_PER_PART))

    def json_parts(self) -> Iterator[str]:
        """A JSON list with an object for each beat."""
        yield "["
        for part in self.parts():
            beats = zip(self.times_s[part].tolist(), self.labels[part].tolist(), strict=True)
            objects = [f'{{"time_s": {time_s!r}, "label": "{label}"}}' for time_s, label in beats]
            yield ", " * (part.start > 0) + ", ".join(objects)
        yield "]"

    @classmethod
    def __get_pydantic_core_schema__(cls, _: type, schema_of: Any) -> core_schema.CoreSchema:
        pairs = schema_of(list[tuple[Annotated[float, Field(ge=0, le=1e18)], str]])
        return core_schema.no_info_after_validator_function(cls.from_pairs, pairs)

    @classmethod
    def from_pairs(cls, pairs: Sequence[Sequence[Any]]) -> "Beats":
        """From stored times and labels."""
        if not {label for _, label in pairs} <= set(AAMI_CLASSES):
            raise ValueError("a beat has no AAMI label")
        return cls(*zip(*pairs, strict=True))


def rounded(values: ArrayLike, decimals: int) -> list[float]:
    """What Python's `round` gives for each value, ten times as fast. NumPy's rounding alone can differ near a tie."""
    exact = np.asarray(values, np.float64)
    scaled = exact * 10**decimals
    result = np.rint(scaled) / 10**decimals
    for index in np.flatnonzero(np.abs(scaled - np.rint(scaled)) + np.spacing(np.abs(scaled)) >= 0.5):
        result[index] = round(float(exact[index]), decimals)
    numbers: list[float] = result.tolist()
    return numbers


def row_of(samples: ArrayLike) -> np.ndarray:
    signal = np.asarray(samples)
    if signal.ndim > 1 or signal.dtype.kind not in "iuf":
        raise RecordingError(f"Samples must be one row of numbers, not {signal.dtype} of shape {signal.shape}.")
    return signal.reshape(-1)


def require_rate(fs_hz: float) -> None:
    if not MIN_FS_HZ <= fs_hz < math.inf:
        raise RecordingError(f"Beats cannot be found at {fs_hz:g} samples a second. The least is {MIN_FS_HZ:g}.")


def require_duration(name: str, duration_s: float) -> None:
    if duration_s < MIN_DURATION_S - 1e-6:
        raise RecordingError(
            f"{name} lasts {math.floor(duration_s * 100) / 100:g} s, which is too short for a heart rate. "
            f"Give at least {MIN_DURATION_S:g} s."
        )


def unsure_starts_s(windows: Sequence[Minute]) -> list[float]:
    return [window.start_s for window in windows if window.unsure]


def check_spans(spans: Sequence[Any]) -> None:
    """For windows or stretches that were read from a file."""
    if any(isinstance(number, float) and abs(number) > 1e9 for span in spans for number in astuple(span)):
        raise ValueError("a time or a rate is out of range")
    if any(one.start_s > other.start_s for one, other in pairwise(spans)):
        raise ValueError("its times are out of order")
