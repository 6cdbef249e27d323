"""Run a test set through a dense netx file here, in snnTorch, in lava-dl's SLAYER, and in netx on stock Lava.

    python benchmarks/test_sets.py mnist.net [--samples 10000] [--threads 1]     (needs the `deep` extra)

All get the same random spikes and give the last layer's. A simulator is timed once it is built and warm, and its best
run counts. torch gets its best batch size, and its input as floating point beforehand.
"""

import argparse
import multiprocessing
import time
from collections.abc import Callable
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

STEPS, FIRING_SHARE, RUNS = 32, 0.1, 3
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
    """Samples a second by the clock, and by the processor time of all threads and processes."""

    by_clock: float
    by_cpu: float
    spikes: np.ndarray


def cpu_s() -> float:
    return time.process_time() + sum(sum(each.cpu_times()[:2]) for each in psutil.Process().children(recursive=True))


def timed(run: Callable[[Any], Any], batches: Callable[[], Any], runs: int = RUNS) -> Timing:
    best = np.full(2, np.inf)
    for _ in range(runs):
        spent, outputs = np.zeros(2), []
        for batch in batches():
            started_cpu_s, started_s = cpu_s(), time.perf_counter()
            outputs.append(run(batch))
            spent += time.perf_counter() - started_s, cpu_s() - started_cpu_s
        best = np.minimum(best, spent)
    spikes = np.concatenate([np.asarray(each) > 0 for each in outputs])
    return Timing(*len(spikes) / best, spikes)


def here(path: str, samples: np.ndarray, name: str, target: str = "loihi2") -> Timing:
    program = compile(read_netx(path), target)
    last = program.populations[-1].name
    with open_backend(name, program) as backend:
        backend.run_samples(samples[:2])
        return timed(lambda batch: backend.run_samples(batch, record=last).outputs[last], lambda: [samples])


def read_layers(path: str) -> list[Layer]:
    with h5py.File(path, "r") as file:
        layers = [file[f"layer/{index}"] for index in range(len(file["layer"]))]
        if any(each["type"][0] != b"dense" or "bias" in each or "delay" in each for each in layers):
            raise SystemExit(f"{path} must have only dense layers, without biases or delays.")
        scales = {"iDecay": DECAY_UNITY, "vDecay": DECAY_UNITY, "vThMant": SCALE}
        return [
            Layer(
                torch.tensor(each["weight"][()]) / SCALE, *(each["neuron"][key][()] / by for key, by in scales.items())
            )
            for each in layers
        ]


def in_torch(make: Callable[[], Callable[[Any], Any]], samples: np.ndarray, axes: tuple[int, int, int]) -> Timing:
    """`axes` is the order in which the model takes samples, steps and channels."""

    def with_batches(size: int, part: np.ndarray, runs: int) -> Timing:
        model, starts = make(), range(0, len(part), size)
        with torch.inference_mode():
            return timed(
                lambda batch: model(batch).permute(*np.argsort(axes)),
                lambda: (
                    torch.tensor(part[at : at + size].transpose(axes).astype(np.float32, order="C")) for at in starts
                ),
                runs,
            )

    best = max(BATCHES, key=lambda size: with_batches(size, samples[: max(BATCHES)], 2).by_cpu)
    return with_batches(best, samples, RUNS)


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
        timing = timed(lambda _: network.run(RunSteps(steps), config) or samples, lambda: [None], runs=1)
        return timing._replace(spikes=np.roll(output.data.get().T, -lag, axis=0).reshape(len(samples), STEPS, -1) > 0)
    finally:
        network.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("network", help="a netx file of dense layers, such as lava-dl's mnist.net")
    parser.add_argument("--samples", type=int, default=10_000)
    parser.add_argument("--threads", type=int, default=1, help="for the kernel and for torch")
    asked = parser.parse_args()
    torch.set_num_threads(asked.threads)
    numba.config.NUMBA_NUM_THREADS = asked.threads
    with mock.patch.object(multiprocessing, "set_start_method"):
        import lava.lib.dl.netx  # noqa: F401 (it would set the start method a second time)

    path, layers, rng = asked.network, read_layers(asked.network), np.random.default_rng(0)
    samples = np.array([rng.random((STEPS, layers[0].weight.shape[1])) < FIRING_SHARE for _ in range(asked.samples)])
    # Lava forks, which it should do before torch has started threads.
    timings = {name: here(path, samples, name) for name in ("emulator", "lava")}
    timings["emulator, target cpu"] = here(path, samples, "emulator", "cpu")
    stock = timings["netx on stock Lava"] = on_stock_lava(path, samples[:STOCK_SAMPLES])
    timings["snnTorch"] = in_torch(lambda: snntorch_model(layers), samples, (1, 0, 2))
    timings["SLAYER"] = in_torch(lambda: slayer_model(layers), samples, (0, 2, 1))

    print("| Simulator | Samples a second | A CPU second | Times the faster in torch | Times netx | Same output |")
    print("|---|--:|--:|--:|--:|--:|")
    batched = np.max([timings[name][:2] for name in ("snnTorch", "SLAYER")], axis=0)
    for name, timing in timings.items():
        ratios = ("{:,.2f} ({:,.2f})".format(*np.divide(timing[:2], other)) for other in (batched, stock[:2]))
        same = (timing.spikes == timings["emulator"].spikes[: len(timing.spikes)]).all(axis=(1, 2)).mean()
        print(f"| {name} | {timing.by_clock:,.0f} | {timing.by_cpu:,.0f} | {' | '.join(ratios)} | {same:.1%} |")
    print(
        "\nRatios are by the clock, and in brackets by CPU time. The last column counts samples with all spikes equal."
    )


if __name__ == "__main__":
    main()
