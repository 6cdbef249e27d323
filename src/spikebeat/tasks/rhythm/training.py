"""Train the rhythm network in SLAYER."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from spikebeat.backends import Deploy
from spikebeat.errors import SpikebeatError
from spikebeat.tasks.ecg.pipeline import Preset
from spikebeat.tasks.rhythm.augmentation import crossed, vary
from spikebeat.tasks.rhythm.database import Labelled, readable
from spikebeat.tasks.rhythm.features import DESIGN, channel_rates, encode, log_odds, measure
from spikebeat.tasks.rhythm.windows import windows_of
from spikebeat.training.deep.loop import Schedule, Session, fit
from spikebeat.training.deep.slayer import SlayerNetwork
from spikebeat.training.origin import Origin

SCHEDULE = Schedule(epochs=6, batch=64, learning_rate=0.005, weight_decay=0.5)
#: How many augmented copies of each window are added.
VARIATIONS = 12
#: Each class is rare, so a missed one weighs this much more than a false one.
_POSITIVE_WEIGHT = 3.0


class RhythmLearner(SlayerNetwork):
    def __init__(self) -> None:
        super().__init__(DESIGN)

    def loss(self, inputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        odds = log_odds(self(torch.from_numpy(encode(inputs.numpy())).float()))
        weight = torch.tensor(_POSITIVE_WEIGHT)
        return torch.nn.functional.binary_cross_entropy_with_logits(odds, targets, pos_weight=weight)


def train_rhythm(
    records: Sequence[Labelled], database: str, out: Path, preset: Preset, deploy: Deploy, session: Session
) -> list[float]:
    """Write the network to `out`, and return the loss of each epoch. `deploy` runs the detector of `preset`."""
    rng = np.random.default_rng(session.seed)
    rates, labels, names = [], [], set()
    with deploy(preset.detector.network()) as liquid:
        for record, ecg in readable(records, session.warn):
            for window in windows_of(ecg, preset, liquid):
                if window.usable:
                    shown = [(window.leads, window.beats)]
                    shown += [vary(window.leads, window.beats, rng) for _ in range(VARIATIONS)]
                    rates += [channel_rates(measure(leads, beats)) for leads, beats in shown]
                    labels += [record.labels] * len(shown)
                    names.add(record.name)
    if not rates:
        raise SpikebeatError(f"No record of {database} has clear beats, so there is nothing to train on.")
    fitted = fit("rhythm", RhythmLearner, *crossed(np.array(rates), np.array(labels), rng), SCHEDULE, session)
    fitted.model.export(out, Origin(database, tuple(sorted(names)), session.seed, len(fitted.losses)))
    return fitted.losses
