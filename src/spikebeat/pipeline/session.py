"""The networks of a plan, running on their backends and fed block by block."""

from collections import deque
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from spikebeat.backends import Activity, Backend, Board, open_backend
from spikebeat.models.beat import Beat
from spikebeat.models.liquid.findings import Findings, Minute, Unusable
from spikebeat.pipeline.metering import metered
from spikebeat.pipeline.plan import CLASSIFIER, HEART, LIQUID, Plan
from spikebeat.pipeline.presets import Finder, Labeller, heart_of
from spikebeat.result.recorder import TIME_DECIMALS
from spikebeat.tasks.ecg.heart import Heart, Watch


@dataclass(frozen=True)
class Update:
    """What became final with one block. Nothing is given twice or taken back."""

    beats: tuple[Beat, ...]
    heart_rate: tuple[Minute, ...]
    unusable: tuple[Unusable, ...]


def open_backends(plan: Plan, closing: ExitStack, duration_s: float | None = None) -> dict[str, Backend]:
    """One backend a program, each entered in `closing`. The power probe needs `duration_s`."""
    backends = {}
    for name, program in plan.programs.items():
        board = plan.settings.board
        if plan.settings.measure_power and duration_s:
            board = replace(board or Board(), probe_steps=max(1, round(duration_s / program.dt_s)))
        backends[name] = closing.enter_context(open_backend(plan.backend, program, board))
    return backends


class Session:
    def __init__(
        self,
        plan: Plan,
        backends: Mapping[str, Backend],
        fs_hz: float,
        start_s: float = 0.0,
        watch: Watch | None = None,
    ) -> None:
        self._backends = backends
        self._finder: Finder
        self._labeller: Labeller | None = None
        self._unlabelled_s: deque[float] = deque()
        if HEART in backends and (parts := heart_of(plan.finding, plan.labelling)):
            self._finder = Heart(backends[HEART], *parts, fs_hz, start_s, watch or (lambda *_: None))
            return
        if watch:
            backends = {name: metered(backend, partial(watch, name)) for name, backend in backends.items()}
        self._finder = plan.finding.start(backends[LIQUID], fs_hz, start_s)
        self._labeller = plan.labelling.start(backends[CLASSIFIER], fs_hz, start_s) if plan.labelling else None

    @property
    def activity(self) -> dict[str, Activity]:
        """Of the liquid and of the classifier, so far."""
        if isinstance(self._finder, Heart):
            return self._finder.activity
        return {name: backend.activity for name, backend in self._backends.items()}

    def clock_s(self, network: str) -> float | None:
        """The time in the recording that a network is working on, if its steps do not tell."""
        return getattr(self._labeller, "clock_s", None) if network == CLASSIFIER else None

    def push(self, samples: ArrayLike) -> Update:
        findings = self._finder.push(samples)
        return _update(findings, self._labelled(np.ravel(samples), findings))

    def finish(self) -> Update:
        findings = self._finder.finish()
        beats = self._labelled(np.empty(0), findings)
        return _update(findings, beats + (self._labeller.finish() if self._labeller else []))

    def _labelled(self, samples: np.ndarray, findings: Findings) -> list[Beat]:
        if isinstance(self._finder, Heart):
            self._unlabelled_s += findings.beat_times_s
            return [Beat(self._unlabelled_s.popleft(), label) for label in self._finder.take_labels()]
        if self._labeller is None:
            return [Beat(time_s, "Q") for time_s in findings.beat_times_s]
        return self._labeller.push(samples, findings.beat_times_s, findings.settled_until_s)


def _update(findings: Findings, beats: list[Beat]) -> Update:
    rounded = tuple(Beat(round(beat.time_s, TIME_DECIMALS), beat.label) for beat in beats)
    return Update(rounded, tuple(findings.minutes), tuple(findings.unusable))
