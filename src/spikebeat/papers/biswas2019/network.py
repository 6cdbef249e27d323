"""CorNET: two convolutions, two LSTMs and one of two heads on 8 s of PPG, and its training and scoring by protocol."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.signal
import torch
from torch import nn

from spikebeat.backends.activity import Activity, PopulationActivity, ProjectionActivity
from spikebeat.energy import EnergyModel
from spikebeat.errors import SpikebeatError
from spikebeat.papers.biswas2019.splits import Split, check_head, find_split
from spikebeat.signals.multichannel import bridged
from spikebeat.tasks.pulse.database import CUP, Referenced, training_records, unseen_records
from spikebeat.tasks.pulse.scoring import price_inferences, summarise_errors, summarise_identities
from spikebeat.tasks.pulse.windows import HOP_S, WINDOW_S
from spikebeat.tasks.pulse.wrist import CUP_FS_HZ
from spikebeat.training.deep.loop import Fitted, Learner, Schedule, Session, fit, predict
from spikebeat.training.origin import Origin

#: The batch, the optimiser and its first rate are the paper's. It gives no number of epochs.
RATE = Schedule(epochs=20, batch=25, learning_rate=0.001, optimiser="rmsprop")
RATE_OF_ONE_RECORDING = IDENTITY = replace(RATE, epochs=30)
#: So that a damaged file cannot ask for any amount of memory.
_MAX_SUBJECTS = 2**12
_SAMPLES = round(WINDOW_S * CUP_FS_HZ)
_FILTERS = 32
_KERNEL = 40  # samples
_POOL = 4
_UNITS = 128  # of each LSTM
_DROPOUT = 0.1
_BAND = scipy.signal.butter(4, (0.1, 18), "bandpass", fs=CUP_FS_HZ, output="sos")
#: The rate head's output is scaled and offset by these, so that its few epochs are not spent on learning the mean.
_MIDDLE_BPM = 130.0
_SPREAD_BPM = 25.0


def ppg_windows(record: Referenced) -> np.ndarray:
    """The first PPG channel as (windows, samples), filtered, each window with mean 0 and variance 1."""
    ppg = bridged(record.file.wrist.ppg[0])
    filtered = scipy.signal.sosfilt(_BAND, ppg - ppg[0])
    windows = np.lib.stride_tricks.sliding_window_view(filtered, _SAMPLES)[:: round(HOP_S * CUP_FS_HZ)][
        : len(record.bpm)
    ]
    windows = windows - windows.mean(axis=1, keepdims=True)
    return (windows / (windows.std(axis=1, keepdims=True) + 1e-12)).astype(np.float32)


class CorNet(Learner):
    """Outputs the heart rate in bpm or, with `subjects`, the log-odds that the pulse belongs to each subject.

    The paper trains a whole network for each subject. Here their two-neuron heads share one trunk.
    """

    KIND, SETTINGS = "CorNET", ("subjects",)

    def __init__(self, subjects: int = 0) -> None:
        super().__init__()
        self.subjects = subjects = min(subjects, _MAX_SUBJECTS)
        self.convolutions = nn.Sequential(
            *_stage(nn.Conv1d(1, _FILTERS, _KERNEL)), *_stage(FourierConv1d(_FILTERS, _FILTERS, _KERNEL))
        )
        self.lstms = nn.LSTM(_FILTERS, _UNITS, num_layers=2, batch_first=True)
        self.head = nn.Linear(_UNITS, 2 * subjects or 1)
        # Keras has one bias where torch has two, and opens the forget gate at the start.
        for name, parameter in self.lstms.named_parameters():
            if name.startswith("bias"):
                nn.init.zeros_(parameter).requires_grad_(name.startswith("bias_ih"))
                parameter.data[_UNITS : 2 * _UNITS] = parameter.requires_grad

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        outputs = self.head(self.lstms(self.convolutions(windows[:, None]).transpose(1, 2))[0][:, -1])
        # A softmax of two neurons is the logistic function of their difference.
        return outputs[:, ::2] - outputs[:, 1::2] if self.subjects else _MIDDLE_BPM + _SPREAD_BPM * outputs[:, 0]

    def loss(self, inputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        if not self.subjects:
            return nn.functional.l1_loss(self(inputs), targets)
        is_subject = nn.functional.one_hot(targets.long(), self.subjects).float()
        weight = torch.tensor(self.subjects - 1.0)
        return nn.functional.binary_cross_entropy_with_logits(self(inputs), is_subject, pos_weight=weight)


class FourierConv1d(nn.Conv1d):
    """The sums of `Conv1d` without padding, by Fourier transforms: quicker on a CPU with many channels and taps."""

    def forward(self, signals: torch.Tensor) -> torch.Tensor:
        samples = signals.shape[2]
        spectra = torch.fft.rfft(signals).permute(2, 0, 1).contiguous()
        kernels = torch.fft.rfft(self.weight.flip(2), samples).permute(2, 1, 0).contiguous()
        circular = torch.fft.irfft((spectra @ kernels).permute(1, 2, 0), samples)
        assert self.bias is not None
        return circular[..., self.kernel_size[0] - 1 :] + self.bias[:, None]


def _stage(convolution: nn.Conv1d) -> list[nn.Module]:
    return [convolution, nn.ReLU(), nn.BatchNorm1d(_FILTERS), nn.MaxPool1d(_POOL), nn.Dropout(_DROPOUT)]


def count_operations(model: CorNet) -> Activity:
    """Count one inference as one step, with each multiply-add as a synaptic event."""
    first = _SAMPLES - _KERNEL + 1
    second = first // _POOL - _KERNEL + 1
    steps = second // _POOL
    # For each layer, the values that it computes and the inputs of each.
    layers = {
        "conv1": (first * _FILTERS, _KERNEL),
        "conv2": (second * _FILTERS, _KERNEL * _FILTERS),
        "lstm1": (steps * _UNITS, 4 * (_FILTERS + _UNITS)),
        "lstm2": (steps * _UNITS, 4 * 2 * _UNITS),
        "head": (model.head.out_features, _UNITS),
    }
    return Activity(
        dt_s=HOP_S,
        steps=1,
        inputs={},
        populations={name: PopulationActivity(values, 0, values) for name, (values, _) in layers.items()},
        projections={name: ProjectionActivity(*[values * inputs] * 3) for name, (values, inputs) in layers.items()},
    )


def train_cornet(
    windows: np.ndarray, targets: np.ndarray, schedule: Schedule, session: Session, name: str, subjects: int = 0
) -> Fitted[CorNet]:
    """`targets` are rates in bpm or, with `subjects`, the number of each window's subject."""
    if not len(windows):
        raise SpikebeatError(f"CorNET ({name}) has no window to train on. Give more --parts.")
    return fit(f"CorNET ({name})", lambda: CorNet(subjects), windows, targets, schedule, session)


