"""Round a network's physical values, and its plasticity rules, to Loihi's integers."""

import math
import zlib
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.program import (
    CompiledPopulation,
    CompiledProjection,
    CompiledRule,
    Eligibility,
    Program,
    Scale,
    whole_steps,
)
from spikebeat.compiler.scaling import Drive, choose_unit, drive_of, overflow_cautions
from spikebeat.compiler.target import Target
from spikebeat.compiler.units import unit_cautions
from spikebeat.errors import CompileError
from spikebeat.graph import STDP, Network, Population, Projection, RewardSTDP
from spikebeat.graph.neurons import share_lost
from spikebeat.graph.synapses import blocks

#: In 4096ths a step: one for a population, or one for each neuron where they differ.
Decay: TypeAlias = int | np.ndarray

#: Four close spikes fit in a trace with an impulse below 32. Below 16 it decays in coarse steps.
_GOOD_IMPULSES = range(31, 15, -1)
_SMALL_IMPULSES = range(15, 0, -1)
#: The eligibility that the larger half of one pair should leave: fine enough to decay, with room for several pairs.
_TAG_PER_PAIR = 32
#: The longest time constant of a learning trace that the chip holds.
_MAX_TAU_STEPS = 255
#: A constant of a rule may move this far in rounding before the compiler says so.
_RULE_TOLERANCE = 0.15

_ACCUMULATOR_UNITY = 2**fx.ACCUMULATOR_SHIFT
#: The change of weight for one unit of tag, a full reward and a gain of 1.
_GAIN_UNIT = (fx.FULL_REWARD >> fx.REWARD_PRODUCT_SHIFT) / _ACCUMULATOR_UNITY
_SCALES = [
    Scale(mantissa, shift) for shift in range(fx.MAX_SCALE_SHIFT + 1) for mantissa in range(fx.MAX_SCALE_MANTISSA + 1)
]


class _Scaling(NamedTuple):
    """How one population and the projections onto it are brought to integers."""

    du: Decay
    dv: Decay
    unit_mv: float
    #: A weight is all that its spike delivers, and the first step brings this share of it. The largest of any neuron.
    first_step_share: float
    bias_mv: np.ndarray
    synaptic_bias_mv: np.ndarray
    incoming: list[tuple[Projection, Drive]]

    def weight_unit_mv(self, drive: Drive) -> float:
        return self.unit_mv * 2 ** drive.exponent(self.unit_mv) / self.first_step_share


def count_stored_inputs(network: Network, target: Target) -> dict[str, np.ndarray]:
    """By projection, the weights onto each neuron that would not round to 0. Kernels are left out."""
    counts = {}
    for population in network.populations.values():
        scaling = _scaling(network, population, target, [])
        for projection, drive in scaling.incoming:
            counts[projection.name] = np.zeros(population.size, np.int64)
            half_step_mv = scaling.weight_unit_mv(drive) * drive.step / 2
            for block in blocks(0 if projection.convolution else projection.post.size):
                stored = projection.post[block][np.abs(projection.weights_mv[block]) > half_step_mv]
                counts[projection.name] += np.bincount(stored, minlength=population.size)
    return counts


def _scaling(network: Network, population: Population, target: Target, cautions: list[str]) -> _Scaling:
    limits, dt_ms = target.limits, network.dt * 1000
    du, dv = _decays(population, dt_ms, cautions)
    first_step_share = (int(np.max(du)) + 1) / fx.DECAY_UNITY
    incoming = [part for _, _, part in network.graph.in_edges(population.name, data="part")]
    if np.ndim(du):
        incoming = [_scaled_by_target(projection, (du + 1) / (np.max(du) + 1)) for projection in incoming]
    drives = [drive_of(projection, first_step_share, limits.weight_bits.value) for projection in incoming]
    bias_mv = np.broadcast_to(population.neuron.bias_mv_per_ms * dt_ms, population.size)
    synaptic_mv = np.broadcast_to(population.lif.synaptic_bias_mv_per_ms * dt_ms, population.size)
    if np.all(du == fx.MAX_DECAY):
        # A current that lasts one step passes a bias on as it is.
        bias_mv, synaptic_mv = bias_mv + synaptic_mv, 0 * synaptic_mv
    both_mv = np.abs(bias_mv) + np.abs(synaptic_mv)
    unit_mv = choose_unit(population, both_mv, int(np.min(du)), drives, limits.weight_exponent.value)
    return _Scaling(du, dv, unit_mv, first_step_share, bias_mv, synaptic_mv, list(zip(incoming, drives, strict=True)))


