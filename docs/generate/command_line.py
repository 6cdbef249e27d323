"""The page of the command line."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import typer

from docs.generate.markdown import fenced, link, one_line, table
from spikebeat.cli import build_app

#: A command that is not named here follows these, in the order of `--help`.
_FIRST = ("demo", "run", "stream", "rhythm", "pulse", "report", "simulate", "compile", "verify", "export", "sweep")


def commands() -> dict[str, Any]:
    """By their words, such as `train liquid`."""
    found = {}
    for name, command in typer.main.get_command(build_app()).commands.items():
        for word, each in getattr(command, "commands", {"": command}).items():
            found[f"{name} {word}".strip()] = each
    return {name: found[name] for name in _FIRST} | found


def blocks() -> Iterator[str]:
    found = commands()
    yield "## The commands"
    yield table(("Command", "Does"), [(link(f"`{name}`", name), _paragraphs(each)[0]) for name, each in found.items()])
    for name, command in found.items():
        required = [_usage(each) for each in command.params if each.required]
        yield f"## {name}"
        yield fenced("text", " ".join(["spikebeat", name, *required, "[FLAGS]"]))
        yield from _paragraphs(command)
        yield table(("Argument", "Meaning", "Default"), map(_row, command.params))


def _paragraphs(command: Any) -> list[str]:
    return [_with_code(one_line(each)) for each in inspect.cleandoc(command.help).split("\n\n")]


def _usage(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return parameter.metavar
    if parameter.is_flag:
        return parameter.opts[0]
    # Only a choice among the values of an enum has no word for its value.
    return f"{parameter.opts[0]} {parameter.metavar or '|'.join(type(parameter.default))}"


def _row(parameter: Any) -> tuple[str, str, str]:
    """A help text gives its default in words, where the value would not tell it."""
    text, _, in_words = one_line(parameter.help).partition(" [default: ")
    least, most = parameter.min, parameter.max
    if least is not None:
        text += f" At least {least:,}." if most is None else f" From {least:,} to {most:,}."
    if in_words:
        default = in_words.removesuffix("]")
    elif parameter.required:
        default = "required"
    elif parameter.default is None or parameter.default is False:
        default = "none" if parameter.default is None else "off"
    else:
        value = getattr(parameter.default, "value", parameter.default)
        default = f"`{value:g}`" if isinstance(value, float) else f"`{value}`"
    return f"`{_usage(parameter)}`", _with_code(text), _with_code(default)


def _with_code(text: str) -> str:
    """Flags, variables and patterns of files, which a terminal shows bare, are set as code."""
    return re.sub(
        r"`[^`]*`|(--[a-z][a-z-]*|\$\w+|[\w/]+_\*)", lambda found: f"`{found[1]}`" if found[1] else found[0], text
    )
