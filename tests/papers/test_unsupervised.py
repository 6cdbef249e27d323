"""The preset `unsupervised`, as a user runs it, on both chips."""

from dataclasses import replace

import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

import spikebeat
from spikebeat.backends import deploy
from spikebeat.catalogue import load_preset
from spikebeat.papers.das2018.clustering import iterate_clusters
from spikebeat.papers.unsupervised.encoder import CHANNELS, MultiDeltaEncoder
from spikebeat.papers.unsupervised.liquid import PLASTIC, TARGET_HZ, LiquidDesign
from spikebeat.tasks.ecg.pipeline import find_beats
from tests.annotated import FS_HZ, ecg_with, steady_beats_s
from tests.command import spikebeat_command

CHIPS = ["loihi2", "cxquad"]


def analyse(samples, target="loihi2", backend="emulator", classify=False, **options):
    chosen = {"preset": "unsupervised", "target": target, "backend": backend, "classify": classify}
    return spikebeat.analyse(samples, fs=FS_HZ, **chosen, **options)


def white_noise(duration_s):
    return np.random.default_rng(1).normal(0, 0.5, duration_s * FS_HZ)


def beats_and_rates(samples, block_samples=None):
    preset = load_preset("unsupervised")
    blocks = np.split(samples, range(block_samples, len(samples), block_samples)) if block_samples else [samples]
    with deploy("emulator")(preset.detector.network()) as backend:
        return find_beats(preset, backend, blocks, FS_HZ)


@pytest.mark.parametrize("target", CHIPS)
def test_a_steady_heart_is_counted_on_a_chip_that_holds_the_liquid(target):
    beats_s = steady_beats_s(75, 72)
    result = analyse(ecg_with(beats_s, 75), target)
    assert result.beats.times_s == pytest.approx(beats_s, abs=0.03)
    minute, liquid = result.heart_rate[0], result.activity["liquid"]
    assert minute.low <= minute.bpm == 72 <= minute.high <= minute.low + 4
    assert (result.provenance.target, result.energy[target]["liquid"].fits) == (target, True)
    assert list(result.activity) == ["liquid"] and result.energy[target]["total"].fits
    assert (liquid.weight_updates > 0) == (target == "loihi2")
    assert result.off_chip_operations["liquid"] > 75 * FS_HZ


@pytest.mark.parametrize("bpm", [32, 180])
def test_slow_and_fast_hearts_are_counted(bpm):
    assert beats_and_rates(ecg_with(steady_beats_s(61, bpm), 61)).heart_rate[0].bpm == pytest.approx(bpm, abs=1)


def test_wide_beats_with_tall_t_waves_are_not_taken_for_noise():
    phase_s = np.arange(61 * FS_HZ) / FS_HZ % 0.8
    waves = ((0.2, 0.006, 1.0), (0.26, 0.02, -2.0), (0.36, 0.02, 0.8), (0.48, 0.03, 1.5))
    paced = sum(height * np.exp(-(((phase_s - at_s) / width_s) ** 2) / 2) for at_s, width_s, height in waves)
    assert beats_and_rates(paced + white_noise(61) / 50).heart_rate[0].bpm == 75


def test_the_rate_and_labels_of_real_ecg_are_near_the_defaults(demo_ecg):
    ours = analyse(demo_ecg[0], classify=True)
    default = spikebeat.analyse(demo_ecg[0], fs=FS_HZ, backend="emulator")
    assert ours.mean_bpm == pytest.approx(default.mean_bpm, rel=0.05)
    for minute, other in zip(ours.heart_rate, default.heart_rate, strict=True):
        # Where the default leaves a stretch out, its rate is an extrapolation, and only its bounds are a reference.
        is_whole = not any(minute.start_s <= stretch.start_s < minute.end_s for stretch in default.unusable)
        low, high = (other.bpm, other.bpm) if is_whole else (other.low, other.high)
        assert minute.low <= high and low <= minute.high and not minute.unsure
    assert ours.beats.counts()["V"] == pytest.approx(default.beats.counts()["V"], rel=0.2)


NO_ECG = {
    "white noise": white_noise(70),
    "a random walk": white_noise(70).cumsum(),
    "a flat line": np.ones(70 * FS_HZ),
    "a flickering last bit": (np.random.default_rng(2).random(70 * FS_HZ) < 0.004).astype(float),
    "hum": np.sin(2 * np.pi * 50 * np.arange(70 * FS_HZ) / FS_HZ),
    "a slow sine": np.sin(2 * np.pi * 1.2 * np.arange(70 * FS_HZ) / FS_HZ),
    **{f"a tone of {hz} Hz": np.sin(2 * np.pi * hz * np.arange(70 * FS_HZ) / FS_HZ) for hz in (3, 6, 17)},
}


