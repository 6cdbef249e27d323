"""Make varied and spoilt pieces of ECG from annotated leads. All the noise is synthetic."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spikebeat.tasks.ecg.assisted.encoder import CHANNELS, BandCode
from spikebeat.tasks.ecg.assisted.liquid import LiquidSettings
from spikebeat.tasks.ecg.augmentation import (
    Lead,
    Samples,
    atrial_waves,
    band_passed,
    blocked,
    hum,
    hurried,
    log_uniform,
    motion,
    muffled,
    muscle,
    pacing_spikes,
    pops,
    samples_around,
    tall_t_waves,
    uneven_beats,
    with_wide_beats,
)


@dataclass(frozen=True, eq=False)
class Example:
    #: The encoder's spikes, eight channels a byte.
    packed: NDArray[np.uint8]
    step_ms: float
    beats_s: Samples

    @property
    def step_s(self) -> float:
        return self.step_ms / 1000

    @property
    def steps(self) -> int:
        return len(self.packed)

    def stimulus(self, first: int, end: int) -> NDArray[np.bool_]:
        return np.unpackbits(self.packed[first:end], axis=1, count=CHANNELS).view(np.bool_)


def encode(samples: Samples, fs_hz: float, beats_s: Samples, step_ms: float) -> Example:
    spikes, _ = BandCode(fs_hz, step_ms / 1000, LiquidSettings().encoder_threshold).push(samples, last=True)
    return Example(np.packbits(spikes, axis=1), step_ms, beats_s)


def draw_piece(
    lead: Lead, donor: Lead, duration_s: float, random: np.random.Generator
) -> tuple[Samples, float, Samples]:
    """The samples, their rate, and the times of their beats. `donor` may lend a ventricular beat."""
    # Claiming another sampling rate makes every wave narrower or wider.
    fs_hz = lead.fs_hz * log_uniform(random, *((0.8, 1.25) if random.random() < 0.85 else (0.55, 1.9)))
    length = round(duration_s * fs_hz)
    is_hurried = random.random() < 0.08
    taken = 4 * length if is_hurried else length
    first = int(np.clip(random.choice(lead.peaks, p=lead.odds) - taken * 0.6, 0, max(len(lead.samples) - taken, 0)))
    samples = lead.samples[first : first + taken] - np.median(lead.samples[first : first + taken : 16])
    beats = lead.peaks[(lead.peaks >= first) & (lead.peaks < first + len(samples))] - first
    if is_hurried and len(beats) > 1:
        samples, beats = hurried(samples, beats, fs_hz, random)
    samples, beats = np.pad(samples[:length], (0, max(length - len(samples), 0)), "edge"), beats[beats < length]

    if len(beats) > 8 and random.random() < 0.3:
        samples, beats = with_wide_beats(samples, beats, fs_hz, donor, random)
    if len(beats) > 8 and random.random() < 0.1:
        samples, beats = blocked(samples, beats, fs_hz, random)
    if len(beats) > 2:
        for chance, change in _CHANGES:
            if random.random() < chance:
                samples = change(samples, beats, fs_hz, random)
        size = float(
            np.median(
                samples_around(np.abs(band_passed(samples, fs_hz, 5, 20)), beats, round(0.08 * fs_hz)).max(axis=1)
            )
        )
        if random.random() < 0.02:
            samples, beats = np.zeros(length), beats[:0]
        for chance, noise, least, most in _NOISES:
            if random.random() < chance:
                first, end = np.clip(random.uniform((-1, 0.5), (0.5, 2)) * length, 0, length).astype(np.int64)
                fade = np.interp(np.arange(length), [first - 0.2 * fs_hz, first, end, end + 0.2 * fs_hz], [0, 1, 1, 0])
                samples = samples + fade * size * log_uniform(random, least, most) * noise(length, fs_hz, random)
    if random.random() < 0.08:
        samples = samples * np.where(np.arange(length) < random.integers(length), 1, log_uniform(random, 0.15, 6))
    if random.random() < 0.04:
        samples = samples.clip(*np.quantile(samples, random.uniform((0, 0.93), (0.07, 1))))
    kept = int(fs_hz // random.uniform(50, 130)) if random.random() < 0.06 else 1
    return np.ascontiguousarray(samples[:: max(kept, 1)]), fs_hz / max(kept, 1), beats / fs_hz


_CHANGES = ((0.12, tall_t_waves), (0.1, atrial_waves), (0.1, pacing_spikes), (0.15, uneven_beats), (0.12, muffled))
#: The chance, the noise, and the range of its size against that of the beats, both from 5 to 20 Hz.
_NOISES = ((0.35, motion, 0.08, 0.55), (0.2, muscle, 0.02, 0.22), (0.15, pops, 0.5, 4.0), (0.05, hum, 0.3, 6.0))
