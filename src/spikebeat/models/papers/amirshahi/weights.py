"""What the three trainable layers have learned, and its file."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spikebeat.archive import digest_of, read_archive, write_archive
from spikebeat.errors import NetworkError
from spikebeat.models.papers.amirshahi.code import SIGNED_WINDOWS, WINDOW_SAMPLES
from spikebeat.text import printable

CLASSES = ("N", "S", "V", "F")
FEATURES_A_WINDOW = 6
FEATURE_COUNT = SIGNED_WINDOWS * FEATURES_A_WINDOW
OUTPUTS_A_CLASS = 3
OUTPUT_COUNT = len(CLASSES) * OUTPUTS_A_CLASS
MAX_WEIGHT_MV = 1.0
SHIPPED_FILE = Path(__file__).with_name("shipped.npz")

_KIND, _FORMAT = "classifier for --preset amirshahi2019", 1
_MOST_DESCRIPTION_CHARS = 2000
#: The shape of each array, and its largest value.
_ARRAYS = {
    "gains": ((SIGNED_WINDOWS,), 1e6),
    "features_mv": ((SIGNED_WINDOWS, FEATURES_A_WINDOW, WINDOW_SAMPLES), MAX_WEIGHT_MV),
    "outputs_mv": ((OUTPUT_COUNT, FEATURE_COUNT), MAX_WEIGHT_MV),
}


@dataclass(frozen=True, eq=False)
class PaperWeights:
    #: β of each signed window.
    gains: NDArray[np.float64]
    #: w: (signed windows, features, samples)
    features_mv: NDArray[np.float64]
    #: ψ: (outputs, features). The outputs of a class lie together, in the order of `CLASSES`.
    outputs_mv: NDArray[np.float64]
    trained_on: str

    @property
    def digest(self) -> str:
        return digest_of(getattr(self, name) for name in _ARRAYS)

    @property
    def identifier(self) -> str:
        return f"{self.digest}, as in Amirshahi 2019, trained on {self.trained_on}"


def save_weights(weights: PaperWeights, path: str | os.PathLike[str]) -> None:
    arrays = {name: getattr(weights, name) for name in _ARRAYS}
    write_archive(path, _KIND, _FORMAT, {"trained_on": weights.trained_on}, arrays)


def load_weights(path: str | os.PathLike[str] | None = None) -> PaperWeights:
    """What `spikebeat train classifier --preset amirshahi2019` wrote to `path`, or the shipped weights."""
    path = SHIPPED_FILE if path is None else path
    header, arrays = read_archive(path, _KIND, _FORMAT, NetworkError)
    faults = [] if isinstance(header.get("trained_on"), str) else ["it does not say what it was trained on"]
    for name, (shape, most) in _ARRAYS.items():
        if name not in arrays or arrays[name].shape != shape or not (abs(arrays[name] - most / 2) <= most / 2).all():
            faults.append(f"'{name}' is no array of shape {shape} with values from 0 to {most:g}")
    if faults:
        raise NetworkError(
            f"{path} is damaged: {faults[0]}.\n"
            "Fetch it again, or run `spikebeat train classifier --preset amirshahi2019`."
        )
    return PaperWeights(
        trained_on=printable(header["trained_on"][:_MOST_DESCRIPTION_CHARS]),
        **{name: arrays[name].astype(np.float64) for name in _ARRAYS},
    )