@pytest.mark.parametrize("name", NO_ECG)
def test_what_is_no_ecg_gets_no_rate(name):
    result = analyse(NO_ECG[name])
    assert [minute.bpm for minute in result.heart_rate] == [None, None]
    assert all(minute.reason for minute in result.heart_rate)


@pytest.mark.parametrize("target", CHIPS)
@pytest.mark.parametrize("start", ["noise", "gap", "faint"])
def test_it_recovers_from_a_poor_first_minute(start, target):
    samples, first = ecg_with(steady_beats_s(181), 181), slice(60 * FS_HZ)
    samples[first] = {"noise": white_noise(60), "gap": np.nan, "faint": samples[first] / 30}[start]
    samples[0] = 0
    second, third = analyse(samples, target).heart_rate[1:3]
    assert second.bpm == pytest.approx(75, abs=2) and third.bpm == 75


def heart_that_stops(pause_s, p_wave_mv=0.0):
    """The beats and the ECG of two minutes at 75 bpm, with a pause from 70 s on in which the P waves continue."""
    times_s, all_s = np.arange(121 * FS_HZ) / FS_HZ, steady_beats_s(121)
    is_dropped = (all_s > 70) & (all_s < 70 + pause_s)
    p_waves = sum(np.exp(-(((times_s - at_s + 0.16) / 0.022) ** 2) / 2) for at_s in all_s[is_dropped])
    return all_s[~is_dropped], ecg_with(all_s[~is_dropped], 121) + p_wave_mv * p_waves


@pytest.mark.parametrize(
    ("pause_s", "p_wave_mv", "target"), [(2, 0, "loihi2"), (12, 0, "cxquad"), (7, 0.2, "loihi2"), (35, 0.2, "loihi2")]
)
def test_a_pause_has_its_true_length_and_lowers_the_rate(pause_s, p_wave_mv, target):
    beats_s, samples = heart_that_stops(pause_s, p_wave_mv)
    result = analyse(samples, target)
    assert result.beats.times_s == pytest.approx(beats_s, abs=0.05)
    ((kind, *ends_s),) = [(episode.kind, episode.start_s, episode.end_s) for episode in result.episodes]
    last = np.diff(beats_s).argmax()
    assert (kind, ends_s) == ("pause", pytest.approx(beats_s[last : last + 2], abs=0.05))
    assert result.heart_rate[1].bpm == ((beats_s >= 60) & (beats_s < 120)).sum() and not result.unusable


@pytest.mark.parametrize("fault", ["gain change", "overload", "flat line"])
def test_lost_beats_are_no_pause(fault):
    _, samples = heart_that_stops(4)
    gap = slice(70 * FS_HZ, 74 * FS_HZ)
    if fault == "gain change":
        samples = ecg_with(steady_beats_s(121), 121) * np.where(np.arange(len(samples)) < gap.start, 1, 0.1)
    else:
        # An overloaded amplifier swings slowly, and shows only small beats.
        swing = 3 * np.sin(np.linspace(0, np.pi, 4 * FS_HZ)) ** 2 + ecg_with([1.5], 4) / 5
        samples[gap] = swing if fault == "overload" else 0
    found = beats_and_rates(samples)
    (stretch,) = found.unusable
    assert not found.episodes and stretch.start_s < 70.5 and 73.5 < stretch.end_s < 76
    assert found.heart_rate[1].bpm == pytest.approx(75, abs=1.5)


def test_a_quiet_stretch_that_may_be_a_pause_is_not_filled_in_with_the_usual_rate():
    _, samples = heart_that_stops(25)
    samples[92 * FS_HZ : 94 * FS_HZ] += white_noise(2)
    minute = beats_and_rates(samples).heart_rate[1]
    assert (minute.bpm, minute.reason) == (None, "too uncertain")


@pytest.mark.database
@pytest.mark.parametrize(("start_s", "end_s"), [(0, 25), (80, 100)])
def test_electrode_motion_in_place_of_the_ecg_gives_no_beats(data_dir, start_s, end_s):
    samples, motion = (
        wfdb.rdrecord(str(data_dir / name), sampto=121 * FS_HZ).p_signal[:, 0] for name in ("mitdb/100", "noise/em")
    )
    gap = slice(start_s * FS_HZ, end_s * FS_HZ)
    samples[gap] = 0.5 * (motion[gap] - motion.mean()) / motion.std()
    found = beats_and_rates(samples)
    assert not [beat for beat in found.beats if start_s + 0.5 < beat.time_s < end_s - 0.5] and not found.episodes
    assert all(minute.bpm is None or minute.bpm == pytest.approx(74, abs=1.5) for minute in found.heart_rate[:2])


