"""Counts, energy and the time of a step, from spikebeat and from SANA-FE, for Oxford and the default liquid.

python benchmarks/sanafe_agreement.py OXFORD.net OXFORD.npz

It needs `pip install sanafe==2.2.9`, which is under the GPL, and so is no dependency of spikebeat. `OXFORD.npz` holds
the spikes of lava-dl's tutorial as `input`, of shape (steps, channels). The exit status is 1 if a figure is missed.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
import sanafe

import spikebeat
from spikebeat.backends import Run, open_backend
from spikebeat.catalogue import named_network
from spikebeat.compiler import Program, load_target
from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.lava_arguments import synapse_process
from spikebeat.energy import load_energy_model
from spikebeat.energy.timing import step_time
from spikebeat.signals.demo import demo_recording
from spikebeat.tasks.ecg.encoders.levels import LevelEncoding

#: How far each of our figures may be from SANA-FE's, as a share of it.
TOLERANCES = {"Spikes": 0, "Synaptic events": 0, "Messages": 0, "Dynamic energy, µJ": 0.02, "A step, µs": 0.25}
CORES_A_TILE, TILES_A_COLUMN = 4, 4
#: A threshold that no voltage reaches.
NEVER = 1e12


def build(program: Program, stimulus: np.ndarray, replayed: bool) -> Any:
    """The program on SANA-FE's Loihi 1, with our placement, and its inputs on the first core. Delays are left out."""
    architecture, network = sanafe.load_loihi(), sanafe.Network()
    taken: dict[int, int] = {}
    cores = []
    for column, row in program.placement.tiles.tolist():
        tile = column * TILES_A_COLUMN + row
        taken[tile] = taken.get(tile, -1) + 1
        cores.append(architecture.tiles[tile].cores[taken[tile]])

    groups = {}
    for name, place in program.input_slices.items():
        groups[name] = list(network.create_neuron_group(name, place.stop - place.start))
        for channel, neuron in enumerate(groups[name], place.start):
            train = {"spikes": stimulus[:, channel].astype(bool).tolist()}
            neuron.set_attributes(soma_hw_name=f"loihi_inputs[{channel}]", model_attributes=train)
            neuron.map_to_core(cores[0])
    for population in program.populations:
        constants = {
            "threshold": NEVER if replayed else float(population.vth),
            "leak_decay": 1 - population.dv / fx.DECAY_UNITY,
            "input_decay": 1 - (population.du + 1) / fx.DECAY_UNITY,
        }
        biases = population.bias_mant * 2.0 ** (population.bias_exp - fx.STATE_SHIFT)
        core_of = program.placement.core_of[program.population_slices[population.name]]
        groups[population.name] = list(network.create_neuron_group(population.name, population.size))
        for neuron, bias, core in zip(groups[population.name], biases.tolist(), core_of, strict=True):
            neuron.set_attributes(soma_hw_name="loihi_lif", model_attributes=constants | {"bias": bias})
            neuron.map_to_core(cores[core])
    for each in program.projections:
        unit = "loihi_sparse_synapse" if "Sparse" in synapse_process(each) else "loihi_dense_synapse"
        for neuron in groups[each.target]:
            neuron.set_attributes(default_synapse_hw_name=unit)
        for pre, post, weight in zip(each.pre, each.post, (each.weights * 2.0**each.weight_exp).tolist(), strict=True):
            groups[each.source][pre].connect_to_neuron(groups[each.target][post], {"weight": weight})
    chip = sanafe.SpikingChip(architecture)
    chip.load(network)
    return chip


def theirs(program: Program, stimulus: np.ndarray, run: Run, replayed: bool) -> list[float]:
    """If `replayed`, each neuron is made to fire when ours did. Otherwise SANA-FE finds the spikes itself."""
    chip, totals = build(program, stimulus, replayed), np.zeros(len(TOLERANCES))
    groups = chip.mapped_neuron_groups
    for step in range(len(stimulus)):
        firing = [groups[name][n] for name in run.spikes if replayed for n in np.flatnonzero(run.spikes[name][step])]
        for neuron in firing:
            neuron.set_attributes(model_attributes={"threshold": -NEVER})
        done = chip.sim(1)
        for neuron in firing:
            neuron.set_attributes(model_attributes={"threshold": NEVER})
        counts = done["neurons_fired"], done["spikes"], done["packets_sent"]
        totals += *counts, 1e6 * done["energy"]["total"], 1e6 * done["sim_time"] / len(stimulus)
    return totals.tolist()


def ours(program: Program, run: Run) -> list[float]:
    counts = run.activity
    # Without a target, the model prices the very placement that SANA-FE is given.
    costs = load_energy_model("loihi-measured").model_copy(update={"target": None})
    return [
        counts.spikes + counts.input_spikes,
        counts.synaptic_events,
        counts.traffic.messages,
        spikebeat.price(counts, costs).dynamic.uj,
        1e6 * step_time(program, load_target(program.target).latency, [counts]).mean_s,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("network", type=Path)
    parser.add_argument("spikes", type=Path)
    arguments = parser.parse_args()
    recording = demo_recording()
    samples = np.concatenate(list(recording.chunks()))
    # SANA-FE's delays are shorter than the liquid's, so it cannot find the liquid's spikes itself.
    workloads = {
        "Oxford": (named_network(arguments.network), np.load(arguments.spikes)["input"], False),
        "Liquid": (named_network("liquid"), LevelEncoding(recording.fs_hz).push(samples, last=True).spikes, True),
    }
    print("| Network | Cores | Figure | spikebeat | SANA-FE | Ratio |\n|---|--:|---|--:|--:|--:|")
    missed = False
    for name, (network, stimulus, replayed) in workloads.items():
        for target in ("loihi1", "loihi2"):
            program = spikebeat.compile(network, target)
            with open_backend("emulator", program) as backend:
                run = backend.run(stimulus)
            figures = zip(TOLERANCES.items(), ours(program, run), theirs(program, stimulus, run, replayed), strict=True)
            for (figure, tolerance), our, their in figures:
                missed |= abs(our - their) > tolerance * their
                print(f"| {name} | {program.cores} | {figure} | {our:,.7g} | {their:,.7g} | {our / their:.3f} |")
    sys.exit(missed)


if __name__ == "__main__":
    main()
