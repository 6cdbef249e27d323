import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spikebeat.backends import open_backend
from spikebeat.catalogue import load_preset
from spikebeat.compiler import compile
from spikebeat.errors import RecordingError, SettingsError
from spikebeat.graph import Network
from spikebeat.tasks.ecg.assisted.detector import MAX_DELAY_S
from spikebeat.tasks.ecg.assisted.liquid import LiquidSettings, shipped_sizes, shipped_weights
from spikebeat.tasks.ecg.pipeline import Pipeline, find_beats
from tests.finding import FS_HZ, assert_same_beats, find, program, stage


@pytest.fixture(scope="module")
def troubled(demo_ecg):
    """70 s with a flat start, noise, a gap and a stretch where the amplifier saturates."""
    samples = demo_ecg[0][70 * FS_HZ : 140 * FS_HZ].copy()
    samples[:FS_HZ] = samples[FS_HZ]
    samples[40 * FS_HZ : 44 * FS_HZ] = np.nan
    return samples


@pytest.fixture(scope="module")
def whole(troubled):
    return find(troubled)


@settings(max_examples=8)
@given(st.lists(st.integers(0, 70 * FS_HZ), max_size=40).map(sorted))
def test_blocks_change_nothing(troubled, whole, cuts):
    found = find(troubled, cuts=cuts)
    assert found.beats_s.tolist() == whole.beats_s.tolist()
    assert found[1:] == whole[1:]


@pytest.mark.parametrize(
    ("preset", "block"),
    [("assisted", 9), ("assisted-low-power", 9), pytest.param("assisted", 1, marks=pytest.mark.slow)],
)
def test_each_beat_is_given_within_the_stated_delay(troubled, preset, block):
    samples, delays_s, beats_s = troubled[: 12 * FS_HZ], [], []
    with open_backend("emulator", program(preset)) as backend:
        pipeline = Pipeline(stage(preset, "loihi2")[0], {"liquid": backend}, FS_HZ)
        for end in range(block, len(samples) + 1, block):
            times_s = [beat.time_s for beat in pipeline.push(samples[end - block : end]).beats]
            beats_s += times_s
            delays_s += [end / FS_HZ - time_s for time_s in times_s]
        beats_s += [beat.time_s for beat in pipeline.finish().beats]
    assert len(delays_s) > 12 and max(delays_s) <= MAX_DELAY_S < 2
    assert beats_s == find(samples, preset=preset).beats_s.tolist()


def test_with_its_input_weights_at_zero_the_liquid_finds_no_beats(demo_ecg):
    liquid = load_preset("assisted").detector.network()
    deaf = Network(liquid.dt)
    for name, channels in liquid.inputs.items():
        deaf.add_input(name, channels.size)
    for name, population in liquid.populations.items():
        deaf.add_population(name, population.size, population.neuron)
    for each in liquid.projections.values():
        deaf.connect(each.source, each.target, each.matrix_mv().toarray() * (each.source not in liquid.inputs))
    with open_backend("emulator", compile(deaf)) as backend:
        found = find_beats(load_preset("assisted"), backend, [demo_ecg[0][: 60 * FS_HZ]], FS_HZ)
        assert backend.activity.input_spikes > 1000
    assert found.beats == ()
    assert [minute.bpm for minute in found.heart_rate] == [None]


def test_assisted_has_a_recurrent_liquid_of_64_and_16_neurons():
    liquid = load_preset("assisted").detector.network()
    assert load_preset("assisted").settings == LiquidSettings()
    assert {name: each.size for name, each in liquid.populations.items()} == {"excitatory": 64, "inhibitory": 16}
    assert {"excitatory->excitatory", "excitatory->inhibitory", "inhibitory->excitatory"} <= liquid.projections.keys()
    for each in liquid.projections.values():
        if each.source in liquid.populations:
            assert set(np.sign(each.weights_mv)) == {1 if each.source == "excitatory" else -1}


@pytest.mark.parametrize("target", ["cxquad", "loihi1", "loihi2"])
@pytest.mark.parametrize("preset", ["assisted", "assisted-low-power"])
def test_both_presets_find_the_same_beats_on_every_chip(demo_ecg, preset, target):
    samples = demo_ecg[0][225 * FS_HZ : 245 * FS_HZ]
    assert_same_beats(find(samples, preset=preset, target=target).beats_s, find(samples).beats_s)


@pytest.mark.parametrize("neurons", shipped_sizes())
def test_no_shipped_liquid_was_trained_on_the_demo_or_the_noise_test(neurons):
    weights = shipped_weights(neurons)
    assert weights.neurons == neurons and "mitdb/101" in weights.origin.records
    assert not {"mitdb/208", "mitdb/118", "mitdb/100", "svdb/803"} & set(weights.origin.records)


def test_a_size_that_was_not_trained_is_refused(tmp_path):
    (tmp_path / "odd.toml").write_text("neurons = 33\n")
    with pytest.raises(SettingsError, match="'neurons': must be a size that was trained: 20, 40, 80"):
        load_preset(tmp_path / "odd.toml")


def test_times_count_from_the_start_of_the_file(troubled, whole):
    later = find(troubled, start_s=100.0)
    assert later.beats_s == pytest.approx(whole.beats_s + 100)
    assert [(minute.start_s, minute.end_s) for minute in later.minutes] == [(100, 160), (160, 170)]


def test_misuse_is_named():
    with open_backend("emulator", program()) as backend:
        preset = stage("assisted", "loihi2")[0]
        with pytest.raises(RecordingError, match="The least is 50"):
            Pipeline(preset, {"liquid": backend}, 30)
        pipeline = Pipeline(preset, {"liquid": backend}, FS_HZ)
        with pytest.raises(RecordingError, match="one row of numbers"):
            pipeline.push(np.zeros((9, 2)))
        pipeline.push(np.zeros(5 * FS_HZ))
        pipeline.finish()
        with pytest.raises(RecordingError, match="has been finished"):
            pipeline.push([0.0])
