import numpy as np
import pytest

import spikebeat
from spikebeat.catalogue import named_network
from tests.command import spikebeat_command
from tests.heartbeats import draw, write_drawn

DRAWN = draw("NNNNNNNNVNNNNSNN", fs_hz=250.0)


def test_the_file_holds_the_spikes_that_run_counts_and_the_annotated_beats(tmp_path):
    record = write_drawn(tmp_path, "a", DRAWN)
    assert spikebeat_command("encode", record, "--from", 2, "--out", tmp_path / "a.npz").status == 0
    stored, later = np.load(tmp_path / "a.npz"), DRAWN.times_s >= 2
    result = spikebeat.analyse(record, from_s=2, backend="emulator")
    assert stored["spikes"].sum() == result.activity["liquid"].input_spikes
    assert stored["spikes"].shape[1] == 16 and stored["dt"] == 0.008
    np.testing.assert_allclose(2 + stored["beat_steps"] * 0.008, DRAWN.times_s[later], atol=0.007)
    assert stored["beat_labels"].tolist() == DRAWN.labels[later].tolist()
    assert stored["codes"].shape == (later.sum(), named_network("classifier").inputs["code"].size)
    step = stored["beat_steps"][3]
    np.testing.assert_array_equal(stored["windows"][3], stored["spikes"][step - 32 : step + 56])


def test_delta_modulation_spikes_up_on_a_rise_and_down_on_a_fall_in_any_unit():
    clock_s = np.arange(10 * 500) / 500
    wave = np.sin(2 * np.pi * 2 * clock_s)
    spikes = spikebeat.encode(wave, fs=500, encoder="delta,step_ms=2,threshold=0.1").spikes[2000:]
    slope = np.cos(2 * np.pi * 2 * clock_s[2000 : 2000 + len(spikes)])
    assert (slope[spikes[:, 0] > 0] > -0.5).all() and (slope[spikes[:, 1] > 0] < 0.5).all()
    # Twelve cycles, each of which rises by two amplitudes, less the threshold that a turn takes.
    assert spikes.sum(axis=0) == pytest.approx([12 * 19, 12 * 19], rel=0.06)
    scaled = spikebeat.encode(1024 * wave, fs=500, encoder="delta,step_ms=2,threshold=0.1").spikes[2000:]
    np.testing.assert_array_equal(scaled, spikes)


def test_a_function_sets_the_step_by_its_rows():
    encoded = spikebeat.encode(DRAWN.samples[:2500], fs=250, encoder=lambda samples, fs_hz: samples[::5, None] > 1)
    assert (encoded.dt, encoded.spikes.shape, encoded.codes) == (0.02, (500, 1), None)
    with pytest.raises(spikebeat.SpikebeatError, match="of 0 and 1"):
        spikebeat.encode(DRAWN.samples, fs=250, encoder=lambda samples, fs_hz: samples[:, None])


def test_a_folder_gets_a_file_each_and_a_bad_recording_stops_no_other(tmp_path):
    for name in "ac":
        write_drawn(tmp_path / "in", name, DRAWN)
    (tmp_path / "in/b.hea").write_text("b 1 250 100\nb.dat 16 200 16 0 0 0 0 II\n")
    done = spikebeat_command("encode", tmp_path / "in", "--out", tmp_path / "out")
    assert done.status == 1 and "b.dat" in done.err
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["a.spikes.npz", "c.spikes.npz"]
    assert "Give --out a folder" in spikebeat_command("encode", tmp_path / "in", "--out", tmp_path / "one.npz").err
