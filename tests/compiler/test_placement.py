import itertools
import math
from collections import Counter, defaultdict

import numpy as np
import pytest
import scipy.sparse
from hypothesis import event, given, settings
from hypothesis import strategies as st

from spikebeat.backends import open_backend
from spikebeat.compiler import check_fit, compile
from spikebeat.energy import load_energy_model, price
from spikebeat.errors import CompileError
from spikebeat.graph import LIF, Network
from tests.compiler.chips import NEURON, chip, one_layer
from tests.networks import random_network


def recount(network, program, target):
    """What each core holds and what each spike costs, counted synapse by synapse."""
    cores = iter(program.placement.core_of.tolist())
    core_of = {(each.name, index): next(cores) for each in program.populations for index in range(each.size)}
    memory, limits = target.memory, target.limits
    rows = defaultdict(int)
    for each in program.projections:
        described = network.projections[each.name]
        bits = limits.weight_bits.value + math.ceil(math.log2(1 + round(described.delays_ms.max(initial=0))))
        bits += memory.tag.value if each.rule else 0
        indexed = bits + math.ceil(math.log2(min(each.shape[0], limits.neurons_per_core.value)))
        for pre, post in zip(each.pre.tolist(), each.post.tolist(), strict=True):
            dense = math.ceil(bits * math.prod(each.shape) / len(each.pre))
            rows[(each.source, pre), core_of[each.target, post]] += min(indexed, dense)

    used, routes, kinds = defaultdict(Counter), defaultdict(Counter), defaultdict(set)
    for (name, _), core in core_of.items():
        used[core].update(neurons=1, memory_bits=memory.neuron.value)
        neuron = network.populations[name].neuron
        kinds[core].add((neuron.tau_voltage_ms, neuron.tau_current_ms, neuron.threshold_mv))
    for (sender, core), payload in rows.items():
        word = memory.word.value or 1
        bits = math.ceil((payload + memory.row_header.value) / word) * word
        used[core].update(synapse_bits=bits, input_axons=1, memory_bits=bits + memory.axon.value)
        start = (0, 0)
        if sender in core_of:
            used[core_of[sender]].update(output_axons=1, memory_bits=memory.axon.value)
            start = program.placement.tiles[core_of[sender]]
        across, up = np.abs(program.placement.tiles[core] - start)
        routes[sender].update(messages=1, hops_east_west=across, hops_north_south=up)
    return used, routes, kinds


def maybe(least, most):
    return st.none() | st.integers(least, most)


