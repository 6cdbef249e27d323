"""From annotated leads to a liquid that a target holds as it is: examples, surrogate gradients and calibration."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import monotonic

import numpy as np

from spikebeat.archive import read_archive, write_archive
from spikebeat.compiler import check_fit
from spikebeat.compiler.target import Target
from spikebeat.errors import CompileError, SpikebeatError
from spikebeat.graph.storage import describe_network
from spikebeat.signals import Recording
from spikebeat.tasks.ecg.detectors.liquid import BEAT, NOISE, OUTPUTS, VENTRICULAR, Liquid
from spikebeat.tasks.ecg.encoders.levels import LevelEncoding
from spikebeat.tasks.ecg.reference import AnnotatedRecord
from spikebeat.tasks.ecg.train.calibration import calibrate
from spikebeat.tasks.ecg.train.design import Design, Recipe, design_liquid
from spikebeat.tasks.ecg.train.examples import Sources, draw_piece
from spikebeat.tasks.ecg.train.leads import MarkedLead, Noise, mark_lead, read_leads
from spikebeat.tasks.ecg.train.objective import BeatObjective, Example, make_example
from spikebeat.tasks.task import Progress, no_progress
from spikebeat.training.surrogate import Trainer

#: With fewer pieces of ECG than this for each update, the liquid learns them by heart.
_PIECES_PER_UPDATE = 1.5
#: This many hold 213 hours of ECG, and take 520 MB.
_MAX_PIECES = 32_000
_CHECKPOINT_EVERY_S = 20.0
_CHECKPOINT = "liquid checkpoint"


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
    design = _fitting_design(target, recipe, warn)
    pieces, examples = min(round(_PIECES_PER_UPDATE * recipe.updates) + 16, _MAX_PIECES), []
    # A piece takes about a fifth as long as an update.
    work = pieces / 5 + recipe.updates
    for example in _draw_examples(*read_leads(records, noises), pieces, design, recipe):
        examples.append(example)
        report(len(examples) / 5, work)

    objective = BeatObjective(examples, design.outputs, design.margin, design.spread_steps)
    trainer = Trainer(design.network, objective, target, design.settings)
    header, arrays = describe_network(design.network)
    digest = hashlib.sha256(repr((design.settings, target, header)).encode())
    for array in (*arrays.values(), *(part for example in examples for part in example)):
        digest.update(array.tobytes())
    saved = _Checkpoint(checkpoint, digest.hexdigest(), trainer, objective)
    if note := saved.restore():
        warn(note)
    while not trainer.done:
        trainer.update()
        saved.write_if_due()
        report(pieces / 5 + trainer.updates, work)

    chosen = calibrate(trainer, (mark_lead(record, record.recording) for record in records.values()), design)
    names = tuple(records)
    if start := recipe.start_from:
        names = tuple(dict.fromkeys((*start.records, *names)))
        before = start.trained_on.replace(f"{trained_on}, starting", "the same, starting", 1)
        trained_on += f", starting from {start.digest}, which was trained on {before}"
    liquid = Liquid(chosen.network, chosen.latency_ms, target.name, trained_on, names, recipe.seed, design.threshold)
    return Trained(liquid, chosen.errors, chosen.beats)


def _fitting_design(target: Target, recipe: Recipe, warn: Callable[[str], None]) -> Design:
    """With every output if the target holds them, and else without `ventricular`."""
    for outputs in OUTPUTS, (BEAT, NOISE):
        design = design_liquid(target, recipe, outputs)
        fit = check_fit(Trainer(design.network, BeatObjective([], outputs), target, design.settings).network(), target)
        if fit.fits:
            if VENTRICULAR not in outputs:
                warn(f"{target.name} has no room for the neuron '{VENTRICULAR}', so this liquid finds no such rhythms.")
            return design
    raise CompileError(f"{fit.message}\nFewer --neurons may fit.")


def _draw_examples(
    leads: Sequence[MarkedLead], noises: Sequence[Noise], count: int, design: Design, recipe: Recipe
) -> Iterator[Example]:
    random, weights = np.random.default_rng(recipe.seed), np.array([marked.lead.weight for marked in leads])
    donor_weights = weights * [marked.has_beats for marked in leads]
    ventricular = [marked for marked in leads if len(marked.ventricular_places)]
    for _ in range(count):
        own, donor = (leads[random.choice(len(leads), p=odds / odds.sum())] for odds in (weights, donor_weights))
        piece = draw_piece(own, Sources(donor.lead, noises, ventricular), random, recipe.noise_gain)
        spikes = LevelEncoding(piece.fs_hz, design.threshold).push(piece.samples, True).spikes
        yield make_example(piece, spikes, design.latency_steps, design.noise_exponent)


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
