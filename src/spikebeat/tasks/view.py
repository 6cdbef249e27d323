"""How a result is shown. Each task extends `View`, and `report/` lays out what that gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple

from spikebeat.drawing.svg import Figure
from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import an, clock, figure, fixed, length_of_time, plural
from spikebeat.files import Content
from spikebeat.tasks.counts import MISFIT, TOTAL
from spikebeat.tasks.result import ResultT
from spikebeat.text import printable

#: The level of energy that an answer gives and a paper should quote. It holds all that the networks do, and no
#: static power, which belongs to the chip.
QUOTED_LEVEL = "dynamic"
#: The key of the column that is 1 for a subject whom the weights are known to have learned from.
TRAINED_ON = "trained_on"
#: Marks the figures of networks that were made for a chip, where others gave the answer.
CHIP_NETWORKS = "‡"


class Column(NamedTuple):
    """One number in a table of subjects or devices. Without a heading it is only in `cohort.csv`."""

    value: float | None
    heading: str | None = None
    #: None stands for three significant digits.
    decimals: int | None = 0

    @property
    def text(self) -> str:
        return figure(self.value) if self.decimals is None else fixed(self.value, self.decimals)


@dataclass(frozen=True)
class Device:
    """A row of the answer's table of energy."""

    title: str
    #: Whether its chip holds the networks.
    fits: bool
    #: By their keys in `cohort.csv`. The first is the figure to quote, where the device runs the networks.
    columns: Mapping[str, Column]
    #: `events` for an energy model that lacks the costs of the quoted level.
    level: str = QUOTED_LEVEL
    #: The preset that the row is for, if it holds the chip's own networks and not those that gave the answer.
    chip_preset: str | None = None

    @property
    def quoted_uj(self) -> float | None:
        return next((column.value for key, column in self.columns.items() if key.startswith("networks_")), None)

    @property
    def label(self) -> str:
        """A user's title is made printable, since a line break in it would split a heading."""
        level = "" if self.level == QUOTED_LEVEL else f" ({self.level})"
        mark = CHIP_NETWORKS if self.chip_preset else "" if self.fits else MISFIT
        return printable(self.title) + mark + level


class View(Generic[ResultT]):
    """The sentences, tables, figures and files of one result."""

    #: The page's template, which extends `result.html`.
    template: ClassVar[str] = "result.html"
    #: What the template may use, beside `view` and `result`.
    template_globals: ClassVar[Mapping[str, object]] = {}
    #: The keys of `files`.
    endings: ClassVar[tuple[str, ...]] = ()
    #: Whether the figures need the result's `detail`.
    needs_detail: ClassVar[bool] = False
    #: Whether the answer is about a person's health, and so must be marked as no diagnosis.
    is_medical: ClassVar[bool] = False

    def __init__(self, result: ResultT) -> None:
        self.result = result

    @property
    def units(self) -> tuple[str, ...]:
        """The units to show energy per: the first and the last of `counted` that the input had any of."""
        present = [unit for unit, count in self.result.counted.items() if count]
        return tuple(dict.fromkeys((present[0], present[-1])))

    def about_input(self) -> str:
        """What was analysed, in a sentence or two."""
        result = self.result
        lead = result.lead and (
            result.lead.capitalize() if result.lead.startswith("column ") else f"Lead {result.lead}"
        )
        signal = f"{lead} at" if lead else "Sampled at"
        start = f", from {clock(result.start_s)}" if result.start_s else ""
        count = int(result.counted.get("inference", 0))
        inferences = f" {plural(count, 'inference')} in {length_of_time(result.duration_s)}." if count else ""
        return f"{signal} {result.fs_hz:g} Hz{start}.{inferences}"

    def findings(self) -> dict[str, str]:
        """What was found beside the headline, by a label of a word or two."""
        return {}

    def answer_tables(self) -> list[Table]:
        """Short tables that belong to the answer."""
        return []

    def detail_tables(self) -> list[Table]:
        """Tables for `--details` and the page."""
        return []

    def figures(self) -> list[tuple[Figure, str]]:
        """Figures for the page, each with its caption."""
        return []

    def files(self) -> Mapping[str, Content]:
        """Files to write beside the page, by their ending."""
        return {}

    def devices(self) -> dict[str, Device]:
        """The energy of the networks on each chip, by the name of its energy model."""
        result, devices = self.result, {}
        for model in result.energy_models:
            energy = result.energy[model.name][TOTAL]
            level = QUOTED_LEVEL if energy.level(QUOTED_LEVEL) else "events"
            columns = {
                f"networks_uj_per_{unit}": networks_column(result.uj_per(unit, energy.level(level)), unit)
                for unit in dict.fromkeys((next(iter(result.counted)), *self.units))
            }
            devices[model.name] = Device(model.title, result.all_fit(model.name), columns, level)
        return devices

    def about_devices(self) -> str:
        """What the table of `devices` holds beside the networks' energy, or else what it leaves out."""
        return self.result.off_chip

    def system_details(self) -> tuple[Table | None, list[str]]:
        """The whole device by part, and sentences on it, for a task that counts its host's work."""
        return None, []

    def about_chip_networks(self, target: str) -> str | None:
        """The footnote of a device whose row is for this target's own networks. None if there is no such row."""
        return None

    def way_to_fit(self, target: str) -> str:
        """A sentence on what to try if a network does not fit this target."""
        if all(on_chip.fits or on_chip.prunable for on_chip in self.result.chips[target].values()):
            return f"`--target {target} --prune` drops the weakest inputs, which changes the answers."
        return f"`--target {target}` gives every reason."

    def columns(self) -> dict[str, Column]:
        """The answer as a row of a cohort, by its keys in `cohort.csv`. `mean_bpm` is also drawn against energy."""
        return {}

    def rate_pairs(self) -> list[tuple[float, float]]:
        """Pairs of our rate and the reference's in bpm, for a cohort's Bland-Altman plot."""
        return []

    @staticmethod
    def cohort_findings(rows: Sequence[Mapping[str, Column]]) -> dict[str, str]:
        """Like `findings`, from the `columns` of every subject."""
        return {}


def networks_column(uj: float | None, unit: str) -> Column:
    return Column(uj, f"Networks,\nµJ {an(unit)}", None)
