"""Beats and rates from liquid states, by the readout of Das 2018 or of Zheng 2018, and their presets."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends import Activity, Backend
from spikebeat.compiler.floating import CPU
from spikebeat.graph import Network
from spikebeat.papers.das2018.clustering import PARTICLES, SEARCHES, SWARM_ROUNDS, Clusters, fit_clusters
from spikebeat.papers.das2018.network import (
    SIZES,
    RateSettings,
    SupportVectorMachine,
    build_paper_liquid,
    rate_settings,
)
from spikebeat.papers.das2018.states import BAND_HZ, BIN_S, ENCODERS, LiquidStates, Window
from spikebeat.tasks.ecg.assisted.liquid import EXCITATORY
from spikebeat.tasks.ecg.encoders.front_end import filter_sections
from spikebeat.tasks.ecg.findings import MINUTE_S, NO_BEATS, Finder, Findings, Minute, Unusable
from spikebeat.tasks.ecg.presets import Preset
from spikebeat.toml_files import read_table, read_toml

_TAIL = 0.025


class WindowReader:
    """Unless the settings hold an SVM, it fits fuzzy clusters to the first usable window in which the liquid fires."""

    def __init__(self, settings: RateSettings, start_s: float = 0.0, time_scale: float = 1.0) -> None:
        self._settings, self._start_s = settings, start_s
        self._classifier: Clusters | SupportVectorMachine | None = settings.svm

    def read(self, window: Window) -> tuple[Minute, list[float]]:
        """Every bin that is likelier QRS than not is a beat, at its middle: Das 2018 (13), Zheng 2018 (10)."""
        settings = self._settings
        ends_s = round(self._start_s + window.start_s, 6), round(self._start_s + window.end_s, 6)
        if window.fault or not window.states.any():
            return Minute(*ends_s, None, None, None, window.fault or NO_BEATS), []
        if self._classifier is None:
            random = np.random.default_rng(settings.seed)
            self._classifier = fit_clusters(window.states, SEARCHES[settings.search], settings.fuzziness, random)
        qrs = self._classifier.qrs_probability(window.states)
        bins = np.flatnonzero(qrs > 0.5)
        probabilities = count_probabilities(qrs)
        count = expected_count(probabilities) if settings.rate == "expectation" else len(bins)
        low, high = count_bounds(probabilities)
        bpm = np.array([count, min(low, count), max(high, count)]) * MINUTE_S / (len(qrs) * BIN_S)
        return Minute(*ends_s, *bpm.round(2).tolist()), (ends_s[0] + (bins + 0.5) * BIN_S).round(6).tolist()


class PaperFinder(Finder):
    """A minute's beats and rate all come at its end."""

    def __init__(
        self, backend: Backend, fs_hz: float, settings: RateSettings, start_s: float = 0.0, time_scale: float = 1.0
    ) -> None:
        super().__init__(fs_hz, MINUTE_S)
        self._states, self._reader = LiquidStates(backend, fs_hz, settings), WindowReader(settings, start_s)
        self._start_s = start_s
        self._read: list[tuple[Minute, list[float]]] = []

    def _advance(self, samples: NDArray[np.float64]) -> None:
        self._read += map(self._reader.read, self._states.push(samples))

    def _finish(self, duration_s: float) -> None:
        self._read += map(self._reader.read, self._states.finish())

    def _take(self) -> Findings:
        read, self._read = self._read, []
        minutes = tuple(minute for minute, _ in read)
        unusable = tuple(Unusable(each.start_s, each.end_s, each.reason) for each in minutes if each.reason)
        times_s = tuple(time_s for _, times_s in read for time_s in times_s)
        return Findings(times_s, minutes, unusable, round(self._start_s + self._states.closed_until_s, 6))


@dataclass(frozen=True)
class RatePreset(Preset):
    is_paper: bool = True
    target = CPU

    @property
    def description(self) -> str:
        return str(self.settings)

    def network(self) -> Network:
        return build_paper_liquid(self.settings)

    def finder(self, backend: Backend, fs_hz: float, start_s: float = 0.0, time_scale: float = 1.0) -> Finder:
        return PaperFinder(backend, fs_hz, self.settings, start_s)

    def operations(self, fs_hz: float, duration_s: float, beats: int, activity: Activity) -> float:
        """An estimate, read off the code, with the one search for the clusters. A multiply-add is one operation."""
        bins, bins_a_window = duration_s / BIN_S, min(duration_s, MINUTE_S) / BIN_S
        a_sample, a_tick, a_state = 8 + 5 * len(filter_sections(fs_hz, *BAND_HZ)), 4 + 3, 3 * SIZES[EXCITATORY] + 10
        # For each bin, half a window of complex products.
        distribution = bins * bins_a_window / 2 * 6
        encoding = duration_s * (fs_hz * a_sample + 1000 / ENCODERS[self.settings.encoder].tick_ms * a_tick)
        if self.settings.svm:
            return encoding + bins * (SIZES[EXCITATORY] + 1)
        return encoding + (bins + PARTICLES * SWARM_ROUNDS * bins_a_window) * a_state + distribution


def read_rate_preset(path: Path) -> RatePreset | None:
    """None for a file without the key `paper`."""
    return RatePreset(read_toml(path, RateSettings)) if "paper" in read_table(path) else None


DAS, ZHENG = RatePreset(rate_settings("das2018")), RatePreset(rate_settings("zheng2018"))
DAS_SVM = RatePreset(read_toml(Path(__file__).with_name("das2018-svm.toml"), RateSettings))


def count_probabilities(qrs_probability: NDArray[np.float64]) -> NDArray[np.float64]:
    """Λ: the probability of each count, as the Fourier transform (21) of the characteristic function (22).

    The paper's H is the highest heart rate. One more than the number of bins keeps any count from folding over.
    """
    counts = len(qrs_probability) + 1
    turns = np.exp(2j * np.pi * np.arange(counts // 2 + 1) / counts)
    characteristic = np.prod(1 + np.outer(turns - 1, qrs_probability), axis=1)
    return np.maximum(np.fft.hfft(characteristic, counts) / counts, 0)


def expected_count(probabilities: NDArray[np.float64]) -> float:
    """(23)."""
    return float(probabilities @ np.arange(len(probabilities)))


def count_bounds(probabilities: NDArray[np.float64]) -> tuple[int, int]:
    """The central 95%."""
    low, high = np.searchsorted(np.cumsum(probabilities), (_TAIL, 1 - _TAIL)).tolist()
    return low, high
