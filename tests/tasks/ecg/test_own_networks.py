"""Users' own encoders, detectors and classifiers, in the pipeline."""

import json

import nir
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spikebeat
from spikebeat import LIF, Network, SpikebeatError
from spikebeat.catalogue import named_network
from spikebeat.graph.rebuilding import joined, retimed
from spikebeat.tasks.ecg.encoders.function import FunctionEncoder
from tests.command import spikebeat_command
from tests.heartbeats import draw, write_drawn
from tests.networks import random_network, random_spikes

DRAWN = draw("NNNNNNNNVNNNNVNNNNNN", fs_hz=250.0)
NORMAL = draw("N" * 20, fs_hz=250.0)


def analyse(drawn=DRAWN, **options):
    return spikebeat.analyse(drawn.samples, fs=drawn.fs_hz, backend="emulator", **options)


def one_layer(weights_mv, dt=0.008, tau_ms=0.0, threshold_mv=0.5):
    network = Network(dt=dt, name="mine")
    network.add_input("ecg", len(weights_mv[0]))
    network.add_population("last", len(weights_mv), LIF(tau_voltage_ms=tau_ms, threshold_mv=threshold_mv))
    network.connect("ecg", "last", np.array(weights_mv, float))
    return network


def peak_detector():
    """Fires while the ECG is beyond the sixth level, which is two thirds of a beat's amplitude."""
    return one_layer([[channel in (10, 11) for channel in range(16)]])


def above_half_a_millivolt(samples, fs_hz):
    return (np.abs(samples[:: round(0.008 * fs_hz)]) > 0.75)[:, None]


@pytest.mark.parametrize("ending", ["nir", "npz"])
def test_the_shipped_networks_give_the_same_answer_when_they_are_brought_back(ending, demo_ecg, tmp_path):
    files = [tmp_path / f"{name}.{ending}" for name in ("liquid", "classifier")]
    for file in files:
        if ending == "nir":
            assert spikebeat_command("export", file.stem, "--out", file).status == 0
        else:
            spikebeat.save_network(named_network(file.stem), file)
    options = {"fs": demo_ecg[1], "to_s": 70, "backend": "emulator"}
    own = spikebeat.analyse(demo_ecg[0], detector=files[0], classifier=files[1], **options)
    shipped = spikebeat.analyse(demo_ecg[0], **options)
    assert own.beats == shipped.beats and own.heart_rate == shipped.heart_rate
    assert {"N", "V"} <= set(own.beats.labels) and list(own.activity) == ["liquid", "classifier"]
    assert own.provenance.settings["detector"] == files[0].name


def test_the_weights_in_an_exported_classifier_are_the_ones_that_run():
    exported = named_network("classifier")
    silent = Network(exported.dt, "silent")
    silent.metadata = exported.metadata
    for name, channels in exported.inputs.items():
        silent.add_input(name, channels.size)
    for name, population in exported.populations.items():
        silent.add_population(name, population.size, population.neuron)
    for projection in exported.projections.values():
        shape = silent.populations[projection.target].size, (silent.inputs | silent.populations)[projection.source].size
        silent.connect(projection.source, projection.target, -np.ones(shape))
    assert "V" in analyse(classifier=exported).beats.labels
    assert "V" not in analyse(classifier=silent).beats.labels


def test_a_single_neuron_finds_the_drawn_beats_and_its_rate_has_no_bounds():
    result = analyse(NORMAL, detector=peak_detector())
    np.testing.assert_allclose(result.beats.times_s, NORMAL.times_s, atol=0.03)
    assert result.activity["liquid"].neurons == 1 and set(result.beats.labels) <= {"N", "Q"}
    assert (result.heart_rate[0].low, result.heart_rate[0].high) == (None, None)
    assert result.heart_rate[0].bpm == pytest.approx(60 * 20 / result.duration_s, abs=0.1)
    assert any("states no latency" in note for note in result.notes)


def test_the_latency_is_subtracted():
    early, late = (analyse(NORMAL, detector=peak_detector(), latency_ms=ms).beats.times_s for ms in (100, 0))
    np.testing.assert_allclose(late - early, 0.1)


