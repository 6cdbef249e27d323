"""The summary, and the files of beats and episodes, against hand calculations, NeuroKit2 and wfdb."""

import csv
import datetime
import io
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spikebeat.signals.wfdb_annotations import encode_annotations
from spikebeat.tasks.ecg import findings
from spikebeat.tasks.ecg.findings import AF, EPISODE_KINDS, PAUSE, VENTRICULAR, Beats, Episode, Minute, Unusable
from spikebeat.tasks.ecg.summary.files import annotation_file, beats_csv, episodes_csv
from spikebeat.tasks.ecg.summary.holter import Recorded, summarise
from spikebeat.tasks.ecg.summary.variability import has_interval, variability


def recorded(duration_s=180, labels="", **fields):
    """A beat in the middle of each second, labelled N after `labels`."""
    beats = Beats(np.arange(duration_s) + 0.5, list(labels.ljust(duration_s, "N")))
    minutes = [Minute(start_s, start_s + 60, 60.0, 59.5, 60.5) for start_s in range(0, duration_s, 60)]
    return replace(Recorded(0.0, duration_s, beats, minutes, (), (), EPISODE_KINDS, True), **fields)


def rows(text):
    return list(csv.reader(io.StringIO(text)))[1:]


@pytest.mark.slow
@pytest.mark.parametrize("ectopic", [(), (20, 21, 150)])
def test_variability_equals_neurokit2(ectopic):
    neurokit2 = pytest.importorskip("neurokit2")
    times_ms = np.cumsum(np.random.default_rng(0).integers(740, 860, 300))
    labels = np.where(np.isin(np.arange(300), ectopic), "V", "N")
    is_nn = (labels[1:] == "N") & (labels[:-1] == "N")
    theirs = neurokit2.hrv_time({"RRI": np.diff(times_ms)[is_nn], "RRI_Time": times_ms[1:][is_nn] / 1000}).iloc[0]
    ours = variability(Beats(times_ms / 1000, labels), ())
    assert (ours.sdnn_ms, ours.rmssd_ms) == pytest.approx((theirs.HRV_SDNN, theirs.HRV_RMSSD))
    # Around gaps NeuroKit2 divides by the pairs plus one, and the Task Force by all NN intervals.
    assert ours.pnn50_percent == pytest.approx(theirs.HRV_pNN50, rel=0.01 if ectopic else 1e-9)


def test_variability_by_hand_leaves_out_ectopic_beats_and_episodes():
    times_s = np.cumsum([0, 0.8, 0.9, 0.8, 0.9, 0.5, 1.2, 0.8, 0.85, 0.8, 3.0])
    found = variability(Beats(times_s, list("NNNNNVNNNNN")), [Episode(PAUSE, *times_s[-2:])])
    assert found.intervals == 7
    assert found.sdnn_ms == pytest.approx(np.std([800, 900, 800, 900, 800, 850, 800], ddof=1))
    assert found.rmssd_ms == pytest.approx(np.sqrt((3 * 100**2 + 2 * 50**2) / 5))
    assert found.pnn50_percent == pytest.approx(100 * 3 / 7)
    assert variability(Beats(times_s[:4], list("NNNN")), ()) is None


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.sets(st.integers(0, 50)), st.integers(0, 50), st.integers(1, 9))
def test_an_interval_is_given_unless_it_overlaps_the_stretch(times, start, length):
    times = sorted(times)
    known = has_interval(np.array(times, float), [Unusable(start, start + length, "noise")])
    assert known.tolist() == [
        at > 0 and (now <= start or times[at - 1] >= start + length) for at, now in enumerate(times)
    ]


def test_rates_pauses_runs_and_the_share_of_af():
    minutes = [Minute(0, 60, 50, 49, 51), Minute(60, 120, 150, 100, 155), Minute(120, 180, 70, 69, 71)]
    episodes = [Episode(PAUSE, 30.5, 33.5), Episode(PAUSE, 40.5, 42.5), Episode(AF, 100, 160)]
    unusable = [Unusable(12.6, 13.4, "noise"), Unusable(150, 169.2, "flat line")]
    found = summarise(recorded(labels="VVNVVVNNNVVVVVV", minutes=minutes, episodes=episodes, unusable=unusable))
    assert (found.min_bpm, found.mean_bpm, found.max_bpm) == (50, 90, 70)
    assert (found.pauses, found.longest_pause, found.ventricular_s) == (2, episodes[0], 0)
    assert (found.v_runs, found.longest_v_run_beats) == (2, 4)
    assert found.af_percent == pytest.approx(100 * 50 / 160)
    assert found.hours == ()


