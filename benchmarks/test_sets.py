"""Run a test set through a dense netx file here, in snnTorch, in lava-dl's SLAYER, and in netx on stock Lava.

    python benchmarks/test_sets.py mnist.net [--samples 10000] [--threads 1]     (needs the `deep` extra)

All get the same random spikes and give the last layer's. The simulators take turns once they are built and warm, and a
ratio is the median over the rounds. torch gets its best batch size, and its input as floating point beforehand.
"""

import argparse
import multiprocessing
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any, NamedTuple
from unittest import mock

import h5py
import numba
import numpy as np
import psutil
import snntorch
import torch

import spikebeat.backends.on_lava  # noqa: F401 (makes Lava importable)
from spikebeat.backends import open_backend
from spikebeat.compiler import compile
from spikebeat.exchange import read_netx

STEPS = 32
FIRING_SHARE = 0.1
BATCHES = (50, 250, 1000)
#: Stock Lava would take half an hour for them all.
STOCK_SAMPLES = 50
#: The integers of the file that stand for 1, in weights and in decays.
SCALE, DECAY_UNITY = 64, 4096


class Layer(NamedTuple):
    weight: torch.Tensor
    current_decay: float
    voltage_decay: float
    threshold: float


class Timing(NamedTuple):
    """One pass: samples a second by the clock, and by the CPU time of all threads and processes; and the output."""

    by_clock: float
    by_cpu: float
    spikes: np.ndarray


Contender = Callable[[], Timing]


def cpu_s() -> float:
    children = psutil.Process().children(recursive=True)
    return time.process_time() + sum(sum(child.cpu_times()[:2]) for child in children)


def timed(run: Callable[[Any], Any], batches: Iterable[Any]) -> Timing:
    spent_s, outputs = np.zeros(2), []
    for batch in batches:
        started_cpu_s, started_s = cpu_s(), time.perf_counter()
        outputs.append(run(batch))
        spent_s += time.perf_counter() - started_s, cpu_s() - started_cpu_s
    spikes = np.concatenate([np.asarray(output) > 0 for output in outputs])
    return Timing(*len(spikes) / spent_s, spikes)


def on_backend(path: str, samples: np.ndarray, name: str, target: str, closing: ExitStack) -> Contender:
    program = compile(read_netx(path), target)
    backend, last = closing.enter_context(open_backend(name, program)), program.populations[-1].name
    backend.run_samples(samples[:2])
    return lambda: timed(lambda batch: backend.run_samples(batch, record=last).outputs[last], [samples])


def read_layers(path: str) -> list[Layer]:
    with h5py.File(path, "r") as file:
        layers = [file[f"layer/{index}"] for index in range(len(file["layer"]))]
        if any(layer["type"][0] != b"dense" or "bias" in layer or "delay" in layer for layer in layers):
            raise SystemExit(f"{path} must have only dense layers, without biases or delays.")
        scales = {"iDecay": DECAY_UNITY, "vDecay": DECAY_UNITY, "vThMant": SCALE}
        return [
            Layer(
                torch.tensor(layer["weight"][()]) / SCALE,
                *(layer["neuron"][key][()] / by for key, by in scales.items()),
            )
            for layer in layers
        ]


def in_torch(make: Callable[[], Callable[[Any], Any]], samples: np.ndarray, axes: tuple[int, int, int]) -> Contender:
    """`axes` is the order in which the model takes samples, steps and channels."""

    def one_pass(size: int, part: np.ndarray) -> Timing:
        batches = (
            part[at : at + size].transpose(axes).astype(np.float32, order="C") for at in range(0, len(part), size)
        )
        with torch.inference_mode():
            return timed(lambda batch: models[size](batch).permute(*np.argsort(axes)), map(torch.tensor, batches))

    models = {size: make() for size in BATCHES}
    best = max(BATCHES * 2, key=lambda size: one_pass(size, samples[: max(BATCHES)]).by_cpu)
    return lambda: one_pass(best, samples)


