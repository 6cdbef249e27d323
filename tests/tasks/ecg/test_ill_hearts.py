"""Pauses, ventricular rhythms and poor electrodes, on patients that no shipped liquid has learned from."""

import numpy as np
import pytest

import spikebeat
from spikebeat.catalogue import load_preset
from spikebeat.runner.evaluation import FIRST_CHANNEL, find_annotated, score_preset
from spikebeat.signals import open_recording
from spikebeat.tasks.ecg.evaluate.episodes import EpisodeScore, score_by_time
from spikebeat.tasks.ecg.evaluate.heart_rate import pool
from spikebeat.tasks.ecg.reference import read_reference, read_rhythms
from spikebeat.tasks.ecg.summary.holter import overlap_s
from spikebeat.tasks.ecg.train.held_out import held_out_records
from spikebeat.tasks.task import Settings
from tests.creatures import beat_times, waves_at
from tests.finding import FS_HZ, assert_same_beats, find

P_WAVE, QRS_T = [(-0.17, 0.022, 0.12)], [(0, 0.009, 1.0), (0.022, 0.008, -0.2), (0.27, 0.05, 0.25)]


def analyse(source, **options):
    return spikebeat.analyse(source, backend="emulator", **options)


def spans(result, kind):
    return [(episode.start_s, episode.end_s) for episode in result.episodes if episode.kind == kind]


def assert_one_pause(found, times_s):
    assert_same_beats(found.beats_s, times_s, except_s=(0, 0.3))
    before = np.diff(times_s).argmax()
    assert spans(found, "pause") == [pytest.approx(tuple(times_s[before : before + 2]), abs=0.1)]
    assert not found.unusable


@pytest.mark.parametrize("preset", ["default", pytest.param("low-power", marks=pytest.mark.slow)])
@pytest.mark.parametrize("has_p_waves", [False, True])
@pytest.mark.parametrize("pause_s", [2.5, 12, 40])
def test_a_drawn_pause_has_its_length_and_loses_no_beat(preset, pause_s, has_p_waves):
    all_s = beat_times(72, 30 + pause_s)
    times_s = all_s[(all_s < 20) | (all_s > 19.2 + pause_s)]
    samples = waves_at(times_s, QRS_T, 30 + pause_s, FS_HZ, noise=0.005)
    samples += waves_at(all_s if has_p_waves else times_s, P_WAVE, 30 + pause_s, FS_HZ, noise=0)
    assert_one_pause(find(samples, preset=preset), times_s)


@pytest.mark.parametrize("lost", ["flat", "flicker", "missing"])
@pytest.mark.parametrize("lost_s", [2.5, 20])
def test_a_lost_lead_is_no_pause(lost, lost_s):
    samples = waves_at(beat_times(72, 50), P_WAVE + QRS_T, 50, FS_HZ)
    part = samples[20 * FS_HZ : round((20 + lost_s) * FS_HZ)]
    part[:] = {"flat": 0, "flicker": 0.005 * np.random.default_rng(0).integers(2, size=len(part))}.get(lost, np.nan)
    found = find(samples, preset="default")
    assert not found.episodes
    assert [stretch.reason for stretch in found.unusable] == ["missing samples" if lost == "missing" else "flat line"]


@pytest.mark.parametrize("cut_s", [0, 0.13, 0.26, 0.39])
@pytest.mark.parametrize("saturated_s", [43, 97, 211])
def test_a_saturated_amplifier_is_no_pause_wherever_the_encoder_s_blocks_fall(demo_ecg, saturated_s, cut_s):
    found = find(demo_ecg[0][round((saturated_s - 15 + cut_s) * FS_HZ) :][: 25 * FS_HZ], preset="default")
    assert not spans(found, "pause")
    assert all(12 < stretch.start_s < stretch.end_s < 20 for stretch in found.unusable)


@pytest.mark.parametrize(("swing", "reasons"), [(0.3, []), (2.0, ["baseline swing"])])
def test_a_pause_stands_in_wander_but_not_in_a_swing_of_the_baseline(swing, reasons):
    clock_s, all_s = np.arange(40 * FS_HZ) / FS_HZ, beat_times(72, 40)
    samples = waves_at(all_s[(all_s < 20) | (all_s > 24)], P_WAVE + QRS_T, 40, FS_HZ, noise=0.005)
    wander = swing / 2 * np.sin(2 * np.pi * 0.25 * clock_s) * (clock_s > 16)
    found = find(samples + wander, preset="default")
    assert ([stretch.reason for stretch in found.unusable], len(spans(found, "pause"))) == (reasons, 1 - len(reasons))


