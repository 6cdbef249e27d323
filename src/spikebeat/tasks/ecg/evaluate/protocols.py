"""The two protocols under which beat classifiers are compared on the MIT-BIH Arrhythmia Database, and their tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console

from spikebeat.backends import Activity, Deploy
from spikebeat.drawing import wording
from spikebeat.drawing.tables import Table, print_table, say
from spikebeat.energy import LEVELS, Energy, EnergyModel, price
from spikebeat.errors import RecordingError, SpikebeatError
from spikebeat.files import NameOrFile
from spikebeat.tasks.counts import MISFIT, misfit_note
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.evaluate.methods import Method
from spikebeat.tasks.ecg.evaluate.scores import Confusion, compare_labels, mean_and_spread
from spikebeat.tasks.ecg.evaluate.splits import DS1, DS2
from spikebeat.tasks.ecg.findings import AAMI_CLASSES
from spikebeat.tasks.ecg.pipeline import Preset, find_beats
from spikebeat.tasks.ecg.reference import AnnotatedRecord, open_annotated
from spikebeat.tasks.task import Progress, no_progress
from spikebeat.text import printable

MITDB_FS_HZ = 360.0

ANNOTATED, END_TO_END = "annotated", "end_to_end"

_ECTOPIC = {"VEB": "V", "SVEB": "S"}
_SCORES = {"sensitivity": "Se", "positive_predictivity": "+P", "f1": "F1"}
_POSITIONS = {ANNOTATED: "annotated", END_TO_END: "end to end"}


@dataclass(frozen=True)
class BeatProtocol:
    name: str
    training: tuple[int, ...]
    testing: tuple[int, ...]
    #: The start of each test record, which is learned from and not scored.
    personal_s: float = 0.0
    #: The start of each test record that is not scored, whether or not it is learned from.
    learning_s: float = 0.0

    @property
    def scored_from_s(self) -> float:
        return max(self.personal_s, self.learning_s)


_SERIES_100, _SERIES_200 = (tuple(sorted(n for n in DS1 + DS2 if n // 100 == series)) for series in (1, 2))
PROTOCOLS = {
    "inter-patient": BeatProtocol("inter-patient", DS1, DS2),
    "patient-specific": BeatProtocol("patient-specific", _SERIES_100, _SERIES_200, personal_s=300.0),
}


@dataclass(frozen=True)
class Outcome:
    """One seed's labels for one kind of beat positions."""

    by_record: Mapping[str, Confusion]
    #: The classifier's work over the whole test records, and the beats that it labelled there.
    activity: Activity | None
    beats: int
    #: Of those records. A network that runs only while it is shown a beat takes fewer steps than they last.
    duration_s: float

    @property
    def confusion(self) -> Confusion:
        return sum(self.by_record.values(), Confusion())


def find_protocol(name: str) -> BeatProtocol:
    if name not in PROTOCOLS:
        raise SpikebeatError(f"There is no protocol '{name}'. Choose {' or '.join(PROTOCOLS)}.")
    return PROTOCOLS[name]


def find_database(folder: NameOrFile, protocol: BeatProtocol) -> Path:
    """The folder that holds the protocol's records: `folder` itself, or `mitdb` within it."""
    database = Path(folder, "mitdb") if Path(folder, "mitdb").is_dir() else Path(folder)
    if missing := sorted(n for n in protocol.training + protocol.testing if not (database / f"{n}.hea").is_file()):
        more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        raise RecordingError(
            f"{database} lacks record {missing[0]}{more} of the MIT-BIH Arrhythmia Database.\n"
            "Fetch it from physionet.org/content/mitdb, and give its folder with --data."
        )
    return database


