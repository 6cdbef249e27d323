"""Atrial fibrillation (AF): the neurons that find it in the beats' code, their file, and their episodes."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spikebeat.archive import read_archive, write_archive
from spikebeat.errors import NetworkError
from spikebeat.files import NameOrFile
from spikebeat.graph import LIF, Network
from spikebeat.tasks.ecg.classifiers.features import FEATURES
from spikebeat.tasks.ecg.classifiers.grids import AXES, BINS, CELLS, FIXED_RANKS, RANK_EDGES, Indices
from spikebeat.tasks.ecg.classifiers.learning import OUTPUT_NEURON, check_array, records_of, shape_of, trained_on_of
from spikebeat.tasks.ecg.encoders.levels import STEP_S
from spikebeat.tasks.ecg.findings import AF, Episode
from spikebeat.training.reward import plastic_weights

#: The neuron that sums the evidence of recent beats. The output neuron is named after its episodes, `AF`.
EVIDENCE = "af_evidence"
#: The share of the evidence that leaks away each step, in the chip's own 4096ths. The time constant is 10.9 s.
LEAK_PER_STEP = 3 / 4096
#: The evidence above which the rhythm is AF, in units of weight.
EVIDENCE_THRESHOLD = 128
#: With this, the chip's 24 bits of current cannot wrap even at 300 beats a minute.
MAX_AF_WEIGHT = 100
MAX_AF_GRIDS = 18

#: `af` is trained to spike this long after an episode starts, and to fall silent this long after it ends.
AF_LATENCY_MS = 8_000
#: Spikes that are at most this far apart belong to one episode.
AF_MAX_GAP_MS = 6_000
#: The clinical convention. In a recording of under a minute, half of its length is enough.
AF_MIN_DURATION_MS = 30_000

_KIND, _FORMAT = "af neuron", 1
_SHIPPED = Path(__file__).parents[1] / "shipped" / "af.npz"


@dataclass(frozen=True, eq=False)
class AfWeights:
    """What `train af` learns. A classifier that is trained anew takes these grids and weights over.

    Attributes:
        axes, cuts: For each grid and axis, the feature and the ranks at which its second and third bins begin.
        weights: What a spike of each channel of those grids adds to the evidence.
        trained_on: The training records, in words.
        records: Those records, each as `database/name`. None if they are not known.
    """

    axes: Indices
    cuts: Indices
    weights: NDArray[np.int16]
    trained_on: str
    records: tuple[str, ...] | None = None

    def save(self, path: NameOrFile) -> None:
        arrays: dict[str, np.ndarray] = {"axes": self.axes, "cuts": self.cuts, "weights": self.weights}
        write_archive(path, _KIND, _FORMAT, {"trained_on": self.trained_on, "records": self.records}, arrays)

    @classmethod
    def load(cls, path: NameOrFile | None = None) -> "AfWeights":
        """What `spikebeat train af` wrote to `path`, or the shipped weights."""
        header, arrays = read_archive(path or _SHIPPED, _KIND, _FORMAT, NetworkError)
        try:
            grids = min(shape_of(arrays, "axes", 2)[0], MAX_AF_GRIDS)
            check_array(arrays, "axes", (grids, AXES), range(len(FEATURES)))
            check_array(arrays, "cuts", (grids, AXES, BINS - 1), range(RANK_EDGES + 2))
            check_array(arrays, "weights", (grids * CELLS,), range(-MAX_AF_WEIGHT, MAX_AF_WEIGHT + 1))
            axes, cuts = arrays["axes"].astype(np.int64), arrays["cuts"].astype(np.int64)
            if not {FEATURES[feature] for feature in axes.flat} <= set(FIXED_RANKS):
                raise ValueError("'axes' names a feature whose ranks differ between classifiers")
            return cls(axes, cuts, arrays["weights"].astype(np.int16), trained_on_of(header), records_of(header))
        except ValueError as fault:
            raise NetworkError(f"{path} is damaged: {fault}.\nFetch it again, or run `spikebeat train af`.") from None


def add_af_neurons(network: Network, source: str, weights: NDArray[np.int16]) -> None:
    """Add `af_evidence` and `af`, which listen to the last `len(weights)` channels of the input `source`.

    The evidence is held in a synaptic current, since a spike would reset a voltage. So `af_evidence` spikes on every
    step of AF. `af` needs that spike and a beat's code together, which leaves the host one spike a beat to read.
    """
    tau_ms = -1000 * STEP_S / math.log(1 - LEAK_PER_STEP)
    evidence = LIF(tau_voltage_ms=0, tau_current_ms=tau_ms, threshold_mv=EVIDENCE_THRESHOLD, unit_mv=1)
    network.add_population(EVIDENCE, 1, evidence)
    network.add_population(AF, 1, OUTPUT_NEURON)
    channels = network.inputs[source].size
    # A weight is a spike's whole charge, of which the current takes the leak's share at once.
    charges_mv = np.pad(weights / LEAK_PER_STEP, (channels - len(weights), 0))[None]
    network.connect(source, EVIDENCE, plastic_weights(charges_mv, charges_mv != 0))
    # Every beat spikes in exactly one cell of the last grid.
    coincident_mv, last_grid = 0.75 * OUTPUT_NEURON.threshold_mv, np.arange(channels)[None] >= channels - CELLS
    network.connect(source, AF, plastic_weights(coincident_mv * last_grid, last_grid))
    network.connect(EVIDENCE, AF, np.array([[coincident_mv]]))


class AfEpisodes:
    """Merges the spikes of `af` into episodes, and subtracts its latency. `start_s` is the time of the first sample.

    A label is never taken back, so an episode does not reach back over a beat that was called S.
    """

    def __init__(self, start_s: float = 0.0) -> None:
        self._start_s = start_s
        # Whole milliseconds from the first sample, as in the C.
        self._earliest_ms = 0
        self._first_ms: int | None = None
        self._last_spike_ms = self._last_beat_ms = 0
        #: The longest episode that is too short to report, unless the recording turns out short as well.
        self._short_ms = (0, 0)

    def add_beat(self, time_s: float, label: str, spiked: bool, in_ventricular: bool = False) -> list[Episode]:
        """Take the next beat, and give the episode that is now over, if there is one.

        Args:
            time_s, label: The beat.
            spiked: Whether `af` spiked for it.
            in_ventricular: Whether it lies in a ventricular episode, which no episode of AF may overlap.
        """
        time_ms, ended = self._ms(time_s), []
        is_break = in_ventricular or label == "S"
        if is_break or time_ms - self._last_spike_ms > AF_MAX_GAP_MS:
            ended = self._close(self._last_beat_ms)
        if is_break or time_ms - self._last_beat_ms > AF_MAX_GAP_MS:
            self._earliest_ms = time_ms + 1
        if spiked and not is_break:
            if self._first_ms is None:
                self._first_ms = max(time_ms - AF_LATENCY_MS, self._earliest_ms)
            self._last_spike_ms = time_ms
        self._last_beat_ms = time_ms
        return ended

    def finish(self, end_s: float) -> list[Episode]:
        """End the recording at `end_s`, and give the last episode, if there is one."""
        end_ms = self._ms(end_s)
        ended = self._close(end_ms if end_ms - self._last_beat_ms <= AF_MAX_GAP_MS else self._last_beat_ms)
        fills_half = 2 * (self._short_ms[1] - self._short_ms[0]) > end_ms
        return [*ended, self._episode(*self._short_ms)] if fills_half else ended

    def _close(self, cut_ms: int) -> list[Episode]:
        """If `af` still spiked for the last beat, nothing shows that the episode ended before `cut_ms`."""
        if self._first_ms is None:
            return []
        last_ms = cut_ms if self._last_spike_ms == self._last_beat_ms else self._last_spike_ms - AF_LATENCY_MS
        first_ms, self._first_ms = self._first_ms, None
        self._earliest_ms = max(self._earliest_ms, last_ms)
        if last_ms - first_ms >= AF_MIN_DURATION_MS:
            return [self._episode(first_ms, last_ms)]
        if last_ms - first_ms > self._short_ms[1] - self._short_ms[0]:
            self._short_ms = first_ms, last_ms
        return []

    def _ms(self, time_s: float) -> int:
        return round(1000 * (time_s - self._start_s))

    def _episode(self, first_ms: int, last_ms: int) -> Episode:
        return Episode(AF, round(self._start_s + first_ms / 1000, 6), round(self._start_s + last_ms / 1000, 6))
