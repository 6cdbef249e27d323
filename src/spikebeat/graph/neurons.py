"""Neuron models."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from spikebeat.errors import NetworkError
from spikebeat.graph.checks import MAX_MAGNITUDE, check_fields, checked_array, checked_number

#: A step of an Izhikevich neuron is cut into equal parts of at most this length.
MAX_EULER_STEP_MS = 0.5
#: These two groups of `LIF`'s parameters may differ from neuron to neuron.
BIASES = ("bias_mv_per_ms", "synaptic_bias_mv_per_ms", "bias_onset_ms")
TIME_CONSTANTS = ("tau_current_ms", "tau_voltage_ms")

Reset: TypeAlias = Literal["zero", "subtract", "subtract-next-step"]


@dataclass(frozen=True, kw_only=True, eq=False)
class LIF:
    """A leaky integrate-and-fire neuron with an exponential synaptic current, as Loihi has it.

    On step t, of Δ ms, the current u and the membrane potential v, both in mV and 0 at rest, become:

        a = exp(−Δ / tau_current_ms)        b = exp(−Δ / tau_voltage_ms)

        u[t] = a u[t−1] + (1 − a) (Σ w s[t−1−d] + Δ synaptic_bias_mv_per_ms)
        v[t] = b v[t−1] + u[t] + Δ bias_mv_per_ms

        where v[t] > threshold_mv, the neuron spikes and v[t] = 0

    The sum is over the neuron's synapses: w is a weight in mV, d its delay in steps, and s its source's spike, count or
    analogue value. So a spike adds w mV in all, whatever the step. There is no refractory period.

    The target `cpu` computes this in floating point. For a chip, `compile` rounds 1 − a and 1 − b to 4096ths, and the
    weights, biases and threshold to the chip's integers.

    Args:
        tau_voltage_ms: The time constant of the leak toward 0, in ms: one value, or one a neuron. `math.inf` does not
            leak, and 0 forgets within a step.
        threshold_mv: The potential in mV above which it spikes. With `math.inf` it never spikes, is read as a voltage,
            and sends to no other neuron.
        tau_current_ms: The time constant over which a spike's charge is spread, in ms: one value, or one a neuron. At
            0 it comes in one step.
        bias_mv_per_ms: A constant drive in mV per ms: one value, or one a neuron.
        unit_mv: For a network that was trained in Loihi's integers: the mV that one unit of threshold stands for. By
            default the compiler chooses.
        synaptic_bias_mv_per_ms: A drive in mV per ms that passes through the current, as spikes do: one value, or one a
            neuron.
        bias_onset_ms: Both biases are 0 for this many ms after the start or a reset: one value, or one a neuron.
        reset: What a spike does to v. `zero` clears it. `subtract` takes the threshold from it, and
            `subtract-next-step` does so after the next step's leak, as snnTorch does. Only the target `cpu` subtracts;
            a chip clears v, and its program has a caution.

    Raises:
        SpikebeatError: A value is no number or out of range: a time below 0, a threshold or unit not above 0, a bias
            that is not finite, an array with more than one axis, or an unknown `reset`.

    Example:
        Without a leak, 3 mV a step pass 10 mV on every fourth step.

        >>> network = spikebeat.Network(dt=0.001)
        >>> neuron = spikebeat.LIF(tau_voltage_ms=np.inf, threshold_mv=10, bias_mv_per_ms=3)
        >>> clock = network.add_population("clock", 1, neuron)
        >>> with spikebeat.open_backend("emulator", spikebeat.compile(network)) as backend:
        ...     np.flatnonzero(backend.run(12).spikes["clock"]).tolist()
        [3, 7, 11]
    """

    tau_voltage_ms: float | np.ndarray
    threshold_mv: float
    tau_current_ms: float | np.ndarray = 0.0
    bias_mv_per_ms: float | np.ndarray = 0.0
    unit_mv: float | None = None
    synaptic_bias_mv_per_ms: float | np.ndarray = 0.0
    bias_onset_ms: float | np.ndarray = 0.0
    reset: Reset = "zero"

    def __post_init__(self) -> None:
        for name in BIASES + TIME_CONSTANTS:
            given, allow_infinity = getattr(self, name), name == "tau_voltage_ms"
            if name in TIME_CONSTANTS and not isinstance(given, np.ndarray | list | tuple):
                checked_number("LIF", name, given, minimum=0, allow_infinity=allow_infinity)
            values = checked_array("LIF", name, given, allow_infinity=allow_infinity)
            if values.ndim > 1:
                raise NetworkError(f"LIF: {name} has shape {values.shape}. Give one value, or one a neuron.")
            object.__setattr__(self, name, values if values.ndim else float(values))
        for name in ("bias_onset_ms", *TIME_CONSTANTS):
            checked_number("LIF", name, np.min(getattr(self, name), initial=0), minimum=0)
        check_fields(self, "threshold_mv", minimum=1 / MAX_MAGNITUDE, allow_infinity=True)
        if not isinstance(self.reset, str) or self.reset not in get_args(Reset):
            raise NetworkError(f"LIF: reset must be one of {', '.join(get_args(Reset))}, not {self.reset!r:.40}.")
        if self.unit_mv is not None:
            check_fields(self, "unit_mv", minimum=1 / MAX_MAGNITUDE)


def share_lost(tau_ms: float | np.ndarray, dt_ms: float) -> np.ndarray:
    """What an exponential decay loses in a step: 1 for a time constant of 0, and 0 for an infinite one."""
    with np.errstate(divide="ignore", over="ignore"):
        return -np.expm1(-dt_ms / np.abs(tau_ms))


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
        check_fields(self, "tau_excitatory_ms", "tau_inhibitory_ms", minimum=MAX_EULER_STEP_MS)
        check_fields(self, "excitatory_gain", "inhibitory_gain", minimum=0)


NeuronModel: TypeAlias = LIF | Izhikevich

#: By the name that a stored network gives them.
NEURON_MODELS: dict[str, type[NeuronModel]] = {"lif": LIF, "izhikevich": Izhikevich}
