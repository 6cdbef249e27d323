"""The patient-specific protocol in small, on the tuning records. No record from 200 up is read.

As in the test, a patient's network learns from five minutes of that patient and from common beats of the others, and
labels the rest of the record. Only nine tuning records have more than a few ventricular beats, so each of their two
leads counts as a patient, and the seed chooses the five minutes.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.tune_amirshahi import layers
from spikebeat.compiler.fixed_point import FULL_REWARD
from spikebeat.papers.amirshahi2019 import training
from spikebeat.papers.amirshahi2019.design import CLASSES, Design
from spikebeat.papers.amirshahi2019.encoder import STEP_MS, STEPS_PER_BEAT, cut_recording, rates_hz
from spikebeat.papers.amirshahi2019.network import BEATS_PER_GAIN_UPDATE, MAX_WEIGHT_MV, gaussian_weights
from spikebeat.tasks.ecg.classifiers.learning import Examples, Pool
from spikebeat.tasks.ecg.evaluate.protocols import PROTOCOLS
from spikebeat.tasks.ecg.reference import open_annotated

PROTOCOL = PROTOCOLS["patient-specific"]
#: The tuning records with at least 16 ventricular beats.
PATIENTS = (105, 106, 108, 109, 114, 116, 118, 119, 124)
#: As in the test protocol.
COMMON_BEATS_PER_CLASS = 75
#: A sample of each patient's beats is labelled, to save time.
MAX_VENTRICULAR_BEATS = 80
OTHER_BEATS = 160
#: The costs in section IV-B of the paper.
SPIKE_UJ = 50e-6
EVENT_UJ = 147e-6


class Lead(NamedTuple):
    record: int
    lead: int
    times_s: np.ndarray
    beats: Pool


class Score(NamedTuple):
    """Sensitivity, positive predictivity and F1 of ventricular beats, in percent, and the energy."""

    sensitivity: float
    predictivity: float
    f1: float
    uj_per_beat: float


def read_leads(data: Path) -> list[Lead]:
    """The segments of both leads of every tuning record."""
    leads = []
    for number in PROTOCOL.training:
        record = open_annotated(data / "mitdb" / str(number))
        times_s, labels = record.reference.times_s, record.reference.labels
        for lead, recording in enumerate(record.leads):
            beats = Pool.of([Examples(str(number), cut_recording(recording, times_s).astype(np.float32), labels)])
            leads.append(Lead(number, lead, times_s[np.isin(labels, CLASSES)], beats))
    return leads


def score(design: Design, leads: list[Lead], seed: int) -> Score:
    """Train and test every patient.

    A patient's sensitivity is weighted by the root of its number of ventricular beats, since two records hold three
    quarters of them. The energy is that of the first leads, which the test reads.
    """
    found, false, counts, shares, energies = [], [], [], [], []
    for patient in (lead for lead in leads if lead.record in PATIENTS):
        taught, ventricular, others = split(patient, leads, np.random.default_rng([seed, patient.record]))
        random = np.random.default_rng([seed, patient.record, patient.lead])
        network = FastNetwork(design, taught, random)
        (hits, ventricular_uj), (misses, other_uj) = (network.label(beats) for beats in (ventricular, others))
        found.append(np.mean(hits == "V"))
        false.append(np.mean(misses == "V"))
        counts.append(np.sum(patient.beats.labels == "V"))
        shares.append(share := counts[-1] / len(patient.times_s))
        if patient.lead == 0:
            energies.append(share * ventricular_uj + (1 - share) * other_uj)
    sensitivity, share = np.average(found, weights=np.sqrt(counts)), np.mean(shares)
    right, wrong = share * sensitivity, (1 - share) * np.mean(false)
    predictivity = right / max(right + wrong, 1e-12)
    return Score(100 * sensitivity, 100 * predictivity, 200 * right / (right + wrong + share), np.mean(energies))


def split(patient: Lead, leads: list[Lead], random: np.random.Generator) -> tuple[Pool, np.ndarray, np.ndarray]:
    """The beats to learn from, and the segments of ventricular and of other beats to test on."""
    start_s = random.uniform(0, patient.times_s[-1] - PROTOCOL.personal_s)
    is_own = (patient.times_s >= start_s) & (patient.times_s < start_s + PROTOCOL.personal_s)
    values, labels = patient.beats.values, patient.beats.labels
    examples = [Examples("own", values[is_own], labels[is_own])]
    others = [lead.beats for lead in leads if lead.lead == patient.lead and lead.record != patient.record]
    for label in CLASSES:
        places = np.concatenate(
            [np.insert(np.argwhere(pool.labels == label), 0, number, axis=1) for number, pool in enumerate(others)]
        )
        chosen = places[random.permutation(len(places))[:COMMON_BEATS_PER_CLASS]]
        segments = np.array([others[number].values[beat] for number, beat in chosen])
        examples.append(Examples("common", segments, np.full(len(chosen), label)))
    # A fusion beat that is labelled V is no error by the AAMI's rules.
    ventricular = random.permutation(np.flatnonzero(~is_own & (labels == "V")))[:MAX_VENTRICULAR_BEATS]
    other = random.permutation(np.flatnonzero(~is_own & np.isin(labels, ["N", "S"])))[:OTHER_BEATS]
    return Pool.of(examples), values[ventricular], values[other]


def poisson_raster(design: Design, segments: np.ndarray, random: np.random.Generator) -> layers.Raster:
    """The Poisson code of these segments, one after another."""
    rates = rates_hz(design, segments)
    # A step has some 20 spikes, so their number is nearly normal, which is much quicker to draw.
    mean = rates.sum(axis=1, keepdims=True) * STEP_MS / 1000
    spread = np.sqrt(mean) * random.standard_normal((len(rates), STEPS_PER_BEAT), np.float32)
    per_step = np.rint(mean + spread).clip(0).astype(np.int32)
    slots = random.bit_generator.random_raw(per_step.sum() // 4 + 1).view(np.uint16) & (layers.SLOTS - 1)
    return layers.poisson(rates, per_step, slots, random.random(len(rates)))


class FastNetwork:
    """Trained as `PaperClassifier.train` does it, with the loops of `layers`."""

    def __init__(self, design: Design, beats: Pool, random: np.random.Generator) -> None:
        self._design, self._values, self._random = design, layers.values_of(design), random
        self._decay = layers.decay_table(design.gaussian_tau_ms)
        self._bell = gaussian_weights(design, np.ones(design.signed_windows))
        self._gains = self._learn_gains(beats)
        self._features_mv = self._learn_features(beats)
        self._outputs_mv = self._learn_outputs(beats)

    def label(self, segments: np.ndarray) -> tuple[np.ndarray, float]:
        """The labels, and the µJ a beat."""
        design, beats = self._design, np.arange(len(segments))
        inputs = self._encode(segments)
        gaussian = self._gaussian(inputs)
        features = layers.features(gaussian, self._features_mv, self._values)
        won, output_spikes = layers.winners(features, beats, self._outputs_mv, beats, 0.0 * beats, self._values)
        spikes = len(gaussian.sources) + len(features.sources) + output_spikes
        events = len(inputs.sources) + len(gaussian.sources) * design.features_per_window
        events += (len(features.sources) + len(segments)) * design.outputs_shape[0]
        uj = spikes * SPIKE_UJ + events * EVENT_UJ
        return np.array(CLASSES)[won // design.outputs_per_class], uj / len(segments)

    def _draw(self, beats: Pool, count: int) -> tuple[np.ndarray, np.ndarray]:
        return training.draw_beats(self._design, beats, count, self._random)

    def _gaussian(self, inputs: layers.Raster) -> layers.Raster:
        return layers.gaussian(inputs, self._bell, self._gains, 0, self._decay, self._values)[0]

    def _encode(self, segments: np.ndarray) -> layers.Raster:
        return poisson_raster(self._design, segments, self._random)

    def _learn_gains(self, beats: Pool) -> np.ndarray:
        per_round = training.GAIN_BEATS_PER_ROUND // BEATS_PER_GAIN_UPDATE
        inputs = self._encode(self._draw(beats, training.GAIN_ROUNDS * training.GAIN_BEATS_PER_ROUND)[0])
        initial, interval_steps = np.ones(self._design.signed_windows), BEATS_PER_GAIN_UPDATE * STEPS_PER_BEAT
        _, gains = layers.gaussian(inputs, self._bell, initial, interval_steps, self._decay, self._values)
        return gains[per_round - 1 :: per_round][training.GAIN_ROUNDS // 2 :].mean(axis=0)

    def _learn_features(self, beats: Pool) -> np.ndarray:
        design, count = self._design, training.FEATURE_BEATS_PER_EPOCH
        windows, features, _ = design.features_shape
        features_mv = self._random.uniform(0, MAX_WEIGHT_MV, design.features_shape)
        inhibition_mv, trace = np.zeros((windows, features, features)), layers.decay_table(design.stdp_tau_ms)
        for _ in range(training.FEATURE_EPOCHS):
            active = self._random.random((windows, features)) >= design.dropout
            spikes = self._gaussian(self._encode(self._draw(beats, count)[0]))
            layers.learn_features(spikes, features_mv, inhibition_mv, active, trace, self._values)
        return features_mv

    def _learn_outputs(self, beats: Pool) -> np.ndarray:
        segments, labels = self._draw(beats, self._design.output_beats)
        spikes = layers.features(self._gaussian(self._encode(segments)), self._features_mv, self._values)
        outputs_mv = training.initial_outputs(self._design, self._random).T.copy()
        order, sizes = training.output_schedule(self._design, self._random)
        classes = (labels[:, None] == np.array(CLASSES)).argmax(axis=1)
        layers.winners(spikes, order, outputs_mv, classes, np.rint(sizes * FULL_REWARD) / FULL_REWARD, self._values)
        return outputs_mv