def beat_finder(preset: Preset, deploy: Deploy) -> Callable[[AnnotatedRecord], Values]:
    """Finds the beats of whole records, and keeps its answers for the next method."""
    found: dict[Path | None, Values] = {}

    def find_once(record: AnnotatedRecord) -> Values:
        if (recording := record.recording).path not in found:
            with deploy(preset.detector.network()) as backend:
                beats = find_beats(preset, backend, recording.chunks(), recording.fs_hz, recording.start_s).beats
            found[recording.path] = np.array([beat.time_s for beat in beats])
        return found[recording.path]

    return find_once


def evaluate(
    protocol: BeatProtocol,
    folder: NameOrFile,
    method: Method,
    seeds: Sequence[int],
    beats_of: Callable[[AnnotatedRecord], Values] | None = None,
    report: Progress = no_progress,
) -> dict[str, list[Outcome]]:
    """An outcome a seed, at the `ANNOTATED` beats and, given `beats_of`, `END_TO_END` at the beats that it finds."""
    database = find_database(folder, protocol)
    common = [open_annotated(database / str(number)) for number in protocol.training]
    tested = {str(number): open_annotated(database / str(number)) for number in protocol.testing}
    starts = {name: open_annotated(database / name, to_s=protocol.personal_s) for name in tested if protocol.personal_s}
    positions = {ANNOTATED: {name: record.reference.times_s for name, record in tested.items()}}
    duration_s = sum(record.recording.duration_s for record in tested.values())
    report(0, None)
    if beats_of:
        positions[END_TO_END] = {name: beats_of(record) for name, record in tested.items()}

    outcomes: dict[str, list[Outcome]] = {kind: [] for kind in positions}
    for round_, seed in enumerate(seeds):
        model = method.train(common, seed)
        confusions: dict[str, dict[str, Confusion]] = {kind: {} for kind in positions}
        activities: dict[str, list[Activity]] = {kind: [] for kind in positions}
        for done, (name, record) in enumerate(tested.items(), round_ * len(tested) + 1):
            own = method.personalise(model, starts[name], seed) if starts else model
            for kind, times_s in positions.items():
                labels, activity = method.label(own, record, times_s[name])
                confusions[kind][name] = compare_labels(record.reference, times_s[name], labels, protocol.scored_from_s)
                activities[kind] += [activity] if activity else []
            report(done, len(seeds) * len(tested))
        for kind, times_s in positions.items():
            beats = sum(map(len, times_s.values()))
            work = reduce(add, activities[kind]) if activities[kind] else None
            outcomes[kind].append(Outcome(confusions[kind], work, beats, duration_s))
    return outcomes


def summarise_evaluation(
    protocol: BeatProtocol,
    backend: str | None,
    seeds: Sequence[int],
    outcomes: Mapping[str, Sequence[Outcome]],
    models: Sequence[EnergyModel],
    off_chip_operations: Callable[[float, float, int], float],
    method: str = "default",
) -> dict[str, Any]:
    """Each figure is a mean over seeds, with its standard deviation and each seed's own value.

    A method that is no spiking network has no `backend` and no energy.
    """

    def section(by_seed: Sequence[Outcome]) -> dict[str, Any]:
        def scores(label: str) -> dict[str, Any]:
            return {key: _over_seeds(getattr(each.confusion.score(label), key) for each in by_seed) for key in _SCORES}

        priced = {
            model.name: [_price(outcome, model) for outcome in by_seed] for model in models if by_seed[0].activity
        }
        misfits = {model: energy.misfit for model, energies in priced.items() for energy in energies if energy.misfit}
        first = by_seed[0]
        operations = off_chip_operations(MITDB_FS_HZ, first.duration_s, first.beats)
        return {name: scores(label) for name, label in _ECTOPIC.items()} | {
            "confusion": [each.confusion.counts.tolist() for each in by_seed],
            "confusion_by_record": {
                name: [each.by_record[name].counts.tolist() for each in by_seed] for name in first.by_record
            },
            "uj_per_beat": {
                model: {level: _over_seeds(_uj_per_beat(energy, level) for energy in energies) for level in LEVELS}
                for model, energies in priced.items()
            },
            "fits": {model: model not in misfits for model in priced},
            "misfits": misfits,
            "off_chip_operations_per_beat": operations / max(first.beats, 1),
        }

    return {
        "schema": 1,
        "method": method,
        "protocol": protocol.name,
        "backend": backend,
        "seeds": list(seeds),
        "training_records": [str(number) for number in protocol.training],
        "test_records": [str(number) for number in protocol.testing],
        "personal_s": protocol.personal_s,
        "scored_from_s": protocol.scored_from_s,
        "classes": [*AAMI_CLASSES, "none"],
        **{kind: section(by_seed) for kind, by_seed in outcomes.items()},
    }


