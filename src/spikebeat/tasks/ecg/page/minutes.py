"""The energy of each minute, and the file `NAME.minutes.csv`."""

from collections.abc import Sequence

import numpy as np

from spikebeat.energy import LEVELS
from spikebeat.tasks.counts import TOTAL, Energies, activity_on, from_row, price_networks, to_row
from spikebeat.tasks.ecg.findings import AAMI_CLASSES
from spikebeat.tasks.ecg.result import EcgResult
from spikebeat.text import Cell, csv_text


def energy_by_minute(result: EcgResult) -> list[Energies]:
    """Like `result.energy`, for each entry of `heart_rate`. Empty for a result that was read without its detail."""
    if result.detail is None:
        return []
    inner_edges_s = [minute.start_s for minute in result.heart_rate[1:]]
    lengths_s = np.diff([result.start_s, *inner_edges_s, result.start_s + result.duration_s]).tolist()
    beats = np.diff([0, *np.searchsorted(result.beats.times_s, inner_edges_s), len(result.beats)]).tolist()
    minutes: list[dict[str, dict]] = [{} for _ in result.heart_rate]
    for model in result.energy_models:
        totals = activity_on(model, result.activity)
        rows = {name: _apportioned(result.detail.minute_counts[name], to_row(total)) for name, total in totals.items()}
        for number, energies in enumerate(minutes):
            activity = {name: from_row(rows[name][number].tolist(), total) for name, total in totals.items()}
            energies |= price_networks(activity, [model], beats[number], lengths_s[number])
    return list(minutes)


def minutes_csv(result: EcgResult, energies: Sequence[Energies]) -> str:
    """Energy is the µJ spent in that row's window, so that a column adds up to the recording."""
    keys = [(model.name, level) for model in result.energy_models for level in LEVELS] if energies else []
    fits = {f"{model}_fits": int(result.all_fit(model)) for model in result.fits if energies}
    rows = []
    for index, minute in enumerate(result.heart_rate):
        row: list[Cell] = [minute.start_s, minute.end_s, minute.bpm, minute.low, minute.high, minute.reason]
        row.append(result.score.reference_bpm[index] if result.score else None)
        row += result.beats.between(minute.start_s, minute.end_s).counts().values()
        row += [getattr(energies[index][model][TOTAL].level(level), "uj", None) for model, level in keys]
        rows.append([*row, int(minute.unsure), *fits.values()])
    header = ["start_s", "end_s", "bpm", "low", "high", "reason", "reference_bpm"]
    header += [f"beats_{label}" for label in AAMI_CLASSES] + [f"{model}_{level}_uj" for model, level in keys]
    return csv_text([*header, "unsure", *fits], rows)


def _apportioned(minutes: np.ndarray, totals: list[int]) -> np.ndarray:
    """Divide another chip's totals among the minutes, in proportion to the run's own counts in each.

    A count that was 0 throughout the run is divided in proportion to the steps, which are the first column.
    """
    if minutes.sum(axis=0).tolist() == totals:
        return minutes
    so_far = np.where(minutes.any(axis=0), minutes, minutes[:, :1]).cumsum(axis=0)
    return np.diff(np.rint(so_far / np.maximum(so_far[-1], 1) * totals).astype(np.int64), axis=0, prepend=0)