def test_long_noise_does_not_silence_the_liquid():
    samples = np.concatenate([white_noise(1200), ecg_with(steady_beats_s(121), 121)])
    *noise, _, last, _ = beats_and_rates(samples).heart_rate
    assert last.bpm == 75 and not any(minute.bpm for minute in noise)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(300, 30_000))
def test_the_blocks_do_not_matter(demo_ecg, block_samples):
    samples = demo_ecg[0][: 83 * FS_HZ].copy()
    samples[64 * FS_HZ : 68 * FS_HZ] = np.nan
    samples[73 * FS_HZ : 78 * FS_HZ] = samples[73 * FS_HZ] + white_noise(5) / 100
    whole = beats_and_rates(samples)
    assert beats_and_rates(samples, block_samples) == whole
    assert "missing samples" in [stretch.reason for stretch in whole.unusable] and whole.episodes


@pytest.mark.parametrize("target", CHIPS)
def test_a_stream_gives_the_beats_of_a_run_within_seconds_after_its_first_minute(demo_ecg, target):
    samples, beats = demo_ecg[0][: 90 * FS_HZ], []
    with spikebeat.Monitor(FS_HZ, preset="unsupervised", target=target, backend="emulator", classify=False) as monitor:
        for block in np.split(samples, 90):
            beats += monitor.push(block).beats
        assert beats[-1].time_s > 90 - 7
        beats += monitor.finish().beats
    assert beats == list(analyse(samples, target).beats)


def test_cxquad_runs_the_weights_that_the_host_learned(demo_ecg):
    samples, preset = demo_ecg[0][: 70 * FS_HZ], load_preset("unsupervised-cxquad")
    spikes = MultiDeltaEncoder().start(FS_HZ).push(samples, last=True).spikes
    with deploy("emulator")(LiquidDesign().network()) as learner:
        learner.run(spikes[:7500])
        networks = LiquidDesign().network(learner.weights_mv(PLASTIC)), preset.detector.network()
    counts = []
    for network in networks:
        with deploy("emulator", "cxquad")(network) as chip:
            counts.append(chip.run(np.pad(spikes, ((0, preset.detector.run_out_steps), (0, 0)))).activity.spikes)
    result = analyse(samples, "cxquad")
    assert result.activity["liquid"].spikes == counts[0] != counts[1]
    assert result.provenance.preset == "unsupervised-cxquad"


def test_homeostasis_holds_the_rate_of_a_driven_liquid_down():
    spikes, rates_hz = np.random.default_rng(0).random((2500, CHANNELS)) < 0.2, []
    for design in (LiquidDesign(stdp=False), LiquidDesign(stdp=False, homeostasis=False)):
        with deploy("emulator")(design.network()) as backend:
            rates_hz.append(backend.run(spikes).spikes["excitatory"][1250:].mean() / 0.008)
    assert TARGET_HZ < rates_hz[0] < rates_hz[1] / 2


def test_the_clusters_part_bursts_from_stray_spikes():
    states = np.array([[3.0, 2, 3]] * 20 + [[2.0, 3, 2]] * 5 + [[1.0, 0, 0]] * 30)
    probabilities = iterate_clusters(states, 400, 2.0).qrs_probability(states)
    assert probabilities[:25].min() > 0.85 and probabilities[25:].max() < 0.1


@pytest.mark.parametrize("target", CHIPS)
def test_the_liquid_compiles_for_both_chips(target):
    assert spikebeat_command("compile", "liquid", "--preset", "unsupervised", "--target", target).status == 0


@pytest.mark.slow
@pytest.mark.parametrize("target", CHIPS)
def test_lava_gives_the_answer_of_the_emulator(demo_ecg, target):
    ours, lava = (analyse(demo_ecg[0][: 70 * FS_HZ], target, backend) for backend in ("emulator", "lava"))
    assert len(ours.beats) > 100 and lava.backend == "lava"
    assert (list(ours.beats), ours.heart_rate, ours.activity) == (list(lava.beats), lava.heart_rate, lava.activity)


@pytest.mark.slow
def test_stock_lava_learns_the_same_weights_and_finds_the_same_beats(demo_ecg):
    preset, answers = replace(load_preset("unsupervised"), classifier=None), []
    for name in ("emulator", "lava-stock"):
        with deploy(name)(preset.detector.network()) as backend:
            seeded_mv = backend.weights_mv(PLASTIC)
            found = find_beats(preset, backend, [demo_ecg[0][: 10 * FS_HZ]], FS_HZ)
            answers.append((found, backend.weights_mv(PLASTIC).tolist()))
    assert answers[0] == answers[1]
    assert len(found.beats) > 12 and answers[1][1] != seeded_mv.tolist()
