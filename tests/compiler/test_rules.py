"""Each design rule at its limit, and one past it."""

from dataclasses import dataclass

import numpy as np
import pytest

from spikebeat.compiler import check_fit, compile, load_target, rules
from spikebeat.compiler.target import Names
from spikebeat.errors import CompileError
from spikebeat.graph import LIF, STDP, Network, RewardSTDP
from spikebeat.graph.neurons import NEURON_MODELS
from tests.compiler.chips import NEURON, chip, one_layer

PAIRS = {"potentiation_mv": 1, "depression_mv": 1, "tau_pre_ms": 10, "tau_post_ms": 10, "max_weight_mv": 50}


def inputs(count):
    return one_layer(np.ones((1, count)))


def unconnected(*sizes, kinds_differ=False):
    network = Network(0.001, "net")
    for number, size in enumerate(sizes):
        network.add_population(f"p{number}", size, LIF(tau_voltage_ms=20, threshold_mv=100 + number * kinds_differ))
    return network


def hub(reached):
    network = unconnected(1, reached)
    network.connect("p0", "p1", np.ones((reached, 1)))
    return network


def biases(count):
    return one_layer([[1], [1]], LIF(tau_voltage_ms=20, threshold_mv=100, bias_mv_per_ms=np.arange(2) % count))


def weight(thresholds):
    return one_layer([[thresholds]], LIF(tau_voltage_ms=20, threshold_mv=1))


#: Rule, target, network of a given size, the largest size that fits, the value reported one past it, the limit.
LIMITS = [
    ("neurons", "cxquad", unconnected, 1024, 1025, 1024),
    ("neurons", "loihi1", unconnected, 131_072, 131_073, 131_072),
    ("cores", "cxquad", lambda kinds: unconnected(*[1] * kinds, kinds_differ=True), 4, 5, 4),
    # Each neuron opens two rows of 64 bits, and a row holds 6 dense weights beside its header.
    (
        "cores",
        chip({"word": 64, "row_header": 10}, cores=3, synapse_memory=128),
        lambda size: one_layer(np.ones((size, 2))),
        18,
        4,
        3,
    ),
    ("fan_in", "cxquad", inputs, 64, 65, 64),
    ("input_axons", "loihi1", inputs, 4096, 4097, 4096),
    # One word of 64 bits for each input.
    ("synapse_memory", chip({"word": 64, "row_header": 10}, synapse_memory=640), inputs, 10, 11 * 64, 640),
    ("core_memory", chip({"neuron": 20, "axon": 2}, core_memory=70), inputs, 5, 20 + 6 * (8 + 2), 70),
    ("output_axons", chip(neurons_per_core=1, output_axons=5), hub, 5, 6, 5),
    ("delay", "loihi2", lambda steps: one_layer([[1]], delay_ms=steps), 62, 63, 62),
    ("delay", "cxquad", lambda steps: one_layer([[1]], delay_ms=steps), 0, 1, 0),
    ("weight_range", "loihi2", weight, 255 * 128, 255 * 128 + 1, 255 * 128),
    ("weight_range", chip(weight_bits=4, weight_exponent=0), weight, 240, 241, 240),
    ("shared_bias", "cxquad", biases, 1, 2, 1),
]


@pytest.mark.parametrize(("rule", "target", "build", "most", "value", "limit"), LIMITS, ids=[row[0] for row in LIMITS])
def test_a_rule_holds_at_its_limit_and_fails_one_past_it(rule, target, build, most, value, limit):
    assert check_fit(build(most), target).fits
    past = check_fit(build(most + 1), target)
    assert [(each.rule, each.value, each.limit) for each in past.violations] == [(rule, value, limit)]
    assert past.program is None
    (violation,) = past.violations
    assert all(part in past.message for part in (violation.object, f"{value:,}", f"{limit:,}", violation.cure))


def test_no_rule_goes_untested():
    every = {rule.__name__ for rule in rules.NETWORK_RULES + rules.NEURON_RULES + rules.CORE_RULES}
    assert every == {row[0] for row in LIMITS} | {"learning", "neuron_model"}


