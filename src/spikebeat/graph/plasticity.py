"""Rules by which a projection's weights change as it runs."""

from dataclasses import dataclass
from typing import TypeAlias

from spikebeat.graph.checks import MAX_MAGNITUDE, check_fields, check_flag
from spikebeat.graph.floating_rules import FLOATING_RULES, FloatingRule


@dataclass(frozen=True, kw_only=True)
class _PairRule:
    potentiation_mv: float
    depression_mv: float
    tau_pre_ms: float
    tau_post_ms: float
    max_weight_mv: float
    signed: bool = False

    def __post_init__(self) -> None:
        check_fields(self, "potentiation_mv", "depression_mv")
        check_fields(self, "tau_pre_ms", "tau_post_ms", "max_weight_mv", minimum=1 / MAX_MAGNITUDE)
        check_flag(self, "signed")

    @property
    def min_weight_mv(self) -> float:
        return -self.max_weight_mv if self.signed else 0.0


@dataclass(frozen=True, kw_only=True)
class STDP(_PairRule):
    """Spike-timing-dependent plasticity over all pairs of spikes.

    On step t, of Δ ms, pre[t] and post[t] are 1 where the source and the target of a synapse spike. Their traces x and
    y, and the weight w in mV, become:

        x[t] = exp(−Δ / tau_pre_ms) x[t−1] + pre[t]
        y[t] = exp(−Δ / tau_post_ms) y[t−1] + post[t]

        w[t] = w[t−1] + potentiation_mv x[t] post[t] − depression_mv y[t] pre[t]

    and w is clipped to its range. So a post-synaptic spike T ms after a pre-synaptic one adds `potentiation_mv` ×
    exp(−T / `tau_pre_ms`), the other order takes away `depression_mv` × exp(−T / `tau_post_ms`), and spikes of one step
    do both.

    The rule runs in Loihi's integers, and not on the target `cpu`. Weights have 8 bits and traces 7, and both are
    rounded stochastically. A trace saturates after four or more close spikes. Time constants become whole steps, from 1
    to 255.

    Args:
        potentiation_mv: The mV that a pair adds at T = 0. A negative amount takes away.
        depression_mv: The mV that a pair takes away at T = 0. A negative amount adds.
        tau_pre_ms: The time constant of the pre-synaptic trace, in ms.
        tau_post_ms: The time constant of the post-synaptic trace, in ms.
        max_weight_mv: The largest weight, in mV. Where fixed point moves this bound, the program's `cautions` say so.
        signed: Let weights fall to −`max_weight_mv`, and not only to 0.

    Raises:
        SpikebeatError: A value is no finite number, a time constant or `max_weight_mv` is not above 0, or `signed` is
            no bool.

    Example:
        The neuron fires a step after the cue, so the weight grows by 2 exp(−1 / 10) = 1.8 mV.

        >>> rule = spikebeat.STDP(potentiation_mv=2, depression_mv=1, tau_pre_ms=10, tau_post_ms=10, max_weight_mv=20)
        >>> network = spikebeat.Network(dt=0.001)
        >>> cue = network.add_input("cue", 1)
        >>> cell = network.add_population("cell", 1, spikebeat.LIF(tau_voltage_ms=20, threshold_mv=8))
        >>> projection = network.connect(cue, cell, [[10]], plasticity=rule)
        >>> with spikebeat.open_backend("emulator", spikebeat.compile(network)) as backend:
        ...     run = backend.run([[1], [0], [0]])
        ...     round(backend.weights_mv("cue->cell").item())
        12
    """


@dataclass(frozen=True, kw_only=True)
class RewardSTDP(_PairRule):
    """Reward-modulated STDP: pairs of spikes mark a synapse, and a reward turns the mark into a change of weight.

    With Δ, pre, post and the traces x and y as for `STDP`, the eligibility e and the weight w, both in mV, become:

        e[t] = exp(−Δ / tau_eligibility_ms) e[t−1] + potentiation_mv x[t] post[t] − depression_mv y[t] pre[t]
        w[t] = w[t−1] + r[t] e[t−1]

    and w is clipped to its range. r is the reward of the post-synaptic neuron, from −1 to 1, which `Backend.run` takes.
    A reward that lasts several steps acts on each.

    The rounding is that of `STDP`. The eligibility saturates after about eight pairs, and its loss in a step is rounded
    to 128ths, at least one. The backend `loihi2` refuses this rule.

    Args:
        potentiation_mv: The mV that a pre-synaptic spike and then a post-synaptic one add to the eligibility, at most.
        depression_mv: The mV that the other order takes from it, at most.
        tau_pre_ms, tau_post_ms, max_weight_mv, signed: As for `STDP`.
        tau_eligibility_ms: The time constant of the eligibility, in ms.

    Raises:
        SpikebeatError: A value is no finite number, a time constant or `max_weight_mv` is not above 0, or `signed` is
            no bool.

    Example:
        Two neurons answer the same cue. The first is rewarded, and the second punished.

        >>> windows = {"potentiation_mv": 0.5, "depression_mv": 0, "tau_pre_ms": 10, "tau_post_ms": 10}
        >>> rule = spikebeat.RewardSTDP(**windows, tau_eligibility_ms=20, max_weight_mv=20)
        >>> network = spikebeat.Network(dt=0.001)
        >>> cue = network.add_input("cue", 1)
        >>> choice = network.add_population("choice", 2, spikebeat.LIF(tau_voltage_ms=20, threshold_mv=8))
        >>> projection = network.connect(cue, choice, [[10], [10]], plasticity=rule)
        >>> with spikebeat.open_backend("emulator", spikebeat.compile(network)) as backend:
        ...     run = backend.run([[1]] + [[0]] * 6, reward={"choice": [[1, -1]] * 7})
        ...     backend.weights_mv("cue->choice").round().tolist()
        [[12.0], [8.0]]
    """

    tau_eligibility_ms: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self, "tau_eligibility_ms", minimum=1 / MAX_MAGNITUDE)


Plasticity: TypeAlias = STDP | RewardSTDP | FloatingRule

#: By the name that a stored network gives them.
PLASTICITY_RULES: dict[str, type[Plasticity]] = {"stdp": STDP, "reward-stdp": RewardSTDP, **FLOATING_RULES}