def print_evaluation(summary: Mapping[str, Any], baselines: Sequence[Mapping[str, Any]], console: Console) -> None:
    kinds = {kind: name for kind, name in _POSITIONS.items() if kind in summary}
    seeds, personal_s = summary["seeds"], summary["personal_s"]
    own = f" and the first {personal_s:g} s of each test record" if personal_s else ""
    rest = f"all but the first {summary['scored_from_s']:g} s of " if summary["scored_from_s"] else ""
    console.print(
        f"{summary['protocol']}: trained on {len(summary['training_records'])} records{own}, and tested on "
        f"{rest}{len(summary['test_records'])} records. Backend {summary['backend']}. "
        + (f"Mean ± standard deviation of seeds {seeds[0]} to {seeds[-1]}." if len(seeds) > 1 else f"Seed {seeds[0]}.")
    )
    scores: list[tuple[str, ...]] = [
        (printable(each["method"]), name, ectopic, *(_percent(each[kind][ectopic][key]) for key in _SCORES))
        for each in (summary, *baselines)
        for kind, name in kinds.items()
        for ectopic in _ECTOPIC
    ]
    print_table(Table(("Method", "Beats", "Class", *(f"{name} (%)" for name in _SCORES.values())), scores, 3), console)

    for kind, name in kinds.items():
        rows: list[tuple[str, ...]] = [
            (label, *(f"{count:,}" for count in counts))
            for label, counts in zip([*AAMI_CLASSES, "false"], summary[kind]["confusion"][0], strict=True)
        ]
        heading = f"{name.capitalize()}, seed {seeds[0]}\nreference \\ label"
        print_table(Table((heading, *AAMI_CLASSES, "missed"), rows), console)

    energies: list[tuple[str, ...]] = [
        (
            name,
            printable(model) + MISFIT * (model in summary[kind]["misfits"]),
            *(wording.figure(levels[level]["mean"]) for level in LEVELS),
        )
        for kind, name in kinds.items()
        for model, levels in summary[kind]["uj_per_beat"].items()
    ]
    print_table(Table(("µJ a beat", "Model", *LEVELS), energies, 2), console)
    say(console, *(misfit_note(model, problem) for model, problem in summary[ANNOTATED]["misfits"].items()))
    operations = wording.figure(summary[ANNOTATED]["off_chip_operations_per_beat"])
    console.print(
        f"\nEnergy is the classifier's alone. Its encoding takes {operations} operations a beat off the chip, which "
        f"are not in these figures. {wording.NOT_MEASURED}"
    )


def _price(outcome: Outcome, model: EnergyModel) -> Energy:
    assert outcome.activity
    return price(outcome.activity, model, beats=outcome.beats, duration_s=outcome.duration_s)


def _uj_per_beat(energy: Energy, level: str) -> float | None:
    cost = energy.level(level)
    return cost.uj_per_beat if cost else None


def _over_seeds(values: Iterable[float | None]) -> dict[str, Any]:
    by_seed = list(values)
    mean, deviation = mean_and_spread(by_seed)
    return {"mean": mean, "sd": deviation, "by_seed": by_seed}


def _percent(figure: Mapping[str, Any]) -> str:
    return wording.fixed(figure["mean"]) + ("" if figure["sd"] is None else f" ± {figure['sd']:.1f}")
