"""The ECG and the spikes that a page can show: all of a short recording, and of a long one what its size allows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spikebeat.signals import Recording
from spikebeat.tasks.ecg.findings import AAMI_CLASSES, MINUTE_S
from spikebeat.tasks.ecg.page.browse.packing import TILE_S, Tiler, coded_samples, coded_spikes, packed
from spikebeat.tasks.ecg.page.browse.spool import Spool
from spikebeat.tasks.ecg.reference import Reference

#: An hour's recording often runs a little over.
HOUR_S = 3660.0
#: The size limit of the page of such a recording.
HOUR_PAGE_BYTES = 3_000_000
#: The part of it that is reserved for text and for the figures of the whole recording.
HOUR_OTHER_BYTES = 190_000
#: The same two amounts for a longer recording.
DAY_PAGE_BYTES = 10_000_000
DAY_OTHER_BYTES = 600_000
#: The bytes that a page needs to list one beat or annotation.
_BYTES_PER_BEAT = 3
#: What it spends on listing the size of one tile.
_BYTES_PER_TILE = 4
#: What it spends on one sample or spike in the figure of an excerpt.
_BYTES_PER_MARK = 12
#: Strips get at least this much, even where the beats of weeks fill the page.
_MIN_STRIP_BYTES = 1_000_000
#: At a byte each, this many points fit an hour's page even if they are noise and do not compress.
_MAX_POINTS_PER_HOUR = 512 * HOUR_S
#: The ECG's share of a long recording's strips. The rest is for spikes.
_SHARE_OF_ECG = 0.8
#: A strip is kept at least this often, however many events there are.
_SAMPLED_EVERY_S = 900.0


@dataclass(frozen=True, eq=False)
class Tiles:
    """Packed tiles, one after another."""

    #: The bytes of each tile of the recording; 0 for one that is not held.
    sizes: np.ndarray
    content: np.ndarray

    @property
    def held(self) -> int:
        return int(np.count_nonzero(self.sizes))


@dataclass(frozen=True, eq=False)
class Strips:
    ecg: Tiles
    spikes: Tiles
    #: 1 where every sample is held; else the samples of which only the lowest and the highest are.
    bin_samples: int
    #: The channels or neurons of each input and population, in the order of a tile's rows.
    sizes: Mapping[str, int]
    reference: Reference | None
    #: The temporary file took no more, so the end of the recording could not be chosen from.
    is_cut_short: bool

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Its part of the header and of the arrays of a result's detail."""
        header = {key: getattr(self, key) for key in ("bin_samples", "sizes", "is_cut_short")}
        arrays: dict[str, np.ndarray] = {}
        for name, tiles in (("ecg", self.ecg), ("spikes", self.spikes)):
            arrays |= {f"strips/{name}_sizes": tiles.sizes, f"strips/{name}": tiles.content}
        if self.reference is not None:
            header["reference_fs_hz"] = self.reference.fs_hz
            arrays["strips/reference_s"] = self.reference.times_s
            arrays["strips/reference_labels"] = self.reference.labels.astype("S1").view(np.uint8)
            arrays["strips/left_out_s"] = np.array(self.reference.left_out, np.float64)
        return header, arrays

    @classmethod
    def restored(cls, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Strips":
        ecg, spikes = (
            Tiles(arrays[f"strips/{name}_sizes"].astype(np.int64).ravel(), arrays[f"strips/{name}"].ravel())
            for name in ("ecg", "spikes")
        )
        if len(ecg.sizes) != len(spikes.sizes) or any(
            tiles.sizes.sum() != tiles.content.nbytes for tiles in (ecg, spikes)
        ):
            raise ValueError("its tiles have other sizes")
        reference = None
        if "reference_fs_hz" in header:
            times_s = arrays["strips/reference_s"].ravel()
            labels = arrays["strips/reference_labels"].view("S1").astype("U1").reshape(times_s.shape)
            if not (np.isin(labels, AAMI_CLASSES).all() and np.isfinite(times_s).all()):
                raise ValueError("an annotation has no time or no AAMI label")
            left_out = tuple(map(tuple, arrays["strips/left_out_s"].reshape(-1, 2).tolist()))
            reference = Reference(times_s, labels, float(header["reference_fs_hz"]), left_out)
        sizes = {name: int(size) for name, size in header["sizes"].items()}
        return cls(ecg, spikes, int(header["bin_samples"]), sizes, reference, bool(header["is_cut_short"]))


class StripRecorder:
    """Codes the whole recording as it passes, and chooses from it at the end. Memory grows by 16 bytes a tile."""

    def __init__(self, recording: Recording, dt_s: float) -> None:
        self._start_s, self._duration_s = recording.start_s, recording.duration_s
        surplus = recording.fs_hz * min(recording.duration_s, HOUR_S) / _MAX_POINTS_PER_HOUR
        self._bin_samples = math.ceil(2 * surplus) if surplus > 1 else 1
        self._sample_tiler, self._spike_tiler = Tiler(recording.fs_hz, np.float64), Tiler(1 / dt_s, np.bool_)
        self._ecg, self._spikes = Spool(), Spool()
        self._sizes: dict[str, int] = {}

    def add_samples(self, samples: np.ndarray) -> None:
        for tile in self._sample_tiler.add([samples[:, None]]):
            self._ecg.add(coded_samples(tile[:, 0], self._bin_samples))

    def add_spikes(self, rasters: Mapping[str, np.ndarray]) -> None:
        self._sizes = {name: raster.shape[1] for name, raster in rasters.items()}
        if rasters and not self._spikes.is_full:
            for tile in self._spike_tiler.add(list(rasters.values())):
                self._spikes.add(coded_spikes(tile))

    def finish(self, events_s: Sequence[np.ndarray], reference: Reference | None, beats: int, marks: int) -> Strips:
        """`events_s` has the times of each kind of event. The page also has `beats`, and `marks` in its excerpts."""
        for tile in self._sample_tiler.rest():
            self._ecg.add(coded_samples(tile[:, 0], self._bin_samples))
        for tile in self._spike_tiler.rest():
            self._spikes.add(coded_spikes(tile))
        count = max(len(self._ecg), math.ceil(self._duration_s / TILE_S) * self._ecg.is_full)
        order = tiles_by_need([times_s - self._start_s for times_s in events_s], count)

        is_hour = self._duration_s <= HOUR_S
        room = HOUR_PAGE_BYTES - HOUR_OTHER_BYTES if is_hour else DAY_PAGE_BYTES - DAY_OTHER_BYTES
        room -= _BYTES_PER_BEAT * (beats + (len(reference.times_s) if reference else 0))
        room -= _BYTES_PER_TILE * count + _BYTES_PER_MARK * marks
        packed_room = max(room, _MIN_STRIP_BYTES) * 3 / 4  # as Base64
        ecg = _first_that_fit(self._ecg, order, count, math.inf if is_hour else _SHARE_OF_ECG * packed_room)
        spikes = _first_that_fit(self._spikes, order[ecg.sizes[order] > 0], count, packed_room - ecg.content.nbytes)
        is_cut_short = self._ecg.is_full or self._spikes.is_full
        return Strips(ecg, spikes, self._bin_samples, self._sizes, reference, is_cut_short)


def tiles_by_need(events_s: Sequence[np.ndarray], count: int) -> np.ndarray:
    """Each of `count` tiles once: those around events, then the start of each minute, then the rest.

    An event needs the two tiles that have it nearest their middle. The kinds take turns, so that a rare one is not
    crowded out, and any first part of the order is spread over the recording. Times are from its start.
    """

    def pairs(times_s: np.ndarray) -> np.ndarray:
        first = np.unique(np.clip(np.floor(times_s / TILE_S - 0.5), 0, max(count - 2, 0)).astype(np.int64))
        return first[_spread(len(first)), None] + [0, 1]

    def every(interval_s: float) -> np.ndarray:
        return pairs(np.arange(TILE_S, count * TILE_S + TILE_S, interval_s))

    kinds = [*map(pairs, events_s), every(_SAMPLED_EVERY_S)]
    turns = np.argsort(np.concatenate([np.arange(len(kind)) for kind in kinds]), kind="stable")
    wanted = np.concatenate([np.concatenate(kinds)[turns], every(MINUTE_S), every(2 * TILE_S)]).ravel()
    order = wanted[np.sort(np.unique(wanted, return_index=True)[1])]
    return order[order < count]


def _spread(count: int) -> np.ndarray:
    """An order of `range(count)` in which each next number halves a widest gap: that of their bits reversed."""
    numbers = np.arange(count)
    return np.lexsort([numbers >> bit & 1 for bit in range(count.bit_length(), -1, -1)])


def _first_that_fit(spool: Spool, order: np.ndarray, count: int, max_bytes: float) -> Tiles:
    """Pack tiles in this order until the space is full. Packing is slow, so the rest are never packed."""
    chosen, sizes = {}, np.zeros(count, np.int64)
    for number in order[order < len(spool)].tolist():
        tile = packed(spool.read(number))
        if (max_bytes := max_bytes - len(tile)) < 0:
            break
        chosen[number], sizes[number] = tile, len(tile)
    return Tiles(sizes, np.frombuffer(b"".join(chosen[number] for number in sorted(chosen)), np.uint8))
