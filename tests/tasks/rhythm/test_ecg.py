from itertools import combinations

import numpy as np
import pytest

from spikebeat.errors import RecordingError
from spikebeat.tasks.rhythm.ecg import LEADS, filtered, independent, open_ecg, read_ecg
from tests.twelve_leads import twelve_leads, write_record

ECG, _ = twelve_leads()


@pytest.mark.parametrize("fs_hz", [257, 400, 1000])
def test_any_rate_and_order_give_the_same_leads(fs_hz, tmp_path):
    order = np.random.default_rng(fs_hz).permutation(12)
    names = [LEADS[row].upper() if row % 2 else f"Lead {LEADS[row].lower()}" for row in order]
    ecg = read_ecg(write_record(tmp_path / "a", twelve_leads(fs_hz=fs_hz)[0][order], fs_hz, names))
    assert (ecg.fs_hz, ecg.duration_s, ecg.notes) == (fs_hz, 10, ())
    np.testing.assert_allclose(filtered(ecg.leads), filtered(ECG), atol=0.02)


def test_unnamed_columns_are_taken_in_the_usual_order_and_say_so(tmp_path):
    np.savetxt(tmp_path / "a.csv", ECG.T, "%.4f", ",")
    ecg = read_ecg(tmp_path / "a.csv", fs_hz=250)
    np.testing.assert_allclose(ecg.leads, ECG - ECG[:, :1], atol=2e-4)
    assert "order was assumed: I, II, III, aVR" in ecg.notes[-1]


def test_other_channels_are_never_taken_for_leads(tmp_path):
    ecg = read_ecg(write_record(tmp_path / "a", ECG[[0, 1, 10, 3]], names=["Resp", "MLII", "V5", "vx"]))
    assert [LEADS[row] for row in np.flatnonzero(~np.isnan(ecg.leads).all(axis=1))] == ["II", "V5"]
    with pytest.raises(RecordingError, match=r"b\.hea: no channel is named as one of the twelve"):
        read_ecg(write_record(tmp_path / "b", ECG[:3], names=["vx", "vy", "vz"]))


def test_padding_is_left_out_and_times_still_count_from_the_start_of_the_file(tmp_path):
    ecg = read_ecg(write_record(tmp_path / "a", np.pad(ECG + 1, ((0, 0), (375, 250)))))
    assert (ecg.start_s, ecg.duration_s) == (1.5, 10)
    assert "No lead changes in 2.5 s" in ecg.notes[-1]
    np.testing.assert_allclose(ecg.leads, ECG - ECG[:, :1], atol=2e-3)


def test_a_recording_under_five_seconds_is_refused(tmp_path):
    header = write_record(tmp_path / "a", ECG)
    with pytest.raises(RecordingError, match="lasts 4 s, which is too short"):
        read_ecg(header, to_s=4)
    assert read_ecg(header, from_s=4).start_s == 4


@pytest.mark.parametrize("fs_hz", [128, 250, 257, 360, 1000])
def test_pieces_hold_what_the_whole_recording_does(fs_hz, tmp_path):
    header = write_record(tmp_path / "a", twelve_leads(fs_hz=fs_hz)[0], fs_hz)
    whole, spans = read_ecg(header).leads, [(0, 700), (700, 1811), (1811, 2500)]
    for (start, stop), piece in zip(spans, open_ecg(header).pieces(spans), strict=True):
        expected = whole[:, start:stop]
        np.testing.assert_allclose(piece - piece[:, :1], expected - expected[:, :1], atol=2e-3)


@pytest.mark.parametrize("kept", list(combinations(range(6), 2)))
def test_any_two_limb_leads_give_i_and_ii(kept):
    leads = ECG * np.isin(np.arange(12), kept)[:, None]
    np.testing.assert_allclose(independent(leads)[:2], ECG[:2], atol=1e-12)


def test_the_filter_passes_the_paper_s_band_and_silences_dead_leads():
    times_s = np.arange(2500) / 250
    waves = np.sin(2 * np.pi * np.array([0.1, 10, 100, 10, 10])[:, None] * times_s)
    waves[3], waves[4, :1000] = 7.0, np.nan
    passed = filtered(waves)
    np.testing.assert_allclose(np.abs(passed[:3, 1000:1500]).max(axis=1), [0, 1, 0], atol=0.02)
    assert not passed[3:].any()
