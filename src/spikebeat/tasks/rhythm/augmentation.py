"""A training window as another clinic might have recorded it: shorter, noisier, with fewer leads or an early beat."""

import numpy as np
import scipy.signal

from spikebeat.tasks.rhythm.features import FS_HZ, MIN_BEATS, QRS_CHANNELS, QRS_CLASSES

_MUSCLE = scipy.signal.butter(2, (5, 40), "bandpass", fs=FS_HZ, output="sos")
_ELECTRODE = scipy.signal.butter(2, (0.5, 3), "bandpass", fs=FS_HZ, output="sos")
#: Rows of I, II and V1 to V6 that simpler recorders have.
_FEW_LEADS = ((0,), (1,), (0, 1), (1, 2), (1, 6), (0, 1, 3), (2, 3, 4, 5, 6, 7))
#: The share of examples that take the QRS complex of another.
_CROSSED_SHARE = 0.7
#: How much more often that other example is one with a bundle branch block.
_BLOCK_WEIGHT = 3


def vary(leads: np.ndarray, beats: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Filtered leads and the sample numbers of their beats, changed in ways that change no diagnosis."""
    present = leads.any(axis=1)
    if rng.random() < 0.25 and len(beats) > 6:
        for _ in range(rng.integers(1, 4)):
            leads, beats = _with_early_beat(leads, beats, rng)
    if rng.random() < 0.1 and len(beats) > 6:
        beats = np.delete(beats, rng.integers(len(beats)))
    if rng.random() < 0.3:
        first = rng.integers(leads.shape[1] // 2)
        if np.count_nonzero(beats >= first) > MIN_BEATS:
            leads, beats = leads[:, first:], beats[beats >= first] - first

    # Electrode positions vary, so each lead is mixed with a little of the others.
    mixing = np.diag(np.exp(0.25 * rng.normal(size=len(leads)))) + 0.07 * rng.normal(size=(len(leads), len(leads)))
    leads = mixing @ leads
    height = np.median(np.percentile(np.abs(leads[present]), 99, axis=1))
    for band, max_share in ((_MUSCLE, 0.08), (_ELECTRODE, 0.25)):
        noise = scipy.signal.sosfilt(band, rng.normal(size=leads.shape))
        leads = leads + noise / noise.std() * height * max_share * rng.random() ** 2 * rng.random((len(leads), 1))

    draw = rng.random()
    if draw < 0.12:
        kept = np.isin(np.arange(len(leads)), _FEW_LEADS[rng.integers(len(_FEW_LEADS))])
    else:
        kept = rng.random(len(leads)) > (0.3 if draw < 0.4 else 0)
    return leads * (kept & present if (kept & present).any() else present)[:, None], beats


def crossed(rates: np.ndarray, labels: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Give most examples the QRS features of another example, with the labels that depend on them.

    With few cases of a class, the network would otherwise recognise AV block by those patients' complexes, and a bundle
    branch block by their rhythms.
    """
    weights = np.where(labels[:, QRS_CLASSES].any(axis=1), _BLOCK_WEIGHT, 1)
    receivers = np.flatnonzero(rng.random(len(rates)) < _CROSSED_SHARE)
    donors = rng.choice(len(rates), len(receivers), p=weights / weights.sum())
    rates, labels = rates.copy(), labels.copy()
    rates[receivers, QRS_CHANNELS], labels[receivers, QRS_CLASSES] = (
        rates[donors, QRS_CHANNELS],
        labels[donors, QRS_CLASSES],
    )
    return rates, labels


def _with_early_beat(leads: np.ndarray, beats: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Cut a piece out of the middle of one RR interval, and add it as a pause to the next."""
    early = rng.integers(1, len(beats) - 1)
    before, at, after = beats[early - 1 : early + 2]
    length = round(rng.uniform(0.15, 0.4) * (at - before))
    cut, pause = (before + at - length) // 2, (at + after) // 2
    order = np.r_[:cut, cut + length : pause, np.full(length, pause), pause : leads.shape[1]]
    return leads[:, order], beats - length * (np.arange(len(beats)) == early)
