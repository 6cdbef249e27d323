"""The limits of a chip, read from `hw_configs/` or from a user's file."""

import functools
import os
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator, model_validator

from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.floating import CPU
from spikebeat.errors import SettingsError
from spikebeat.graph.neurons import NEURON_MODELS
from spikebeat.graph.plasticity import PLASTICITY_RULES
from spikebeat.toml_files import Schema, Standing, find_toml, read_toml, shipped_folder

#: Placement holds the traffic between each pair of cores.
MAX_CORES = 4096
_MAX_VALUE = 10**12
_BITS = {"bits": 1, "bytes": 8, "KB": 8 * 1024, "MB": 8 * 1024**2}
_SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3}


class Fact(Schema):
    """A value of a target's file, with where it comes from and how reliable it is."""

    source: str = "not given"
    standing: Standing = "assumed"


class Number(Fact):
    value: Annotated[int, Field(ge=1, le=_MAX_VALUE, strict=True)]
    unit: str


class Cores(Number):
    value: Annotated[int, Field(ge=1, le=MAX_CORES, strict=True)]
    unit: Literal["cores"]


class Tiles(Number):
    value: Annotated[int, Field(ge=1, le=MAX_CORES, strict=True)]
    unit: Literal["tiles"]


class Neurons(Number):
    unit: Literal["neurons"]


class Sets(Number):
    unit: Literal["sets"]


class Axons(Number):
    unit: Literal["axons"]


class Synapses(Number):
    unit: Literal["synapses"]


class Steps(Number):
    value: Annotated[int, Field(ge=0, le=10**6, strict=True)]
    unit: Literal["steps"]


class WeightBits(Number):
    """A sign takes one bit, and Lava's processes have no more than 8."""

    value: Annotated[int, Field(ge=2, le=fx.WEIGHT_BITS, strict=True)]
    unit: Literal["bits"]


class Doublings(Number):
    value: Annotated[int, Field(ge=0, le=fx.MAX_WEIGHT_EXPONENT, strict=True)]
    unit: Literal["doublings"]


class Size(Number):
    unit: Literal["bits", "bytes", "KB", "MB"]

    @property
    def bits(self) -> int:
        return self.value * _BITS[self.unit]


class Width(Number):
    value: Annotated[int, Field(ge=0, le=4096, strict=True)]
    unit: Literal["bits"]


class Weights(Number):
    value: Annotated[int, Field(ge=1, le=16, strict=True)]
    unit: Literal["weights"]


class Percent(Fact):
    value: Annotated[float, Field(ge=0, le=100, strict=True)]
    unit: Literal["%"]


class Time(Fact):
    value: Annotated[float, Field(ge=0, le=1e9, strict=True)]
    unit: Literal["ps", "ns", "us", "µs", "ms"]

    @property
    def s(self) -> float:
        return self.value * _SECONDS[self.unit]


class Barrier(Time):
    #: It holds for a network on this many tiles or more.
    tiles: Annotated[int, Field(ge=1, le=MAX_CORES, strict=True)] = 1


class Names(Fact):
    value: tuple[str, ...]


class Flag(Fact):
    value: Annotated[bool, Field(strict=True)]


class Limits(Schema):
    """A limit that is left out does not apply."""

    cores: Cores
    neurons_per_core: Neurons
    #: How many kinds of neuron, by their time constants and threshold, one core can hold.
    parameter_sets_per_core: Sets | None = None
    #: These four are for one core. `core_memory` is what its synapses, neurons and axons have together.
    synapse_memory: Size | None = None
    core_memory: Size | None = None
    input_axons: Axons | None = None
    output_axons: Axons | None = None
    #: For one neuron.
    fan_in: Synapses | None = None
    delay: Steps | None = None
    weight_bits: WeightBits = WeightBits(value=fx.WEIGHT_BITS, unit="bits")
    weight_exponent: Doublings = Doublings(value=fx.MAX_WEIGHT_EXPONENT, unit="doublings")
    #: Whether the neurons of a core share a convolution's kernel. If not, convolutions are unrolled.
    shared_kernels: Flag = Flag(value=False)
    neuron_models: Names | None = None
    learning_rules: Names | None = None

    @field_validator("neuron_models", "learning_rules")
    @classmethod
    def _check_names(cls, names: Names, field: ValidationInfo) -> Names:
        known = NEURON_MODELS if field.field_name == "neuron_models" else PLASTICITY_RULES
        if unknown := [name for name in names.value if name not in known]:
            raise ValueError(f"there is no '{unknown[0]}'; choose from {', '.join(known)}")
        return names


_NO_BITS = Width(value=0, unit="bits")


class Memory(Schema):
    """What things take in a core's memory. A row holds all synapses of one input axon, and fills whole words."""

    row_header: Width = _NO_BITS
    word: Width = _NO_BITS
    #: Of a synapse that learns.
    tag: Width = _NO_BITS
    neuron: Width = _NO_BITS
    axon: Width = _NO_BITS


