"""Files as five trainers export them, against plain loops written from those trainers' own equations."""

import itertools
import json

import nir
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spikebeat import simulate
from spikebeat.errors import NetworkError
from spikebeat.exchange import read_network, read_nir, write_nir
from tests.command import spikebeat_command
from tests.exchange.builders import outputs_of
from tests.networks import random_spikes

DT, SIZE, CHANNELS = 0.001, 6, 5
#: In steps, and different for each neuron.
TAU_MEM, TAU_SYN = np.linspace(6, 14, SIZE), np.linspace(2, 5, SIZE)
EULER_MEM, EULER_SYN = 1 - 1 / TAU_MEM, 1 - 1 / TAU_SYN
EXACT_MEM, EXACT_SYN = np.exp(-1 / TAU_MEM), np.exp(-1 / TAU_SYN)


def node(kind, dtype=np.float32, **values):
    values = {"v_threshold": 1} | ({} if kind is nir.IF else {"v_leak": 0}) | values
    return kind(**{key: np.full(SIZE, value, dtype) for key, value in values.items()})


#: The node that the exporter writes; the trainer's step from current, voltage and input; and a scale of the weights.
EXPORTS = {
    "snntorch-leaky": (
        node(nir.LIF, tau=TAU_MEM * 1e-4, r=TAU_MEM),
        lambda i, v, x: (i, EULER_MEM * v + x),
        1,
    ),
    "snntorch-synaptic": (
        node(nir.CubaLIF, tau_mem=TAU_MEM * 1e-4, tau_syn=TAU_SYN * 1e-4, r=TAU_MEM, w_in=TAU_SYN),
        lambda i, v, x: (i := EULER_SYN * i + x, EULER_MEM * v + i),
        0.3,
    ),
    "spikingjelly-if": (node(nir.IF, float, r=1 / DT), lambda i, v, x: (i, v + x), 1),
    "spikingjelly-lif": (node(nir.LIF, float, tau=TAU_MEM * DT, r=1), lambda i, v, x: (i, v + (x - v) / TAU_MEM), 10),
    "norse-lifbox": (node(nir.LIF, tau=TAU_MEM * DT**2, r=1), lambda i, v, x: (i, v + (x - v) / TAU_MEM), 10),
    "norse-lif": (
        node(nir.CubaLIF, tau_mem=TAU_MEM * DT**2, tau_syn=TAU_SYN * DT**2, r=1),
        lambda i, v, x: ((i + x) * EULER_SYN, v + (i + x - v) / TAU_MEM),
        3,
    ),
    "norse-lif-in-seconds": (
        node(nir.CubaLIF, tau_mem=TAU_MEM * DT, tau_syn=TAU_SYN * DT, r=1),
        lambda i, v, x: ((i + x) * EULER_SYN, v + (i + x - v) / TAU_MEM),
        3,
    ),
    "sinabs-iaf": (node(nir.IF, r=1), lambda i, v, x: (i, v + x), 1),
    "sinabs-lif": (node(nir.LIF, tau=TAU_MEM, r=1), lambda i, v, x: (i, EXACT_MEM * v + (1 - EXACT_MEM) * x), 10),
    "rockpool-lif": (
        node(nir.CubaLIF, tau_mem=TAU_MEM * DT, tau_syn=TAU_SYN * DT, r=TAU_MEM * EXACT_MEM),
        lambda i, v, x: (i := EXACT_SYN * (i + x), EXACT_MEM * v + i),
        0.3,
    ),
}


def exported(kind, seed=0, name="neurons", input_name="input", shape=(CHANNELS,), weight=None):
    neurons, _, scale = EXPORTS[kind]
    if weight is None:
        weight = np.random.default_rng(seed).uniform(-0.05, 0.4, (SIZE, CHANNELS)).astype(np.float32) * scale
    nodes = {input_name: nir.Input(np.array(shape)), "weights": nir.Linear(weight), name: neurons}
    return nir.NIRGraph(nodes, list(itertools.pairwise(nodes)), type_check=False)


def trainers_spikes(kind, graph, sample, reset="zero"):
    current, voltage, spikes, raster = *np.zeros((3, SIZE)), []
    for drive in sample @ graph.nodes["weights"].weight.T.astype(float):
        current, voltage = EXPORTS[kind][1](current, voltage, drive)
        voltage = voltage - spikes * (reset == "late")
        spikes = voltage > 1
        voltage = {"zero": voltage * ~spikes, "subtract": voltage - spikes, "late": voltage}[reset]
        raster.append(spikes)
    assert np.sum(raster) > 10
    return np.array(raster)


@pytest.mark.parametrize("kind", EXPORTS)
@settings(max_examples=3)
@given(seed=st.integers(0, 1000))
def test_with_its_exporter_a_file_gives_its_trainers_spikes(kind, seed):
    exporter, graph, sample = kind.split("-")[0], exported(kind, seed), random_spikes(seed, 80, CHANNELS, 0.3)
    network = read_nir(graph, exporter=exporter, dt=DT)
    expected = trainers_spikes(kind, graph, sample, "subtract" if exporter == "rockpool" else "zero")
    np.testing.assert_array_equal(outputs_of(network, sample, "cpu")["neurons"], expected)
    assert network.dt == DT


