"""Neuron models."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from spikebeat.errors import NetworkError
from spikebeat.graph.checks import LARGEST_VALUE, check_fields, checked_array, checked_number

#: A step of an Izhikevich neuron is cut into equal parts of at most this length.
LONGEST_EULER_STEP_MS = 0.5
#: The parameters of `LIF` that may differ from neuron to neuron.
PER_NEURON = ("bias_mv_per_ms", "synaptic_bias_mv_per_ms", "bias_onset_ms")


@dataclass(frozen=True, kw_only=True, eq=False)
class LIF:
    """A leaky integrate-and-fire neuron with an exponential synaptic current, as Loihi has it.

    A spike of weight w adds w mV to the voltage in all, spread over `tau_current_ms`; at 0 it comes in one step.
    The voltage leaks to 0 with `tau_voltage_ms`, which may be `math.inf`. Above `threshold_mv` the neuron spikes and
    the voltage returns to 0. `bias_mv_per_ms` is one value, or one a neuron.

    With a `threshold_mv` of `math.inf` it never spikes, and is read as a voltage. `synaptic_bias_mv_per_ms` is a bias
    that is spread over `tau_current_ms` as spikes are. Both biases start `bias_onset_ms` after the start or a reset.
    These two are also one value, or one a neuron.

    `unit_mv` is for a network that was trained in Loihi's integers: it fixes what one unit of threshold stands for,
    which the compiler would otherwise choose.
    """

    tau_voltage_ms: float
    threshold_mv: float
    tau_current_ms: float = 0.0
    bias_mv_per_ms: float | np.ndarray = 0.0
    unit_mv: float | None = None
    synaptic_bias_mv_per_ms: float | np.ndarray = 0.0
    bias_onset_ms: float | np.ndarray = 0.0

    def __post_init__(self) -> None:
        for name in PER_NEURON:
            values = checked_array("LIF", name, getattr(self, name))
            if values.ndim > 1:
                raise NetworkError(f"LIF: {name} has shape {values.shape}. Give one value, or one a neuron.")
            object.__setattr__(self, name, values if values.ndim else float(values))
        checked_number("LIF", "bias_onset_ms", np.min(self.bias_onset_ms, initial=0), least=0)
        check_fields(self, "tau_voltage_ms", least=0, endless=True)
        check_fields(self, "threshold_mv", least=1 / LARGEST_VALUE, endless=True)
        check_fields(self, "tau_current_ms", least=0)
        if self.unit_mv is not None:
            check_fields(self, "unit_mv", least=1 / LARGEST_VALUE)


@dataclass(frozen=True, kw_only=True, eq=False)
class Izhikevich:
    """The neuron of Izhikevich 2003, with conductance synapses, as in Das 2018 (1) to (3). For the target `cpu`.

    dv/dt = 0.04v² + 5v + 140 − u + I and du/dt = a(bv − u), in mV and ms. Above 30 mV the neuron spikes, v becomes c
    and u grows by d. It starts at v = c and u = bc, and v never falls below −90 mV.

    A weight onto it is a conductance, not a voltage. A positive one adds to the excitatory conductance, a negative one
    to the inhibitory, and each adds its gain × conductance × (reversal − v) to I. The defaults spike regularly.
    """

    a: float = 0.02
    b: float = 0.2
    c: float = -65.0
    d: float = 8.0
    bias_mv_per_ms: float = 0.0
    tau_excitatory_ms: float = 5.0
    tau_inhibitory_ms: float = 6.0
    excitatory_reversal_mv: float = 0.0
    inhibitory_reversal_mv: float = -70.0
    excitatory_gain: float = 1.0
    inhibitory_gain: float = 1.0

    def __post_init__(self) -> None:
        check_fields(self, "a", "b", "c", "d", "bias_mv_per_ms", "excitatory_reversal_mv", "inhibitory_reversal_mv")
        check_fields(self, "tau_excitatory_ms", "tau_inhibitory_ms", least=LONGEST_EULER_STEP_MS)
        check_fields(self, "excitatory_gain", "inhibitory_gain", least=0)


NeuronModel: TypeAlias = LIF | Izhikevich

#: By the name that a stored network gives them.
NEURON_MODELS: dict[str, type[NeuronModel]] = {"lif": LIF, "izhikevich": Izhikevich}
