"""A layer of outputs learns by reward-modulated STDP, on the backend's own learning engine.

Examples come in rounds. First each is *tried*: a teacher input pushes every output neuron a margin towards the wrong
answer, and the spikes show which neurons still get it right. Then the examples that some neuron got wrong are *taught*:
they are shown again, the teacher makes that neuron spike, the pair of spikes leaves an eligibility on the example's
synapses, and a reward or a punishment turns it into a change of weight.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from spikebeat.backends.activity import Activity
from spikebeat.backends.interface import Backend, Deploy
from spikebeat.compiler.fixed_point import MAX_WEIGHT
from spikebeat.graph import Network, RewardSTDP

OUTPUT = "output"
MARGIN_MV = 1024  # by which an answer must be right not to be taught
EXAMPLES_PER_ROUND = 32
#: Loihi keeps a weight of either sign in 8 bits by dropping the lowest.
SIGNED_WEIGHT_STEP = 2

_FORCING_MV = 16256  # enough to fire an output whatever its other input
#: Long enough for the traces of one example to fade to 2% before the next is taught.
_STEPS_PER_EXAMPLE = 4
#: Lets the traces of the trials fade before the first example is taught.
_STEPS_BEFORE_TEACHING = 2
_SNAPSHOTS = 64  # of the weights, whose mean is the result
_LOWER, _RAISE, _FORCE = range(3)

Rows = NDArray[np.int64]


@dataclass(frozen=True)
class Layer:
    """A network whose population `output` answers an example within one step, and forgets it by the next."""

    #: Builds it, with the given rule on the projections that learn.
    network: Callable[[RewardSTDP], Network]
    step_ms: float
    #: Its input for some examples, from their rows, the step on which each begins, and the number of steps.
    stimulus: Callable[[Rows, Rows, int], dict[str, np.ndarray]]
    #: From an example's first step to the outputs' spikes.
    answer_step: int


def plastic_weights(weights_mv: np.ndarray, wired: NDArray[np.bool_]) -> scipy.sparse.coo_matrix:
    """A sparse matrix that stores every synapse, even those of weight 0, so that they too can learn."""
    return scipy.sparse.coo_matrix((weights_mv[wired], np.nonzero(wired)), weights_mv.shape)


def build_learner(layer: Layer, change_mv: float) -> Network:
    """The plastic network, with a teacher that can lower, raise or force each output neuron."""
    rule = RewardSTDP(
        potentiation_mv=change_mv * math.e,  # the output spikes one time constant after its inputs
        depression_mv=0,
        tau_pre_ms=layer.step_ms,
        tau_post_ms=layer.step_ms,
        tau_eligibility_ms=layer.step_ms / 100,
        max_weight_mv=MAX_WEIGHT,
        signed=True,
    )
    network = layer.network(rule)
    identity = np.eye(network.populations[OUTPUT].size)
    network.add_input("teacher", 3 * len(identity))
    network.connect("teacher", OUTPUT, np.hstack([-MARGIN_MV * identity, MARGIN_MV * identity, _FORCING_MV * identity]))
    return network


def try_examples(backend: Backend, layer: Layer, rows: Rows, wanted: NDArray[np.int8]) -> NDArray[np.int8]:
    """For each example and neuron the reward that is due: 1 if it failed to spike, -1 if it spiked wrongly, else 0."""
    first_steps, steps = np.arange(len(rows)), len(rows) + layer.answer_step
    answers = first_steps + layer.answer_step
    teacher = np.zeros((steps, 3, wanted.shape[1]), dtype=np.bool_)
    teacher[answers - 1, _LOWER], teacher[answers - 1, _RAISE] = wanted > 0, wanted < 0
    run = backend.run({**layer.stimulus(rows, first_steps, steps), "teacher": teacher.reshape(steps, -1)})
    return wanted * (run.spikes[OUTPUT][answers] != (wanted > 0))


def teach_examples(backend: Backend, layer: Layer, rows: Rows, rewards: NDArray[np.int8]) -> None:
    taught = np.flatnonzero(rewards.any(axis=1))
    if not taught.size:
        return
    first_steps = _STEPS_BEFORE_TEACHING + _STEPS_PER_EXAMPLE * np.arange(len(taught))
    answers, steps = first_steps + layer.answer_step, first_steps[-1] + _STEPS_PER_EXAMPLE
    teacher, reward = np.zeros((steps, 3, rewards.shape[1]), dtype=np.bool_), np.zeros((steps, rewards.shape[1]))
    teacher[answers - 1, _FORCE], reward[answers + 1] = rewards[taught] != 0, rewards[taught]
    spikes = {**layer.stimulus(rows[taught], first_steps, steps), "teacher": teacher.reshape(steps, -1)}
    backend.run(spikes, reward={OUTPUT: reward})


def learn_by_reward(
    layer: Layer,
    wanted: NDArray[np.int8],
    deploy: Deploy,
    change_mv: float,
    report: Callable[[float, float | None], None] = lambda done, total: None,
    judge: Callable[[Backend, Layer, Rows, NDArray[np.int8]], NDArray[np.int8]] = try_examples,
) -> tuple[dict[str, NDArray[np.int16]], Activity]:
    """Go through the examples once, in order, and give each plastic projection's mean weights over the second half.

    `wanted` has a row an example and a column a neuron: 1 should spike, -1 should not, and 0 may do either.
    `change_mv` is what teaching an example adds to each of its synapses, on average.
    """
    rounds = range(0, len(wanted), EXAMPLES_PER_ROUND)
    read_after = {rounds[int(place)] for place in np.linspace(len(rounds) - 1, len(rounds) // 2, _SNAPSHOTS)}
    with deploy(build_learner(layer, change_mv)) as backend:
        snapshots: dict[str, list[np.ndarray]] = {p.name: [] for p in backend.program.plastic_projections}
        for first in rounds:
            rows = np.arange(first, min(first + EXAMPLES_PER_ROUND, len(wanted)))
            teach_examples(backend, layer, rows, judge(backend, layer, rows, wanted[rows]))
            for name in snapshots if first in read_after else ():
                snapshots[name].append(backend.weights_mv(name))
            report(first, len(wanted))
    return {name: _mean(taken) for name, taken in snapshots.items()}, backend.activity


def _mean(snapshots: list[np.ndarray]) -> NDArray[np.int16]:
    largest = MAX_WEIGHT // SIGNED_WEIGHT_STEP
    steps = np.clip(np.rint(np.mean(snapshots, axis=0) / SIGNED_WEIGHT_STEP), -largest, largest)
    return (SIGNED_WEIGHT_STEP * steps).astype(np.int16)