def test_what_was_not_looked_for_or_not_seen_is_not_reported_as_absent():
    blind = recorded(episode_kinds=(PAUSE,), is_labelled=False)
    found = summarise(blind)
    assert (found.pauses, found.af_percent, found.ventricular_s, found.v_runs) == (0, None, None, None)
    assert [(row[0], row[-1]) for row in rows(episodes_csv(blind))] == [
        (kind, "not looked for") for kind in (VENTRICULAR, AF)
    ]
    flat = summarise(recorded(beats=Beats(), minutes=[Minute(0, 60, None, None, None, "flat line")]))
    assert (flat.pauses, flat.af_percent, flat.v_runs, flat.hrv, flat.min_bpm) == (None,) * 5


def test_hours_follow_the_time_of_day_past_midnight():
    long = recorded(7200, "SVV", episodes=[Episode(AF, 1700, 2000), Episode(PAUSE, 6000.5, 6003.5)])
    hours = summarise(replace(long, start_time=datetime.time(23, 30))).hours
    assert [(hour.time_of_day, hour.beats, hour.af_s, hour.pauses, hour.v_beats) for hour in hours] == [
        ("23:30:00", 1800, 100, 0, 2),
        ("00:00:00", 3600, 200, 0, 0),
        ("01:00:00", 1800, 0, 1, 0),
    ]
    assert [(hour.time_of_day, hour.start_s) for hour in summarise(long).hours] == [(None, 0), (None, 3600)]


def test_the_csv_gives_no_interval_across_an_unusable_stretch():
    table = rows(b"".join(beats_csv(recorded(4, unusable=[Unusable(1.9, 2.1, "noise")]), 100)).decode())
    assert [row[3] for row in table] == ["", "1.0", "", "1.0"]


def test_wfdb_reads_the_episodes_back(tmp_path):
    import wfdb

    episodes = [Episode(AF, 0, 1.7), Episode(VENTRICULAR, 1.7, 2.2), Episode(PAUSE, 2.5, 5.5)]
    (tmp_path / "r.spk").write_bytes(annotation_file(recorded(3, episodes=episodes), 100))
    read = wfdb.rdann(str(tmp_path / "r"), "spk")
    assert read.sample.tolist() == [0, 50, 150, 170, 170, 220, 250, 250]
    assert "".join(read.symbol) == '+NN+++"N'
    assert list(filter(None, read.aux_note)) == ["(AFIB", "(N", "(VT", "(N", "pause 3.00 s"]


@given(
    st.lists(st.tuples(st.integers(0, 2000) | st.integers(0, 2**32), st.sampled_from('NSVFQ+"')), min_size=1),
    st.sampled_from([360.0, 1000, 128.5]),
)
def test_annotations_are_written_as_wfdb_writes_them(tmp_path_factory, intervals_and_symbols, fs_hz):
    import wfdb

    intervals, symbols = zip(*intervals_and_symbols, strict=True)
    notes = [{"+": "(VT", '"': "pause 2.50 s"}.get(symbol, "") for symbol in symbols]
    samples, folder = np.cumsum(intervals), tmp_path_factory.mktemp("spk")
    wfdb.wrann("r", "spk", samples, list(symbols), aux_note=notes, fs=fs_hz, write_dir=folder)
    written = encode_annotations(zip(samples.tolist(), symbols, notes, strict=True), fs_hz)
    assert written == (folder / "r.spk").read_bytes()


def test_beats_that_are_written_in_parts_give_the_same_text_and_variability(monkeypatch):
    rng = np.random.default_rng(0)
    beats = Beats(np.cumsum(rng.uniform(0.6, 1, 50)).round(3), rng.choice(list("NNNNV"), 50))
    whole = replace(recorded(4, unusable=[Unusable(9, 11, "noise")]), beats=beats)

    def outputs():
        return b"".join(beats_csv(whole, 100)), "".join(beats.json_parts()), vars(variability(beats, whole.unusable))

    *texts, expected = outputs()
    monkeypatch.setattr(findings, "_BEATS_PER_PART", 7)
    assert outputs() == (*texts, pytest.approx(expected))
