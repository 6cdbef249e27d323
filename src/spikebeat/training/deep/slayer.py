"""A LIF network as lava-dl's SLAYER trains it: in Loihi's fixed point throughout, so export changes no spike."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import torch

from spikebeat.files import atomic_write
from spikebeat.training.deep.loop import Learner
from spikebeat.training.lif_network import ATTRIBUTE, Design
from spikebeat.training.origin import Origin

# As it loads, lava-dl prints about CUDA and a camera's toolbox, neither of which is used here.
with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
    from lava.lib.dl.slayer.block import cuba

#: SLAYER's decays are in units of 1 over this.
_DECAY_SCALE = 4096


class _Membrane(torch.autograd.Function):
    """SLAYER's leaky integrator and its gradient, for (steps, batch, neurons), in a fraction of SLAYER's CPU time.

    Voltages are whole numbers in units of 1 / `scale`, which float32 holds exactly.
    """

    @staticmethod
    def forward(ctx: Any, current: torch.Tensor, retention: float, scale: float, threshold: float) -> torch.Tensor:
        ctx.retention = retention
        voltages = np.trunc(current.detach().numpy() * np.float32(scale))
        for before, now in pairwise(voltages):
            now += np.trunc(before * retention) * (before < threshold * scale)
        return torch.from_numpy(voltages / np.float32(scale))

    @staticmethod
    def backward(ctx: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, None, None, None]:
        summed = gradients[0].numpy().copy()
        for later, now in pairwise(summed[::-1]):
            now += ctx.retention * later
        return torch.from_numpy(summed), None, None, None


class SlayerNetwork(Learner):
    """Dense layers of LIF neurons. A subclass adds the loss."""

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.design = design
        neuron = {
            "threshold": 1.0,
            "current_decay": 1.0,
            "voltage_decay": design.voltage_decay,
            # Weights then reach twice the threshold.
            "scale": 128,
            # SLAYER multiplies these by 100 and by 0.1: a surrogate gradient half a threshold wide.
            "tau_grad": 0.005,
            "scale_grad": 10.0,
        }
        self.blocks = torch.nn.Sequential(
            *(cuba.Dense(neuron, *sizes, weight_scale=2, delay_shift=False) for sizes in pairwise(design.sizes))
        )

    def forward(self, spikes: torch.Tensor) -> torch.Tensor:
        """From (batch, steps, inputs) to (batch, steps, outputs), with the spikes and gradients of `self.blocks`.

        SLAYER's CPU code loops over the steps, once for the current and once for the membrane potential. Here a step
        lies together in memory, and the current, which forgets everything in a step, is not looped over.
        """
        signal = spikes.transpose(0, 1)
        for block in self.blocks:
            synapse, neuron = block.synapse, block.neuron
            current = torch.nn.functional.linear(signal, synapse.pre_hook_fx(synapse.weight).flatten(1))
            retention = 1 - round(neuron.voltage_decay.item()) / _DECAY_SCALE
            voltage = _Membrane.apply(current, retention, neuron.s_scale, neuron.threshold + neuron.threshold_eps)
            signal = neuron.spike(voltage.permute(1, 2, 0)).permute(2, 0, 1)
        return signal.transpose(0, 1)

    def export(self, path: Path, origin: Origin) -> None:
        """Write a netx file, with `origin` in an attribute that other readers ignore."""
        with torch.no_grad():
            # A block learns its shape from its first input.
            self.blocks(torch.zeros(1, self.design.sizes[0], 1))
        with atomic_write(path) as scratch, h5py.File(scratch, "w") as file:
            about = {"task": self.design.task, "format": self.design.format, "origin": asdict(origin)}
            file.attrs[ATTRIBUTE] = json.dumps(about)
            for number, block in enumerate(self.blocks):
                block.export_hdf5(file.create_group(f"layer/{number}"))
