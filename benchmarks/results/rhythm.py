"""12-lead rhythm: the paper's figures, its network as rebuilt here, the shipped network and a linear baseline.

Needs the extra `deep`. The paper's network is trained by the `train` command, and only `--fresh` trains it again.
"""

import json
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.results.cache import ROOT, SOURCE, cache_folder, cached
from benchmarks.results.markdown import number, table
from spikebeat.backends import deploy
from spikebeat.catalogue import load_preset
from spikebeat.drawing.wording import figure
from spikebeat.energy import load_energy_models
from spikebeat.errors import SpikebeatError
from spikebeat.runner.single import Runner
from spikebeat.tasks.rhythm.database import Labelled, for_testing, open_database, readable
from spikebeat.tasks.rhythm.ecg import Ecg
from spikebeat.tasks.rhythm.features import CLASSES, DESIGN, STEPS, channel_rates, measure
from spikebeat.tasks.rhythm.scoring import (
    Degradation,
    Method,
    evaluate,
    summarise_evaluation,
    summarise_scores,
    task_method,
)
from spikebeat.tasks.rhythm.task import RhythmTask
from spikebeat.tasks.rhythm.windows import BEAT_PRESET, windows_of
from spikebeat.tasks.task import Settings
from spikebeat.training.deep import require_deep
from spikebeat.training.origin import Origin

SECTION, LIF = "rhythm", "lif"
DATABASES = {"chapman": "Chapman", "cpsc2018": "CPSC 2018"}
#: The flags of `train spiking-cfc`.
TRAININGS = {
    "full": ("--epochs", "100"),
    "short": (),
    "lead-ii": ("--lead", "II", "--epochs", "20"),
    "begun": ("--epochs", "2"),
    "further": ("--records", "640"),
}
STARTS_FROM = {"further": "begun"}
INTACT, LEAD_II = Degradation(), Degradation(only_lead="II")
DEGRADATIONS = (
    INTACT,
    *(Degradation(drop_leads=count) for count in range(1, 7)),
    LEAD_II,
    *(Degradation(snr_db=level) for level in (12, 6, 0)),
)
_READING = [SOURCE / "tasks/rhythm/scoring.py", SOURCE / "tasks/rhythm/ecg.py"]
_CHIPS = [ROOT / "energy_models", ROOT / "hw_configs"]
_LIF_CODE = [SOURCE / name for name in ("tasks/rhythm", "tasks/ecg/assisted", "training/lif_network.py")]


def tables(data: Path) -> dict[str, str]:
    require_deep()
    # First, while this process is small: on Linux a child's peak memory starts from its parent's.
    for name in TRAININGS:
        trained(data, name)
    return {
        "rhythm": _side_by_side(data),
        "rhythm-classes": _by_class(data),
        "rhythm-energy": _energy(data),
        "rhythm-robustness": _robustness(data),
        "rhythm-training": _training(data),
    }


def _side_by_side(data: Path) -> str:
    rows = [("Huang 2024, as published", "–", "0.91", "0.82", "0.86", "0.71", "4.68")]
    for title, name in (("Huang 2024, rebuilt", "full"), ("LIF network, in fixed point", LIF)):
        chapman, cpsc = (scored(data, name, database) for database in DATABASES)
        uj = chapman["uj_per_inference"]["loihi-keras"]["total"]["dynamic"]
        rows.append((title, f"{chapman['parameters']:,}", *_cells(chapman), *_cells(cpsc), figure(uj)))
    linear = _baseline(data)
    cells = (cell for database in DATABASES for cell in _cells(linear[database]))
    rows.append(("Logistic regression on the LIF network's inputs", f"{linear['parameters']:,}", *cells, "–"))
    return table(("", "Parameters", "Unseen patients: AUROC", "F1", "CPSC 2018: AUROC", "F1", "µJ an inference"), rows)


def _cells(summary: dict[str, Any]) -> tuple[str, str]:
    low, high = summary["mean_auroc_95"]
    return f"{summary['mean_auroc']:.3f} ({low:.2f} to {high:.2f})", number(summary["mean_f1"])


