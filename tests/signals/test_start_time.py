from datetime import time

import edfio
import pytest

from spikebeat.signals import open_recording
from tests.signals.layouts import LAYOUTS
from tests.signals.reading import open_text


@pytest.mark.parametrize(
    ("written", "expected"),
    [("13:5:07.25 01/02/1961", time(13, 5, 7, 250_000)), ("0:0:0 0/0/0", None), ("25:00:00", None), ("", None)],
)
def test_wfdb_base_time(written, expected, tmp_path):
    (tmp_path / "r.dat").write_bytes(bytes(2000))
    (tmp_path / "r.hea").write_text(f"r 1 100 1000 {written}\nr.dat 16\n")
    assert open_recording(tmp_path / "r", from_s=3).start_time == expected


def test_edf_start_time(ecg, tmp_path):
    edfio.Edf([edfio.EdfSignal(ecg, 250, label="ECG")], starttime=time(22, 30, 5)).write(tmp_path / "a.edf")
    assert open_recording(tmp_path / "a.edf").start_time == time(22, 30, 5)


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        ("chest_strap", time(10)),
        ("iso_with_a_change_of_zone", time(1, 59, 55)),
        ("american_dates_past_noon", time(11, 59, 55)),
        ("quoted_clock", None),
        ("rounded_seconds", None),
    ],
)
def test_a_clock_column_gives_the_local_time_and_elapsed_time_gives_none(layout, expected, ecg, tmp_path):
    write, fs_hz, *_ = LAYOUTS[layout]
    assert open_text(tmp_path, write(ecg[:400].tolist(), fs_hz)).start_time == expected
