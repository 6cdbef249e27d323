"""The result of one task for one input.

A result is plain data: the answer, each network's event counts, and the costs to price them. Energy is computed
from those, so a stored result can be priced again. Tables, figures and sentences are made by a `View` (`view.py`).
"""

import json
import platform
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib import metadata
from typing import Annotated, Any, ClassVar, TypeVar

import pydantic
from pydantic import Field

from spikebeat import __version__
from spikebeat.backends import Activity
from spikebeat.backends.activity import ChipCounts
from spikebeat.backends.board import Measurement
from spikebeat.energy import Energy, EnergyModel, Level, load_energy_models
from spikebeat.energy.model import ModelSource
from spikebeat.energy.timing import StepTime
from spikebeat.energy.wearable import check_battery, checked_radio
from spikebeat.errors import SpikebeatError
from spikebeat.tasks.counts import OnChips, RangesByLevel, price_networks, price_ranges
from spikebeat.tasks.result_json import json_line

#: The version of the JSON.
SCHEMA = 1
#: The task of `spikebeat run`. Its files are `NAME.json` and so on; those of other tasks are `NAME.TASK.json`.
DEFAULT_TASK = "ecg"
NO_DIAGNOSIS = "This is a research tool, and its output is no diagnosis."

# The bounds are checked when a result is read from a file.
Amount = Annotated[float, Field(ge=0, le=1e18)]
Positive = Annotated[float, Field(ge=1e-6, le=1e9)]
ResultT = TypeVar("ResultT", bound="Result")


@cache
def installed_versions() -> Mapping[str, str]:
    """The versions of the software that can change an answer."""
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
    #: A digest of the input and the settings. A batch skips an input whose stored fingerprint matches.
    fingerprint: str | None = None
    #: The number of weights that are not 0, if the task counts them.
    parameters: int | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """The fields that the results of all tasks share. Times count from the start of the input's file.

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
        energy_range: `energy_range[model][network][level]` is the µJ with the lowest and with the highest published
            costs, for the models that have them.
        fits: By energy model and then by network, whether it fits that model's chip.
        off_chip_operations: By network, the arithmetic operations that the host (the processor beside the chip) did
            for it. A network is left out if that work is not known.
        measured: By network, what a chip's power probe read. Empty unless the run was on a chip.
        chips: By target and then by network, whether it `fits`, the `problem` if not, and its `activity` on that chip.
            For the target that was run it is None; use the result's own `activity`.
        timing: By program, the time of a step, as in the JSON. Empty where the target gives no latencies.
        energy_models: Every cost that was used, with its source.
        battery_mah: The battery's capacity in mAh. None stands for a CR2032 coin cell, of 220 mAh.
        radio: What the device's radio sends: `raw`, `beats` or `episodes`. None stands for `beats`.
        notes: Sentences that the user should read, such as which lead was taken.
        provenance: What it takes to get the result again: `backend`, `target`, `preset`, `weights`, `file`, other
            `settings`, and `versions`.
    """

    __pydantic_config__ = pydantic.ConfigDict(allow_inf_nan=False)
    schema: ClassVar[int] = SCHEMA
    #: The task's name in the catalogue.
    task: ClassVar[str]
    #: A sentence that says which work the chip's energy leaves out.
    off_chip: ClassVar[str] = "What the host does before and after the network is not priced."
    #: The properties that the JSON holds beside the fields.
    json_properties: ClassVar[tuple[str, ...]] = ("off_chip",)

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
    #: By model, energy that an old file holds without its costs. It cannot be priced again, so it is kept as it is.
    kept_energy: Mapping[str, Any] = field(default_factory=dict)
    battery_mah: Positive | None = None
    radio: str | None = None
    notes: tuple[str, ...] = ()
    provenance: Provenance = field(default_factory=lambda: Provenance("", ""))
    #: Signals and spikes for the page's figures. They are stored in an archive beside the JSON.
    detail: Any = field(default=None, compare=False)

    def __post_init__(self) -> None:
        check_battery(self.battery_mah)
        checked_radio(self.radio)
        if self.chips:
            # Link each activity to its counts on every chip, so that `spikebeat.price` of it agrees with `energy`.
            activity = {
                name: replace(counts, origin=ChipCounts({target: on[name] for target, on in self.chips.items()}))
                for name, counts in self.activity.items()
                if all(name in on for on in self.chips.values())
            }
            object.__setattr__(self, "activity", {**self.activity, **activity})

    @classmethod
    def of(cls: type[ResultT], recording: Any, notes: Iterable[str] = (), **answer: Any) -> ResultT:
        """Make a result from the fields in `answer`, and the name, times and notes of the input."""
        keys = ("subject", "fs_hz", "start_s", "duration_s", "lead", "unit", "adc_bits")
        facts = {key: getattr(recording, key) for key in keys if hasattr(recording, key)}
        return cls(**facts, notes=(*recording.notes, *notes), **answer)

    @property
    def headline(self) -> str:
        """The answer in a few words."""
        raise NotImplementedError

    @property
    def backend(self) -> str:
        return self.provenance.backend

    @property
    def counted(self) -> dict[str, float]:
        """The units that energy is given per, each with its number in this input. The first is the usual one."""
        return {"minute": self.duration_s / 60}

    @cached_property
    def energy(self) -> dict[str, dict[str, Energy]]:
        beats = int(self.counted.get("beat", 0))
        return price_networks(self.activity, self.energy_models, beats, self.duration_s)

    @cached_property
    def energy_range(self) -> dict[str, dict[str, RangesByLevel]]:
        return price_ranges(self.activity, self.energy_models, self.duration_s)

    @property
    def fits(self) -> dict[str, dict[str, bool]]:
        return {
            model.name: {network: on_chip.fits for network, on_chip in self.chips[str(model.target)].items()}
            for model in self.energy_models
            if model.target in self.chips
        }

    def all_fit(self, model: str) -> bool:
        """Whether the chip of this energy model holds every network. True if the model names no chip."""
        return all(self.fits.get(model, {}).values())

    def uj_per(self, unit: str, level: Level | None) -> float | None:
        """The µJ per beat, minute or other unit.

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
            models: A list of names or TOML files of costs, as well as `cxquad`, `loihi` and `loihi2`. By default the
                result's own.
            battery_mah: A battery's capacity in mAh. By default the result's own.
            radio: What the radio sends: `raw`, `beats` or `episodes`. By default the result's own.

        Returns:
            A new result of the same task.

        Raises:
            SpikebeatError: A model or `radio` is unknown, a model's file is wrong, or the capacity is out of range.
        """
        new_models = self.energy_models if models is None else load_energy_models(models)
        new_names = {model.name for model in new_models}
        return replace(
            self,
            energy_models=new_models,
            kept_energy={name: energy for name, energy in self.kept_energy.items() if name not in new_names},
            battery_mah=self.battery_mah if battery_mah is None else battery_mah,
            radio=radio or self.radio,
        )

    def to_json(self) -> dict[str, Any]:
        """Give the object that `--json` prints. An ECG's has the whole system's energy too, under `whole_system`.

        Returns:
            A dictionary of plain values.
        """
        return json.loads(json_line(self))

    def check(self) -> None:
        """Raise a `ValueError` if the fields contradict each other. It is called on results read from a file."""

    def __repr__(self) -> str:
        return f"Result({self.subject!r} on {self.backend}: {self.headline})"