def evaluate_protocol(
    records: Sequence[Referenced],
    head: str,
    protocol: str,
    session: Session,
    models: Sequence[EnergyModel],
    folds: int = 1,
    parts: int | None = None,
    per_recording: bool = False,
) -> dict[str, Any]:
    """Train anew for each of the first `folds`, and score the test windows of them together.

    One network learns from the training windows of all recordings, or with `per_recording` each has its own.
    """
    split = find_split(protocol, head)
    split = replace(split, parts=parts or split.parts)
    if folds > split.parts:
        raise SpikebeatError(
            f"There are {split.parts} parts, so --folds {folds} is too many. Give up to {split.parts}."
        )
    if head == "rate":
        schedule, subjects = RATE_OF_ONE_RECORDING if per_recording else RATE, 0
        scores = _rates(records, split, folds, schedule, session, per_recording)
    elif per_recording:
        raise SpikebeatError("Identity is learned from all recordings together. Leave out --per-recording.")
    else:
        schedule, subjects = IDENTITY, len(_people(records))
        scores = _identities(records, split, folds, session)
    about = {"head": head, "protocol": protocol, "recordings": len(records), "per_recording": per_recording}
    effort = {"folds": folds, "parts": split.parts, "epochs": session.epochs or schedule.epochs, "seed": session.seed}
    return about | effort | scores | _costs(CorNet(subjects), models)


