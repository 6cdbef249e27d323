"""Choose the outputs' thresholds and the latency of a trained liquid, on its training records as they are."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikebeat.graph import Network
from spikebeat.graph.storage import describe_network, restore_network
from spikebeat.tasks.ecg.detectors.liquid import BEAT, MAX_LATENCY_MS, NOISE, VENTRICULAR
from spikebeat.tasks.ecg.detectors.readout import merged
from spikebeat.tasks.ecg.encoders.levels import CHANNELS, STEP_S, LevelEncoding
from spikebeat.tasks.ecg.evaluate.scores import match_beats
from spikebeat.tasks.ecg.reference import Reference
from spikebeat.tasks.ecg.train.design import Design
from spikebeat.tasks.ecg.train.leads import BEAT_WEIGHTS, IS_VENTRICULAR, MarkedLead
from spikebeat.tasks.ecg.train.objective import ventricular_targets
from spikebeat.training.lanes import LANES
from spikebeat.training.surrogate import Trainer

#: So much of each record is used.
_MAX_DURATION_S = 900.0
#: The thresholds that are tried for `beat`, as shares of the one that it was trained with.
_BEAT_SHARES = 1.03 ** np.arange(-18, 15)
#: In three records of four, `noise` should stay under its threshold for this share of the time.
_NOISE_QUANTILE = 0.9
#: Nor must it fire after a pause of this many steps.
_PAUSE_STEPS = 500
#: `ventricular` stays under its threshold for this share of the time in other rhythms.
_VENTRICULAR_QUANTILE = 0.999
#: The slow outputs are sampled this many steps apart.
_SLOW_STRIDE = 10
#: A record runs in parts side by side. Each starts this many steps (4 s) early, for the liquid to settle.
_OVERLAP_STEPS = 500


class _Caution(NamedTuple):
    #: A false beat counts this much against a missed one.
    false_beat_weight: float
    #: `noise` fires this far above its potential in an ECG or a pause, in thresholds of training.
    noise_headroom: float
    #: And not under this potential. A well trained `noise` lies far below in an ECG, and would else fire at any doubt.
    min_noise_level: float
    #: Its threshold is this share of the one in training, which sets how fast its later spikes come.
    noise_share: float


#: Most false beats come in noise, where the readout rejects some.
_WITH_DELAYS = _Caution(0.7, 0.3, -0.5, 0.4)
#: In a small liquid `beat` fires more in noise, so `noise` must be keener.
_SMALL = _WITH_DELAYS._replace(min_noise_level=-1.1)
#: Without delays `beat` fires in noise about as often as in a heartbeat, and `noise` rises little above its rest.
_WITHOUT_DELAYS = _Caution(1.5, 0.55, -math.inf, 0.1)


class Calibration(NamedTuple):
    network: Network
    #: From an R peak to the spike of `beat`.
    latency_ms: int
    #: Missed and false beats, and annotated ones.
    errors: int
    beats: int


def calibrate(trainer: Trainer, leads: Iterable[MarkedLead], design: Design) -> Calibration:
    """`leads` are those that `run` would read."""
    errors, offsets_s, beats, of_noise, of_ventricular = [], [], 0, [], []
    for marked in leads:
        lead = marked.lead
        samples = lead.samples[: round(_MAX_DURATION_S * lead.fs_hz)]
        spikes = LevelEncoding(lead.fs_hz, design.threshold).push(samples, True).spikes
        voltages = readout_voltages(trainer, np.pad(spikes, ((0, design.latency_steps), (0, 0))))
        truth = marked.truth[np.minimum(np.arange(len(voltages)) * STEP_S * lead.fs_hz, len(samples) - 1).astype(int)]
        if VENTRICULAR in design.outputs:
            is_other_rhythm = ventricular_targets(IS_VENTRICULAR[truth]) == 0
            of_ventricular.append(voltages[is_other_rhythm, 2][::_SLOW_STRIDE].copy())
        if (is_scored := BEAT_WEIGHTS[truth] > 0).any():
            of_noise.append(np.quantile(voltages[is_scored, 1][::_SLOW_STRIDE], _NOISE_QUANTILE))
            inside = (lead.beats_s >= 0) & (lead.beats_s < len(samples) / lead.fs_hz)
            inside[inside] = is_scored[(lead.beats_s[inside] / STEP_S).astype(np.int64)]
            reference = Reference(lead.beats_s[inside], lead.labels[inside], lead.fs_hz)
            of_beat = voltages[design.latency_steps :, 0]
            scores = [_score(reference, of_beat > share, is_scored) for share in _BEAT_SHARES]
            errors.append([counts for counts, _ in scores])
            offsets_s.append([offset_s for _, offset_s in scores])
            beats += len(reference.times_s)

    caution = _WITHOUT_DELAYS if not design.is_delayed else _SMALL if design.is_small else _WITH_DELAYS
    best = _best_share(np.array(errors), caution.false_beat_weight, design)
    late_s = np.median(np.concatenate([[0], *(record[best] for record in offsets_s)]))
    latency_ms = int(np.clip(round(1000 * (design.latency_steps * STEP_S + late_s)), 0, MAX_LATENCY_MS))
    in_a_pause = trainer.readout([np.zeros((_PAUSE_STEPS, CHANNELS), np.bool_)])[0, -1, 1]
    noise_level = max(np.quantile(of_noise, 0.75), in_a_pause) + caution.noise_headroom
    noise_level = max(noise_level, caution.min_noise_level)
    ventricular_level = max(np.quantile(np.concatenate([[1], *of_ventricular]), _VENTRICULAR_QUANTILE), 1)
    beat_share = _BEAT_SHARES[best]
    firing = {
        BEAT: (beat_share, beat_share),
        NOISE: (noise_level, caution.noise_share),
        VENTRICULAR: (ventricular_level, 1),
    }
    network = _adjusted(trainer.network(), firing)
    return Calibration(network, latency_ms, sum(sum(record[best]) for record in errors), beats)


def readout_voltages(trainer: Trainer, spikes: NDArray[np.bool_]) -> np.ndarray:
    """The outputs' potentials in thresholds, as (steps, outputs)."""
    stride = -(-len(spikes) // LANES)
    padded = np.pad(spikes, ((0, _OVERLAP_STEPS + LANES), (0, 0)))
    parts = trainer.readout([padded[lane * stride :][: stride + _OVERLAP_STEPS] for lane in range(LANES)])
    return np.concatenate([parts[0], *parts[1:, _OVERLAP_STEPS:]])[: len(spikes)]


def _score(
    reference: Reference, fired: NDArray[np.bool_], is_scored: NDArray[np.bool_]
) -> tuple[list[int], np.ndarray]:
    """The numbers of missed and false beats, and how late each other beat came."""
    steps = np.array(merged(np.flatnonzero(fired)), np.int64)
    times_s = steps[is_scored[steps]] * STEP_S
    matches = match_beats(reference, times_s)
    is_found = matches >= 0
    found = int(np.count_nonzero(is_found))
    return [len(matches) - found, len(times_s) - found], times_s[matches[is_found]] - reference.times_s[is_found]


def _best_share(errors: np.ndarray, false_beat_weight: float, design: Design) -> int:
    """An index into `_BEAT_SHARES`, from the missed and false beats of each record at each of them."""
    # The root keeps a few hopeless records from choosing for all.
    cost = np.sqrt(errors @ [1, false_beat_weight**design.noise_exponent]).sum(axis=0)
    # On an analogue chip the threshold lands somewhere near the one that is set.
    odds = np.exp(-0.5 * (np.log(_BEAT_SHARES / _BEAT_SHARES[:, None]) / (2 * design.settings.mismatch + 1e-3)) ** 2)
    return int(np.argmin(odds @ cost / odds.sum(axis=1)))


def _adjusted(network: Network, firing: dict[str, tuple[float, float]]) -> Network:
    """`firing` gives, by output, the potential at which it should first fire and its new threshold.

    Both are in thresholds of training, and the bias makes up the difference. A threshold alone would do for the first
    spike, but would also change the time between later ones.
    """
    header, arrays = describe_network(network)
    step_ms = 1000 * STEP_S
    for population in (population for population in header["populations"] if population["name"] in firing):
        neuron, (level, share) = population["neuron"], firing[population["name"]]
        leak = -math.expm1(-step_ms / neuron["tau_voltage_ms"])
        neuron["bias_mv_per_ms"] += round(float(share - level) * neuron["threshold_mv"] * leak) / step_ms
        neuron["threshold_mv"] = float(round(share * neuron["threshold_mv"]))
    return restore_network(network.name, header, arrays)