@pytest.mark.parametrize(
    ("kind", "given_reset", "reset"),
    [
        ("snntorch-leaky", "subtract", "late"),
        ("snntorch-synaptic", "subtract-same-step", "subtract"),
        ("sinabs-lif", "subtract", "subtract"),
        ("rockpool-lif", "zero", "zero"),
    ],
)
def test_the_reset_is_the_users_to_state_and_our_export_keeps_it(tmp_path, kind, given_reset, reset):
    graph, sample = exported(kind), random_spikes(0, 80, CHANNELS, 0.3)
    network = read_nir(graph, exporter=kind.split("-")[0], reset=given_reset)
    write_nir(network, tmp_path / "again.nir")
    for copy in (network, read_network(tmp_path / "again.nir")):
        found = outputs_of(copy, sample, "cpu")["neurons"]
        np.testing.assert_array_equal(found, trainers_spikes(kind, graph, sample, reset))


@pytest.mark.parametrize(("exporter", "steps"), [("sinabs", [1, 3, 5]), ("norse", [2, 5])])
def test_some_trainers_fire_at_the_threshold_itself(exporter, steps):
    network = read_nir(exported("sinabs-iaf", weight=np.full((SIZE, CHANNELS), 0.5)), exporter=exporter)
    spikes = outputs_of(network, np.tile(np.eye(CHANNELS)[0], (6, 1)), "cpu")["neurons"]
    assert np.flatnonzero(spikes[:, 0]).tolist() == steps


@pytest.mark.parametrize(
    ("kind", "layout", "dt"),
    [
        ("snntorch-leaky", {}, 1e-4),
        ("spikingjelly-if", {}, DT),
        ("rockpool-lif", {"name": "1_LIFTorch", "shape": (1, 300, CHANNELS)}, DT),
    ],
)
def test_the_exporter_and_the_step_are_inferred_where_the_file_shows_them(kind, layout, dt):
    graph, sample = exported(kind, **layout), random_spikes(0, 80, CHANNELS, 0.3)
    network = read_nir(graph)
    (found,) = outputs_of(network, sample, "cpu").values()
    np.testing.assert_array_equal(found, trainers_spikes(kind, graph, sample, "subtract" if layout else "zero"))
    assert network.dt == dt and kind.split("-")[0] in network.notes[0]


@pytest.mark.parametrize("kind", ["norse-lifbox", "norse-lif", "norse-lif-in-seconds", "sinabs-lif", "rockpool-lif"])
@pytest.mark.parametrize("dt", [None, DT])
def test_a_suspect_file_is_refused_with_the_flag_that_reads_it(kind, dt):
    with pytest.raises(NetworkError, match=f"--exporter {kind.split('-')[0]}"):
        read_nir(exported(kind), dt=dt)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("spikingjelly-lif", {}, "Give it as --dt"),
        ("spikingjelly-if", {"dt": 0.002}, "--exporter spikingjelly"),
        ("sinabs-iaf", {"exporter": "brian"}, "no exporter 'brian'. Choose snntorch"),
        ("sinabs-iaf", {"reset": "soft"}, "no reset 'soft'. Choose zero"),
    ],
)
def test_missing_and_wrong_options(kind, options, message):
    with pytest.raises(NetworkError, match=message):
        read_nir(exported(kind, input_name="input" if options else "input_1"), **options)


def test_the_commands_take_both_flags(tmp_path):
    graph, sample = exported("sinabs-lif"), random_spikes(0, 80, CHANNELS, 0.3)
    nir.write(tmp_path / "a.nir", graph)
    np.save(tmp_path / "in.npy", sample)
    reading = tmp_path / "a.nir", "--exporter", "sinabs", "--reset", "subtract", "--json"
    running = "--input", tmp_path / "in.npy", "--target", "cpu", "--backend", "emulator"
    result = json.loads(spikebeat_command("simulate", *reading, *running).out)
    assert result["activity"]["network"]["spikes"] == trainers_spikes("sinabs-lif", graph, sample, "subtract").sum()
    fit = json.loads(spikebeat_command("compile", *reading).out)
    assert list(fit["quantisation"]["populations"]) == ["neurons"] and "resets by subtraction" in fit["cautions"][0]


@pytest.mark.database
@pytest.mark.parametrize(
    "name",
    [
        *(kind for kind in EXPORTS if kind != "norse-lif-in-seconds"),
        "rockpool-lif-timed",
        "snntorch-leaky-wide",
    ],
)
def test_real_exports_give_their_trainers_spikes(data_dir, tmp_path, name):
    path = data_dir / "networks" / "exported" / f"{name}.nir"
    recorded, exporter = np.load(path.with_suffix(".npz")), name.split("-")[0]

    def last_layer(**options):
        file = tmp_path / f"{len(list(tmp_path.iterdir()))}.npz"
        result = simulate(path, recorded["input"], target="cpu", backend="emulator", spikes_file=file, **options)
        assert len(result.activity["network"].populations) == 2
        return np.load(file)[result.output[0]][0]

    np.testing.assert_array_equal(last_layer(exporter=exporter, dt=float(recorded["dt"])), recorded["output"])
    if name in ("norse-lif", "norse-lifbox", "sinabs-lif", "spikingjelly-lif"):
        with pytest.raises(NetworkError, match=f"--exporter {exporter}|Give it as --dt"):
            last_layer()
    else:
        np.testing.assert_array_equal(last_layer(), recorded["output"])
