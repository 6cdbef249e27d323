"""Beat labels: the two protocols, the shipped weights on new patients, and what each part of the classifier adds."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.results.cache import ROOT, SOURCE, cached
from benchmarks.results.markdown import number, priced, table
from benchmarks.results.record_scores import PRESET_CODE, SETS
from spikebeat.backends import deploy
from spikebeat.energy import load_energy_models, price
from spikebeat.runner.evaluation import pipeline_of
from spikebeat.tasks.ecg.assisted.classifier import AssistedClassifier
from spikebeat.tasks.ecg.classifiers.grids import Group
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.evaluate import protocols
from spikebeat.tasks.ecg.evaluate.methods import BASELINE, ForestMethod, Method
from spikebeat.tasks.ecg.evaluate.protocols import ANNOTATED, END_TO_END, PROTOCOLS, summarise_evaluation
from spikebeat.tasks.ecg.evaluate.scores import Confusion, compare_labels, mean_and_spread
from spikebeat.tasks.ecg.findings import AAMI_CLASSES
from spikebeat.tasks.ecg.reference import AnnotatedRecord, open_annotated
from spikebeat.tasks.task import Settings

SECTION = "beats"
SEEDS = (0, 1, 2)
FOLDS = 4
#: With all of svdb, what the shipped weights learn from.
SHIPPED_MITDB = [record for record in sorted(SETS["DS1"] + SETS["DS2"]) if record != "mitdb/208"]

_POSITIONS = {ANNOTATED: "annotated", END_TO_END: "end to end"}
_SCORES = [f"{name} {score}" for name in ("VEB", "SVEB") for score in ("Se", "+P", "F1")]
_CLASSIFIER_CODE = [SOURCE / "tasks/ecg", SOURCE / "training/reward.py", ROOT / "energy_models"]
#: Of shape and of rhythm. The other groups of grids stay as they are.
_OTHER_GRIDS = ((12, 12), (22, 24))

EMULATOR = deploy("emulator")
_DEFAULT, ASSISTED = Method(RstdpClassifier, EMULATOR), Method(AssistedClassifier, EMULATOR)


def tables(data: Path) -> dict[str, str]:
    return {
        "beats": _protocol_table(data),
        "beats-confusion": _confusion_table(data),
        "beats-energy": _energy_table(data),
        "beats-shipped": _shipped_table(data),
        "beats-personal": _personal_table(data),
        "beats-ablation": _ablation_table(data),
    }


def summary(data: Path, protocol: str, method: str = "default") -> dict[str, Any]:
    """What `spikebeat evaluate beats --json` gives for a preset. "baseline" is trees on `assisted`'s measures."""
    preset = "assisted" if method == "baseline" else method
    ours = _DEFAULT if preset == "default" else ASSISTED

    def compute() -> dict[str, Any]:
        chosen, spiking = PROTOCOLS[protocol], method != "baseline"
        learner = ours if spiking else ForestMethod(ours.kind, EMULATOR)
        outcomes = protocols.evaluate(
            chosen, data, learner, SEEDS, pipeline_of(Settings(backend="emulator", preset=preset))
        )
        backend, operations = "emulator" if spiking else None, learner.operations
        return summarise_evaluation(chosen, backend, SEEDS, outcomes, load_energy_models(None), operations, method)

    tested = [f"mitdb/{number}" for number in PROTOCOLS[protocol].testing]
    return cached_scores(data, f"{protocol}-{method}", compute, _detections(data, tested, preset))


def _protocol_table(data: Path) -> str:
    rows = [
        [protocol, name, positions, *_scores(summary(data, protocol, method)[kind]["confusion"])]
        for protocol in PROTOCOLS
        for method, name in (("default", "**default**"), ("assisted", "assisted"), ("baseline", BASELINE))
        for kind, positions in _POSITIONS.items()
    ]
    return table(["Protocol", "Method", "Beats", *_SCORES], rows)


def _confusion_table(data: Path) -> str:
    rows = [
        [protocol, label, *(number(count, 0) for count in counts)]
        for protocol in PROTOCOLS
        for label, counts in zip(
            [*AAMI_CLASSES, "false beat"], summary(data, protocol)[END_TO_END]["confusion"][0], strict=True
        )
    ]
    return table(["Protocol", "Reference", *AAMI_CLASSES, "Missed"], rows)


def energy_cell(figures: dict[str, Any], model: str, level: str) -> str:
    """From one section of a summary. A method that is no spiking network has no energy."""
    mean_uj = figures.get("uj_per_beat", {}).get(model, {}).get(level, {}).get("mean")
    return priced(mean_uj, fits=model not in figures.get("misfits", {}))


def _energy_table(data: Path) -> str:
    prices = (("cxquad", "events"), ("loihi", "events"), ("loihi", "dynamic"))
    figures = summary(data, "inter-patient")[END_TO_END]
    cells = [energy_cell(figures, model, level) for model, level in prices]
    rows = [["inter-patient", *cells, number(figures["off_chip_operations_per_beat"], 0)]]
    return table(["µJ a beat", *(f"`{model}`, {level}" for model, level in prices), "Operations off the chip"], rows)


def _shipped_table(data: Path) -> str:
    by_record = cached_scores(data, "cross-validation", lambda: _cross_validate(data), _detections(data, SETS["svdb"]))
    groups = {
        "All": SETS["svdb"],
        "Half A (800, 806, …)": SETS["svdb-tuning"],
        "Half B (803, 809, …)": SETS["svdb-held-out"],
    }
    rows = [
        [name, len(records), *_scores(np.sum([by_record[record] for record in records], axis=0))]
        for name, records in groups.items()
    ]
    return table(["svdb, end to end", "Patients", *_SCORES], rows)


