"""Synthetic 12-lead ECG: each wave is a bump of the heart's dipole, seen along the axis of each lead."""

import numpy as np

from spikebeat.tasks.rhythm.ecg import LEADS

#: To the left, down and forward.
_ONE, _TWO = np.array([1.0, 0, 0]), np.array([0.5, 0.87, 0])
_CHEST = [(np.cos(angle), 0, np.sin(angle)) for angle in np.radians([115, 90, 70, 50, 25, 0])]
_AXES = np.array([_ONE, _TWO, _TWO - _ONE, -(_ONE + _TWO) / 2, _ONE - _TWO / 2, _TWO - _ONE / 2, *_CHEST])
#: Middle in s after the QRS complex starts, width in s, and dipole in mV.
_SEPTUM, _WALL = (0.016, 0.007, (-0.1, 0, 0.25)), (0.04, 0.009, (1.1, 0.7, -0.3))
_VENTRICLES = {
    None: [_SEPTUM, _WALL, (0.06, 0.008, (-0.2, -0.1, -0.7)), (0.27, 0.04, (0.3, 0.2, 0.15))],
    "RBBB": [_SEPTUM, _WALL, (0.105, 0.02, (-0.45, -0.1, 0.75)), (0.3, 0.04, (0.3, 0.2, -0.1))],
    "LBBB": [(0.05, 0.02, (0.6, 0.1, -1.6)), (0.105, 0.021, (0.8, 0, -0.8)), (0.31, 0.04, (-0.2, 0, 0.4))],
}
#: The arguments of `twelve_leads` that give each class.
ABNORMAL = {
    "AF": {"fibrillating": True, "bpm": 85},
    "1dAVb": {"pr_s": 0.26},
    "LBBB": {"block": "LBBB"},
    "RBBB": {"block": "RBBB"},
    "SB": {"bpm": 48},
    "ST": {"bpm": 118},
}
SNOMED = dict(zip(ABNORMAL, ("164889003", "270492004", "164909002", "59118001", "426177001", "427084000"), strict=True))


def twelve_leads(bpm=75, pr_s=0.15, block=None, fibrillating=False, seconds=10, fs_hz=250, seed=0):
    """(12, samples) in mV, and the times at which the QRS complexes start."""
    rng = np.random.default_rng(seed)
    times_s = np.arange(round(seconds * fs_hz)) / fs_hz
    spread = 0.35 if fibrillating else 0.01
    onsets_s = np.cumsum(60 / bpm * rng.uniform(1 - spread, 1 + spread, 500)) - 0.3
    onsets_s = onsets_s[onsets_s < seconds - 0.3]
    *qrs, (t_middle_s, t_width_s, t_size) = _VENTRICLES[block]
    bazett = np.sqrt(75 / bpm)
    waves = [*qrs, (bazett * t_middle_s, bazett * t_width_s, t_size)]
    waves += [] if fibrillating else [(0.045 - pr_s, 0.02, (0.08, 0.12, 0.03))]
    dipole = sum(
        np.outer(size, np.exp(-0.5 * ((times_s[:, None] - onsets_s - middle_s) / width_s) ** 2).sum(axis=1))
        for middle_s, width_s, size in waves
    )
    if fibrillating:
        # A steady frequency would be flutter.
        phases = 2 * np.pi * 6.3 * times_s + rng.normal(0, 4 / np.sqrt(fs_hz), (3, len(times_s))).cumsum(axis=1)
        dipole += np.array([[0.01], [0.03], [0.04]]) * np.sin(phases)
    return _AXES @ (dipole + 0.004 * rng.normal(size=dipole.shape)), onsets_s


def write_record(path, leads, fs_hz=250, names=LEADS, comments=()):
    """A WFDB record at `path`, which has no suffix. Returns its header."""
    np.rint(1000 * leads.T).astype("<i2").tofile(path.with_suffix(".dat"))
    lines = [f"{path.name} {len(leads)} {fs_hz} {leads.shape[1]}"]
    lines += [f"{path.name}.dat 16 1000/mV 16 0 0 0 0 {name}" for name in names]
    path.with_suffix(".hea").write_text("\n".join([*lines, *(f"#{comment}" for comment in comments), ""]))
    return path.with_suffix(".hea")


def write_database(folder, records):
    """Record n, named Rn, has the nth class in turn."""
    folder.mkdir(parents=True)
    for number in range(records):
        name = list(ABNORMAL)[number % len(ABNORMAL)]
        leads, _ = twelve_leads(**ABNORMAL[name], seconds=6, seed=number)
        write_record(folder / f"R{number}", leads, comments=[f"Dx: 1234,{SNOMED[name]}"])
    return folder