def train_head(data: Path, head: str, session: Session) -> tuple[Fitted[CorNet], Origin]:
    """Train one network to save, on `DATA_*`. For identity it uses the training windows of fold 1 of `blocks`."""
    check_head(head)
    records = training_records(data)
    if head == "rate":
        windows, bpm = np.concatenate([*map(ppg_windows, records)]), np.concatenate([r.bpm for r in records])
        fitted = train_cornet(windows, bpm, RATE, session, "rate")
    else:
        fitted = _fit_identity(records, find_split("blocks", head), 0, session)
    return fitted, Origin(CUP, tuple(record.name for record in records), session.seed, len(fitted.losses))


def evaluate_head(data: Path, model: CorNet, origin: Origin, models: Sequence[EnergyModel]) -> dict[str, Any]:
    """Score a network of `train_head` on what it has not seen."""
    about = {"weights": str(origin), "epochs": origin.epochs, "seed": origin.seed} | _costs(model, models)
    if not model.subjects:
        records = unseen_records(data, "test", origin)
        errors = {record.name: predict(model, ppg_windows(record)) - record.bpm for record in records}
        return {"head": "rate", "protocol": "test"} | about | summarise_errors(errors)
    records = training_records(data)
    if tuple(record.name for record in records) != origin.records:
        raise SpikebeatError(f"{data} holds other recordings than this network learned to tell apart. Give it those.")
    windows, subjects = _gather(records, find_split("blocks", "identity"), 0, origin.seed, test=True)
    return {"head": "identity", "protocol": "blocks"} | about | summarise_identities(predict(model, windows), subjects)


def _people(records: Sequence[Referenced]) -> list[str]:
    return sorted({record.person for record in records})


def _costs(model: CorNet, models: Sequence[EnergyModel]) -> dict[str, Any]:
    activity = count_operations(model)
    return {
        "parameters": model.trained_parameters,
        "multiply_adds": activity.synaptic_events,
        "uj_per_inference": price_inferences(activity, 1, models),
    }


def _rates(
    records: Sequence[Referenced], split: Split, folds: int, schedule: Schedule, session: Session, per_recording: bool
) -> dict[str, Any]:
    windows, numbers, errors = [*map(ppg_windows, records)], range(len(records)), defaultdict(list)
    for fold in range(folds):
        train, test = zip(*(split.windows(len(windows[n]), fold, n, session.seed) for n in numbers), strict=True)
        for group in [[n] for n in numbers] if per_recording else [list(numbers)]:
            name = records[group[0]].name if per_recording else "rate"
            if tested := [n for n in group if len(test[n])]:
                inputs = np.concatenate([windows[n][train[n]] for n in group])
                bpm = np.concatenate([records[n].bpm[train[n]] for n in group])
                model = train_cornet(inputs, bpm, schedule, session, f"{name}, fold {fold + 1}").model
                for n in tested:
                    errors[records[n].name].append(predict(model, windows[n][test[n]]) - records[n].bpm[test[n]])
    return summarise_errors({name: np.concatenate(parts) for name, parts in errors.items()})


def _identities(records: Sequence[Referenced], split: Split, folds: int, session: Session) -> dict[str, Any]:
    odds, subjects = [], []
    for fold in range(folds):
        windows, true = _gather(records, split, fold, session.seed, test=True)
        if len(windows):
            odds.append(predict(_fit_identity(records, split, fold, session).model, windows))
            subjects.append(true)
    return summarise_identities(np.concatenate(odds), np.concatenate(subjects))


def _fit_identity(records: Sequence[Referenced], split: Split, fold: int, session: Session) -> Fitted[CorNet]:
    windows, subjects = _gather(records, split, fold, session.seed, test=False)
    return train_cornet(windows, subjects, IDENTITY, session, f"identity, fold {fold + 1}", len(_people(records)))


def _gather(
    records: Sequence[Referenced], split: Split, fold: int, seed: int, *, test: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The test or training windows of all recordings, and the number of each one's subject."""
    people = _people(records)
    windows, subjects = [], []
    for number, record in enumerate(records):
        chosen = split.windows(len(record.bpm), fold, number, seed)[test]
        windows.append(ppg_windows(record)[chosen])
        subjects.append(np.full(len(chosen), people.index(record.person)))
    return np.concatenate(windows), np.concatenate(subjects)
