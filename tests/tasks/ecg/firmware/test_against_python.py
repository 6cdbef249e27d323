from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

import spikebeat
from spikebeat.backends import deploy
from spikebeat.catalogue import load_preset, named_network
from spikebeat.signals import open_recording
from spikebeat.tasks.ecg.classifiers.feature_stream import features_of_recording
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.detectors.readout import Readout
from spikebeat.tasks.ecg.encoders.levels import LevelEncoding
from tests.board import Board, build
from tests.creatures import beat_times, ecg_of, in_motion, put_on, waves_at
from tests.heartbeats import paroxysm

FS_HZ = 360


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return build(tmp_path_factory.mktemp("c"))


@pytest.fixture(scope="module")
def demo_codes(demo_ecg):
    return np.rint(200 * demo_ecg[0]) + 1024


def words_of(spikes):
    return (spikes @ (1 << np.arange(16))).tolist()


def assert_same_findings(board, minutes, unusable):
    """The C keeps whole milliseconds, and Python rounds rates to hundredths."""
    assert board.minutes == [pytest.approx(astuple(each), rel=5e-4, abs=0.03) for each in minutes]
    assert board.unusable == [pytest.approx(astuple(each), abs=0.0011) for each in unusable]


def assert_as_python_in_closed_loop(library, samples, fs_hz=FS_HZ, blocks=None, exact_codes=True, **choice):
    with deploy("emulator")(named_network("heart", **choice)) as backend:
        encoder, code = backend.program.input_slices["encoder"], backend.program.input_slices["code"]

        def chip(_, words, codes):
            spikes = np.zeros((len(words), backend.program.channels), bool)
            spikes[:, encoder] = np.array(words)[:, None] >> np.arange(16) & 1
            for row, channels in enumerate(codes):
                spikes[row, code][channels] = True
            fired = backend.run(spikes).spikes
            beat = np.pad(fired["beat"], ((0, 0), (0, 2 - fired["beat"].shape[1])))
            ventricular = fired.get("ventricular", np.zeros((len(words), 1), bool))
            return np.hstack(
                [beat, fired["noise"], ventricular, fired["output"], *([fired["af"]] if "af" in fired else [])]
            )

        board = Board(library, chip).run(samples, blocks)
        activity = backend.activity
    result = spikebeat.analyse(samples, fs=fs_hz, backend="emulator", **choice)
    words = words_of(load_preset(choice.get("preset", "default")).encoder.start(fs_hz).push(samples, last=True).spikes)
    assert board.words[: len(words)] == words
    assert board.beats == [(round(1000 * beat.time_s), beat.label) for beat in result.beats]
    assert_same_findings(board, result.heart_rate, result.unusable)
    in_order = sorted(board.episodes, key=lambda episode: (episode[1], episode[0]))
    assert in_order == [pytest.approx(astuple(episode), abs=0.0011) for episode in result.episodes]
    assert activity.steps == result.activity["liquid"].steps
    # `features_of_recording` knows nothing of unusable stretches and ventricular episodes, which change the codes.
    if exact_codes and not result.unusable and "ventricular" not in {episode.kind for episode in result.episodes}:
        values = features_of_recording(open_recording(samples, fs_hz=fs_hz), result.beats.times_s)
        classifier = RstdpClassifier.load(choice.get("classifier"))
        # A feature that lies on the edge between two ranks may fall to either side in single precision.
        below, above = (classifier.encode(values + side * 1e-7 * np.abs(values)) for side in (-1, 1))
        sent = np.array([sorted(channels) for channels in board.codes.values()])
        assert ((below <= sent) & (sent <= above)).all()
        assert activity.populations == result.activity["liquid"].populations | result.activity["classifier"].populations
    return result


def test_a_troubled_minute_gives_pythons_spikes_beats_labels_and_rates(library, demo_codes):
    samples = demo_codes[200 * FS_HZ : 270 * FS_HZ].copy()
    samples[:FS_HZ], samples[45 * FS_HZ : 51 * FS_HZ], samples[9000:9010] = samples[FS_HZ], np.nan, np.nan
    result = assert_as_python_in_closed_loop(library, samples, blocks=[90, 1, 0, 37])
    assert {"N", "V"} <= set(result.beats.labels)
    assert "missing samples" in {stretch.reason for stretch in result.unusable}


