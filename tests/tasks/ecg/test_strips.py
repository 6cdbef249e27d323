"""What a page holds for browsing. The tiles are read here from their description, apart from `unpack.js`."""

import struct
import tempfile
import tracemalloc
import zlib
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.archive import read_archive, write_archive
from spikebeat.errors import SpikebeatError
from spikebeat.report import read_subject, write_subject
from spikebeat.runner.storage import FORMAT, KIND
from spikebeat.tasks.ecg.findings import Beats, Minute, Unusable
from spikebeat.tasks.ecg.page.browse import spool
from spikebeat.tasks.ecg.page.browse.events import disagreements, unusable_stretches
from spikebeat.tasks.ecg.page.browse.strips import StripRecorder, tiles_by_need
from spikebeat.tasks.ecg.reference import Reference
from spikebeat.tasks.result_json import json_line
from tests.results import made_result


def recorder_of(fs_hz, duration_s, dt_s=0.008):
    return StripRecorder(SimpleNamespace(fs_hz=fs_hz, start_s=0.0, duration_s=duration_s), dt_s)


def unpacked(tiles):
    return [zlib.decompress(each) for each in np.split(tiles.content, np.cumsum(tiles.sizes)[:-1]) if len(each)]


def samples_in(tile):
    low, high = struct.unpack("<dd", tile[:16])
    levels = np.cumsum(list(tile[16:])) % 256
    return np.where(levels == 255, np.nan, low + levels / 254 * (high - low))


def raster_in(tile, neurons):
    places = [spike for gap in tile[4:] for spike in [False] * gap + [True] * (gap < 255)]
    steps = struct.unpack("<I", tile[:4])[0]
    return np.pad(np.array(places, bool), (0, neurons * steps - len(places))).reshape(neurons, steps).T


def page_of(result, folder):
    return write_subject(result, folder).with_suffix(".html")


@given(st.floats(50, 700), st.sampled_from([1e-6, 1, 1e9]), st.sampled_from([0, 0.001, 0.2, 1]), st.integers(0, 99))
def test_a_short_recording_is_held_whole_for_any_chunks(fs_hz, unit, spike_share, seed):
    rng = np.random.default_rng(seed)
    samples = unit * rng.uniform(3, 4, round(23 * fs_hz))
    samples[round(4 * fs_hz) : round(11 * fs_hz)] = np.nan
    samples[round(14 * fs_hz) : round(21 * fs_hz)] = 3.5 * unit
    raster = rng.random((1769, 5)) < spike_share
    recorder = recorder_of(fs_hz, 23, dt_s=0.013)
    for chunk in np.split(samples, np.sort(rng.integers(0, len(samples), 5))):
        recorder.add_samples(chunk)
    for chunk in np.split(raster, np.sort(rng.integers(0, len(raster), 5))):
        recorder.add_spikes({"encoder": chunk[:, :2], "cells": chunk[:, 2:]})
    strips = recorder.finish([], None, 0, 0)
    held = np.concatenate([samples_in(tile) for tile in unpacked(strips.ecg)])
    np.testing.assert_allclose(held, samples, rtol=0, atol=0.002 * unit)
    np.testing.assert_array_equal(np.vstack([raster_in(tile, 5) for tile in unpacked(strips.spikes)]), raster)


def test_a_fast_recording_keeps_its_peaks_in_their_order():
    samples = np.zeros(50_000)
    samples[[20_001, 20_002]] = 2, -1
    recorder = recorder_of(10_000, 86_400)
    recorder.add_samples(samples)
    (points,) = map(samples_in, unpacked(recorder.finish([], None, 0, 0).ecg))
    assert len(points) <= 5 * 512
    assert points[np.abs(points) > 0.01].tolist() == [2, -1]
    assert points.argmax() / len(points) == pytest.approx(0.4, abs=0.001)


