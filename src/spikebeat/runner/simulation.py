"""The task `spikes` as a Python call."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spikebeat.backends import Board
from spikebeat.catalogue import named_network
from spikebeat.compiler.units import UnitsWarning
from spikebeat.errors import NetworkError, SpikebeatError
from spikebeat.files import NameOrFile
from spikebeat.graph import Network, Population
from spikebeat.outputs import is_input
from spikebeat.runner.naming import InputId
from spikebeat.runner.single import Runner
from spikebeat.tasks.spikes.measures import Readout
from spikebeat.tasks.spikes.result import SpikesResult
from spikebeat.tasks.spikes.samples import open_samples
from spikebeat.tasks.spikes.task import SpikesSettings, SpikesTask
from spikebeat.tasks.task import Progress, no_progress

#: The values that are looked at to tell analogue input from spikes, or else one sample's.
_VALUES_LOOKED_AT = 2**20
_TAKEN_AS_ANALOGUE = (
    "The input holds fractions or negative values, so it is taken as analogue: each multiplies its weights."
)


def simulate(
    network: Network | NameOrFile,
    inputs: NameOrFile | ArrayLike | Mapping[str, ArrayLike],
    *,
    labels: NameOrFile | ArrayLike | None = None,
    dt: float | None = None,
    input_shape: tuple[int, ...] | None = None,
    exporter: str | None = None,
    reset: str | None = None,
    analogue: bool = False,
    output: str | None = None,
    readout: Readout = "sum",
    floating: bool = True,
    input_lag: bool = True,
    backend: str | None = None,
    target: NameOrFile | None = None,
    prune: bool = False,
    mismatch: float = 0.0,
    seed: int = 0,
    board: Board | None = None,
    energy_models: Sequence[NameOrFile] = (),
    spikes_file: NameOrFile | None = None,
    progress: Progress = no_progress,
) -> SpikesResult:
    """Run a network on each sample of a test set from rest, and price it, as `spikebeat simulate` does.

    Args:
        network: A `Network`, a shipped network's name, or a file: a saved network, NIR or netx.
        inputs: An array (steps, channels) or (samples, steps, channels), or a `.npy` or `.npz` file of one, which is
            read in batches. Channels may come in their own shape. Several inputs take an array each, by name.
        labels: A class from 0 for each sample, or one-hot rows, or a file of either.
        dt: For a file: the step in seconds that it was trained with.
        input_shape: For a file that lacks it: the shape of its input, in PyTorch's order.
        exporter, reset: For a NIR file: who wrote it, and how its neurons reset. See `read_nir`.
        analogue: The values multiply the first weights. Without it, that is assumed if the file does not say and the
            first samples hold fractions or negative values.
        output: The population whose neurons stand for the classes. By default the last that feeds no other.
        readout: What makes a neuron's score of its spikes or voltages: their `sum`, their `max`, or the `last` step.
        floating: Also run the network in floating point, on the emulator, and compare.
        input_lag: On a chip's target, keep the step that input takes to reach the first layer. False takes it out, so
            that a sample's last step counts too, as on the target `cpu`.
        backend, target, prune, mismatch, seed, board, energy_models: As for `analyse`.
        spikes_file: A `.npz` to write, with an array (samples, steps, neurons) for each population.
        progress: A function that is called with the samples done and their number.

    Returns:
        A `SpikesResult`.

    Raises:
        SpikebeatError: A file cannot be read; the inputs or labels do not suit the network; an argument for a file is
            given with a `Network`; `spikes_file` is one of the inputs; the network does not fit the target; or the
            backend cannot run here.

    Example:
        >>> network = spikebeat.Network(dt=0.001)
        >>> ears = network.add_input("ears", 2)
        >>> sides = network.add_population("sides", 2, spikebeat.LIF(tau_voltage_ms=20, threshold_mv=10))
        >>> projection = network.connect(ears, sides, [[4, -1], [-1, 4]])
        >>> spikes = np.zeros((2, 50, 2), bool)
        >>> spikes[0, :, 0] = spikes[1, :, 1] = True
        >>> result = spikebeat.simulate(network, spikes, labels=[0, 1], backend="emulator")
        >>> result.accuracy, result.floating_point.agreement, result.activity["network"].synaptic_events
        (1.0, 1.0, 200)
    """
    sources = [source for source in (network, inputs, labels) if isinstance(source, str | os.PathLike)]
    if spikes_file and is_input(Path(spikes_file), sources):
        raise SpikebeatError(f"{spikes_file} is an input, and the output would replace it. Write elsewhere.")
    identifying = [source for source in (network, inputs) if isinstance(source, str | os.PathLike)]
    flags = {"network": _file_name(network), "labels": _file_name(labels), "dt": dt, "analogue": analogue}
    flags |= {"input-shape": ",".join(map(str, input_shape or ())), "exporter": exporter, "reset": reset}
    if not isinstance(network, Network):
        network = named_network(
            network,
            target=None if target == "cpu" else target,
            dt=dt,
            input_shape=input_shape,
            exporter=exporter,
            reset=reset,
        )
    elif any(value is not None for value in (dt, input_shape, exporter, reset)):
        raise NetworkError(
            "dt, input_shape, exporter and reset are for a file. A Network has its own; with_dt gives it another step."
        )
    if network._input_is_late and _has_input_on_first_step(network, inputs):
        network = _with_earlier_biases(network)
    assumed = not analogue and _holds_analogue_values(network, inputs)
    network = network.with_analogue_inputs() if analogue or assumed else network
    settings = SpikesSettings(
        network=network,
        labels=labels,
        output=output,
        readout=readout,
        floating=floating,
        input_lag=input_lag,
        spikes_file=spikes_file,
        flags=flags,
        backend=backend,
        target=target,
        prune=prune,
        mismatch=mismatch,
        seed=seed,
        board=board,
        energy_models=energy_models,
    )
    with warnings.catch_warnings():
        # The warning is already among the result's notes.
        warnings.simplefilter("ignore", UnitsWarning)
        runner = Runner(SpikesTask, settings)
    runner.notes += (_TAKEN_AS_ANALOGUE,) * assumed
    with runner:
        result = runner.run(inputs, progress)  # type: ignore[arg-type]
    if len(identifying) < 2:
        return result
    # The fingerprint lets `--out` tell a repeat of this run from another run with the same name.
    return replace(result, provenance=replace(result.provenance, fingerprint=InputId.of(identifying).fingerprint()))


def _file_name(source: Any) -> str | None:
    return Path(source).name if isinstance(source, str | os.PathLike) else None


def _batches(network: Network, inputs: Any) -> Iterator[dict[str, np.ndarray]]:
    channels, neurons = list(network.inputs.values()), sum(part.size for part in network.populations.values())
    samples = open_samples(inputs, channels, network.dt, neurons)
    return samples.batches(max(_VALUES_LOOKED_AT // (samples.steps * sum(part.size for part in channels)), 1))


def _has_input_on_first_step(network: Network, inputs: Any) -> bool:
    """Whether the first row has input. The output of SLAYER's Input block never has, since it is a step late."""
    return any(values[:, 0].any() for batch in _batches(network, inputs) for values in batch.values())


def _with_earlier_biases(network: Network) -> Network:
    def earlier(population: Population) -> Population:
        onset_ms = np.maximum(population.lif.bias_onset_ms - network.dt * 1000, 0)
        return replace(population, neuron=replace(population.lif, bias_onset_ms=onset_ms))

    moved = network.with_populations(earlier)
    moved.notes += ("This input starts on the first step, so the biases start there instead.",)
    return moved


def _holds_analogue_values(network: Network, inputs: Any) -> bool:
    """Whether an input of counts has analogue values. Imports assume counts where the file gives no kind."""
    channels, first = network.inputs.values(), next(_batches(network, inputs))
    doubtful = (first[part.name] for part in channels if part.kind == "counts" and first[part.name].dtype.kind in "if")
    return any(((values < 0) | (np.abs(values - np.rint(values)) > 0)).any() for values in doubtful)
