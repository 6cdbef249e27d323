"""The tasks as Python calls."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from spikebeat.backends import Activity, Board
from spikebeat.catalogue import load_task
from spikebeat.energy import Energy
from spikebeat.files import NameOrFile
from spikebeat.runner.single import Runner
from spikebeat.signals.lead_in import LiveLeadIn
from spikebeat.signals.limits import check_rate
from spikebeat.signals.recording import in_python_terms, naming
from spikebeat.tasks.counts import price_networks
from spikebeat.tasks.ecg.findings import row_of
from spikebeat.tasks.ecg.result import EcgResult
from spikebeat.tasks.ecg.session import Update
from spikebeat.tasks.ecg.task import EcgTask
from spikebeat.tasks.task import Settings, Source

if TYPE_CHECKING:
    from spikebeat.tasks.pulse.task import PulseResult
    from spikebeat.tasks.rhythm.task import RhythmResult


def analyse(
    source: Source,
    *,
    fs: float | None = None,
    lead: str | int | None = None,
    from_s: float = 0.0,
    to_s: float | None = None,
    preset: NameOrFile = "default",
    classifier: NameOrFile | None = None,
    classify: bool = True,
    species: str | float | None = None,
    backend: str | None = None,
    target: NameOrFile | None = None,
    prune: bool = False,
    mismatch: float = 0.0,
    seed: int = 0,
    board: Board | None = None,
    measure_power: bool = False,
    energy_models: Sequence[NameOrFile] | NameOrFile | None = (),
    battery_mah: float | None = None,
) -> EcgResult:
    """Heart rate, labelled beats, activity and energy of one ECG, as `spikebeat run` gives them.

    Args:
        source: A file, a WFDB record or an array.
        fs: Samples a second, where the source has no rate of its own.
        lead: The channel's name, or its number from 0. By default lead II, or else the first ECG.
        from_s, to_s: The part to analyse, in seconds from the start of the source.
        preset: What finds the beats: a preset's name or file.
        classifier: A file of weights in place of the shipped ones.
        classify: False leaves the classifier out, and labels every beat Q.
        species: `human`, `infant`, `dog`, `rabbit`, `rat` or `mouse`, or a time scale for the networks' clock.
        backend: `lava`, `lava-stock`, `emulator` or `loihi2`. By default `lava`, where it is installed.
        target: A chip's name or file, or `cpu` for floating point. By default the one that the networks are made for.
        prune: Drop a neuron's weakest inputs where it has more than the target allows.
        mismatch, seed: The device variation of an analogue chip, as a share, and the seed that draws it.
        board, measure_power: For the backend `loihi2`: the board to use, and whether to read its power probe.
        energy_models: Names or files of costs to price with, beside `cxquad`, `loihi` and `loihi2`.
        battery_mah: Estimate how long a battery of this size lasts.
    """
    return _run("ecg", source, Settings.of(locals(), fs_hz=fs))


def analyse_rhythm(
    source: Source,
    *,
    fs: float | None = None,
    lead: str | int | None = None,
    from_s: float = 0.0,
    to_s: float | None = None,
    weights: NameOrFile | None = None,
    backend: str | None = None,
    target: NameOrFile | None = None,
    prune: bool = False,
    board: Board | None = None,
    energy_models: Sequence[NameOrFile] = (),
) -> "RhythmResult":
    """Scores for six abnormalities of a 12-lead ECG, with activity and energy, as `spikebeat rhythm` gives them.

    Args:
        source, fs, from_s, to_s, backend, target, prune, board, energy_models: As for `analyse`.
        lead: Use this channel alone. By default every one of the twelve leads that the source has.
        weights: A file from `spikebeat train rhythm`, in place of the shipped network.
    """
    return _run("rhythm", source, Settings.of(locals(), fs_hz=fs))


def analyse_pulse(
    source: Source,
    *,
    fs: float | None = None,
    lead: str | int | None = None,
    from_s: float = 0.0,
    to_s: float | None = None,
    weights: NameOrFile | None = None,
    backend: str | None = None,
    target: NameOrFile | None = None,
    prune: bool = False,
    board: Board | None = None,
    energy_models: Sequence[NameOrFile] = (),
) -> "PulseResult":
    """Heart rate from wrist PPG, with activity and energy, as `spikebeat pulse` gives it.

    Args:
        source, fs, from_s, to_s, backend, target, prune, board, energy_models: As for `analyse`.
        lead: The channel that is the PPG. By default all that are named as one.
        weights: A file from `spikebeat train pulse`, in place of the shipped network.
    """
    return _run("pulse", source, Settings.of(locals(), fs_hz=fs))


def _run(task: str, source: Source, settings: Settings) -> Any:
    with in_python_terms(), Runner(load_task(task), settings) as runner:
        return runner.run(source)


class Monitor:
    """Takes samples block by block, and gives the beats of `analyse` for any size of block.

    Use it in a `with` block, or close it.

    Args:
        fs: Samples a second.
        preset, classifier, classify, species, backend, target, prune, mismatch, seed, board, energy_models: As for
            `analyse`.
    """

    def __init__(
        self,
        fs: float,
        *,
        preset: NameOrFile = "default",
        classifier: NameOrFile | None = None,
        classify: bool = True,
        species: str | float | None = None,
        backend: str | None = None,
        target: NameOrFile | None = None,
        prune: bool = False,
        mismatch: float = 0.0,
        seed: int = 0,
        board: Board | None = None,
        energy_models: Sequence[NameOrFile] | NameOrFile | None = (),
    ) -> None:
        with in_python_terms(), naming("The signal"):
            check_rate(fs)
        self._fs_hz, self._samples, self._beats = float(fs), 0, 0
        self._runner = Runner(EcgTask, Settings.of(locals()))
        self._lead_in = LiveLeadIn(self._fs_hz)
        with ExitStack() as closing:
            closing.push(self._runner)
            self._backends = self._runner.open()
            self._session = cast(EcgTask, self._runner.task).start(self._backends, self._fs_hz)
            self._closing = closing.pop_all()

    @property
    def backend(self) -> str:
        return self._runner.backend

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._runner.notes, *self._lead_in.notes, *self._session.notes)

    @property
    def duration_s(self) -> float:
        return self._samples / self._fs_hz

    @property
    def activity(self) -> dict[str, Activity]:
        """Of each network, so far."""
        return self._session.activity

    @property
    def energy(self) -> dict[str, dict[str, Energy]]:
        """So far, by energy model and then by network or `total`."""
        chips = self._runner.on_chips(self.activity, self._backends)
        return price_networks(self.activity, self._runner.energy_models, self._beats, self.duration_s, chips)

    def push(self, samples: ArrayLike) -> Update:
        """The next samples, in any unit. NaN marks a gap."""
        update = self._session.push(self._lead_in.push(row_of(samples)))
        self._samples += np.size(samples)
        self._beats += len(update.beats)
        return update

    def finish(self) -> Update:
        """What was still held back when the signal ended. This closes the monitor."""
        with self._closing:
            first, last = self._session.push(self._lead_in.push(np.empty(0), last=True)), self._session.finish()
        update = Update(first.beats + last.beats, first.heart_rate + last.heart_rate, first.unusable + last.unusable)
        self._beats += len(update.beats)
        return update

    def close(self) -> None:
        self._closing.close()

    def __enter__(self) -> "Monitor":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
