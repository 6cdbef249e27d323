"""The learning rules of Das 2018 and Amirshahi 2019. They need floating point, so only the target `cpu` runs them.

A pre-synaptic spike counts from when its delay is over. Each spike pairs with the latest one on the other side of the
synapse, and two of the same step count as post before pre.
"""

import math
import numbers
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from spikebeat.errors import NetworkError
from spikebeat.graph.checks import MAX_MAGNITUDE, check_fields, check_flag

_TINY = 1 / MAX_MAGNITUDE


@dataclass(frozen=True, kw_only=True)
class HomeostaticSTDP:
    """STDP with homeostatic scaling: Das 2018 (4) to (6). Amounts are in the unit of the weights.

    A post-synaptic spike Δt after a pre-synaptic one gathers `potentiation` (A+) × exp(−Δt / `tau_pre_ms`); the other
    order gathers −`depression` (A−) × exp(−Δt / `tau_post_ms`). At the end of each `interval_ms` the weight's size w
    moves by [`scaling` × w(1 − R/`target_hz`) + `pair_scaling` × what was gathered] × K, where
    K = R / (`averaging_s` × (1 + `damping` × |1 − R/`target_hz`|)). R is the post-synaptic rate, an exponential average
    over `averaging_s` that starts at 0. The size stays within `max_weight`; `inhibitory` weights are negative.
    Nothing changes after `stop_s`.
    """

    potentiation: float
    depression: float
    tau_pre_ms: float
    tau_post_ms: float
    max_weight: float
    scaling: float
    target_hz: float
    averaging_s: float
    pair_scaling: float = 1.0
    damping: float = 50.0
    interval_ms: float = 1000.0
    stop_s: float = math.inf
    inhibitory: bool = False

    def __post_init__(self) -> None:
        check_fields(self, "potentiation", "depression")
        check_fields(self, "scaling", "pair_scaling", "damping", minimum=0)
        check_fields(self, "tau_pre_ms", "tau_post_ms", "max_weight", "target_hz", minimum=_TINY)
        check_fields(self, "averaging_s", "interval_ms", minimum=_TINY)
        check_fields(self, "stop_s", minimum=0, allow_infinity=True)
        check_flag(self, "inhibitory")

    @property
    def min_weight_mv(self) -> float:
        return -self.max_weight if self.inhibitory else 0.0

    @property
    def max_weight_mv(self) -> float:
        return 0.0 if self.inhibitory else self.max_weight


@dataclass(frozen=True, kw_only=True)
class GainControl:
    """The training of the Gaussian layer: Amirshahi 2019 (6).

    Each run of `group_size` target neurons has a gain β, which starts at 1 and multiplies the weights onto them. At the
    end of each `interval_ms` it moves by `learning_rate` × (1 − R/`target_hz`), where R is their mean rate in that
    interval. It stays at or above 0.
    """

    learning_rate: float
    target_hz: float
    interval_ms: float
    group_size: int = 1

    min_weight_mv: ClassVar[float] = 0.0
    max_weight_mv: ClassVar[float] = MAX_MAGNITUDE

    def __post_init__(self) -> None:
        check_fields(self, "learning_rate", "target_hz", "interval_ms", minimum=_TINY)
        size = self.group_size
        if isinstance(size, bool) or not isinstance(size, numbers.Integral) or not 1 <= size <= MAX_MAGNITUDE:
            raise NetworkError(f"GainControl: group_size must be a whole number of at least 1, not {size!r:.40}.")
        object.__setattr__(self, "group_size", int(size))


@dataclass(frozen=True, kw_only=True)
class WeightDependentSTDP:
    """STDP whose depression grows with the weight: Amirshahi 2019 (8) and (9).

    A post-synaptic spike Δt after a pre-synaptic one adds `potentiation_mv` × exp(−Δt / `tau_ms`). The other order
    takes away `depression_mv` × exp(−Δt / `tau_ms`) × (1 + w × `max_depression_factor`) / (1 + w), with w in mV.
    """

    potentiation_mv: float
    depression_mv: float
    tau_ms: float
    max_weight_mv: float
    max_depression_factor: float

    min_weight_mv: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        check_fields(self, "potentiation_mv", "depression_mv", "max_depression_factor", minimum=0)
        check_fields(self, "tau_ms", "max_weight_mv", minimum=_TINY)


@dataclass(frozen=True, kw_only=True)
class CoincidenceInhibition:
    """Inhibition that grows between neurons that fire together: Amirshahi 2019 (11).

    Spikes at most `window_ms` apart lower the negative weight w by `strengthening_mv` / (1 − w), with w in mV. Any
    other spike on either side raises it by `weakening_mv`, up to 0.
    """

    strengthening_mv: float
    weakening_mv: float
    window_ms: float

    min_weight_mv: ClassVar[float] = -MAX_MAGNITUDE
    max_weight_mv: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        check_fields(self, "strengthening_mv", "weakening_mv", "window_ms", minimum=0)


@dataclass(frozen=True, kw_only=True)
class WinnerSTDP:
    """Reward-modulated STDP for a winning neuron: Amirshahi 2019 (12) and (13).

    A step on which any target neuron gets a reward ends a trial. Each weight ψ onto a rewarded neuron that fired in the
    trial then moves by a rate × |reward| × ψ(`max_weight_mv` − ψ). The rate is `rewarded_before` if the pre-synaptic
    neuron's first spike came before the post-synaptic neuron's first, and else `rewarded_after`. For a negative reward
    it is `punished_before` or `punished_after`. Rates carry their sign.
    """

    rewarded_before: float
    rewarded_after: float
    punished_before: float
    punished_after: float
    max_weight_mv: float

    min_weight_mv: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        check_fields(self, "rewarded_before", "rewarded_after", "punished_before", "punished_after")
        check_fields(self, "max_weight_mv", minimum=_TINY)


FloatingRule: TypeAlias = HomeostaticSTDP | GainControl | WeightDependentSTDP | CoincidenceInhibition | WinnerSTDP

#: By the name that a stored network gives them.
FLOATING_RULES: dict[str, type[FloatingRule]] = {
    "homeostatic-stdp": HomeostaticSTDP,
    "gain-control": GainControl,
    "weight-dependent-stdp": WeightDependentSTDP,
    "coincidence-inhibition": CoincidenceInhibition,
    "winner-stdp": WinnerSTDP,
}
