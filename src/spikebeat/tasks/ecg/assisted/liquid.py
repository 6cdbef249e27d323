"""A reservoir of excitatory and inhibitory neurons with trained recurrent synapses: its settings, weights and graph."""

from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from spikebeat.archive import read_archive, write_archive
from spikebeat.errors import SettingsError
from spikebeat.files import NameOrFile
from spikebeat.graph import LIF, Network
from spikebeat.tasks.ecg.assisted.encoder import CHANNELS
from spikebeat.tasks.ecg.assisted.readout import Perceptron
from spikebeat.toml_files import Schema
from spikebeat.training.origin import Origin

SHIPPED = Path(__file__).with_name("shipped")

_KIND = "liquid"
_FORMAT = 1
#: Synapses are trained in 3 bits and a sign.
LEVELS = 7

ENCODER = "encoder"
EXCITATORY = "excitatory"
INHIBITORY = "inhibitory"

NEURON = LIF(tau_voltage_ms=60, threshold_mv=100)
#: The weight of one level, chosen so that the strongest synapse fires a resting neuron.
LEVEL_MV = 15.0


class LiquidSettings(Schema):
    step_ms: float = Field(default=4.0, ge=1, le=20, strict=True)
    #: The change in the filtered signal that makes a spike, as a share of the size of recent beats.
    encoder_threshold: float = Field(default=0.16, ge=0.02, le=1, strict=True)
    #: One of the sizes that were trained.
    neurons: int = Field(default=80, strict=True)
    #: Bits of a weight's magnitude. Training used 3, so more change nothing. One that rounds to 0 is no synapse.
    weight_bits: int = Field(default=3, ge=1, le=8, strict=True)

    @field_validator("neurons")
    @classmethod
    def _was_trained(cls, neurons: int) -> int:
        if neurons not in shipped_sizes():
            raise ValueError(f"must be a size that was trained: {', '.join(map(str, shipped_sizes()))}")
        return neurons

    @property
    def step_s(self) -> float:
        return self.step_ms / 1000


def shipped_sizes() -> list[int]:
    return sorted(int(file.stem) for file in SHIPPED.glob("[0-9]*.npz"))


@dataclass(frozen=True, eq=False)
class LiquidWeights:
    #: From -`LEVELS` to `LEVELS`. Rows are the channels and then the neurons, excitatory first; columns the neurons.
    synapses: NDArray[np.int8]
    #: The readout weights of `BurstFinder`. Their stored key is "votes".
    readout: NDArray[np.int16]
    perceptron: Perceptron
    origin: Origin

    @property
    def neurons(self) -> int:
        return len(self.readout)


def excitatory_among(neurons: int) -> int:
    """The number of excitatory neurons: 80% as in Das 2018, with an even number left to be inhibitory."""
    return neurons - neurons // 10 * 2


@cache
def shipped_weights(neurons: int) -> LiquidWeights:
    return load_weights(SHIPPED / f"{neurons}.npz")


def load_weights(path: NameOrFile) -> LiquidWeights:
    header, arrays = read_archive(path, _KIND, _FORMAT, SettingsError)
    perceptron = Perceptron(*(np.array(arrays[name], np.float64) for name in Perceptron._fields))
    return LiquidWeights(arrays["synapses"], arrays["votes"], perceptron, Origin.from_json(header["origin"]))


def save_weights(weights: LiquidWeights, path: Path) -> None:
    arrays = {"synapses": weights.synapses, "votes": weights.readout, **weights.perceptron._asdict()}
    write_archive(path, _KIND, _FORMAT, {"origin": asdict(weights.origin)}, arrays)


def wire(synapses: NDArray[np.int8], settings: LiquidSettings) -> Network:
    """The liquid's graph. It omits the Izhikevich neurons, delays and STDP of Das 2018, to fit Loihi and CxQuad."""
    neurons = synapses.shape[1]
    excitatory = excitatory_among(neurons)
    columns = {EXCITATORY: slice(0, excitatory), INHIBITORY: slice(excitatory, neurons)}
    rows = {ENCODER: synapses[:CHANNELS]} | {name: synapses[CHANNELS:][place] for name, place in columns.items()}
    levels_per_step = LEVELS / min(2**settings.weight_bits - 1, LEVELS)

    network = Network(dt=settings.step_s, name="liquid")
    network.add_input(ENCODER, CHANNELS)
    for name, place in columns.items():
        network.add_population(name, place.stop - place.start, NEURON)
    for source, outgoing in rows.items():
        for target, place in columns.items():
            weights_mv = np.rint(outgoing[:, place].T / levels_per_step) * levels_per_step * LEVEL_MV
            if weights_mv.any():
                network.connect(source, target, weights_mv)
    return network
