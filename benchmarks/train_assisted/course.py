"""From annotated leads to `LiquidWeights`: examples, then synapses and votes, then the perceptron."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.train_assisted.examples import Example, Lead, draw_piece, encode
from benchmarks.train_assisted.perceptron import Lesson, fit_perceptron, make_lesson
from benchmarks.train_assisted.synapses import fit_synapses
from spikebeat.backends.interface import Deploy
from spikebeat.models.liquid.bursts import BurstFinder
from spikebeat.models.liquid.network import liquid_spikes, wire
from spikebeat.models.liquid.settings import LiquidSettings
from spikebeat.models.liquid.weights import LiquidWeights
from spikebeat.models.origin import Origin

#: How much more a burst of a recording as it is teaches the perceptron than one of a spoilt piece.
_WHOLE_WEIGHT = 3.0


@dataclass(frozen=True)
class Course:
    pieces: int = 4000
    piece_s: float = 60.0
    updates: int = 6000
    readout_pieces: int = 2000
    readout_rounds: int = 3
    readout_updates: int = 12_000


@dataclass(frozen=True)
class Examples:
    pieces: Sequence[Example]
    whole: Sequence[Example]


def make_examples(leads: Sequence[Lead], steps_ms: Sequence[float], course: Course, seed: int) -> Examples:
    """The examples take the lengths of step in turn. Only leads of full weight are also taken whole."""
    random, weights = np.random.default_rng(seed), np.array([lead.weight for lead in leads])
    drawn = random.choice(len(leads), (course.pieces, 2), p=weights / weights.sum())
    pieces = (draw_piece(leads[own], leads[donor], course.piece_s, random) for own, donor in drawn)
    whole = ((lead.samples, lead.fs_hz, lead.beats_s) for lead in leads if lead.weight >= 1)
    return Examples(
        *(
            [encode(*each, steps_ms[index % len(steps_ms)]) for index, each in enumerate(kind)]
            for kind in (pieces, whole)
        )
    )


def train(examples: Examples, neurons: int, course: Course, origin: Origin, deploy: Deploy) -> LiquidWeights:
    random = np.random.default_rng(origin.seed)
    synapses, votes = fit_synapses(examples.pieces, neurons, course.updates, random)
    lessons = _lessons(examples.pieces[: course.readout_pieces], 1.0, synapses, votes, deploy)
    lessons += _lessons(examples.whole, _WHOLE_WEIGHT, synapses, votes, deploy)
    perceptron = fit_perceptron(lessons, course.readout_rounds, course.readout_updates, random)
    return LiquidWeights(synapses, votes, perceptron, origin)


def _lessons(
    examples: Sequence[Example], weight: float, synapses: np.ndarray, votes: np.ndarray, deploy: Deploy
) -> list[Lesson]:
    """The perceptron learns from the compiled liquid's own spikes."""
    lessons = []
    for step_ms in sorted({example.step_ms for example in examples}):
        with deploy(wire(synapses, LiquidSettings(step_ms=step_ms))) as backend:
            for example in (each for each in examples if each.step_ms == step_ms):
                spikes = liquid_spikes(backend, example.stimulus(0, example.steps))
                if bursts := BurstFinder(example.step_s, votes).push(spikes, last=True):
                    lessons.append(make_lesson(bursts, example.beats_s, weight))
    return lessons
