"""Drawn ECGs whose beats have known classes."""

from typing import NamedTuple

import numpy as np

from spikebeat.signals import open_recording
from spikebeat.tasks.ecg.assisted.beat_features import BEAT_FEATURES, extract_features
from spikebeat.tasks.ecg.classifiers.learning import Examples, Measured

#: By class, waves of (centre in s, width in s, height in mV).
_WAVES = {
    "N": [(-0.16, 0.022, 0.15), (0, 0.011, 1.2), (0.03, 0.01, -0.25), (0.26, 0.05, 0.3)],
    "S": [(-0.13, 0.02, -0.1), (0, 0.011, 1.2), (0.03, 0.01, -0.25), (0.25, 0.05, 0.3)],
    "V": [(0, 0.034, -1.7), (0.25, 0.07, 0.6)],
}
#: By class, the intervals before and after a beat, as shares of the sinus interval.
_TIMING = {"N": (1, 1), "S": (0.65, 1.1), "V": (0.6, 1.4)}

MIXED = "N" * 20 + "NNNVNNNNNSNN" * 8


class Drawn(NamedTuple):
    samples: np.ndarray
    fs_hz: float
    times_s: np.ndarray
    labels: np.ndarray

    @property
    def examples(self):
        beats = extract_features(open_recording(self.samples, fs_hz=self.fs_hz), self.times_s)
        return Examples("drawn", beats, self.labels)

    @property
    def measured(self):
        return Measured(self.times_s, self.examples.values)

    def measure(self, name):
        return self.examples.values[:, BEAT_FEATURES.index(name)]


def draw(labels=MIXED, intervals_s=None, fs_hz=128.0, seed=0, sinus_s=0.8):
    """`intervals_s`, if given, are those before each beat."""
    rng = np.random.default_rng(seed)
    if intervals_s is None:
        shares = [
            _TIMING[before][1] if label == "N" else _TIMING[label][0]
            for before, label in zip("N" + labels, labels, strict=False)
        ]
        intervals_s = sinus_s * np.array(shares) * rng.normal(1, 0.015, len(labels))
    times_s = np.cumsum(intervals_s)
    clock_s = np.arange(round((times_s[-1] + 1) * fs_hz)) / fs_hz
    samples = rng.normal(0, 0.008, len(clock_s))
    for time_s, label in zip(times_s, labels, strict=True):
        near = slice(*np.searchsorted(clock_s, [time_s - 0.3, time_s + 0.55]))
        for centre_s, width_s, height_mv in _WAVES[label]:
            samples[near] += height_mv * np.exp(-0.5 * ((clock_s[near] - time_s - centre_s) / width_s) ** 2)
    return Drawn(samples, fs_hz, times_s, np.array(list(labels)))


def write_drawn(folder, name, drawn, symbols=None):
    """A WFDB record with annotations. `symbols` maps classes to other WFDB symbols."""
    import wfdb

    folder.mkdir(parents=True, exist_ok=True)
    digits = np.rint(200 * drawn.samples).astype("<i2")
    digits.tofile(folder / f"{name}.dat")
    header = (
        f"{name} 1 {drawn.fs_hz:g} {len(digits)}\n{name}.dat 16 200 16 0 {digits[0]} {digits.sum(dtype='i2')} 0 II\n"
    )
    (folder / f"{name}.hea").write_text(header)
    marks = [(symbols or {}).get(label, label) for label in drawn.labels.tolist()]
    wfdb.wrann(name, "atr", np.rint(drawn.times_s * drawn.fs_hz).astype(int), marks, write_dir=str(folder))
    return folder / name


def paroxysm(fs_hz=128.0):
    """40 beats of sinus rhythm, 100 at the random intervals of atrial fibrillation, and 50 more of sinus rhythm."""
    rng = np.random.default_rng(0)
    intervals_s = np.concatenate([rng.normal(0.8, 0.01, 40), 0.4 + rng.gamma(3, 0.08, 100), rng.normal(0.8, 0.01, 50)])
    return draw("N" * 190, intervals_s, fs_hz)