def test_drawn_flutter_is_one_episode_and_no_pause():
    clock_s, times_s = np.arange(50 * FS_HZ) / FS_HZ, beat_times(72, 50)
    samples = waves_at(times_s[(times_s < 20) | (times_s > 35)], P_WAVE + QRS_T, 50, FS_HZ)
    samples += 0.6 * np.sin(2 * np.pi * 4.4 * (clock_s - 20)) * ((clock_s > 20) & (clock_s < 35))
    found = find(samples, preset="default")
    (episode,) = found.episodes
    assert (episode.kind, episode.start_s) == ("ventricular", pytest.approx(20, abs=1.2)) and 34 < episode.end_s < 40


@pytest.mark.database
def test_the_pause_of_record_232(data_dir):
    result = analyse(data_dir / "mitdb/232")
    start_s, end_s = max(spans(result, "pause"), key=lambda span: span[1] - span[0])
    assert (int(start_s), end_s - start_s) == (17 * 60 + 31, pytest.approx(5.87, abs=0.05))
    assert (result.heart_rate[17].bpm, result.unusable) == (57, ())


@pytest.mark.database
@pytest.mark.parametrize("pause_s", [2.5, 6, 15, 40])
def test_record_100_with_only_its_p_waves(data_dir, pause_s):
    samples = np.concatenate(list(open_recording(data_dir / "mitdb/100", to_s=120).chunks()))
    times_s = read_reference(data_dir / "mitdb/100").between(0, 120).times_s
    is_cut, clock_s = (times_s > 60) & (times_s < 59.2 + pause_s), np.arange(len(samples)) / FS_HZ
    kept = ~np.any([(clock_s > time_s - 0.06) & (clock_s < time_s + 0.48) for time_s in times_s[is_cut]], axis=0)
    assert_one_pause(find(np.interp(clock_s, clock_s[kept], samples[kept]), preset="default"), times_s[~is_cut])


@pytest.mark.database
def test_the_flutter_of_record_207_which_was_trained_on(data_dir):
    result = analyse(data_dir / "mitdb/207", from_s=1500, to_s=1700)
    assert overlap_s([episode for episode in result.episodes if episode.kind == "ventricular"], 1555, 1635) > 0.85 * 80
    assert np.isin(result.beats.between(1555, 1635).labels, ["V", "Q"]).mean() > 0.9
    assert not [span for span in spans(result, "pause") if 1555 < span[0] < 1635]


def held_out(data_dir, database):
    return held_out_records(data_dir, database) or pytest.skip(f"{database} is not unpacked in {data_dir}.")


@pytest.mark.database
@pytest.mark.parametrize(("database", "min_f1"), [("bedside", 96), ("tele", 96)])
def test_beats_at_the_bedside_and_on_dry_electrodes(data_dir, database, min_f1):
    records = find_annotated(held_out(data_dir, database))
    scores = score_preset(records, Settings(backend="emulator", lead=FIRST_CHANNEL))
    assert pool(scored.score for scored in scores).f1 >= min_f1


def ventricular_score(record, **span):
    recording = open_recording(record, lead=0, **span)
    found = find(np.concatenate(list(recording.chunks())), recording.fs_hz, preset="default")
    return score_by_time(found.episodes, read_rhythms(record), "ventricular", 0, recording.duration_s)


@pytest.mark.database
def test_ventricular_episodes_in_vfdb_and_few_in_svdb(data_dir):
    score = sum(map(ventricular_score, held_out(data_dir, "vfdb")), EpisodeScore())
    assert score.sensitivity >= 75 and score.specificity >= 98
    assert sum(map(ventricular_score, sorted((data_dir / "svdb").glob("*.hea"))), EpisodeScore()).flagged <= 0.3


@pytest.mark.database
@pytest.mark.parametrize("preset", ["default", "low-power", "cxquad"])
def test_no_held_out_record_was_trained_on(data_dir, preset):
    databases = ("mitdb", "incart", "bedside", "tele", "vfdb")
    held_out = {f"{name}/{record.name}" for name in databases for record in held_out_records(data_dir, name)}
    assert {"mitdb/208", "mitdb/118", "mitdb/107", "mitdb/100"} <= held_out
    assert not held_out & set(load_preset(preset).detector.records)
