"""Writes docs/reference/command-line.md from the commands' help. `make reference` runs it."""

import inspect
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import typer

from spikebeat.cli import build_app

PAGE = Path(__file__).parent / "reference/command-line.md"
#: The page starts with text of its own. This line and all that follows it are generated.
MARK = "<!-- `make reference` writes the rest of this page. Change the docstrings and help texts, and run it. -->"
#: A command that is not named here follows these, in the order of `--help`.
_FIRST = ("demo", "run", "stream", "rhythm", "pulse", "report", "simulate", "compile", "verify", "export", "sweep")


def commands() -> dict[str, Any]:
    """By their words, such as `train liquid`."""
    found = {}
    for name, command in typer.main.get_command(build_app()).commands.items():
        for word, each in getattr(command, "commands", {"": command}).items():
            found[f"{name} {word}".strip()] = each
    return {name: found[name] for name in _FIRST} | found


def renewed() -> str:
    """The text that the page should have."""
    opening, _ = PAGE.read_text("utf-8").split(MARK)
    return opening + "\n\n".join([MARK, *_blocks()]) + "\n"


def _blocks() -> Iterator[str]:
    found = commands()
    yield "## The commands"
    links = {name: f"[`{name}`](#{name.replace(' ', '-')})" for name in found}
    yield _table(("Command", "Does"), [(links[name], _paragraphs(command)[0]) for name, command in found.items()])
    for name, command in found.items():
        required = [_usage(parameter) for parameter in command.params if parameter.required]
        yield f"## {name}"
        yield f"```text\n{' '.join(['spikebeat', name, *required, '[FLAGS]'])}\n```"
        yield from _paragraphs(command)
        yield _table(("Argument", "Meaning", "Default"), map(_row, command.params))


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _paragraphs(command: Any) -> list[str]:
    return [_with_code(_one_line(each)) for each in inspect.cleandoc(command.help).split("\n\n")]


def _usage(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return parameter.metavar
    if parameter.is_flag:
        return parameter.opts[0]
    # Only a choice among the values of an enum has no word for its value.
    return f"{parameter.opts[0]} {parameter.metavar or '|'.join(type(parameter.default))}"


def _row(parameter: Any) -> tuple[str, str, str]:
    """A help text gives its default in words, where the value would not tell it."""
    text, _, in_words = _one_line(parameter.help).partition(" [default: ")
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


if __name__ == "__main__":
    PAGE.write_text(renewed(), "utf-8")
