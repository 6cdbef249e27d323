"""Find the encoder that a user names, or that a network needs."""

import math
from typing import Any

import pydantic

from spikebeat.errors import NetworkError, SettingsError
from spikebeat.graph import Network
from spikebeat.tasks.ecg.encoders import Encoder
from spikebeat.tasks.ecg.encoders.delta import DeltaEncoder
from spikebeat.tasks.ecg.encoders.function import EncoderFunction, FunctionEncoder
from spikebeat.tasks.ecg.encoders.levels import LevelEncoder
from spikebeat.toml_files import describe_problems

ENCODERS: dict[str, Any] = {"levels": LevelEncoder, "delta": DeltaEncoder}
SHAPES = " or ".join(f"{kind.channels} channels for the encoder {name}" for name, kind in ENCODERS.items())

#: An encoder's name with any settings, such as `delta,step_ms=2`; an `Encoder`; or a function of samples and rate.
EncoderChoice = str | Encoder | EncoderFunction


def parse_encoder(text: str, step_s: float | None = None) -> Encoder:
    """The encoder that `text` names. One whose step can be set gets `step_s`, unless the text sets it."""
    name, *pairs = (part.strip() for part in text.split(","))
    if name not in ENCODERS:
        raise SettingsError(
            f"There is no encoder {name!r:.40}. Choose {' or '.join(ENCODERS)}. Settings follow the name, as in "
            f"{DeltaEncoder()}."
        )
    kind = ENCODERS[name]
    settings: dict[str, Any] = {"step_ms": 1000 * step_s} if step_s and "step_ms" in kind.model_fields else {}
    try:
        return kind.model_validate(settings | dict(pair.partition("=")[::2] for pair in pairs))
    except pydantic.ValidationError as error:
        raise SettingsError(f"The encoder {text!r:.80} cannot be used: {describe_problems(error)}.") from None


def encoder_for(network: Network, choice: EncoderChoice | None, has_real_step: bool) -> Encoder:
    """The user's choice, else the encoder that the network's file states, else the one that has its number of channels.

    `has_real_step` is False where the network's `dt` is only the nominal step of the tool that trained it.
    """
    channels = input_channels(network)
    by_shape = next((name for name, kind in ENCODERS.items() if kind.channels == channels), None)
    choice = choice or str(network.metadata.get("encoder", "")) or by_shape
    if choice is None:
        raise NetworkError(f"{network.name} has an input of {channels:,} channels. It needs {SHAPES}.")
    if isinstance(choice, str):
        encoder = parse_encoder(choice, network.dt if has_real_step else None)
    elif isinstance(choice, Encoder):
        encoder = choice
    else:
        encoder = FunctionEncoder(choice, network.dt if has_real_step else LevelEncoder.step_s, channels)
    if encoder.channels != channels:
        raise NetworkError(
            f"{network.name} has an input of {channels:,} channels, and the encoder {encoder} needs {encoder.channels}."
        )
    if has_real_step and not math.isclose(network.dt, encoder.step_s):
        raise NetworkError(
            f"{network.name} has steps of {1000 * network.dt:g} ms, and the encoder {encoder} needs "
            f"{1000 * encoder.step_s:g} ms.\nBuild the network with dt={encoder.step_s:g}."
        )
    return encoder


def input_channels(network: Network) -> int:
    """The size of the network's only input."""
    if len(network.inputs) != 1:
        raise NetworkError(f"{network.name} has {len(network.inputs)} inputs. It needs one, with {SHAPES}.")
    return next(iter(network.inputs.values())).size
