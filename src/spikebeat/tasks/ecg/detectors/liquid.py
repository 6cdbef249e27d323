"""A trained liquid state machine: a reservoir, and the output neurons for beats, noise and rhythm. Its file."""

from dataclasses import dataclass, fields, replace
from typing import Annotated

import numpy as np
import pydantic

from spikebeat.archive import digest_of, read_archive, write_archive
from spikebeat.errors import NetworkError, SettingsError
from spikebeat.files import NameOrFile
from spikebeat.graph import Network
from spikebeat.graph.rebuilding import renamed
from spikebeat.graph.storage import describe_network, restore_network
from spikebeat.tasks.ecg.detectors.liquid_formats import FORMAT, upgraded
from spikebeat.tasks.ecg.encoders.levels import CHANNELS, STEP_S, LevelEncoder
from spikebeat.text import printable
from spikebeat.toml_files import describe_problems

ENCODER = "encoder"
#: One neuron. A stored liquid may have a second, for near misses.
BEAT = "beat"
NOISE = "noise"
#: A liquid may lack this output.
VENTRICULAR = "ventricular"
OUTPUTS = (BEAT, NOISE, VENTRICULAR)
#: Of a weight's magnitude, as Loihi stores one of either sign.
WEIGHT_BITS = 7
MAX_LATENCY_MS = 500

KIND = "liquid network"
_Text = Annotated[str, pydantic.AfterValidator(lambda text: printable(text[:2000]))]


@dataclass(frozen=True, eq=False)
class Liquid:
    network: pydantic.InstanceOf[Network]
    #: From an R peak to the spike of `beat`.
    latency_ms: Annotated[int, pydantic.Field(ge=0, le=MAX_LATENCY_MS)]
    #: The chip whose limits it was trained within.
    target: _Text
    trained_on: _Text
    records: tuple[str, ...]
    seed: int
    encoder_threshold: Annotated[float, pydantic.Field(ge=0.02, le=1)]
    encoder_holds_gain: bool = True

    @property
    def neurons(self) -> int:
        """Without the outputs."""
        return sum(part.size for name, part in self.network.populations.items() if name not in OUTPUTS)

    @property
    def digest(self) -> str:
        return digest_of(describe_network(self.network)[1].values())

    @property
    def identifier(self) -> str:
        training = f"trained for {self.target} on {self.trained_on}, seed {self.seed}"
        return f"{self.digest}, {self.neurons} neurons, {training}"

    def described_network(self) -> Network:
        """A copy of its network whose metadata holds all that `--detector` needs to use it."""
        network = renamed(self.network, self.network.name)
        network.metadata |= {
            "encoder": str(LevelEncoder(threshold=self.encoder_threshold, holds_gain=self.encoder_holds_gain)),
            "latency_ms": self.latency_ms,
            "target": self.target,
            "trained_on": f"{self.trained_on}, seed {self.seed}",
            "records": list(self.records),
        }
        return network

    def with_weight_bits(self, bits: int) -> "Liquid":
        """With each projection's weights rounded to so many bits and a sign. One that rounds to 0 is no synapse."""
        if bits >= WEIGHT_BITS:
            return self
        header, arrays = describe_network(self.network)
        for name in (name for name, weights in arrays.items() if name.endswith("weights_mv") and weights.size):
            step_mv = np.abs(arrays[name]).max() / (2**bits - 1)
            arrays[name] = np.rint(arrays[name] / step_mv) * step_mv
        return replace(self, network=restore_network(self.network.name, header, arrays))


def save_liquid(liquid: Liquid, path: NameOrFile) -> None:
    network, arrays = describe_network(liquid.network)
    header = {field.name: getattr(liquid, field.name) for field in fields(liquid)[1:]}
    write_archive(path, KIND, FORMAT, {**header, "network": network}, arrays)


def load_liquid(path: NameOrFile) -> Liquid:
    header, arrays = read_archive(path, KIND, FORMAT, SettingsError)
    network = restore_network(path, header.get("network", {}), arrays)
    sizes = {name: part.size for name, part in (network.inputs | network.populations).items()}
    is_shaped = [sizes.get(name) for name in (ENCODER, BEAT, NOISE)] in ([CHANNELS, 1, 1], [CHANNELS, 2, 1])
    if not (
        is_shaped and sizes.get(VENTRICULAR, 1) == 1 and list(network.inputs) == [ENCODER] and network.dt == STEP_S
    ):
        raise NetworkError(
            f"{path} is damaged: a liquid has steps of {1000 * STEP_S:g} ms, {CHANNELS} channels of '{ENCODER}', "
            f"one or two neurons of '{BEAT}', one of '{NOISE}' and at most one of '{VENTRICULAR}'. "
            "Fetch or train it again."
        )
    try:
        return pydantic.TypeAdapter(Liquid).validate_python(upgraded(header) | {"network": network})
    except pydantic.ValidationError as error:
        raise SettingsError(f"{path} is damaged: {describe_problems(error)}. Fetch or train it again.") from error
