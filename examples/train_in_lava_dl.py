"""Train a small network in lava-dl's SLAYER, and get its accuracy and an energy page. Needs the extra `deep`."""

import h5py
import numpy as np
import torch
from lava.lib.dl import slayer

import spikebeat
from spikebeat.report import write_subject

CLASSES, CHANNELS, STEPS = 3, 24, 40
rng = np.random.default_rng(0)
torch.manual_seed(0)
rates = rng.uniform(0.02, 0.4, (CLASSES, CHANNELS))  # a made-up task: each class fires at rates of its own


def draw(samples: int) -> tuple[np.ndarray, np.ndarray]:
    labels = rng.integers(CLASSES, size=samples)
    return rng.random((samples, STEPS, CHANNELS)) < rates[labels, None], labels


def for_slayer(spikes: np.ndarray) -> torch.Tensor:
    return torch.tensor(spikes, dtype=torch.float32).permute(0, 2, 1).contiguous()  # time goes last


neuron = {"threshold": 1.25, "current_decay": 0.5, "voltage_decay": 0.1, "tau_grad": 0.03, "scale_grad": 3}
sizes = (CHANNELS, 32), (32, CLASSES)
blocks = torch.nn.Sequential(*(slayer.block.cuba.Dense(neuron, *each, delay_shift=False) for each in sizes))
loss, optimiser = slayer.loss.SpikeRate(0.3, 0.02), torch.optim.Adam(blocks.parameters(), lr=0.01)
for _ in range(60):
    spikes, labels = draw(32)
    optimiser.zero_grad()
    loss(blocks(for_slayer(spikes)), torch.tensor(labels)).backward()
    optimiser.step()

with h5py.File("rates.net", "w") as file:
    for number, block in enumerate(blocks):
        block.export_hdf5(file.create_group(f"layer/{number}"))

spikes, labels = draw(500)
answers = slayer.classifier.Rate.predict(blocks(for_slayer(spikes))).numpy()
print(f"In SLAYER: {np.mean(answers == labels):.2%} right")

# The same as: spikebeat simulate rates.net --input FILE --labels FILE --dt 0.001 --no-input-lag --out rates
result = spikebeat.simulate("rates.net", spikes, labels=labels, dt=0.001, input_lag=False)
print(f"In Loihi's integers: {result.headline}; {np.sum(result.detail['classes'] != answers)} differ from SLAYER's")
print(f"An estimated {result.uj_per('sample', result.energy['loihi']['total'].dynamic):.3f} µJ a sample on Loihi")
print("Open", write_subject(result, "rates").with_suffix(".html"))
