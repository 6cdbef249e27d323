"""One recording, from its samples to its `Result`."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spikebeat.backends import Run
from spikebeat.errors import SpikebeatError
from spikebeat.models.liquid.finder import require_duration
from spikebeat.models.liquid.findings import Minute, Unusable
from spikebeat.pipeline.plan import LIQUID, Plan, make_plan
from spikebeat.pipeline.session import Session, Update, open_backends
from spikebeat.pipeline.settings import Settings
from spikebeat.result import Provenance, Recorder, Result
from spikebeat.scoring.reference import Reference, read_reference
from spikebeat.signals import Recording, open_recording
from spikebeat.signals.recording import in_python_terms

Source = str | os.PathLike[str] | ArrayLike
#: Gets the seconds done and the seconds in all.
Progress = Callable[[float, float], None]

#: These take a step at a time, so they get short blocks, between which progress can be shown.
_SLOW_BACKENDS = ("lava-stock", "loihi2")
_SLOW_BLOCK_S = 2.0


def analyse(source: Source, *, fs: float | None = None, **options: Any) -> Result:
    """Heart rate, labelled beats, activity and energy of one recording: a file, a WFDB record or an array.

    `fs` is samples a second, where the source has none. The options are those of `spikebeat run`: `backend`, `target`,
    `preset`, `classifier`, `classify`, `energy_models`, `battery_mah`, `lead`, `from_s`, `to_s`, `prune`, `mismatch`,
    `seed`, `board` and `measure_power`.
    """
    with in_python_terms():
        return analyse_with(source, make_plan(Settings(fs_hz=fs, **options)))


def analyse_with(source: Source, plan: Plan, progress: Progress | None = None) -> Result:
    asked = plan.settings
    recording = open_recording(source, lead=asked.lead, fs_hz=asked.fs_hz, from_s=asked.from_s, to_s=asked.to_s)
    return analyse_recording(recording, plan, progress)


def analyse_recording(recording: Recording, plan: Plan, progress: Progress | None = None) -> Result:
    require_duration(str(recording.path or recording.subject), recording.duration_s)
    minutes: list[Minute] = []
    unusable: list[Unusable] = []
    beats = 0
    with ExitStack() as closing:
        backends = open_backends(plan, closing, recording.duration_s)

        def record(network: str, inputs: Mapping[str, np.ndarray], run: Run) -> None:
            recorder.add_activity(network, run.activity, session.clock_s(network))
            if network == LIQUID:
                recorder.add_spikes({**inputs, **run.spikes})

        session = Session(plan, backends, recording.fs_hz, recording.start_s, record)
        recorder = Recorder(recording, session.activity)
        for update in _updates(session, recording, recorder, plan.backend in _SLOW_BACKENDS, progress):
            recorder.add_beats(update.beats)
            minutes += update.heart_rate
            unusable += update.unusable
            beats += len(update.beats)

    # Only now, with the answer complete, are annotations looked at.
    notes = list(plan.notes)
    reference = _reference(recording, notes)
    return recorder.finish(
        minutes=minutes,
        unusable=unusable,
        provenance=_provenance(plan, recording),
        reference=reference,
        energy_models=plan.energy_models,
        off_chip_operations={
            name: stage.off_chip_operations(recording.fs_hz, recording.duration_s, beats, session.activity[name])
            for name, stage in plan.stages.items()
        },
        measured={name: backend.measurement for name, backend in backends.items() if backend.measurement},
        battery_mah=plan.settings.battery_mah,
        notes=notes,
    )


def _updates(
    session: Session, recording: Recording, recorder: Recorder, slow: bool, progress: Progress | None
) -> Iterator[Update]:
    done = 0
    for chunk in recording.chunks():
        most = round(_SLOW_BLOCK_S * recording.fs_hz) if slow else max(len(chunk), 1)
        for block in np.split(chunk, range(most, len(chunk), most)):
            recorder.add_samples(block)
            yield session.push(block)
            done += len(block)
            if progress:
                progress(done / recording.fs_hz, recording.duration_s)
    yield session.finish()


def _reference(recording: Recording, notes: list[str]) -> Reference | None:
    if recording.path is None or recording.path.suffix.lower() != ".hea":
        return None
    try:
        return read_reference(recording.path)
    except SpikebeatError as error:
        notes.append(f"The answer was not scored. {error}".replace(str(recording.path.parent) + os.sep, ""))
        return None


def _provenance(plan: Plan, recording: Recording) -> Provenance:
    asked, target = plan.settings, plan.target
    chosen = {
        "fs": asked.fs_hz,
        "from": asked.from_s,
        "to": asked.to_s,
        "classifier": asked.classifier and Path(asked.classifier).name,
        "no-classifier": not asked.classify,
        "prune": asked.prune,
        "mismatch": asked.mismatch,
        "seed": asked.seed if asked.mismatch else None,
        "liquid": plan.finding.description,
        "classifier-target": next((each.target for each in plan.programs.values() if each.target != target), None),
    }
    return Provenance(
        backend=plan.backend,
        target=target,
        preset=Path(plan.preset).name,
        weights=plan.labelling.description if plan.labelling else None,
        file=recording.path.name if recording.path else None,
        settings={name: value for name, value in chosen.items() if value},
    )
