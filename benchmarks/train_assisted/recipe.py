"""From annotated leads to `LiquidWeights`: examples, then synapses and readout, then the perceptron."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.train_assisted.examples import Example, Lead, draw_piece, encode
from benchmarks.train_assisted.perceptron import BurstExample, burst_example, fit_perceptron
from benchmarks.train_assisted.synapses import fit_synapses
from spikebeat.backends.interface import Backend, Deploy
from spikebeat.tasks.ecg.assisted.bursts import BurstFinder
from spikebeat.tasks.ecg.assisted.liquid import EXCITATORY, INHIBITORY, LiquidSettings, LiquidWeights, wire
from spikebeat.training.origin import Origin

#: How much more a burst of a recording as it is teaches the perceptron than one of a spoilt piece.
_WHOLE_WEIGHT = 3.0


@dataclass(frozen=True)
class TrainingSettings:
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


def make_examples(leads: Sequence[Lead], steps_ms: Sequence[float], settings: TrainingSettings, seed: int) -> Examples:
    """The examples take the lengths of step in turn. Only leads of full weight are also taken whole."""
    random, weights = np.random.default_rng(seed), np.array([lead.weight for lead in leads])
    drawn = random.choice(len(leads), (settings.pieces, 2), p=weights / weights.sum())
    pieces = (draw_piece(leads[own], leads[donor], settings.piece_s, random) for own, donor in drawn)
    whole = ((lead.samples, lead.fs_hz, lead.beats_s) for lead in leads if lead.weight >= 1)
    return Examples(
        *(
            [encode(*each, steps_ms[index % len(steps_ms)]) for index, each in enumerate(kind)]
            for kind in (pieces, whole)
        )
    )


def train(
    examples: Examples, neurons: int, settings: TrainingSettings, origin: Origin, deploy: Deploy
) -> LiquidWeights:
    random = np.random.default_rng(origin.seed)
    synapses, readout = fit_synapses(examples.pieces, neurons, settings.updates, random)
    judged = _burst_examples(examples.pieces[: settings.readout_pieces], 1.0, synapses, readout, deploy)
    judged += _burst_examples(examples.whole, _WHOLE_WEIGHT, synapses, readout, deploy)
    perceptron = fit_perceptron(judged, settings.readout_rounds, settings.readout_updates, random)
    return LiquidWeights(synapses, readout, perceptron, origin)


def liquid_spikes(backend: Backend, stimulus: np.ndarray) -> np.ndarray:
    """Run the liquid, and return its spikes as (steps, neurons), excitatory first."""
    spikes = backend.run(stimulus).spikes
    return np.hstack([spikes[EXCITATORY], spikes[INHIBITORY]])


def _burst_examples(
    examples: Sequence[Example], weight: float, synapses: np.ndarray, readout: np.ndarray, deploy: Deploy
) -> list[BurstExample]:
    """The perceptron learns from the compiled liquid's own spikes."""
    judged = []
    for step_ms in sorted({example.step_ms for example in examples}):
        with deploy(wire(synapses, LiquidSettings(step_ms=step_ms))) as backend:
            for example in (each for each in examples if each.step_ms == step_ms):
                spikes = liquid_spikes(backend, example.stimulus(0, example.steps))
                if bursts := BurstFinder(example.step_s, readout).push(spikes, last=True):
                    judged.append(burst_example(bursts, example.beats_s, weight))
    return judged
