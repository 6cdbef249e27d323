"""Turn one of NIR's neuron nodes into the `LIF` of a population."""

import math
from dataclasses import dataclass

import numpy as np

from spikebeat.errors import NetworkError
from spikebeat.exchange import hdf5
from spikebeat.exchange.convolution import Shape
from spikebeat.exchange.hdf5 import Tree
from spikebeat.exchange.nir_exporters import LEAKY_TYPES, Conventions, membrane_tau_key
from spikebeat.graph import LIF
from spikebeat.graph.neurons import Reset

SPIKING_TYPES = ("IF", "LIF", "CubaLIF")
NEURON_TYPES = (*SPIKING_TYPES, "I", "LI", "CubaLI")
#: A neuron that loses less than this share of its voltage in a step has no leak.
NEGLIGIBLE_LEAK = 1e-9
#: Exporters work in 32-bit floating point.
_ROUNDING = 1e-6
#: Our neurons fire above the threshold. Lowered by this share, it also lets them fire at it.
_THRESHOLD_MARGIN = 1e-12


@dataclass(frozen=True, eq=False)
class Neurons:
    """A node's parameters per step. Arrays have one entry a neuron, scaled to one threshold and a reset at 0."""

    #: The shares that a step loses.
    current_lost: np.ndarray
    voltage_lost: np.ndarray
    threshold_mv: float
    #: The voltage that an input of 1, for one step, adds in all.
    gain_mv: np.ndarray
    #: What a resting potential above the reset adds in a step.
    drift_mv: np.ndarray
    unit_mv: float | None = None
    #: Whether some start at a `v_reset` other than 0.
    shifted: bool = False
    reset: Reset = "zero"

    def model(self, direct: np.ndarray, synaptic: np.ndarray, onset_steps: np.ndarray, dt_ms: float) -> LIF:
        """`direct` and `synaptic` are the constant part of the node's input, which skips the synapse or passes it."""

        def tau_ms(lost: np.ndarray) -> np.ndarray:
            with np.errstate(divide="ignore"):
                return np.where(lost < NEGLIGIBLE_LEAK, math.inf, -dt_ms / np.log1p(-lost))

        if (self.current_lost == 1).all():
            direct, synaptic = direct + synaptic, 0 * synaptic
        direct_mv, synaptic_mv = direct * self.gain_mv + self.drift_mv, synaptic * self.gain_mv
        onset_ms = onset_steps * dt_ms * (direct_mv.any() or synaptic_mv.any())
        return LIF(
            tau_current_ms=_one_if_equal(tau_ms(self.current_lost)),
            tau_voltage_ms=_one_if_equal(tau_ms(self.voltage_lost)),
            threshold_mv=self.threshold_mv,
            bias_mv_per_ms=direct_mv / dt_ms,
            synaptic_bias_mv_per_ms=synaptic_mv / dt_ms if synaptic_mv.any() else 0.0,
            bias_onset_ms=_one_if_equal(onset_ms),
            unit_mv=self.unit_mv,
            reset=self.reset,
        )


