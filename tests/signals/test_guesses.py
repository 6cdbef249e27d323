"""A guess needs evidence, a flag overrules it, and no row of a header is a sample."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from spikebeat import Monitor, analyse
from spikebeat.errors import RecordingError
from spikebeat.signals import open_recording
from spikebeat.signals.columns import HEAD_ROWS
from spikebeat.signals.formats import files_of
from spikebeat.signals.lead_in import LiveLeadIn, without_lead_in
from spikebeat.signals.recording import open_channels
from spikebeat.tasks.pulse.wrist import read_wrist
from tests.signals.layouts import BIRTH, LAYOUTS, PERSON, labchart_block, table
from tests.signals.reading import open_text, samples


def rows(header, *columns, separator=","):
    return header + "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.fixture(scope="module")
def counts(ecg):
    return np.round(ecg[:1500] / 5).astype(int) + 500


@pytest.mark.parametrize("levels", [range(481, 487), (0, 1023), (512,)], ids=["jitter", "rails", "flat"])
@pytest.mark.parametrize("flagged", [False, True])
def test_a_quiet_start_is_part_of_the_signal(levels, flagged, counts, tmp_path):
    values = np.append(np.random.default_rng(0).choice(levels, 750), counts)
    columns = [np.arange(len(values)) / 250, values, *[(values == 1023).astype(int)] * flagged]
    recording = open_text(tmp_path, rows("time,ecg" + ",loose" * flagged + "\n", *columns))
    np.testing.assert_array_equal(samples(recording), values)
    assert not recording.notes


@pytest.mark.parametrize("header", ["ms;value;pin\n", None])
def test_a_start_that_is_flat_for_longer_than_the_head(header, ecg, tmp_path):
    values = np.append(np.zeros(HEAD_ROWS + 10), np.round(ecg / 400, 3))
    cells = [f"{value:g}".replace(".", ",") for value in values]
    columns = [range(0, 4 * len(cells), 4), cells, [0] * len(cells)] if header else [cells]
    recording = open_text(tmp_path, rows(header or "", *columns, separator=";"), fs_hz=250)
    np.testing.assert_array_equal(samples(recording), values)


def test_an_idle_input_is_not_the_decimals_of_its_neighbour(counts, tmp_path):
    idle = np.random.default_rng(0).integers(481, 487, len(counts))
    np.testing.assert_array_equal(samples(open_text(tmp_path, rows("", counts, idle), fs_hz=250, lead=0)), counts)


def test_a_lead_overrules_every_guess_about_columns(counts, tmp_path):
    noise, ramp = np.random.default_rng(0).integers(100, 999, len(counts)), np.arange(len(counts)) ** 1.5
    in_turn = np.where(np.arange(len(counts)) % 2, counts, 7)
    packets = counts.reshape(-1, 5)
    for text, lead, expected in [
        (rows("", counts, noise), 1, noise),  # decimals
        (rows("a,b\n", counts, ramp), "b", ramp),  # a count
        (rows("ecg,freq\n", noise, counts), "freq", counts),  # a rate
        (rows("of,value\n", "ab" * 750, in_turn), "value", in_turn),
        (rows("a,b,c,d,e\n", *packets.T), "c", packets[:, 2]),
        (rows("time,ecg\n", 9 - np.arange(1500) / 250, counts), "ecg", counts),
    ]:
        recording = open_text(tmp_path, text, fs_hz=250, lead=lead)
        np.testing.assert_array_equal(samples(recording), expected)
        assert "as written" in recording.notes[-1]


def test_a_given_rate_overrules_a_bare_name(counts, tmp_path):
    text = rows("ecg,rate\n", counts, [72] * len(counts))
    recording = open_text(tmp_path, text, fs_hz=250)
    assert recording.fs_hz == 250
    assert "frequency of 72" in recording.notes[0]
    assert open_text(tmp_path, text.replace("rate", "sample rate"), fs_hz=250).fs_hz == 72


@settings(max_examples=12)
@given(
    packet=st.sampled_from([10, 25, 73]),
    late_s=st.sampled_from([0.02, 0.045, 0.09]),
    ticks=st.sampled_from([("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)]),
    seed=st.integers(0, 99),
)
def test_packets_stamped_on_arrival_may_overlap(packet, late_s, ticks, seed, ecg, tmp_path_factory):
    number = np.arange(len(ecg))
    stamps = number / 130 + np.random.default_rng(seed).uniform(0, late_s, len(ecg))[number // packet]
    text = rows(f"time_{ticks[0]},ecg\n", np.round(stamps * ticks[1], 4), ecg)
    recording = open_text(tmp_path_factory.mktemp("packets"), text)
    assert recording.fs_hz == pytest.approx(130, rel=2e-3)
    np.testing.assert_array_equal(samples(recording), ecg)


def test_a_packet_lost_among_overlapping_ones_is_a_gap(ecg, tmp_path):
    kept = np.delete(np.arange(len(ecg)), np.s_[1460:1533])
    stamps = kept / 130 + np.random.default_rng(1).uniform(0, 0.045, len(ecg))[kept // 73]
    values = samples(open_text(tmp_path, rows("time_s,ecg\n", np.round(stamps, 4), ecg[kept])))
    assert np.isnan(values).sum() == pytest.approx(73, abs=2)
    np.testing.assert_array_equal(values[np.isfinite(values)], ecg[kept])


@pytest.mark.parametrize("header", ["9000\n", "ecg\n1500\n", "20240305\n5000\n", "scale\n-8000\n"])
def test_numbers_far_outside_the_range_are_header(header, counts, tmp_path):
    recording = open_text(tmp_path, rows(header, counts), fs_hz=250)
    np.testing.assert_array_equal(samples(recording), counts)
    assert f"Line {header.count(chr(10))} lies far outside" in recording.notes[0]


@pytest.mark.parametrize(
    ("start", "timed"), [([90000], True), ([0], False), ([np.nan], False), (90000 * 0.6 ** np.arange(20), False)]
)
def test_a_wild_start_that_is_signal_stays(start, timed, counts, tmp_path):
    values = np.append(start, counts + 9000 * (start[0] == 0))
    text = rows("time,ecg\n", np.arange(len(values)) / 250, values) if timed else rows("", values)
    np.testing.assert_array_equal(samples(open_text(tmp_path, text, fs_hz=250)), values)


@pytest.mark.parametrize(("later_s", "timed", "pause"), [(10, True, 1000), (0, True, 25), (10, False, 0)])
def test_blocks_follow_each_other(later_s, timed, pause, ecg, tmp_path):
    first = labchart_block(ecg[:1500], 250, timed=timed)
    recording = open_text(tmp_path, first + labchart_block(ecg[1500:], 250, 45292.375 + later_s / 86400, timed=timed))
    np.testing.assert_array_equal(samples(recording), np.insert(ecg, 1500, np.full(pause, np.nan)))
    assert (recording.lead, recording.fs_hz) == ("ECG", 250)
    assert "from line 1,510 on" in recording.notes[0]


def test_files_joined_end_to_end(ecg, tmp_path):
    text = "".join(table("time,ecg\n", lambda t, v, n: f"{t},{v}", part, 250) for part in np.split(ecg, 3))
    values = samples(open_text(tmp_path, text))
    np.testing.assert_array_equal(values[np.isfinite(values)], ecg)
    assert np.isnan(values[[1000, 2050]]).all()


@pytest.mark.parametrize(("other", "cause"), [({"fs": 500}, "another rate"), ({"names": "ECG\tA\tB"}, "other chan")])
def test_blocks_that_differ_are_refused(other, cause, ecg, tmp_path):
    with pytest.raises(RecordingError, match=f"below line 1,5.*{cause}"):
        open_text(tmp_path, labchart_block(ecg[:1500], 250) + labchart_block(ecg[1500:], **{"fs": 250} | other))


def test_a_socket_still_names_its_channel(ecg, tmp_path):
    assert open_text(tmp_path, LAYOUTS["acqknowledge"][0](ecg[:300], 250), lead="CH1").lead == "RSP100C"


@pytest.mark.parametrize(
    ("header", "shown"),
    [
        *((names, names) for names in ("ppg1,ppg2,acc_x,acc_y", "Upper Arm,Blood Pressure")),
        ("doe_left,doe", "left,column 2"),
        ("Channel Title=,Left Doe,Right Doe", "Left,Right"),
        *((cells, "column 1,column 2") for cells in (PERSON.replace(" ", ","), "Name,zq", f"Zq,Feb{BIRTH}")),
    ],
)
def test_a_list_of_channels_shows_their_names_but_not_a_person(header, shown, ecg, tmp_path):
    names = shown.split(",")
    with pytest.raises(RecordingError) as caught:
        open_text(tmp_path, rows(f"{header}\n", *np.split(ecg[:600], len(names))), fs_hz=250, lead="none")
    assert ", ".join(f"{number} ({name})" for number, name in enumerate(names)) in str(caught.value)


def test_bids_takes_rate_and_names_from_the_nearest_json(ecg, tmp_path):
    (folder := tmp_path / "sub-01" / "func").mkdir(parents=True)
    path, own = folder / "sub-01_task-rest_physio.tsv", folder / "sub-01_task-rest_physio.json"
    path.write_text(rows("", ecg[::-1], ecg, ecg % 2, separator="\t"))
    keys = {"SamplingFrequency": 500, "Columns": ["other", "cardiac", "trigger"], "cardiac": {"Units": "mV"}}
    (shared := tmp_path / "task-rest_physio.json").write_text(json.dumps(keys))
    (tmp_path / "task-walk_physio.json").write_text('{"Columns": ["a", "b", "c"]}')
    own.write_text('{"SamplingFrequency": 250}')
    recording = open_recording(path)
    assert (recording.fs_hz, recording.lead, recording.unit) == (250, "cardiac", "mV")
    np.testing.assert_array_equal(samples(recording), ecg)
    assert files_of(path) == [path, shared, own]
    own.write_text('{"Columns": ["cardiac"]}')
    with pytest.raises(RecordingError, match=r"3 columns.*names 1"):
        open_recording(path)


def test_an_empatica_session_is_pulse_with_acceleration(ecg, tmp_path):
    (pulse := tmp_path / "BVP.csv").write_text(rows("1700000001.00\n64.000000\n", ecg[:640]))
    assert [(each.lead, each.fs_hz, each.duration_s) for each in open_channels(pulse)] == [("BVP", 64, 10)]
    swing = np.round(60 * np.sin(np.arange(400) / 9)).astype(int)
    opening = "1700000000.000000, " * 2 + "1700000000.000000\n32.000000, 32.000000, 32.000000\n"
    (tmp_path / "ACC.csv").write_text(rows(opening, swing, -swing, swing * 0 + 64))
    wrist = read_wrist(pulse).wrist
    np.testing.assert_array_equal(wrist.ppg, [ecg[:640]])
    np.testing.assert_array_equal(wrist.acceleration[:, ::2] * 64, [swing[32:352], -swing[32:352], [64] * 320])


@pytest.mark.database
@pytest.mark.parametrize(
    ("name", "lead", "fs_hz", "start_s"),
    [
        ("quiet-start.csv", "ecg", 250, 3),
        ("polar-packets.csv", "ecg", 130, 0),
        ("labchart.txt", "ECG", 250, 0),
        ("acqknowledge.txt", "ECG100C", 250, 0),
        ("sub-01_task-rest_physio.tsv.gz", "cardiac", 250, 0),
    ],
)
def test_the_files_from_the_field_are_one_recording(name, lead, fs_hz, start_s, data_dir):
    original = samples(open_recording(data_dir / "mitdb" / "100", to_s=30))
    recording = open_recording(data_dir / "field" / name, from_s=start_s)
    assert (recording.lead, recording.fs_hz, recording.duration_s) == (lead, fs_hz, 30)
    resampled = np.interp(np.arange(30 * fs_hz) / fs_hz * 360, np.arange(len(original)), original)
    assert np.corrcoef(samples(recording), resampled)[0, 1] > 0.98


@pytest.mark.parametrize("kind", [str, object])
def test_a_matlab_file_names_the_columns_of_its_matrix(kind, ecg, tmp_path):
    savemat(path := tmp_path / "a.mat", {"data": np.c_[-ecg, ecg], "labels": np.array(["Breath", "ECG"], kind)})
    np.testing.assert_array_equal(samples(open_recording(path, fs_hz=250)), ecg)
    assert open_recording(path, fs_hz=250, lead="data 0").lead == "Breath"


def test_the_sample_below_a_start_time_is_no_rate(counts, tmp_path):
    text = rows("1700000000\n", counts)
    with pytest.raises(RecordingError, match="--fs"):
        open_text(tmp_path, text)
    np.testing.assert_array_equal(samples(open_text(tmp_path, text, fs_hz=250)), counts)
    assert open_text(tmp_path, rows("1700000000\n64\n", counts), fs_hz=250).fs_hz == 250


@pytest.mark.slow
@pytest.mark.parametrize("levels", [range(448, 454), (0, 1023)], ids=["jitter", "rails"])
def test_a_quiet_start_costs_no_beat(levels, demo_ecg):
    values = np.round(demo_ecg[0][:3600] * 200) + 500
    late = np.append(np.random.default_rng(0).choice(levels, 3 * 360), values)
    prompt, delayed = (analyse(each, fs=360, backend="emulator") for each in (values, late))
    assert [beat.time_s - 3 for beat in delayed.beats] == pytest.approx([b.time_s for b in prompt.beats], abs=0.03)
    assert "before electrodes go on" in delayed.notes[0]
    with Monitor(360, backend="emulator") as monitor:
        updates = [*map(monitor.push, np.array_split(late, 50)), monitor.finish()]
    assert [beat for update in updates for beat in update.beats] == list(delayed.beats)
    assert updates[-1].heart_rate == delayed.heart_rate and "before electrodes go on" in monitor.notes[0]


@given(st.integers(0, 900), st.sampled_from([1, 2, 6, 40]), st.lists(st.integers(0, 2400), max_size=9).map(sorted))
def test_a_live_signal_has_the_lead_in_of_its_file(counts, quiet, levels, cuts):
    values = np.append(np.random.default_rng(0).integers(100, 100 + levels, quiet), counts)
    live = LiveLeadIn(250)
    passed = np.concatenate([*map(live.push, np.split(values, cuts)), live.push(np.empty(0), last=True)])
    np.testing.assert_array_equal(passed, samples(without_lead_in(open_recording(values, fs_hz=250))))
    if quiet >= 375:
        assert np.isnan(passed).sum() == quiet * (levels in (2, 6))


def test_a_live_ecg_is_not_held_back_and_jitter_for_a_minute_at_most(counts):
    assert len(LiveLeadIn(250).push(counts[:250])) == 250
    live, jitter = LiveLeadIn(250), np.random.default_rng(0).integers(448, 454, 60 * 250)
    assert not len(live.push(jitter[:-1]))
    np.testing.assert_array_equal(live.push(jitter[-1:]), jitter)


def test_only_a_quiet_start_that_comes_alive_is_missing(counts):
    jitter = np.random.default_rng(0).integers(448, 454, 750)
    for values, from_s in [(counts, 0), (np.r_[jitter, 900, jitter], 0), (np.r_[jitter, counts], 0.5)]:
        recording = open_recording(values, fs_hz=250, from_s=from_s)
        assert without_lead_in(recording) is recording
