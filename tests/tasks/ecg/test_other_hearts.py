"""Hearts that are faster than an adult's, and signals that are no ECG, for the default and for `assisted`."""

import json
from functools import partial

import numpy as np
import pytest

import spikebeat
from spikebeat.errors import RecordingError, SettingsError
from spikebeat.tasks.ecg.page.minutes import energy_by_minute
from tests.command import spikebeat_command
from tests.creatures import WAVES, beat_times, ecg_of, finger_ppg, heart_sounds, waves_at
from tests.finding import assert_same_beats, find


@pytest.fixture(params=["default", pytest.param("assisted", marks=pytest.mark.slow)])
def preset(request):
    return request.param


@pytest.fixture
def analyse(preset):
    return partial(spikebeat.analyse, backend="emulator", preset=preset)


@pytest.mark.parametrize(("species", "bpm"), [("rabbit", 270), ("rat", 350), ("mouse", 650)])
def test_a_species_has_every_beat_through_hum(analyse, species, bpm):
    samples, times_s = ecg_of(species, bpm, 8)
    result = analyse(
        samples + 0.3 * np.sin(2 * np.pi * 50 * np.arange(8000) / 1000), fs=1000, species=species, from_s=1
    )
    assert_same_beats(result.beats.times_s, times_s[times_s > 1], except_s=(1, 1.3), within_s=0.02)
    assert result.heart_rate[0].low <= bpm <= result.heart_rate[0].high < 1.1 * bpm


@pytest.mark.slow
def test_a_faster_clock_keeps_real_minutes_and_is_priced_and_timed(analyse):
    samples, times_s = ecg_of("rat", 350, 70, 500)
    # The same signal at a quarter of the rate, but for the notches.
    rat, slowed = analyse(samples, fs=500, species="rat"), analyse(samples, fs=125, species="human")
    assert [(each.start_s, each.end_s) for each in rat.heart_rate] == [(0, 60), (60, 70)]
    assert rat.heart_rate[0].bpm == np.sum(times_s < 60)
    assert rat.activity["liquid"].duration_s == pytest.approx(70, abs=0.5)
    assert all(4 * step.dt_s == slowed.timing[name].dt_s for name, step in rat.timing.items()) and rat.timing
    ours, theirs = (each.energy["loihi"]["total"] for each in (rat, slowed))
    assert ours.dynamic.uj_per_minute == pytest.approx(4 * theirs.dynamic.uj_per_minute, rel=0.1)
    assert ours.total.uj - ours.dynamic.uj == pytest.approx((theirs.total.uj - theirs.dynamic.uj) / 4)
    first, last = (minute["loihi"]["total"].dynamic.uj for minute in energy_by_minute(rat))
    assert first == pytest.approx(6 * last, rel=0.05)
    assert rat.off_chip_operations["liquid"] > slowed.off_chip_operations["liquid"] + 10 * len(samples)


@pytest.mark.slow
@pytest.mark.parametrize("species", ["rat", None])
def test_a_monitor_gives_what_analyse_does(analyse, preset, species):
    samples = ecg_of("rat", 350, 10)[0]
    with spikebeat.Monitor(1000, backend="emulator", preset=preset, species=species) as monitor:
        updates = [*map(monitor.push, np.array_split(samples, 37)), monitor.finish()]
    result = analyse(samples, fs=1000, species=species)
    assert [beat for update in updates for beat in update.beats if species or beat.time_s >= 4] == list(
        result.beats.between(0 if species else 4, 10)
    )
    assert (updates[-1].heart_rate, monitor.notes) == (result.heart_rate, result.notes)


@pytest.mark.parametrize(("species", "bpm"), [("rat", 350), pytest.param("mouse", 600, marks=pytest.mark.slow)])
def test_without_its_species_a_rodent_has_no_rate_but_a_reason_and_the_flag(analyse, species, bpm):
    result = analyse(ecg_of(species, bpm, 10)[0], fs=1000)
    assert [(minute.bpm, minute.reason) for minute in result.heart_rate] == [(None, "too fast")]
    assert "--species" in result.notes[0] and set(result.beats.labels) <= {"Q"}


