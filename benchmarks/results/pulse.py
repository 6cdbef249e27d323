"""Wrist pulse: CorNET under its protocols, the network on unseen subjects, and what the network adds to its spectra."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.special

from benchmarks.results.cache import ROOT, SOURCE, cache_folder, cached
from benchmarks.results.markdown import number, table
from spikebeat.backends import deploy
from spikebeat.energy import load_energy_model
from spikebeat.papers.biswas2019.splits import find_split
from spikebeat.signals.databases import database_folder
from spikebeat.signals.multichannel import Multichannel
from spikebeat.tasks.pulse.database import BIDMC, CUP, Referenced, held_out_records, training_records, unseen_records
from spikebeat.tasks.pulse.encoder import CANDIDATES_BPM
from spikebeat.tasks.pulse.network import DESIGN
from spikebeat.tasks.pulse.scoring import evaluate_pulse, summarise_errors
from spikebeat.tasks.pulse.spectra import GRID_BPM, take_spectra
from spikebeat.tasks.pulse.tracker import track
from spikebeat.tasks.pulse.windows import cut_windows
from spikebeat.training.deep import require_deep

SECTION = "pulse"
#: The protocol, and whether each recording has its own network. A fold takes minutes, and is kept once done.
RATE_RUNS = (("paper", False), ("blocks", False), ("paper", True), ("blocks", True))
#: Table I of Biswas 2019: all 22 recordings, and the 12 of DATA_*. Table III: parameters and multiply-adds.
PAPER_BPM, PAPER_SD_BPM, PAPER_DATA_BPM, PAPER_DATA_SD_BPM = 1.47, 3.37, 1.99, 4.64
PAPER_IDENTITY = {"accuracy": 0.96, "accuracy_of_always_no": 0.95, "precision": 0.67, "recall": 0.86, "f1": 0.72}
PAPER_PARAMETERS, PAPER_MULTIPLY_ADDS = 256_578, 20.1e6
#: What a spectrum's amplitude is multiplied by to serve as log odds. The best of these on DATA_* is taken.
GAINS = (2, 4, 8, 16, 32)
CASES = {
    "test": "Wrists, `TEST_*`",
    "test-blind": "The same without acceleration",
    "test-one-channel": "The same with only the first PPG channel",
    "training-blind": "`DATA_*`, which it was trained on, without acceleration",
    "fingers": "Fingers, the held-out third of BIDMC",
}
_CORNET_CODE = (SOURCE / "papers/biswas2019", SOURCE / "training/deep/loop.py")
_LIF_CODE = (SOURCE / "tasks/pulse", ROOT / "energy_models")


def tables(data: Path) -> dict[str, str]:
    network, cornet = _network(data, "test"), _cornet(data, "rate", "test")
    return {
        "pulse": _side_by_side(data, network, cornet),
        "pulse-protocols": _protocols(data),
        "pulse-identity": _identity(data),
        "pulse-cases": _cases(data),
        "pulse-parts": _parts(data, network),
        "pulse-records": _records(network, cornet),
    }


def _side_by_side(data: Path, network: dict[str, Any], cornet: dict[str, Any]) -> str:
    own, arm = _cornet(data, "rate", *RATE_RUNS[0]), cornet["uj_per_inference"]["arm"]["dynamic"]
    paper_uj = PAPER_MULTIPLY_ADDS * load_energy_model("arm").costs.multiply_add.uj
    loihi = network["uj_per_inference"]["loihi2"]
    rows = [
        ("Input", "one PPG channel", "one PPG channel", "two PPG channels, acceleration"),
        ("Parameters", *(f"{each:,}" for each in (PAPER_PARAMETERS, cornet["parameters"], network["parameters"]))),
        (
            "Error on unseen subjects, `TEST_*` (bpm)",
            "–",
            *(number(each["mean_error_bpm"]) for each in (cornet, network)),
        ),
        (
            "Error when trained on the same recording (bpm)",
            f"{PAPER_BPM} on all 22, {PAPER_DATA_BPM} on `DATA_*`",
            f"{own['mean_error_bpm']:.2f} on `DATA_*`",
            "–",
        ),
        ("µJ an inference, `arm`", number(paper_uj, 0), number(arm, 0), "–"),
        ("µJ an inference, `loihi2`: `events`", "–", "–", number(loihi["events"])),
        ("µJ an inference, `loihi2`: `dynamic`", "–", "–", number(loihi["dynamic"])),
        ("µJ an inference, `loihi2`: `total`", "–", "–", number(loihi["total"], 0)),
    ]
    return table(("", "CorNET, the paper", "CorNET, here", "LIF network"), rows)


def _protocols(data: Path) -> str:
    records = training_records(data)
    rows = [
        ("The paper, all 22 recordings", "all", "–", "all", f"{PAPER_BPM} ± {PAPER_SD_BPM}", "–", "–"),
        ("The paper, `DATA_*`", "all", "–", "all", f"{PAPER_DATA_BPM} ± {PAPER_DATA_SD_BPM}", "–", "–"),
    ]
    for protocol, per_recording in RATE_RUNS:
        scores = _cornet(data, "rate", protocol, per_recording)
        error = f"{scores['mean_error_bpm']:.2f} ± {scores['error_sd_bpm']:.2f}"
        figures = number(scores["median_error_bpm"]), number(_interpolated_error_bpm(records, protocol))
        rows.append((f"`{protocol}`" + ", `--per-recording`" * per_recording, *_effort(scores), error, *figures))
    return table(("Rate", "Folds", "Epochs", "Test windows", "Error (bpm)", "Median", "Error of interpolation"), rows)


def _identity(data: Path) -> str:
    def shares(scores: dict[str, Any]) -> list[str]:
        return [f"{scores[key]:.1%}" if key in scores else "–" for key in (*PAPER_IDENTITY, "top_1_accuracy")]

    rows = [("The paper, 20 subjects", "5 of 5", "–", "all", *shares(PAPER_IDENTITY))]
    for protocol in ("paper", "blocks"):
        scores = _cornet(data, "identity", protocol)
        rows.append((f"`{protocol}`, {scores['recordings']} subjects", *_effort(scores), *shares(scores)))
    figures = ("Accuracy", "Accuracy of always no", "Precision", "Recall", "F1", "Top 1")
    return table(("Identity", "Folds", "Epochs", "Test windows", *figures), rows)


def _effort(scores: dict[str, Any]) -> tuple[str, str, str]:
    return f"{scores['folds']} of {scores['parts']}", str(scores["epochs"]), f"{scores['windows']:,}"


def _cases(data: Path) -> str:
    rows = []
    for case, title in CASES.items():
        scores = _network(data, case)
        total = scores["windows"] + scores["windows_without_rate"]
        shares = (f"{scores[key]:.1%}" for key in ("share_within_5_bpm", "share_over_20_bpm", "share_within_bounds"))
        errors = (number(scores[key]) for key in ("mean_error_bpm", "error_with_none_withheld_bpm"))
        rows.append((title, f"{total:,}", f"{scores['windows'] / total:.1%}", *errors, *shares))
    errors_bpm = ("Error (bpm)", "With none withheld")
    return table(("", "Windows", "With a rate", *errors_bpm, "Within 5 bpm", "Over 20 bpm off", "Within bounds"), rows)


def _parts(data: Path, network: dict[str, Any]) -> str:
    errors_bpm = {
        "LIF network, tracked": network["error_with_none_withheld_bpm"],
        "LIF network, strongest candidate of each window with a rate": network["untracked_error_bpm"],
        **cached(SECTION, "spectra", partial(_without_network, data), (*_LIF_CODE, data / CUP, repr(GAINS))),
    }
    return table(("Method", "Error (bpm)"), [(name, number(error_bpm)) for name, error_bpm in errors_bpm.items()])


def _records(network: dict[str, Any], cornet: dict[str, Any]) -> str:
    rows = [
        (name, *(number(each["mean_error_bpm"], 1) for each in scores["records"].values()))
        for name, scores in (("LIF network", network), ("CorNET", cornet))
    ]
    return table(("Error (bpm)", *(name.removeprefix("TEST_") for name in network["records"])), rows)


def _network(data: Path, case: str) -> dict[str, Any]:
    def compute() -> dict[str, Any]:
        network, database = DESIGN.load(), BIDMC if case == "fingers" else CUP
        with database_folder(data, database) as folder:
            if case == "training-blind":
                records = training_records(folder.parent)
            else:
                records = unseen_records(folder.parent, "test", network.origin, database)
            if case == "test-one-channel":
                records = [_first_channel(record) for record in records]
            models = [load_energy_model("loihi2")]
            return evaluate_pulse(records, deploy("lava"), network, models, with_acceleration=case == "test")

    return cached(SECTION, f"network-{case}", compute, (*_LIF_CODE, data / CUP))


def _first_channel(record: Referenced) -> Referenced:
    file = replace(record.file, signals=Multichannel(record.file.signals.channels[:1]), ppg_channels=1)
    return replace(record, file=file)


def _cornet(data: Path, head: str, protocol: str, per_recording: bool = False) -> dict[str, Any]:
    folds = 1 if protocol == "test" else find_split(protocol, head).parts

    def compute() -> dict[str, Any]:
        require_deep()
        from spikebeat.papers.biswas2019.network import evaluate_head, evaluate_protocol, train_head
        from spikebeat.training.deep.loop import Session

        session, models = Session(checkpoints=cache_folder(SECTION)), [load_energy_model("arm")]
        if protocol != "test":
            return evaluate_protocol(
                training_records(data), head, protocol, session, models, folds, None, per_recording
            )
        fitted, origin = train_head(data, head, session)
        return evaluate_head(data, fitted.model, origin, models)

    name = f"cornet-{head}-{protocol}-{folds}{'-per-recording' * per_recording}"
    return cached(SECTION, name, compute, (*_CORNET_CODE, data / CUP))


def _interpolated_error_bpm(records: Sequence[Referenced], protocol: str) -> float:
    """With no PPG at all: a straight line between the reference rates of the nearest training windows."""
    split, errors = find_split(protocol, "rate"), {}
    for place, record in enumerate(records):
        dealt = [split.windows(len(record.bpm), fold, place, seed=0) for fold in range(split.parts)]
        errors[record.name] = np.concatenate(
            [np.interp(test, train, record.bpm[train]) - record.bpm[test] for train, test in dealt]
        )
    return summarise_errors(errors)["mean_error_bpm"]


def _without_network(data: Path) -> dict[str, Any]:
    def score(records: Sequence[Referenced], spectrum: str, rates: Callable[[np.ndarray], np.ndarray]) -> Any:
        errors = {}
        for record in records:
            spectra = take_spectra(cut_windows(record.file.wrist, np.arange(len(record.bpm))), CANDIDATES_BPM)
            errors[record.name] = rates(getattr(spectra, spectrum)[:, np.isin(GRID_BPM, CANDIDATES_BPM)]) - record.bpm
        return summarise_errors(errors)["mean_error_bpm"]

    def tracked(gain: float) -> Callable[[np.ndarray], np.ndarray]:
        return lambda amplitudes: track(scipy.special.softmax(gain * amplitudes, axis=1), CANDIDATES_BPM).bpm

    training, test = training_records(data), held_out_records(data)
    gain = min(GAINS, key=lambda gain: score(training, "levelled", tracked(gain)))
    return {
        "No network: the peak of the PPG's spectrum": score(
            test, "ppg", lambda rows: CANDIDATES_BPM[rows.argmax(axis=1)]
        ),
        "No network: the levelled spectrum, tracked": score(test, "levelled", tracked(gain)),
    }
