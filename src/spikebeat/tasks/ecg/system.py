"""Total energy of the system: host, chip, front end, sleep, radio and cell, beside a classical detector."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from spikebeat.backends.activity import OnChip
from spikebeat.energy import EnergyModel, load_energy_model
from spikebeat.energy.wearable import load_wearable
from spikebeat.tasks.counts import TOTAL, price_networks, price_ranges
from spikebeat.tasks.ecg.chip_networks import ChipNetworks
from spikebeat.tasks.ecg.classifiers.rstdp import CODE
from spikebeat.tasks.ecg.estimates import days_of, estimate, host_uj_by_network, whole_device
from spikebeat.tasks.ecg.heart import CLASSIFIER, LIQUID
from spikebeat.tasks.ecg.host_work import load_counts
from spikebeat.tasks.result import Result

DETECTOR = "classical_detector"
#: The row in which the host's processor runs the networks too.
MICROCONTROLLER = "cortex-m4"


@dataclass(frozen=True)
class System:
    """One way to build the device. Powers are means in µW, and every device has a Cortex-M4 as its host."""

    fits: bool
    #: The host's active cycles.
    host_uw: float
    dynamic_uw: float
    #: Of the whole chip. None where its model gives none; the sums then lack it.
    static_uw: float | None
    #: The sum of the three above: all that differs between the devices.
    compute_uw: float
    compute_uj_per_beat: float | None
    front_end_uw: float
    sleep_uw: float
    radio_uw: float
    self_discharge_uw: float
    #: Of the whole device, as are the range, the energies and the days below.
    power_uw: float
    #: With the lowest and the highest published costs of the chip. None where each cost has only one value.
    range_uw: tuple[float, float] | None
    uj_per_beat: float | None
    uj_per_minute: float
    #: The static power below which it takes less than the detector. None if it takes more even without any.
    wins_below_static_uw: float | None
    battery_days: float | None
    #: All that the Cortex-M4 executes: the host's work and, in its own row, the networks. None without beats.
    instructions_per_beat: float | None = None
    #: The static power below which a chip takes less than the microcontroller alone. None if it never does.
    wins_over_microcontroller_below_static_uw: float | None = None
    #: The preset whose networks the row is for, if they are the chip's own and did not give the answer.
    preset: str | None = None


def system_of(
    result: Result,
    host_uw: float,
    dynamic_uw: float = 0.0,
    static_uw: float | None = 0.0,
    *,
    fits: bool = True,
    chip_range_uw: tuple[float, float] | None = None,
    wins_below_static_uw: float | None = None,
) -> System:
    """The row of a device with this host and chip. It has no battery life if it does not fit or lacks static power."""
    chip_uw = dynamic_uw + (static_uw or 0.0)
    device, beats = whole_device(result, host_uw + chip_uw), result.counted["beat"]
    off_chip_uw = device.total_uw - chip_uw
    return System(
        fits=fits,
        host_uw=host_uw,
        dynamic_uw=dynamic_uw,
        static_uw=static_uw,
        **vars(device),
        compute_uj_per_beat=device.compute_uw * result.duration_s / beats if beats else None,
        power_uw=device.total_uw,
        range_uw=(off_chip_uw + chip_range_uw[0], off_chip_uw + chip_range_uw[1]) if chip_range_uw else None,
        uj_per_beat=device.total_uw * result.duration_s / beats if beats else None,
        uj_per_minute=60 * device.total_uw,
        wins_below_static_uw=wins_below_static_uw,
        battery_days=days_of(result, device) if fits and static_uw is not None else None,
        instructions_per_beat=_instructions_of(result, host_uw) / beats if beats else None,
    )


def whole_systems(result: Result) -> dict[str, System]:
    """A row for each model that has the level `dynamic`, one for the microcontroller, and one for the detector."""
    estimates = estimate(result)
    host, detector_uw = estimates.off_chip[TOTAL], estimates.alternatives[DETECTOR].power_uw
    if host is None:
        return {DETECTOR: system_of(result, detector_uw)}
    host_uw = host.power_uw
    processors = _microcontroller_rows(result, host_uw)
    rivals_uw = detector_uw, processors[MICROCONTROLLER].compute_uw if MICROCONTROLLER in processors else None
    chips = {
        model.name: _chip_row(result, model, host_uw, *rivals_uw)
        for model in result.energy_models
        if result.energy[model.name][TOTAL].dynamic and model.name not in processors
    }
    return chips | processors | {DETECTOR: system_of(result, detector_uw)}


def _chip_row(
    result: Result, model: EnergyModel, host_uw: float, detector_uw: float, microcontroller_uw: float | None
) -> System:
    """The row of one chip: for its own networks if the result has them, and else for those that gave the answer."""
    own: ChipNetworks | None = getattr(result, "chip_networks", {}).get(model.target)
    if own:
        seconds = own.duration_s
        host_uw = sum(host_uj_by_network(own).values()) / seconds
        energies, ranges = (
            price_networks(own.activity, [model], 0, seconds),
            price_ranges(own.activity, [model], seconds),
        )
    else:
        seconds, energies, ranges = result.duration_s, result.energy, result.energy_range
    energy = energies[model.name][TOTAL]
    assert energy.dynamic, "a model has this level for every network or for none"
    dynamic_uw, widest = energy.dynamic.uj / seconds, "whole_chip" if energy.whole_chip else "dynamic"
    range_uj = ranges.get(model.name, {}).get(TOTAL, {}).get(widest)

    def static_uw_to_beat(rival_uw: float | None) -> float | None:
        return spare_uw if rival_uw and (spare_uw := rival_uw - host_uw - dynamic_uw) > 0 else None

    row = system_of(
        result,
        host_uw,
        dynamic_uw,
        (energy.whole_chip.uj - energy.dynamic.uj) / seconds if energy.whole_chip else None,
        fits=bool(own) or result.all_fit(model.name),
        chip_range_uw=(range_uj[0] / seconds, range_uj[1] / seconds) if range_uj else None,
        wins_below_static_uw=static_uw_to_beat(detector_uw),
    )
    return replace(
        row,
        wins_over_microcontroller_below_static_uw=static_uw_to_beat(microcontroller_uw),
        preset=own.preset if own else None,
    )


def _microcontroller_rows(result: Result, host_uw: float) -> dict[str, System]:
    """The shipped microcontroller, and any that the user prices with. None of them if the networks have no C."""
    rows, host_instructions = {}, _instructions_of(result, host_uw)
    for model in (load_energy_model(MICROCONTROLLER), *result.energy_models):
        on_chip = result.chips.get(model.target or "")
        if not (model.costs.instruction and on_chip and (networks := network_instructions(result, on_chip))):
            continue
        uw_per_instruction, beats = model.costs.instruction.uj / result.duration_s, result.counted["beat"]
        fits = all(network.fits for network in on_chip.values())
        row = system_of(result, host_instructions * uw_per_instruction, networks * uw_per_instruction, fits=fits)
        rows[model.name] = replace(row, instructions_per_beat=(host_instructions + networks) / beats if beats else None)
    return rows


def network_instructions(result: Result, on_chip: Mapping[str, OnChip]) -> float | None:
    """What the exported monitor takes for the networks and the loop around them. None if one of them has no C."""
    means, steps = load_counts().mitdb, result.activity[LIQUID].steps
    total = steps * means.loop_a_step
    for name, counts in result.activity.items():
        if (step_instructions := on_chip[name].step_instructions) is None:
            return None
        if name == CLASSIFIER and CODE in counts.inputs and counts.steps == steps:
            # A chip steps the default classifier with the detector. The monitor runs it only for a beat.
            total += result.counted["beat"] * means.classifying_a_beat
        else:
            total += step_instructions + (on_chip[name].spike_instructions or 0)
    return total


def _instructions_of(result: Result, host_uw: float) -> float:
    return host_uw * result.duration_s / load_wearable().instructions_uj(1)