def _by_class(data: Path) -> str:
    rows = []
    for database, title in DATABASES.items():
        rebuilt, network = scored(data, "full", database), scored(data, LIF, database)
        for place, (name, ours) in enumerate(network["classes"].items()):
            theirs = rebuilt["classes"][name]
            figures = [number(theirs["auroc"], 3), number(theirs["f1"]), number(ours["auroc"], 3), number(ours["f1"])]
            rows.append(("" if place else f"{title}, {network['records']} records", name, ours["positives"], *figures))
    return table(("", "Class", "Positives", "Rebuilt: AUROC", "F1", "LIF network: AUROC", "F1"), rows)


def _energy(data: Path) -> str:
    parts = (
        ("Rebuilt: driven by spikes", "full", "spiking"),
        ("Rebuilt: real-valued", "full", "real"),
        ("LIF network: the liquid, for 10 s", LIF, "liquid"),
        ("LIF network: its two layers", LIF, "rhythm"),
    )
    prices = [
        ("loihi-keras", "dynamic"),
        ("cpu", "dynamic"),
        *(("loihi2", each) for each in ("events", "dynamic", "total")),
    ]
    rows = []
    for title, name, part in parts:
        summary = scored(data, name, "chapman")
        counts = (
            summary["activity"][part][key] / summary["inferences"] for key in ("synaptic_events", "neuron_updates")
        )
        uj = (summary["uj_per_inference"][model][part].get(level) for model, level in prices)
        rows.append((title, *(number(count, 0) for count in counts), *map(figure, uj)))
    headings = (f"`{model}` {level}, µJ" for model, level in prices)
    return table(("An inference", "Synaptic events", "Neuron updates", *headings), rows)


def _robustness(data: Path) -> str:
    rows = []
    for degradation in DEGRADATIONS:
        summaries = [scored(data, name, "cpsc2018", degradation) for name in ("full", LIF)]
        figures = [cell for each in summaries for cell in (number(each["mean_auroc"], 3), number(each["mean_f1"]))]
        rows.append((str(degradation), *figures, len(summaries[1]["unscored"])))
    return table(("CPSC 2018", "Rebuilt: AUROC", "F1", "LIF network: AUROC", "F1", "LIF network: no clear beats"), rows)


def _training(data: Path) -> str:
    runs = (
        ("12 leads, for the paper's epochs", "full", "0.91, 0.82"),
        ("12 leads, for the command's default", "short", "–"),
        ("Lead II alone", "lead-ii", "–"),
        ("Stopped early", "begun", "0.65, 0.46"),
        ("Stopped early, then fine-tuned on 640 records", "further", "0.73, 0.56"),
    )
    rows = []
    for title, name, published in runs:
        run, summary = trained(data, name), scored(data, name, "chapman")
        cost = len(run["losses"]), number(run["cpu_s"] / 60, 1), number(run["peak_mb"], 0)
        rows.append((title, *cost, number(summary["mean_auroc"], 3), number(summary["mean_f1"]), published))
    return table(("Rebuilt network", "Epochs", "CPU minutes", "Peak MB", "AUROC", "F1", "Paper: AUROC, F1"), rows)


