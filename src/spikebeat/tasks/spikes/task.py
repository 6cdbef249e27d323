"""Run a network on every sample of a test set, in the target's integers and in floating point."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from spikebeat.backends import Backend
from spikebeat.backends.stimulus import sent_values
from spikebeat.compiler import Program, compile
from spikebeat.compiler.floating import CPU, needs_floating_point
from spikebeat.compiler.pruning import PRUNED
from spikebeat.compiler.units import UNITS
from spikebeat.errors import BackendError, CompileError, RecordingError, SettingsError
from spikebeat.files import NameOrFile
from spikebeat.graph import Network, Population
from spikebeat.tasks.spikes import measures
from spikebeat.tasks.spikes.arrays import npz_writer
from spikebeat.tasks.spikes.measures import Differences, Readout, summed_over_steps
from spikebeat.tasks.spikes.rasters import kept_for_page
from spikebeat.tasks.spikes.result import MAX_CLASSES, NETWORK, FloatingPoint, ResetCost, SpikesResult
from spikebeat.tasks.spikes.samples import Samples, open_samples, read_labels
from spikebeat.tasks.task import Progress, Settings, Task

_SILENT = "The output never spiked. Check the step and the scale of the input; for very short samples, --no-input-lag."
_FLOATING = "floating point"
_RESET_TO_ZERO = "floating point with the chip's reset"
#: Steps × (channels + neurons) of the samples that are held at once.
_VALUES_PER_BATCH = 2**23


@dataclass(frozen=True, kw_only=True)
class SpikesSettings(Settings):
    network: Network
    labels: NameOrFile | ArrayLike | None = None
    #: None: the last population that feeds no other.
    output: str | None = None
    readout: Readout = "sum"
    #: False leaves the comparison with floating point out.
    floating: bool = True
    #: Whether, on a chip's target, the layers are read a step behind the input.
    input_lag: bool = True
    #: Where to write what every population gave.
    spikes_file: NameOrFile | None = None
    #: The flags that named and read the network, for the result's command.
    flags: Mapping[str, Any]


class SpikesTask(Task[SpikesResult]):
    result_type, ends_at_rest = SpikesResult, True
    settings: SpikesSettings

    def compile(self) -> dict[str, Program]:
        settings, network = self.settings, self.settings.network
        if settings.readout not in get_args(Readout):
            raise SettingsError(f"There is no readout {settings.readout!r:.40}. Choose sum, max or last.")
        try:
            program = self.compiled(network, CPU if needs_floating_point(network) else "loihi2")
        except CompileError as error:
            hint = f"\nThe target {CPU} runs it in floating point, with no chip's limits." * (settings.target != CPU)
            raise CompileError(f"{error}{hint}") from error
        is_late = settings.input_lag and program.target != CPU and not network._input_is_late
        if is_late:
            program = _with_input_lag(program)
        self.program, self.output = program, measures.output_populations(program, settings.output)
        self.reads = tuple(self.output)
        # The runner gives the other cautions.
        cautions = [caution for caution in program.cautions if PRUNED not in caution and UNITS not in caution]
        self.notes += [*program.notes, *(f"Caution: {caution}" for caution in cautions)]
        if program.plastic_projections:
            self.notes.append("The network learns from sample to sample, so it is not compared with floating point.")
        elif settings.floating and program.target != CPU:
            variants = {_FLOATING: network}
            if any(population.lif.reset != "zero" for population in network.populations.values()):
                variants[_RESET_TO_ZERO] = network.with_populations(_reset_to_zero)
            for name, variant in variants.items():
                floating = compile(variant, CPU)
                self.references[name] = _with_input_lag(floating) if is_late else floating
        flags = {"output": settings.output, "no-floating": not settings.floating, **settings.flags}
        flags["no-input-lag"] = not settings.input_lag
        flags["readout"] = settings.readout != "sum" and settings.readout
        self.provenance = {
            "weights": f"those of {network.name}",
            "parameters": sum(int(np.count_nonzero(projection.weights)) for projection in program.projections),
            "settings": flags,
        }
        return {NETWORK: program}

    def read(self, source: Any) -> Samples:
        return open_samples(source, self.program.inputs, self.program.dt_s, self.program.neurons)

    def run(self, recording: Samples, backends: Mapping[str, Backend], progress: Progress) -> SpikesResult:
        program, settings, samples = self.program, self.settings, recording
        classes = sum(population.size for population in program.populations if population.name in self.output)
        labels = None if settings.labels is None else read_labels(settings.labels, samples.count, classes)
        tally, differences = _Tally(program, self.output, settings.readout), Differences(program)
        size = max(_VALUES_PER_BATCH // (samples.steps * (program.channels + program.neurons)), 1)
        detail: dict[str, np.ndarray] = {}
        with npz_writer(Path(settings.spikes_file)) if settings.spikes_file else nullcontext() as spool:
            for number, inputs in enumerate(samples.batches(size)):
                progress(number * size, samples.count)
                outputs, floating = self._outputs(backends, inputs, samples)
                tally.add(inputs, outputs, floating)
                if floating:
                    differences.add(outputs, floating)
                if _RESET_TO_ZERO in self.references:
                    cleared = backends[_RESET_TO_ZERO].run_samples(inputs, record=self.output).outputs
                    scores = measures.scores_of(list(cleared.values()), settings.readout)
                    tally.by_sample["zero_reset_classes"].append(scores.argmax(axis=1))
                if spool:
                    spool.add(outputs)
                detail = detail or kept_for_page(inputs, outputs, floating)
        detail |= {key: np.concatenate(parts) for key, parts in tally.by_sample.items()}

        accuracy = confusion = comparison = None
        if labels is not None:
            detail["labels"], accuracy = labels, float(np.mean(detail["classes"] == labels))
            if classes <= MAX_CLASSES:
                cells = np.bincount(labels * classes + detail["classes"], minlength=classes**2)
                confusion = tuple(map(tuple, cells.reshape(classes, classes).tolist()))
        if self.references:
            comparison = _comparison(detail, differences)
        silent = [name for name in self.output if name in tally.nonzero and not tally.nonzero[name].any()]
        return SpikesResult(
            subject=program.name,
            fs_hz=1 / program.dt_s,
            start_s=0.0,
            duration_s=samples.duration_s,
            samples=samples.count,
            steps=samples.steps,
            output=tuple(self.output),
            readout=settings.readout,
            ties=tally.ties,
            accuracy=accuracy,
            confusion=confusion,
            floating_point=comparison,
            neurobench=measures.neurobench(program, tally.nonzero, tally.graded, samples.count, samples.steps),
            notes=(_SILENT,) * (silent == self.output),
            detail=detail,
        )

    def _outputs(
        self, backends: Mapping[str, Backend], inputs: Mapping[str, np.ndarray], samples: Samples
    ) -> tuple[Mapping[str, np.ndarray], Mapping[str, np.ndarray]]:
        """The populations' outputs on the target, and in floating point if that is compared."""
        try:
            outputs = backends[NETWORK].run_samples(inputs).outputs
        except BackendError as error:
            if samples.path and str(error).startswith("The values"):
                raise RecordingError(f"{samples.path}: {error}") from error
            raise
        return outputs, backends[_FLOATING].run_samples(inputs).outputs if self.references else {}


