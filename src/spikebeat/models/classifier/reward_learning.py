"""What the output neurons should answer, and their learning by reward."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends.activity import Activity
from spikebeat.backends.interface import Deploy
from spikebeat.encoding.beat_code import CodedBeats
from spikebeat.models.classifier.network import OUTPUT_STEP, STEP_MS, build_classifier, stimulus
from spikebeat.models.classifier.weights import OUTPUT_CLASSES, ClassifierWeights
from spikebeat.training.reward import Layer, learn_by_reward, try_examples

#: By class, for the neurons V, S and F: 1 should spike, -1 should not, and 0 may do either. A neuron need not care
#: about a class that outranks it, and a fusion beat is partly ventricular.
WANTED = {"N": (-1, -1, -1), "V": (1, 0, 0), "S": (-1, 1, 0), "F": (0, -1, 1)}
#: What teaching one beat adds to each of its synapses, on average.
LESSON_MV = 1


def wanted_answers(labels: NDArray[np.str_]) -> NDArray[np.int8]:
    wanted = np.zeros((len(labels), len(OUTPUT_CLASSES)), dtype=np.int8)
    for label, answers in WANTED.items():
        wanted[labels == label] = answers
    return wanted


def output_layer(weights: ClassifierWeights, beats: CodedBeats) -> Layer:
    return Layer(
        partial(build_classifier, weights),
        STEP_MS,
        lambda rows, first_steps, steps: stimulus(weights.code, beats.take(rows), first_steps, steps),
        OUTPUT_STEP,
    )


def learn_outputs(
    start: ClassifierWeights,
    beats: CodedBeats,
    labels: NDArray[np.str_],
    deploy: Deploy,
    report: Callable[[float, float | None], None] = lambda done, total: None,
    lesson_mv: float = LESSON_MV,
    judge: Callable[..., NDArray[np.int8]] = try_examples,
) -> tuple[ClassifierWeights, Activity]:
    layer, wanted = output_layer(start, beats), wanted_answers(labels)
    means, activity = learn_by_reward(layer, wanted, deploy, lesson_mv, report, judge)
    return replace(start, features_to_output=means["features->output"], fine_to_output=means["fine->output"]), activity