def snntorch_model(layers: list[Layer]) -> Callable[[Any], Any]:
    """Layer by layer, so that all steps share one product of matrices."""
    cells = [
        snntorch.Synaptic(1 - du, 1 - dv, threshold, reset_mechanism="zero", reset_delay=False)
        for _, du, dv, threshold in layers
    ]

    def run(spikes: torch.Tensor) -> torch.Tensor:
        for layer, neurons in zip(layers, cells, strict=True):
            drives, fired = spikes @ layer.weight.T, []
            current, voltage = torch.zeros(2, *drives.shape[1:])
            for drive in drives:
                now, current, voltage = neurons(drive, current, voltage)
                fired.append(now)
            spikes = torch.stack(fired)
        return spikes

    return run


def slayer_model(layers: list[Layer]) -> Callable[[Any], Any]:
    from lava.lib.dl import slayer

    blocks = []
    for weight, du, dv, threshold in layers:
        neuron = {"threshold": threshold, "current_decay": du, "voltage_decay": dv}
        blocks.append(slayer.block.cuba.Dense(neuron, *weight.shape[::-1], delay_shift=False))
        blocks[-1].synapse.weight.data = weight[..., None, None, None]
    return torch.nn.Sequential(*blocks).eval()


def on_stock_lava(path: str, samples: np.ndarray) -> Timing:
    """netx resets its layers in turn, so all samples follow one another in one run."""
    from lava.lib.dl import netx
    from lava.magma.core.run_conditions import RunSteps
    from lava.magma.core.run_configs import Loihi2SimCfg
    from lava.proc.io import sink, source

    network = netx.hdf5.Network(path, reset_interval=STEPS, reset_offset=1)
    steps, lag = len(samples) * STEPS, len(network)
    source.RingBuffer(data=samples.reshape(steps, -1).T.astype(np.int32)).s_out.connect(network.inp)
    output = sink.RingBuffer(shape=network.out.shape, buffer=steps)
    network.out.connect(output.a_in)
    config = Loihi2SimCfg(select_tag="fixed_pt")
    try:
        network.run(RunSteps(lag), config)
        timing = timed(lambda _: network.run(RunSteps(steps), config) or samples, [None])
        return timing._replace(spikes=np.roll(output.data.get().T, -lag, axis=0).reshape(len(samples), STEPS, -1) > 0)
    finally:
        network.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("network", help="a netx file of dense layers, such as lava-dl's mnist.net")
    parser.add_argument("--samples", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--threads", type=int, default=1, help="for the kernel and for torch")
    asked = parser.parse_args()
    torch.set_num_threads(asked.threads)
    numba.config.NUMBA_NUM_THREADS = asked.threads
    with mock.patch.object(multiprocessing, "set_start_method"):
        import lava.lib.dl.netx  # noqa: F401 (it would set the start method a second time)

    path, layers, rng = asked.network, read_layers(asked.network), np.random.default_rng(0)
    samples = np.array([rng.random((STEPS, layers[0].weight.shape[1])) < FIRING_SHARE for _ in range(asked.samples)])
    # Lava forks, which it should do before torch has started threads.
    stock = on_stock_lava(path, samples[:STOCK_SAMPLES])
    with ExitStack() as closing:
        contenders = {
            "emulator": on_backend(path, samples, "emulator", "loihi2", closing),
            "lava": on_backend(path, samples, "lava", "loihi2", closing),
            "emulator, target `cpu`": on_backend(path, samples, "emulator", "cpu", closing),
            "snnTorch": in_torch(lambda: snntorch_model(layers), samples, (1, 0, 2)),
            "lava-dl's SLAYER": in_torch(lambda: slayer_model(layers), samples, (0, 2, 1)),
        }
        rounds = [{name: run() for name, run in contenders.items()} for _ in range(asked.rounds)]
    rounds = [timings | {"netx on stock Lava": stock} for timings in rounds]

    print("| Simulator | Samples a CPU second | Speed-up over snnTorch | By the clock | The emulator's output |")
    print("|---|--:|--:|--:|--:|")
    for name, timing in rounds[0].items():
        speed = np.median([timings[name].by_cpu for timings in rounds])
        by_clock, by_cpu = np.median([np.divide(timings[name][:2], timings["snnTorch"][:2]) for timings in rounds], 0)
        same = (timing.spikes == rounds[0]["emulator"].spikes[: len(timing.spikes)]).all(axis=(1, 2)).mean()
        print(f"| {name} | {speed:,.0f} | {by_cpu:.2g} | {by_clock:.2g} | {same:.1%} |")
    print("\nThe last column is the share of samples in which every output spike is the emulator's.")


if __name__ == "__main__":
    main()
