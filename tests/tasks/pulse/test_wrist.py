import numpy as np
import pytest
import scipy.io

from spikebeat.errors import RecordingError
from spikebeat.tasks.pulse.wrist import read_wrist
from tests.tasks.pulse.wrists import wrist_rows

ROWS = wrist_rows(seconds=9, swing_bpm=100)
OTHER = np.random.default_rng(1).normal(size=ROWS.shape[1])
TIME_S = np.arange(ROWS.shape[1]) / 125


def text_file(folder, header, rows):
    np.savetxt(folder / "wrist.csv", np.transpose(rows), "%.6f", ",", header=header, comments="")
    return folder / "wrist.csv"


def assert_holds(file, ppg, acceleration):
    assert file.wrist.fs_hz == pytest.approx(125)
    np.testing.assert_allclose(file.wrist.ppg, ROWS[ppg], atol=1e-5)
    np.testing.assert_allclose(file.wrist.acceleration, ROWS[acceleration], atol=1e-5)


@pytest.mark.parametrize("sig", [ROWS, np.vstack([OTHER, ROWS]), ROWS.T], ids=["TEST", "DATA", "transposed"])
def test_the_cup_s_files_need_no_rate(tmp_path, sig):
    scipy.io.savemat(tmp_path / "any.mat", {"sig": sig})
    file = read_wrist(tmp_path / "any.mat")
    assert_holds(file, [0, 1], [2, 3, 4])
    assert not file.notes


@pytest.mark.parametrize(
    ("header", "rows", "ppg", "acceleration"),
    [
        ("time,ppg", [TIME_S, ROWS[0]], [0], []),
        ("time_s,PPG1,PPG2,AccX,AccY,AccZ", [TIME_S, *ROWS], [0, 1], [2, 3, 4]),
        ("t,ax,ay,az,green", [TIME_S, *ROWS[2:], ROWS[0]], [0], [2, 3, 4]),
        ("time,ecg,pleth,x,y,z", [TIME_S, OTHER, *ROWS[1:]], [1], [2, 3, 4]),
        ("time,ppg,ppg_quality,accuracy,acc_x (g)", [TIME_S, ROWS[0], OTHER, OTHER, ROWS[2]], [0], [2]),
        ("time,value,accel_x,accel_y,accel_z", [TIME_S, *ROWS[1:]], [1], [2, 3, 4]),
    ],
)
def test_columns_are_found_by_name(tmp_path, header, rows, ppg, acceleration):
    file = read_wrist(text_file(tmp_path, header, rows))
    assert_holds(file, ppg, acceleration)
    assert any("no acceleration" in note for note in file.notes) == (not acceleration)


@pytest.mark.parametrize(("ppg", "acceleration"), [([0, 1], []), ([0], [2, 3, 4]), ([0, 1], [2, 3, 4])])
def test_the_order_of_unnamed_columns_is_assumed_aloud(tmp_path, ppg, acceleration):
    file = read_wrist(text_file(tmp_path, "", ROWS[ppg + acceleration]), fs_hz=125)
    assert_holds(file, ppg, acceleration)
    assert any("order was assumed" in note for note in file.notes)


def test_a_column_that_is_passed_over_is_named(tmp_path):
    file = read_wrist(text_file(tmp_path, "time,ppg,wobble", [TIME_S, ROWS[0], OTHER]))
    assert any("Not used" in note and "column 3" in note for note in file.notes)


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("ppg", ROWS[:1], "--fs"),
        ("time,ecg", [TIME_S, OTHER], "no channel is named as a PPG"),
        ("time,acc_x,acc_y,acc_z", [TIME_S, *ROWS[2:]], "no channel is named as a PPG"),
        ("time,ppg", [TIME_S[:900], ROWS[0, :900]], "8 s or more"),
        ("time," + ",".join(f"ppg{n}" for n in range(9)), [TIME_S, *[ROWS[0]] * 9], "limit is 8"),
    ],
)
def test_what_is_refused(tmp_path, header, rows, cause):
    with pytest.raises(RecordingError, match=rf"wrist\.csv.*{cause}"):
        read_wrist(text_file(tmp_path, header, rows))


def test_another_matlab_file_is_not_taken_to_be_at_the_cup_s_rate(tmp_path):
    scipy.io.savemat(tmp_path / "other.mat", {"ppg": ROWS[0]})
    with pytest.raises(RecordingError, match="--fs"):
        read_wrist(tmp_path / "other.mat")


def test_a_chosen_channel_is_not_called_unused(tmp_path):
    path = text_file(tmp_path, "time,ppg,spare,other,acc_x,acc_y,acc_z", [TIME_S, *ROWS[:2], OTHER, *ROWS[2:]])
    file = read_wrist(path, lead="spare")
    assert_holds(file, [1], [2, 3, 4])
    assert [note for note in file.notes if "Not used" in note] == [
        "Not used, since their names say neither PPG nor acceleration: column 4."
    ]