def _cross_validate(data: Path) -> dict[str, list[Any]]:
    """For each record of svdb, a confusion a seed, from weights that were trained like the shipped ones without it."""
    by_record: dict[str, list[Any]] = {name: [] for name in SETS["svdb"]}
    for seed in SEEDS:
        for fold in range(FOLDS):
            tested = SETS["svdb"][fold::FOLDS]
            others = [name for name in SHIPPED_MITDB + SETS["svdb"] if name not in tested]
            weights = _DEFAULT.train([_record(data, name) for name in others], seed)
            for name in tested:
                by_record[name].append(_end_to_end(weights, _record(data, name)).counts.tolist())
    return by_record


def _personal_table(data: Path) -> str:
    def compute() -> dict[str, Any]:
        record, shipped = _record(data, "mitdb/208"), RstdpClassifier.load()
        examples = _DEFAULT.examples([open_annotated(data / "mitdb/208", to_s=300)], every_lead=False)
        adapted = shipped.personalise(examples, _DEFAULT.how(0))
        costs = {model.name: price(adapted.activity["output"], model) for model in load_energy_models(None)}
        return {
            name: {"confusion": _end_to_end(weights, record, from_s=300).counts.tolist(), "uj": uj}
            for name, weights, uj in (
                ("Shipped", shipped, [None, None]),
                ("Personalised", adapted.weights, [costs["loihi"].events.uj, costs["loihi"].dynamic.uj]),
            )
        }

    rows, made_from = [], [*_detections(data, ["mitdb/208"]), RstdpClassifier.load().digest]
    for name, found in cached_scores(data, "personal", compute, made_from).items():
        confusion = Confusion(np.array(found["confusion"]))
        wrong = confusion.counts.sum() - np.trace(confusion.counts)
        scores = (number(confusion.score(label).f1, 1) for label in "VF")
        rows.append([name, *scores, number(wrong, 0), *(number(uj, 0) for uj in found["uj"])])
    learning = ("Learning, µJ: `loihi`, events", "`loihi`, dynamic")
    return table(["Record 208 after 300 s", "VEB F1", "Fusion F1", "Beats wrong", *learning], rows)


def _ablation_table(data: Path) -> str:
    protocol = PROTOCOLS["inter-patient"]

    def variant(grids: tuple[int, int]) -> dict[str, Any]:
        counts = {**RstdpClassifier.GRIDS, Group.SHAPE: grids[0], Group.RHYTHM: grids[1]}
        outcomes = protocols.evaluate(
            protocol, data, Method(type("Variant", (RstdpClassifier,), {"GRIDS": counts}), EMULATOR), SEEDS
        )
        return summarise_evaluation(protocol, None, SEEDS, outcomes, load_energy_models(None), _DEFAULT.operations)

    default = RstdpClassifier.GRIDS[Group.SHAPE] + RstdpClassifier.GRIDS[Group.RHYTHM]
    summaries = {f"**{default} grids of shape and rhythm (default)**": summary(data, protocol.name)}
    for grids in _OTHER_GRIDS:
        summaries[f"{sum(grids)} grids"] = cached_scores(data, f"grids-{sum(grids)}", partial(variant, grids), [])
    rows = [[name, *f1_cells(summarised)] for name, summarised in summaries.items()]
    return table(["Inter-patient, annotated beats", "VEB F1", "SVEB F1"], rows)


def f1_cells(summarised: dict[str, Any]) -> list[str]:
    scores = dict(zip(_SCORES, _scores(summarised[ANNOTATED]["confusion"]), strict=True))
    return [scores["VEB F1"], scores["SVEB F1"]]


def _end_to_end(weights: RstdpClassifier, record: AnnotatedRecord, from_s: float = 0.0) -> Confusion:
    beats = pipeline_of(Settings(backend="emulator"))(record, weights).beats
    return compare_labels(record.reference, beats.times_s, beats.labels, from_s)


def _find_beats(record: AnnotatedRecord, preset: str = "default") -> np.ndarray:
    def compute() -> list[float]:
        return pipeline_of(Settings(backend="emulator", preset=preset))(record, None).beats.times_s.tolist()

    signal = Path(record.recording.path or "").with_suffix(".dat")
    return np.array(cached(SECTION, f"found-{preset}-{signal.stem}", compute, [signal, *PRESET_CODE]))


def _detections(data: Path, records: Iterable[str], preset: str = "default") -> list[str]:
    """For a cache's key: a change of the liquid that moves no beat renews nothing else."""
    return [_find_beats(_record(data, name), preset).tobytes().hex() for name in records]


def _scores(by_seed: Iterable[Any]) -> list[str]:
    confusions, cells = [Confusion(np.array(counts)) for counts in by_seed], []
    for label in "VS":
        scores = [confusion.score(label) for confusion in confusions]
        for key in ("sensitivity", "positive_predictivity"):
            cells.append(number(mean_and_spread(getattr(score, key) for score in scores)[0], 1))
        mean, deviation = mean_and_spread(score.f1 for score in scores)
        cells.append(f"{number(mean, 1)} ± {number(deviation, 1)}")
    return cells


@cache
def _record(data: Path, name: str) -> AnnotatedRecord:
    return open_annotated(data / name)


def cached_scores(data: Path, name: str, compute: Callable[[], Any], also: Sequence[Path | str]) -> Any:
    annotations = sorted(file for database in ("mitdb", "svdb") for file in (data / database).glob("*.atr"))
    return cached(SECTION, name, compute, [*_CLASSIFIER_CODE, *annotations, *also])
