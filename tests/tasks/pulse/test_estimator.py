from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spikebeat
from spikebeat.backends import deploy
from spikebeat.compiler import compile
from spikebeat.errors import RecordingError
from spikebeat.tasks.pulse import estimator
from spikebeat.tasks.pulse.augmentation import vary
from spikebeat.tasks.pulse.encoder import CANDIDATES_BPM, encode
from spikebeat.tasks.pulse.network import DESIGN
from spikebeat.tasks.pulse.spectra import GRID_BPM, take_spectra
from spikebeat.tasks.pulse.windows import Wrist, cut_windows
from tests.creatures import finger_ppg
from tests.tasks.memory import peak_of
from tests.tasks.pulse.wrists import estimate, file_of, wrist_rows
from tests.twelve_leads import write_record


@settings(max_examples=8)
@given(bpm=st.floats(30, 230), fs_hz=st.sampled_from([50, 64, 125, 199.7, 500]))
def test_a_steady_pulse_gives_its_rate(bpm, fs_hz):
    pulse = estimate(wrist_rows(bpm, 14, fs_hz), fs_hz)
    assert len(pulse.bpm) == 4
    np.testing.assert_allclose(pulse.bpm, bpm, atol=2)
    assert (pulse.track.low_bpm < bpm).all() and (bpm < pulse.track.high_bpm).all()


def test_acceleration_tells_a_louder_swing_from_the_pulse():
    rows = wrist_rows(130, swing_bpm=84)
    assert GRID_BPM[take_spectra(cut_windows(file_of(rows).wrist, np.arange(1)), CANDIDATES_BPM).ppg.argmax()] == 84
    np.testing.assert_allclose(estimate(rows).bpm, 130, atol=2)


def test_no_rate_depends_on_a_later_sample():
    rows = wrist_rows(swing_bpm=100, seconds=24)
    changed = np.hstack([rows[:, : 14 * 125], 50 * wrist_rows(150, 16)])
    whole, other, cut = estimate(rows).bpm, estimate(changed).bpm, estimate(rows[:, : 14 * 125]).bpm
    np.testing.assert_array_equal(whole[:4], cut)
    np.testing.assert_array_equal(other[:4], cut)
    assert other[-1] > whole[-1] + 50


@pytest.mark.parametrize("scale", [1e-200, -1e-6, 1e200])
def test_the_unit_and_sign_of_the_samples_do_not_matter(scale):
    rows = wrist_rows(swing_bpm=100, seconds=10)
    np.testing.assert_allclose(estimate(rows * scale).bpm, estimate(rows).bpm, atol=0.2)


def test_blocks_of_windows_change_nothing(monkeypatch):
    rows = wrist_rows(swing_bpm=100)
    whole = estimate(rows)
    monkeypatch.setattr(estimator, "_BLOCK_SAMPLES", 1)
    apart = estimate(rows)
    np.testing.assert_array_equal(apart.counts, whole.counts)
    assert apart.activity == whole.activity


def test_the_rate_comes_from_the_spikes():
    network = DESIGN.load()

    class Shifted(type(network)):
        def respond(self, backend, spikes):
            return np.roll(super().respond(backend, spikes), 10, axis=1)

    shifted = Shifted(network.design, network.network, network.origin)
    pulse = estimate(wrist_rows(72), network=shifted)
    np.testing.assert_allclose(pulse.bpm, 72 + 10 * 3, atol=2)


@pytest.mark.parametrize("filler", [np.nan, 512.0])
def test_a_dead_stretch_has_no_rate_and_one_dead_channel_is_borne(filler):
    rows = wrist_rows(seconds=40)
    rows[0] = rows[1, 12 * 125 : 28 * 125] = filler
    pulse = estimate(rows)
    assert np.isnan(pulse.bpm[6:11]).all()
    np.testing.assert_allclose(pulse.bpm[[0, 1, 2, -1]], 72, atol=2)
    rows[1] = filler
    with pytest.raises(RecordingError, match="flat or missing throughout"):
        estimate(rows)


