import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spikebeat.backends import open_backend
from spikebeat.compiler import compile
from spikebeat.compiler.rounding import weight_errors
from spikebeat.errors import NetworkError
from spikebeat.graph import LIF, Network
from spikebeat.training import bptt, wiring
from spikebeat.training.lanes import LANES
from spikebeat.training.surrogate import Trainer, TrainingSettings
from tests.networks import random_network, random_spikes

STEPS, CHANNELS = 60, 4


class Echo:
    """The output should cross its threshold `lag` steps after channel 0 spikes, and at no other time."""

    readouts = ("out",)

    def __init__(self, lag):
        self.lag = lag

    def draw(self, count, random):
        return random.integers(500, size=count).tolist()

    def stimulus(self, example):
        return random_spikes(example, STEPS, CHANNELS, 0.05)

    def wanted(self, example):
        return np.pad(self.stimulus(example)[:, :1], ((self.lag, 0), (0, 0)))[:STEPS]

    def loss(self, example, voltages):
        error = voltages - 2.0 * self.wanted(example)
        return float((error**2).sum()), 2 * error


def layered(seed=0, hidden=12, tau_current_ms=0):
    random, network = np.random.default_rng(seed), Network(0.001, "layered")
    network.add_input("in", CHANNELS)
    neuron = LIF(tau_voltage_ms=1, tau_current_ms=tau_current_ms, threshold_mv=100, unit_mv=1)
    network.add_population("hidden", hidden, neuron)
    network.add_population("out", 1, LIF(tau_voltage_ms=0, threshold_mv=200, unit_mv=1))
    network.connect("in", "hidden", random.uniform(60, 140, (hidden, CHANNELS)))
    network.connect("hidden", "hidden", random.normal(0, 12, (hidden, hidden)))
    network.connect("hidden", "out", random.normal(10, 30, (1, hidden)))
    return network


def trained(network, objective, target="loihi2", stop_at=None, **options):
    trainer = Trainer(network, objective, target, TrainingSettings(**{"updates": 60, "batch": 4} | options))
    while not trainer.done and trainer.updates != stop_at:
        trainer.update()
    return trainer


def run(network, spikes, target="loihi2"):
    with open_backend("emulator", compile(network, target)) as backend:
        return backend.run(spikes, trace=True)


def test_it_learns_a_delay_that_only_its_synapses_can_give():
    echo = Echo(lag=5)
    network = trained(layered(), echo, updates=600, batch=8, learning_rate=0.03, learn_delays=True).network()
    wrong = sum((run(network, echo.stimulus(new)).spikes["out"] != echo.wanted(new)).sum() for new in range(600, 620))
    assert wrong <= 0.1 * sum(echo.wanted(new).sum() for new in range(600, 620))


def test_rewiring_finds_a_delay_that_no_synapse_had_and_keeps_the_fan_in():
    echo, options = Echo(lag=2), {"updates": 1500, "batch": 1, "learning_rate": 0.03, "fan_in": {"out": 100}}
    network = Network(0.001, "direct")
    network.add_input("in", CHANNELS)
    network.add_population("out", 1, LIF(tau_voltage_ms=0, threshold_mv=200, unit_mv=1))
    for number in range(40):
        network.connect("in", "out", np.full((1, CHANNELS), 4.0), name=f"copy {number}")

    def wrong(network):
        return sum(
            (run(network, echo.stimulus(new)).spikes["out"] != echo.wanted(new)).sum() for new in range(600, 606)
        )

    trainer = trained(network, echo, rewiring=0.8, **options)
    assert wrong(trainer.network()) == 0 < wrong(trained(network, echo, **options | {"updates": 200}).network())
    assert len(trainer.state()["weight"]) == 100


def test_rewiring_goes_on_from_a_stop_as_if_there_had_been_none():
    options = {"updates": 700, "batch": 1, "rewiring": 0.4, "fan_in": {"hidden": 8}}
    resumed = trained(layered(), Echo(2), stop_at=0, **options)
    resumed.restore(trained(layered(), Echo(2), stop_at=250, **options).state())
    while not resumed.done:
        resumed.update()
    np.testing.assert_equal(resumed.state(), trained(layered(), Echo(2), **options).state())


@settings(max_examples=8)
@given(seed=st.integers(0, 1000), target=st.sampled_from(["loihi2", "cxquad"]), tau_current_ms=st.sampled_from([0, 3]))
def test_the_forward_pass_is_the_compiled_network_s_bit_for_bit(seed, target, tau_current_ms):
    options = {"learn_delays": True, "learning_rate": 0.02, "seed": seed}
    trainer = trained(layered(seed, 40, tau_current_ms), Echo(2), target, **options)
    network, spikes = trainer.network(), random_spikes(seed, 200, CHANNELS)
    found, voltages = run(network, spikes, target), trainer.voltages(spikes)[:, :40]
    assert found.spikes["hidden"].sum() > 20
    np.testing.assert_array_equal(found.spikes["hidden"], voltages > 100 * 64)
    np.testing.assert_array_equal(found.voltages["hidden"], np.where(found.spikes["hidden"], 0, voltages))
    assert max(each.relative for each in weight_errors(network, compile(network, target)).values()) < 1e-9


