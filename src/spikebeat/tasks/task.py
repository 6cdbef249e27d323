"""The base class of tasks, which compile networks, read an input and decode spikes into a result."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic

from numpy.typing import ArrayLike

from spikebeat.backends import Backend, Board
from spikebeat.compiler import Program, compile
from spikebeat.files import NameOrFile
from spikebeat.graph import Network
from spikebeat.signals import open_recording
from spikebeat.tasks.result import ResultT

Source = NameOrFile | ArrayLike
#: Called with the work done and the total, which is None while it is unknown.
Progress = Callable[[float, float | None], None]


def no_progress(done: float, total: float | None) -> None:
    """A `Progress` that shows nothing."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All settings of a run. A task ignores those that do not apply to it."""

    #: None: `lava` where it is installed, else `emulator`. With `mismatch` it is `emulator`.
    backend: str | None = None
    #: None: `loihi2`, or `cpu` for a network that no chip can run.
    target: NameOrFile | None = None
    preset: NameOrFile = "default"
    #: The user's own stages of the ECG pipeline, and settings that their files may lack; see `analyse`.
    encoder: Any = None
    detector: Any = None
    latency_ms: float | None = None
    classifier: Any = None
    classes: str | Sequence[str] | None = None
    dt: float | None = None
    exporter: str | None = None
    reset: str | None = None
    #: False leaves the classifier out, and labels every beat Q.
    classify: bool = True
    #: A species' name or a time scale. None: an adult human, with a check that the signal is such an ECG.
    species: str | float | None = None
    #: A file of weights for a task that has one network. None: the shipped ones.
    weights: NameOrFile | None = None
    prune: bool = False
    mismatch: float = 0.0
    seed: int = 0
    board: Board | None = None
    measure_power: bool = False

    #: Names or files of costs to price with, beside cxquad, loihi and loihi2.
    energy_models: Any = ()
    battery_mah: float | None = None
    #: What the device's radio sends: `raw`, `beats` or `episodes`. None stands for `beats`.
    radio: str | None = None

    lead: str | int | None = None
    fs_hz: float | None = None
    from_s: float = 0.0
    to_s: float | None = None

    def __post_init__(self) -> None:
        models = self.energy_models or ()
        object.__setattr__(self, "energy_models", (models,) if isinstance(models, str | os.PathLike) else tuple(models))

    @property
    def span(self) -> dict[str, Any]:
        """The arguments of `open_recording`, except `lead`."""
        return {"fs_hz": self.fs_hz, "from_s": self.from_s, "to_s": self.to_s}


class Task(ABC, Generic[ResultT]):
    """One task with one set of settings. The constructor checks them and compiles the networks, before input is read.

    The runner opens the backends, counts and prices the activity, stores results and distributes work.
    """

    result_type: type[ResultT]
    #: Whether `run` leaves the networks at rest, so that their backends can stay open for the next input.
    ends_at_rest = False
    #: Whether results need their `detail`, from which pages are drawn. A task may save the time if they do not.
    keeps_detail = True
    #: Advice for the error that is raised when the task has two programs and there is only one board.
    one_board_hint = ""
    #: The factor by which the programs are clocked faster than their own time step.
    time_scale = 1.0
    #: Populations whose spikes must be read from a chip, in addition to the output populations.
    reads: tuple[str, ...] = ()
    #: Set by the runner. It closes the backend of the named program, and opens one with another program in its place.
    reprogram: Callable[[str, Program], Backend]
    #: Set by the runner. It opens the emulator, until the input's end, for a program that is only counted.
    emulate: Callable[[Program], Backend]

    def __init__(self, settings: Settings, load_preset: Callable[[NameOrFile], Any]) -> None:
        self.settings, self.load_preset = settings, load_preset
        #: What the user should know about these settings.
        self.notes: list[str] = []
        #: Fields of the results' `Provenance` that only the task knows.
        self.provenance: dict[str, Any] = {}
        #: Programs that the host runs, to compare with or to learn. They run on the emulator, and are not counted.
        self.references: dict[str, Program] = {}
        self.programs = self.compile()

    @abstractmethod
    def compile(self) -> dict[str, Program]:
        """The programs to run, by name. Each gets a backend."""

    def read(self, source: Source) -> Any:
        """Read the input of `run`, by default one lead. Any other type needs `path` and what `Result.of` reads."""
        return open_recording(source, lead=self.settings.lead, **self.settings.span)

    @abstractmethod
    def run(self, recording: Any, backends: Mapping[str, Backend], progress: Progress) -> ResultT:
        """Encode the input, run the networks, read their spikes out, and score that where a reference is at hand."""

    @staticmethod
    def is_reference(path: Path) -> bool:
        """Whether a file holds reference values for another recording, and so is not an input itself."""
        return False

    @property
    def compiling(self) -> dict[str, Any]:
        """The settings that are arguments of `compile`."""
        return {"prune": self.settings.prune, "mismatch": self.settings.mismatch, "seed": self.settings.seed}

    def compiled(self, network: Network, target: NameOrFile = "loihi2") -> Program:
        """Compile for the target in the settings, or for `target` if they name none."""
        return compile(network, self.settings.target or target, **self.compiling)
