"""The energy of each minute, and the file `NAME.minutes.csv`."""

import math
from collections.abc import Iterator, Mapping
from itertools import starmap

import numpy as np

from spikebeat.energy import LEVELS
from spikebeat.tasks.counts import TOTAL, Energies, activity_on, from_row, price_networks, to_row
from spikebeat.tasks.ecg.findings import AAMI_CLASSES, Minute
from spikebeat.tasks.ecg.result import EcgResult
from spikebeat.text import Cell, csv_text

#: By energy model and level, a row for each minute: the µJ of the networks together, and the same as µJ a minute.
#: Both are NaN where the model lacks that level.
MinuteEnergies = Mapping[tuple[str, str], np.ndarray]


def energy_by_minute(result: EcgResult) -> Iterator[Energies]:
    """Like `result.energy`, for each entry of `heart_rate`. Nothing for a result that was read without its detail."""
    if result.detail is None:
        return
    inner_edges_s = [minute.start_s for minute in result.heart_rate[1:]]
    lengths_s = np.diff([result.start_s, *inner_edges_s, result.start_s + result.duration_s]).tolist()
    beats = np.diff([0, *np.searchsorted(result.beats.times_s, inner_edges_s), len(result.beats)]).tolist()
    totals = {model.name: activity_on(model, result.activity) for model in result.energy_models}
    rows = {
        (model, name): _apportioned(result.detail.minute_counts[name], to_row(total))
        for model, networks in totals.items()
        for name, total in networks.items()
    }
    for number in range(len(result.heart_rate)):
        energies: dict[str, dict] = {}
        for model in result.energy_models:
            networks = totals[model.name].items()
            activity = {name: from_row(rows[model.name, name][number].tolist(), total) for name, total in networks}
            energies |= price_networks(activity, [model], beats[number], lengths_s[number])
        yield energies


def minute_energies(result: EcgResult) -> MinuteEnergies:
    """What the page and the table need of `energy_by_minute`, which takes 20 kB a minute. Empty without the detail."""
    if result.detail is None or not result.heart_rate:
        return {}
    keys = [(model.name, level) for model in result.energy_models for level in LEVELS]
    table = {key: np.full((len(result.heart_rate), 2), np.nan) for key in keys}
    for number, energies in enumerate(energy_by_minute(result)):
        for (model, level), amounts in table.items():
            if amount := energies[model][TOTAL].level(level):
                amounts[number] = amount.uj, amount.uj_per_minute
    return table


def minutes_csv(result: EcgResult, energies: MinuteEnergies) -> str:
    """Energy is the µJ spent in that row's window, so that a column adds up to the recording."""
    fits = {f"{model}_fits": int(result.all_fit(model)) for model in result.fits if energies}

    def row(index: int, minute: Minute) -> list[Cell]:
        cells: list[Cell] = [minute.start_s, minute.end_s, minute.bpm, minute.low, minute.high, minute.reason]
        cells.append(result.score.reference_bpm[index] if result.score else None)
        cells += result.beats.between(minute.start_s, minute.end_s).counts().values()
        cells += [None if math.isnan(uj := float(amounts[index, 0])) else uj for amounts in energies.values()]
        return [*cells, int(minute.unsure), *fits.values()]

    header = ["start_s", "end_s", "bpm", "low", "high", "reason", "reference_bpm"]
    header += [f"beats_{label}" for label in AAMI_CLASSES] + [f"{model}_{level}_uj" for model, level in energies]
    return csv_text([*header, "unsure", *fits], starmap(row, enumerate(result.heart_rate)))


def _apportioned(minutes: np.ndarray, totals: list[int]) -> np.ndarray:
    """Divide another chip's totals among the minutes, in proportion to the run's own counts in each.

    A count that was 0 throughout the run is divided in proportion to the steps, which are the first column.
    """
    if minutes.sum(axis=0).tolist() == totals:
        return minutes
    so_far = np.where(minutes.any(axis=0), minutes, minutes[:, :1]).cumsum(axis=0)
    return np.diff(np.rint(so_far / np.maximum(so_far[-1], 1) * totals).astype(np.int64), axis=0, prepend=0)
