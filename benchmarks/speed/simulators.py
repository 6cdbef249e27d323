"""Run one compiled program on one simulator, in a process of its own, and print what was measured as JSON."""

import hashlib
import importlib
import json
import re
import sys
import time
import timeit
import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import scipy.sparse

from spikebeat.compiler import Program, load_program
from spikebeat.compiler import fixed_point as fx

#: Every simulator's spikes over these first steps are compared with the emulator's.
COMPARED_STEPS = 400
UNPROBED, BEST_WIRING = "lava-stock, spikes only", "stock Lava, best wiring"
#: A simulator gets about this long for each of its timed runs, and the fastest run counts.
_TIMED_S = 2.0
_TIMED_RUNS = 3
BLOCK_BYTES = 2**24
_MIN_STEPS = 20

#: Runs the next steps, and gives their (steps, neurons) spikes in parts.
Advance = Callable[[np.ndarray], list[np.ndarray]]


def measure(simulator: str, folder: Path) -> dict[str, Any]:
    program, stimulus = load_program(folder / "program.npz"), np.load(folder / "stimulus.npy")
    if simulator == "brian2":
        return _brian2(program, stimulus, folder)
    if simulator == BEST_WIRING:
        return _best_wiring(program, stimulus, folder)
    if simulator == "nengo-loihi":
        return _timed(_nengo_loihi(program), program, stimulus)
    with _open(simulator, program) as backend:
        return _timed(lambda spikes: list(backend.run(spikes).spikes.values()), program, stimulus)


def _open(name: str, program: Program) -> Any:
    from spikebeat.backends import open_backend

    if name != UNPROBED:
        return open_backend(name, program)
    from spikebeat.backends.on_lava.stock import StockBackend

    return type("Unprobed", (StockBackend,), {"probes_state": False})(program)