class _Tally:
    """Accumulates batches: each sample's class and event counts, and the spikes of each neuron and channel."""

    def __init__(self, program: Program, output: list[str], readout: Readout) -> None:
        self._program, self._output, self._readout = program, output, readout
        self.by_sample: dict[str, list[np.ndarray]] = defaultdict(list)
        self.nonzero: dict[str, np.ndarray] = {}
        self.graded: set[str] = set()
        self.ties = 0

    def add(
        self, inputs: Mapping[str, np.ndarray], outputs: Mapping[str, np.ndarray], floating: Mapping[str, np.ndarray]
    ) -> None:
        program = self._program
        for key, given in (("floating_classes", floating), ("classes", outputs)):
            if given:
                scores = measures.scores_of([given[name] for name in self._output], self._readout)
                self.by_sample[key].append(scores.argmax(axis=1))
        self.ties += int(((scores == scores.max(axis=1, keepdims=True)).sum(axis=1) > 1).sum())

        sent = {name: summed_over_steps(values) for name, values in outputs.items() if values.dtype == bool}
        spikes, nonzero = sum((array.sum(axis=1) for array in sent.values()), np.zeros(len(scores))), dict(sent)
        for channels in program.inputs:
            values = sent_values(program, channels, inputs[channels.name])
            sent[channels.name] = nonzero[channels.name] = summed_over_steps(values.astype(bool, copy=False))
            if values.dtype != bool and np.count_nonzero(np.abs(values) == 1) < nonzero[channels.name].sum():
                self.graded.add(channels.name)
                if channels.kind == "counts":
                    sent[channels.name] = summed_over_steps(values)
        for name, counts in nonzero.items():
            self.nonzero[name] = self.nonzero.get(name, 0) + counts.sum(axis=0)
        events = np.array([sent[projection.source] @ projection.fan_out for projection in program.projections]).reshape(
            -1, len(scores)
        )
        counted = {"input_spikes": sum(sent[name].sum(axis=1) for name in inputs), "spikes": spikes}
        for key, count in (counted | {"synaptic_events": events.T}).items():
            self.by_sample[key].append(np.asarray(count, np.int64))


def _reset_to_zero(population: Population) -> Population:
    return replace(population, neuron=replace(population.lif, reset="zero"))


def _with_input_lag(program: Program) -> Program:
    """Keep the step that input takes to reach the first layer, and remove only the lag between layers."""
    earlier = (
        replace(population, lag_steps=max(program.lags[population.name] - 1, 0)) for population in program.populations
    )
    return replace(program, populations=tuple(earlier))


def _comparison(detail: Mapping[str, np.ndarray], differences: Differences) -> FloatingPoint:
    floating, labels, layers = detail["floating_classes"], detail.get("labels"), differences.layers()

    def agreement_and_loss(classes: np.ndarray) -> tuple[float, float | None]:
        lost = None if labels is None else float(np.mean(1 * (floating == labels) - (classes == labels)))
        return float(np.mean(classes == floating)), lost

    agreement, lost = agreement_and_loss(detail["classes"])
    accuracy = None if labels is None else float(np.mean(floating == labels))
    first_mismatch = next((name for name, layer in layers.items() if layer.differs), None)
    reset = ResetCost(*agreement_and_loss(detail["zero_reset_classes"])) if "zero_reset_classes" in detail else None
    return FloatingPoint(agreement, accuracy, lost, first_mismatch, layers, reset)
