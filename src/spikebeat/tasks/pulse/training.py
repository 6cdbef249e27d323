"""Train the pulse network in SLAYER."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from spikebeat.tasks.pulse.augmentation import vary
from spikebeat.tasks.pulse.database import DATABASE, Referenced
from spikebeat.tasks.pulse.estimator import DESIGN, ODDS_A_SPIKE, encode
from spikebeat.tasks.pulse.spectra import RATES_BPM, take_spectra
from spikebeat.training.deep.loop import Schedule, Session, fit
from spikebeat.training.deep.slayer import SlayerNetwork
from spikebeat.training.origin import Origin

SCHEDULE = Schedule(epochs=3, batch=128, learning_rate=0.01)
#: Windows overlap by three quarters, so one in three says nearly all.
_STRIDE = 3
#: The spread of the target about the true rate.
_TARGET_BPM = 1.5


class PulseLearner(SlayerNetwork):
    def __init__(self) -> None:
        super().__init__(DESIGN)

    def loss(self, inputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        spikes = np.unpackbits(inputs.numpy().astype(np.uint8), axis=2, count=DESIGN.sizes[0])
        odds = ODDS_A_SPIKE * self(torch.from_numpy(spikes).float()).sum(dim=2)
        misses = (torch.tensor(RATES_BPM).float() - targets[:, None]) / _TARGET_BPM
        return torch.nn.functional.cross_entropy(odds, torch.softmax(-(misses**2) / 2, dim=1))


def train_pulse(records: Sequence[Referenced], variations: int, out: Path, session: Session) -> list[float]:
    """Write the network to `out`, and return each epoch's loss. Each recording comes with simulated `variations`."""
    rng = np.random.default_rng(session.seed)
    packed, rates_bpm = [], []
    for record in records:
        measured = record.file.wrist, record.bpm
        for wrist, bpm in (measured, *(vary(*measured, rng) for _ in range(variations))):
            if len(windows := np.arange(0, len(bpm), _STRIDE)):
                spectra = take_spectra(wrist, windows)
                packed.append(np.packbits(encode(spectra)[spectra.usable], axis=2))
                rates_bpm.append(bpm[windows][spectra.usable])
    fitted = fit("pulse", PulseLearner, np.concatenate(packed), np.concatenate(rates_bpm), SCHEDULE, session)
    names = tuple(record.name for record in records)
    fitted.model.export(out, Origin(DATABASE, names, session.seed, len(fitted.losses)))
    return fitted.losses