def quantise(network: Network, target: Target) -> Program:
    """Each population gets one unit for its threshold, bias and incoming weights; each projection, an exponent."""
    dt_ms = network.dt * 1000
    cautions = unit_cautions(network)
    populations, projections = [], {}
    for population in network.populations.values():
        scaling = _scaling(network, population, target, cautions)
        du, dv, unit_mv, _, bias_mv, synaptic_mv, incoming = scaling
        shares = (du + 1) / fx.DECAY_UNITY
        if population.spiking and population.lif.reset != "zero":
            cautions.append(
                f"population '{population.name}' resets by subtraction, and {target.name} can only reset to 0. "
                "The command simulate measures what that costs."
            )

        # A synaptic bias is a whole number of units. The remainder goes straight to the voltage, so that none is lost.
        synaptic = np.rint(synaptic_mv * shares / unit_mv).astype(np.int32)
        rest_mv = np.round(synaptic_mv / unit_mv - synaptic / shares, 6) * unit_mv
        compiled = _quantise_population(population, du, dv, bias_mv + rest_mv, unit_mv, cautions)
        onset = np.full(population.size, whole_steps(population.lif.bias_onset_ms, dt_ms))
        compiled = replace(
            compiled,
            synaptic_bias=synaptic if synaptic.any() else None,
            bias_onset=onset if onset.any() else None,
            lag_steps=population.lag_steps,
        )
        for projection, drive in incoming:
            projections[projection.name] = _quantise_projection(projection, drive, scaling, dt_ms, cautions)
        cautions += overflow_cautions(compiled, [projections[projection.name] for projection, _ in incoming])
        populations.append(compiled)
    return Program(
        name=network.name,
        target=target.name,
        dt_s=network.dt,
        inputs=tuple(network.inputs.values()),
        populations=tuple(populations),
        projections=tuple(projections[name] for name in network.projections),
        cautions=tuple(cautions),
        notes=network.notes,
    )


def _scaled_by_target(projection: Projection, factors: np.ndarray) -> Projection:
    """Neurons with a slower current need smaller integers for the same weight in mV."""
    if projection.plasticity:
        raise CompileError(
            f"projection '{projection.name}' learns, and the tau_current_ms of '{projection.target}' differs by "
            "neuron.\nGive those neurons one value."
        )
    return replace(projection, weights_mv=projection.weights_mv * factors[projection.post])


def _decays(population: Population, dt_ms: float, cautions: list[str]) -> tuple[Decay, Decay]:
    def decay_per_step(name: str, max_decay: int) -> Decay:
        taus_ms = np.atleast_1d(getattr(population.neuron, name))
        exact = fx.DECAY_UNITY * share_lost(taus_ms, dt_ms)
        lost = np.rint(exact).astype(np.int32)
        # A trainer may push single neurons to nearly no leak, and that leak is then dropped.
        if (vanished := (exact > 0) & (lost == 0)).any() and (taus_ms.size == 1 or name == "tau_current_ms"):
            raise CompileError(
                f"population '{population.name}': {name} is {taus_ms[vanished][0]:g}, and the longest that 12 bits "
                f"hold at this step is {fx.DECAY_UNITY * dt_ms:g}.\n"
                "Shorten it or lengthen dt; for no leak, set tau_voltage_ms=math.inf."
            )
        for neuron in np.flatnonzero(np.abs(lost - exact) > 0.1 * exact)[:1]:
            actual_ms = fx.DECAY_UNITY * dt_ms / lost[neuron] if lost[neuron] else math.inf
            cautions.append(f"population '{population.name}': {name} of {taus_ms[neuron]:g} becomes {actual_ms:.4g}.")
        lost = np.minimum(lost, max_decay)
        return lost if np.ptp(lost) else int(lost[0])

    # lava-dl gives Lava a `dv` of 4096, one past its 12 bits, and a network in those integers must keep it.
    # It does the same for a readout, whose voltage would otherwise carry a trace of the step before.
    max_decay = fx.MAX_DECAY if population.lif.unit_mv is None and population.spiking else fx.DECAY_UNITY
    return decay_per_step("tau_current_ms", fx.DECAY_UNITY) - 1, decay_per_step("tau_voltage_ms", max_decay)


