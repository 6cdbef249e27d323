"""An energy model: what each operation costs on one chip, and where that number comes from, read from a TOML file."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Literal

from pydantic import Field, model_validator

from spikebeat.errors import SettingsError
from spikebeat.files import NameOrFile
from spikebeat.text import printable
from spikebeat.toml_files import Schema, Standing, find_toml, read_toml, shipped_folder, shipped_names

MICRO_UNITS = {"f": 1e-9, "p": 1e-6, "n": 1e-3, "u": 1.0, "µ": 1.0, "μ": 1.0, "m": 1e3, "": 1e6}

#: Every result is priced on these, whatever else is asked for.
STANDARD_MODELS = ("cxquad", "loihi", "loihi2")


class Sourced(Schema):
    # The upper limit keeps every product of a cost and a count finite.
    value: Annotated[float, Field(ge=0, le=1e15, strict=True)]
    source: str = "not given"
    standing: Standing = "assumed"
    #: The lowest and the highest that is published, in the same unit, and where.
    range: tuple[Annotated[float, Field(ge=0)], Annotated[float, Field(le=1e15)]] | None = None
    range_source: str | None = None

    @model_validator(mode="after")
    def _check_range(self) -> "Sourced":
        if self.range and not self.range[0] <= self.value <= self.range[1]:
            raise ValueError(f"the range {self.range[0]:g} to {self.range[1]:g} does not hold the value {self.value:g}")
        return self


class Cost(Sourced):
    """The energy of one operation."""

    unit: Literal["fJ", "pJ", "nJ", "uJ", "µJ", "μJ", "mJ", "J"]

    @property
    def uj(self) -> float:
        return self.value * MICRO_UNITS[self.unit[:-1]]


class Power(Sourced):
    unit: Literal["pW", "nW", "uW", "µW", "μW", "mW", "W"]

    @property
    def uw(self) -> float:
        return self.value * MICRO_UNITS[self.unit[:-1]]


class Count(Sourced):
    value: Annotated[int, Field(ge=1, le=10**12, strict=True)]


class Cores(Count):
    unit: Literal["cores"]


class Neurons(Count):
    unit: Literal["neurons"]


class Costs(Schema):
    """A chip that is driven by events gives `spike` and `synaptic_event`. A processor gives `multiply_add`."""

    spike: Cost | None = None
    synaptic_event: Cost | None = None
    #: In a projection that the compiler stores as sparse. By default, `synaptic_event`.
    sparse_synaptic_event: Cost | None = None
    #: In a convolution. By default, the cost for a projection that is stored in the same way.
    kernel_event: Cost | None = None
    #: Paid for every connection on every step, whether or not anything spikes.
    multiply_add: Cost | None = None
    neuron_update: Cost | None = None
    #: For a neuron at rest. By default, `neuron_update`.
    idle_neuron_update: Cost | None = None
    weight_update: Cost | None = None
    message: Cost | None = None
    hop_east_west: Cost | None = None
    hop_north_south: Cost | None = None
    #: Of a microcontroller. Where its target tells a network's instructions, the other costs only share out the sum.
    instruction: Cost | None = None

    @model_validator(mode="after")
    def _check_combination(self) -> "Costs":
        if self.multiply_add and (self.spike or self.synaptic_event or self.sparse_synaptic_event or self.kernel_event):
            raise ValueError("give 'multiply_add', or 'spike' and 'synaptic_event', but not both")
        for key in ("spike", "synaptic_event"):
            if not self.multiply_add and getattr(self, key) is None:
                raise ValueError(f"'{key}' is missing; give it the value 0 if it costs nothing")
        if self.idle_neuron_update and not self.neuron_update:
            raise ValueError("'idle_neuron_update' needs 'neuron_update' beside it")
        return self


class Static(Schema):
    """What the whole chip draws while it does nothing. A network pays the share of the cores that it takes."""

    power: Power
    cores: Cores
    neurons_per_core: Neurons | None = None


class EnergyModel(Schema):
    #: The key of this model in a result. It is the name of its file.
    name: str = ""
    #: The name of the user's file. None for a shipped model.
    file: str | None = None
    title: str = ""
    #: Caveats, which tables and pages print beside this model's figures.
    notes: tuple[str, ...] = ()
    #: The shipped target that says how this chip stores a network. Without it, a run's own counts are priced.
    target: str | None = None
    costs: Costs
    static: Static | None = None
    #: Set on loading. Results of release 0.1.0 lack it, and priced a projection with any zero weight as sparse.
    sparse_as_stored: bool = False

    def numbers(self) -> Iterator[tuple[str, Sourced]]:
        """Each number that the model gives, with its key."""
        for prefix, table in (("", self.costs), ("static ", self.static or ())):
            yield from ((prefix + key, number) for key, number in table if number is not None)

    def extremes(self) -> tuple["EnergyModel", ...]:
        """Two models: every number at the low end of its range, and at the high end. Empty if none has a range."""

        def at(end: int, table: Schema | None) -> Schema | None:
            moved = {
                key: number.model_copy(update={"value": number.range[end]})
                for key, number in table or ()
                if number and number.range
            }
            return table and table.model_copy(update=moved)

        ends = (0, 1) if any(number.range for _, number in self.numbers()) else ()
        return tuple(
            self.model_copy(update={"costs": at(end, self.costs), "static": at(end, self.static)}) for end in ends
        )


ModelSource = EnergyModel | NameOrFile


def load_energy_model(source: ModelSource) -> EnergyModel:
    """Read the shipped model of that name, or the user's TOML file."""
    if isinstance(source, EnergyModel):
        return source
    folder = shipped_folder("energy_models")
    path = find_toml(source, folder, "energy model")
    model = read_toml(path, EnergyModel)
    if model.target not in (None, *(targets := shipped_names(shipped_folder("hw_configs")))):
        raise SettingsError(
            f"{path}: there is no shipped target {model.target!r:.40}. Choose {', '.join(targets)}, or leave it out."
        )
    file = None if path.parent == folder else printable(path.name)
    name = printable(path.stem)
    # An edited copy of a shipped file must not pass for the original.
    title = f"{model.title} ({file})" if model.title and file else model.title or name
    return model.model_copy(update={"name": name, "title": title, "file": file, "sparse_as_stored": True})


def load_energy_models(sources: Iterable[ModelSource] | None = None) -> tuple[EnergyModel, ...]:
    """The models asked for, then the standard ones, each under a name of its own."""
    models: dict[str, EnergyModel] = {}
    seen = []
    for model in map(load_energy_model, sources or ()):
        if model in seen:
            continue
        seen.append(model)
        name, number = model.name, 1
        while name in models:
            number += 1
            name = f"{model.name}#{number}"
        models[name] = model.model_copy(update={"name": name})
    standard = [load_energy_model(name) for name in STANDARD_MODELS if name not in models]
    return (*models.values(), *standard)
