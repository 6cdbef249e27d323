"""The beat classifier: a sparse code of each beat's measures, straight onto three neurons that learn by reward."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from spikebeat.archive import digest_of, read_archive, write_archive
from spikebeat.compiler.fixed_point import MAX_WEIGHT
from spikebeat.encoding.beat_history import Values
from spikebeat.errors import NetworkError
from spikebeat.graph import Network, RewardSTDP
from spikebeat.models.classifier import weights as assisted
from spikebeat.models.classifier.network import OUTPUT_NEURON
from spikebeat.models.classifier.weights import OUTPUT_CLASSES
from spikebeat.tasks.ecg import measures
from spikebeat.tasks.ecg.encoder import STEP_S
from spikebeat.tasks.ecg.measures import MEASURES
from spikebeat.text import printable
from spikebeat.training.reward import OUTPUT

CODE = "code"
SHIPPED_FILE = Path(__file__).with_name("shipped") / "classifier.npz"
#: Each measure falls into one of 16 ranks, which takes four comparisons.
RANK_EDGES = 15
#: A grid cuts each of three measures into three bins of ranks, and has a channel for each cell.
AXES = BINS = 3
CELLS = BINS**AXES

#: Format 1 holds the classifier of the preset `assisted`.
_FORMAT = 2
_MOST_GRIDS = 144
_ARRAYS = {"medians": 1, "edges": 2, "axes": 2, "cuts": 3, "is_rhythm": 1, "weights_mv": 2}


@dataclass(frozen=True, eq=False)
class Classifier:
    #: By measure: what stands in where it is not known, and the edges between its ranks.
    medians: Values
    edges: Values
    #: By grid and axis: the measure, and the ranks at which its second and third bins begin.
    axes: NDArray[np.int64]
    cuts: NDArray[np.int64]
    #: By grid: S listens to those of rhythm, and V and F to the others.
    is_rhythm: NDArray[np.int64]
    #: (outputs, channels)
    weights_mv: NDArray[np.int16]
    trained_on: str

    @property
    def digest(self) -> str:
        return digest_of(getattr(self, name) for name in _ARRAYS)

    @property
    def identifier(self) -> str:
        return f"{self.digest}, trained on {self.trained_on}"

    @property
    def synapses(self) -> NDArray[np.bool_]:
        """(outputs, channels)"""
        return np.array([np.repeat(self.is_rhythm, CELLS) == (label == "S") for label in OUTPUT_CLASSES])

    def encode(self, values: Values) -> NDArray[np.int64]:
        """(beats, grids): the channel that spikes. A table for each axis turns a rank into its share of the channel."""
        values = np.where(np.isnan(values), self.medians, values)
        ranks = np.array([np.searchsorted(*each) for each in zip(self.edges, values.T, strict=True)]).T
        tables = (np.arange(RANK_EDGES + 1)[:, None, None, None] >= self.cuts).sum(axis=3) * BINS ** np.arange(AXES)
        grids = np.arange(len(self.axes))
        tables[:, :, 0] += CELLS * grids
        return np.sum([tables[ranks[:, self.axes[:, axis]], grids, axis] for axis in range(AXES)], axis=0)

    def network(self, rule: RewardSTDP | None = None) -> Network:
        """Its weights stay as they are, unless it is given a `rule`."""
        network = Network(STEP_S, "classifier")
        self.add_to(network, rule)
        return network

    def add_to(self, network: Network, rule: RewardSTDP | None = None) -> None:
        network.add_input(CODE, self.weights_mv.shape[1])
        network.add_population(OUTPUT, len(OUTPUT_CLASSES), OUTPUT_NEURON)
        # A sparse matrix stores its zeros, and where there is a rule they too can learn.
        places = np.nonzero(self.synapses)
        weights_mv = scipy.sparse.coo_matrix((self.weights_mv[places], places), self.weights_mv.shape)
        network.connect(CODE, OUTPUT, weights_mv, plasticity=rule)


def measuring_operations(fs_hz: float, duration_s: float, beats: int) -> float:
    """The host's arithmetic, given the encoder's filtered signal. It is the same at any rate and length."""
    return beats * sum(measures.OPERATIONS_A_BEAT.values())


def labelling_operations(fs_hz: float, duration_s: float, beats: int, grids: int) -> float:
    """The same, with ranking each measure and finding each grid's channel."""
    coding = len(MEASURES) * (1 + RANK_EDGES.bit_length()) + grids * AXES
    return measuring_operations(fs_hz, duration_s, beats) + beats * coding


def save_classifier(classifier: Classifier, path: str | os.PathLike[str]) -> None:
    arrays = {name: getattr(classifier, name) for name in _ARRAYS}
    write_archive(path, assisted.KIND, _FORMAT, {"trained_on": classifier.trained_on}, arrays)


def load_classifier(path: str | os.PathLike[str] | None = None) -> Classifier | assisted.ClassifierWeights:
    """What `spikebeat train classifier` wrote to `path`, of either format, or the shipped weights."""
    path = SHIPPED_FILE if path is None else path
    header, arrays = read_archive(path, assisted.KIND, _FORMAT, NetworkError)
    if header["format"] == 1:
        return assisted.load_classifier(path)
    if not (fault := _fault(header.get("trained_on"), arrays)):
        reals = (arrays[name].astype(np.float64) for name in ("medians", "edges"))
        wholes = (arrays[name].astype(np.int64) for name in ("axes", "cuts", "is_rhythm"))
        trained_on = printable(header["trained_on"][:2000])
        classifier = Classifier(*reals, *wholes, arrays["weights_mv"].astype(np.int16), trained_on)  # type: ignore[call-arg,arg-type]
        if not classifier.weights_mv[~classifier.synapses].any():
            return classifier
        fault = "'weights_mv' holds weights where the network has no synapse"
    raise NetworkError(f"{path} is damaged: {fault}.\nFetch it again, or run `spikebeat train classifier`.")


def _fault(trained_on: object, arrays: dict[str, np.ndarray]) -> str | None:
    if not isinstance(trained_on, str):
        return "it does not say what it was trained on"
    if absent := [name for name, axes in _ARRAYS.items() if name not in arrays or arrays[name].ndim != axes]:
        return f"'{absent[0]}' is missing, or has the wrong number of axes"
    grids = min(max(len(arrays["axes"]), 1), _MOST_GRIDS)
    for name, shape, allowed in (
        ("medians", (len(MEASURES),), None),
        ("edges", (len(MEASURES), RANK_EDGES), None),
        ("axes", (grids, AXES), range(len(MEASURES))),
        ("cuts", (grids, AXES, BINS - 1), range(RANK_EDGES + 2)),
        ("is_rhythm", (grids,), range(2)),
        ("weights_mv", (len(OUTPUT_CLASSES), grids * CELLS), range(-MAX_WEIGHT, MAX_WEIGHT + 1)),
    ):
        if arrays[name].shape != shape:
            return f"'{name}' has shape {arrays[name].shape}, not {shape}"
        if not (np.isfinite(arrays[name]) if allowed is None else np.isin(arrays[name], allowed)).all():
            return f"'{name}' holds values out of its range"
    return None
