"""What the classifier has learned, and its file."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spikebeat.archive import digest_of, read_archive, write_archive
from spikebeat.encoding.beat_code import BeatCode, Grids
from spikebeat.encoding.beat_measures import MEASURES
from spikebeat.errors import NetworkError
from spikebeat.text import printable

#: A neuron for each. Where several spike the first wins, and a beat that none answers is N.
OUTPUT_CLASSES = ("V", "S", "F")
MAX_WEIGHT = 255
SHIPPED_FILE = Path(__file__).with_name("shipped.npz")

KIND = "beat classifier"
_FORMAT = 1
_GRIDS = ("coarse", "shape", "rhythm")
_MATRICES = ("coarse_to_features", "features_to_output", "fine_to_output")
_MOST_CHANNELS = 8192
_MOST_FEATURES = 1024
_MOST_DESCRIPTION_CHARS = 2000


@dataclass(frozen=True, eq=False)
class ClassifierWeights:
    """Matrices are (post, pre), in mV."""

    code: BeatCode
    coarse_to_features: NDArray[np.int16]
    features_to_output: NDArray[np.int16]
    fine_to_output: NDArray[np.int16]
    trained_on: str

    @property
    def digest(self) -> str:
        """Twelve hex digits of a SHA-256 of the code and the weights."""
        return digest_of(_arrays(self).values())

    @property
    def identifier(self) -> str:
        return f"{self.digest}, trained on {self.trained_on}"


def fine_synapses(code: BeatCode) -> NDArray[np.bool_]:
    """(outputs, fine channels): S listens to the rhythm grids, and V and F to the shape grids."""
    is_rhythm = np.arange(code.fine_channels) >= code.shape.channels
    return np.array([is_rhythm == (label == "S") for label in OUTPUT_CLASSES])


def save_classifier(weights: ClassifierWeights, path: str | os.PathLike[str]) -> None:
    write_archive(path, KIND, _FORMAT, {"trained_on": weights.trained_on}, _arrays(weights))


def load_classifier(path: str | os.PathLike[str] | None = None) -> ClassifierWeights:
    """The weights that `spikebeat train classifier` wrote to `path`, or the shipped ones."""
    path = SHIPPED_FILE if path is None else path
    header, arrays = read_archive(path, KIND, _FORMAT, NetworkError)
    if fault := _fault(header.get("trained_on"), arrays):
        raise NetworkError(f"{path} is damaged: {fault}.\nFetch it again, or run `spikebeat train classifier`.")
    return ClassifierWeights(
        code=_code(arrays),
        trained_on=printable(header["trained_on"][:_MOST_DESCRIPTION_CHARS]),
        **{name: arrays[name].astype(np.int16) for name in _MATRICES},
    )


def _code(arrays: dict[str, np.ndarray]) -> BeatCode:
    grids = (Grids(arrays[f"{name}_measures"].astype(np.int64), arrays[f"{name}_edges"]) for name in _GRIDS)
    return BeatCode(arrays["medians"], *grids)


def _arrays(weights: ClassifierWeights) -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {"medians": weights.code.medians}
    for name in _GRIDS:
        grids = getattr(weights.code, name)
        arrays |= {f"{name}_measures": grids.measures, f"{name}_edges": grids.edges}
    return arrays | {name: getattr(weights, name) for name in _MATRICES}


def _fault(trained_on: object, arrays: dict[str, np.ndarray]) -> str | None:
    if not isinstance(trained_on, str):
        return "it does not say what it was trained on"
    axes = {"medians": 1} | dict.fromkeys(_MATRICES, 2)
    for name in _GRIDS:
        axes |= {f"{name}_measures": 2, f"{name}_edges": 3}
    for name, count in axes.items():
        if name not in arrays:
            return f"'{name}' is missing"
        if arrays[name].ndim != count or not arrays[name].size or not np.isfinite(arrays[name]).all():
            return f"'{name}' is no finite array with {count} axes"

    channels = {}
    for name in _GRIDS:
        measures, edges = arrays[f"{name}_measures"], arrays[f"{name}_edges"]
        if measures.shape != edges.shape[:2] or not np.isin(measures, range(len(MEASURES))).all():
            return f"'{name}_measures' does not name one of the {len(MEASURES)} measures for each axis"
        if edges.size > _MOST_CHANNELS or Grids(measures, edges).channels > _MOST_CHANNELS:
            return f"'{name}_edges' makes more than the limit of {_MOST_CHANNELS:,} channels"
        channels[name] = Grids(measures, edges).channels

    features = min(len(arrays["coarse_to_features"]), _MOST_FEATURES)
    shapes = {
        "medians": (len(MEASURES),),
        "coarse_to_features": (features, channels["coarse"]),
        "features_to_output": (len(OUTPUT_CLASSES), features),
        "fine_to_output": (len(OUTPUT_CLASSES), channels["shape"] + channels["rhythm"]),
    }
    for name, shape in shapes.items():
        if arrays[name].shape != shape:
            return f"'{name}' has shape {arrays[name].shape}, not {shape}"
    for name in _MATRICES:
        lowest = 0 if name == "coarse_to_features" else -MAX_WEIGHT
        if not np.isin(arrays[name], range(lowest, MAX_WEIGHT + 1)).all():
            return f"'{name}' holds weights that are not whole numbers from {lowest} to {MAX_WEIGHT}"
    if arrays["fine_to_output"][~fine_synapses(_code(arrays))].any():
        return "'fine_to_output' holds weights where the network has no synapse"
    return None
