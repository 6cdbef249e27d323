"""Each kind of fault, added to a real ECG, for the default and for `assisted`."""

import gc
import sys
import tracemalloc
from functools import partial

import numpy as np
import pytest
import scipy.signal
from sleepecg import detect_heartbeats

from spikebeat.backends import open_backend
from spikebeat.errors import RecordingError
from spikebeat.tasks.ecg.pipeline import Pipeline
from tests import finding
from tests.creatures import put_on
from tests.finding import FS_HZ, WIDE, assert_same_beats, bumps, program, stage, strung


@pytest.fixture(scope="module", params=["default", "assisted"])
def preset(request):
    return request.param


@pytest.fixture(scope="module")
def find(preset):
    return partial(finding.find, preset=preset)


@pytest.fixture(scope="module")
def ecg(demo_ecg):
    """A clean minute with normal, ventricular and fusion beats."""
    return demo_ecg[0][225 * FS_HZ : 285 * FS_HZ]


@pytest.fixture(scope="module")
def beats_s(find, ecg):
    return find(ecg).beats_s


def known_miss(request, reason):
    request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))


def seconds(start_s, end_s):
    return slice(round(start_s * FS_HZ), round(end_s * FS_HZ))


def noise(kind, length, seed=0):
    white = np.random.default_rng(seed).normal(size=length)
    if kind == "white":
        return 0.3 * white
    if kind == "drift":
        return 0.03 * np.cumsum(white)
    if kind == "hum":
        return np.sin(2 * np.pi * 50.1 * np.arange(length) / FS_HZ) + 0.02 * white
    if kind == "last bit":
        return 0.005 * (white > 2)
    return 2 * scipy.signal.sosfilt(scipy.signal.butter(2, (1, 12), "bandpass", fs=FS_HZ, output="sos"), white)


#: The spike for a wide beat depends a little on the state of the recurrent liquid, which a gap leaves changed.
WIDE_BEAT_JITTER_S = {"default": 0.05, "assisted": 0.02}
NOISES = ("white", "drift", "hum", "last bit", "motion")


def test_the_clean_minute_has_the_beats_that_another_detector_finds(ecg, beats_s):
    assert len(beats_s) > 90
    assert_same_beats(beats_s, detect_heartbeats(ecg, FS_HZ) / FS_HZ, except_s=(0, 0.3))


@pytest.mark.parametrize(("value", "reason"), [(0.0, "flat line"), (-512.0, "flat line"), (np.nan, "missing samples")])
def test_no_signal_throughout(find, value, reason):
    found = find(np.full(70 * FS_HZ, value))
    assert len(found.beats_s) == 0
    assert [(minute.bpm, minute.reason) for minute in found.minutes] == [(None, reason)] * 2


@pytest.mark.parametrize("kind", ["flat", "missing", *NOISES])
@pytest.mark.parametrize("after_ecg", [False, True])
def test_a_minute_without_an_ecg_has_no_rate_and_leaves_the_rest_unharmed(
    request, preset, find, ecg, beats_s, kind, after_ecg
):
    bad = noise(kind, len(ecg)) if kind in NOISES else np.full(len(ecg), 0.0 if kind == "flat" else np.nan)
    found = find(np.concatenate([ecg[: len(ecg) * after_ecg], bad, ecg]))
    start_s = 60 * after_ecg
    assert found.minutes[after_ecg].bpm is None and found.minutes[after_ecg].reason
    assert_same_beats(found.beats_s[found.beats_s >= start_s + 60] - start_s - 60, beats_s, except_s=(0, 5))
    assert found.minutes[-1].bpm == pytest.approx(len(beats_s), abs=2)
    assert not np.any((found.beats_s > start_s + 6) & (found.beats_s < start_s + 60))
    if (preset, kind, after_ecg) == ("default", "motion", True):
        known_miss(request, "the first 4 s of motion give false beats, before `noise` fires")
    assert not np.any((found.beats_s > start_s) & (found.beats_s < start_s + 60))


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("minutes", [1, pytest.param(30, marks=pytest.mark.slow)])
def test_noise_alone_gives_no_rate(find, kind, minutes):
    found = find(noise(kind, minutes * 60 * FS_HZ, seed=1))
    assert len(found.beats_s) == 0
    assert all(minute.bpm is None and minute.reason for minute in found.minutes)


