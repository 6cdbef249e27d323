"""Made-up wrists whose rate is known, and folders laid out as the Signal Processing Cup's."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy.io
import wfdb

from spikebeat.backends import deploy
from spikebeat.signals import open_recording
from spikebeat.signals.multichannel import Multichannel
from spikebeat.tasks.pulse.estimator import estimate_pulse
from spikebeat.tasks.pulse.network import DESIGN
from spikebeat.tasks.pulse.wrist import WristFile
from tests.twelve_leads import write_record


def wrist_rows(bpm=72.0, seconds=20, fs_hz=125, swing_bpm=None, seed=0):
    """Two rows of PPG and three of acceleration. A swing of the arm is twice as loud in the PPG as the pulse."""
    rng, turns = np.random.default_rng(seed), 2 * np.pi * np.arange(round(seconds * fs_hz)) / fs_hz / 60
    pulse = np.sin(bpm * turns) + 0.4 * np.sin(2 * bpm * turns + 1)
    swing = np.sin((swing_bpm or 0) * turns)
    ppg = pulse + 2 * swing + 0.1 * rng.normal(size=(2, len(turns)))
    acceleration = np.outer([0.5, 0.3, 0.1], swing) + [[0], [0], [1]] + 0.01 * rng.normal(size=(3, len(turns)))
    return np.vstack([ppg, acceleration])


def file_of(rows, fs_hz=125):
    signals = Multichannel([open_recording(row, fs_hz=fs_hz) for row in rows])
    return WristFile(Path("made"), "made", signals, min(len(rows), 2))


def estimate(rows, fs_hz=125, backend="emulator", network=None):
    network = network or DESIGN.load()
    with deploy(backend)(network.network) as running:
        pulse = estimate_pulse(file_of(rows, fs_hz), running, network)
    return SimpleNamespace(**vars(pulse), bpm=pulse.bpm, activity=running.activity)


def write_cup(data, training=(60, 100, 150), test=(80,), seconds=46):
    """One recording at each of these rates."""
    folder = data / "spc2015"
    folder.mkdir()
    names = [(f"DATA_{n:02}_TYPE09", f"DATA_{n:02}_TYPE09_BPMtrace") for n in range(1, len(training) + 1)]
    names += [(f"TEST_S{n:02}_T01", f"True_S{n:02}_T01") for n in range(1, len(test) + 1)]
    for seed, ((name, reference), bpm) in enumerate(zip(names, (*training, *test), strict=True)):
        rows = wrist_rows(bpm, seconds, seed=seed)
        scipy.io.savemat(folder / f"{name}.mat", {"sig": np.vstack([rows[:1], rows]) if "DATA" in name else rows})
        scipy.io.savemat(folder / f"{reference}.mat", {"BPM0": np.full(((seconds - 8) // 2 + 1, 1), bpm)})
    return data


def write_annotated(folder, rates_bpm, seconds=20):
    """WFDB records p0, p1, ... of one PPG channel, with their beats in .atr files."""
    folder.mkdir()
    for number, bpm in enumerate(rates_bpm):
        write_record(folder / f"p{number}", wrist_rows(bpm, seconds, seed=number)[:1], 125, ["PLETH"])
        beats = np.rint(125 * np.arange(0.1, seconds, 60 / bpm)).astype(int)
        wfdb.wrann(f"p{number}", "atr", np.append(0, beats), ["+"] + ["N"] * len(beats), write_dir=str(folder))
    return folder
