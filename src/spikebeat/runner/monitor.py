"""`spikebeat.Monitor`: the ECG pipeline on a signal that arrives block by block."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from spikebeat.backends import Activity, Board
from spikebeat.energy import Energy
from spikebeat.errors import SettingsError
from spikebeat.files import NameOrFile
from spikebeat.runner.single import Runner
from spikebeat.signals.lead_in import LiveLeadIn
from spikebeat.signals.limits import check_rate
from spikebeat.signals.recording import in_python_terms, naming
from spikebeat.tasks.counts import price_networks
from spikebeat.tasks.ecg.assembly import NetworkSource
from spikebeat.tasks.ecg.classifiers import Classifier
from spikebeat.tasks.ecg.detectors import Detector
from spikebeat.tasks.ecg.encoders.choice import EncoderChoice
from spikebeat.tasks.ecg.encoders.function import FunctionEncoder
from spikebeat.tasks.ecg.findings import row_of
from spikebeat.tasks.ecg.pipeline import Update
from spikebeat.tasks.ecg.task import EcgTask
from spikebeat.tasks.task import Settings


class Monitor:
    """Takes an ECG block by block, and gives the beats of `analyse` for any size of block.

    It keeps no beats, so it can run for days. Use it in a `with` block, or close it. Its encoder cannot be a
    function, since that needs the whole recording.

    Args:
        fs: The sampling rate in Hz, from 50 to 20,000.
        preset, encoder, detector, latency_ms, classifier, classes, dt, exporter, reset: As for `analyse`.
        classify, species, backend, target, prune, mismatch, seed, board, energy_models: As for `analyse`.

    Raises:
        SpikebeatError: The rate is out of range; a name or file in the settings is wrong; the liquid does not fit the
            target; or the backend cannot run here.

    Example:
        >>> from sleepecg import get_toy_ecg
        >>> samples, fs_hz = get_toy_ecg()
        >>> with spikebeat.Monitor(fs_hz, backend="emulator") as monitor:
        ...     for block in np.split(samples[: 10 * fs_hz], 10):
        ...         update = monitor.push(block)
        ...     so_far_uj = monitor.energy["loihi"]["total"].dynamic.uj
        >>> monitor.backend, monitor.duration_s, list(monitor.activity), monitor.notes
        ('emulator', 10.0, ['liquid', 'classifier'], ())
        >>> sorted(monitor.episode_kinds)
        ['af', 'pause', 'ventricular']
    """

    def __init__(
        self,
        fs: float,
        *,
        preset: NameOrFile = "default",
        encoder: EncoderChoice | None = None,
        detector: "NetworkSource | Detector | None" = None,
        latency_ms: float | None = None,
        classifier: "NetworkSource | Classifier | None" = None,
        classes: str | Sequence[str] | None = None,
        dt: float | None = None,
        exporter: str | None = None,
        reset: str | None = None,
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
        if callable(encoder) or isinstance(encoder, FunctionEncoder):
            raise SettingsError(
                "A function encodes a whole recording at once, so a Monitor needs an Encoder in its place."
            )
        settings = Settings(
            preset=preset,
            encoder=encoder,
            detector=detector,
            latency_ms=latency_ms,
            classifier=classifier,
            classes=classes,
            dt=dt,
            exporter=exporter,
            reset=reset,
            classify=classify,
            species=species,
            backend=backend,
            target=target,
            prune=prune,
            mismatch=mismatch,
            seed=seed,
            board=board,
            energy_models=energy_models,
        )
        self._runner = Runner(EcgTask, settings)
        self._lead_in = LiveLeadIn(self._fs_hz)
        self._backend_notes: list[str] = []
        with ExitStack() as closing:
            closing.push(self._runner)
            self._backends = self._runner.open()
            self._pipeline = cast(EcgTask, self._runner.task).start(self._backends, self._fs_hz)
            self._closing = closing.pop_all()

    @property
    def backend(self) -> str:
        """The name of the backend that runs the networks."""
        return self._runner.backend

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on the settings and on the signal so far, which the user should read."""
        return (*self._runner.notes, *self._lead_in.notes, *self._pipeline.notes, *self._backend_notes)

    @property
    def episode_kinds(self) -> tuple[str, ...]:
        """The kinds of episode that it looks for. Other kinds are never reported, even if present."""
        return cast(EcgTask, self._runner.task).preset.episode_kinds

    @property
    def duration_s(self) -> float:
        """The seconds of signal pushed so far."""
        return self._samples / self._fs_hz

    @property
    def activity(self) -> dict[str, Activity]:
        """The `Activity` so far, by network."""
        return self._pipeline.activity

    @property
    def energy(self) -> dict[str, dict[str, Energy]]:
        """The `Energy` so far, by energy model and then by network or `total`."""
        return price_networks(self.activity, self._runner.energy_models, self._beats, self.duration_s)

    def push(self, samples: ArrayLike) -> Update:
        """Take the next samples. A beat is held back until its label is known, which needs the beat after it.

        Args:
            samples: One row of numbers of any length, in any unit. NaN marks a gap.

        Returns:
            An `Update` with what has become final.

        Raises:
            SpikebeatError: The samples are not one row of numbers, or the monitor is finished or closed.

        Example:
            >>> from sleepecg import get_toy_ecg
            >>> samples, fs_hz = get_toy_ecg()
            >>> with spikebeat.Monitor(fs_hz, backend="emulator") as monitor:
            ...     update = monitor.push(samples[: 10 * fs_hz])
            >>> round(update.beats[0].time_s, 1), update.heart_rate  # no minute is over yet
            (0.3, ())
        """
        update = self._pipeline.push(self._lead_in.push(row_of(samples)))
        self._samples += np.size(samples)
        self._beats += len(update.beats)
        return update

    def finish(self) -> Update:
        """End the signal, and close the monitor.

        Returns:
            An `Update` with the beats that were held back, and the rate of the last, shorter window.

        Raises:
            SpikebeatError: Less than 5 s were pushed, or the monitor is finished already.

        Example:
            >>> from sleepecg import get_toy_ecg
            >>> samples, fs_hz = get_toy_ecg()
            >>> monitor = spikebeat.Monitor(fs_hz, backend="emulator")
            >>> first = monitor.push(samples[: 10 * fs_hz])
            >>> [(window.start_s, window.end_s) for window in monitor.finish().heart_rate]
            [(0.0, 10.0)]
        """
        with self._closing:
            update = self._pipeline.push(self._lead_in.push(np.empty(0), last=True)) + self._pipeline.finish()
            self._backend_notes = [note for backend in self._backends.values() for note in backend.notes]
        self._beats += len(update.beats)
        return update

    def close(self) -> None:
        """Stop the backend, and drop the beats that were held back. Closing twice does no harm.

        Example:
            >>> monitor = spikebeat.Monitor(250, backend="emulator")
            >>> monitor.close()
        """
        self._closing.close()

    def __enter__(self) -> "Monitor":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
