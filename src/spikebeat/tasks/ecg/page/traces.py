"""What a page shows of the signal and the spikes. Its size does not grow with the recording."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spikebeat.tasks.ecg.findings import Beats
from spikebeat.tasks.ecg.page.browse.strips import Strips

OVERVIEW_BINS = 2048
EXCERPT_S = 10.0
#: Labels come late. A window is kept this long for them, and then ranked without them.
MAX_LABEL_DELAY_S = 60.0
#: The rank (see `_close_until`) of a window with enough beats, all of one class.
_PLAIN = (4, 1, 0)


@dataclass(frozen=True, eq=False)
class Overview:
    """The lowest and highest sample of each bin, so that no peak is lost. NaN where a bin has no sample."""

    bin_samples: int
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Some seconds of the signal, and each spike of the encoder and the liquid in them."""

    start_s: float
    samples: np.ndarray
    #: The time of step 0 of `spikes`.
    spikes_start_s: float
    #: Rows of (step, channel or neuron), by input and population.
    spikes: Mapping[str, np.ndarray]
    #: The channels or neurons of each.
    sizes: Mapping[str, int]
    reference: Beats = field(default_factory=Beats)


@dataclass(frozen=True, eq=False)
class Detail:
    """What only pages and tables of minutes need. It is not in the JSON."""

    #: By network: a row of counts for each entry of `heart_rate`.
    minute_counts: Mapping[str, np.ndarray]
    overview: Overview
    excerpts: tuple[Excerpt, ...]
    #: None in a result that release 0.1.0 stored, or that is only scored.
    strips: Strips | None = None

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The header and the arrays of its archive."""
        arrays = {f"minutes/{network}": counts for network, counts in self.minute_counts.items()}
        arrays["overview"] = np.stack([self.overview.low, self.overview.high])
        excerpts = []
        for number, excerpt in enumerate(self.excerpts):
            arrays[f"excerpt{number}/samples"] = excerpt.samples
            arrays |= {f"excerpt{number}/spikes{index}": rows for index, rows in enumerate(excerpt.spikes.values())}
            about = {key: getattr(excerpt, key) for key in ("start_s", "spikes_start_s", "sizes")}
            excerpts.append(about | {"reference": [(beat.time_s, beat.label) for beat in excerpt.reference]})
        header: dict[str, Any] = {"bin_samples": self.overview.bin_samples, "excerpts": excerpts}
        if self.strips:
            header["strips"], of_strips = self.strips.stored()
            arrays |= of_strips
        return header, arrays

    @classmethod
    def restored(cls, header: dict[str, Any], arrays: dict[str, np.ndarray], shapes: Mapping[str, Any]) -> "Detail":
        """`shapes` are those of `minute_counts`."""
        counts = {network: arrays[f"minutes/{network}"].reshape(shape) for network, shape in shapes.items()}
        excerpts = []
        for number, stored in enumerate(header["excerpts"]):
            sizes = {name: int(size) for name, size in stored["sizes"].items()}
            spikes = {name: arrays[f"excerpt{number}/spikes{index}"].reshape(-1, 2) for index, name in enumerate(sizes)}
            samples, reference = arrays[f"excerpt{number}/samples"].reshape(-1), Beats.from_pairs(stored["reference"])
            excerpts.append(
                Excerpt(float(stored["start_s"]), samples, float(stored["spikes_start_s"]), spikes, sizes, reference)
            )
        overview = Overview(int(header["bin_samples"]), *arrays["overview"].reshape(2, -1))
        strips = Strips.restored(header["strips"], arrays) if "strips" in header else None
        return cls(counts, overview, tuple(excerpts), strips)


class OverviewRecorder:
    """Bins double in length whenever there are too many, so the length of the recording need not be known."""

    def __init__(self) -> None:
        self.samples = 0
        self._bin_samples = 1
        self._bounds = np.full((2, OVERVIEW_BINS), np.nan)

    def add(self, samples: np.ndarray) -> None:
        if not len(samples):
            return
        low, high = self._bounds
        while self.samples + len(samples) > OVERVIEW_BINS * self._bin_samples:
            half = OVERVIEW_BINS // 2
            low[:half], high[:half] = np.fmin(low[::2], low[1::2]), np.fmax(high[::2], high[1::2])
            self._bounds[:, half:] = np.nan
            self._bin_samples *= 2
        first, filled = divmod(self.samples, self._bin_samples)
        starts = np.maximum(np.arange(-filled, len(samples), self._bin_samples), 0)
        bins = slice(first, first + len(starts))
        low[bins] = np.fmin(low[bins], np.fmin.reduceat(samples, starts))
        high[bins] = np.fmax(high[bins], np.fmax.reduceat(samples, starts))
        self.samples += len(samples)

    def finish(self) -> Overview:
        low, high = self._bounds[:, : -(-self.samples // self._bin_samples)].copy()
        return Overview(self._bin_samples, low, high)


class _RecentRows:
    """The latest rows of a stream, by their number from its start. Blocks are not copied, so they must not change."""

    def __init__(self) -> None:
        self.length = 0
        self._blocks: deque[tuple[int, np.ndarray]] = deque()

    def add(self, rows: np.ndarray) -> None:
        if len(rows):
            self._blocks.append((self.length, rows))
            self.length += len(rows)

    def forget_before(self, row: int) -> None:
        while self._blocks and self._blocks[0][0] + len(self._blocks[0][1]) <= row:
            self._blocks.popleft()

    def read(self, start: int, stop: int) -> np.ndarray | None:
        parts = [rows[max(start - first, 0) : stop - first] for first, rows in self._blocks if first < stop]
        return np.concatenate(parts) if parts else None


class ExcerptRecorder:
    """Cuts the recording into windows. Keeps the one whose labels vary most, and a plain one from before it."""

    def __init__(self, fs_hz: float, start_s: float, dt_s: float) -> None:
        self._fs_hz, self._start_s, self._dt_s = fs_hz, start_s, dt_s
        self._samples = _RecentRows()
        self._spikes: dict[str, _RecentRows] = {}
        self._sizes: dict[str, int] = {}
        self._labels: dict[int, list[str]] = {}
        self._next_window = 0
        self._best_rank = (-1, 0, 0)
        self._plain: Excerpt | None = None
        self._best: Excerpt | None = None

    def add_samples(self, samples: np.ndarray) -> None:
        self._close_until(self._samples.length / self._fs_hz - MAX_LABEL_DELAY_S)
        self._samples.add(samples)

    def add_spikes(self, rasters: Mapping[str, np.ndarray]) -> None:
        for name, raster in rasters.items():
            self._spikes.setdefault(name, _RecentRows()).add(raster)
            self._sizes[name] = raster.shape[1]

    def add_beat(self, time_s: float, label: str) -> None:
        window = int((time_s - self._start_s) // EXCERPT_S)
        if window >= self._next_window:
            self._labels.setdefault(window, []).append(label)
            self._close_until(window * EXCERPT_S)

    def finish(self) -> tuple[Excerpt, ...]:
        duration_s = self._samples.length / self._fs_hz
        # A short last window is shown only where there is nothing else.
        self._close_until(max(duration_s, EXCERPT_S))
        return tuple(filter(None, (self._best, self._plain)))

    def _close_until(self, elapsed_s: float) -> None:
        while (self._next_window + 1) * EXCERPT_S <= elapsed_s:
            begin_s, end_s = self._next_window * EXCERPT_S, (self._next_window + 1) * EXCERPT_S
            labels = self._labels.pop(self._next_window, [])
            normal = labels.count("N")
            # Enough beats first, then many classes, then normal beats and others side by side.
            rank = (min(len(labels), 4), len(set(labels)), min(normal, len(labels) - normal))
            if rank > self._best_rank and (excerpt := self._cut(begin_s, end_s)):
                if self._best_rank == _PLAIN:
                    self._plain = self._best
                self._best, self._best_rank = excerpt, rank
            self._samples.forget_before(round(end_s * self._fs_hz))
            for recent in self._spikes.values():
                recent.forget_before(round(end_s / self._dt_s))
            self._next_window += 1

    def _cut(self, begin_s: float, end_s: float) -> Excerpt | None:
        first_sample, first_step = round(begin_s * self._fs_hz), round(begin_s / self._dt_s)
        samples = self._samples.read(first_sample, round(end_s * self._fs_hz))
        if samples is None:
            return None
        rasters = {name: recent.read(first_step, round(end_s / self._dt_s)) for name, recent in self._spikes.items()}
        spikes = {name: np.argwhere(raster).astype(np.int32) for name, raster in rasters.items() if raster is not None}
        return Excerpt(
            start_s=self._start_s + first_sample / self._fs_hz,
            samples=samples,
            spikes_start_s=self._start_s + first_step * self._dt_s,
            spikes=spikes,
            sizes={name: self._sizes[name] for name in spikes},
        )