@pytest.mark.parametrize(("fault", "reason"), [(np.nan, "missing samples"), (0.0, "flat line")])
def test_a_lost_lead_is_unusable_with_any_detector(fault, reason):
    samples = NORMAL.samples.copy()
    samples[5 * 250 : 9 * 250] = fault
    (stretch,) = analyse(NORMAL._replace(samples=samples), detector=peak_detector()).unusable
    assert stretch.reason == reason and stretch.start_s < 5.5 and 8.5 < stretch.end_s < 10


def test_a_nir_file_takes_a_row_of_the_encoder_on_each_of_its_steps(tmp_path):
    """As snnTorch writes it: a nominal step of 0.1 ms, and a leak of one half a step."""
    weights = np.array([[0.4 * (channel in (8, 9, 10, 11)) for channel in range(16)]])
    cell = nir.LIF(tau=np.array([2e-4]), r=np.array([2.0]), v_leak=np.zeros(1), v_threshold=np.array([0.7]))
    nir.write(tmp_path / "qrs.nir", nir.NIRGraph.from_list(nir.Linear(weights), cell))
    by_hand = one_layer(weights, tau_ms=8 / np.log(2), threshold_mv=0.7)
    result = analyse(NORMAL, detector=tmp_path / "qrs.nir")
    assert len(result.beats) == 20 and result.activity["liquid"].dt_s == 0.008
    assert result.beats == analyse(NORMAL, detector=by_hand).beats


def test_delta_modulation_follows_from_two_input_channels_and_takes_the_networks_step():
    result = analyse(NORMAL, detector=one_layer([[1, 0]], dt=0.002, tau_ms=20, threshold_mv=3))
    np.testing.assert_allclose(result.beats.times_s, NORMAL.times_s, atol=0.03)
    assert "delta,step_ms=2.0" in result.provenance.settings["liquid"]


def test_a_function_can_be_the_encoder():
    counted = FunctionEncoder(above_half_a_millivolt, 0.008, 1, operations_per_sample=2)
    bare, priced = (analyse(detector=one_layer([[1]]), encoder=how) for how in (above_half_a_millivolt, counted))
    np.testing.assert_allclose(bare.beats.times_s, DRAWN.times_s, atol=0.06)
    assert bare.beats == priced.beats and "liquid" not in bare.off_chip_operations
    assert priced.off_chip_operations["liquid"] > 2 * len(DRAWN.samples)
    with pytest.raises(SpikebeatError, match="needs an Encoder"):
        spikebeat.Monitor(250, detector=one_layer([[1]]), encoder=above_half_a_millivolt)


@pytest.fixture(scope="module")
def encoded(tmp_path_factory):
    return spikebeat.encode(write_drawn(tmp_path_factory.mktemp("drawn"), "a", DRAWN))


def test_a_classifier_that_is_fitted_to_the_codes_of_encode_gives_their_labels(encoded):
    is_v = encoded.beat_labels == "V"
    only_in_v = encoded.codes[is_v].any(axis=0) & ~encoded.codes[~is_v].any(axis=0)
    network = one_layer([only_in_v], threshold_mv=0.5 * (encoded.codes[is_v] @ only_in_v).min())
    assert "".join(analyse(classifier=network, classes="V").beats.labels) == "".join(DRAWN.labels)


