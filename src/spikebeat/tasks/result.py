"""The result for one input. It holds counts and costs, and works out every energy from them."""

import json
import platform
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cache, cached_property, partial
from importlib import metadata
from typing import Annotated, Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import pydantic
from pydantic import Field

from spikebeat import __version__
from spikebeat.backends import Activity
from spikebeat.backends.activity import ChipCounts, OnChip
from spikebeat.backends.board import Measurement
from spikebeat.drawing.svg import Figure
from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import clock, length_of_time, plural
from spikebeat.energy import LEVELS, Energy, EnergyModel, Level, load_energy_models
from spikebeat.energy.model import STANDARD_MODELS, ModelSource
from spikebeat.energy.timing import StepTime
from spikebeat.energy.wearable import check_battery, checked_radio
from spikebeat.errors import SpikebeatError
from spikebeat.tasks.counts import (
    COUNT_NAMES,
    MISFIT,
    OnChips,
    activity_json,
    price_networks,
)

SCHEMA = 1
#: The task of `spikebeat run`. The others give their name to their command and to their files.
DEFAULT_TASK = "ecg"
NO_DIAGNOSIS = "This is a research tool, and its output is no diagnosis."

Amount = Annotated[float, Field(ge=0, le=1e18)]
Positive = Annotated[float, Field(ge=1e-6, le=1e9)]
ResultT = TypeVar("ResultT", bound="Result")


@cache
def installed_versions() -> Mapping[str, str]:
    versions = {"spikebeat": __version__, "python": platform.python_version()}
    for package in ("lava-nc", "numba", "numpy", "scipy"):
        for found in metadata.distributions(name=package):
            versions.setdefault(package, found.version)
    return versions


@dataclass(frozen=True)
class Provenance:
    """What it takes to get the same result again."""

    backend: str
    target: str
    preset: str | None = None
    #: Which weights ran, and what they were trained on.
    weights: str | None = None
    #: The input's name, without its folder.
    file: str | None = None
    #: Any other choice that changes the answer, as JSON values.
    settings: Mapping[str, Any] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=lambda: dict(installed_versions()))
    #: What a batch knows this input and these settings by, so that it can resume.
    fingerprint: str | None = None
    #: The weights that are not 0, where the task counts them.
    parameters: int | None = None


