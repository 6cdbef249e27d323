"""The spiking ConvLSTM with a closed-form continuous-time layer (sCCfC) of Huang 2024.

The paper's text gives the layers, the 75 LIF neurons, the 14 + 6 neurons of the CfC, the loss and the optimiser. It
does not give the STFT's window, the filters or the thresholds, so those are ours.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import scipy.signal
import snntorch
import torch
from ncps.torch import CfC
from ncps.wirings import AutoNCP

from spikebeat.backends.activity import Activity, PopulationActivity, ProjectionActivity
from spikebeat.errors import SpikebeatError
from spikebeat.tasks.rhythm.database import Labelled, readable
from spikebeat.tasks.rhythm.ecg import LEADS, Ecg, filtered
from spikebeat.tasks.rhythm.features import CLASSES, FS_HZ
from spikebeat.tasks.rhythm.scoring import Method, Verdict
from spikebeat.training.deep.loop import Fitted, Learner, Schedule, Session, fit
from spikebeat.training.origin import Origin

#: The paper's 4,096 samples at 400 Hz.
_SAMPLES = round(10.24 * FS_HZ)
_WINDOW = 64  # samples of the STFT
_HOP = 40  # samples
_BINS = 10  # the lowest frequencies, which are kept
#: The floor of the log spectrogram, as a share of the record's largest.
_FLOOR = 0.003
_FILTERS = 8
_KERNEL = 3
_POOL = 2
#: The LIF neurons of the dense layer.
_DENSE = 75
_CFC = 14 + len(CLASSES)  # hidden and output neurons
#: The weight of a positive label in the loss. With each class at a share of 1/7, it balances the negatives.
_POSITIVE_WEIGHT = 6.0
#: The log odds of an output that spikes on every step. One that spikes on half of them scores 0.5.
_MAX_LOG_ODDS = 8.0
#: Training uses random crops of this many frames, which gives more updates for the same work.
_CROP = 24

#: The paper has 100 epochs at 0.0003, on 19 times as many records.
SCHEDULE = Schedule(epochs=36, batch=32, learning_rate=0.005, weight_decay=0.01)
#: As on the paper's single-board computer.
FURTHER_SCHEDULE = replace(SCHEDULE, epochs=5, batch=8, learning_rate=0.002)
#: The share of each class in the paper's training set.
_CLASS_SHARE = 1 / 7

#: The paper prices with KerasSpiking.
PAPER_MODELS = ("loihi-keras", "cpu")
#: The network is placed on no chip, so it has no static power.
LEVELS = ("events", "dynamic")
#: Records in one call of the network at inference, which bounds the memory.
_BATCH = 64


def spectrogram(ecg: Ecg, lead: str | None = None) -> np.ndarray:
    """The log STFT of the first 10.24 s as (frames, leads, bins), from 0 to 1. A shorter ECG ends in zeros."""
    leads = filtered(ecg.leads[[LEADS.index(lead)] if lead else slice(None), :_SAMPLES])
    leads = np.pad(leads, ((0, 0), (0, _SAMPLES - leads.shape[1])))
    stft = scipy.signal.stft(leads, nperseg=_WINDOW, noverlap=_WINDOW - _HOP, boundary=None, padded=False)[2]
    size = np.abs(stft[:, :_BINS])
    level = np.log1p(size / (_FLOOR * size.max() or 1)) / np.log1p(1 / _FLOOR)
    return level.transpose(2, 0, 1).astype(np.float32)


class SpikingCfc(Learner):
    """With `lead` it takes the spectrogram of that lead alone, as in the paper's trial of lead II."""

    KIND, SETTINGS = "spiking CfC network", ("lead",)

    def __init__(self, lead: str | None = None) -> None:
        super().__init__()
        self.lead = lead
        self.places = (1 if lead else len(LEADS)) * _BINS
        self.conv_lstm = snntorch.SConv2dLSTM(1, _FILTERS, _KERNEL, max_pool=(1, _POOL), threshold=0.1)
        self.dense = torch.nn.Linear(_FILTERS * self.places // _POOL, _DENSE)
        # Without it the dense neurons soon spike always or never. After training it is a fixed gain and bias.
        self.norm = torch.nn.BatchNorm1d(_DENSE)
        self.dense_lif = snntorch.Leaky(beta=0.8, threshold=1.0)
        self.cfc = CfC(_DENSE, AutoNCP(_CFC, len(CLASSES)))
        self.output_lif = snntorch.Leaky(beta=1.0, threshold=1.0)
        with torch.no_grad():
            # With torch's own starting weights the ConvLSTM is silent.
            self.conv_lstm.conv.weight[:, 0] *= 3
            self.conv_lstm.conv.bias.zero_()
            self.dense.weight *= 2
            self.norm.weight.fill_(0.5)

    def layers(self, spectrograms: torch.Tensor) -> dict[str, torch.Tensor]:
        """The spikes of each spiking layer, as (batch, frames, ...)."""
        probabilities = spectrograms[:, :, None]
        # Outside training each record gets the same draws, so its score does not depend on the others.
        fixed = torch.Generator().manual_seed(0)
        draws = (
            torch.rand_like(probabilities) if self.training else torch.rand(probabilities.shape[1:], generator=fixed)
        )
        inputs = (draws < probabilities).float()

        cell = hidden = torch.zeros(len(inputs), _FILTERS, *inputs.shape[3:])
        features = []
        for frame in inputs.unbind(1):
            spikes, cell, hidden = self.conv_lstm(frame, cell, hidden)
            features.append(spikes.flatten(1))
        conv = torch.stack(features, dim=1)
        dense = _fire(self.dense_lif, self.norm(self.dense(conv).transpose(1, 2)).transpose(1, 2))
        # The CfC's outputs lie within ±1, and a neuron can spike from never to always.
        drive = (self.cfc(dense)[0] + 1) / 2
        # These neurons do not leak, so their count is their summed drive to within one spike: that is its gradient.
        output = _fire(self.output_lif, drive.detach()) + (drive - drive.detach())
        return {"input": inputs, "conv_lstm": conv, "dense": dense, "output": output}

    def forward(self, spectrograms: torch.Tensor) -> torch.Tensor:
        """Log odds as (batch, CLASSES)."""
        return _log_odds(self.layers(spectrograms)["output"])

    def loss(self, inputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        frames = torch.randint(inputs.shape[1] - _CROP + 1, (len(inputs), 1)) + torch.arange(_CROP)
        odds = self(inputs[torch.arange(len(inputs))[:, None], frames])
        weight = torch.tensor(_POSITIVE_WEIGHT)
        return torch.nn.functional.binary_cross_entropy_with_logits(odds, targets, pos_weight=weight)


def _fire(neurons: snntorch.Leaky, currents: torch.Tensor) -> torch.Tensor:
    voltage, spikes = torch.zeros_like(currents[:, 0]), []
    for current in currents.unbind(1):
        spike, voltage = neurons(current, voltage)
        spikes.append(spike)
    return torch.stack(spikes, dim=1)


def _log_odds(output: torch.Tensor) -> torch.Tensor:
    return _MAX_LOG_ODDS * (2 * output.mean(dim=1) - 1)


def infer(model: SpikingCfc, spectrograms: np.ndarray) -> Iterator[tuple[list[float], dict[str, Activity]]]:
    """For each record, its scores and its operations."""
    with torch.no_grad():
        layers = model.layers(torch.from_numpy(spectrograms))
    for number, scores in enumerate(torch.sigmoid(_log_odds(layers["output"])).tolist()):
        spikes = {name: int(layer[number].sum()) for name, layer in layers.items()}
        yield scores, _operations(model, spikes, steps=spectrograms.shape[1])


def _operations(model: SpikingCfc, spikes: Mapping[str, int], steps: int) -> dict[str, Activity]:
    """Activity in two parts: `spiking`, which is event-driven, and `real`, which carries real numbers on every step.

    The latter is the ConvLSTM's recurrence, the inside of the CfC, and its outputs. Zero padding counts as input.
    """
    places, fan_out = model.places, 4 * _FILTERS * _KERNEL**2
    # A CfC cell has four linear maps, two of them masked by the wiring.
    masks = [cell.sparsity_mask for cell in model.cfc.rnn_cell.children()]
    in_cfc = sum(2 * (mask.numel() + int(mask.sum())) for mask in masks)
    into_cfc = 2 * (masks[0][:, :_DENSE].numel() + int(masks[0][:, :_DENSE].sum()))

    def part(sizes: dict[str, int], connections: dict[str, tuple[int, float]], inputs: dict[str, int]) -> Activity:
        """`connections` gives, by name, their number and on how many steps each carries an event, on average."""
        populations = {name: PopulationActivity(n, spikes.get(name, 0), steps * n) for name, n in sizes.items()}
        projections = {name: ProjectionActivity(n, n, round(n * busy)) for name, (n, busy) in connections.items()}
        return Activity(_HOP / FS_HZ, steps, inputs, populations, projections)

    driven = {
        "input->conv_lstm": (places * fan_out, spikes["input"] / places),
        "conv_lstm->dense": (model.dense.weight.numel(), spikes["conv_lstm"] / model.dense.in_features),
        "dense->cfc": (into_cfc, spikes["dense"] / _DENSE),
    }
    real = {"conv_lstm->conv_lstm": places * _FILTERS * fan_out, "cfc->cfc": in_cfc - into_cfc}
    real["cfc->output"] = len(CLASSES)
    sizes = {"conv_lstm": places * _FILTERS, "dense": _DENSE, "output": len(CLASSES)}
    return {
        "spiking": part(sizes, driven, {"input": spikes["input"]}),
        "real": part({"cfc": _CFC}, {name: (count, steps) for name, count in real.items()}, {}),
    }


Trained = tuple[SpikingCfc, Origin]


def train_spiking_cfc(
    records: Sequence[Labelled], database: str, session: Session, lead: str | None, start: Trained | None
) -> tuple[Fitted[SpikingCfc], Origin]:
    """Train a new network, or fine-tune `start` in batches small enough for a small device."""
    start_model, start_origin = start or (None, None)
    if start_model and lead and lead != start_model.lead:
        raise SpikebeatError(f"The weights of --start-from were not trained on lead {lead} alone. Leave out --lead.")
    lead = start_model.lead if start_model else lead

    def build() -> SpikingCfc:
        model = SpikingCfc(lead)
        if start_model:
            model.load_state_dict(start_model.state_dict())
        return model

    read = [(record, spectrogram(ecg, lead)) for record, ecg in readable(records, session.warn)]
    if not read:
        raise SpikebeatError(f"No record of {database} could be read, so there is nothing to train on.")
    labels = np.array([record.labels for record, _ in read])
    shown = balanced(labels)
    inputs = np.array([read[number][1] for number in shown])
    fitted = fit("spiking-cfc", build, inputs, labels[shown], FURTHER_SCHEDULE if start else SCHEDULE, session)

    names, epochs = {record.name for record, _ in read}, len(fitted.losses)
    if start_origin:
        names, epochs = names | set(start_origin.records), epochs + start_origin.epochs
        database = database if database == start_origin.database else f"{start_origin.database} and {database}"
    return fitted, Origin(database, tuple(sorted(names)), session.seed, epochs)


def balanced(labels: np.ndarray) -> np.ndarray:
    """Row numbers, with the records of a rare class repeated until it is about as common as in the paper."""
    repeats = np.rint(_CLASS_SHARE * len(labels) / labels.sum(axis=0).clip(1)).astype(int)
    return np.arange(len(labels)).repeat((labels * repeats).max(axis=1).clip(1))


def spiking_cfc_method(model: SpikingCfc) -> Method:
    def judge(ecgs: Iterable[Ecg]) -> Iterator[Verdict]:
        spectrograms = (spectrogram(ecg, model.lead) for ecg in ecgs)
        while batch := list(islice(spectrograms, _BATCH)):
            for scores, activity in infer(model, np.array(batch)):
                yield Verdict(scores, activity, 1, max(part.duration_s for part in activity.values()))

    return judge
