"""CorNET (Biswas 2019): two convolutions, two LSTMs and one of two heads, on 8 s of one PPG channel."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.signal
import torch
from torch import nn

from spikebeat.backends.activity import Activity, PopulationActivity, ProjectionActivity
from spikebeat.errors import SpikebeatError
from spikebeat.signals.whole import bridged
from spikebeat.tasks.pulse.database import Referenced
from spikebeat.tasks.pulse.spectra import HOP_S, WINDOW_S
from spikebeat.tasks.pulse.wrist import CUP_FS_HZ
from spikebeat.training.deep.loop import Fitted, Learner, Schedule, Session, fit, load_learner, save_learner
from spikebeat.training.origin import Origin

#: The batch, the optimiser and its first rate are the paper's. It gives no number of epochs.
RATE = Schedule(epochs=20, batch=25, learning_rate=0.001, optimiser="rmsprop")
RATE_OF_ONE_RECORDING = IDENTITY = replace(RATE, epochs=30)
_KIND = "CorNET"
_SAMPLES = round(WINDOW_S * CUP_FS_HZ)
_FILTERS, _KERNEL, _POOL, _UNITS, _DROPOUT = 32, 40, 4, 128, 0.1
_BAND = scipy.signal.butter(4, (0.1, 18), "bandpass", fs=CUP_FS_HZ, output="sos")
#: The rate head starts from the middle of the range, and does not spend its few epochs on getting there.
_MIDDLE_BPM, _SPREAD_BPM = 130.0, 25.0


def ppg_windows(record: Referenced) -> np.ndarray:
    """The first PPG channel as (windows, samples), filtered, each window with mean 0 and variance 1."""
    ppg = bridged(record.file.wrist.ppg[0])
    passed = scipy.signal.sosfilt(_BAND, ppg - ppg[0])
    windows = np.lib.stride_tricks.sliding_window_view(passed, _SAMPLES)[:: round(HOP_S * CUP_FS_HZ)][: len(record.bpm)]
    windows = windows - windows.mean(axis=1, keepdims=True)
    return (windows / (windows.std(axis=1, keepdims=True) + 1e-12)).astype(np.float32)


class CorNet(Learner):
    """Without `subjects` it gives the rate in bpm. With them it gives, for each, the log odds that this is their pulse.

    The paper trains a whole network for each subject. Here their two-neuron heads share one trunk.
    """

    def __init__(self, subjects: int = 0) -> None:
        super().__init__()
        self.subjects = subjects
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
    """One inference as one step, in which every multiply-add is a connection."""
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
    windows: np.ndarray,
    targets: np.ndarray,
    schedule: Schedule,
    session: Session,
    subjects: int = 0,
    name: str = "rate",
) -> Fitted[CorNet]:
    """`targets` are rates in bpm or, with `subjects`, the number of each window's subject."""
    if not len(windows):
        raise SpikebeatError(f"CorNET ({name}) has no window to train on. Give more --parts.")
    return fit(f"CorNET ({name})", lambda: CorNet(subjects), windows, targets, schedule, session)


def save_cornet(path: Path, model: CorNet, origin: Origin) -> None:
    save_learner(path, _KIND, model, origin, {"subjects": model.subjects})


def load_cornet(path: Path) -> tuple[CorNet, Origin]:
    return load_learner(path, _KIND, lambda subjects: CorNet(min(subjects, 2**12)))
