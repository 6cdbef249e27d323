"""Run a preset's liquid on an array, and make ECGs whose beats are known."""

from functools import cache
from typing import NamedTuple

import numpy as np

from spikebeat.backends import open_backend
from spikebeat.catalogue import load_preset
from spikebeat.compiler import compile
from spikebeat.tasks.ecg.assembly import assemble
from spikebeat.tasks.ecg.pipeline import find_beats
from spikebeat.tasks.task import Settings

FS_HZ = 360
#: Samples of the demo's ECG: the R peaks of a normal and of a wide ventricular beat.
NORMAL, WIDE = 81832, 82035


class Found(NamedTuple):
    beats_s: np.ndarray
    minutes: list
    unusable: list
    episodes: list


@cache
def stage(preset, target):
    stages, _ = assemble(Settings(preset=preset, target=target, classify=False), load_preset)
    return stages, compile(stages.detector.network(), target)


def program(preset="assisted", target="loihi2"):
    return stage(preset, target)[1]


def find(samples, fs_hz=FS_HZ, cuts=(), preset="assisted", target="loihi2", start_s=0.0):
    with open_backend("emulator", program(preset, target)) as backend:
        found = find_beats(stage(preset, target)[0], backend, np.split(samples, cuts), fs_hz, start_s)
    beats_s = np.array([beat.time_s for beat in found.beats])
    return Found(beats_s, list(found.heart_rate), list(found.unusable), list(found.episodes))


def unmatched(times_s, others_s, within_s=0.1):
    """Those of `times_s` with none of `others_s` near."""
    return [time_s for time_s in times_s if not np.any(np.abs(np.asarray(others_s) - time_s) <= within_s)]


def assert_same_beats(found_s, true_s, except_s=(0, 0), within_s=0.1, but=0):
    wrong = unmatched(found_s, true_s, within_s) + unmatched(true_s, found_s, within_s)
    wrong = [round(time_s, 2) for time_s in wrong if not except_s[0] <= time_s < except_s[1]]
    assert len(wrong) <= but, f"false or missed at {wrong} s"


def strung(ecg, times_s, duration_s, peak=NORMAL):
    """One real beat, from P to T, at each of these times, over a little noise."""
    before, after = round(0.22 * FS_HZ), round(0.42 * FS_HZ)
    beat = ecg[peak - before : peak + after]
    beat = beat - np.linspace(beat[0], beat[-1], len(beat))
    samples = np.random.default_rng(0).normal(0, 0.01, round(duration_s * FS_HZ) + before + after)
    for place in np.rint(np.asarray(times_s) * FS_HZ).astype(int):
        samples[place : place + len(beat)] += beat
    return samples[before:-after]


def bumps(length, times_s, height_mv, width_s):
    clock_s = np.arange(length) / FS_HZ
    return sum(height_mv * np.exp(-0.5 * ((clock_s - time_s) / width_s) ** 2) for time_s in times_s)
