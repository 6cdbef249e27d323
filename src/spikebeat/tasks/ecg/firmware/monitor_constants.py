"""The header of the monitor's constants: which stages it has, and the settings of each."""

import math
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.signal import butter

from spikebeat.compiler import Program
from spikebeat.signals import lead_in
from spikebeat.tasks.ecg import screen
from spikebeat.tasks.ecg.classifiers import beat_inputs
from spikebeat.tasks.ecg.classifiers.network import NetworkClassifier
from spikebeat.tasks.ecg.detectors import merging
from spikebeat.tasks.ecg.detectors.liquid import BEAT, NOISE, VENTRICULAR
from spikebeat.tasks.ecg.detectors.network import NetworkDetector
from spikebeat.tasks.ecg.encoders import delta, front_end
from spikebeat.tasks.ecg.encoders.delta import DeltaEncoder
from spikebeat.tasks.ecg.findings import AF
from spikebeat.tasks.ecg.firmware.constants import Expression, header_of
from spikebeat.training.reward import OUTPUT

#: `PREFIX_NAME` in the C has the value of `NAME` or `_NAME` in that module.
_MODULES = {"SCREEN": screen, "LEAD_IN": lead_in, "MERGING": merging, "DELTA": delta}
#: What the host calls the neurons of each output population.
_ROLES = {
    BEAT: "SPIKEBEAT_BEAT",
    NOISE: "SPIKEBEAT_NOISE",
    VENTRICULAR: "SPIKEBEAT_VENTRICULAR",
    OUTPUT: "SPIKEBEAT_OUTPUT",
    AF: "SPIKEBEAT_AF",
}
#: The envelope whose period the screen looks for has at least this rate.
_ENVELOPE_FS_HZ = 110.0
#: From this share of the sampling rate on, the top of a band is no filter.
_MAX_EDGE_SHARE = 0.48
#: A beat is labelled within this time, so its window of spikes is kept for as long.
_WINDOW_KEPT_S = 10.0
#: The longest block of samples that the host takes at once, with a margin.
_MAX_BLOCK_S = 0.3


def monitor_header(sources: str, values: Mapping[str, Any]) -> str:
    """Defines `values` as `MONITOR_NAME`, and those constants of the Python that `sources` use."""
    constants = {f"MONITOR_{name}": value for name, value in values.items()}
    for prefix, name in sorted(set(re.findall(rf"\b({'|'.join(_MODULES)})_(\w+)", sources))):
        found = [value for key, value in vars(_MODULES[prefix]).items() if key in (name, f"_{name}")]
        constants |= {f"{prefix}_{name}": found[0]} if found else {}
    return header_of("MONITOR_CONSTANTS_H", constants)


