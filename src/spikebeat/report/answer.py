"""The answer that the terminal and the page both open with."""

from collections.abc import Iterable, Mapping
from typing import Any

from spikebeat import __version__
from spikebeat.catalogue import load_view
from spikebeat.drawing.tables import Table
from spikebeat.drawing.wording import NONE, an, figure
from spikebeat.energy import EnergyModel
from spikebeat.tasks.counts import MISFIT
from spikebeat.tasks.result import DEFAULT_TASK, NO_DIAGNOSIS, Provenance, Result
from spikebeat.tasks.view import QUOTED_LEVEL, Device, View
from spikebeat.text import printable


def view_of(result: Result) -> View[Any]:
    return load_view(result.task)(result)


def setting(view: View[Any]) -> str:
    provenance = view.result.provenance
    preset = f", preset {provenance.preset}" if provenance.preset else ""
    return f"{view.about_input()} Backend {provenance.backend}, target {provenance.target}{preset}."


def notes(result: Result) -> list[str]:
    """The result's own notes, and whatever else is unusual about this run."""
    sentences = [note for note in result.notes if note != NO_DIAGNOSIS]
    sentences += [f"The costs of {name} were not stored. The JSON keeps its figures." for name in result.kept_energy]
    if result.battery_mah and result.task != DEFAULT_TASK:
        sentences.append("No battery life is given, since the host's work is not counted for this task.")
    if any(timing.keeps_real_time is False for timing in result.timing.values()):
        sentences += real_time(result)
    return sentences


def real_time(result: Result) -> list[str]:
    """A sentence for each program on how long its step takes."""
    target = result.provenance.target
    whose = {name: f"the {name}'s" if len(result.timing) > 1 else "a" for name in result.timing}
    return [f"On {target}, {whose[name]} step {timing.in_words}." for name, timing in result.timing.items()]


def devices_table(devices: Iterable[Device], corner: str = "Device") -> Table:
    devices = list(devices)
    headings = {key: column.heading for device in devices for key, column in device.columns.items() if column.heading}
    rows = [
        (device.label, *(device.columns[key].text if key in device.columns else NONE for key in headings))
        for device in devices
    ]
    return Table((corner, *headings.values()), rows)


def misfits(view: View[Any], with_reason: bool) -> list[str]:
    """The footnotes for each chip that is priced and cannot hold the networks that gave the answer."""
    result, sentences = view.result, []
    for target in dict.fromkeys(str(model.target) for model in result.energy_models if not result.all_fit(model.name)):
        name, refused = next((name, fit) for name, fit in result.chips[target].items() if not fit.fits)
        reason = f": {refused.problem}" if with_reason else "."
        if not (own := view.about_chip_networks(target)):
            sentence = f"{MISFIT} The {name} does not fit {target}, so do not quote that row{reason}"
            sentences.append(f"{sentence} {view.way_to_fit(target)}")
            continue
        sentences.append(own)
        if with_reason:
            sentences.append(
                f"{MISFIT} Further down, this marks the answer's networks at that chip's costs. Those figures describe "
                f"no device, since the {name} does not fit {target}{reason}"
            )
    return sentences


def caveat(is_medical: bool, has_probe: bool = False) -> str:
    source = "Only a probe's readings are measured" if has_probe else "No chip was measured"
    return f"{source}: energy is estimated (level {QUOTED_LEVEL})." + " This is no diagnosis." * is_medical


def subject_citation(view: View[Any]) -> str | None:
    result = view.result
    # Energy a beat falls as the heart speeds up, so the sentence says what it was counted on.
    remark = f" for {printable(result.subject)} ({result.headline})" if "beat" in result.counted else ""
    return citation(view.devices(), result.energy_models, result.provenance, next(iter(result.counted)), remark)


def citation(
    devices: Mapping[str, Device], models: Iterable[EnergyModel], provenance: Provenance, unit: str, remark: str = ""
) -> str | None:
    """A sentence for a paper, about the run's own target if that is priced. None if no chip holds the networks."""
    ran = {name for name, device in devices.items() if device.fits and device.quoted_uj and not device.chip_preset}
    if not (usable := [model for model in models if model.name in ran]):
        return None
    # Of several models for one target, the standard one comes last.
    model = next((model for model in reversed(usable) if model.target == provenance.target), usable[0])
    device, version = devices[model.name], provenance.versions.get("spikebeat", __version__)
    cost = model.costs.synaptic_event
    assumed_source = cost.source if cost and cost.standing == "assumed" else None
    assumption = f" The costs of events are assumed. Source: {assumed_source}." if assumed_source else ""
    return (
        f"The spiking computation takes an estimated {figure(device.quoted_uj)} µJ {an(unit)} on {device.title}"
        f"{remark}, without static power or the host's work "
        f"(spikebeat {version}, energy model {model.name}, level {device.level}).{assumption}"
    )