class Packing(Schema):
    """How the chip's own compiler fills cores, where it stops short of the limits."""

    neurons_per_core: Neurons | None = None
    synapse_memory: Size | None = None
    #: The minimum that a synapse takes, outside a kernel.
    synapse: Width = _NO_BITS
    #: Whether each population has cores to itself, in equal shares.
    own_cores: Flag = Flag(value=False)
    #: Whether a convolution takes a core for each strip of its columns.
    convolution_strips: Flag = Flag(value=False)

    @model_validator(mode="after")
    def _check_combination(self) -> "Packing":
        if self.convolution_strips.value and not self.own_cores.value:
            raise ValueError("'convolution_strips' needs 'own_cores' beside it")
        return self


class Mesh(Schema):
    """Tiles of cores, in rows. A message crosses one link for each tile that it moves."""

    width: Tiles
    cores_per_tile: Cores


class SharedWeights(Schema):
    """A core has a few weights and one bias for all its neurons, and repeats a synapse to make it weigh more."""

    excitatory: Weights
    inhibitory: Weights
    #: Synapses are repeated until each projection's weights are this near, as root mean square.
    tolerance: Percent = Percent(value=10, unit="%")


_NO_TIME = Time(value=0, unit="ns")


class Latency(Schema):
    """The time that a core takes for each operation. A chip that has no steps gives none."""

    neuron_update: Time
    #: For a neuron at rest.
    idle_neuron_update: Time
    synaptic_event: Time
    #: In a projection that is stored as sparse. By default, `synaptic_event`.
    sparse_synaptic_event: Time | None = None
    #: In a convolution. By default, `synaptic_event`.
    kernel_event: Time | None = None
    spike: Time = _NO_TIME
    message_out: Time = _NO_TIME
    message_in: Time = _NO_TIME
    #: What ends each step.
    barrier: tuple[Barrier, ...] = ()

    def barrier_s(self, tiles: int) -> float:
        return max((barrier.s for barrier in self.barrier if barrier.tiles <= tiles), default=0.0)


class Clock(Fact):
    value: Annotated[float, Field(gt=0, le=1e5, strict=True)]
    unit: Literal["MHz"]


class Cycles(Fact):
    value: Annotated[float, Field(gt=0, le=100, strict=True)]
    unit: Literal["cycles"]


class Processor(Schema):
    """A microcontroller, which runs the network as generated C."""

    flash: Size
    ram: Size
    #: The share of both that the network may not use.
    kept_free: Percent = Percent(value=0, unit="%")
    clock: Clock
    cycles_per_instruction: Cycles

    @property
    def instructions_per_s(self) -> float:
        return self.clock.value * 1e6 / self.cycles_per_instruction.value


class Target(Schema):
    #: The name of its file.
    name: str = ""
    title: str = ""
    #: What a reader of a fit report must be told.
    notes: tuple[str, ...] = ()
    limits: Limits
    memory: Memory = Memory()
    packing: Packing | None = None
    mesh: Mesh | None = None
    shared_weights: SharedWeights | None = None
    latency: Latency | None = None
    processor: Processor | None = None

    @model_validator(mode="after")
    def _check_combination(self) -> "Target":
        limits = self.limits
        if self.shared_weights is None:
            return self
        if limits.learning_rules is None or limits.learning_rules.value:
            raise ValueError("shared weights cannot learn, so 'limits.learning_rules' must have the value []")
        if limits.shared_kernels.value:
            raise ValueError("'shared_weights' repeats single synapses, so 'limits.shared_kernels' must be false")
        if limits.fan_in is None:
            raise ValueError("'shared_weights' needs 'limits.fan_in', which bounds how often a synapse is repeated")
        if limits.parameter_sets_per_core is None or limits.parameter_sets_per_core.value > 1:
            raise ValueError("'shared_weights' needs 'limits.parameter_sets_per_core' with the value 1")
        return self


TargetSource = Target | str | os.PathLike[str]


def load_target(source: TargetSource) -> Target:
    """Read the shipped target of that name, or the user's TOML file."""
    if isinstance(source, Target):
        return source
    if source == CPU:
        raise SettingsError(f"The target {CPU} is no chip, and has no limits to check a network against. Name a chip.")
    folder = shipped_folder("hw_configs")
    path = find_toml(source, folder, "target")
    if path.parent == folder:
        return _shipped(path.stem)
    # An edited copy of a shipped file must not pass for the original, so the name keeps its suffix.
    target = read_toml(path, Target)
    return target.model_copy(update={"name": path.name, "title": target.title or path.stem})


@functools.cache
def _shipped(name: str) -> Target:
    return read_toml(shipped_folder("hw_configs") / f"{name}.toml", Target).model_copy(update={"name": name})
