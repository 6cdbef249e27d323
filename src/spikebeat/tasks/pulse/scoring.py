"""Score rates from wrist PPG against the reference of each window, and print the scores."""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from rich.console import Console

from spikebeat.backends import Activity, Deploy
from spikebeat.drawing.tables import Table, print_table
from spikebeat.drawing.wording import NOT_MEASURED, figure, fixed, plural, share
from spikebeat.energy import LEVELS, EnergyModel, price
from spikebeat.errors import SpikebeatError
from spikebeat.tasks.counts import MISFIT, fits_json, misfit_notes, price_networks
from spikebeat.tasks.pulse.database import Referenced
from spikebeat.tasks.pulse.estimator import estimate_pulse
from spikebeat.tasks.pulse.network import CODINGS
from spikebeat.tasks.pulse.result import PulseResult
from spikebeat.tasks.pulse.windows import HOP_S
from spikebeat.tasks.task import Progress, no_progress
from spikebeat.text import printable
from spikebeat.training.lif_network import LifNetwork

#: An error up to this counts as near.
NEAR_BPM = 5.0
#: An error above this means that something other than the pulse was followed.
FAR_BPM = 20.0

_IDENTITY_NAMES = {
    "accuracy": "Accuracy, one subject against the rest",
    "accuracy_of_always_no": "Accuracy of always answering no",
    "precision": "Precision",
    "recall": "Recall",
    "f1": "F1",
    "top_1_accuracy": "The right subject scores highest",
}


