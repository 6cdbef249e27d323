"""Train the pulse network in SLAYER."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch

from spikebeat.tasks.pulse.augmentation import vary
from spikebeat.tasks.pulse.database import DATABASE_SEPARATOR, Referenced
from spikebeat.tasks.pulse.encoder import CANDIDATES_BPM, encode
from spikebeat.tasks.pulse.network import DESIGN, LOG_ODDS_PER_SPIKE, NO_PULSE_SPIKES
from spikebeat.tasks.pulse.shapes import resting_windows
from spikebeat.tasks.pulse.windows import HOP_S, WINDOW_S, Wrist, cut_windows
from spikebeat.training.deep.loop import Schedule, Session, fit
from spikebeat.training.deep.slayer import SlayerNetwork
from spikebeat.training.origin import Origin

SCHEDULE = Schedule(epochs=3, batch=128, learning_rate=0.01)
#: Windows overlap by three quarters, so only one in this many is used.
_STRIDE = 3
#: The standard deviation of the target around the true rate.
_TARGET_SD_BPM = 1.5
#: A recording without acceleration gets one variation for this many: the simulated shapes cover much the same.
_VARIATIONS_PER_RESTING_VARIATION = 20
#: Simulated resting windows come in batches that share their number of channels.
_RESTING_BATCH = 64
_RESTING_BATCHES_PER_VARIATION = 3


class PulseLearner(SlayerNetwork):
    """Learns to choose among the candidate rates and "no pulse", for which the target is NaN."""

    def __init__(self) -> None:
        super().__init__(DESIGN)

    def loss(self, inputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        spikes = np.unpackbits(inputs.numpy().astype(np.uint8), axis=2, count=DESIGN.sizes[0])
        counts = self(torch.from_numpy(spikes).float()).sum(dim=2)
        log_odds = LOG_ODDS_PER_SPIKE * torch.nn.functional.pad(counts, (0, 1), value=NO_PULSE_SPIKES)
        misses = (torch.tensor(CANDIDATES_BPM).float() - targets[:, None]) / _TARGET_SD_BPM
        shares = torch.softmax(-(misses**2) / 2, dim=1).nan_to_num()
        return torch.nn.functional.cross_entropy(log_odds, torch.cat([shares, targets.isnan()[:, None]], dim=1))


def train_pulse(records: Sequence[Referenced], variations: int, out: Path, session: Session) -> list[float]:
    """Write the network to `out`, and return each epoch's loss. `variations` sets the amount of simulated data."""
    packed, rates_bpm = [], []
    for wrist, numbers, bpm in _examples(records, variations, np.random.default_rng(session.seed)):
        if len(numbers):
            windows = cut_windows(wrist, numbers)
            packed.append(np.packbits(encode(windows)[windows.usable], axis=2))
            rates_bpm.append(bpm[windows.usable])
    fitted = fit("pulse", PulseLearner, np.concatenate(packed), np.concatenate(rates_bpm), SCHEDULE, session)
    databases = DATABASE_SEPARATOR.join(dict.fromkeys(record.database for record in records))
    names = tuple(record.name for record in records)
    fitted.model.export(out, Origin(databases, names, session.seed, len(fitted.losses)))
    return fitted.losses


def _examples(
    records: Sequence[Referenced], variations: int, rng: np.random.Generator
) -> Iterator[tuple[Wrist, np.ndarray, np.ndarray]]:
    """Recordings, each with the numbers of the windows to learn from and their rates."""
    for record in records:
        measured = record.file.wrist, record.bpm
        count = variations if len(measured[0].acceleration) else variations // _VARIATIONS_PER_RESTING_VARIATION
        for wrist, bpm in (measured, *(vary(*measured, rng) for _ in range(count))):
            numbers = np.flatnonzero(np.isfinite(bpm))[::_STRIDE]
            yield wrist, numbers, bpm[numbers]
    for _ in range(variations * _RESTING_BATCHES_PER_VARIATION):
        wrist, bpm = resting_windows(_RESTING_BATCH, rng)
        yield wrist, np.arange(_RESTING_BATCH) * round(WINDOW_S / HOP_S), bpm
