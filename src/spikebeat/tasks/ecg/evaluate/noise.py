"""Mix the electrode motion of the MIT-BIH Noise Stress Test into other records, at a chosen signal-to-noise ratio."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spikebeat.signals import open_recording
from spikebeat.tasks.ecg.reference import Reference

Samples = NDArray[np.float64]

FS_HZ = 360
#: The noisy blocks of record 118e06 on which nothing was trained or chosen.
_BLOCK_STARTS_S = (540, 1020, 1500)
_BLOCK_S = 120
#: WFDB's `nst` measures the signal on so many normal beats, within 50 ms of each.
_MEASURED_BEATS = 300
_QRS_HALF_SAMPLES = 18


def samples_of(path: Path, lead: int = 0) -> Samples:
    return np.concatenate(list(open_recording(path, lead=lead).chunks()))


def electrode_motion(noisy: Path, clean: Path, lead: int) -> Samples:
    """Six minutes of pure noise: the record `noisy` (118e06) less `clean` (118), in blocks joined without a step."""
    steps = np.diff(samples_of(noisy, lead) - samples_of(clean, lead))
    blocks = [[0, *steps[start_s * FS_HZ :][: _BLOCK_S * FS_HZ - 1]] for start_s in _BLOCK_STARTS_S]
    return np.cumsum(np.concatenate(blocks))


def mixed(ecg: Samples, reference: Reference, noise: Samples, snr_db: float) -> Samples:
    """The start of `ecg` with `noise` added. As in `nst`, the signal's power is that of a sine as high as the QRS."""
    peaks = (reference.times_s[reference.labels == "N"][:_MEASURED_BEATS] * FS_HZ).astype(int)
    heights = [np.ptp(ecg[at - _QRS_HALF_SAMPLES : at + _QRS_HALF_SAMPLES]) for at in peaks[peaks > _QRS_HALF_SAMPLES]]
    gain = _trimmed_mean(np.array(heights)) / np.sqrt(8) / _trimmed_mean(noise.reshape(-1, FS_HZ).std(axis=1))
    return ecg[: len(noise)] + noise * gain / 10 ** (snr_db / 20)


def _trimmed_mean(values: Samples) -> float:
    """The mean without the lowest and the highest 5%."""
    return float(np.sort(values)[len(values) // 20 : len(values) - len(values) // 20].mean())