@settings(max_examples=80)
@given(
    seed=st.integers(0, 10**6),
    plastic=st.booleans(),
    target=st.builds(
        chip,
        memory=st.fixed_dictionaries(
            {name: st.sampled_from([0, 10, 64]) for name in ("row_header", "word", "tag", "neuron", "axon")}
        ),
        mesh=st.tuples(st.integers(1, 5), st.integers(1, 4)),
        cores=st.integers(20, 40),
        neurons_per_core=st.integers(2, 30),
        parameter_sets_per_core=maybe(1, 2),
        synapse_memory=maybe(1500, 6000),
        core_memory=maybe(4000, 9000),
        input_axons=maybe(30, 50),
        output_axons=maybe(12, 60),
    ),
)
def test_every_placement_keeps_every_limit(seed, plastic, target):
    network = random_network(seed, plastic)
    fit = check_fit(network, target)
    event(f"{min(len(fit.cores), 5)} cores")
    if not fit.fits:
        assert all(each.value > each.limit for each in fit.violations)
        return
    program, limits, mesh = fit.program, target.limits, target.mesh
    used, routes, kinds = recount(network, program, target)
    assert sorted(used) == list(range(program.cores)) and program.cores <= limits.cores.value
    bounds = {
        "neurons": limits.neurons_per_core,
        "synapse_bits": limits.synapse_memory,
        "memory_bits": limits.core_memory,
        "input_axons": limits.input_axons,
        "output_axons": limits.output_axons,
    }
    for core, reported in enumerate(fit.cores):
        for name, limit in bounds.items():
            assert getattr(reported, name) == used[core][name] <= (limit.value if limit else math.inf), name
        assert len(kinds[core]) <= (limits.parameter_sets_per_core.value if limits.parameter_sets_per_core else 2)

    tiles = (slot // mesh.cores_per_tile.value for slot in range(limits.cores.value))
    room = Counter((tile % mesh.width.value, tile // mesh.width.value) for tile in tiles)
    assert Counter(core.tile for core in fit.cores) <= room
    senders = [(part.name, index) for part in program.inputs + program.populations for index in range(part.size)]
    for name, costs in vars(program.routes).items():
        assert costs.tolist() == [routes[sender][name] for sender in senders]


def test_a_population_is_split_into_as_few_cores_as_hold_it():
    fit = check_fit(one_layer(np.ones((2049, 1))), "loihi1")
    assert [core.populations["cells"] for core in fit.cores] == [range(1024), range(1024, 2048), range(2048, 2049)]


def test_room_is_made_for_output_axons():
    # Three neurons that each reach three cores cannot share a core with six output axons.
    network = Network(0.001)
    network.add_population("hubs", 3, NEURON)
    network.add_population("rim", 9, NEURON)
    network.connect("hubs", "rim", np.ones((9, 3)))
    assert compile(network, chip(neurons_per_core=3)).cores == 4
    tight = check_fit(network, chip(neurons_per_core=3, output_axons=6))
    assert len(tight.cores[0].populations["hubs"]) < 3 and max(core.output_axons for core in tight.cores) <= 6


def test_populations_of_one_kind_share_a_cxquad_core_whatever_their_order():
    network = Network(0.001)
    for number in range(12):
        network.add_population(f"p{number}", 10, LIF(tau_voltage_ms=20, threshold_mv=100 + number % 3))
    fit = check_fit(network, "cxquad")
    assert [list(core.populations) for core in fit.cores] == [[f"p{n}" for n in range(k, 12, 3)] for k in range(3)]


def chain(order):
    """The input, then one neuron after another in this order."""
    network = one_layer(np.eye(len(order))[:, order[:1]] * 200)
    links = scipy.sparse.coo_matrix(([200] * (len(order) - 1), (order[1:], order[:-1])), (len(order),) * 2)
    network.connect("cells", "cells", links)
    return network


def hops(program):
    return program.routes.hops_east_west + program.routes.hops_north_south


@pytest.mark.parametrize("seed", range(3))
def test_a_shuffled_chain_is_laid_out_one_hop_a_link(seed):
    order = np.random.default_rng(seed).permutation(32)
    assert hops(compile(chain(order), chip(cores=32, neurons_per_core=1, mesh=(8, 1)))).sum() == 31


@pytest.mark.parametrize("seed", range(4))
def test_traffic_is_near_the_least_that_any_placement_has(seed):
    rng = np.random.default_rng(seed)
    links, spikes = rng.random((6, 6)) < 0.4, rng.integers(1, 100, 6)
    network = Network(0.001)
    network.add_population("cells", 6, NEURON)
    network.connect("cells", "cells", links)
    program = compile(network, chip(cores=6, neurons_per_core=1, mesh=(3, 1)), activity={"cells": spikes})
    layouts = np.array(list(itertools.permutations(itertools.product(range(3), range(2)))))
    costs = (np.abs(layouts[:, :, None] - layouts[:, None]).sum(axis=3) * links * spikes).sum(axis=(1, 2))
    assert costs.min() <= hops(program) @ spikes <= 1.05 * costs.min()


def test_measured_activity_brings_the_busy_population_to_the_input():
    network = Network(0.001)
    for name in "abc":
        network.add_input(f"to {name}", 1)
        network.add_population(name, 1, NEURON)
        network.connect(f"to {name}", name, [[200]])
    target = chip(cores=3, neurons_per_core=1, mesh=(3, 1))
    stimulus = np.arange(100)[:, None] < [1, 10, 90]

    def run(**options):
        with open_backend("emulator", compile(network, target, **options)) as backend:
            return backend.run(stimulus).activity

    blind = run()
    assert blind.traffic.hops_east_west == 10 + 2 * 90
    assert run(activity=blind).traffic.hops_east_west == 10 + 2 * 1


def test_hops_enter_the_energy():
    # Without a target of its own, the model prices the placement that ran.
    costs = load_energy_model("loihi").model_copy(update={"target": None})

    def dynamic_uj(target):
        with open_backend("emulator", compile(chain([0, 1, 2]), target)) as backend:
            return price(backend.run(np.arange(9)[:, None] == 0).activity, costs).dynamic.uj

    # One spike crosses two links, of 3 pJ each.
    assert dynamic_uj(chip(cores=3, neurons_per_core=1, mesh=(3, 1))) - dynamic_uj("loihi1") == pytest.approx(6e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"activity": {"in": 1}}, "activity lacks 'cells'"),
        ({"activity": {"in": 1, "cells": 1, "other": 1}}, "activity has the unknown 'other'"),
        ({"activity": {"in": 1, "cells": [1, 2, 3]}}, "or 2 counts"),
        ({"activity": {"in": math.nan, "cells": 1}}, "activity of 'in'"),
        ({"activity": 5}, "not a int"),
        ({"mismatch": 10}, "For 10%, give 0.1"),
        ({"mismatch": math.nan}, "mismatch is nan"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(CompileError, match=message):
        compile(one_layer([[1], [1]]), **options)