# A child's peak memory starts at its parent's, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(status)
"""


def trained(data: Path, name: str) -> dict[str, Any]:
    """The JSON of `train spiking-cfc`, with the processor time and memory that the whole command took."""

    def train() -> dict[str, Any]:
        flags = [*TRAININGS[name], "--data", str(data), "--out", str(_weights(name)), "--overwrite", "--json"]
        if start := STARTS_FROM.get(name):
            trained(data, start)
            flags += ["--start-from", str(_weights(start))]
        command = [sys.executable, "-m", "spikebeat", "train", "spiking-cfc", *flags]
        done = subprocess.run([sys.executable, "-c", _MEASURE, *command], stdout=subprocess.PIPE, text=True)
        if done.returncode:
            raise SpikebeatError(f"Training '{name}' failed, for the reason above.")
        printed, cpu_s, peak = done.stdout.rsplit(maxsplit=2)
        peak_mb = int(peak) / (1e6 if sys.platform == "darwin" else 1e3)
        return json.loads(printed) | {"cpu_s": float(cpu_s), "peak_mb": peak_mb}

    return cached(SECTION, f"train-{name}", train, TRAININGS[name])


def scored(data: Path, name: str, database: str, degradation: Degradation = INTACT) -> dict[str, Any]:
    """The JSON of `evaluate`, for the network or for one of TRAININGS."""

    def score() -> dict[str, Any]:
        # The README's figures are of the default backend. The emulator gives the same spikes sooner.
        with _network(name, "lava" if degradation == INTACT else "emulator") as (method, origin, about):
            evaluation = evaluate(_unseen(data, database, origin), method, degradation)
        models = load_energy_models(["loihi-keras", "cpu"])
        return summarise_evaluation(evaluation, origin, models, database=database, **about)

    if name != LIF:
        trained(data, name)
    code = _LIF_CODE if name == LIF else [_weights(name), SOURCE / "papers/huang2024/network.py"]
    return cached(SECTION, f"{name} {database} {degradation}", score, [*code, *_READING, *_CHIPS])


@contextmanager
def _network(name: str, backend: str) -> Iterator[tuple[Method, Origin, dict[str, Any]]]:
    if name == LIF:
        network = DESIGN.load()
        with Runner(RhythmTask, Settings(backend=backend)) as runner:
            about = {"network": "rhythm", "parameters": network.parameters, "backend": backend}
            yield task_method(runner.run_recording), network.origin, about
    else:
        from spikebeat.papers.huang2024.network import LEVELS, SpikingCfc, spiking_cfc_method

        model, origin = SpikingCfc.load(_weights(name))
        about = {"network": "spiking-cfc", "parameters": model.trained_parameters, "backend": "torch", "levels": LEVELS}
        yield spiking_cfc_method(model), origin, about


def _baseline(data: Path) -> dict[str, Any]:
    """One regression for each class, on the LIF network's training records without their variations."""

    def compute() -> dict[str, Any]:
        from scipy.special import expit
        from sklearn.linear_model import LogisticRegression

        origin = DESIGN.load().origin
        inputs, labels = _inputs(each for each in _read(data, "chapman").items() if each[0].name in origin.records)
        models = [LogisticRegression(C=0.3, class_weight={False: 1, True: 3}).fit(inputs, true) for true in labels.T]
        results: dict[str, Any] = {"parameters": len(CLASSES) * (inputs.shape[1] + 1)}
        for database in DATABASES:
            inputs, labels = _inputs(_unseen(data, database, origin))
            odds = np.column_stack([model.decision_function(inputs) for model in models])
            results[database] = summarise_scores(labels, expit(odds) * inputs.any(axis=1, keepdims=True))
        return results

    return cached(SECTION, "baseline", compute, [*_LIF_CODE, *_READING])


def _inputs(examples: Iterable[tuple[Labelled, Ecg]]) -> tuple[np.ndarray, np.ndarray]:
    """The mean rate of each channel over a record's windows; all 0 where it has no clear beats."""
    inputs, labels = [], []
    preset = load_preset(BEAT_PRESET)
    with deploy("emulator")(preset.detector.network()) as liquid:
        for record, ecg in examples:
            usable = (window for window in windows_of(ecg, preset, liquid) if window.usable)
            rates = [channel_rates(measure(window.leads, window.beats)) for window in usable]
            inputs.append(np.mean(rates, axis=0) / STEPS if rates else 0.0)
            labels.append(record.labels)
    return np.array(np.broadcast_arrays(*inputs)), np.array(labels)


def _unseen(data: Path, database: str, origin: Origin) -> list[tuple[Labelled, Ecg]]:
    examples = _read(data, database)
    return [(record, examples[record]) for record in for_testing(list(examples), origin)]


@cache
def _read(data: Path, database: str) -> dict[Labelled, Ecg]:
    with open_database(data, database) as records:
        return dict(readable(records, lambda message: print(message, file=sys.stderr)))


def _weights(name: str) -> Path:
    return cache_folder(SECTION) / f"{name}.npz"
