"""The presets of Das 2018 and Zheng 2018 with one stage changed at a time."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from benchmarks.results.cache import SOURCE, cached
from benchmarks.results.record_scores import PAPER_LIQUID_CODE
from spikebeat.backends import Backend, deploy
from spikebeat.graph import Network
from spikebeat.papers.das2018.detector import WindowReader
from spikebeat.papers.das2018.network import RateSettings, SupportVectorMachine, rate_settings
from spikebeat.papers.das2018.states import BIN_S, Window, recording_windows
from spikebeat.papers.das2018.svm import fit_svm, holds_beat
from spikebeat.signals import open_recording
from spikebeat.tasks.ecg.evaluate.heart_rate import RecordScore, score_record
from spikebeat.tasks.ecg.reference import read_reference

MINUTES = 10
PRESET = "The preset"
_STORED = TypeAdapter(dict[str, RecordScore])


def stage_scores(data: Path, paper: str, record: str) -> tuple[dict[str, RecordScore], dict[str, dict[str, float]]]:
    """By change: the score of the record's first minutes and, where the liquid ran anew, what it did."""
    path = data / record
    made_by = [*PAPER_LIQUID_CODE, Path(__file__), SOURCE / "tasks/ecg/evaluate", path.with_suffix(".dat")]
    scores, firing = cached("papers", f"{paper}-{record.replace('/', '-')}", lambda: _measure(paper, path), made_by)
    return _STORED.validate_python(scores), firing


def _measure(paper: str, path: Path) -> tuple[Any, dict[str, dict[str, float]]]:
    recording, reference = open_recording(path, lead=0, to_s=60 * MINUTES), read_reference(path)
    assert reference is not None
    preset, scores, firing = rate_settings(paper), {}, {}

    def changed(**changes: Any) -> RateSettings:
        return preset.model_copy(update=changes)

    def score(name: str, settings: RateSettings, windows: list[Window]) -> np.ndarray:
        minutes, found = zip(*map(WindowReader(settings).read, windows), strict=True)
        scores[name] = score_record(reference, np.concatenate(found), 0, recording.duration_s, minutes)
        return np.concatenate(found)

    def run(name: str, settings: RateSettings) -> tuple[list[Window], np.ndarray]:
        opened: list[Backend] = []

        def kept(network: Network) -> Backend:
            opened.append(deploy("emulator", "cpu")(network))
            return opened[0]

        windows = recording_windows(recording, settings, kept)
        activity, raw_bits = opened[0].activity, recording.duration_s * recording.fs_hz * (recording.adc_bits or 0)
        firing[name] = {
            "hz": activity.spikes / activity.neurons / recording.duration_s,
            "bits_a_spike": raw_bits / activity.input_spikes,
        }
        return windows, score(name, settings, windows)

    windows, times_s = run(PRESET, preset)
    score("No liquid: the encoder's counts are clustered", preset, [w._replace(states=w.input_counts) for w in windows])
    run("Liquid: no learning", changed(learning_s=0.0))
    run("Liquid: 60 s of learning", changed(learning_s=60.0))
    run("Liquid: excitatory gain × 0.75", changed(excitatory_gain=0.75 * preset.excitatory_gain))
    run("Liquid: excitatory gain × 1.5", changed(excitatory_gain=1.5 * preset.excitatory_gain))
    run("Liquid: every gain 1, the weights as printed", changed(excitatory_gain=1.0, interneuron_gain=1.0))
    run("Liquid and search: another seed", changed(seed=1))

    rival = rate_settings("zheng2018" if paper == "das2018" else "das2018")
    score("Clusters: the other paper's search", changed(search=rival.search), windows)
    *weights, offset = fit_svm([windows[0].states], [holds_beat(windows[0], reference.times_s)]).tolist()
    svm = SupportVectorMachine(weights=tuple(weights), offset=offset, trained_on="")
    score("Clusters: an SVM given the subject's first minute of labels", changed(svm=svm), windows)
    score("Rate: the other paper's way", changed(rate=rival.rate), windows)
    single_s = times_s[np.diff(times_s, prepend=-1) > 1.5 * BIN_S]
    scores["Rate: neighbouring QRS bins count once"] = score_record(reference, single_s, 0, recording.duration_s)
    return _STORED.dump_python(scores, mode="json"), firing
