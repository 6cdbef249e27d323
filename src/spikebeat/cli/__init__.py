"""The `spikebeat` command: parse arguments, call the library, print."""

import atexit
import gc
import importlib
import pkgutil
import signal
import sys
from functools import partial
from types import FrameType
from typing import Any

import typer
from typer.core import TyperGroup

from spikebeat.catalogue import TASKS
from spikebeat.cli import commands
from spikebeat.cli.commands.run import task_command
from spikebeat.cli.console import discard_output, print_error
from spikebeat.cli.flag_checks import CheckedCommand
from spikebeat.errors import SpikebeatError

#: The tasks of `run` and `simulate`.
_WITH_OWN_COMMAND = ("ecg", "spikes")
_GROUPS = {"train": "Fit a model to labelled recordings.", "evaluate": "Score a model under a named protocol."}
#: The sections of `--help`. Commands that are in none follow them.
_SECTIONS = {
    "Analyse recordings": ("demo", "run", "stream", "rhythm", "pulse", "report"),
    "Put a network on a chip": ("compile", "simulate", "verify", "export"),
    "Train and compare": ("encode", "train", "evaluate", "benchmark", "sweep"),
}
#: Python's default is 700.
_ALLOCATIONS_PER_COLLECTION = 50_000


class _SectionedGroup(TyperGroup):
    """Lists commands by section, and wraps their summaries where Typer would cut them."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        sections = {} if ctx.parent else dict(_SECTIONS)
        others = [name for name in self.commands if not any(name in names for names in sections.values())]
        for title, names in [*sections.items(), ("Other commands" if sections else "Commands", others)]:
            helps = {name: self.commands[name].help or "" for name in names if name in self.commands}
            with formatter.section(title):
                formatter.write_dl([(name, text.partition("\n\n")[0]) for name, text in helps.items()])


def _show_version(asked: bool) -> None:
    if asked:
        from spikebeat import __version__

        typer.echo(f"spikebeat {__version__}")
        raise typer.Exit


def build_app() -> typer.Typer:
    new_group = partial(typer.Typer, cls=_SectionedGroup, no_args_is_help=True, rich_markup_mode=None)
    app = new_group(add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def _spikebeat(
        version: bool = typer.Option(
            False, "--version", callback=_show_version, is_eager=True, help="Print the version."
        ),
    ) -> None:
        """Put heart-signal spiking networks on neuromorphic hardware, and price every event.

        A research tool, not a medical device. Energy is counted events times published costs: no chip was measured.
        """

    groups = {name: new_group(help=text) for name, text in _GROUPS.items()}
    modules = (
        importlib.import_module(f"{commands.__name__}.{module.name}")
        for module in pkgutil.iter_modules(commands.__path__)
    )
    found = {name: task_command(name) for name in TASKS if name not in _WITH_OWN_COMMAND}
    for words, command in sorted(found.items() | {entry for module in modules for entry in module.COMMANDS.items()}):
        group, _, name = words.rpartition(" ")
        groups.get(group, app).command(name, cls=CheckedCommand)(command)
    for name, subcommands in groups.items():
        app.add_typer(subcommands, name=name)
    return app


def _exit_on_signal(number: int, _frame: FrameType | None) -> None:
    raise SystemExit(128 + number)


def main() -> None:
    # The libraries make half a million lasting objects. By default, searching them for garbage as they load and again
    # at exit takes a fifth of a short run.
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)
    # An exception, unlike the default action, lets backends stop and scratch files be removed.
    signal.signal(signal.SIGTERM, _exit_on_signal)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        build_app()(prog_name="spikebeat")
    except SpikebeatError as error:
        print_error(str(error))
        sys.exit(1)
    except BrokenPipeError:
        discard_output()
        sys.exit(1)
