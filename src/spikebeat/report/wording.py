"""Numbers and sentences that the terminal and the pages share."""

import math
from collections.abc import Iterable

from spikebeat.energy import EnergyModel
from spikebeat.result import Result
from spikebeat.result.estimates import estimate
from spikebeat.result.parts import is_whole

NONE = "–"
CLASS_NAMES = {"N": "normal", "S": "supraventricular", "V": "ventricular", "F": "fusion", "Q": "paced or unknown"}
_LEVELS = {
    "events": "spikes and synaptic events, as papers count",
    "dynamic": "with neuron updates, learning and routing",
    "total": "with the static power of the cores used",
}
LEVEL_MEANINGS = " ".join(f"{level}: {meaning}." for level, meaning in _LEVELS.items())
NOT_PRICED = "The host's filter, encoders and beat measures are not in these figures."
BATTERY_LIMITS = "Battery life counts only what its row names. A real device also powers all that is not priced."
NOT_MEASURED = "No chip was measured: energy is counted events times published costs."


def figure(value: float | None, digits: int = 3) -> str:
    """At least `digits` significant digits, with an exponent only where the number would be long."""
    if value is None:
        return NONE
    if value == 0:
        return "0"
    rounded = f"{value:.{digits - 1}e}"
    exponent = int(rounded.partition("e")[2]) if math.isfinite(value) else 99
    return f"{value:,.{max(digits - 1 - exponent, 0)}f}" if -6 <= exponent < 9 else rounded


def fixed(value: float | None, decimals: int = 1, unit: str = "") -> str:
    return NONE if value is None else f"{value:,.{decimals}f}{unit}"


def share(part: float, whole: float | None) -> str:
    if not whole:
        return NONE
    return "<0.1%" if 0 < part < whole / 2000 else f"{100 * part / whole:.1f}%"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def length_of_time(seconds: float) -> str:
    if seconds < 59.95:
        return f"{round(seconds, 1):g} s"
    hours, rest = divmod(round(seconds), 3600)
    parts = ((hours, "h"), (rest // 60, "min"), (0 if hours else rest % 60, "s"))
    return " ".join(f"{amount} {unit}" for amount, unit in parts if amount)


def clock(seconds: float) -> str:
    hours, rest = divmod(round(seconds), 3600)
    return f"{hours}:{rest // 60:02}:{rest % 60:02}" if hours else f"{rest // 60}:{rest % 60:02}"


def headline(result: Result) -> str:
    rate = "no heart rate" if result.mean_bpm is None else f"{result.mean_bpm:.1f} bpm"
    return f"{rate}, {plural(len(result.beats), 'beat')} in {length_of_time(result.duration_s)}"


def setting(result: Result) -> str:
    made = result.provenance
    signal = f"Lead {result.lead} at" if result.lead else "Sampled at"
    start = f", from {clock(result.start_s)}" if result.start_s else ""
    return f"{signal} {result.fs_hz:g} Hz{start}. Backend {made.backend}, target {made.target}, preset {made.preset}."


def range_of_minutes(result: Result) -> str | None:
    """Of whole minutes only: in a window of a few seconds, one beat moves the rate by ten a minute."""
    rates = [minute.bpm for minute in result.heart_rate if minute.bpm is not None and is_whole(minute)]
    return f"{min(rates):.0f} to {max(rates):.0f}" if len(rates) > 1 else None


def unusable_summary(result: Result) -> str | None:
    reasons = [stretch.reason for stretch in result.unusable]
    reasons += [minute.reason for minute in result.heart_rate if minute.bpm is None and minute.reason]
    if not reasons:
        return None
    unrated = sum(minute.bpm is None for minute in result.heart_rate)
    amounts = [f"{length_of_time(result.unusable_s)} of signal"] if result.unusable else []
    amounts += [f"{plural(unrated, 'minute')} without a rate"] if unrated else []
    return f"Unusable: {', '.join(amounts)} ({'; '.join(list(dict.fromkeys(reasons))[:4])})."


def score_summary(result: Result) -> str | None:
    if not result.score:
        return None
    found, rate = result.score.detection, result.score.rate
    sentence = (
        f"Against the annotations: F1 {fixed(found.f1, 2)}, sensitivity {fixed(found.sensitivity, 2, '%')}, "
        f"positive predictivity {fixed(found.positive_predictivity, 2, '%')} "
        f"({found.matched:,} matched, {found.false:,} false, {found.missed:,} missed)."
    )
    return sentence + (f" Rate MAPE {rate.mape:.2f}% over {plural(rate.rated, 'minute')}." if rate.rated else "")


def measurement(result: Result) -> str:
    if not result.measured:
        return NOT_MEASURED
    return "Only the rows marked measured come from a chip. The rest is counted events times published costs."


def not_priced(result: Result) -> list[str]:
    estimates = estimate(result)
    each = [
        f"{network} {figure(count)}"
        for network in result.off_chip_operations
        if (count := estimates.off_chip_operations_per_beat[network])
    ]
    if not each:
        return [NOT_PRICED]
    uj = figure(estimates.off_chip["total"].uj_per_beat, 2)
    chips = {model.title: estimates.with_off_chip[model.name].get("dynamic") for model in result.energy_models}
    sums = [f"{title} {figure(both.uj_per_beat)}" for title, both in chips.items() if both]
    return [
        f"Not included: the host's work, about {uj} µJ a beat on a Cortex-M4.",
        f"Its operations a beat, off the chip: {', '.join(each)}.",
        f"Host and dynamic together, µJ a beat: {', '.join(sums)}.",
    ]


def level_lines(levels: Iterable[str] = _LEVELS) -> list[str]:
    return [f"{level + ':':9}{_LEVELS[level]}" for level in levels]


def against_classical(result: Result) -> str | None:
    estimates = estimate(result)
    ratio = estimates.off_chip["total"].power_uw / estimates.alternatives["classical_detector"].power_uw
    if not ratio:
        return None
    return (
        f"By these estimates, our work off the chip alone takes {figure(ratio, 2)} times the energy of a classical "
        "detector on the same Cortex-M4. That detector neither labels beats nor judges the signal's quality."
    )


def model_notes(models: Iterable[EnergyModel]) -> list[str]:
    return list(dict.fromkeys(note for model in models for note in model.notes))
