"""Turn one of NIR's neuron nodes, taken in Euler steps, into populations."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from spikebeat.errors import NetworkError
from spikebeat.exchange import hdf5
from spikebeat.exchange.convolution import Shape
from spikebeat.exchange.hdf5 import Tree
from spikebeat.graph import LIF

SPIKING_TYPES = ("IF", "LIF", "CubaLIF")
NEURON_TYPES = (*SPIKING_TYPES, "I", "LI", "CubaLI")
#: A share of the voltage, lost in a step, that is taken for no leak.
NEGLIGIBLE_LEAK = 1e-9
#: Into which one node may be cut where its time constants differ.
MAX_POPULATIONS_OF_A_NODE = 32
#: Exporters work in 32-bit floating point.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Neurons:
    """A node in steps. Arrays have one entry a neuron; all are scaled to the one threshold, with the reset at 0."""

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

    def runs(self) -> list[slice]:
        """The stretches of neurons that share their time constants, as those of a population must."""
        changes = np.flatnonzero((np.diff(self.current_lost) != 0) | (np.diff(self.voltage_lost) != 0)) + 1
        if changes.size >= MAX_POPULATIONS_OF_A_NODE:
            raise NetworkError(
                f"its time constants change {changes.size} times from neuron to neuron, a population has one of each, "
                f"and the limit is {MAX_POPULATIONS_OF_A_NODE} populations a node.\nTrain with one for the layer."
            )
        return [slice(*ends) for ends in itertools.pairwise([0, *changes.tolist(), self.gain_mv.size])]

    def model(self, run: slice, direct: np.ndarray, synaptic: np.ndarray, onset_steps: np.ndarray, dt_ms: float) -> LIF:
        """`direct` and `synaptic` are the constant part of the node's input, which skips the synapse or passes it."""

        def tau_ms(lost: float) -> float:
            return 0.0 if lost == 1 else math.inf if lost < NEGLIGIBLE_LEAK else -dt_ms / math.log1p(-lost)

        if self.current_lost[run.start] == 1:
            direct, synaptic = direct + synaptic, 0 * synaptic
        direct_mv, synaptic_mv = (direct * self.gain_mv + self.drift_mv)[run], (synaptic * self.gain_mv)[run]
        onset_ms = onset_steps[run] * dt_ms * (direct_mv.any() or synaptic_mv.any())
        return LIF(
            tau_current_ms=tau_ms(self.current_lost[run.start]),
            tau_voltage_ms=tau_ms(self.voltage_lost[run.start]),
            threshold_mv=self.threshold_mv,
            bias_mv_per_ms=direct_mv / dt_ms,
            synaptic_bias_mv_per_ms=synaptic_mv / dt_ms if synaptic_mv.any() else 0.0,
            bias_onset_ms=onset_ms if np.ptp(onset_ms) else onset_ms[0],
            unit_mv=self.unit_mv,
        )


def read_neurons(node: Tree, shape: Shape, dt: float) -> Neurons:
    """A spike is an input of 1 for one step. An IF neuron adds `r` times its input, as its simulators have it.

    An Output node that follows weights is a layer whose voltage is just its input.
    """
    kind, ones = hdf5.text(node, "type"), np.ones(math.prod(shape))
    if kind == "Output":
        return Neurons(ones, ones, math.inf, gain_mv=ones, drift_mv=0 * ones)

    def each(key: str, default: float | None = None) -> np.ndarray:
        return ones * default if key not in node and default is not None else per_element(node, key, shape)

    def lost(key: str) -> np.ndarray:
        tau = each(key)
        if tau.min() < dt * (1 - _ROUNDING):
            raise NetworkError(
                f"its {key} of {tau.min():g} s is shorter than a step, {dt:g} s. Read it with the dt of its training."
            )
        return _snapped_to_one(dt / tau)

    current_lost, voltage_lost, gain = ones, 0 * ones, ones
    if kind in ("IF", "I"):
        gain = each("r")
    else:
        tau_key = "tau" if kind in ("LIF", "LI") else "tau_mem"
        node = _with_finite_tau(node, tau_key, dt)
        voltage_lost = lost(tau_key)
        gain = _snapped_to_one(each("r") * voltage_lost)
    if kind.startswith("Cuba"):
        current_lost, gain = lost("tau_syn"), gain * each("w_in", 1)

    metadata = hdf5.group(node, "metadata") if "metadata" in node else {}
    unit_mv = hdf5.number(metadata, "unit_mv") if "unit_mv" in metadata else None
    if kind not in SPIKING_TYPES:
        return Neurons(current_lost, voltage_lost, math.inf, gain, each("v_leak", 0) * voltage_lost, unit_mv)
    reset = each("v_reset", 0)
    threshold = each("v_threshold") - reset
    if threshold.min() <= 0:
        raise NetworkError("its v_threshold must lie above its v_reset.")
    scale = np.median(threshold) / threshold
    return Neurons(
        current_lost,
        voltage_lost,
        threshold_mv=float(np.median(threshold)),
        gain_mv=gain * scale,
        drift_mv=(each("v_leak", 0) - reset) * voltage_lost * scale,
        unit_mv=unit_mv,
        shifted=bool(reset.any()),
    )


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
    stand_ins = {key: long_tau, "r": long_tau / dt}
    given = {name: np.asarray(node.get(name)) for name in stand_ins}
    if not all(values.dtype.kind == "f" and np.isposinf(values).any() for values in given.values()):
        return node
    return node | {name: np.where(np.isposinf(given[name]), value, given[name]) for name, value in stand_ins.items()}


def _snapped_to_one(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values - 1) <= _ROUNDING, 1.0, values)