def evaluate_pulse(
    records: Sequence[Referenced],
    deploy: Deploy,
    network: LifNetwork,
    models: Sequence[EnergyModel],
    with_acceleration: bool = True,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Run each recording as `spikebeat pulse` does, and score every window that has a reference, from the first."""
    errors, unwithheld, untracked, bounded, inferences = {}, {}, {}, 0, 0
    activities = []
    for record in records:
        with deploy(network.network) as backend:
            file = record.file if with_acceleration else record.file.without_acceleration()
            pulse = estimate_pulse(file, backend, network)
        known = np.flatnonzero(np.isfinite(record.bpm))
        true_bpm, rated = record.bpm[known], np.isfinite(pulse.bpm[known])
        strongest_bpm = CODINGS[network.design.format].candidates_bpm[pulse.counts[known].argmax(axis=1)]
        errors[record.name] = pulse.bpm[known] - true_bpm
        unwithheld[record.name] = pulse.track.bpm[known] - true_bpm
        untracked[record.name] = np.where(rated, strongest_bpm, np.nan) - true_bpm
        within = (pulse.track.low_bpm[known] <= true_bpm) & (true_bpm <= pulse.track.high_bpm[known])
        bounded += int(np.sum(rated & within))
        inferences += pulse.inferences
        activities.append(backend.activity)
        progress(len(activities), len(records))
    scores, activity = summarise_errors(errors), reduce(add, activities)
    energies = price_networks({"pulse": activity}, models, 0, inferences * HOP_S)
    return scores | {
        "share_within_bounds": bounded / scores["windows"],
        "error_with_none_withheld_bpm": summarise_errors(unwithheld)["mean_error_bpm"],
        "untracked_error_bpm": summarise_errors(untracked)["mean_error_bpm"],
        "acceleration": with_acceleration and any(record.file.acceleration_channels for record in records),
        "weights": str(network.origin),
        "parameters": network.parameters,
        "uj_per_inference": price_inferences(activity, inferences, models),
        "fits": fits_json(energies),
        "misfits": misfit_notes(energies),
    }


def price_inferences(
    activity: Activity, inferences: int, models: Sequence[EnergyModel]
) -> dict[str, dict[str, float | None]]:
    """µJ an inference, by model and level. The chip is on for the whole hop between two windows."""
    prices: dict[str, dict[str, float | None]] = {}
    for model in models:
        energy = price(activity, model, duration_s=inferences * HOP_S)
        levels = {name: energy.level(name) for name in LEVELS}
        prices[model.name] = {name: level.uj / inferences if level else None for name, level in levels.items()}
    return prices


def summarise_errors(errors_bpm: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """From each recording's errors, with NaN where a window has no rate. As in papers, recordings weigh alike."""
    sizes = {name: np.abs(errors[~np.isnan(errors)]) for name, errors in errors_bpm.items()}
    sizes = {name: errors for name, errors in sizes.items() if len(errors)}
    if not sizes:
        raise SpikebeatError("No window got a rate, so there is nothing to score. Check that the records hold a PPG.")
    pooled = np.concatenate(list(sizes.values()))
    return {
        "mean_error_bpm": float(np.mean([errors.mean() for errors in sizes.values()])),
        "error_sd_bpm": float(np.mean([errors.std() for errors in sizes.values()])),
        "median_error_bpm": float(np.median(pooled)),
        "share_within_5_bpm": float(np.mean(pooled <= NEAR_BPM)),
        "share_over_20_bpm": float(np.mean(pooled > FAR_BPM)),
        "windows": len(pooled),
        "windows_without_rate": sum(map(len, errors_bpm.values())) - len(pooled),
        "records": {
            name: {"mean_error_bpm": float(errors.mean()), "windows": len(errors)} for name, errors in sizes.items()
        },
    }


def summarise_identities(odds: np.ndarray, subjects: np.ndarray) -> dict[str, Any]:
    """From log odds as (windows, subjects). All but the last two figures are means of one subject against the rest."""
    claimed, true = odds > 0, subjects[:, None] == np.arange(odds.shape[1])
    hits, claims, own = (claimed & true).sum(axis=0), claimed.sum(axis=0), true.sum(axis=0)
    return {
        "accuracy": float(np.mean(claimed == true)),
        "accuracy_of_always_no": float(np.mean(~true)),
        "precision": float(np.mean(hits / claims.clip(1))),
        "recall": float(np.mean(hits / own.clip(1))),
        "f1": float(np.mean(2 * hits / (claims + own).clip(1))),
        "top_1_accuracy": float(np.mean(odds.argmax(axis=1) == subjects)),
        "windows": len(subjects),
    }


def print_scores(scores: Mapping[str, Any], console: Console) -> None:
    trained = scores.get("weights") or (
        f"{scores['folds']} of {scores['parts']} folds, {plural(scores['epochs'], 'epoch')}, seed {scores['seed']}"
    )
    console.print(printable(f"{scores['network']}, protocol {scores['protocol']}: {trained}"), style="bold")
    console.print(f"{scores['parameters']:,} parameters, {plural(scores['windows'], 'test window')}.")
    rows: list[tuple[str, ...]]
    if "records" in scores:
        rows = [
            (name, fixed(record["mean_error_bpm"], 2), f"{record['windows']:,}")
            for name, record in scores["records"].items()
        ]
        rows.append(("Mean of recordings", fixed(scores["mean_error_bpm"], 2), ""))
        print_table(Table(("Recording", "Error (bpm)", "Windows"), rows, sum_rows=1), console)
        console.print("\n" + " ".join(_rate_sentences(scores)))
    else:
        rows = [(name, share(scores[key], 1)) for key, name in _IDENTITY_NAMES.items()]
        print_table(Table(("Identity", "Score"), rows), console)
    rows = [
        (name + MISFIT * (scores.get("fits", {}).get(name) is False), *(figure(uj[level]) for level in LEVELS))
        for name, uj in scores["uj_per_inference"].items()
    ]
    print_table(Table(("µJ an inference", *LEVELS), rows), console)
    for misfit in scores.get("misfits", ()):
        console.print(printable(misfit))
    off_chip = f" {PulseResult.off_chip}" if scores["network"] == "pulse" else ""
    console.print(f"\n{NOT_MEASURED}{off_chip}", style="dim")


def _rate_sentences(scores: Mapping[str, Any]) -> list[str]:
    sentences = [
        f"The median error is {scores['median_error_bpm']:.2f} bpm. "
        f"{share(scores['share_within_5_bpm'], 1)} of windows are within 5 bpm, "
        f"and {share(scores['share_over_20_bpm'], 1)} are over 20 bpm off."
    ]
    if missing := scores["windows_without_rate"]:
        sentences.append(f"Left out because they have no rate: {plural(missing, 'window')}.")
        if error_bpm := scores.get("error_with_none_withheld_bpm"):
            sentences.append(f"With the tracker's guess for those too, the mean error is {error_bpm:.2f} bpm.")
    if "share_within_bounds" in scores:
        sentences.append(f"The 95% bounds hold the reference in {share(scores['share_within_bounds'], 1)}.")
        sentences.append(f"Without tracking, the mean error is {scores['untracked_error_bpm']:.2f} bpm.")
    return sentences
