"""`spikebeat stream`."""

import signal
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from types import FrameType
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spikebeat.catalogue import load_task
from spikebeat.cli import options
from spikebeat.cli.console import discard_output, print_json, print_note
from spikebeat.cli.flag_groups import BoardFlags, CompilerFlags, StageFlags, with_flag_groups
from spikebeat.cli.options import flag
from spikebeat.errors import RecordingError

if TYPE_CHECKING:
    from spikebeat.runner.monitor import Monitor
    from spikebeat.signals.live import LiveSignal
    from spikebeat.tasks.ecg.pipeline import Update

ENERGY_EVERY_S = 10
_READ_BYTES = 2**16


@with_flag_groups
def stream(
    *,
    stages: StageFlags,
    fs_hz: options.FsOption = None,
    lead: options.LeadOption = None,
    backend: options.BackendOption = None,
    no_classifier: options.NoClassifierOption = False,
    species: options.SpeciesOption = None,
    energy_model: options.EnergyModelOption = None,
    compiler: CompilerFlags,
    board: BoardFlags,
    _as_json: Annotated[bool, flag("--json", "Accepted as in `run`; the output is always JSON.")] = False,
) -> None:
    """Read samples from standard input, and print beats, rate, episodes and running energy as JSON lines.

    The input is rows of text, with or without a header. At its end, at Ctrl-C and at SIGTERM, the last beats and rate
    are printed. If the reader closes the pipe, the command ends quietly with 0.
    """
    from spikebeat.runner.monitor import Monitor
    from spikebeat.runner.single import Runner
    from spikebeat.signals.live import open_live
    from spikebeat.signals.recording import naming
    from spikebeat.tasks.task import Settings

    chosen: dict[str, Any] = {**vars(stages), **vars(compiler), "classify": not no_classifier, "species": species}
    chosen |= {"energy_models": energy_model, "backend": backend, "board": board.chosen}
    Runner(load_task("ecg"), Settings(**chosen))  # a wrong option must not wait for input
    if sys.stdin.isatty():
        print_note("Reading samples from standard input, one a line. Ctrl-D ends it.")
    with _Input() as arriving:
        try:
            with naming("standard input"):
                live = open_live(arriving, lead, fs_hz)
            with Monitor(live.fs_hz, **chosen) as monitor:
                _follow(live, monitor, arriving)
        except BrokenPipeError:
            discard_output()
        except RecordingError:
            if not arriving.interrupted:
                raise
    if arriving.interrupted:
        raise typer.Exit(128 + arriving.stop_signal)


def _follow(live: "LiveSignal", monitor: "Monitor", arriving: "_Input") -> None:
    from spikebeat.tasks.result import SCHEMA

    about = {"schema": SCHEMA, "backend": monitor.backend, "fs_hz": live.fs_hz, "lead": live.lead, "unit": live.unit}
    print_json({"type": "start", **about, "episode_kinds": monitor.episode_kinds})
    for note in (*monitor.notes, *live.notes):
        print_note(note)
    printed_notes = len(monitor.notes)
    until_energy = period = round(ENERGY_EVERY_S * live.fs_hz)
    for piece in _with_named_errors(live.pieces):
        if isinstance(piece, str):
            print_note(piece)
            continue
        while len(piece) and not arriving.interrupted:
            block, piece = piece[:until_energy], piece[until_energy:]
            _print_update(monitor.push(block))
            printed_notes = _print_new_notes(monitor, printed_notes)
            until_energy = (until_energy - len(block)) or period
            if until_energy == period:
                _print_energy("energy", monitor)
        if arriving.interrupted:
            break
    _print_update(monitor.finish())
    _print_new_notes(monitor, printed_notes)
    _print_energy("end", monitor)


def _print_new_notes(monitor: "Monitor", printed_notes: int) -> int:
    for note in monitor.notes[printed_notes:]:
        print_note(note)
    return len(monitor.notes)


def _with_named_errors(pieces: Iterator[Any]) -> Iterator[Any]:
    from spikebeat.signals.recording import naming

    with naming("standard input"):
        yield from pieces


def _print_update(update: "Update") -> None:
    lines: dict[str, Any] = {"beat": update.beats, "unusable": update.unusable, "episode": update.episodes}
    for kind, items in (*lines.items(), ("heart_rate", update.heart_rate)):
        for item in items:
            print_json({"type": kind, **asdict(item)} | ({"unsure": item.unsure} if hasattr(item, "unsure") else {}))


def _print_energy(kind: str, monitor: "Monitor") -> None:
    from spikebeat.tasks.counts import activity_json

    energy = {model: {name: part.to_json() for name, part in parts.items()} for model, parts in monitor.energy.items()}
    counts = {"activity": activity_json(monitor.activity)} if kind == "end" else {}
    print_json({"type": kind, "duration_s": monitor.duration_s, **counts, "energy": energy})


class _Input:
    """Standard input as it arrives. Ctrl-C or SIGTERM ends it as if it were closed, between two network steps."""

    def __init__(self) -> None:
        #: The number of the signal that ended the input, or 0.
        self.stop_signal = 0
        self._waiting = False

    @property
    def interrupted(self) -> bool:
        return bool(self.stop_signal)

    def __enter__(self) -> "_Input":
        self._handlers = {number: signal.signal(number, self._interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def _interrupt(self, number: int, _frame: FrameType | None) -> None:
        # A second Ctrl-C stops at once. A second SIGTERM does not: `timeout` sends one to the process and its group.
        again = self.interrupted and number == signal.SIGINT
        self.stop_signal = number
        if self._waiting or again:
            raise KeyboardInterrupt

    def __iter__(self) -> Iterator[bytes]:
        while piece := self._read():
            yield piece

    def _read(self) -> bytes:
        with suppress(KeyboardInterrupt):
            try:
                self._waiting = True
                return b"" if self.interrupted else sys.stdin.buffer.read1(_READ_BYTES)  # type: ignore[union-attr]
            finally:
                self._waiting = False
        return b""


COMMANDS = {"stream": stream}
