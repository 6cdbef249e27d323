"""Give two backends the same stimulus, and find the first mismatch."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spikebeat.backends.interface import Backend, Run
from spikebeat.compiler import Program

_BLOCK_STEPS = 100
#: Input rates, in spikes per step, that are used in turn. Sparse and dense input expose different faults.
_INPUT_SHARES = (0.02, 0.5, 0.1, 0.0, 0.9, 0.25)
#: Each input rate is held for this many steps.
_STEPS_PER_SHARE = 25
#: The share of steps on which a neuron gets a random reward.
_REWARDED_SHARE = 0.2


@dataclass(frozen=True)
class Difference:
    #: Counted from 0.
    step: int
    population: str
    neuron: int
    #: `current`, `voltage`, `spike`, or the weight that reaches this neuron from another.
    quantity: str
    expected: float
    found: float


@dataclass(frozen=True)
class Verdict:
    steps: int
    #: The reference's spike count. If it is 0, the comparison of spikes shows little.
    spikes: int
    compared: tuple[str, ...]
    difference: Difference | None


def make_stimulus(program: Program, steps: int, seed: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Seeded input spikes at several rates, and rewards for the populations that take them."""
    rng = np.random.default_rng(seed)
    shares = np.resize(np.repeat(_INPUT_SHARES, _STEPS_PER_SHARE), steps)
    spikes = rng.random((steps, program.channels), np.float32) < shares[:, None]
    shapes = {name: (steps, place.stop - place.start) for name, place in program.reward_slices.items()}
    return spikes, {
        name: rng.uniform(-1, 1, shape) * (rng.random(shape) < _REWARDED_SHARE) for name, shape in shapes.items()
    }


def compare(
    reference: Backend,
    candidate: Backend,
    steps: int,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Verdict:
    """Compare spikes, the hidden state where both backends show it, and at the end the learned weights."""
    program, trace = reference.program, reference.probes_state and candidate.probes_state
    compared = ("spikes", *("currents", "voltages") * trace, *("learned weights",) * bool(program.plastic_projections))
    spikes, rewards = make_stimulus(program, steps, seed)
    for start in range(0, steps, _BLOCK_STEPS):
        part = slice(start, start + _BLOCK_STEPS)
        reward = {name: values[part] for name, values in rewards.items()}
        expected, found = (backend.run(spikes[part], reward=reward, trace=trace) for backend in (reference, candidate))
        if difference := first_difference(expected, found, start):
            return Verdict(reference.activity.steps, reference.activity.spikes, compared, difference)
        if progress:
            progress(reference.activity.steps, steps)
    return Verdict(steps, reference.activity.spikes, compared, _weight_difference(reference, candidate, steps - 1))


def first_difference(expected: Run, found: Run, first_step: int = 0) -> Difference | None:
    """The first mismatch of two runs. Within a step, a current is named before the voltage or spike that it causes."""
    differences = []
    for quantity in ("current", "voltage", "spike"):
        ours, theirs = getattr(expected, f"{quantity}s"), getattr(found, f"{quantity}s")
        for name in ours if ours and theirs else ():
            unequal = ours[name] != theirs[name]
            if unequal.any():
                step, neuron = divmod(int(unequal.argmax()), unequal.shape[1])
                values = (ours[name][step, neuron] + 0).item(), (theirs[name][step, neuron] + 0).item()
                differences.append(Difference(first_step + step, name, neuron, quantity, *values))
    return min(differences, key=lambda difference: difference.step, default=None)


def _weight_difference(reference: Backend, candidate: Backend, step: int) -> Difference | None:
    for projection in reference.program.plastic_projections:
        ours, theirs = reference.weights_mv(projection.name), candidate.weights_mv(projection.name)
        for post, pre in np.argwhere(ours != theirs)[:1].tolist():
            quantity = f"weight in mV from neuron {pre} of '{projection.source}'"
            return Difference(step, projection.target, post, quantity, float(ours[post, pre]), float(theirs[post, pre]))
    return None
