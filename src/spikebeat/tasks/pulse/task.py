"""The task of `spikebeat pulse`: heart rate from a PPG, window by window."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from spikebeat.backends import Backend
from spikebeat.compiler import Program
from spikebeat.drawing.wording import plural
from spikebeat.tasks.ecg.findings import UNSURE_BPM, Minute
from spikebeat.tasks.pulse import database
from spikebeat.tasks.pulse.estimator import estimate_pulse
from spikebeat.tasks.pulse.network import DESIGN
from spikebeat.tasks.pulse.result import PulseResult
from spikebeat.tasks.pulse.windows import HOP_S, WINDOW_S
from spikebeat.tasks.pulse.wrist import WristFile, read_wrist
from spikebeat.tasks.result import NO_DIAGNOSIS
from spikebeat.tasks.task import Progress, Source, Task


class PulseTask(Task[PulseResult]):
    result_type, ends_at_rest = PulseResult, True
    is_reference = staticmethod(database.is_reference)

    def compile(self) -> dict[str, Program]:
        self.network = DESIGN.load(self.settings.weights)
        self.notes.append(NO_DIAGNOSIS)
        self.provenance = {"weights": str(self.network.origin), "parameters": self.network.parameters}
        return {"pulse": self.compiled(self.network.network)}

    def read(self, source: Source) -> WristFile:
        return read_wrist(source, lead=self.settings.lead, **self.settings.span)

    def run(self, recording: WristFile, backends: Mapping[str, Backend], progress: Progress) -> PulseResult:
        pulse = estimate_pulse(recording, backends["pulse"], self.network, progress)
        rates = np.round([pulse.track.bpm, pulse.track.low_bpm, pulse.track.high_bpm], 2).T.tolist()
        windows = []
        for number, (rate, reason) in enumerate(zip(rates, pulse.reasons, strict=True)):
            start_s = recording.start_s + HOP_S * number
            bpm, low, high = (None, None, None) if reason else rate
            windows.append(Minute(round(start_s, 6), round(start_s + WINDOW_S, 6), bpm, low, high, reason))
        of_all, withheld = f"of {plural(len(windows), 'window')}", Counter(filter(None, pulse.reasons))
        notes = [f"No rate in {count:,} {of_all}: {reason}." for reason, count in withheld.items()]
        if unsure := sum(window.unsure for window in windows):
            notes.append(f"Unsure in {unsure:,} {of_all}: bounds over {UNSURE_BPM:g} bpm apart.")
        return PulseResult.of(
            recording,
            notes,
            channels={"ppg": recording.ppg_channels, "acceleration": recording.acceleration_channels},
            heart_rate=tuple(windows),
            inferences=pulse.reasons.count(None),
            detail={"counts": pulse.counts},
        )