@pytest.mark.parametrize("bpm", [200, 215, 240])
def test_a_fast_heart_with_a_near_t_wave_has_every_beat(preset, bpm):
    times_s = beat_times(bpm, 20)
    for samples in (ecg_of("infant", bpm, 20, 500)[0], waves_at(times_s, [(0, 0.01, 1), (0.16, 0.03, 0.3)], 20, 500)):
        found = find(samples, 500, preset=preset)
        # A lone spike within 0.15 s of either end is taken for the cut.
        pair = [each[(each > 0.22) & (each < 19.85)] for each in (found.beats_s, times_s)]
        assert_same_beats(*pair, within_s=0.05)
        assert not found.unusable


@pytest.mark.parametrize(("bpm", "fs_hz"), [(215, 1000), (230, 128), (240, 360)])
def test_the_default_skips_no_narrow_beat_and_none_after_a_tall_t_wave(bpm, fs_hz):
    times_s = beat_times(bpm, 20)
    for waves in WAVES["rabbit"], *([(0, 0.007, 1), (0.16, 0.03, height)] for height in (0.8, -0.8)):
        found = find(waves_at(times_s, waves, 20, fs_hz), fs_hz, preset="default")
        # In the first second the pace is not known yet.
        assert_same_beats(*(each[each < 19.8] for each in (found.beats_s, times_s)), except_s=(0, 1), within_s=0.05)
        assert found.minutes[0].low <= bpm <= found.minutes[0].high


@pytest.mark.parametrize("bpm", [220, 240])
def test_assisted_calls_no_fast_heart_noise_whose_waves_run_together(bpm):
    times_s = beat_times(bpm, 20)
    for waves in [(0, 0.015, 1), (0.15, 0.019, 0.66)], [(0, 0.02, 1), (0.15, 0.03, 0.6)]:
        found = find(waves_at(times_s, waves, 20, 500), 500, preset="assisted")
        whole = (each[each < times_s[-1] - 0.1] for each in (found.beats_s, times_s))
        assert_same_beats(*whole, except_s=(0, 1), within_s=0.05)
        assert found.minutes[0].low <= bpm <= found.minutes[0].high


@pytest.mark.parametrize("samples", [finger_ppg(70, 12, 500), heart_sounds(70, 12, 500)], ids=["ppg", "sounds"])
def test_what_is_no_ecg_has_a_note_and_no_labels(analyse, samples):
    result = analyse(samples, fs=500)
    assert "does not look like an ECG" in result.notes[0]
    assert (result.mean_bpm, result.heart_rate[0].reason, set(result.beats.labels)) == (None, "not an ECG", {"Q"})


@pytest.mark.slow
def test_a_named_species_overrules_the_screen(analyse):
    result = analyse(finger_ppg(70, 12, 500), fs=500, species="human")
    assert result.heart_rate[0].reason != "not an ECG" and set(result.beats.labels) - {"Q"}
    # The default's liquid does not follow a pulse wave, and then withholds the rate for a reason of its own.
    if result.provenance.preset == "assisted":
        assert result.mean_bpm == pytest.approx(70, abs=6)


@pytest.mark.parametrize("species", ["hamster", 0.5, "nan", 100])
def test_an_unknown_species_is_refused(species):
    with pytest.raises(SettingsError, match="rabbit, rat, mouse, or a time scale"):
        spikebeat.Monitor(500, species=species, backend="emulator")


@pytest.mark.slow
def test_the_command_takes_a_species_and_names_it_again(tmp_path):
    np.save(path := tmp_path / "rat.npy", ecg_of("rat", 350, 8)[0])
    done = spikebeat_command("run", path, "--fs", 1000, "--species", "rat", "--backend", "emulator", "--json")
    result = json.loads(done.out)
    assert result["mean_bpm"] == pytest.approx(350, abs=8) and "--species rat" in result["provenance"]["command"]


def test_a_mouse_needs_enough_samples():
    with pytest.raises(RecordingError, match="Record at 300 or more"):
        spikebeat.Monitor(250, species="mouse", backend="emulator")