@pytest.mark.parametrize("span_s", [pytest.param((0, 140), marks=pytest.mark.slow), (40, 60)])
def test_atrial_fibrillation_gives_pythons_episode(library, span_s):
    samples = np.rint(400 * paroxysm(FS_HZ).samples[span_s[0] * FS_HZ : span_s[1] * FS_HZ])
    assert [episode.kind for episode in assert_as_python_in_closed_loop(library, samples).episodes] == ["af"]


@pytest.mark.slow
def test_a_fast_heart_and_a_heart_in_motion(library):
    assert_as_python_in_closed_loop(library, np.rint(400 * ecg_of("dog", 240, 20, FS_HZ)[0]))
    assert_as_python_in_closed_loop(library, np.rint(400 * ecg_of("rabbit", 240, 20, FS_HZ)[0]))
    moving = assert_as_python_in_closed_loop(library, np.rint(400 * in_motion(0.5).samples))
    assert "Q" in moving.beats.labels


@pytest.mark.slow
def test_a_stored_liquid_keeps_its_own_encoder_and_its_rule_for_fast_hearts(demo_codes, tmp_path):
    preset = Path(__file__).parents[1] / "files/liquid-format-1-near-misses.npz"
    library, samples = build(tmp_path, "--preset", preset), demo_codes[: 40 * FS_HZ].copy()
    samples[20 * FS_HZ :] //= 9
    fast = np.rint(400 * waves_at(beat_times(236, 20), [(0, 0.007, 1), (0.16, 0.03, 0.8)], 20, FS_HZ))
    assert_as_python_in_closed_loop(library, np.r_[fast + 1024, samples], preset=preset)


def test_electrodes_that_are_being_put_on(library, demo_codes):
    assert_as_python_in_closed_loop(library, np.rint(put_on(demo_codes[: 20 * FS_HZ], 9000, FS_HZ)))


@pytest.mark.slow
def test_the_whole_demo_in_both_precisions(library, demo_codes, tmp_path):
    assert len(assert_as_python_in_closed_loop(library, demo_codes).beats) > 490
    assert_as_python_in_closed_loop(build(tmp_path, flags=["-O1"]), demo_codes, exact_codes=False)


@pytest.mark.slow
@pytest.mark.parametrize("fs_hz", [125, 257, 4000])
def test_other_rates_presets_and_weights(demo_codes, tmp_path, fs_hz):
    (preset := tmp_path / "mine.toml").write_text("format = 2\nneurons = 48\nencoder_threshold = 0.2\n")
    # Weights of format 2, with an odd number of grids.
    old = RstdpClassifier.load(Path(__file__).parents[1] / "files" / "classifier-format-2.npz")
    fewer = {name: getattr(old, name)[:91] for name in ("axes", "cuts", "groups")}
    replace(old, **fewer, weights_mv=old.weights_mv[:, : 91 * 27]).save(weights := tmp_path / "odd.npz")
    library = build(tmp_path / "c", "--fs", fs_hz, "--preset", preset, "--classifier", weights)
    # Upside down, and up to the converter's limits.
    samples = np.rint(-60 * resample_poly(demo_codes[: 30 * FS_HZ] - 1024, fs_hz, FS_HZ)).clip(-32768, 32767)
    assert len(assert_as_python_in_closed_loop(library, samples, fs_hz, preset=preset, classifier=weights).beats) > 40


@pytest.mark.database
@pytest.mark.parametrize("record", ["mitdb/203", "mitdb/209", "nstdb/118e06"])
def test_records_with_noise_and_a_gap(library, data_dir, record):
    def codes(name, **span):
        return 200 * np.concatenate(list(open_recording(data_dir / name, lead=0, **span).chunks()))

    samples = codes(record, from_s=270, to_s=600)
    samples[200 * FS_HZ : 230 * FS_HZ] = 3 * codes("noise/ma", to_s=30)
    samples[100 * FS_HZ : 112 * FS_HZ] = np.nan
    result = assert_as_python_in_closed_loop(library, np.rint(samples))
    assert {"missing samples", "noise"} <= {stretch.reason for stretch in result.unusable}


