"""The task of `spikebeat rhythm`: the liquid's beats, their features, then the network's spikes."""

from collections.abc import Iterator, Mapping

import numpy as np
import scipy.special

from spikebeat.backends import Backend
from spikebeat.compiler import Program
from spikebeat.errors import RecordingError
from spikebeat.tasks.result import NO_DIAGNOSIS
from spikebeat.tasks.rhythm.ecg import LEADS, Ecg, EcgFile, open_ecg
from spikebeat.tasks.rhythm.features import CLASSES, DESIGN, MIN_BEATS, channel_rates, encode, log_odds, measure
from spikebeat.tasks.rhythm.result import RhythmResult, ScoredWindow, Scores
from spikebeat.tasks.rhythm.windows import BEAT_PRESET, Window, windows_of
from spikebeat.tasks.task import Progress, Source, Task


class RhythmTask(Task[RhythmResult]):
    result_type, ends_at_rest = RhythmResult, True

    def compile(self) -> dict[str, Program]:
        self.network = DESIGN.load(self.settings.weights)
        self.notes.append(NO_DIAGNOSIS)
        self.provenance = {"weights": str(self.network.origin), "parameters": self.network.parameters}
        self.preset = self.load_preset(BEAT_PRESET)
        return {"liquid": self.compiled(self.preset.detector.network()), "rhythm": self.compiled(self.network.network)}

    def read(self, source: Source) -> EcgFile:
        return open_ecg(source, lead=self.settings.lead, **self.settings.span)

    def run(self, recording: Ecg | EcgFile, backends: Mapping[str, Backend], progress: Progress) -> RhythmResult:
        windows, present, detail = [], np.zeros(len(LEADS), bool), None
        for window in windows_of(recording, self.preset, backends["liquid"]):
            scores = None
            if window.usable:
                scores, spikes = self._score(window, backends["rhythm"])
                present |= window.present
                detail = detail or {"leads": window.leads, "beats": window.beats, "spikes": spikes}
            windows.append(ScoredWindow(round(window.start_s, 6), round(window.end_s, 6), len(window.beats), scores))
            progress(window.end_s - recording.start_s, recording.duration_s)
        if not (scored := [window.scores for window in windows if window.scores]):
            raise RecordingError(
                f"{recording.path or recording.subject}: no stretch of it has {MIN_BEATS} clear beats, so it has no "
                "rhythm to score. Check that it is an ECG and not noise, and that its sampling rate is right."
            )
        missing = [lead for lead, there in zip(LEADS, present, strict=True) if not there]
        return RhythmResult.of(
            recording,
            _cautions(missing, len(scored), len(windows)),
            scores={name: float(np.mean([scores[name] for scores in scored])) for name in CLASSES},
            missing_leads=missing,
            windows=tuple(windows),
            inferences=len(scored),
            detail=detail,
        )

    def _score(self, window: Window, backend: Backend) -> tuple[Scores, np.ndarray]:
        """The score of each class, and the output spikes that they come from."""
        spikes = self.network.respond(backend, encode(channel_rates(measure(window.leads, window.beats))[None]))
        return dict(zip(CLASSES, scipy.special.expit(log_odds(spikes)[0]).tolist(), strict=True)), spikes[0]


def _cautions(missing: list[str], scored: int, windows: int) -> Iterator[str]:
    if missing:
        yield f"Missing or flat: {', '.join(missing)}. The scores come from {len(LEADS) - len(missing)} of 12 leads."
        if {"V1", "V2"} <= set(missing):
            yield "Without V1 and V2, LBBB and RBBB are hard to tell."
    if scored < windows:
        yield f"Left out for lack of clear beats: {windows - scored:,} of {windows:,} windows."
