"""Beats, labels, rate and energy from a live signal."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spikebeat.backends import Activity
from spikebeat.energy import Energy
from spikebeat.pipeline.plan import make_plan
from spikebeat.pipeline.session import Session, Update, open_backends
from spikebeat.pipeline.settings import Settings
from spikebeat.result.subject import price_networks
from spikebeat.signals.limits import check_rate
from spikebeat.signals.recording import in_python_terms, naming

#: Choices of `analyse` that need a whole recording.
_NOT_LIVE = ("lead", "fs_hz", "from_s", "to_s", "battery_mah", "measure_power")


class Monitor:
    """Takes samples block by block, and gives the beats of `analyse` for any size of block.

    `fs` is samples a second. The other arguments are those of `analyse` that choose networks, backend and prices.
    Use it in a `with` block, or close it.
    """

    def __init__(self, fs: float, **options: Any) -> None:
        if unfit := [name for name in _NOT_LIVE if name in options]:
            raise TypeError(f"Monitor() got an unexpected keyword argument '{unfit[0]}'")
        with in_python_terms(), naming("The signal"):
            check_rate(fs)
        self._plan = make_plan(Settings(**options))
        self._fs_hz, self._samples, self._beats = float(fs), 0, 0
        with ExitStack() as closing:
            self._session = Session(self._plan, open_backends(self._plan, closing), self._fs_hz)
            self._closing = closing.pop_all()

    @property
    def backend(self) -> str:
        return self._plan.backend

    @property
    def notes(self) -> tuple[str, ...]:
        return self._plan.notes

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
        activity, models = self.activity, self._plan.energy_models
        return {model.name: price_networks(activity, model, self._beats, self.duration_s) for model in models}

    def push(self, samples: ArrayLike) -> Update:
        """The next samples, in any unit. NaN marks a gap."""
        update = self._session.push(samples)
        self._samples += np.size(samples)
        self._beats += len(update.beats)
        return update

    def finish(self) -> Update:
        """What was still held back when the signal ended. This closes the monitor."""
        with self._closing:
            update = self._session.finish()
        self._beats += len(update.beats)
        return update

    def close(self) -> None:
        self._closing.close()

    def __enter__(self) -> "Monitor":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