@given(st.integers(1, 400), st.lists(st.floats(0, 1), max_size=6))
def test_every_tile_has_one_place_and_those_around_events_lead(count, shares):
    times_s = 5 * count * np.array(shares)
    order = tiles_by_need([times_s], count).tolist()
    assert sorted(order) == list(range(count))
    around = np.clip(np.append(times_s - 2.49, times_s + 2.49) // 5, 0, count - 1)
    assert set(around) <= set(order[: 4 * len(shares)])


def test_a_rare_kind_is_not_crowded_out_and_a_common_one_is_spread():
    first = tiles_by_need([np.arange(0, 86_400, 2.0), np.array([50_001.0, 80_001.0])], 17_280)[:400]
    assert {10_000, 16_000} <= set(first)
    assert np.diff([0, *np.sort(first), 17_280]).max() * 5 <= 900


def test_disagreements_are_told_apart_and_flutter_is_left_out():
    ours = Beats([1.0, 2.05, 2.5, 4.0, 6.0], list("NVNSV"))
    reference = Reference(np.array([1.0, 2.0, 3.0, 4.0]), np.array(list("NNVS")), 360, ((5.0, 7.0),))
    found = disagreements(ours, reference, is_labelled=True)
    assert [each.tolist() for each in vars(found).values()] == [[2], [2], [1], [1]]
    assert not len(disagreements(ours, reference, is_labelled=False).mislabelled)


def test_a_minute_without_a_rate_is_a_stretch_unless_one_explains_it():
    minutes = [Minute(0, 60, None, None, None, "not an ECG"), Minute(60, 120, None, None, None, "noise")]
    noise = Unusable(70, 115, "noise")
    assert unusable_stretches([noise], minutes) == [Unusable(0, 60, "not an ECG"), noise]


def test_tiles_come_back_from_the_temporary_file(monkeypatch):
    in_memory = made_result().detail.strips
    monkeypatch.setattr(spool, "MAX_BYTES_IN_MEMORY", 1200)
    spilled = made_result().detail.strips
    assert (unpacked(spilled.ecg), unpacked(spilled.spikes)) == (unpacked(in_memory.ecg), unpacked(in_memory.spikes))


@pytest.mark.parametrize("fault", ["no folder", "limit"])
def test_without_room_for_the_temporary_file_the_run_ends_and_the_page_says_so(tmp_path, monkeypatch, fault):
    whole = made_result()
    with monkeypatch.context() as patch:
        patch.setattr(spool, "MAX_BYTES_IN_MEMORY", 1200)
        if fault == "limit":
            patch.setattr(spool, "MAX_BYTES", 1200)
        else:
            patch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
        result = made_result()
    assert json_line(result) == json_line(whole)
    assert unpacked(result.detail.strips.ecg) == unpacked(whole.detail.strips.ecg)[:3]
    text = page_of(result, tmp_path).read_text(encoding="utf-8")
    assert "the ECG of only 15 s of the 2 min 30 s" in text
    assert "temporary file took no more" in text


def test_memory_does_not_grow_with_the_recording():
    rng, recorder = np.random.default_rng(0), recorder_of(500, 86_400)
    samples, raster = rng.normal(size=30_000), rng.random((7500, 20)) < 0.5
    recorder.add_samples(samples)
    recorder.add_spikes({"cells": raster})
    tracemalloc.start()
    for _ in range(300):
        recorder.add_samples(samples)
        recorder.add_spikes({"cells": raster})
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The tiles come to 31 MB.
    assert peak_bytes < 11e6


def test_a_page_is_drawn_again_the_same_from_what_is_stored(tmp_path):
    result = made_result(flat_minute=1, start_s=33.3)
    strips = result.detail.strips
    strips = replace(strips, reference=replace(strips.reference, left_out=((170.0, np.inf),)))
    page = page_of(replace(result, detail=replace(result.detail, strips=strips)), tmp_path)
    assert page_of(read_subject(tmp_path / "made.json"), tmp_path / "again").read_bytes() == page.read_bytes()


@pytest.mark.parametrize("name", ["ecg", "spikes_sizes", "reference_labels"])
def test_strips_that_were_cut_are_refused(tmp_path, name):
    path, detail = write_subject(made_result(20), tmp_path), tmp_path / "made.detail.npz"
    header, arrays = read_archive(detail, KIND, FORMAT)
    write_archive(detail, KIND, FORMAT, header, arrays | {f"strips/{name}": arrays[f"strips/{name}"][:-1]})
    with pytest.raises(SpikebeatError, match="Run its recording again"):
        read_subject(path)


def test_the_page_of_a_released_result_says_that_it_has_no_strips(tmp_path):
    result = read_subject(Path(__file__).parents[2] / "runner/version1/made.json")
    text = page_of(result, tmp_path).read_text(encoding="utf-8")
    assert "This page has no strips" in text
    assert 'id="excerpt-1"' in text
    assert "#browse" not in text


@pytest.mark.slow
@pytest.mark.parametrize("fs_hz", [512.0, 4000.0])
def test_an_hour_of_noise_is_held_whole_within_3_mb(tmp_path, fs_hz):
    # Without beats, noise takes all the levels of a tile.
    result = made_result(3660, fs_hz=fs_hz, interval_s=1000)
    assert result.detail.strips.ecg.sizes.all()
    assert 2e6 < page_of(result, tmp_path).stat().st_size <= 3e6
