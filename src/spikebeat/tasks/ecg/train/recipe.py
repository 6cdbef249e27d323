"""From annotated leads to a liquid that a target holds as it is: design, surrogate gradients and calibration."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import NamedTuple

import numpy as np

from spikebeat.archive import read_archive, write_archive
from spikebeat.compiler import check_fit
from spikebeat.compiler.target import Target
from spikebeat.errors import CompileError, SpikebeatError
from spikebeat.graph import LIF, Network
from spikebeat.graph.storage import describe_network, restore_network
from spikebeat.signals import Recording
from spikebeat.tasks.ecg.detectors.liquid import BEAT, ENCODER, LONGEST_LATENCY_MS, NOISE, Liquid
from spikebeat.tasks.ecg.detectors.near_misses import with_near_misses
from spikebeat.tasks.ecg.detectors.readout import merged
from spikebeat.tasks.ecg.encoders.levels import CHANNELS, STEP_S, THRESHOLD, LevelEncoding
from spikebeat.tasks.ecg.evaluate.scores import match_beats
from spikebeat.tasks.ecg.reference import AnnotatedRecord
from spikebeat.tasks.ecg.train.examples import bridged_samples, draw_piece, read_leads
from spikebeat.tasks.ecg.train.objective import BeatObjective, make_example
from spikebeat.tasks.task import Progress, no_progress
from spikebeat.training.surrogate import Trainer, TrainingSettings
from spikebeat.training.wiring import longest_delay_steps

#: What an analogue chip is trained for, unless another is asked for.
ANALOGUE_MISMATCH = 0.1

#: Pieces of ECG for each update, and the most in all.
_PIECES_AN_UPDATE, _MOST_PIECES = 1.5, 30_000
#: `beat` is due this many steps after a beat: the first without delays, and the second with the longest.
_SHORTEST_LATENCY, _LONGEST_LATENCY = 22, 56
#: Shorter delays cannot stand in for neurons that remember.
_LEAST_USEFUL_DELAY = 8
#: How many times further from its threshold `beat` is trained to be, where mismatch will move that.
_MARGIN_FOR_MISMATCH = 2.5
#: From this size on, the neuron for near misses adds only a fiftieth to a liquid's events.
_LEAST_FOR_NEAR_MISSES = 96
_CHECKPOINT_EVERY_S = 20.0
_CHECKPOINT = "liquid checkpoint"

#: The thresholds that are tried for `beat`, as shares of the one that it was trained with. The highest wins whose
#: errors are within this factor of the fewest, since recordings in use are noisier than those of a database.
_THRESHOLD_SHARES, _NEARLY_FEWEST = 1.03 ** np.arange(-18, 15), 1.03
#: That of `noise` comes down to so far above this quantile of its membrane potential in ECG, within these shares.
_NOISE_QUANTILE, _NOISE_HEADROOM, _NOISE_SHARES = 0.995, 0.65, (0.3, 1.0)
_LONGEST_S, _MOST_RECORDS, _PAUSE_STEPS = 1800.0, 100, 500


@dataclass(frozen=True)
class Recipe:
    """The defaults are those of the shipped liquid."""

    #: 0 wires the encoder straight to the outputs.
    neurons: int = 96
    updates: int = 16_000
    #: None: `ANALOGUE_MISMATCH` on a chip with shared weights, else 0.
    mismatch: float | None = None
    seed: int = 0
    delays: bool = True
    recurrent: bool = True


@dataclass(frozen=True)
class Trained:
    liquid: Liquid
    #: Missed and false beats in the records' own leads, before any is struck out as noise, and their annotated beats.
    errors: int
    beats: int


def train_liquid(
    records: dict[str, AnnotatedRecord],
    noises: Sequence[Recording],
    target: Target,
    recipe: Recipe,
    trained_on: str,
    checkpoint: Path | None = None,
    report: Progress = no_progress,
    warn: Callable[[str], None] = lambda message: None,
) -> Trained:
    """`records` are by name. Training writes `checkpoint` as it goes, and resumes from one of the same work."""
    longest_delay = longest_delay_steps(target) if recipe.delays else 0
    latency_steps = min(_SHORTEST_LATENCY + longest_delay, _LONGEST_LATENCY)
    network, settings = _design(target, recipe, longest_delay, latency_steps)
    fit = check_fit(Trainer(network, BeatObjective([]), target, settings).network(), target)
    if not fit.fits:
        raise CompileError(f"{fit.message}\nFewer --neurons may fit.")

    leads, sources = read_leads(records, noises)
    random, weights = np.random.default_rng(recipe.seed), np.array([lead.weight for lead in leads])
    pieces, examples = min(round(_PIECES_AN_UPDATE * recipe.updates) + 16, _MOST_PIECES), []
    # A piece takes about a tenth as long as an update.
    work = pieces / 10 + recipe.updates
    for own, donor in random.choice(len(leads), (pieces, 2), p=weights / weights.sum()):
        piece = draw_piece(leads[own], leads[donor], sources, random)
        examples.append(make_example(piece, LevelEncoding(piece.fs_hz).push(piece.samples, True).spikes, latency_steps))
        report(len(examples) / 10, work)

    spread_steps = 1.0 if longest_delay >= _LEAST_USEFUL_DELAY else 4.0
    objective = BeatObjective(examples, _MARGIN_FOR_MISMATCH if settings.mismatch else 1.0, spread_steps)
    trainer = Trainer(network, objective, target, settings)
    digest = hashlib.sha256(repr((settings, target, describe_network(network)[0])).encode())
    for example in examples:
        digest.update(example.packed.tobytes() + example.due.tobytes())
    saved = _Checkpoint(checkpoint, digest.hexdigest(), trainer, objective)
    if note := saved.restore():
        warn(note)
    while not trainer.done:
        trainer.update()
        saved.write_if_due()
        report(pieces / 10 + trainer.updates, work)

    chosen = calibrate(trainer, list(records.values()), latency_steps, settings.mismatch)
    latency_ms = int(np.clip(round(1000 * (latency_steps * STEP_S + chosen.late_s)), 0, LONGEST_LATENCY_MS))
    network = with_thresholds(trainer.network(), chosen.threshold_shares)
    if recipe.neurons >= _LEAST_FOR_NEAR_MISSES and latency_steps == _LONGEST_LATENCY and not settings.mismatch:
        extended = with_near_misses(network, longest_delay)
        network = extended if check_fit(extended, target).fits else network
    liquid = Liquid(network, latency_ms, target.name, trained_on, tuple(records), recipe.seed, THRESHOLD)
    return Trained(liquid, chosen.errors, chosen.beats)


def _design(target: Target, recipe: Recipe, longest_delay: int, latency_steps: int) -> tuple[Network, TrainingSettings]:
    """Every synapse that may be kept, with random weights. A unit of 1 mV lets a weight grow to 254 mV a step."""
    random, size = np.random.default_rng([recipe.seed, 1]), recipe.neurons
    # Without delays, slow neurons do the remembering. Their larger weights also suit a chip that has few.
    is_delayed = longest_delay >= _LEAST_USEFUL_DELAY
    if is_delayed:
        liquid = {"liquid": (size, LIF(tau_voltage_ms=20, threshold_mv=211, unit_mv=1))}
    else:
        liquid = {
            "fast": (size - size // 2, LIF(tau_voltage_ms=12, threshold_mv=406, unit_mv=1)),
            "slow": (size // 2, LIF(tau_voltage_ms=60, tau_current_ms=40, threshold_mv=1747, unit_mv=1)),
        }
    liquid = {name: each for name, each in liquid.items() if each[0]}
    network = Network(STEP_S, "liquid")
    network.add_input(ENCODER, CHANNELS)
    for name, (neurons, neuron) in liquid.items():
        network.add_population(name, neurons, neuron)
    mismatch = (ANALOGUE_MISMATCH if target.shared_weights else 0.0) if recipe.mismatch is None else recipe.mismatch
    # Mismatch of a synaptic current's time constant would move the threshold further still.
    current_ms, threshold_mv = (0, 512) if mismatch else (24, 1024)
    beat = LIF(tau_voltage_ms=24, tau_current_ms=current_ms, threshold_mv=threshold_mv, unit_mv=1)
    network.add_population(BEAT, 1, beat)
    noise_mv = 1536 if target.shared_weights else 768
    network.add_population(NOISE, 1, LIF(tau_voltage_ms=600, threshold_mv=noise_mv, unit_mv=1))

    def connect(source: str, receiver: str, spread: float, number: int = 0) -> None:
        parts, tau_ms = network.inputs | network.populations, network.populations[receiver].lif.tau_current_ms
        shape = parts[receiver].size, parts[source].size
        weights = random.normal(0, spread, shape)
        first_step_share = -np.expm1(-1000 * STEP_S / tau_ms) if tau_ms else 1
        weights_mv = (weights + 3 * np.sign(weights)).clip(-240, 240) / first_step_share
        # Short delays are the commoner within the liquid.
        drawn = random.random(shape)
        steps = (latency_steps + 8) ** drawn - 1 if receiver in liquid else latency_steps * drawn
        steps = np.minimum(np.floor(steps), longest_delay) if liquid else np.full(shape, number)
        name = f"{source}->{receiver}" + ("" if liquid else f" after {number} steps")
        network.connect(source, receiver, weights_mv, delay_ms=1000 * STEP_S * steps, name=name)

    for name in liquid:
        connect(ENCODER, name, 60 if is_delayed else 120)
        for source in liquid if recipe.recurrent else ():
            connect(source, name, 15 if is_delayed else 30)
        connect(name, BEAT, 15)
        connect(name, NOISE, 5)
    for delay in () if liquid else range(longest_delay + 1):
        # With no liquid between, an output may hear each channel at every delay.
        connect(ENCODER, BEAT, 5, delay)
        connect(ENCODER, NOISE, 2, delay)
    return network, TrainingSettings(
        updates=recipe.updates,
        learning_rate=0.003 if is_delayed else 0.007,
        fan_in=dict.fromkeys(liquid, min(max(size // 2, 24), 48)),
        learn_delays=bool(longest_delay and liquid),
        mismatch=mismatch,
        spike_cost=3e-4 if target.shared_weights else 8e-5,
        seed=recipe.seed,
    )


class _Checkpoint:
    """`key` stands for the design, the target and the examples."""

    def __init__(self, path: Path | None, key: str, trainer: Trainer, objective: BeatObjective) -> None:
        self._path, self._key, self._trainer, self._objective = path, key, trainer, objective
        self._written_at = monotonic()

    def restore(self) -> str | None:
        """Says what it did, if there was a file."""
        if self._path and (own := self._path.with_stem(f"{self._path.stem}-{self._key[:16]}")).is_file():
            self._path = own
        if self._path is None or not self._path.is_file():
            return None
        try:
            header, state = read_archive(self._path, _CHECKPOINT, 1)
        except SpikebeatError:
            return f"{self._path} is damaged, so training starts anew."
        if header.get("key") != self._key:
            # That training can still be resumed, so this one gets a file of its own.
            other, self._path = self._path, own
            return f"{other} is of other records or settings, so training starts anew."
        self._path.touch()  # marks it as this run's, to be removed when the run has succeeded
        self._trainer.restore(state)
        self._objective.priorities[:] = state["priorities"]
        return f"Going on from update {self._trainer.updates:,}."

    def write_if_due(self) -> None:
        if self._path and (self._trainer.done or monotonic() - self._written_at > _CHECKPOINT_EVERY_S):
            state = self._trainer.state() | {"priorities": self._objective.priorities}
            write_archive(self._path, _CHECKPOINT, 1, {"key": self._key}, state)
            self._written_at = monotonic()


class Calibration(NamedTuple):
    #: By output.
    threshold_shares: dict[str, float]
    #: How much later than it was trained to `beat` fires.
    late_s: float
    #: Missed and false beats, and annotated ones.
    errors: int
    beats: int


def calibrate(trainer: Trainer, records: Sequence[AnnotatedRecord], latency_steps: int, mismatch: float) -> Calibration:
    errors, beats, of_noise = np.zeros(len(_THRESHOLD_SHARES), np.int64), 0, []
    offsets_s: list[list[float]] = [[] for _ in _THRESHOLD_SHARES]
    for record in records[:_MOST_RECORDS]:
        lead = record.recording
        samples = bridged_samples(lead, record.reference)[: round(_LONGEST_S * lead.fs_hz)]
        reference = record.reference.between(lead.start_s, lead.start_s + len(samples) / lead.fs_hz)
        spikes = np.pad(LevelEncoding(lead.fs_hz).push(samples, True).spikes, ((0, latency_steps), (0, 0)))
        voltages, beats = trainer.readout(spikes), beats + len(reference.times_s)
        of_noise.append(voltages[::10, 1].copy())
        for number, share in enumerate(_THRESHOLD_SHARES):
            times_s = lead.start_s + (np.array(merged(np.flatnonzero(voltages[:, 0] > share))) - latency_steps) * STEP_S
            matches = match_beats(reference, times_s)
            offsets_s[number] += (times_s[matches[matches >= 0]] - reference.times_s[matches >= 0]).tolist()
            errors[number] += len(matches) + len(times_s) - 2 * np.count_nonzero(matches >= 0)
    # On an analogue chip the threshold lands somewhere near the one that is set.
    odds = np.exp(-0.5 * (np.log(_THRESHOLD_SHARES / _THRESHOLD_SHARES[:, None]) / (2 * mismatch + 1e-3)) ** 2)
    expected = odds @ errors / odds.sum(axis=1)
    best = np.flatnonzero(expected <= (1 if mismatch else _NEARLY_FEWEST) * expected.min())[-1]

    in_a_pause = trainer.readout(np.zeros((_PAUSE_STEPS, CHANNELS), np.bool_))[-1, 1]
    in_ecg = max(np.quantile(np.concatenate(of_noise), _NOISE_QUANTILE), in_a_pause)
    shares = {BEAT: float(_THRESHOLD_SHARES[best]), NOISE: float(np.clip(in_ecg + _NOISE_HEADROOM, *_NOISE_SHARES))}
    return Calibration(shares, float(np.median(offsets_s[best] or [0])), int(errors[best]), beats)


def with_thresholds(network: Network, shares: Mapping[str, float]) -> Network:
    """`network` with those of some populations scaled, to whole millivolts."""
    header, arrays = describe_network(network)
    for population in header["populations"]:
        neuron = population["neuron"]
        neuron["threshold_mv"] = float(round(shares.get(population["name"], 1) * neuron["threshold_mv"]))
    return restore_network(network.name, header, arrays)
