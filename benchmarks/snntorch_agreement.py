"""Train networks in snnTorch, take them through NIR to Loihi's fixed point, and compare the two runs.

    python benchmarks/snntorch_agreement.py     (needs the `deep` extra)

The task is made up: tell apart four patterns of firing rates over 64 channels and 40 steps.
"""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import nir
import numpy as np
import snntorch as snn
import torch
from snntorch import utils
from snntorch.export_nir import export_to_nir
from torch import nn

from spikebeat.backends import open_backend
from spikebeat.compiler import compile
from spikebeat.energy import price
from spikebeat.exchange import read_network

KINDS = ("dense", "dense without biases", "synaptic currents", "recurrent", "convolutional")
CLASSES, STEPS, CHANNELS, HIDDEN = 4, 40, 64, 32
#: Loihi resets to zero, and in the step of the spike.
AS_LOIHI = {"reset_mechanism": "zero", "reset_delay": False, "init_hidden": True}


@dataclass(frozen=True)
class Agreement:
    """On trials that training never saw; shares are in percent."""

    snntorch_accuracy: float
    spikebeat_accuracy: float
    same_class: float
    #: Differences of the output neurons' spike counts in each trial, over the counts.
    count_error: float
    #: Of snnTorch's output spikes, those that come in the very same step.
    same_step: float
    uj_per_trial: float


def make_trials(seed: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    rates = np.random.default_rng(0).choice([0.06, 0.16], (CLASSES, 4, CHANNELS)).repeat(STEPS // 4, axis=1)
    rng = np.random.default_rng(seed)
    labels = rng.integers(CLASSES, size=count)
    return rng.random((count, STEPS, CHANNELS)) < rates[labels], labels


def build_model(kind: str) -> nn.Sequential:
    def leaky(*shape: int, output: bool = False) -> snn.Leaky:
        # The exporter takes a layer's size from its parameters.
        return snn.Leaky(beta=torch.full(shape, 0.9), threshold=torch.ones(shape), output=output, **AS_LOIHI)

    bias = kind != "dense without biases"
    if kind == "convolutional":
        hidden = [nn.Conv2d(1, 8, 3, padding=1), leaky(8, 8, 8), nn.AvgPool2d(2), nn.Flatten()]
    elif kind == "recurrent":
        hidden = [nn.Linear(CHANNELS, HIDDEN), snn.RLeaky(0.9, linear_features=HIDDEN, **AS_LOIHI)]
    elif kind == "synaptic currents":
        alpha, beta, threshold = (torch.full((HIDDEN,), value) for value in (0.5, 0.8, 1.0))
        hidden = [nn.Linear(CHANNELS, HIDDEN), snn.Synaptic(alpha, beta, threshold, **AS_LOIHI)]
    else:
        hidden = [nn.Linear(CHANNELS, HIDDEN, bias), leaky(HIDDEN)]
    features = 8 * 4 * 4 if kind == "convolutional" else HIDDEN
    return nn.Sequential(*hidden, nn.Linear(features, CLASSES, bias), leaky(CLASSES, output=True))


def as_input(model: nn.Sequential, trials: np.ndarray) -> torch.Tensor:
    frame = (1, 8, 8) if isinstance(model[0], nn.Conv2d) else (CHANNELS,)
    return torch.tensor(trials, dtype=torch.float32).reshape(len(trials), STEPS, *frame)


def run_in_snntorch(model: nn.Sequential, trials: np.ndarray) -> torch.Tensor:
    utils.reset(model)
    for layer in model:
        if hasattr(layer, "reset_mem"):
            layer.reset_mem()
    return torch.stack([model(step)[0] for step in as_input(model, trials).unbind(1)], dim=1)


def train(kind: str, seed: int = 0, batches: int = 80) -> nn.Sequential:
    torch.manual_seed(seed)
    model = build_model(kind)
    optimiser = torch.optim.Adam(model.parameters(), lr=0.01)
    for batch in range(batches):
        trials, labels = make_trials(1000 + batch, 64)
        loss = nn.functional.cross_entropy(run_in_snntorch(model, trials).sum(1) / 2, torch.tensor(labels))
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    return model


def round_weights(model: nn.Sequential) -> nn.Sequential:
    """To values that Loihi holds exactly. What then still differs is not the rounding of weights."""
    for weights in model.parameters():
        weights.data = torch.round(weights.data * 64).clamp(-127, 127) / 64
    return model


def measure(model: nn.Sequential, test_trials: int = 500) -> Agreement:
    trials, labels = make_trials(1, test_trials)
    with torch.no_grad():
        theirs = run_in_snntorch(model, trials).numpy() > 0
        run_in_snntorch(model, trials[:1])
        graph = export_to_nir(model, as_input(model, trials[:1])[:, 0], ignore_dims=[0])
    with tempfile.TemporaryDirectory() as folder:
        nir.write(Path(folder, "trained.nir"), graph)
        program = compile(read_network(Path(folder, "trained.nir")), "loihi2")

    with open_backend("emulator", program) as backend:
        run = backend.run_samples(trials)
    ours, uj = run.outputs[program.populations[-1].name], price(run.activity, "loihi").dynamic.uj
    our_counts, their_counts = ours.sum(1), theirs.sum(1)
    return Agreement(
        snntorch_accuracy=100 * np.mean(their_counts.argmax(1) == labels),
        spikebeat_accuracy=100 * np.mean(our_counts.argmax(1) == labels),
        same_class=100 * np.mean(our_counts.argmax(1) == their_counts.argmax(1)),
        count_error=100 * np.abs(our_counts - their_counts).sum() / their_counts.sum(),
        same_step=100 * (ours & theirs).sum() / theirs.sum(),
        uj_per_trial=uj / test_trials,
    )


if __name__ == "__main__":
    torch.set_num_threads(1)
    print("| Network | Accuracy in snnTorch | Here | Same class | Error of spike counts | Same step | µJ a trial |")
    print("|---|---|---|---|---|---|---|")
    models = {kind: train(kind) for kind in KINDS}
    models["dense without biases, weights rounded first"] = round_weights(train("dense without biases"))
    for kind, model in models.items():
        *shares, uj_per_trial = vars(measure(model)).values()
        print(f"| {kind} | " + " | ".join(f"{share:.1f}%" for share in shares) + f" | {uj_per_trial:.2f} |")