def screen_values(fs_hz: int) -> dict[str, Any]:
    """The window and the filters of `screen.c`. Run forward and backward, each has the gain of the Python's band."""
    summed = max(int(fs_hz // screen._MIN_FS_HZ), 1)
    points_hz = fs_hz / summed
    coarse, fine = max(round(points_hz / screen._QUICK_FS_HZ), 1), max(int(points_hz // _ENVELOPE_FS_HZ), 1)

    def band(edges_hz: tuple[float | None, float], rate_hz: float = points_hz) -> list[list[float]]:
        low_hz, high_hz = edges_hz
        filters = [butter(3, low_hz, "highpass", fs=rate_hz, output="sos")] if low_hz else []
        filters += [butter(4, high_hz, fs=rate_hz, output="sos")] if high_hz < _MAX_EDGE_SHARE * rate_hz else []
        return np.delete(np.vstack(filters), 3, axis=1).tolist()

    hum = [front_end.notch(hz / points_hz, 2 * screen._HUM_WIDTH_HZ / points_hz) for hz in front_end.MAINS_HZ]
    return {
        "SCREEN_POINTS": round(screen.WINDOW_S * points_hz),
        "SCREEN_SUMMED": summed,
        "SCREEN_COARSE": coarse,
        "SCREEN_FINE": fine,
        # Each pass of the weights 1, 2, 1 adds half a squared point to the smoothing's variance.
        "SCREEN_SMOOTHINGS": round(2 * (screen._ENVELOPE_S * points_hz / fine) ** 2),
        "SCREEN_HUM": hum,
        "SCREEN_SHARP": band(screen._SHARP_HZ),
        "SCREEN_QRS_TOP": band((None, screen._QRS_HZ[1])),
        "SCREEN_PULSE": band(screen._PULSE_HZ, points_hz / coarse),
        "SCREEN_LOW": band(screen._LOW_HZ),
        "SCREEN_SOUND": band(screen._SOUND_HZ),
    }


def detector_values(detector: NetworkDetector, program: Program) -> dict[str, Any]:
    """For `liquid.c` or `merging.c`."""
    if detector.is_liquid:
        roles = _roles(program)
        first = next(neuron for neuron, role in enumerate(roles) if role != -1)
        return {"MERGES": 0, "DETECTOR_FIRST_OUTPUT": first, "DETECTOR_ROLES": roles[first:]}
    output = program.population_slices[detector.output]
    return {
        "MERGES": 1,
        "DETECTOR_FIRST_OUTPUT": output.start,
        "DETECTOR_OUTPUTS": output.stop - output.start,
        "LATENCY_US": round(1000 * detector.latency_ms),
        "REFRACTORY_STEPS": round(merging.REFRACTORY_S / program.dt_s),
        "RUN_OUT_STEPS": detector.run_out_steps,
    }


def default_classifier_values(program: Program, wanted: Mapping[str, list[int]] | None) -> dict[str, Any]:
    """For `classify.c`. `wanted` is what each label asks of the output neurons, or None if they cannot learn."""
    values = {"SHOWS_CODES": 0, "SHOWS_WINDOWS": 0, "CLASSIFIER_ROLES": _roles(program), "CAN_LEARN": int(bool(wanted))}
    return values | ({"TAUGHT_LABELS": "".join(wanted), "WANTED": list(wanted.values())} if wanted else {})


def network_classifier_values(classifier: NetworkClassifier, program: Program) -> dict[str, Any]:
    """Likewise for a user's network."""
    shown = classifier.beat_input
    values = {
        "CAN_LEARN": 0,
        "CLASSES": "".join(classifier.classes),
        "UNANSWERED": "Q" if "N" in classifier.classes else "N",
        "FIRST_CLASS": program.population_slices[classifier.output].start,
        "OUTPUT_LAG_STEPS": program.lags[classifier.output],
    }
    if isinstance(shown, beat_inputs.Codes):
        return values | {"SHOWS_CODES": 1, "SHOWS_WINDOWS": 0, "SHOWN_STEPS": shown.steps}
    step_s = shown.encoder.step_s
    before, after = round(beat_inputs.WINDOW_BEFORE_S / step_s), round(beat_inputs.WINDOW_AFTER_S / step_s)
    return values | {
        "SHOWS_CODES": 0,
        "SHOWS_WINDOWS": 1,
        "SHOWN_STEPS": before + after,
        "WINDOW_STEP_US": round(1e6 * step_s),
        "WINDOW_BEFORE_STEPS": before,
        "WINDOW_RING": 2 ** math.ceil(math.log2(_WINDOW_KEPT_S / step_s)),
    }


def delta_values(detectors_encoder: object, classifiers_encoder: object, fs_hz: int) -> dict[str, Any]:
    """For `delta.c`. Each stage has the number of its delta modulator, or -1 if it has none."""
    stages = {"DETECTOR_DELTA": detectors_encoder, "CLASSIFIER_DELTA": classifiers_encoder}
    encoders = list(dict.fromkeys(encoder for encoder in stages.values() if isinstance(encoder, DeltaEncoder)))
    values: dict[str, Any] = {"USES_DELTA": len(encoders)}
    values |= {stage: encoders.index(encoder) if encoder in encoders else -1 for stage, encoder in stages.items()}
    if not encoders:
        return values
    sections = front_end.filter_sections(fs_hz, *delta._BAND_HZ)
    shortest_step_s = min(encoder.step_s for encoder in encoders)
    return values | {
        "DELTA_SETTINGS": [_delta_settings(encoder, fs_hz) for encoder in encoders],
        "DELTA_SECTIONS": sections,
        "DELTA_SECTION_COUNT": len(sections),
        "DELTA_WARM_UP_STEPS": int(delta.WARM_UP_S / shortest_step_s),
        "DELTA_STEPS_PER_BLOCK": math.ceil(_MAX_BLOCK_S / shortest_step_s),
        "DELTA_HELD_GAP_SAMPLES": int(front_end.LONGEST_HELD_GAP_S * fs_hz),
        "DELTA_FORMER_KEPT": math.exp(-delta._BLOCK_S / delta._FORMER_DECAY_S),
    }


def _delta_settings(encoder: DeltaEncoder, fs_hz: int) -> list[float]:
    """In the order of the fields of `settings` in `delta.c`."""
    step_s = encoder.step_s
    samples_per_step = Fraction(fs_hz * round(1e6 * step_s), 10**6)
    counts = int(delta.WARM_UP_S / step_s), round(delta._BLOCK_S / step_s), math.ceil(delta._STILL_S / step_s)
    decays = math.exp(-step_s / delta._PEAK_DECAY_S), math.exp(-step_s / delta._SURGE_DECAY_S)
    return [samples_per_step.denominator, samples_per_step.numerator, *counts, float(encoder.threshold), *decays]


def _roles(program: Program) -> list[Any]:
    return [
        Expression(f"{_ROLES[population.name]} + {member}") if population.name in _ROLES else -1
        for population in program.populations
        for member in range(population.size)
    ]
