"""Choose the output neurons' thresholds and the latency, on the training records as they are."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spikebeat.graph import Network
from spikebeat.graph.storage import describe_network, restore_network
from spikebeat.tasks.ecg.encoder import CHANNELS, STEP_S, Encoder
from spikebeat.tasks.ecg.liquid import BEAT, NOISE
from spikebeat.tasks.ecg.readout import merged
from spikebeat.tasks.ecg.scoring.reference import AnnotatedRecord
from spikebeat.tasks.ecg.scoring.scores import match_beats
from spikebeat.tasks.ecg.training.examples import bridged_samples
from spikebeat.training.surrogate import Trainer

#: The thresholds that are tried for `beat`, as shares of the one that it was trained with. The highest wins whose
#: errors are within this factor of the fewest, since recordings in use are noisier than those of a database.
_THRESHOLD_SHARES, _NEARLY_FEWEST = 1.03 ** np.arange(-18, 15), 1.03
#: That of `noise` comes down to so far above this quantile of its voltage in ECG, within this range of shares.
_NOISE_QUANTILE, _NOISE_HEADROOM, _NOISE_SHARES = 0.995, 0.65, (0.3, 1.0)
_LONGEST_S, _MOST_RECORDS, _PAUSE_STEPS = 1800.0, 100, 500


class Calibration(NamedTuple):
    #: By output.
    threshold_shares: dict[str, float]
    #: How much later than it was trained to `beat` fires.
    late_s: float
    #: Missed and false beats, and annotated ones.
    errors: int
    beats: int


def calibrate(trainer: Trainer, records: Sequence[AnnotatedRecord], latency_steps: int, mismatch: float) -> Calibration:
    errors, beats, of_noise = np.zeros(len(_THRESHOLD_SHARES), np.int64), 0, []
    offsets_s: list[list[float]] = [[] for _ in _THRESHOLD_SHARES]
    for record in records[:_MOST_RECORDS]:
        lead = record.recording
        samples = bridged_samples(lead, record.reference)[: round(_LONGEST_S * lead.fs_hz)]
        reference = record.reference.between(lead.start_s, lead.start_s + len(samples) / lead.fs_hz)
        spikes = np.pad(Encoder(lead.fs_hz).push(samples, True).spikes, ((0, latency_steps), (0, 0)))
        voltages, beats = trainer.readout(spikes), beats + len(reference.times_s)
        of_noise.append(voltages[::10, 1].copy())
        for number, share in enumerate(_THRESHOLD_SHARES):
            times_s = lead.start_s + (np.array(merged(np.flatnonzero(voltages[:, 0] > share))) - latency_steps) * STEP_S
            matches = match_beats(reference, times_s)
            offsets_s[number] += (times_s[matches[matches >= 0]] - reference.times_s[matches >= 0]).tolist()
            errors[number] += len(matches) + len(times_s) - 2 * np.count_nonzero(matches >= 0)
    # On an analogue chip the threshold lands somewhere near the one that is set.
    odds = np.exp(-0.5 * (np.log(_THRESHOLD_SHARES / _THRESHOLD_SHARES[:, None]) / (2 * mismatch + 1e-3)) ** 2)
    expected = odds @ errors / odds.sum(axis=1)
    best = np.flatnonzero(expected <= (1 if mismatch else _NEARLY_FEWEST) * expected.min())[-1]

    in_a_pause = trainer.readout(np.zeros((_PAUSE_STEPS, CHANNELS), np.bool_))[-1, 1]
    in_ecg = max(np.quantile(np.concatenate(of_noise), _NOISE_QUANTILE), in_a_pause)
    shares = {BEAT: float(_THRESHOLD_SHARES[best]), NOISE: float(np.clip(in_ecg + _NOISE_HEADROOM, *_NOISE_SHARES))}
    return Calibration(shares, float(np.median(offsets_s[best] or [0])), int(errors[best]), beats)


def with_thresholds(network: Network, shares: Mapping[str, float]) -> Network:
    """`network` with those of some populations scaled, to whole millivolts."""
    header, arrays = describe_network(network)
    for population in header["populations"]:
        neuron = population["neuron"]
        neuron["threshold_mv"] = float(round(shares.get(population["name"], 1) * neuron["threshold_mv"]))
    return restore_network(network.name, header, arrays)