def _quantise_population(
    population: Population, du: Decay, dv: Decay, bias_mv: np.ndarray, unit_mv: float, cautions: list[str]
) -> CompiledPopulation:
    owner, threshold_mv = f"population '{population.name}'", population.lif.threshold_mv
    vth = round(threshold_mv / unit_mv) if population.spiking else fx.NO_THRESHOLD
    if vth == 0:
        raise CompileError(
            f"{owner}: its threshold of {threshold_mv:g} mV rounds to 0 beside its largest weight or bias, which needs "
            f"a unit of {unit_mv:.3g} mV.\nRaise the threshold, or lower those."
        )
    if population.spiking and abs(vth * unit_mv - threshold_mv) > 0.02 * threshold_mv:
        cautions.append(f"{owner}: threshold_mv of {threshold_mv:g} becomes {vth * unit_mv:.4g}.")

    bias = bias_mv / unit_mv * 2**fx.STATE_SHIFT
    exponent = np.ceil(np.log2(np.maximum(np.abs(bias) / fx.MAX_BIAS_MANTISSA, 1))).astype(np.int32)
    mantissa = np.rint(bias / 2.0**exponent).astype(np.int32)
    if lost := np.count_nonzero((mantissa == 0) & (bias != 0)):
        cautions.append(f"{owner}: the bias of {lost} of {population.size} neurons rounds to 0.")
    return CompiledPopulation(population.name, population.size, du, dv, vth, mantissa, exponent, unit_mv)


