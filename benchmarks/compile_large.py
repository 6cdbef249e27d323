"""Time and peak memory of compiling large networks, and what placement saves over filling the mesh in order.

python benchmarks/compile_large.py [--neurons 50000] [--inputs 20] [--target loihi2]
"""

import argparse
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import h5py
import nir
import numpy as np
import scipy.sparse

from spikebeat.compiler import Program, check_fit, load_target
from spikebeat.compiler.quantise import quantise
from spikebeat.graph import LIF, Network, save_network

CHANNELS = 100
#: The inputs and the neurons of a dense layer that no chip holds.
OVERSIZED = 7000
MAXRSS_PER_MB = 1024**2 if sys.platform == "darwin" else 1024
#: PilotNet LIF, which steers a car from one image, as lava-dl's benchmark lists it: the filters, stride and padding of
#: its 3 × 3 convolutions, and its dense layers.
IMAGE, CONVOLUTIONS, DENSE = (
    (3, 66, 200),
    ((24, (2, 2), (0, 0)), (36, (2, 2), (0, 0)), (48, (2, 2), (0, 0)), (64, (2, 1), (1, 0)), (64, (1, 1), (0, 0))),
    (100, 50, 10, 1),
)


def pilotnet() -> Network:
    """With random weights, a layer of neurons for the image, and a readout that does not spike."""
    generator, neuron = np.random.default_rng(0), LIF(tau_voltage_ms=10, threshold_mv=100)
    network = Network(0.001, "pilotnet")
    image = network.add_input("image", IMAGE, kind="analogue")
    last = network.add_population("pixels", IMAGE, neuron)
    network.convolve(image, last, np.full((3, 1, 1, 1), 60.0), groups=3)
    for number, (filters, stride, padding) in enumerate(CONVOLUTIONS):
        shape = (
            filters,
            *((n + 2 * pad - 3) // by + 1 for n, by, pad in zip(last.shape[1:], stride, padding, strict=True)),
        )
        before, last = last, network.add_population(f"convolution {number}", shape, neuron)
        kernel = generator.normal(0, 20, (filters, before.shape[0], 3, 3))
        network.convolve(before, last, kernel, stride=stride, padding=padding)
    for size in DENSE:
        model = neuron if size > 1 else LIF(tau_voltage_ms=10, threshold_mv=math.inf)
        before, last = last, network.add_population(f"dense {size}", size, model)
        network.connect(before, last, generator.normal(0, 20, (size, before.size)))
    return network


def sparse_network(neurons: int, inputs: int, reach: int) -> Network:
    """Neurons on a ring, each with `inputs` synapses from the `reach` nearest, of both signs and with delays."""
    generator = np.random.default_rng(0)
    post = np.repeat(np.arange(neurons), inputs)
    pre = (post + generator.integers(-reach // 2, reach // 2, post.size)) % neurons
    weights_mv = scipy.sparse.csr_matrix((generator.normal(0, 20, post.size), (post, pre)), (neurons, neurons))
    delays_ms = weights_mv.copy()
    delays_ms.data = generator.integers(0, 8, delays_ms.nnz).astype(float)
    driven = generator.choice(neurons, neurons // 10, replace=False)
    drive_mv = scipy.sparse.coo_matrix((np.full(driven.size, 60.0), (driven, driven % CHANNELS)), (neurons, CHANNELS))

    network = Network(0.001, "sparse")
    network.add_input("input", CHANNELS)
    network.add_population("pool", neurons, LIF(tau_voltage_ms=20, threshold_mv=100))
    network.connect("input", "pool", drive_mv)
    network.connect("pool", "pool", weights_mv, delay_ms=delays_ms)
    return network


def hops_if_in_order(program: Program, target: str) -> int:
    """For one spike of every sender, with core n on tile n // cores_per_tile."""
    mesh = load_target(target).mesh
    if mesh is None:
        return 0
    core_of = np.concatenate([np.zeros(program.channels, int), program.placement.core_of])
    row, column = np.divmod(np.arange(program.cores) // mesh.cores_per_tile.value, mesh.width.value)
    hops = 0
    for projection in program.projections:
        sender = projection.pre.astype(int) + program.source_slices[projection.source].start
        axons = np.unique(sender * program.cores + program.placement.core_of[projection.post])
        start, end = core_of[axons // program.cores], axons % program.cores
        hops += int(np.abs(row[start] - row[end]).sum() + np.abs(column[start] - column[end]).sum())
    return hops


def write_oversized(path: Path) -> None:
    """One dense layer, in the format that the file's extension names."""
    weights, ones = np.random.default_rng(0).standard_normal((OVERSIZED, OVERSIZED), np.float32), np.ones(OVERSIZED)
    if path.suffix == ".nir":
        neurons = nir.LIF(tau=ones / 1000, r=ones * 10, v_leak=0 * ones, v_threshold=ones * 10)
        nir.write(path, nir.NIRGraph.from_list(nir.Linear(weights), neurons))
    elif path.suffix == ".net":
        neuron = {"type": np.bytes_("CUBA"), "iDecay": 4096, "vDecay": 400, "vThMant": 400}
        entries = {"type": np.bytes_("dense"), "shape": [OVERSIZED], "weight": 2 * np.rint(weights * 20).clip(-99, 99)}
        with h5py.File(path, "w") as file:
            for key, value in (entries | {f"neuron/{key}": value for key, value in neuron.items()}).items():
                file[f"layer/0/{key}"] = value
    else:
        network = Network(0.001, "oversized")
        network.add_input("input", OVERSIZED)
        network.add_population("layer", OVERSIZED, LIF(tau_voltage_ms=10, threshold_mv=10))
        network.connect("input", "layer", weights)
        save_network(network, path)


def time_refusal(path: Path, target: str) -> str:
    """A row for the whole command `spikebeat compile`, from the start of its process."""
    command = [sys.executable, "-m", "spikebeat", "compile", str(path), "--target", target]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        message = process.stderr.read()
        _, _, usage = os.wait4(process.pid, 0)
    if "does not fit" not in message:
        raise RuntimeError(message)
    return f"| {path.suffix} | {usage.ru_utime + usage.ru_stime:.1f} | {usage.ru_maxrss / MAXRSS_PER_MB:.0f} |"


def print_refusals(target: str) -> None:
    print(f"| File with one layer of {OVERSIZED:,} by {OVERSIZED:,} | CPU s to refuse it | Peak MB |\n|---|---|---|")
    # Another process writes the files, since a command inherits the peak memory of the process that starts it.
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as writer:
        for suffix in (".nir", ".net", ".npz"):
            path = Path(folder, "oversized").with_suffix(suffix)
            writer.submit(write_oversized, path).result()
            print(time_refusal(path, target), flush=True)
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--neurons", type=int, default=50_000)
    parser.add_argument("--inputs", type=int, default=20, help="synapses a neuron, in the network wired at random")
    parser.add_argument("--target", default="loihi2")
    arguments = parser.parse_args()
    neurons, inputs = arguments.neurons, arguments.inputs

    print_refusals(arguments.target)
    print("| Wiring | Synapses | Cores | CPU s | Times quantising alone | Peak MB so far | Hops, placed / in order |")
    print("|---|---|---|---|---|---|---|")
    # The smallest first, since a process has only one peak of memory.
    for wiring, build in {
        "PilotNet's convolutions": pilotnet,
        "random": lambda: sparse_network(neurons, inputs, neurons),
        "among the nearest 1,000": lambda: sparse_network(neurons, 4 * inputs, 1000),
    }.items():
        network = build()
        started = time.process_time()
        quantise(network, load_target(arguments.target))
        quantised = time.process_time()
        fit = check_fit(network, arguments.target)
        cpu_s = time.process_time() - quantised
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MAXRSS_PER_MB
        cores, saving = "too many", ""
        if program := fit.program:
            hops = program.routes.hops_east_west.sum() + program.routes.hops_north_south.sum()
            cores = program.cores
            if len(program.populations) == 1:
                saving = f"{hops / max(hops_if_in_order(program, arguments.target), 1):.2f}"
        else:
            print(fit.message, file=sys.stderr)
        synapses = sum(projection.synapse_count for projection in network.projections.values())
        ratio = cpu_s / (quantised - started)
        print(f"| {wiring} | {synapses:,} | {cores} | {cpu_s:.1f} | {ratio:.0f} | {peak_mb:.0f} | {saving} |")


if __name__ == "__main__":
    main()
