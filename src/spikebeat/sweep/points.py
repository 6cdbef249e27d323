"""Scored points, their Pareto front, and the choice among them."""

from dataclasses import dataclass

from spikebeat.energy import EnergyModel, Level
from spikebeat.errors import SpikebeatError
from spikebeat.scoring.heart_rate import Figures
from spikebeat.sweep.grid import Swept
from spikebeat.tasks.ecg.presets import OwnSettings


@dataclass(frozen=True)
class Point:
    #: Its place in the grid. The preset from which the sweep started is 0.
    number: int
    settings: Swept
    figures: Figures
    mape: float
    #: Of chip and host together. Points are compared by the minute,
    #: since by the beat one that finds false beats would look cheaper.
    uj_per_minute: float
    uj_per_beat: float | None
    chip: Level

    @classmethod
    def priced(cls, number: int, settings: Swept, figures: Figures, chip: Level, host: Level) -> "Point":
        if figures.mape is None or chip.uj_per_minute is None or host.uj_per_minute is None:
            raise SpikebeatError("The records hold no whole annotated minute, and so give no MAPE. Give longer ones.")
        a_beat = None if chip.uj_per_beat is None else chip.uj_per_beat + (host.uj_per_beat or 0.0)
        return cls(number, settings, figures, figures.mape, chip.uj_per_minute + host.uj_per_minute, a_beat, chip)

    @property
    def errors(self) -> int:
        return self.figures.missed + self.figures.false

    @property
    def file_name(self) -> str:
        own, suffix = self.settings, "npz" if isinstance(self.settings, OwnSettings) else "toml"
        return f"{own.step_ms:.12g}ms-{own.encoder_threshold:.12g}-{own.neurons}neurons-{own.weight_bits}bits.{suffix}"


@dataclass(frozen=True)
class Sweep:
    """Points that were all scored on the same records, the preset's own first."""

    points: tuple[Point, ...]
    records: tuple[str, ...]
    energy_model: EnergyModel
    level: str
    #: How many points the grid has, and the settings of those that could not be scored, each with the reason.
    planned: int
    failed_points: tuple[tuple[Swept, str], ...] = ()
    #: By name, the reason why a record is in no point.
    failed_records: tuple[tuple[str, str], ...] = ()

    @property
    def front(self) -> list[Point]:
        """From the cheapest up, each point that has a lower MAPE than all before it. Fewer errors break a tie."""
        front: list[Point] = []
        for point in sorted(self.points, key=lambda point: (point.uj_per_minute, point.mape, point.errors)):
            if not front or point.mape < front[-1].mape:
                front.append(point)
        return front

    def share(self, point: Point) -> float | None:
        """Of the preset's energy."""
        whole = self.points[0].uj_per_minute
        return point.uj_per_minute / whole if whole else None

    def best_within(self, budget: float) -> Point:
        """The point with the lowest MAPE among those that take at most this share of the preset's energy."""
        within = [point for point in self.front if point.uj_per_minute <= budget * self.points[0].uj_per_minute]
        if not within:
            raise SpikebeatError(
                f"No point is within --budget {budget:g}: the cheapest takes {self.share(self.front[0]):.3g} of the "
                "preset's energy. Raise the budget, or try fewer neurons."
            )
        return within[-1]