def test_a_gap_keeps_later_times_and_widens_the_bounds(preset, find, ecg, beats_s):
    gapped = ecg.copy()
    gapped[seconds(20, 35)] = np.nan
    found = find(gapped)
    assert_same_beats(found.beats_s, beats_s, except_s=(19.8, 35.2), within_s=WIDE_BEAT_JITTER_S[preset])
    assert not np.any((found.beats_s > 20) & (found.beats_s < 35))
    ((stretch,), (minute,), (whole,)) = found.unusable, found.minutes, find(ecg).minutes
    assert (stretch.start_s, stretch.end_s, stretch.reason) == (
        pytest.approx(20, abs=1),
        pytest.approx(35, abs=1),
        "missing samples",
    )
    assert minute.low < whole.low <= whole.high < minute.high
    assert minute.bpm == pytest.approx(whole.bpm, rel=0.04)


def test_an_inverted_lead_gives_the_very_same_beats(find, ecg, beats_s):
    assert find(-ecg).beats_s.tolist() == beats_s.tolist()


@pytest.mark.parametrize("gain", [0.02, 0.1, 0.3, 3, 10, 50])
def test_a_change_of_gain_is_overcome_within_seconds(find, ecg, beats_s, gain):
    changed = ecg - ecg[30 * FS_HZ]
    changed[30 * FS_HZ :] *= gain
    found = find(changed)
    assert_same_beats(found.beats_s, beats_s, except_s=(29.7, 38 if gain < 0.1 else 36))
    assert found.minutes[0].bpm == pytest.approx(len(beats_s), rel=0.04)


@pytest.mark.parametrize("at_s", [0.5, 30.0])
@pytest.mark.parametrize("height_mv", [20, 1e4])
def test_one_huge_artefact(find, ecg, beats_s, at_s, height_mv):
    found = find(ecg + bumps(len(ecg), [at_s], height_mv, 0.03))
    assert_same_beats(found.beats_s, beats_s, except_s=(at_s - 0.5, max(at_s + 6, 9)))


@pytest.mark.parametrize("height_mv", [10, 60])
def test_beats_are_found_soon_after_the_electrodes_are_put_on(ecg, height_mv):
    strip = ecg[seconds(0, 29.7)]
    found, clean = (finding.find(signal, preset="default") for signal in (put_on(strip, height_mv, FS_HZ), strip))
    assert_same_beats(found.beats_s, clean.beats_s, except_s=(0, 10.5))


@pytest.mark.parametrize(("hz", "mv"), [(50, 1), (60, 1), (49.8, 0.5), (0.3, 3), (1, 1)])
def test_hum_and_wander(find, ecg, beats_s, hz, mv):
    found = find(ecg + mv * np.sin(2 * np.pi * hz * np.arange(len(ecg)) / FS_HZ))
    assert_same_beats(found.beats_s, beats_s, except_s=(0, 0.5))


def test_clipping(find, ecg, beats_s):
    level = scipy.signal.sosfiltfilt(scipy.signal.butter(2, 0.5, "highpass", fs=FS_HZ, output="sos"), ecg)
    assert_same_beats(find(level.clip(-0.4, 0.6)).beats_s, beats_s)


@pytest.mark.parametrize("height_mv", [1.5, -1.5, 2.5])
def test_tall_t_waves(find, ecg, beats_s, height_mv):
    found_s = find(ecg + bumps(len(ecg), np.rint(beats_s * FS_HZ) / FS_HZ + 0.26, height_mv, 0.04)).beats_s
    assert_same_beats(found_s, beats_s, but=1)


@pytest.mark.parametrize("spikes_before_s", [(), (0.06,), (0.06, 0.22)])
def test_wide_and_paced_beats_count_once(request, preset, find, demo_ecg, spikes_before_s):
    times_s = np.arange(0.5, 30, 60 / 70)
    samples = strung(demo_ecg[0], times_s, 30, WIDE)
    for before_s in spikes_before_s:
        samples += bumps(len(samples), times_s - before_s, 3, 0.0015)
    found_s = find(samples).beats_s
    if preset == "assisted" and len(spikes_before_s) == 2:
        known_miss(request, "two tall pacing spikes a beat cost 3 of 35 beats, and move 2")
    assert_same_beats(found_s, times_s)
    assert len(found_s) == len(times_s)


