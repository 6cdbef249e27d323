from dataclasses import replace

import numpy as np
import pytest

from spikebeat.errors import RecordingError
from spikebeat.signals import open_recording
from spikebeat.tasks.ecg.evaluate import baselines
from spikebeat.tasks.ecg.evaluate.baselines import BASELINES, Baseline, baseline_beats
from tests.annotated import FS_HZ, ecg_with, steady_beats_s

ONES = Baseline("ones", "numpy", lambda samples, fs_hz: np.flatnonzero(samples == 1))


@pytest.mark.parametrize("chunk", [70, 1000, 10_000])
def test_pieces_give_each_beat_once_at_its_time_in_the_file(chunk, monkeypatch):
    monkeypatch.setattr(baselines, "PIECE_S", 10)
    monkeypatch.setattr(baselines, "MARGIN_S", 2)
    at = np.array([500, 1300, 1499, 1500, 1699, 1700, 2500, 3499, 3599])
    samples = np.zeros(3600)
    samples[at] = 1
    recording = open_recording(samples, fs_hz=100, from_s=5)
    recording = replace(recording, _read=lambda: iter(np.split(samples[500:], range(chunk, 3100, chunk))))
    assert baseline_beats(ONES, recording) == pytest.approx(at / 100)


def test_a_flat_line_has_no_beats_and_a_failure_names_the_detector():
    failing = Baseline("failing", "numpy", lambda samples, fs_hz: [1 / 0])
    assert len(baseline_beats(failing, open_recording(np.zeros(900), fs_hz=100))) == 0
    with pytest.raises(RecordingError, match="array: failing failed on it"):
        baseline_beats(failing, open_recording(np.arange(900), fs_hz=100))


@pytest.mark.parametrize("baseline", [*BASELINES[:2], pytest.param(BASELINES[2], marks=pytest.mark.slow)])
def test_each_detector_finds_the_beats_of_a_clean_ecg_on_both_sides_of_a_gap(baseline):
    if not baseline.installed:
        pytest.skip("needs the `baselines` extra")
    beats_s = steady_beats_s(30)
    samples = ecg_with(beats_s, 30)
    samples[round(15.3 * FS_HZ) : round(16.9 * FS_HZ)] = np.nan
    expected_s = beats_s[(beats_s < 15.3) | (beats_s > 16.9)]
    found_s = baseline_beats(baseline, open_recording(samples, fs_hz=FS_HZ))
    assert np.abs(np.subtract.outer(expected_s, found_s)).min(axis=1).max() < 0.05
    assert not ((found_s > 15.3) & (found_s < 16.89)).any()
    assert len(found_s) <= len(expected_s) + 2  # the edges of the gap may pass for beats
