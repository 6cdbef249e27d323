"""Numbers and sentences that the terminal and the pages share."""

import math
from collections.abc import Iterable

from spikebeat.energy import EnergyModel

NONE = "–"
#: By level of energy, what it holds and what it is for.
LEVEL_MEANINGS = {
    "events": ("spikes and synaptic events", "compare with papers"),
    "dynamic": ("also neuron updates, learning and routing", "compare networks on one chip"),
    "total": ("also the static power of the cores used", "budget a shared chip"),
    "whole_chip": ("also that of all other cores", "size a battery"),
}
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


def power(uw: float) -> str:
    return f"{figure(uw / 1000)} mW" if uw >= 1000 else f"{figure(uw)} µW"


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


def stretch(start_s: float, end_s: float) -> str:
    """A short stretch gets its length, since its two ends could read the same."""
    if end_s - start_s < 10:
        return f"{clock(start_s)} for {figure(end_s - start_s, 2)} s"
    return f"{clock(start_s)} to {clock(end_s)}"


def level_lines() -> list[str]:
    return [f"{level.replace('_', ' ')}: {holds}. Use it to {use}." for level, (holds, use) in LEVEL_MEANINGS.items()]


def model_notes(models: Iterable[EnergyModel]) -> list[str]:
    return list(dict.fromkeys(note for model in models for note in model.notes))


def no_latencies(target: str) -> str:
    return f"The target {target} gives no latencies, so the time of a step is not estimated."


def an(noun: str) -> str:
    return f"an {noun}" if noun[0] in "aeiou" else f"a {noun}"
