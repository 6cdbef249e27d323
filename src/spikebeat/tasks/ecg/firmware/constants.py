"""The header of the C's constants. Each `SB_NAME` in the C has the value of `NAME` or `_NAME` in the Python."""

import math
import re
import statistics
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from spikebeat.outputs import MARK
from spikebeat.tasks.ecg import findings, heart
from spikebeat.tasks.ecg.classifiers import af, doubt, features, history, outputs
from spikebeat.tasks.ecg.detectors import readout, tachycardia
from spikebeat.tasks.ecg.encoders import gain, levels
from spikebeat.tasks.ecg.summary import rates

_MODULES = (levels, gain, readout, tachycardia, rates, findings, features, history, af, heart, doubt)
_STRETCHES = ("SEARCH", "QRS", "WIDE", "SMOOTH", "BASELINE", "WAVE", "T", "P")
#: In the order of their texts, in which the Python takes the faults of one step.
_REASONS = (
    "BASELINE_SWING",
    "FLAT",
    "GAIN_CHANGE",
    "MISSING",
    "NO_BEATS",
    "NOISE",
    "TOO_SHORT",
    "TOO_UNCERTAIN",
    "VENTRICULAR_RHYTHM",
)


class Expression(str):
    """A constant that is written as C, and not as a string."""


def constants_header(
    sources: str, latency_ms: int, encoder: levels.LevelEncoder, grids: int, fs_hz: int, **flags: bool
) -> str:
    """It defines the names that `sources` use and do not define. `flags` are more of them."""
    values = _derived(latency_ms, encoder.threshold, grids, fs_hz) | {
        name.upper(): int(on) for name, on in flags.items()
    }
    values["HOLDS_GAIN"] = int(encoder.holds_gain)
    own = set(re.findall(r"\bSB_(\w+) = ", sources))
    values |= {
        name: _named(name) for name in sorted(set(re.findall(r"\bSB_(\w*[A-Z])\b", sources)) - own - set(values))
    }
    return header_of("SPIKEBEAT_CONSTANTS_H", {f"SB_{name}": value for name, value in values.items()})


def header_of(guard: str, values: Mapping[str, Any]) -> str:
    """A header that defines each of `values` as a macro."""
    return "\n".join(
        [
            f"/* {MARK}, from the constants of the Python package, which explain themselves. */",
            f"#ifndef {guard}\n#define {guard}\n",
            *(f"#define {name} {_literal(value)}" for name, value in values.items()),
            "\n#endif\n",
        ]
    )


def _derived(latency_ms: int, threshold: float, grids: int, fs_hz: int) -> dict[str, Any]:
    step_ms = round(1000 * levels.STEP_S)
    samples_a_step = Fraction(fs_hz * step_ms, 1000)
    rate, share = _named("TYPICAL_RATE"), _named("TYPICAL_QUANTILE")
    # Every pattern of spikes of `output` and `af`, with neuron n in bit n of the row's number.
    spikes = np.arange(2 << len(outputs.NEURONS))[:, None] >> np.arange(len(outputs.NEURONS) + 1) & 1 > 0
    values = {
        "FS_HZ": fs_hz,
        "STEP_MS": step_ms,
        # Doubled, since the first step begins in the middle of a sample.
        "STEP_TICKS": 2 * samples_a_step.numerator,
        "SAMPLE_TICKS": 2 * samples_a_step.denominator,
        "LATENCY_MS": latency_ms,
        "LATENCY_STEPS": readout.Readout(latency_ms).latency_steps,
        "SHARES": (threshold * gain.LEVEL_MULTIPLES).tolist(),
        "GRIDS": grids,
        "OUTPUTS": len(outputs.NEURONS),
        "LABELS": "".join(outputs.labels_of_outputs(spikes[:, :-1], spikes[:, -1])),
        "NORMAL_QUANTILE": statistics.NormalDist().inv_cdf(_named("QUANTILE")),
        "SETTLED_BEATS": math.ceil(2 / rate),
        "TYPICAL_RISE": math.exp(rate * share),
        "TYPICAL_FALL": math.exp(rate * (share - 1)),
        "SHORTEST_RR_S": _named("INTERVAL_RANGE_S")[0],
        "LONGEST_RR_S": _named("INTERVAL_RANGE_S")[1],
        "MEASURE_COUNT": len(features.FEATURES),
        "REASON_COUNT": len(_REASONS),
        "REASONS": [getattr(findings, name) for name in _REASONS],
    }
    values |= {f"REASON_{name}": number for number, name in enumerate(_REASONS)}
    values |= {f"MEASURE_{name.upper()}": number for number, name in enumerate(features.FEATURES)}
    for name in _STRETCHES:
        first, *later = _named(name).tolist()
        values |= {f"{name}_FIRST": first, f"{name}_COUNT": 1 + len(later)}
        values |= {f"{name}_STRIDE": later[0] - first} if later else {}
    return values


def _named(name: str) -> Any:
    found = [vars(module)[key] for module in _MODULES for key in (name, f"_{name}") if key in vars(module)]
    assert len({repr(value) for value in found}) == 1, f"the C needs one constant {name}, and the Python has {found}"
    return found[0]


def _literal(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "{" + ", ".join(map(_literal, value)) + "}"
    if isinstance(value, str) and not isinstance(value, Expression):
        return f'"{value}"'
    return f"((spikebeat_real){float(value)!r})" if isinstance(value, float) else f"({value})"
