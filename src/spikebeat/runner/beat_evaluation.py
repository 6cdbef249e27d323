"""The work of `evaluate beats`. Each function gives the lines of its JSON."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from spikebeat.backends import Backend, Deploy, deploy
from spikebeat.catalogue import load_preset
from spikebeat.errors import RecordingError, SpikebeatError
from spikebeat.graph import Network
from spikebeat.runner.evaluation import Database, open_scored, pipeline_of
from spikebeat.runner.single import Runner
from spikebeat.signals.databases import MITDB
from spikebeat.tasks.ecg.evaluate.methods import BASELINE, ForestMethod, method_for
from spikebeat.tasks.ecg.evaluate.protocols import BeatProtocol, evaluate, evaluate_given, summarise_evaluation
from spikebeat.tasks.ecg.evaluate.splits import has_seen, record_name
from spikebeat.tasks.ecg.task import EcgTask
from spikebeat.tasks.task import Progress, Settings


def score_trained(
    protocol: BeatProtocol,
    data: Path,
    runner: Runner[Any],
    seeds: Sequence[int],
    baselines: bool,
    progress_bar: Callable[[str], AbstractContextManager[Progress]],
) -> Iterator[dict[str, Any]]:
    """Train the kind of classifier that the `runner` has, and with `baselines` a forest too."""
    preset, run = cast(EcgTask, runner.task).preset, pipeline_of(runner.settings)
    kind: Any = type(preset.classifier)
    deployed = _deploy(runner, kind.target, kind.LEARNING_TARGET)
    methods = {preset.name: method_for(kind, deployed)}
    if baselines:
        # The papers' classifiers have no features of their own.
        with_features: Any = type(load_preset("assisted").classifier) if preset.is_paper else kind
        methods[BASELINE] = ForestMethod(with_features, deployed)
    detector_seen = has_seen(preset.detector.records, (f"{MITDB}/{number}" for number in protocol.testing))
    for name, method in methods.items():
        with progress_bar(f"{protocol.name}, {name}") as report:
            outcomes = evaluate(protocol, data, method, seeds, run, report)
        backend = None if name == BASELINE else runner.backend
        summary = summarise_evaluation(
            protocol, backend, seeds, outcomes, runner.energy_models, method.operations, name
        )
        yield summary | _chip(runner.settings) | {"detector_seen": detector_seen, "classifier_seen": False}


def score_given(protocol: BeatProtocol, database: Database, runner: Runner[Any], progress: Progress) -> dict[str, Any]:
    """Score the `runner`'s classifier as it is. A record that cannot be scored is left out, and listed in `failed`."""
    settings: Settings = runner.settings
    preset, run = cast(EcgTask, runner.task).preset, pipeline_of(settings)
    if (classifier := preset.classifier) is None:
        raise SpikebeatError(runner.notes[-1])
    tested, names, failed = {}, [], dict(database.failures)
    for done, entry in enumerate(database.entries):
        progress(done, len(database.entries))
        try:
            record = open_scored(entry.path, database, settings)
            if not record.reference.labelled:
                raise RecordingError(f"{entry.path}: its annotations give times but no labels. Add a column of them.")
            run(record, classifier)
        except SpikebeatError as error:
            failed[entry.subject] = str(error)
        else:
            tested[entry.subject] = record
            names.append(record_name(entry.path))
    if not tested:
        raise RecordingError(list(failed.values())[-1])

    def operations(fs_hz: float, duration_s: float, beats: int) -> float | None:
        work = classifier.host_work(fs_hz, duration_s, beats, preset.encoder)
        return work.total if work else None

    outcomes = evaluate_given(tested, classifier, _deploy(runner, classifier.target), run, protocol.scored_from_s)
    scored = replace(protocol, training=(), testing=tuple(tested), personal_s=0.0, learning_s=protocol.scored_from_s)
    name = Path(settings.classifier or preset.name).name
    return summarise_evaluation(scored, runner.backend, [], outcomes, runner.energy_models, operations, name) | {
        "detector_seen": has_seen(preset.detector.records, names),
        "classifier_seen": has_seen(classifier.records, names),
        "failed": failed,
        **_chip(settings),
    }


def _deploy(runner: Runner[Any], target: str, learning_target: str | None = None) -> Deploy:
    """Networks that label run on the `runner`'s chip, with its mismatch. Those that learn run without it."""
    labelling = deploy(runner.backend, target, runner.settings.mismatch, runner.settings.seed)
    learning = deploy(runner.backend, learning_target or target)

    def deployed(network: Network) -> Backend:
        learns = any(projection.plasticity for projection in network.projections.values())
        return learning(network) if learns else labelling(network)

    return deployed


def _chip(settings: Settings) -> dict[str, Any]:
    return {"mismatch": settings.mismatch, "chip_seed": settings.seed} if settings.mismatch else {}