def _timed(advance: Advance, program: Program, stimulus: np.ndarray) -> dict[str, Any]:
    first = np.hstack(advance(stimulus[:1]))
    first_result_at = time.time()
    raster = np.vstack([first, np.hstack(advance(stimulus[1:COMPARED_STEPS]))])
    steps_in_time = int(COMPARED_STEPS * _TIMED_S / 4 / (time.time() - first_result_at))
    block, speeds = max(_MIN_STEPS, min(steps_in_time, BLOCK_BYTES // (program.channels + program.neurons))), []
    cpu_speeds = []
    for _ in range(_TIMED_RUNS):
        steps, started_cpu_s, started = 0, _cpu_s(), time.perf_counter()
        while (elapsed_s := time.perf_counter() - started) < _TIMED_S:
            spikes = stimulus[steps % len(stimulus) :][:block]
            advance(spikes)
            steps += len(spikes)
        speeds.append(steps / elapsed_s)
        cpu_speeds.append(steps / (_cpu_s() - started_cpu_s))
    return _figures(raster, max(speeds), first_result_at) | {"steps_per_cpu_second": max(cpu_speeds)}


def _cpu_s() -> float:
    """Of all threads, and of Lava's processes."""
    return time.process_time() + sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children(recursive=True))


def _best_wiring(program: Program, stimulus: np.ndarray, folder: Path) -> dict[str, Any]:
    importlib.import_module("spikebeat.backends.on_lava")  # which makes Lava importable
    from benchmarks.speed.merged_lava import Merged, wirings

    measured, first_result_at = [], None
    for wiring in wirings(_weights_by_delay(program)):
        merged = Merged(program, wiring, stimulus, COMPARED_STEPS, folder)
        merged.run(1)
        started_at = time.time()
        first_result_at = first_result_at or started_at
        merged.run(COMPARED_STEPS - 1)
        steps = max(_MIN_STEPS, int(COMPARED_STEPS * _TIMED_S / (time.time() - started_at)))
        raster, fastest_s = (
            merged.raster(),
            min(timeit.repeat(partial(merged.run, steps), number=1, repeat=_TIMED_RUNS)),
        )
        measured.append(_figures(raster, steps / fastest_s, first_result_at))
        merged.stop()
    return max(measured, key=lambda figures: figures["steps_per_second"])


def _figures(raster: np.ndarray, steps_per_second: float, first_result_at: float) -> dict[str, Any]:
    # getrusage would give the peak of the process that started this one.
    own_kb = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    # Forked children share most pages with their parent, so only their own count.
    children = sum(child.memory_full_info().uss for child in psutil.Process().children(recursive=True))
    return {
        "steps_per_second": steps_per_second,
        "first_result_at": first_result_at,
        "peak_mb": (int(own_kb) * 1024 + children) / 1e6,
        "spikes": int(raster.sum()),
        "digest": hashlib.sha256(np.packbits(raster).tobytes()).hexdigest(),
    }


def _weights_by_delay(program: Program) -> dict[int, scipy.sparse.csr_matrix]:
    """Each is (channels and neurons, neurons), in units of current."""
    shape = program.channels + program.neurons, program.neurons
    matrices: dict[int, scipy.sparse.csr_matrix] = defaultdict(lambda: scipy.sparse.csr_matrix(shape))
    for projection in program.projections:
        pre = projection.pre + program.source_slices[projection.source].start
        post = projection.post + program.population_slices[projection.target].start
        weights = projection.weights * 2.0 ** (projection.weight_exp + fx.STATE_SHIFT)
        for delay in np.unique(projection.delays).tolist():
            own = np.broadcast_to(projection.delays, pre.shape) == delay
            matrices[delay] += scipy.sparse.coo_matrix((weights[own], (pre[own], post[own])), shape)
    return matrices


def _by_neuron(program: Program, value: Callable[[Any], Any]) -> np.ndarray:
    return np.concatenate([np.broadcast_to(value(cells), cells.size) for cells in program.populations])


def build_brian2(program: Program, stimulus: np.ndarray, folder: Path) -> Any:
    """Compile and run the same equations in double precision, and give the monitor of their spikes.

    It uses Brian2's C++ standalone mode, with Brian2's own compiler flags.
    """
    import brian2 as b2

    b2.set_device("cpp_standalone", directory=str(folder / "brian2"))
    b2.defaultclock.dt = b2.ms
    # One group, and one value of each parameter where the neurons agree, as a careful user of Brian would write it.
    parameters = {
        "du": _by_neuron(program, lambda cells: (cells.du + 1) / fx.DECAY_UNITY),
        "dv": _by_neuron(program, lambda cells: cells.dv / fx.DECAY_UNITY),
        "bias": _by_neuron(program, lambda cells: cells.bias_mant * 2.0**cells.bias_exp),
        "vth": _by_neuron(program, lambda cells: cells.vth * 2.0**fx.STATE_SHIFT),
    }
    varied = {name: values for name, values in parameters.items() if np.ptp(values)}
    shared = {f"k_{name}": float(values[0]) for name, values in parameters.items() if name not in varied}
    equations = ["du/dt = -k_du * u / ms : 1", "dv/dt = (u + k_bias - k_dv * v) / ms : 1"]
    equations += [f"k_{name} : 1 (constant)" for name in varied]
    neurons = b2.NeuronGroup(
        program.neurons, "\n".join(equations), "euler", threshold="v > k_vth", reset="v = 0", namespace=shared
    )
    neurons.set_states({f"k_{name}": values for name, values in varied.items()})
    weights, monitor = _weights_by_delay(program), b2.SpikeMonitor(neurons)
    senders = [(neurons, slice(program.channels, None))]
    if program.channels:
        step, channel = np.nonzero(stimulus)
        senders.append((b2.SpikeGeneratorGroup(program.channels, channel, step * b2.ms), slice(program.channels)))
    network = b2.Network(monitor)
    for group, rows in senders:
        parts = [matrix[rows].tocoo() for matrix in weights.values()]
        if not any(part.nnz for part in parts):
            network.add(group)
            continue
        synapses = b2.Synapses(group, neurons, "w : 1", on_pre="u_post += w")
        synapses.connect(i=np.hstack([part.row for part in parts]), j=np.hstack([part.col for part in parts]))
        synapses.w = np.hstack([part.data for part in parts])
        if any(weights):
            synapses.delay = np.repeat(list(weights), [part.nnz for part in parts]) * b2.ms
        network.add(group, synapses)
    network.run(len(stimulus) * b2.ms, namespace={})
    return monitor


def rerun_brian2() -> float:
    """Run what was built again, and give the seconds of its loop alone. On one thread, Brian2 counts CPU time."""
    import brian2 as b2

    b2.device.run()
    return b2.device._last_run_time


def _brian2(program: Program, stimulus: np.ndarray, folder: Path) -> dict[str, Any]:
    import brian2 as b2

    monitor = build_brian2(program, stimulus, folder)
    first_result_at, loop_s = time.time(), min(rerun_brian2() for _ in range(_TIMED_RUNS))
    raster, step = np.zeros((COMPARED_STEPS, program.neurons), bool), np.rint(monitor.t / b2.ms).astype(int)
    raster[step[step < COMPARED_STEPS], monitor.i[:][step < COMPARED_STEPS]] = True
    speed = len(stimulus) / loop_s
    return _figures(raster, speed, first_result_at) | {"steps_per_cpu_second": speed}


def _nengo_loihi(program: Program) -> Advance:
    """Its emulator, given our integers through its own low-level blocks. It has no delays."""
    warnings.simplefilter("ignore")
    from nengo_loihi.block import Axon, LoihiBlock, Synapse
    from nengo_loihi.builder import Model
    from nengo_loihi.emulator import EmulatorInterface
    from nengo_loihi.inputs import SpikeInput

    model, block, source = Model(), LoihiBlock(program.neurons), SpikeInput(program.channels)
    cells = block.compartment
    cells.decay_u, cells.dtype = _by_neuron(program, lambda cells: cells.du), np.int32
    cells.decay_v = _by_neuron(program, lambda cells: cells.dv)
    cells.bias = _by_neuron(program, lambda cells: cells.bias_mant << cells.bias_exp)
    cells.vth = _by_neuron(program, lambda cells: cells.vth << fx.STATE_SHIFT).astype(np.int32)
    cells.refract_delay[:], cells.scale_u, cells.scale_v = 1, False, False
    cells.vmin, cells.vmax = 1 - fx.STATE_LIMIT, fx.STATE_LIMIT - 1
    weights = sum(_weights_by_delay(program).values())
    for sender, matrix in ((source, weights[: program.channels]), (block, weights[program.channels :])):
        if matrix.nnz:
            synapse, axon = Synapse(matrix.shape[0]), Axon(matrix.shape[0])
            synapse.set_weights(matrix)
            synapse.weights = [row.astype(np.int32) for row in synapse.weights]
            axon.target = synapse
            block.add_synapse(synapse)
            sender.add_axon(axon)
    model.add_block(block)
    model.add_input(source)
    emulator = EmulatorInterface(model, seed=0)

    def advance(stimulus: np.ndarray) -> list[np.ndarray]:
        raster = np.empty((len(stimulus), program.neurons), bool)
        for step, spikes in enumerate(stimulus):
            source.add_spikes(emulator.t + 1, np.flatnonzero(spikes))
            emulator.step()
            raster[step] = emulator.compartment.spiked
        return [raster]

    return advance


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], Path(sys.argv[2]))))
