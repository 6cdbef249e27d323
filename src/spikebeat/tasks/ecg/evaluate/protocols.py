"""`evaluate beats`: train a classifier under a protocol of MIT-BIH, or take given weights, and score their labels."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spikebeat.backends import Activity, Deploy
from spikebeat.energy import LEVELS, Energy, EnergyModel, price
from spikebeat.errors import SpikebeatError
from spikebeat.files import NameOrFile
from spikebeat.signals.databases import MITDB, DataFolder
from spikebeat.tasks.ecg.classifiers import Classifier
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.classifiers.learning import Labels
from spikebeat.tasks.ecg.evaluate.methods import Method
from spikebeat.tasks.ecg.evaluate.scores import Confusion, compare_labels, mean_and_spread
from spikebeat.tasks.ecg.evaluate.splits import DS1, DS2
from spikebeat.tasks.ecg.findings import AAMI_CLASSES, Beat, Findings
from spikebeat.tasks.ecg.heart import CLASSIFIER
from spikebeat.tasks.ecg.reference import AnnotatedRecord, open_annotated
from spikebeat.tasks.task import Progress, no_progress

if TYPE_CHECKING:
    from spikebeat.tasks.ecg.result import EcgResult

MITDB_FS_HZ = 360.0

ANNOTATED = "annotated"
END_TO_END = "end_to_end"

#: Gives what `spikebeat run` gives for a record with this classifier, or with none.
Run = Callable[[AnnotatedRecord, Classifier | None], "EcgResult"]

ECTOPIC_LABELS = {"VEB": "V", "SVEB": "S"}
SCORE_NAMES = {"sensitivity": "Se", "positive_predictivity": "+P", "f1": "F1"}


@dataclass(frozen=True)
class BeatProtocol:
    name: str
    training: tuple[int, ...]
    testing: tuple[int | str, ...]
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
    #: Their mean sampling rate.
    fs_hz: float

    @property
    def confusion(self) -> Confusion:
        return sum(self.by_record.values(), Confusion())


class _Labelled(NamedTuple):
    times_s: Values
    labels: Labels
    activity: Activity | None


def find_protocol(name: str) -> BeatProtocol:
    if name not in PROTOCOLS:
        raise SpikebeatError(f"There is no protocol '{name}'. Choose {' or '.join(PROTOCOLS)}.")
    return PROTOCOLS[name]


def evaluate(
    protocol: BeatProtocol,
    folder: NameOrFile,
    method: Method,
    seeds: Sequence[int],
    run: Run | None = None,
    report: Progress = no_progress,
) -> dict[str, list[Outcome]]:
    """Train anew for each seed, and score at the `ANNOTATED` beats and, given `run`, `END_TO_END`."""
    with DataFolder(Path(folder)) as data:
        paths = data.headers(f"{MITDB}/{number}" for number in sorted(protocol.training + protocol.testing, key=str))
        common = [open_annotated(paths[f"{MITDB}/{number}"]) for number in protocol.training]
        tested = {str(number): open_annotated(paths[f"{MITDB}/{number}"]) for number in protocol.testing}
        outcomes: dict[str, list[Outcome]] = {kind: [] for kind in ([ANNOTATED, END_TO_END] if run else [ANNOTATED])}
        report(0, None)
        for round_, seed in enumerate(seeds):
            model = method.train(common, seed)
            labelled: dict[str, dict[str, _Labelled]] = {kind: {} for kind in outcomes}
            for done, (name, record) in enumerate(tested.items(), round_ * len(tested) + 1):
                own = model
                if protocol.personal_s:
                    start = open_annotated(paths[f"{MITDB}/{name}"], to_s=protocol.personal_s)
                    own = method.personalise(model, start, seed)
                times_s = record.reference.times_s
                labelled[ANNOTATED][name] = _Labelled(times_s, *method.label(own, record, times_s))
                if run and isinstance(own, Classifier):
                    labelled[END_TO_END][name] = _labelled_by(run(record, own))
                elif run:
                    times_s = run(record, None).beats.times_s
                    labelled[END_TO_END][name] = _Labelled(times_s, *method.label(own, record, times_s))
                report(done, len(seeds) * len(tested))
            for kind, by_record in labelled.items():
                outcomes[kind].append(_outcome(tested, by_record, protocol.scored_from_s))
    return outcomes


def evaluate_given(
    tested: Mapping[str, AnnotatedRecord], classifier: Classifier, deploy: Deploy, run: Run, from_s: float
) -> dict[str, list[Outcome]]:
    """Score weights as they are, from `from_s` on. It gives what `evaluate` gives for one seed."""
    at_annotated = {name: _at_annotated_beats(classifier, deploy, record) for name, record in tested.items()}
    end_to_end = {name: _labelled_by(run(record, classifier)) for name, record in tested.items()}
    return {ANNOTATED: [_outcome(tested, at_annotated, from_s)], END_TO_END: [_outcome(tested, end_to_end, from_s)]}


def _labelled_by(result: "EcgResult") -> _Labelled:
    return _Labelled(result.beats.times_s, result.beats.labels, result.activity.get(CLASSIFIER))


def _at_annotated_beats(classifier: Classifier, deploy: Deploy, record: AnnotatedRecord) -> _Labelled:
    recording, times_s = record.recording, record.reference.times_s
    with deploy(classifier.network()) as backend:
        labeller, end_s = classifier.labeller(backend, recording.fs_hz, recording.start_s), recording.start_s
        beats: list[Beat] = []
        given = 0
        for chunk in recording.chunks():
            end_s += len(chunk) / recording.fs_hz
            first, given = given, int(np.searchsorted(times_s, end_s))
            beats += labeller.push(chunk, Findings(tuple(times_s[first:given].tolist()), (), (), end_s))
        beats += labeller.push(np.empty(0), Findings(tuple(times_s[given:].tolist()), (), (), end_s), last=True)
        return _Labelled(times_s, np.array([beat.label for beat in beats]), backend.activity)


def _outcome(tested: Mapping[str, AnnotatedRecord], labelled: Mapping[str, _Labelled], from_s: float) -> Outcome:
    activities = [activity for _, _, activity in labelled.values() if activity]
    duration_s = sum(record.recording.duration_s for record in tested.values())
    return Outcome(
        {name: compare_labels(tested[name].reference, *labelled[name][:2], from_s) for name in tested},
        reduce(add, activities) if activities else None,
        sum(len(times_s) for times_s, _, _ in labelled.values()),
        duration_s,
        sum(record.recording.fs_hz * record.recording.duration_s for record in tested.values()) / duration_s,
    )


def summarise_evaluation(
    protocol: BeatProtocol,
    backend: str | None,
    seeds: Sequence[int],
    outcomes: Mapping[str, Sequence[Outcome]],
    models: Sequence[EnergyModel],
    off_chip_operations: Callable[[float, float, int], float | None],
    method: str = "default",
) -> dict[str, Any]:
    """Each figure is a mean over seeds, with its standard deviation and each seed's own value.

    A method that is no spiking network has no `backend` and no energy.
    """

    def section(by_seed: Sequence[Outcome]) -> dict[str, Any]:
        def scores(label: str) -> dict[str, Any]:
            return {
                key: _over_seeds(getattr(one.confusion.score(label), key) for one in by_seed) for key in SCORE_NAMES
            }

        priced = {
            model.name: [_price(outcome, model) for outcome in by_seed] for model in models if by_seed[0].activity
        }
        misfits = {model: energy.misfit for model, energies in priced.items() for energy in energies if energy.misfit}
        first = by_seed[0]
        operations = off_chip_operations(first.fs_hz, first.duration_s, first.beats)
        return {name: scores(label) for name, label in ECTOPIC_LABELS.items()} | {
            "confusion": [outcome.confusion.counts.tolist() for outcome in by_seed],
            "confusion_by_record": {
                name: [outcome.by_record[name].counts.tolist() for outcome in by_seed] for name in first.by_record
            },
            "uj_per_beat": {
                model: {level: _over_seeds(_uj_per_beat(energy, level) for energy in energies) for level in LEVELS}
                for model, energies in priced.items()
            },
            "fits": {model: model not in misfits for model in priced},
            "misfits": misfits,
            "off_chip_operations_per_beat": operations and operations / max(first.beats, 1),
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
