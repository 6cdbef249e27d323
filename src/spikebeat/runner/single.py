"""Run one task on one input after another."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic

from spikebeat.backends import Activity, Backend, Board, default_backend, open_backend
from spikebeat.backends.registry import INSTALL_LAVA, backend_class, lava_is_installed, reading
from spikebeat.catalogue import load_preset
from spikebeat.compiler import Program, load_target
from spikebeat.compiler.floating import CPU
from spikebeat.compiler.pruning import PRUNED
from spikebeat.compiler.units import UNITS
from spikebeat.energy import load_energy_models
from spikebeat.energy.timing import StepTime, step_time
from spikebeat.energy.wearable import check_battery, checked_radio
from spikebeat.errors import BackendError
from spikebeat.tasks.counts import count_on_shipped_chips
from spikebeat.tasks.result import Provenance, ResultT
from spikebeat.tasks.task import Progress, Settings, Source, Task, no_progress


class Runner(Generic[ResultT]):
    """Runs a task, whose settings it checks at once. Use it in a `with` block: backends may stay open across inputs."""

    def __init__(self, task_type: type[Task[ResultT]], settings: Settings) -> None:
        self.backend, notes = _choose_backend(settings)
        self.settings, self.energy_models = settings, load_energy_models(settings.energy_models)
        check_battery(settings.battery_mah)
        checked_radio(settings.radio)
        self.task = task_type(replace(settings, backend=self.backend), load_preset)
        self.task.reprogram, self.task.emulate = self._reprogram, self._emulate
        programs = self.task.programs
        self._check(programs)
        cautions = ((name, caution) for name in programs for caution in programs[name].cautions)
        notes += [f"In the {name}, {caution}" for name, caution in cautions if PRUNED in caution or UNITS in caution]
        #: What the user should know about these settings. They are appended to each result's notes.
        self.notes = (*notes, *self.task.notes)
        #: The target of the first program.
        self.target = next(iter(programs.values())).target
        self._latency = None if self.target == CPU else load_target(settings.target or self.target).latency
        self._closing = ExitStack()
        self._backends: dict[str, Backend] = {}
        self._boards: dict[str, Board | None] = {}
        self._no_activity: dict[str, Activity] = {}

    def open(self, duration_s: float | None = None) -> dict[str, Backend]:
        """Open one backend per program, at rest and with its counts at zero. The power probe needs `duration_s`."""
        for name, program in self.task.programs.items():
            if name not in self._backends:
                board = self.settings.board
                if self.task.reads:
                    board = reading(self.backend, board, self.task.reads)
                if self.settings.measure_power and duration_s:
                    board = replace(
                        board or Board(), probe_steps=max(1, round(duration_s / self._clocked(program).dt_s))
                    )
                self._boards[name] = board
                self._backends[name] = self._closing.enter_context(open_backend(self.backend, program, board))
                self._no_activity[name] = self._backends[name].activity
            self._backends[name].activity = self._no_activity[name]
        for name in self.task.references.keys() - self._backends.keys():
            self._backends[name] = self._emulate(self.task.references[name])
        return self._backends

    def run(self, source: Source, progress: Progress = no_progress) -> ResultT:
        return self.run_recording(self.task.read(source), progress)

    def run_recording(self, recording: Any, progress: Progress = no_progress) -> ResultT:
        """`recording` is what the task's `read` gives."""
        with ExitStack() as cleanup:
            cleanup.push(self)
            backends = self.open(recording.duration_s)
            result = self.task.run(recording, backends, progress)
            if self.task.ends_at_rest and not self.settings.measure_power:
                cleanup.pop_all()
        activity = result.activity or {name: backends[name].activity for name in self.task.programs}
        return replace(
            self.priced(result),
            activity=activity,
            chips=count_on_shipped_chips(activity),
            timing=self._timing(activity),
            measured={name: backend.measurement for name, backend in backends.items() if backend.measurement},
            notes=(*result.notes, *self.notes, *(note for backend in backends.values() for note in backend.notes)),
            provenance=self._provenance(recording.path),
        )

    def priced(self, result: ResultT) -> ResultT:
        return replace(
            result, energy_models=self.energy_models, battery_mah=self.settings.battery_mah, radio=self.settings.radio
        )

    def __enter__(self) -> "Runner[ResultT]":
        return self

    def __exit__(self, *error: Any) -> None:
        self._backends = {}
        self._closing.__exit__(*error)

    def _emulate(self, program: Program) -> Backend:
        return self._closing.enter_context(open_backend("emulator", program))

    def _reprogram(self, name: str, program: Program) -> Backend:
        self._backends[name].close()
        self._backends[name] = self._closing.enter_context(open_backend(self.backend, program, self._boards[name]))
        return self._backends[name]

    def _check(self, programs: Mapping[str, Program]) -> None:
        floating = [name for name, program in programs.items() if program.target == CPU]
        if floating and not backend_class(self.backend, self.settings.board).runs_floating_point:
            rounding = ", or round it to a chip's integers with --target loihi2" if floating == ["classifier"] else ""
            raise BackendError(
                f"The {floating[0]} is in floating point, for the target {CPU}, and the {self.backend} backend runs "
                f"only Loihi's integers.\nChoose the backend lava or emulator{rounding}."
            )
        if len(programs) > 1 and names_one_board(self.settings):
            raise BackendError(
                f"The networks {' and '.join(programs)} are two runtimes, and each takes a board of its own.\n"
                f"Name a --partition with two free boards{self.task.one_board_hint}. A --port is one board."
            )

    def _timing(self, activity: Mapping[str, Activity]) -> dict[str, StepTime]:
        return {
            name: step_time(self._clocked(program), self._latency, _of_program(activity, name).values())
            for name, program in self.task.programs.items()
            if self._latency and program.placement
        }

    def _clocked(self, program: Program) -> Program:
        return replace(program, dt_s=program.dt_s / self.task.time_scale)

    def _provenance(self, path: Path | None) -> Provenance:
        requested, from_task = self.settings, dict(self.task.provenance)
        chosen = {"fs": requested.fs_hz, "from": requested.from_s, "to": requested.to_s, "prune": requested.prune}
        chosen |= {"mismatch": requested.mismatch, "seed": requested.seed if requested.mismatch else None}
        files = {"weights": requested.weights, "detector": requested.detector, "classifier": requested.classifier}
        names = {flag: _name_of(source) for flag, source in files.items() if source is not None}
        flags = chosen | names | from_task.pop("settings", {})
        settings = {name: value for name, value in flags.items() if value}
        return Provenance(self.backend, self.target, file=path.name if path else None, settings=settings, **from_task)


def _name_of(source: object) -> str:
    return Path(source).name if isinstance(source, str | os.PathLike) else f"<a {type(source).__name__} in Python>"


def _of_program(activity: Mapping[str, Activity], name: str) -> Mapping[str, Activity]:
    """The activity of one program. If there is none under its name, it was counted in parts, and all are its own."""
    return {name: activity[name]} if name in activity else activity


def names_one_board(settings: Settings) -> bool:
    return bool(settings.board and (settings.board.host or settings.board.name or settings.board.port))


def _choose_backend(settings: Settings) -> tuple[str, list[str]]:
    name = settings.backend or ("emulator" if settings.mismatch else default_backend())
    backend = backend_class(name, settings.board)
    if settings.mismatch and not backend.runs_mismatch:
        raise BackendError(f"The {name} backend has no device mismatch. Choose the emulator backend.")
    if settings.measure_power and "probe_steps" not in backend.board_fields:
        raise BackendError(f"The {name} backend has no board or probe to measure power. Choose the loihi2 backend.")
    lacks_lava = not settings.backend and not settings.mismatch and not lava_is_installed()
    return name, [f"Lava is not installed, so this ran on the emulator. To get Lava: {INSTALL_LAVA}"] * lacks_lava