class Column(NamedTuple):
    """One figure of a subject in a cohort. Without a heading it is in the CSV alone."""

    value: float | None
    heading: str | None = None
    decimals: int = 0


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """What the result of every task has. Times count from the start of the input's file.

    Attributes:
        subject: The name of the input.
        headline: The answer in a few words.
        backend: The name of the backend that ran the networks.
        fs_hz: The input's sampling rate, in Hz.
        start_s, duration_s: The part that was analysed, in seconds.
        lead, unit, adc_bits: The channel that was read, the unit of its samples, and the bits of its converter. Each
            may be None.
        activity: The `Activity` of each network, by name.
        energy: The `Energy` of the chip, by energy model and then by network or `total`. The host's work is not in it.
        energy_range: As `energy`, and then by level: the µJ with the lowest and with the highest published costs, for
            the models that have them.
        fits: By energy model and then by network, whether it fits that model's chip.
        off_chip_operations: By network, the arithmetic operations that the host did for it. Empty where they are not
            counted.
        measured: By network, what a chip's power probe read. Empty unless the run was on a chip.
        chips: By target and then by network, whether it `fits`, the `problem` if not, and its `activity` on that chip.
            That is None for the run's own target.
        timing: By program, the time of a step, as in the JSON. Empty where the target gives no latencies.
        energy_models: Every cost that was used, with its source.
        battery_mah: The battery's capacity in mAh, or None.
        radio: What the device's radio sends: `raw`, `beats` or `episodes`. None stands for `beats`.
        notes: Sentences that the user should read, such as which lead was taken.
        provenance: What it takes to get the result again: `backend`, `target`, `preset`, `weights`, `file`, other
            `settings`, and `versions`.
    """

    __pydantic_config__ = pydantic.ConfigDict(allow_inf_nan=False)
    task: ClassVar[str]
    #: A sentence on the work that the chip does not do.
    off_chip: ClassVar[str] = "What the host does before and after the network is not priced."
    #: The task's own page, which extends this one.
    template: ClassVar[str] = "result.html"
    #: The endings of `files`.
    endings: ClassVar[tuple[str, ...]] = ()
    #: Whether its figures need `detail`.
    has_detail: ClassVar[bool] = False
    #: The settings of its provenance that are flags of its command.
    flags: ClassVar[tuple[str, ...]] = (
        "fs",
        "from",
        "to",
        "weights",
        "detector",
        "latency-ms",
        "encoder",
        "classifier",
        "classes",
        "dt",
        "exporter",
        "reset",
        "no-classifier",
        "species",
        "prune",
        "mismatch",
        "seed",
    )

    subject: str
    fs_hz: Positive
    start_s: Amount
    duration_s: Positive
    lead: str | None = None
    unit: str | None = None
    adc_bits: Annotated[int, Field(ge=1, le=64)] | None = None
    activity: Mapping[str, Activity] = field(default_factory=dict)
    off_chip_operations: Mapping[str, Amount] = field(default_factory=dict)
    measured: Mapping[str, Measurement] = field(default_factory=dict)
    chips: OnChips = field(default_factory=dict)
    timing: Mapping[str, StepTime] = field(default_factory=dict)
    energy_models: Annotated[tuple[EnergyModel, ...], Field(min_length=1)] = ()
    #: Entries of a stored `energy` whose costs were not stored with it. They stay in the JSON as they are.
    kept_energy: Mapping[str, Any] = field(default_factory=dict)
    battery_mah: Positive | None = None
    radio: str | None = None
    notes: tuple[str, ...] = ()
    provenance: Provenance = field(default_factory=lambda: Provenance("", ""))
    #: What only the page needs, as arrays by name. It is stored beside the JSON.
    detail: Any = field(default=None, compare=False)

    def __post_init__(self) -> None:
        check_battery(self.battery_mah)
        checked_radio(self.radio)
        if self.chips:
            # With these, `price(result.activity[name], model)` agrees with `energy`, also for a stored result.
            activity = {
                name: replace(counts, origin=ChipCounts({target: on[name] for target, on in self.chips.items()}))
                for name, counts in self.activity.items()
                if all(name in on for on in self.chips.values())
            }
            object.__setattr__(self, "activity", {**self.activity, **activity})

    @classmethod
    def of(cls: type[ResultT], recording: Any, notes: Iterable[str] = (), **answer: Any) -> ResultT:
        """The result for what `Task.read` gave, whose own notes come first."""
        keys = ("subject", "fs_hz", "start_s", "duration_s", "lead", "unit", "adc_bits")
        facts = {key: getattr(recording, key) for key in keys if hasattr(recording, key)}
        return cls(**facts, notes=(*recording.notes, *notes), **answer)

    @property
    def headline(self) -> str:
        """The answer in a few words."""
        raise NotImplementedError

    @property
    def about_input(self) -> str:
        """What was run, in a sentence or two."""
        signal = f"Lead {self.lead} at" if self.lead else "Sampled at"
        start = f", from {clock(self.start_s)}" if self.start_s else ""
        count = int(self.counted.get("inference", 0))
        inferences = f" {plural(count, 'inference')} in {length_of_time(self.duration_s)}." if count else ""
        return f"{signal} {self.fs_hz:g} Hz{start}.{inferences}"

    @property
    def counted(self) -> dict[str, float]:
        """What energy is divided by, with how many there were of each. The first is the unit of comparison."""
        return {"minute": self.duration_s / 60}

    @property
    def units(self) -> tuple[str, ...]:
        """The first and the last of `counted` of which there were any. Each gets a table."""
        some = [unit for unit, count in self.counted.items() if count]
        return tuple(dict.fromkeys((some[0], some[-1])))

    def opening(self) -> tuple[Table, list[str]] | None:
        """The whole system's energy and what follows from it, for a task whose host is counted."""
        return None

    def remarks(self) -> list[str]:
        """Sentences that follow the headline."""
        return []

    def host_remarks(self) -> list[str]:
        """Sentences on the host's work, which follow the chips' energy."""
        return [self.off_chip]

    def tables(self) -> list[Table]:
        """The answer, for the terminal and the page."""
        return []

    def closing_tables(self) -> list[Table]:
        """What the terminal shows after the chips' energy."""
        return [self.counts_table()]

    def figures(self) -> list[tuple[Figure, str]]:
        """For the page, each with its caption."""
        return []

    def files(self) -> dict[str, bytes]:
        """More files to write beside the page, by their ending."""
        return {}

    def columns(self) -> dict[str, Column]:
        """The answer as a row of a cohort, by the keys of its CSV. `mean_bpm` is also drawn against energy."""
        return {}

    def rate_pairs(self) -> list[tuple[float, float]]:
        """(ours, reference) in bpm, for a cohort's Bland-Altman plot."""
        return []

    @classmethod
    def cohort_remark(cls, rows: Sequence[Mapping[str, Column]]) -> str | None:
        """A sentence on the `columns` of a cohort."""
        return None

    def derived_json(self) -> dict[str, Any]:
        """Keys of the JSON that are worked out from the fields."""
        return {"off_chip": self.off_chip}

    def check(self) -> None:
        """Raise a `ValueError` if the fields, as read from a file, do not go together."""

    def stored_detail(self) -> tuple[dict[str, Any], Mapping[str, np.ndarray]]:
        """`detail` as the header and the arrays of an archive."""
        return {}, self.detail

    def restored_detail(self, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Any:
        """The inverse of `stored_detail`."""
        return arrays

    def signature(self) -> bytes:
        """Ties the detail to its JSON. Pricing again does not change it."""
        answer = fields(self)[len(fields(Result)) :]
        return _json_text([self.activity, *(getattr(self, each.name) for each in answer)]).encode()

    @property
    def backend(self) -> str:
        return self.provenance.backend

    @cached_property
    def energy(self) -> dict[str, dict[str, Energy]]:
        """By model, then by network and "total"."""
        beats = int(self.counted.get("beat", 0))
        return price_networks(self.activity, self.energy_models, beats, self.duration_s)

    @cached_property
    def energy_range(self) -> dict[str, dict[str, dict[str, tuple[float, float]]]]:
        """As `energy`, then by level: µJ with the lowest and the highest published costs, for models that have them."""
        found = {}
        for model in self.energy_models:
            if ends := [price_networks(self.activity, [end], 0, self.duration_s) for end in model.extremes()]:
                low, high = (end[model.name] for end in ends)
                found[model.name] = {
                    name: {
                        level: (getattr(low[name], level).uj, getattr(high[name], level).uj)
                        for level in (*LEVELS, "whole_chip")
                        if getattr(low[name], level)
                    }
                    for name in low
                }
        return found

    @property
    def fits(self) -> dict[str, dict[str, bool]]:
        """By model, then by network. A model that names no target is left out."""
        return {
            model.name: {name: each.fits for name, each in self.chips[str(model.target)].items()}
            for model in self.energy_models
            if model.target in self.chips
        }

    def all_fit(self, model: str) -> bool:
        """True where nothing is known against it."""
        return all(self.fits.get(model, {}).values())

    def misfits(self) -> list[str]:
        """A sentence for each chip that is priced and cannot hold what ran."""
        sentences = {}
        for model in (each for each in self.energy_models if not self.all_fit(each.name)):
            target = str(model.target)
            refused = {name: each for name, each in self.chips[target].items() if not each.fits}
            problem = next(iter(refused.values())).problem
            sentences[target] = (
                f"{MISFIT} The {' and the '.join(refused)} that ran {'do' if len(refused) > 1 else 'does'} not fit "
                f"{target}, so those figures describe no device: {problem} {self.way_to_fit(target, refused)}"
            )
        return list(sentences.values())

    def way_to_fit(self, target: str, refused: Mapping[str, OnChip]) -> str:
        """A sentence with the command to try."""
        if all(each.prunable for each in refused.values()):
            return f"`{self.command_for(target)} --prune` drops the weakest inputs, which changes the answers."
        return f"`{self.command_for(target)}` gives every reason."

    def command_for(self, target: str) -> str:
        """`command` for another target, without what only bears on prices."""
        made = replace(self.provenance, backend="", target=target, file=self.provenance.file or "INPUT")
        return " ".join(replace(self, provenance=made, energy_models=(), battery_mah=None, radio=None).command)

    def uj_per(self, unit: str, level: Level | None) -> float | None:
        """Divide a level of energy by something that the task counts.

        Args:
            unit: `beat` or `minute` for an ECG; `inference`, `beat` or `minute` for rhythm; `inference` or `minute` for
                pulse; `sample` or `second` for `simulate`.
            level: A `Level` from `energy`, or None.

        Returns:
            The µJ for one such unit. None where `level` is None, or there was no such unit in the input.

        Raises:
            SpikebeatError: The task does not count that unit.
        """
        if unit not in self.counted:
            raise SpikebeatError(f"The task {self.task} counts no '{unit}'. Choose {' or '.join(self.counted)}.")
        if level is None or not self.counted[unit]:
            return None
        return level.uj_per_minute if unit == "minute" else level.uj / self.counted[unit]

    def repriced(
        self: ResultT,
        models: Iterable[ModelSource] | None = None,
        battery_mah: float | None = None,
        radio: str | None = None,
    ) -> ResultT:
        """Price the same counts with other costs, another battery or another use of the radio. No network runs.

        Args:
            models: A list of names or TOML files of costs, beside `cxquad`, `loihi` and `loihi2`. By default the
                result's own.
            battery_mah: A battery's capacity in mAh. By default the result's own.
            radio: What the radio sends: `raw`, `beats` or `episodes`. By default the result's own.

        Returns:
            A new result of the same task.

        Raises:
            SpikebeatError: A model or `radio` is unknown, a model's file is wrong, or the capacity is out of range.
        """
        priced = self.energy_models if models is None else load_energy_models(models)
        return replace(
            self,
            energy_models=priced,
            kept_energy={name: each for name, each in self.kept_energy.items() if all(name != m.name for m in priced)},
            battery_mah=self.battery_mah if battery_mah is None else battery_mah,
            radio=radio or self.radio,
        )

    def counts_table(self) -> Table:
        networks = self.activity.values()
        rows = [("Step (ms)", *(f"{1000 * each.dt_s:g}" for each in networks))]
        rows += [(name, *(f"{getattr(each, key):,}" for each in networks)) for key, name in COUNT_NAMES.items()]
        return Table(("Counted", *self.activity), rows)

    @property
    def command(self) -> list[str]:
        """The words of the command that gives this result again, quoted for a POSIX shell. An array has none."""
        made = self.provenance
        if made.file is None:
            return []
        flags: dict[str, Any] = {
            "backend": made.backend,
            "target": made.target,
            "preset": made.preset,
            "lead": self.lead,
        }
        flags |= {key: made.settings.get(key) for key in self.flags}
        flags["battery-mah"] = self.battery_mah if self.task == DEFAULT_TASK else None
        flags["radio"] = self.radio if self.task == DEFAULT_TASK else None
        words = ["spikebeat", *self.command_start(as_argument(made.file))]
        for flag, value in flags.items():
            if value:
                typed = str(value).removesuffix(".0") if isinstance(value, float) else str(value)
                words += [f"--{flag}"] if value is True else [f"--{flag}", typed]
        for model in self.energy_models:
            if model.file or model.name not in STANDARD_MODELS:
                words += ["--energy-model", model.file or model.name.partition("#")[0]]
        return list(map(shlex.quote, words))

    def command_start(self, file: str) -> list[str]:
        """The words of `command` before its flags."""
        return ["run" if self.task == DEFAULT_TASK else self.task, file]

    def json_line(self) -> str:
        """The object that `--json` prints."""
        keys: dict[str, Any] = {"schema": SCHEMA, "task": self.task, "subject": self.subject, "backend": self.backend}
        keys |= {
            each.name: getattr(self, each.name) for each in fields(self) if each.name not in ("kept_energy", "detail")
        }
        keys |= {
            "activity": activity_json(self.activity),
            "fits": self.fits,
            "energy_range": self.energy_range,
            "measured": {
                network: asdict(probe) | {"total_uj": probe.total_uj, "dynamic_uj": probe.dynamic_uj}
                for network, probe in self.measured.items()
            },
            "energy_models": [model.model_dump(exclude_none=True) for model in self.energy_models],
            "provenance": asdict(self.provenance) | {"command": " ".join(self.command) or None},
            "energy": {**self.kept_energy}
            | {
                model: {network: self._energy_json(energy) for network, energy in networks.items()}
                for model, networks in self.energy.items()
            },
        }
        return (
            "{"
            + ", ".join(f'"{key}": {_json_text(value)}' for key, value in (keys | self.derived_json()).items())
            + "}"
        )

    def to_json(self) -> dict[str, Any]:
        """Give the object that `--json` prints. An ECG's has the whole system's energy too, under `whole_system`.

        Returns:
            A dictionary of plain values.
        """
        return json.loads(self.json_line())

    def _energy_json(self, energy: Energy) -> dict[str, Any]:
        written = energy.to_json()
        for level in filter(written.get, (*LEVELS, "whole_chip")):
            written[level] |= {f"uj_per_{unit}": self.uj_per(unit, getattr(energy, level)) for unit in self.counted}
        return written

    def __repr__(self) -> str:
        return f"Result({self.subject!r} on {self.backend}: {self.headline})"


def as_argument(file: str) -> str:
    """A name that no command takes for a flag."""
    return f"./{file}" if file.startswith("-") else file


def _json_text(value: Any) -> str:
    """A value may write its own text, or give its own object."""
    if hasattr(value, "json_text"):
        return value.json_text()
    return json.dumps(value, allow_nan=False, default=lambda each: getattr(each, "to_json", partial(asdict, each))())
