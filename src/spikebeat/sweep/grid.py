"""The settings that a sweep tries."""

import itertools
import math
from collections.abc import Mapping, Sequence

import pydantic

from spikebeat.errors import SettingsError
from spikebeat.models.liquid import LiquidSettings
from spikebeat.tasks.ecg.presets import HeartSettings
from spikebeat.toml_files import describe_problems

#: What a sweep varies, with the multiples of the preset's value that it tries when it is given no values.
USUAL_MULTIPLES = {
    "step_ms": (1, 1.5, 2),
    "encoder_threshold": (1, 1.5),
    "neurons": (1, 0.5, 0.25),
    "weight_bits": (1, 0.7),
}
MOST_POINTS = 500

Swept = HeartSettings | LiquidSettings


def make_grid(base: Swept, asked: Mapping[str, Sequence[str]]) -> list[Swept]:
    """`base`, and then every other combination. `asked` has, by setting, lists of numbers such as "4,8,12".

    Once values are asked for any setting, the other settings stay as in `base`.
    """
    if any(asked.values()):
        axes = [_parse(base, name, asked.get(name, ())) or [getattr(base, name)] for name in USUAL_MULTIPLES]
    else:
        axes = [_usual(base, name) for name in USUAL_MULTIPLES]
    if (count := math.prod(map(len, axes))) > MOST_POINTS:
        raise SettingsError(f"These values make {count:,} points, and the limit is {MOST_POINTS}. Give fewer.")
    points = (_changed(base, dict(zip(USUAL_MULTIPLES, values, strict=True))) for values in itertools.product(*axes))
    return [base, *(point for point in points if point != base)]


def _parse(base: Swept, name: str, lists: Sequence[str]) -> list[float]:
    flag, kind = f"--{name.replace('_', '-')}", type(getattr(base, name))
    values = []
    for text in ",".join(lists).split(",") if lists else ():
        try:
            values.append(kind(text))
        except ValueError:
            numbers = "whole numbers" if kind is int else "numbers"
            raise SettingsError(f"{flag} '{text[:20]}' will not do. Give {numbers}, with commas between.") from None
        _changed(base, {name: values[-1]})
    return list(dict.fromkeys(values))


def _usual(base: Swept, name: str) -> list[float]:
    own, values = getattr(base, name), []
    for multiple in USUAL_MULTIPLES[name]:
        value = own if multiple == 1 else round(own * multiple, None if isinstance(own, int) else 4)
        try:
            values.append(getattr(_changed(base, {name: value}), name))
        except SettingsError:
            continue  # past the setting's range
    return list(dict.fromkeys(values))


def _changed(base: Swept, changes: Mapping[str, float]) -> Swept:
    try:
        return type(base).model_validate(dict(base) | dict(changes))
    except pydantic.ValidationError as error:
        values = ", ".join(f"{name} {value}" for name, value in changes.items())
        raise SettingsError(f"No liquid has {values}: {describe_problems(error)}.") from None