def read_neurons(node: Tree, shape: Shape, conventions: Conventions) -> Neurons:
    """A spike is an input of 1 for one step. An Output node after weights is a layer whose voltage is its input."""
    kind, ones = hdf5.text(node, "type"), np.ones(math.prod(shape))
    if kind == "Output":
        return Neurons(ones, ones, math.inf, gain_mv=ones, drift_mv=0 * ones)
    if kind in LEAKY_TYPES:
        current_lost, voltage_lost, gain = _leaky_dynamics(node, shape, conventions)
    else:
        # Simulators add r times the input, but SpikingJelly writes r = 1 / dt for a gain of 1.
        step = conventions.tau_step if conventions.exporter == "spikingjelly" else 1
        current_lost, voltage_lost, gain = ones, 0 * ones, _snapped_to_one(per_element(node, "r", shape) * step)

    metadata = hdf5.group(node, "metadata") if "metadata" in node else {}
    unit_mv = hdf5.number(metadata, "unit_mv") if "unit_mv" in metadata else None
    v_leak, v_reset = (per_element(node, key, shape) if key in node else 0 * ones for key in ("v_leak", "v_reset"))
    if kind not in SPIKING_TYPES:
        return Neurons(current_lost, voltage_lost, math.inf, gain, v_leak * voltage_lost, unit_mv)
    if conventions.reset != "zero" and v_reset.any():
        raise NetworkError("its v_reset is not 0, so it was not trained to reset by subtraction. Give --reset zero.")
    thresholds = per_element(node, "v_threshold", shape) - v_reset
    if thresholds.min() <= 0:
        raise NetworkError("its v_threshold must lie above its v_reset.")
    threshold = float(np.median(thresholds))
    scale = threshold / thresholds
    return Neurons(
        current_lost,
        voltage_lost,
        threshold_mv=threshold * (1 - _THRESHOLD_MARGIN * conventions.fires_at_threshold),
        gain_mv=gain * scale,
        drift_mv=(v_leak - v_reset) * voltage_lost * scale,
        unit_mv=unit_mv,
        shifted=bool(v_reset.any()),
        reset=conventions.reset,
    )


def _leaky_dynamics(node: Tree, shape: Shape, conventions: Conventions) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shares of current and voltage that a step loses, and the voltage that an input of 1 adds in all."""
    exporter, step, tau_key = conventions.exporter, conventions.tau_step, membrane_tau_key(node)
    node = _with_finite_tau(node, tau_key, step)

    def lost(key: str) -> np.ndarray:
        tau = per_element(node, key, shape)
        if conventions.decays_exponentially and tau.min() > 0:
            return -np.expm1(-step / tau)
        if tau.min() < step * (1 - _ROUNDING):
            raise NetworkError(
                f"its {key} of {tau.min():g} s is shorter than a step, {step:g} s. "
                "Give the --dt of its training, and its --exporter."
            )
        return _snapped_to_one(step / tau)

    has_current = node["type"].startswith("Cuba")
    voltage_lost, r = lost(tau_key), per_element(node, "r", shape)
    current_lost = lost("tau_syn") if has_current else np.ones(r.size)
    gain = _snapped_to_one(r * voltage_lost)
    if exporter == "rockpool":
        # Input decays once on the step of its arrival, and `r` plays no part.
        gain = (1 - current_lost) / current_lost if has_current else 1 - voltage_lost
    elif exporter == "norse":
        # Input makes the current jump by its full size.
        gain = gain / current_lost
    elif exporter == "sinabs":
        # r = tau marks a neuron that adds its input unscaled.
        gain = np.where((r == per_element(node, tau_key, shape)) & (r != 1), 1.0, gain)
    elif has_current and "w_in" in node:
        gain = gain * _snapped_to_one(per_element(node, "w_in", shape) * current_lost) / current_lost
    return current_lost, voltage_lost, gain


def _one_if_equal(values: np.ndarray) -> float | np.ndarray:
    return float(values[0]) if (values == values[0]).all() else values


def per_element(node: Tree, key: str, shape: Shape) -> np.ndarray:
    """A parameter with one value for each element of `shape`, in a row."""
    values = hdf5.numbers(node, key)
    try:
        return (values if values.size == math.prod(shape) else np.broadcast_to(values, shape)).ravel()
    except ValueError:
        raise NetworkError(f"its {key} has the shape {values.shape}, and its input has {shape}.") from None


def _with_finite_tau(node: Tree, key: str, dt: float) -> Tree:
    """snnTorch writes a neuron without leak with an infinite `tau` and `r`."""
    long_tau = dt / NEGLIGIBLE_LEAK * 1000
    finite = {key: long_tau, "r": long_tau / dt}
    given = {name: np.asarray(node.get(name)) for name in finite}
    if not all(values.dtype.kind == "f" and np.isposinf(values).any() for values in given.values()):
        return node
    return node | {name: np.where(np.isposinf(given[name]), value, given[name]) for name, value in finite.items()}


def _snapped_to_one(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values - 1) <= _ROUNDING, 1.0, values)