def test_any_network_of_lif_neurons_keeps_its_wiring_and_its_delays():
    class Quiet(Echo):
        def stimulus(self, example):
            return random_spikes(example, STEPS, channels)

        def loss(self, example, voltages):
            return float((voltages**2).sum()), 2 * voltages

    network = random_network(3)
    channels = sum(each.size for each in network.inputs.values())
    network.add_population("out", 2, LIF(tau_voltage_ms=5, threshold_mv=20))
    network.connect("far", "out", np.full((2, network.populations["far"].size), 3.0))
    trainer = Trainer(network, Quiet(0), "loihi2", TrainingSettings(updates=80, batch=2, learning_rate=0.02))
    losses = [trainer.update() for _ in range(80)]
    assert losses[-1] < losses[0] / 10
    for name, after in trainer.network().projections.items():
        before = network.projections[name]
        synapses = [set(zip(each.pre, each.post, each.delays_ms.round(6), strict=True)) for each in (after, before)]
        assert synapses[0] <= synapses[1]


def test_the_gradient_of_a_readout_is_its_finite_difference():
    random, network = np.random.default_rng(0), Network(0.001)
    network.add_input("in", CHANNELS)
    network.add_population("out", 3, LIF(tau_voltage_ms=9, tau_current_ms=4, threshold_mv=100, unit_mv=1))
    network.connect("in", "out", random.normal(0, 200, (3, CHANNELS)), delay_ms=random.integers(0, 9, (3, CHANNELS)))
    program, spikes = compile(network), random.integers(2**LANES, size=(STEPS, CHANNELS), dtype=np.uint16)
    neurons, candidates = wiring.lay_out_neurons(program, ["out"]), wiring.list_candidates(program, None, random)
    (incoming, places), outgoing = wiring.lay_out_synapses(candidates, CHANNELS, 3)
    tape, nudge = (
        bptt.new_tape(STEPS, CHANNELS, 3, candidates["delay"].max() + 1),
        random.integers(-50, 50, len(places)),
    )
    by_voltage = random.normal(size=(STEPS, 3, LANES)).astype(np.float32)

    def loss(weights):
        incoming.weights[places] = weights
        bptt.forward(neurons, incoming, spikes, tape)
        return float((tape.voltages * by_voltage).sum())

    difference = loss(40 + nudge) - loss(40)
    by_weight, by_bias = np.zeros_like(outgoing.synapses.weights), np.zeros((3, LANES), np.float32)
    bptt.backward(neurons, outgoing.synapses, tape, by_voltage, np.zeros_like(by_bias), by_weight, by_bias)
    assert by_weight[outgoing.places] @ nudge == pytest.approx(difference, rel=0.01)


def test_it_keeps_to_the_limits_of_a_user_s_chip(tmp_path):
    (chip := tmp_path / "chip.toml").write_text(
        '[limits]\ncores = { value = 1, unit = "cores" }\nneurons_per_core = { value = 64, unit = "neurons" }\n'
        'fan_in = { value = 7, unit = "synapses" }\ndelay = { value = 3, unit = "steps" }\n'
        'weight_bits = { value = 4, unit = "bits" }\n'
    )
    network = trained(layered(), Echo(6), chip, learn_delays=True, learning_rate=0.05, fan_in={"hidden": 5}).network()
    projections = {each.name: each for each in compile(network, chip).projections}
    assert (projections["in->hidden"].fan_in + projections["hidden->hidden"].fan_in).max() <= 5
    assert 0 < max(each.max_delay for each in projections.values()) <= 3
    assert not any((each.weights_mv % 32).any() for each in network.projections.values())


@pytest.mark.parametrize("stop_at", [7, 40])
def test_stopping_and_going_on_changes_nothing(stop_at):
    options = {"learn_delays": True, "mismatch": 0.1, "fan_in": {"hidden": 6}}
    resumed = trained(layered(), Echo(4), stop_at=0, **options)
    resumed.restore(trained(layered(), Echo(4), stop_at=stop_at, **options).state())
    while not resumed.done:
        resumed.update()
    np.testing.assert_equal(resumed.state(), trained(layered(), Echo(4), **options).state())


def test_a_gradient_that_is_not_finite_leaves_the_weights_alone():
    class Broken(Echo):
        def loss(self, example, voltages):
            return 0.0, np.full(voltages.shape, np.inf)

    before, after = (trained(layered(), Broken(0), stop_at=updates).state()["weight"] for updates in (0, 3))
    np.testing.assert_array_equal(after, before)


@pytest.mark.parametrize(
    ("network", "readout", "message"),
    [
        (random_network(0, plastic=True), "far", "no plasticity"),
        (random_network(0), "far", "sends spikes on"),
        (layered(), "output", "no population 'output'"),
    ],
)
def test_what_cannot_be_trained_is_named(network, readout, message):
    echo = Echo(0)
    echo.readouts = (readout,)
    with pytest.raises(NetworkError, match=message):
        trained(network, echo)
