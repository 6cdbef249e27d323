"""Refuse a flag that would have no effect beside the others of its command."""

from collections.abc import Collection, Mapping
from typing import Any

import typer
from typer.core import TyperCommand

from spikebeat.errors import SpikebeatError

#: The shipped networks that a flag can change. It has no effect on any other, or on a file.
_NETWORKS_OF_FLAG = {
    "--preset": ("heart", "liquid", "classifier"),
    "--classifier": ("heart", "classifier"),
    "--classes": ("heart", "classifier"),
    "--detector": ("heart", "liquid"),
    "--latency-ms": ("heart", "liquid"),
    "--encoder": ("heart", "liquid", "classifier"),
}
#: The commands in which only these flags draw random numbers.
_RANDOM_FLAGS = {
    **dict.fromkeys(("run", "stream", "compile", "simulate", "evaluate heart-rate"), ("--mismatch",)),
    **dict.fromkeys(("evaluate rhythm", "evaluate spiking-cfc"), ("--drop-leads", "--snr-db")),
}


class CheckedCommand(TyperCommand):
    """A command that checks the flags that the user typed before it runs."""

    def invoke(self, ctx: typer.Context) -> Any:  # type: ignore[override]
        typed = {
            parameter.opts[0]: ctx.params[parameter.name]
            for parameter in self.params
            if parameter.name and getattr(ctx.get_parameter_source(parameter.name), "name", None) == "COMMANDLINE"
        }
        networks = [ctx.params[name] for name in ("network", "against") if ctx.params.get(name)]
        check_flags(ctx.command_path.partition(" ")[2], typed, networks)
        return super().invoke(ctx)


def check_flags(command: str, typed: Mapping[str, Any], networks: Collection[str]) -> None:
    """`typed` holds the values by flag, and `networks` are those that the command line names."""

    def require(flag: str, others: Collection[str]) -> None:
        if flag in typed and not typed.keys() & others:
            raise SpikebeatError(f"{flag} has no effect on `{command}` without {' or '.join(others)}. Leave it out.")

    # A flag at its default value is accepted, since scripts often spell defaults out.
    if command in _RANDOM_FLAGS and typed.get("--seed"):
        require("--seed", _RANDOM_FLAGS[command])
    if {"--details", "--json"} <= typed.keys():
        raise SpikebeatError("--details has no effect beside --json, which holds everything. Leave it out.")
    if command != "export":
        require("--overwrite", ("--out", "--save") if command == "sweep" else ("--out",))
    for flag, changed in _NETWORKS_OF_FLAG.items():
        if networks and typed.get(flag, "default") != "default" and not set(networks) & set(changed):
            raise SpikebeatError(f"{flag} is for {' or '.join(changed)}, and has no effect on {' or '.join(networks)}.")
    if typed.get("--format") == "c" and set(networks) == {"heart"} and "--input-shape" in typed:
        raise SpikebeatError("--input-shape is for a network's file, and has no effect on heart.")
