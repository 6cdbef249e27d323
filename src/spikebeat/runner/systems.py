"""From the SYSTEM arguments of `benchmark` to the settings of a run, or to a conventional detector."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from spikebeat.catalogue import PRESETS
from spikebeat.errors import SettingsError
from spikebeat.tasks.ecg.assembly import role_of
from spikebeat.tasks.ecg.evaluate.baselines import BASELINES, PAN_TOMPKINS, Baseline
from spikebeat.tasks.task import Settings

CONVENTIONAL = {baseline.name.lower(): baseline for baseline in (PAN_TOMPKINS, *BASELINES)}
_JOINER = "+"
#: Settings that describe a network's file, with the stages that they can describe.
_DESCRIBING = {
    "latency_ms": ("detector",),
    "classes": ("classifier",),
    **dict.fromkeys(("encoder", "dt", "exporter", "reset"), ("detector", "classifier")),
}
_KEYS = ("system", "preset", "detector", "classifier", *_DESCRIBING)


@dataclass(frozen=True)
class System:
    name: str
    #: For a conventional detector, these choose only the lead and the times.
    settings: Settings
    baseline: Baseline | None = None


def systems_of(given: Sequence[Any], common: Settings) -> list[System]:
    """What `common` says about a network's file goes to the systems that have such a file, and only to them."""
    if not given:
        raise SettingsError("Give at least one system, such as default or pan-tompkins.")
    systems = [_system(source, common) for source in given]
    for setting, stages in _DESCRIBING.items():
        if getattr(common, setting) is not None and all(getattr(one.settings, setting) is None for one in systems):
            flag = f"--{setting.replace('_', '-')}"
            raise SettingsError(f"{flag} describes a {' or '.join(stages)} of your own, and no system has one.")
    counts = Counter(system.name for system in systems)
    return [
        replace(system, name=f"{system.name} ({place})") if counts[system.name] > 1 else system
        for place, system in enumerate(systems, 1)
    ]


def _system(source: Any, common: Settings) -> System:
    plain = replace(common, **dict.fromkeys(_DESCRIBING))  # type: ignore[arg-type]
    if isinstance(source, str) and (baseline := CONVENTIONAL.get(source.lower())):
        if not baseline.installed:
            raise SettingsError(f"{baseline.name} is not installed. Install spikebeat's `baselines` extra.")
        return System(source.lower(), plain, baseline)
    if isinstance(source, Mapping):
        if unknown := source.keys() - set(_KEYS):
            raise SettingsError(f"A system has no key {min(map(repr, unknown))}. Its keys are {', '.join(_KEYS)}.")
        stages = dict(source)
        parts = [stages[key] for key in ("preset", "detector", "classifier") if stages.get(key) is not None]
    else:
        is_joined = isinstance(source, str) and not os.path.exists(source)  # noqa: PTH110 (a long name must not raise)
        parts = source.split(_JOINER) if is_joined else [source]
        stages = {_role(part, common): part for part in parts}
        if len(stages) < len(parts):
            raise SettingsError(f"{source} names a stage twice. Join a preset or a detector with one classifier.")
    name = str(stages.pop("system", _JOINER.join(map(_name, parts)) or "default"))
    described = {setting: getattr(common, setting) for setting, of in _DESCRIBING.items() if stages.keys() & set(of)}
    return System(name, replace(plain, **described | stages))


def _role(part: Any, common: Settings) -> str:
    if not isinstance(part, str | os.PathLike):
        return role_of(part, common)
    if part in PRESETS:
        return "preset"
    if not os.path.isfile(part):  # noqa: PTH113 (as above)
        raise SettingsError(
            f"'{part}' is no preset and no file.\nA system is one of {', '.join((*PRESETS, *CONVENTIONAL))}; or a "
            f"file; or a preset or a detector joined with a classifier, as in beats.nir{_JOINER}labels.nir."
        )
    return "preset" if Path(part).suffix.lower() == ".toml" else role_of(part, common)


def _name(part: Any) -> str:
    return Path(part).name if isinstance(part, str | os.PathLike) else getattr(part, "name", type(part).__name__)