def test_a_chip_learns_only_by_its_own_rules():
    loihi = load_target("loihi1")
    limits = loihi.limits.model_copy(update={"learning_rules": Names(value=("stdp",))})
    pairs_only = loihi.model_copy(update={"limits": limits})
    plain, rewarded = (
        one_layer([[1]], plasticity=rule) for rule in (STDP(**PAIRS), RewardSTDP(**PAIRS, tau_eligibility_ms=20))
    )
    assert check_fit(plain, pairs_only).fits and check_fit(rewarded, "loihi2").fits
    assert "'in->cells' learns by reward-stdp, and the chip has only stdp" in check_fit(rewarded, pairs_only).message
    assert "'in->cells' learns by stdp, and the chip has no learning" in check_fit(plain, "cxquad").message


def test_a_neuron_model_that_the_chip_lacks_is_named_beside_the_other_faults(monkeypatch):
    @dataclass(frozen=True)
    class Resonator:
        frequency_hz: float

    monkeypatch.setitem(NEURON_MODELS, "resonator", Resonator)
    assert check_fit(one_layer(np.ones((1, 64)), NEURON), "cxquad").fits
    fit = check_fit(one_layer(np.ones((1, 65)), Resonator(8.0)), "cxquad")
    assert [each.rule for each in fit.violations] == ["neuron_model", "fan_in"]
    assert "population 'cells' has resonator neurons, and the chip runs only lif" in fit.message


def test_all_violations_come_at_once():
    network = one_layer(np.ones((3, 71)), LIF(tau_voltage_ms=9000, threshold_mv=100), delay_ms=2)
    network.connect("cells", "cells", np.eye(3), plasticity=STDP(**PAIRS))
    with pytest.raises(CompileError) as raised:
        compile(network, "cxquad")
    head, *lines = str(raised.value).split("\n")
    assert head == "net does not fit cxquad, for 4 reasons:"
    wanted = ["learns by stdp", "delay of 2 steps", "tau_voltage_ms is 9000", "neuron 0 of 'cells' has 74 inputs"]
    assert all(part in line for part, line in zip(wanted, lines, strict=True))


def test_one_violation_takes_two_lines():
    assert check_fit(inputs(71), "cxquad").message == (
        "net does not fit cxquad: neuron 0 of 'cells' has 71 inputs, and the limit is 64.\n"
        "Prune its weakest inputs with --prune, or choose another target."
    )


def test_too_many_cores_says_what_fills_them():
    assert "5 kinds of neuron" in check_fit(unconnected(*[1] * 5, kinds_differ=True), "cxquad").message
    assert "run out of input axons" in check_fit(one_layer(np.eye(9)), chip(cores=2, input_axons=4)).message
    endless = check_fit(one_layer(np.eye(1100)), chip(cores=1, neurons_per_core=2000, input_axons=1))
    assert "needs more than 1,025 cores, and the limit is 1." in endless.message


def test_weights_keep_within_a_chips_own_exponent():
    network = one_layer([[200.0, 0]], LIF(tau_voltage_ms=20, threshold_mv=10))
    network.connect("in", "cells", [[0, 1.0]], name="faint")
    assert compile(network, "loihi2").projections[0].weight_exp > 1
    assert compile(network, chip(weight_exponent=1)).projections[0].weight_exp == 1


@pytest.mark.parametrize(("size", "fits"), [(1.0, False), (1e-4, True)])
def test_a_large_network_is_refused_from_the_count_of_the_weights_that_rounding_keeps(monkeypatch, size, fits):
    """500 × 600 weights of 8 bits are 2.4 Mbit, more than two cores hold. All but one column may round to 0."""
    monkeypatch.setattr("spikebeat.compiler.driver._MAX_SYNAPSES_FULLY_CHECKED", 1000)
    loihi, weights_mv, network = load_target("loihi2"), np.full((500, 600), size), Network(0.001)
    cores = loihi.limits.cores.model_copy(update={"value": 2})
    chip = loihi.model_copy(update={"limits": loihi.limits.model_copy(update={"cores": cores})})
    weights_mv[:, 0] = 1
    network.add_input("in", 600)
    network.add_population("out", 500, LIF(tau_voltage_ms=10, threshold_mv=10))
    network.connect("in", "out", weights_mv)
    fit = check_fit(network, chip)
    assert fit.fits if fits else "needs at least 3 cores, and the limit is 2" in fit.message