def test_a_classifier_can_take_the_spikes_around_each_beat(encoded):
    """A wide beat is beyond the fourth level for more steps than a narrow one."""
    weights = np.array([channel in (6, 7) for channel in range(16)])
    steps = (encoded.windows @ weights).sum(axis=1)
    is_v = encoded.beat_labels == "V"
    network = one_layer(
        [0 * weights, weights], tau_ms=np.inf, threshold_mv=(steps[is_v].min() + steps[~is_v].max()) / 2
    )
    labels = analyse(classifier=network, classes=["N", "V"]).beats.labels
    assert labels.tolist() == ["V" if wide else "Q" for wide in is_v]


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, len(DRAWN.samples)), max_size=12).map(sorted))
def test_a_monitor_gives_the_same_beats_for_any_blocks(cuts):
    wide = one_layer([[channel in (6, 7) for channel in range(16)]], tau_ms=np.inf, threshold_mv=10)
    own = {"detector": peak_detector(), "classifier": wide, "classes": "V"}
    with spikebeat.Monitor(250, backend="emulator", **own) as monitor:
        updates = [*map(monitor.push, np.split(DRAWN.samples, cuts)), monitor.finish()]
    assert analyse(**own).beats == [beat for update in updates for beat in update.beats]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detector": one_layer([[1] * 7])}, "7 channels. It needs 16 channels for the encoder levels or 2 channels"),
        ({"detector": one_layer([[1] * 16] * 3)}, "ends in 3 neurons. A detector needs a population 'beat'"),
        ({"detector": one_layer([[1] * 16], dt=0.001)}, "steps of 1 ms, and the encoder levels.* needs 8 ms"),
        ({"detector": one_layer([[1] * 16], threshold_mv=np.inf)}, "do not spike"),
        ({"detector": peak_detector(), "encoder": "delta"}, "16 channels, and the encoder delta.* needs 2"),
        ({"detector": peak_detector(), "encoder": "rate"}, "no encoder 'rate'"),
        ({"detector": peak_detector(), "encoder": "levels,gain=2"}, "'gain' is not a known key"),
        ({"detector": peak_detector(), "latency_ms": -1}, "must be from 0 to 1,000"),
        ({"detector": one_layer([[1]]), "encoder": lambda x, fs: x[:, None] > 1}, "step_s=0.004"),
        ({"detector": 3}, "must be a file, a Network or a NIRGraph"),
        ({"classifier": one_layer([[1] * 7] * 5)}, r"A classifier needs [\d,]+ for the beat's code"),
        ({"classifier": one_layer([[1] * 16] * 3)}, "give --classes"),
        ({"classifier": one_layer([[1] * 16] * 3), "classes": "N,V"}, "for each neuron"),
        ({"latency_ms": 20}, "describes a network of your own"),
    ],
)
def test_a_wrong_network_is_told_what_is_needed(options, message):
    with pytest.raises(SpikebeatError, match=message):
        analyse(**options)


def test_every_command_takes_a_detector(tmp_path):
    record, file = write_drawn(tmp_path, "a", NORMAL), tmp_path / "mine.npz"
    spikebeat.save_network(peak_detector(), file)
    own = "--detector", file, "--latency-ms", 16, "--json"
    result = json.loads(spikebeat_command("run", record, *own, "--backend", "emulator", "--out", tmp_path / "o").out)
    assert result["score"]["detection"]["f1"] == 100 and (tmp_path / "o/a.html").exists()
    assert "--detector mine.npz --latency-ms 16" in result["provenance"]["command"]
    assert json.loads(spikebeat_command("evaluate", "heart-rate", record, *own).out.splitlines()[-1])["f1"] == 100
    assert json.loads(spikebeat_command("compile", "liquid", *own).out)["neurons"] == 1
    assert json.loads(spikebeat_command("verify", "heart", *own, "--backend", "emulator").out)["identical"]
    assert "Give it with --detector" in spikebeat_command("run", record, "--preset", file).err


def spikes_of(network, stimulus):
    with spikebeat.open_backend("emulator", spikebeat.compile(network, "cpu")) as backend:
        return {name: spikes.tolist() for name, spikes in backend.run(stimulus).spikes.items()}


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([0.0001, 0.004, 0.008]))
def test_retiming_and_joining_keep_the_spikes(seed, dt):
    network = random_network(seed)
    stimulus = random_spikes(seed, 60, sum(channels.size for channels in network.inputs.values()))
    expected = spikes_of(network, stimulus)
    assert spikes_of(retimed(network, dt), stimulus) == expected
    both = joined("both", one_layer([[1]], dt=network.dt, tau_ms=np.inf), network)
    assert spikes_of(both, np.pad(stimulus, ((0, 0), (1, 0)))) == expected | {"last": [[False]] * 60}