_FAULTS = {
    "gap": lambda part, rng: np.nan,
    "dropouts": lambda part, rng: np.where(np.arange(len(part)) % 29 < 21, np.nan, part),
    "lost samples": lambda part, rng: np.where(rng.random(len(part)) < 0.02, np.nan, part),
    "flat": lambda part, rng: 1000,
    "flicker": lambda part, rng: rng.integers(1000, 1002, len(part)),
    "faint": lambda part, rng: part // 9,
    "pause": lambda part, rng: rng.integers(995, 1003, len(part)),
    "saturated": lambda part, rng: (
        1000 + np.rint(900 * np.exp(-np.arange(len(part)) / FS_HZ)) + rng.integers(3, size=len(part))
    ),
    "loud": lambda part, rng: (part - 1024) * 14,
}


@settings(max_examples=8)
@given(st.lists(st.sampled_from(list(_FAULTS)), min_size=2, max_size=6), st.integers(0, 2**32))
def test_any_faults_and_any_output_spikes_are_read_as_python_reads_them(library, demo_codes, faults, seed):
    rng = np.random.default_rng(seed)
    samples = demo_codes[: rng.integers(6 * FS_HZ, 130 * FS_HZ)].copy()
    for fault in faults:
        part = samples[max(rng.integers(-900, len(samples)), 0) :][: int(FS_HZ * 30 ** rng.uniform(-1, 1))]
        part[:] = np.clip(_FAULTS[fault](part, rng), -32768, 32767)
    encoded, readout = (
        LevelEncoding(FS_HZ).push(samples, last=True),
        Readout(load_preset("default").detector.latency_ms),
    )
    steps = len(encoded.spikes) + readout.latency_steps + 1
    chances = np.repeat(rng.choice([0, 0, 0.003, 0.03, 1], (40, 4), p=[0.3, 0.3, 0.2, 0.17, 0.03]), 500, axis=0)
    fired = rng.random(chances.shape) < chances
    fired[:, 0] |= (np.arange(len(fired)) % 97 < 3) & (rng.random(len(fired)) < np.repeat(rng.random(20), 1000))
    # Stretches of a fast heart, of which some spikes are of the second neuron of `beat`.
    fast = np.cumsum(rng.integers(29, 38, 500))
    fast = fast[(rng.random(20) < 0.4)[fast // 1000]]
    fired[fast, (rng.random(len(fast)) < rng.random()).astype(int)] = True
    fired[steps:] = False
    readout.add_signal(samples, encoded)
    readout.add_spikes({"beat": fired[:steps, :2], "noise": fired[:steps, 2:3], "ventricular": fired[:steps, 3:]})
    readout.finish(len(samples) / FS_HZ)
    found = readout.take()

    board = Board(library, lambda first, words, _: fired[first : first + len(words)])
    board.run(samples, rng.integers(1, board.most_samples + 1, 7).tolist())
    assert board.words[: len(encoded.spikes)] == words_of(encoded.spikes)
    labels = ["V" if flag else "N" for flag in found.in_ventricular]
    assert board.beats == [
        (round(1000 * time_s), label) for time_s, label in zip(found.beat_times_s, labels, strict=True)
    ]
    assert sorted(board.episodes) == [pytest.approx(row, abs=0.0011) for row in sorted(map(astuple, found.episodes))]
    assert_same_findings(board, found.minutes, found.unusable)


def test_too_many_samples_or_a_chip_that_lags_are_refused(library, demo_codes):
    board = Board(library, None)
    assert board.encode(demo_codes[: board.most_samples + 1]) == -1
    assert board.encode(np.zeros(36)) == 12
    assert board.encode(np.zeros(36)) == -1
    library.spikebeat_advance(board.host, 12)
    assert board.encode(np.zeros(36)) == 12