@pytest.mark.parametrize("hum_hz", [50, 60])
def test_hum_alone_is_no_pulse_and_hides_none(hum_hz):
    hum = np.sin(2 * np.pi * hum_hz * np.arange(12 * 125) / 125)[None]
    with pytest.raises(RecordingError, match="flat or missing throughout"):
        estimate(hum)
    np.testing.assert_allclose(estimate(wrist_rows(seconds=12)[:2] + 30 * hum).bpm, 72, atol=2)


def test_the_shipped_network_fits_loihi2_and_saw_no_test_subject():
    network = DESIGN.load()
    assert compile(network.network, "loihi2").channels == network.design.sizes[0]
    fingers = [f"bidmc{number:02}" for number in range(2, 38, 2) if number != 26]
    assert [name[:7] for name in network.origin.records] == [f"DATA_{n:02}" for n in range(1, 13)] + fingers


def test_weights_of_format_1_give_the_spikes_that_they_gave_when_they_were_stored():
    network = DESIGN.load(Path(__file__).with_name("pulse-format-1.net"))
    wrist = estimate(wrist_rows(130, swing_bpm=84), network=network)
    finger = estimate(finger_ppg(60, 14)[None], 100, network=network)
    assert (wrist.counts.sum(), finger.counts.sum()) == (698, 521)
    assert (wrist.bpm, finger.bpm) == (pytest.approx(130, abs=2), pytest.approx(60, abs=2))


@pytest.mark.slow
def test_memory_does_not_grow_with_the_samples(tmp_path):
    def peak_bytes(minutes):
        rows = np.pad(wrist_rows(fs_hz=500), ((0, 0), (0, (minutes * 60 - 20) * 500)))
        header = write_record(tmp_path / f"long{minutes}", rows, 500, ["ppg1", "ppg2", "acc_x", "acc_y", "acc_z"])
        return peak_of(lambda: spikebeat.analyse_pulse(header, backend="emulator"))

    assert peak_bytes(7) > 0.8 * peak_bytes(21)


@pytest.mark.slow
def test_the_three_cpu_backends_agree():
    rows = wrist_rows(swing_bpm=100, seconds=12)
    expected = estimate(rows)
    assert expected.counts.any()
    for backend in ("lava", "lava-stock"):
        pulse = estimate(rows, backend=backend)
        np.testing.assert_array_equal(pulse.counts, expected.counts)
        assert pulse.activity == expected.activity


@pytest.mark.deep
def test_lava_dl_s_own_loader_gives_the_same_spikes():
    from tests.exchange.lava_dl import run_in_lava_dl

    network = DESIGN.load()
    spikes = np.vstack(encode(cut_windows(file_of(wrist_rows(swing_bpm=100)).wrist, np.arange(3))))
    with deploy("emulator")(network.network) as backend:
        ours = backend.run(spikes).spikes
    for name, theirs in zip(network.network.populations, run_in_lava_dl(DESIGN.shipped_file, spikes), strict=True):
        assert theirs.any()
        np.testing.assert_array_equal(ours[name], theirs)


def test_simulated_recordings_beat_at_the_rate_that_they_claim():
    measured, rng, errors = file_of(wrist_rows(120, 40)).wrist, np.random.default_rng(0), []
    for _ in range(12):
        wrist, bpm = vary(measured, np.full(measured.windows, 120.0), rng)
        assert len(bpm) == wrist.windows
        windows = cut_windows(replace(wrist, acceleration=wrist.acceleration[:0]), np.arange(0, len(bpm), 4))
        spectra = take_spectra(windows, CANDIDATES_BPM)
        errors.append(np.quantile(np.abs(GRID_BPM[spectra.levelled.argmax(axis=1)] - bpm[::4]), 0.25))
    assert np.median(errors) < 1


@pytest.mark.parametrize(("samples", "windows"), [(999, 0), (1000, 1), (1249, 1), (1250, 2), (37_937, 148)])
def test_only_whole_windows_count(samples, windows):
    assert Wrist(np.empty((1, samples)), np.empty((0, samples)), 125).windows == windows
