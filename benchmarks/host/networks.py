"""Networks alone on the Cortex-M4: instructions as priced from counts, against those that Unicorn counts."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import spikebeat
from benchmarks.host.cortex_m4 import BEAT, Image
from benchmarks.results.markdown import number, table
from spikebeat.catalogue import named_network
from spikebeat.compiler.c.source import network_sources
from spikebeat.energy import load_energy_model
from spikebeat.graph import Network

#: Networks of other people, in the folder `networks` of the data: recurrent, dense and convolutional.
FILES = ("braille_noDelay_bias_zero.nir", "oxford.net", "mnist.net", "cnn_sinabs.nir")
#: The constants of the price were not fitted to these files, nor to these networks of ours.
_UNFITTED_FILES = ("braille_noDelay_noBias_subtract.nir", "tiny.net", "lif_norse.nir")
_UNFITTED_NETWORKS = ("classifier", "rhythm", "pulse")
_STEPS = 256
#: Spikes a step of each input channel.
_INPUT_SHARE = 0.05


class Comparison(NamedTuple):
    """The instructions of one run."""

    priced: float
    counted: int

    @property
    def error(self) -> float:
        return self.priced / self.counted - 1


def compare(network: Network, steps: int = _STEPS, portable: bool = False) -> Comparison:
    """Run seeded random input on the emulator and under Unicorn. `portable` counts the C without its Thumb code."""
    program, model = spikebeat.compile(network), load_energy_model("cortex-m4")
    spikes = np.random.default_rng(0).random((steps, program.channels)) < _INPUT_SHARE
    with spikebeat.open_backend("emulator", program) as backend:
        activity = backend.run(spikes).activity
    _, channels = np.nonzero(np.hstack([spikes, np.ones((steps, 1), bool)]))
    image = Image(network_sources(program), ("NETWORK", *["SPIKEBEAT_PORTABLE"] * portable))
    run = image.replay(np.where(channels == program.channels, -1, channels), 0, count=True)
    assert run.rows(BEAT)[0, 0] == activity.spikes, f"{network.name} fires differently under Unicorn"
    priced = spikebeat.price(activity, model).dynamic.uj / model.costs.instruction.uj
    return Comparison(priced, sum(count for unit, count in run.instructions.items() if unit != "memory"))


def pricing_table(data: Path) -> str:
    """The table of docs/reference/firmware.md."""
    rows = []
    for name, network in _networks(data):
        found = compare(network)
        per_step = (number(count / _STEPS, 0) for count in found)
        rows.append([f"`{name}`", *per_step, f"{100 * found.error:+.1f}%"])
    return table(["Instructions a step", "Priced from counts", "Counted", "Error"], rows)


def _networks(data: Path) -> Iterator[tuple[str, Network]]:
    for preset in ("default", "low-power"):
        yield preset, named_network("liquid", preset=preset)
    for name in FILES + _UNFITTED_FILES:
        yield name, named_network(str(data / "networks" / name))
    for name in _UNFITTED_NETWORKS:
        yield name, named_network(name)
