"""Beats and rates from liquid states, by the readout of Das 2018 or of Zheng 2018, and their presets."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spikebeat.compiler.floating import CPU
from spikebeat.graph import Network
from spikebeat.papers.das2018.clustering import PARTICLES, SEARCHES, SWARM_ROUNDS, Clusters, fit_clusters
from spikebeat.papers.das2018.counts import count_bounds, count_probabilities, expected_count
from spikebeat.papers.das2018.network import (
    SIZES,
    RateSettings,
    SupportVectorMachine,
    build_paper_liquid,
    rate_settings,
)
from spikebeat.papers.das2018.states import BIN_S, LiquidStates, PaperEncoder, Window
from spikebeat.tasks.ecg.assisted.classifier import AssistedClassifier
from spikebeat.tasks.ecg.assisted.liquid import EXCITATORY
from spikebeat.tasks.ecg.detectors import Detector
from spikebeat.tasks.ecg.encoders import Encoded
from spikebeat.tasks.ecg.findings import MINUTE_S, NO_BEATS, Findings, Minute, Unusable
from spikebeat.tasks.ecg.host_work import HostWork
from spikebeat.tasks.ecg.pipeline import Preset
from spikebeat.toml_files import read_table, read_toml

_SVM_FILE = Path(__file__).with_name("das2018-svm.toml")


class WindowReader:
    """Reads windows with the SVM of the settings, or else with fuzzy clusters fitted to the first usable window."""

    def __init__(self, settings: RateSettings, start_s: float = 0.0) -> None:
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


@dataclass(frozen=True)
class PaperDetector(Detector):
    """The papers' liquid, in floating point, with their readout on the host."""

    settings: RateSettings
    target = CPU

    @property
    def identifier(self) -> str:
        return str(self.settings)

    def network(self) -> Network:
        return build_paper_liquid(self.settings)

    def readout(self, fs_hz: float, start_s: float = 0.0, time_scale: float = 1.0) -> "_WindowReadout":
        return _WindowReadout(self.settings, start_s)

    def host_work(self, duration_s: float, beats: int) -> HostWork:
        """It includes the search for the clusters, which is made once."""
        bins, bins_per_window = duration_s / BIN_S, min(duration_s, MINUTE_S) / BIN_S
        if self.settings.svm:
            return HostWork(operations=bins * (SIZES[EXCITATORY] + 1))
        clustering = (bins + PARTICLES * SWARM_ROUNDS * bins_per_window) * (3 * SIZES[EXCITATORY] + 10)
        # For each bin, half a window of complex products.
        distribution = bins * bins_per_window / 2 * 6
        return HostWork(operations=clustering + distribution)


class _WindowReadout:
    """Gives the beats and the rate of each minute at the end of that minute."""

    def __init__(self, settings: RateSettings, start_s: float) -> None:
        self._states, self._reader = LiquidStates(), WindowReader(settings, start_s)
        self._settled_s = start_s

    def add_signal(self, samples: NDArray[np.float64], encoded: Encoded) -> None:
        self._states.add_signal(encoded)

    def add_spikes(self, spikes: Mapping[str, np.ndarray]) -> None:
        self._states.add_spikes(spikes)

    def finish(self, duration_s: float) -> None:
        """Called at the end of the signal. The encoder has already closed the last window, so nothing is buffered."""

    def take(self) -> Findings:
        read = [self._reader.read(window) for window in self._states.take()]
        minutes = tuple(minute for minute, _ in read)
        unusable = tuple(Unusable(minute.start_s, minute.end_s, minute.reason) for minute in minutes if minute.reason)
        self._settled_s = minutes[-1].end_s if minutes else self._settled_s
        return Findings(tuple(time_s for _, times_s in read for time_s in times_s), minutes, unusable, self._settled_s)


def rate_preset(name: str, settings: RateSettings | None = None) -> Preset:
    """The preset with these `settings`, or by default with those of the shipped preset `name`.

    The papers label no beats, so the classifier is that of `assisted`.
    """
    if settings is None:
        settings = read_toml(_SVM_FILE, RateSettings) if name == _SVM_FILE.stem else rate_settings(name)
    return Preset(name, PaperEncoder(settings), PaperDetector(settings), AssistedClassifier.load(), settings, True)


def read_rate_preset(path: Path) -> Preset | None:
    """The preset in a TOML file that has the key `paper`. None for any other TOML file."""
    return rate_preset(path.name, read_toml(path, RateSettings)) if "paper" in read_table(path) else None
