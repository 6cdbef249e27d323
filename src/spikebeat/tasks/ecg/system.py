"""The one answer on energy: the host and the whole chip together, beside a classical detector."""

from dataclasses import dataclass

from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import NONE, an, figure, power
from spikebeat.tasks.counts import TOTAL
from spikebeat.tasks.ecg.estimates import estimate
from spikebeat.tasks.result import MISFIT, Result

DETECTOR = "classical_detector"
#: Static power decides the matter where it is over this share of a system's.
_DECIDING_SHARE = 0.5


@dataclass(frozen=True)
class System:
    """Mean powers. The host is a Cortex-M4 without its sleep current, for the chips and the detector alike."""

    fits: bool
    host_uw: float
    dynamic_uw: float
    #: Of the whole chip. None where its model gives none, and then the sums lack it.
    static_uw: float | None
    power_uw: float
    #: With the lowest and the highest of each cost that is published. None where only one of each is.
    range_uw: tuple[float, float] | None
    uj_per_beat: float | None
    uj_per_minute: float
    #: The static power below which it takes less than the detector. None if it takes more without any.
    wins_below_static_uw: float | None
    battery_days: float | None


def whole_systems(result: Result) -> dict[str, System]:
    """For each model that has the level `dynamic`, and then for the detector."""
    estimates, seconds, beats = estimate(result), result.duration_s, result.counted["beat"]
    host_uw, detector = estimates.off_chip[TOTAL].power_uw, estimates.alternatives[DETECTOR]

    def sums(power_uw: float) -> tuple[float | None, float]:
        return power_uw * seconds / beats if beats else None, 60 * power_uw

    systems = {}
    for model, networks in result.energy.items():
        if (dynamic := networks[TOTAL].dynamic) is None:
            continue
        whole = networks[TOTAL].whole_chip
        power_uw, spare_uw = (
            host_uw + (whole or dynamic).uj / seconds,
            detector.power_uw - host_uw - dynamic.uj / seconds,
        )
        ends_uj = result.energy_range.get(model, {}).get(TOTAL, {}).get("whole_chip" if whole else "dynamic")
        uj_per_beat, uj_per_minute = sums(power_uw)
        systems[model] = System(
            fits=result.all_fit(model),
            host_uw=host_uw,
            dynamic_uw=dynamic.uj / seconds,
            static_uw=(whole.uj - dynamic.uj) / seconds if whole else None,
            power_uw=power_uw,
            range_uw=(host_uw + ends_uj[0] / seconds, host_uw + ends_uj[1] / seconds) if ends_uj else None,
            uj_per_beat=uj_per_beat,
            uj_per_minute=uj_per_minute,
            wins_below_static_uw=spare_uw if spare_uw > 0 else None,
            battery_days=estimates.with_off_chip[model]["whole_chip"].battery_days if whole else None,
        )
    alone_uw = detector.power_uw
    systems[DETECTOR] = System(True, alone_uw, 0.0, 0.0, alone_uw, None, *sums(alone_uw), None, detector.battery_days)
    return systems


def system_table(result: Result) -> Table:
    unit, titles = result.units[0], _titles(result)

    def uj(power_uw: float | None) -> str:
        return figure(None if power_uw is None else power_uw * result.duration_s / result.counted[unit])

    rows: list[tuple[str, ...]] = []
    for name, each in whole_systems(result).items():
        chip = ("", "") if name == DETECTOR else (uj(each.dynamic_uw), uj(each.static_uw))
        span = " to ".join(map(uj, each.range_uw)) if each.range_uw else NONE
        title = titles[name] + MISFIT * (not each.fits)
        rows.append((title, uj(each.host_uw), *chip, uj(each.power_uw), span, figure(each.uj_per_minute)))
    columns = f"Whole system,\nµJ {an(unit)}", "Host", "Chip's\ndynamic", "Static", "Sum", "Range", "µJ a\nminute"
    return Table(columns, rows)


def verdicts(result: Result) -> list[str]:
    """For each chip that holds the networks: how it stands to the detector, and what static power does to that."""
    systems, titles, sentences = whole_systems(result), _titles(result), []
    detector_uw = systems.pop(DETECTOR).power_uw
    for name, each in systems.items():
        if not each.fits or each.static_uw is None or not detector_uw:
            continue
        sentence = (
            f"With {titles[name]} the system takes {figure(each.power_uw / detector_uw, 2)} times the detector's energy"
        )
        if each.static_uw > _DECIDING_SHARE * each.power_uw:
            sentence += f": its static power of {power(each.static_uw)} decides that"
        if each.wins_below_static_uw is None:
            least = figure((each.power_uw - each.static_uw) / detector_uw, 2)
            sentence += f". Even with no static power, it would take {least} times."
        elif each.power_uw > detector_uw:
            sentence += f". It would win with a static power under {power(each.wins_below_static_uw)}."
        else:
            sentence += "."
        sentences.append(sentence)
    labels = "The detector does not label beats. A range is that of the chip's published costs; the host's has none."
    return [*sentences, labels]


def _titles(result: Result) -> dict[str, str]:
    return {model.name: model.title for model in result.energy_models} | {DETECTOR: "Pan-Tompkins"}