def _quantise_projection(
    projection: Projection, drive: Drive, scaling: _Scaling, dt_ms: float, cautions: list[str]
) -> CompiledProjection:
    owner = f"projection '{projection.name}'"
    exponent, weight_unit_mv = drive.exponent(scaling.unit_mv), scaling.weight_unit_mv(drive)
    weights = (np.rint(projection.weights_mv / weight_unit_mv / drive.step) * drive.step).astype(np.int32)
    delays = whole_steps(projection.delays_ms, dt_ms)

    rule, stored = None, weights != 0
    if projection.plasticity is not None:
        if delays.any():
            raise CompileError(f"{owner} has both plasticity and delays, and Lava's learning processes take no delays.")
        rule, stored = quantise_rule(projection, weight_unit_mv, dt_ms, cautions), np.ones_like(stored)
        weights = np.minimum(weights, fx.MAX_WEIGHT // drive.step * drive.step)
        if not math.isclose(bound_mv := fx.MAX_WEIGHT * weight_unit_mv, projection.plasticity.max_weight_mv):
            cautions.append(
                f"{owner}: its weights can grow to {bound_mv:.4g} mV, not {projection.plasticity.max_weight_mv:g}, "
                f"since they share the unit of '{projection.target}'."
            )
    elif np.abs(projection.weights_mv[~stored]).sum() > 0.02 * np.abs(projection.weights_mv).sum():
        cautions.append(f"{owner}: {np.count_nonzero(~stored)} of {stored.size} weights round to 0 and are dropped.")
    return CompiledProjection(
        name=projection.name,
        source=projection.source,
        target=projection.target,
        shape=projection.shape,
        pre=projection.pre[stored],
        post=projection.post[stored],
        weights=weights[stored],
        delays=delays[stored],
        weight_exp=exponent,
        unit_mv=weight_unit_mv,
        rule=rule,
        convolution=projection.convolution,
    )


def quantise_rule(projection: Projection, unit_mv: float, dt_ms: float, cautions: list[str]) -> CompiledRule:
    """The rule of `projection`, for weights that count in `unit_mv`. Large rounding errors go to `cautions`."""
    rule = projection.plasticity
    assert isinstance(rule, STDP | RewardSTDP)
    owner = f"projection '{projection.name}'"

    def note(name: str, actual: float) -> None:
        wanted = getattr(rule, name)
        if abs(actual - wanted) > _RULE_TOLERANCE * abs(wanted):
            cautions.append(f"{owner}: {name} of {wanted:g} becomes {actual:.4g} in fixed point.")

    def tau_steps(name: str) -> int:
        steps = max(1, round(getattr(rule, name) / dt_ms))
        if steps > _MAX_TAU_STEPS:
            raise CompileError(
                f"{owner}: {name} is {steps} steps, and the limit is {_MAX_TAU_STEPS}.\nShorten it, or lengthen dt."
            )
        note(name, steps * dt_ms)
        return steps

    def half_window(name: str, counted_in_mv: float) -> tuple[int, Scale]:
        wanted_mv = getattr(rule, name)
        if abs(wanted_mv) > rule.max_weight_mv:
            raise CompileError(f"{owner}: {name} is {wanted_mv:g}, more than its max_weight_mv.\nLower it.")
        impulse, scale = _impulse_and_scale(wanted_mv / counted_in_mv)
        if wanted_mv and not scale.value:
            raise CompileError(
                f"{owner}: {name} is {wanted_mv:g}, and the least that fixed point can add is "
                f"{counted_in_mv / _ACCUMULATOR_UNITY:.3g}.\nRaise it, or lower max_weight_mv."
            )
        note(name, impulse * scale.value / _ACCUMULATOR_UNITY * counted_in_mv)
        return impulse, scale

    eligibility, counted_in_mv = None, unit_mv
    if isinstance(rule, RewardSTDP):
        pair = max(abs(rule.potentiation_mv), abs(rule.depression_mv)) / unit_mv
        gain = Scale(1, max(0, round(math.log2(max(pair / _TAG_PER_PAIR / _GAIN_UNIT, 1)))))
        decay = _nearest_scale(max(1.0, _ACCUMULATOR_UNITY * -math.expm1(-dt_ms / rule.tau_eligibility_ms)))
        if decay.value < _ACCUMULATOR_UNITY:
            note("tau_eligibility_ms", -dt_ms / math.log1p(-decay.value / _ACCUMULATOR_UNITY))
        eligibility, counted_in_mv = Eligibility(decay, gain), unit_mv * gain.value * _GAIN_UNIT

    pre_impulse, potentiation = half_window("potentiation_mv", counted_in_mv)
    post_impulse, depression = half_window("depression_mv", counted_in_mv)
    return CompiledRule(
        pre_impulse=pre_impulse,
        post_impulse=post_impulse,
        pre_tau_steps=tau_steps("tau_pre_ms"),
        post_tau_steps=tau_steps("tau_post_ms"),
        potentiation=potentiation,
        depression=depression,
        signed=rule.signed,
        seed=zlib.crc32(projection.name.encode()) >> 1,
        eligibility=eligibility,
    )


def _impulse_and_scale(change: float) -> tuple[int, Scale]:
    """The trace impulse and the scale whose product is nearest to `change`, counted in weights or tags."""
    wanted = abs(change) * _ACCUMULATOR_UNITY
    impulses = _SMALL_IMPULSES if 0 < wanted < _GOOD_IMPULSES[-1] - 0.5 else _GOOD_IMPULSES
    impulse = min(impulses, key=lambda impulse: abs(impulse * _nearest_scale(wanted / impulse).value - wanted))
    scale = _nearest_scale(wanted / impulse)
    return impulse, Scale(-scale.mantissa if change < 0 else scale.mantissa, scale.shift)


def _nearest_scale(value: float) -> Scale:
    return min(_SCALES, key=lambda scale: abs(scale.value - value))
