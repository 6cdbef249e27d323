"""Flags that always come together are one dataclass, which a command takes as one parameter."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from spikebeat.cli import options
from spikebeat.cli.options import flag

if TYPE_CHECKING:
    from spikebeat.backends import Board


@dataclass(frozen=True)
class DetectorFlags:
    """The flags that choose the detector. The fields are named like those of `Settings`."""

    preset: options.PresetOption = "default"
    detector: Annotated[
        Path | None,
        flag("--detector FILE", "Your own network to find the beats: saved, NIR or netx.  [default: the preset's]"),
    ] = None
    latency_ms: Annotated[
        float | None,
        flag("--latency-ms MS", "The time from R peak to your detector's spike.  [default: what its file states]"),
    ] = None
    encoder: Annotated[
        str | None,
        flag(
            "--encoder NAME",
            "Your network's encoder: levels or delta, with any settings, as in `encode`.  "
            "[default: what its file states, else the one with its number of channels]",
        ),
    ] = None
    dt: options.DtOption = None
    exporter: options.ExporterOption = None
    reset: options.ResetOption = None


@dataclass(frozen=True)
class StageFlags(DetectorFlags):
    """The flags that choose the detector and the classifier."""

    classifier: Annotated[
        Path | None,
        flag(
            "--classifier FILE",
            "Weights from `train classifier`, or your own network: saved, NIR or netx.  [default: the preset's]",
        ),
    ] = None
    classes: Annotated[
        str | None,
        flag(
            "--classes N,S,V",
            "The class of each output of your classifier.  [default: what its file states, else N,S,V,F,Q for 4 or 5]",
        ),
    ] = None

    @property
    def files(self) -> tuple[str | Path | None, ...]:
        """The values that may name an input file, which output must not overwrite."""
        return self.preset, self.detector, self.classifier


@dataclass(frozen=True)
class BoardFlags:
    """The flags that choose a board."""

    partition: Annotated[str | None, flag("--partition NAME", "For the backend loihi2: SLURM's partition.")] = None
    board: Annotated[
        str | None,
        flag(
            "--board NAME",
            "For the backend loihi2: one board under SLURM. With --flash: nrf52840-dk, or a port's C file.",
        ),
    ] = None
    host: Annotated[str | None, flag("--host ADDRESS", "For the backend loihi2: a board on Ethernet.")] = None
    port: Annotated[
        str | None, flag("--port DEVICE", "For the backend cortex-m: a board's serial port.  [default: start QEMU]")
    ] = None
    flash: Annotated[
        str | None,
        flag("--flash COMMAND", "With --port: build the firmware, and flash it with this. {hex} or {elf} is the file."),
    ] = None

    @property
    def chosen(self) -> "Board | None":
        """None if no flag was given."""
        from spikebeat.backends import Board

        board = Board(partition=self.partition, name=self.board, host=self.host, port=self.port, flash=self.flash)
        return board if board.given else None


@dataclass(frozen=True)
class SpanFlags:
    """The sampling rate, and the part of each recording to read. The fields are named like those of `Settings`."""

    fs_hz: options.FsOption = None
    from_s: options.FromOption = 0.0
    to_s: options.ToOption = None

    def to_json(self) -> dict[str, float | None]:
        return {"from_s": self.from_s, "to_s": self.to_s} | ({"fs": self.fs_hz} if self.fs_hz else {})


@dataclass(frozen=True)
class CompilerFlags:
    """How the networks are compiled. The fields are named like those of `Settings`."""

    target: options.RunTargetOption = None
    prune: options.PruneOption = False
    mismatch: options.MismatchOption = 0.0
    seed: options.SeedOption = 0


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Expand each dataclass parameter of `command` into its fields, so that Typer sees one flag per field."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        parameter.name: parameter.annotation for parameter in parameters if is_dataclass(parameter.annotation)
    }

    @wraps(command)
    def gathered(**flags: Any) -> None:
        for name, group in groups.items():
            flags[name] = group(**{field.name: flags.pop(field.name) for field in fields(group)})
        command(**flags)

    flat = [
        member.replace(kind=member.KEYWORD_ONLY)
        for parameter in parameters
        for member in (
            inspect.signature(groups[parameter.name]).parameters.values() if parameter.name in groups else [parameter]
        )
    ]
    gathered.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return gathered
