"""The beat classifier for CxQuad: the default's features and output neurons, with 64 synapses a neuron.

That chip's liquid takes all four cores, and a core has one set of neuron parameters and four weights. So the output
neurons join the core of the liquid's population `fast`, and use its parameters and its weights. No core is left for the
slow synapse that finds atrial fibrillation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends import Activity
from spikebeat.graph import LIF, Network, RewardSTDP
from spikebeat.tasks.ecg.classifiers.curriculum import Curriculum
from spikebeat.tasks.ecg.classifiers.grids import CELLS, RANK_EDGES, Group, label_grids
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.classifiers.learning import (
    MAX_REPEATS,
    OUTPUT_NEURON,
    Examples,
    Labels,
    Pool,
    Training,
    TrainingSettings,
    checked_pool,
    raster,
)
from spikebeat.tasks.ecg.classifiers.outputs import NEURONS
from spikebeat.tasks.ecg.classifiers.rstdp import CODE, RstdpClassifier, feature_ranks
from spikebeat.tasks.ecg.encoders.levels import STEP_S
from spikebeat.training.reward import OUTPUT, Layer, learn_by_reward, plastic_weights

#: The synapses that a neuron of the chip has.
MAX_FAN_IN = 64
#: No synapse, or one of the four weights that `train liquid` gives a core.
WEIGHTS_MV = np.array([-126, -42, 0, 42, 126])
#: The population of the liquid whose core the output neurons join.
HOST_POPULATION = "fast"
#: The neuron that the weights are learned for. The bias of `fast` is trained, so a liquid's own differs a little.
NOMINAL_NEURON = LIF(tau_voltage_ms=12, threshold_mv=406, bias_mv_per_ms=-3.75, unit_mv=1)
#: How far a host's effective threshold may be from the nominal one: one large weight, a quarter of the learned margin.
_MAX_THRESHOLD_SHIFT_MV = 126

#: The learning network counts in half millivolts, so that R-STDP's bound on a weight is the chip's large weight.
_LEARNING_SCALE = 2
#: What teaching one beat adds to each of its synapses, in those units. Few synapses are active, so it is large.
_CHANGE = 4.0
#: Each of these stages ends by removing the least useful synapses, until `MAX_FAN_IN` are left.
_PRUNING_STAGES = 8
#: Each of these ends by rounding some weights to `WEIGHTS_MV`. The others then learn to make up for it.
_ROUNDING_STAGES = 3
#: The beats that each stage is shown, unless there are so few that each would come over `MAX_REPEATS` times.
_DRAWS_PER_STAGE = 16_000
#: A synapse is as useful as its weight, times the share of the beats on which it is active to this power.
_ACTIVITY_POWER = 0.25
#: The features that successive grids use. With three, a cell is active too rarely to be worth one of 64 synapses.
_AXES_OF_GRIDS = (1, 1, 2)

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class CxquadClassifier(RstdpClassifier):
    """A default classifier without the neuron `af`, whose `weights_mv` keep to the limits of CxQuad.

    Attributes:
        neuron: The parameters of the output neurons. Its file does not hold them, since they are the liquid's.
    """

    KIND, FORMAT = "beat classifier for CxQuad", 1
    SHIPPED = Path(__file__).parents[1] / "shipped" / "classifier-cxquad.npz"
    # The chip cannot learn, so R-STDP runs on Loihi's learning engine.
    target, LEARNING_TARGET = "cxquad", "loihi2"
    # After so many steps the neuron's leak has left 0.03% of a code.
    CODE_SPACING_STEPS = 12

    neuron: LIF = NOMINAL_NEURON

    def beside(self, liquid: Network) -> "CxquadClassifier":
        """With the neurons of the `fast` of `liquid`, if they suit its weights. Otherwise it needs its own core."""
        host = liquid.populations[HOST_POPULATION].neuron if HOST_POPULATION in liquid.populations else None
        if not isinstance(host, LIF) or any(map(np.ndim, vars(host).values())):
            return self
        suits = _is_nominal(replace(host, bias_mv_per_ms=NOMINAL_NEURON.bias_mv_per_ms))
        if not suits or abs(_threshold_mv(host) - _threshold_mv(NOMINAL_NEURON)) > _MAX_THRESHOLD_SHIFT_MV:
            return self
        # An export whose neurons the user has changed keeps them.
        imported = self.imported and self.imported.with_populations(
            lambda population: replace(population, neuron=host) if _is_nominal(population.neuron) else population
        )
        return replace(self, neuron=host, imported=imported)

    def network(self, rule: RewardSTDP | None = None) -> Network:
        """The network on the chip. It cannot learn, and takes no `rule`."""
        assert rule is None, "it learns in the network of `_Learner`"
        if self.imported:
            return self.imported
        network = Network(STEP_S, "classifier-cxquad")
        network.add_input(CODE, self.weights_mv.shape[1])
        network.add_population(OUTPUT, len(self.weights_mv), self.neuron)
        network.connect(CODE, OUTPUT, plastic_weights(self.weights_mv, self.weights_mv != 0))
        return network

    def described_network(self) -> Network:
        network = super().described_network()
        network.metadata["target"] = self.target
        return network

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], trained_on: str) -> "CxquadClassifier":
        classifier = cast(CxquadClassifier, super().from_arrays(arrays, trained_on))
        if not np.isin(classifier.weights_mv, WEIGHTS_MV).all() or classifier.episode_kinds:
            raise ValueError("it holds weights that a core of CxQuad does not have")
        if np.count_nonzero(classifier.weights_mv, axis=1).max() > MAX_FAN_IN:
            raise ValueError(f"a neuron has more than {MAX_FAN_IN} synapses")
        return classifier

    @classmethod
    def train(cls, examples: Sequence[Examples], how: TrainingSettings) -> "Training[CxquadClassifier]":  # type: ignore[override]
        pool, curriculum = checked_pool(examples), Curriculum(examples)
        medians, edges = feature_ranks(pool.samples(how.rng)[0], curriculum, how.rng)
        axes, cuts, groups = label_grids(cls.GRIDS, how.rng)
        # No rank reaches this cut, so the axis has one bin.
        is_unused = np.arange(axes.shape[1]) >= np.resize(_AXES_OF_GRIDS, len(axes))[:, None]
        cuts[is_unused & (groups != Group.BLOCK)[:, None]] = RANK_EDGES + 1
        weights_mv, no_af = np.zeros((len(NEURONS), len(axes) * CELLS), np.int16), np.empty(0, np.int16)
        code = medians, edges, axes, cuts, groups
        silent = cls(*code, weights_mv, no_af, trained_on=how.trained_on, records=how.records)

        learner = _Learner(silent, silent.synapses, _CHANGE, how, _PRUNING_STAGES + _ROUNDING_STAGES)
        draws = min(_DRAWS_PER_STAGE, MAX_REPEATS * len(pool.labels))
        for stages_left in range(_PRUNING_STAGES, 0, -1):
            learner.learn(*curriculum.draw(draws, how.rng))
            learner.prune(stages_left)
        for stages_left in range(_ROUNDING_STAGES, 0, -1):
            learner.learn(*curriculum.draw(draws, how.rng))
            learner.round(stages_left)
        return learner.training(dict(+curriculum.counts))

    def rewarded(self, pool: Pool, draws: int, change_mv: float, how: TrainingSettings) -> "Training[CxquadClassifier]":
        """The synapses that it has learn on, for `draws` beats in each stage of rounding. None is added."""
        learner = _Learner(self, self.weights_mv != 0, _CHANGE * change_mv, how, _ROUNDING_STAGES)
        for stages_left in range(_ROUNDING_STAGES, 0, -1):
            drawn = pool.draw(min(draws, MAX_REPEATS * len(pool.labels)), how.rng)
            learner.learn(pool.values[drawn], pool.labels[drawn])
            learner.round(stages_left)
        return learner.training(pool.counts)


def _is_nominal(neuron: object) -> bool:
    """Whether it is `NOMINAL_NEURON`, but for the rounding in a NIR or netx file."""
    if not isinstance(neuron, LIF) or (neuron.unit_mv, neuron.reset) != (NOMINAL_NEURON.unit_mv, NOMINAL_NEURON.reset):
        return False
    numbers = vars(neuron).keys() - {"unit_mv", "reset"}
    return all(np.allclose(getattr(neuron, name), getattr(NOMINAL_NEURON, name), rtol=1e-3) for name in numbers)


def _threshold_mv(neuron: LIF) -> float:
    """The input of one step above which the neuron spikes from rest."""
    step_ms = 1000 * STEP_S
    rest_mv = step_ms * float(neuron.bias_mv_per_ms) / -math.expm1(-step_ms / float(neuron.tau_voltage_ms))
    return neuron.threshold_mv - rest_mv


class _Learner:
    """Takes the `plastic` synapses of `classifier` through `stages` of R-STDP, each of which narrows their freedom."""

    def __init__(
        self, classifier: CxquadClassifier, plastic: Mask, change: float, how: TrainingSettings, stages: int
    ) -> None:
        self._classifier, self._plastic, self._change = classifier, plastic.copy(), change
        self._how, self._stages = how, stages
        self._weights = _LEARNING_SCALE * classifier.weights_mv
        #: For each synapse, the share of its neuron's last training beats on which it was active.
        self._active_share = np.zeros(plastic.shape)
        self._activities: list[Activity] = []
        self._draws = 0

    def learn(self, values: Values, kinds: Labels) -> None:
        """One stage of R-STDP on these beats."""
        spiking, wanted = self._classifier.encode(values), self._classifier.wanted(kinds)
        channels = self._weights.shape[1]
        layer = Layer(
            self._network, 1000 * STEP_S, lambda rows, at, steps: {CODE: raster(spiking[rows], at, steps, channels)}, 1
        )

        def report(done: float, _: float | None) -> None:
            self._how.report(self._draws + done, self._stages * len(kinds))

        learned, activity = learn_by_reward(layer, wanted, self._how.deploy, self._change, report)
        self._weights = np.where(self._plastic, learned[f"{CODE}->{OUTPUT}"], self._weights)
        self._activities.append(activity)
        self._draws += len(kinds)
        for neuron, is_taught in enumerate(wanted.T != 0):
            counts = np.bincount(spiking[is_taught].ravel(), minlength=channels)
            self._active_share[neuron] = counts / max(np.count_nonzero(is_taught), 1)

    def prune(self, stages_left: int) -> None:
        """Remove the same share of a neuron's synapses in each stage, so that the last leaves `MAX_FAN_IN`."""
        usefulness = np.abs(self._weights) * self._active_share**_ACTIVITY_POWER
        for plastic, useful, share in zip(self._plastic, usefulness, self._active_share, strict=True):
            live = np.flatnonzero(plastic & (share > 0))
            kept = round(MAX_FAN_IN * (len(live) / MAX_FAN_IN) ** (1 - 1 / stages_left))
            plastic[:] = False
            plastic[live[np.argsort(-useful[live], kind="stable")[:kept]]] = True
        self._weights = self._weights * self._plastic

    def round(self, stages_left: int) -> None:
        """Round and freeze a neuron's most active synapses, whose errors matter most. The last stage rounds all."""
        levels = _LEARNING_SCALE * WEIGHTS_MV
        for plastic, weights, share in zip(self._plastic, self._weights, self._active_share, strict=True):
            free = np.flatnonzero(plastic)
            frozen = free[np.argsort(-share[free], kind="stable")[: math.ceil(len(free) / stages_left)]]
            weights[frozen] = levels[np.abs(weights[frozen, None] - levels).argmin(axis=1)]
            plastic[frozen] = False

    def training(self, beats: dict[str, int]) -> "Training[CxquadClassifier]":
        """The result, once every weight is rounded. `beats` are those of each class that there were to learn from."""
        trained = replace(self._classifier, weights_mv=(self._weights // _LEARNING_SCALE).astype(np.int16))
        return Training(trained, beats, self._draws, {OUTPUT: reduce(add, self._activities)})

    def _network(self, rule: RewardSTDP) -> Network:
        """Its neurons answer a code as those on the chip do from rest, and forget it within a step."""
        network, is_frozen = Network(STEP_S, "classifier"), ~self._plastic & (self._weights != 0)
        neuron = replace(OUTPUT_NEURON, threshold_mv=round(_LEARNING_SCALE * _threshold_mv(NOMINAL_NEURON)))
        network.add_input(CODE, self._weights.shape[1])
        network.add_population(OUTPUT, len(self._weights), neuron)
        network.connect(CODE, OUTPUT, plastic_weights(self._weights, self._plastic), plasticity=rule)
        network.connect(CODE, OUTPUT, plastic_weights(self._weights, is_frozen), name="frozen")
        return network