@pytest.mark.parametrize("bpm", [30, 40, 60, 120, 180, 220])
def test_slow_and_fast_hearts(find, demo_ecg, bpm):
    times_s = (np.arange(bpm) + 0.5) * 60 / bpm
    found = find(strung(demo_ecg[0], times_s, 60))
    assert_same_beats(found.beats_s, times_s, within_s=0.03)
    assert found.minutes[0].bpm == bpm


def test_a_sudden_tachycardia_and_a_pause(find, demo_ecg):
    times_s = np.cumsum([0.8] * 25 + [0.3] * 50 + [4.0] + [1.0] * 20)
    found = find(strung(demo_ecg[0], times_s, 60))
    assert_same_beats(found.beats_s, times_s)
    assert (found.minutes[0].bpm, found.unusable) == (len(times_s), [])


def test_fibrillation_and_bigeminy_are_not_noise(find, demo_ecg):
    irregular_s = np.cumsum(np.random.default_rng(0).uniform(0.33, 1.3, 68))
    quiver = 0.08 * np.sin(2 * np.pi * 6 * np.arange(60 * FS_HZ) / FS_HZ)
    normal_s = np.arange(0.4, 59, 1.6)
    bigeminy = strung(demo_ecg[0], normal_s, 60) + strung(demo_ecg[0], normal_s + 0.45, 60, WIDE)
    for samples, times_s in (
        (strung(demo_ecg[0], irregular_s, 60) + quiver, irregular_s),
        (bigeminy, [*normal_s, *normal_s + 0.45]),
    ):
        found = find(samples)
        assert_same_beats(found.beats_s, times_s)
        assert all(stretch.start_s > max(times_s) for stretch in found.unusable)


@pytest.mark.parametrize("duration_s", [5, 10, 30])
def test_a_short_strip_has_a_rate(find, ecg, beats_s, duration_s):
    found = find(ecg[seconds(0, duration_s)])
    inside_s = beats_s[beats_s < duration_s]
    assert_same_beats(found.beats_s, inside_s, except_s=(duration_s - 0.15, duration_s))
    (minute,) = found.minutes
    assert minute.low <= 60 * len(inside_s) / duration_s <= minute.high


def test_a_strip_below_the_minimum_is_refused(find, ecg):
    with pytest.raises(RecordingError, match=r"lasts 4\.5 s.*at least 5 s"):
        find(ecg[seconds(0, 4.5)])


@pytest.mark.parametrize("fs_hz", [50, 100, 125, 130, 250, 512, 1000, 2000])
def test_any_sampling_rate(find, ecg, beats_s, fs_hz):
    found_s = find(scipy.signal.resample_poly(ecg, fs_hz, FS_HZ, padtype="line"), fs_hz).beats_s
    assert len(found_s) == len(beats_s)
    assert_same_beats(found_s, beats_s, within_s=0.1 if fs_hz >= 100 else 0.16)
    assert np.median(np.abs(found_s - beats_s)) < (0.004 if fs_hz >= 100 else 0.02)


@pytest.mark.parametrize(
    ("scale", "offset", "kind"), [(1e-3, 0, "f4"), (1e3, 0, "f8"), (200, 1024, "i2"), (200, 30000, "u2")]
)
def test_any_unit_and_type(find, ecg, beats_s, scale, offset, kind):
    assert_same_beats(find((ecg * scale + offset).astype(kind)).beats_s, beats_s, within_s=0.021)


@pytest.mark.parametrize("kind", ["ecg", "flat", "white"])
@pytest.mark.slow
def test_memory_does_not_grow(preset, ecg, kind):
    minute = {"ecg": ecg, "flat": np.zeros(len(ecg)), "white": noise("white", len(ecg))}[kind]
    with open_backend("emulator", program(preset)) as backend:
        pipeline = Pipeline(stage(preset, "loihi2")[0], {"liquid": backend}, FS_HZ)
        pipeline.push(minute)
        tracemalloc.start()
        held = []
        for minutes in (10, 30):
            for _ in range(minutes):
                pipeline.push(minute)
            # Python's free lists and its cache of attribute names fill slowly, from wherever other tests left them.
            gc.collect()
            sys._clear_type_cache()
            held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    assert held[1] - held[0] < 15_000
