"""`simulate`, against hand calculations, a plain loop and the backends' own counts."""

import csv
import json
import math
import shlex
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spikebeat
from spikebeat import LIF, STDP, Network, SpikebeatError, simulate
from spikebeat.report import read_subject
from spikebeat.report.answer import view_of
from spikebeat.tasks.spikes import task
from spikebeat.tasks.spikes.samples import read_labels
from tests.command import spikebeat_command
from tests.conftest import CPU_BACKENDS
from tests.exchange.builders import cuba, dense, netx_file

EMULATOR = ("--backend", "emulator")
RELAY = LIF(tau_voltage_ms=0, threshold_mv=10)


def relay(shape=3, kind="spikes", neuron=RELAY):
    """Each neuron repeats its channel."""
    network = Network(0.001, "relay")
    size = network.add_input("input", shape, kind=kind).size
    network.add_population("out", size, neuron)
    network.connect("input", "out", 16 * np.eye(size))
    return network


def run(network, inputs, **options):
    return simulate(network, inputs, backend="emulator", **{"input_lag": False} | options)


def sample(*counts):
    return np.arange(4)[:, None] < np.array(counts)


#: Their classes are 0, 2, 1 and, of a tie, 0.
SAMPLES = np.array([sample(3, 1, 0), sample(0, 1, 4), sample(0, 2, 1), sample(2, 0, 2)])


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spikebeat.save_network(relay(), "relay.npz")
    np.save("in.npy", SAMPLES)
    np.save("labels.npy", [0, 2, 2, 0])
    return tmp_path


@pytest.mark.parametrize("backend", [*CPU_BACKENDS[:2], pytest.param("lava-stock", marks=pytest.mark.slow)])
def test_the_command_by_hand(here, backend):
    arguments = "relay.npz", "--input", "in.npy", "--labels", "labels.npy", "--backend", backend, "--no-input-lag"
    done = spikebeat_command("simulate", *arguments, "--out", "out", "--json")
    result = json.loads(done.out)
    assert (result["accuracy"], result["ties"], result["confusion"]) == (0.75, 1, [[2, 0, 0], [0, 0, 0], [0, 1, 1]])
    assert [result["activity"]["total"][key] for key in ("steps", "spikes", "synaptic_events")] == [16, 16, 16]
    # CxQuad: 50 pJ a spike, and 147 pJ a synaptic event.
    events = result["energy"]["cxquad"]["total"]["events"]
    assert (events["uj_per_sample"], events["uj_per_second"]) == pytest.approx((4 * 197e-6, 1000 * 197e-6))
    assert (result["floating_point"]["agreement"], result["floating_point"]["parts_at"]) == (1, None)
    assert result["neurobench"] == {
        "Footprint": 9 + 3 * 8,
        "ConnectionSparsity": pytest.approx(6 / 9),
        "ActivationSparsity": pytest.approx(1 - 16 / 48),
        "SynapticOperations": {"Effective_MACs": 0, "Effective_ACs": 4, "Dense": 36},
    }
    np.testing.assert_array_equal(np.load("out/spikes.npz")["out"], SAMPLES)
    rows = list(csv.DictReader((here / "out/relay.spikes.samples.csv").read_text().splitlines()))
    assert [(row["class"], row["label"]) for row in rows] == list(zip("0210", "0220", strict=True))
    assert [float(row["cxquad_events_uj"]) for row in rows] == pytest.approx(197e-6 * np.array([4, 5, 3, 4]))


def test_a_result_is_stored_reproduced_and_priced_again(here):
    arguments = "relay.npz", "--input", "in.npy", "--labels", "labels.npy", "--dt", 0.002, "--readout", "max"
    assert "50.00% right" in spikebeat_command("simulate", *arguments, *EMULATOR, "--out", "out").out
    before = {path: path.read_bytes() for path in here.glob("out/*")}
    stored = read_subject("out/relay.spikes.json").to_json()
    assert stored["duration_s"] == pytest.approx(0.032)
    assert json.loads(spikebeat_command(*shlex.split(stored["provenance"]["command"])[1:], "--json").out) == stored
    assert spikebeat_command("report", "out").status == 0
    assert {path: path.read_bytes() for path in here.glob("out/*")} == before
    assert spikebeat_command("report", "out", "--energy-model", "loihi-measured").status == 0
    assert "loihi-measured_events_uj" in (here / "out/relay.spikes.samples.csv").read_text()
    (here / "out/relay.spikes.detail.npz").unlink()
    assert spikebeat_command("report", "out").status == 0


def test_fixed_and_floating_point_part_where_a_weight_is_rounded_away():
    network = relay(2)
    network.add_population("sum", 2, LIF(tau_voltage_ms=math.inf, threshold_mv=1))
    network.connect("out", "sum", [[0, 100], [0.1, 0]])
    quiet, loud = np.zeros((2, 40, 2))
    quiet[:, 0], loud[:, 1] = 1, 1
    result = run(network, [quiet, loud], labels=[1, 0])
    floating = result.floating_point
    assert (result.accuracy, floating.accuracy, floating.accuracy_lost, floating.agreement) == (0.5, 1, 0.5, 0.5)
    assert (floating.parts_at, floating.layers["out"].difference) == ("sum", 0)
    assert (floating.layers["sum"].spikes, floating.layers["sum"].floating_spikes) == (40, 43)
    assert (
        run(network, quiet, target="cpu").floating_point is run(network, quiet, floating=False).floating_point is None
    )


@pytest.mark.parametrize(("readout", "expected"), [("sum", 0), ("max", 1), ("last", 2)])
def test_a_voltage_is_read_out_and_analogue_values_are_noticed(tmp_path, readout, expected):
    network = relay(kind="counts", neuron=LIF(tau_voltage_ms=0, threshold_mv=math.inf))
    values = np.array([[1.5, 0, 0], [1.5, 2, -1], [0, 0, 0.5]])
    result = run(network, values, readout=readout, spikes_file=tmp_path / "v.npz")
    assert result.detail["classes"].tolist() == [expected] and "taken as analogue" in result.notes[-1]
    np.testing.assert_allclose(np.load(tmp_path / "v.npz")["out"][0], 16 * values)
    operations = result.neurobench.SynapticOperations
    assert (operations.Effective_MACs, operations.Effective_ACs) == (5, 0)
    assert 'stroke-dasharray="3 3"' in view_of(result).figures()[0][0].standalone()


@given(
    seed=st.integers(0, 99),
    shape=st.tuples(st.integers(1, 7), st.integers(1, 9)),
    form=st.sampled_from(["npy", "npz", "fortran", "big-endian", "array"]),
    values_a_batch=st.sampled_from([1, 200, 2**20]),
)
def test_batches_and_the_form_of_the_file_change_nothing(tmp_path_factory, seed, shape, form, values_a_batch):
    folder, rng = tmp_path_factory.mktemp("set"), np.random.default_rng(seed)
    network, counts = relay((2, 1, 3), "counts"), rng.integers(0, 3, (*shape, 2, 1, 3))
    network.add_population("slow", 4, LIF(tau_voltage_ms=30, threshold_mv=20))
    network.connect("out", "slow", 2 * rng.integers(-2, 6, (4, 6)), delay_ms=1)
    np.save(
        folder / "a.npy", {"fortran": np.asfortranarray(counts), "big-endian": counts.astype(">f4")}.get(form, counts)
    )
    np.savez_compressed(folder / "a.npz", labels=np.zeros(shape[0]), anything=counts)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(task, "_VALUES_PER_BATCH", values_a_batch)
        source = {"npz": folder / "a.npz", "array": counts}.get(form, folder / "a.npy")
        result = run(network, source, spikes_file=folder / "out.npz")
    with spikebeat.open_backend("emulator", spikebeat.compile(network)) as backend:
        whole = backend.run_samples(counts)
    np.testing.assert_equal(dict(np.load(folder / "out.npz")), dict(whole.outputs))
    assert result.activity["network"] == whole.activity
    assert [result.detail[key].sum() for key in ("input_spikes", "spikes", "synaptic_events")] == [
        getattr(whole.activity, key) for key in ("input_spikes", "spikes", "synaptic_events")
    ]


def test_memory_does_not_hold_the_test_set(tmp_path, monkeypatch):
    monkeypatch.setattr(task, "_VALUES_PER_BATCH", 2**17)
    np.save(tmp_path / "a.npy", np.zeros((1500, 100, 100), bool))
    run(relay(100), np.zeros((2, 100), bool))
    tracemalloc.start()
    run(relay(100), tmp_path / "a.npy", spikes_file=tmp_path / "b.npz", floating=False)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 15e6 / 3


@pytest.mark.parametrize(
    ("own", "shape", "expected"),
    [
        (6, (5, 6), (1, 5)),
        (6, (5, 1, 6), (5, 1)),
        (6, (5, 2, 3), (1, 5)),
        (6, (4, 5, 2, 3), (4, 5)),
        ((1, 2, 3), (5, 1, 2, 3), (1, 5)),
        ((1, 2, 3), (4, 5, 2, 3), (4, 5)),
        ((1, 2, 3), (4, 5, 6), (4, 5)),
        (1, (5,), (1, 5)),
        (1, (4, 5, 1), (4, 5)),
    ],
)
def test_samples_and_steps_are_told_from_the_shape(own, shape, expected):
    result = run(relay(own), np.ones(shape), floating=False)
    assert (result.samples, result.steps) == expected


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.zeros((5, 4)), r"shape \(5, 4\), and the input 'input' takes \(steps, 6\) or \(samples, steps, 6\) or"),
        (np.zeros((5, 3, 2)), r"\(5, 3, 2\).*\(steps, 2, 3\)"),
        (np.zeros((9, 6, 5)), "time is its last axis"),
        (np.zeros((0, 5, 6)), r"shape \(0, 5, 6\)"),
        (np.array(3), r"shape \(\)"),
        (np.full((5, 6), "a"), r"of <U1 with shape \(5, 6\).*\(steps, 6\)"),
        (np.full((5, 6), None), r"of object with shape \(5, 6\)"),
        (np.full((5, 6), 2), "hold 2, and must be 0 or 1"),
        (np.full((5, 6), np.nan), "hold nan"),
        (np.zeros((10**6 + 1, 1, 6), bool), r"\(1000001, 1, 6\).*limit.*1,000,000 samples"),
    ],
)
def test_wrong_spikes_are_refused_with_both_shapes_and_nothing_is_written(tmp_path, values, message):
    np.save(tmp_path / "a.npy", values)
    with pytest.raises(SpikebeatError, match=f"(?s)a.npy.*{message}"):
        run(relay((2, 3)), tmp_path / "a.npy", spikes_file=tmp_path / "b.npz")
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda whole: whole[:-5], "cut short"),
        (lambda whole: whole[:20], "damaged"),
        (lambda whole: b"1,0,1\n", "no .npy or .npz"),
        (lambda whole: b"PK\x03\x04 and no more", "damaged"),
        (lambda whole: b"version https://git-lfs.github.com/spec/v1\n", "LFS pointer"),
    ],
)
def test_a_damaged_file_is_named(here, content, message):
    (here / "in.npy").write_bytes(content((here / "in.npy").read_bytes()))
    done = spikebeat_command("simulate", "relay.npz", "--input", "in.npy")
    assert done.status == 1 and "in.npy" in done.err and message in done.err


@pytest.mark.parametrize(
    "text", ["0\n2\n2\n0\n", "label\r\n0\r\n2.0\r\n2\r\n0", "0, 2, 2, 0", "1 0 0\n0 0 1\n0 0 1\n1 0 0"]
)
def test_labels_as_text(here, text):
    (here / "labels.csv").write_text(text)
    assert run("relay.npz", "in.npy", labels="labels.csv").accuracy == 0.75


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": [0, 1]}, r"shape \(2,\).*shape \(4,\)"),
        ({"labels": [1, 2, 3, 1]}, "sample 2 the class 3.*0 to 2"),
        ({"labels": [0, 0.5, 0, 0]}, "class 0.5"),
        ({"labels": np.ones((4, 3))}, "not one-hot"),
        ({"labels": "missing.npy"}, "cannot be read"),
        ({"output": "last"}, "no population 'last'.*'out'"),
        ({"readout": "mean"}, "no readout"),
        ({"input_shape": (2, 2)}, r"\(2, 2\) was given.*\(3,\)"),
        ({"dt": -1}, "dt"),
        ({"spikes_file": "./in.npy"}, "is an input"),
    ],
)
def test_wrong_options(here, options, message):
    with pytest.raises(SpikebeatError, match=message):
        run("relay.npz", "in.npy", **options)


def test_several_inputs_come_by_name_and_a_network_that_learns_is_not_compared(tmp_path):
    network = relay()
    network.add_input("teacher", 1)
    rule = STDP(potentiation_mv=0.1, depression_mv=0.1, tau_pre_ms=10, tau_post_ms=10, max_weight_mv=20)
    network.connect("teacher", "out", np.zeros((3, 1)), plasticity=rule)
    np.savez(tmp_path / "a.npz", teacher=np.zeros((4, 4, 1)), input=SAMPLES)
    result = run(network, tmp_path / "a.npz")
    assert (result.detail["classes"].tolist(), result.floating_point) == ([0, 2, 1, 0], None)
    with pytest.raises(SpikebeatError, match=r"an array for each input.*'teacher' \(steps, 1\)"):
        run(network, SAMPLES)
    with pytest.raises(SpikebeatError, match=r"\(4, 4, 3\) and \(4, 1\), which differ"):
        run(network, {"input": SAMPLES, "teacher": np.zeros((4, 1))})


def test_a_matrix_that_the_import_splits_by_sign_counts_once(tmp_path):
    path = netx_file(tmp_path / "a.net", dense([[101, -3, 0], [0, 0, 7]]))
    result = run(path, SAMPLES)
    assert len(result.activity["network"].projections) == 2
    assert (result.neurobench.ConnectionSparsity, result.neurobench.SynapticOperations.Dense) == (0.5, 6 * 4)


def test_every_command_takes_the_step_and_the_shape_that_a_file_lacks(here):
    windows = {"stride": [2, 2], "padding": [0, 0], "dilation": [1, 1], "groups": 1}
    netx_file("a.net", {"type": "conv", "shape": [1, 2, 2], "weight": np.full((1, 1, 2, 2), 60), **windows, **cuba()})
    np.save("images.npy", np.ones((5, 4, 4)))
    assert "--input-shape" in spikebeat_command("compile", "a.net").err
    flags = "a.net", "--dt", 0.004, "--input-shape", "1,4,4"
    assert json.loads(spikebeat_command("compile", *flags, "--json").out)["dt_s"] == 0.004
    assert spikebeat_command("verify", *flags, *EMULATOR, "--steps", 20).status == 0
    assert spikebeat_command("export", *flags).status == 0
    for network in (flags, ["a.nir"]):
        done = spikebeat_command("simulate", *network, "--input", "images.npy", *EMULATOR, "--json")
        assert (json.loads(done.out)["duration_s"], json.loads(done.out)["activity"]["total"]["spikes"]) == (0.02, 16)
    assert "whole numbers above 0" in spikebeat_command("compile", "a.net", "--input-shape", "1,-4").err
    assert "--dt describes a network of your own" in spikebeat_command("compile", "liquid", "--dt", 0.004).err


def test_names_stay_text_and_a_network_too_large_is_offered_floating_point(here):
    network = Network(0.001, "<b>=a/../b")
    network.add_input("input", 3)
    network.add_population("<script>", 2000, RELAY)
    spikebeat.save_network(network, "odd.npz")
    done = spikebeat_command("simulate", "odd.npz", "--input", "in.npy", *EMULATOR, "--out", "out")
    (page,) = here.glob("out/*.html")
    assert "never spiked" in done.out and "&lt;script&gt;" in page.read_text("utf-8")
    assert np.load("out/spikes.npz")["<script>"].shape == (4, 4, 2000)
    assert (
        "target cpu runs it" in spikebeat_command("simulate", "odd.npz", "--input", "in.npy", "--target", "cxquad").err
    )


def test_on_a_chips_target_every_layer_is_one_step_behind_the_input(tmp_path):
    network = relay()
    network.add_population("second", 3, RELAY)
    network.connect("out", "second", 16 * np.eye(3))
    for target, expected in (("cpu", SAMPLES), ("loihi2", np.pad(SAMPLES, ((0, 0), (1, 0), (0, 0)))[:, :-1])):
        result = simulate(network, SAMPLES, backend="emulator", target=target, spikes_file=tmp_path / "a.npz")
        np.testing.assert_equal(dict(np.load(tmp_path / "a.npz")), {"out": expected, "second": expected})
        assert result.activity["network"].spikes == 2 * expected.sum()
    assert result.floating_point.parts_at is None


@pytest.mark.database
@pytest.mark.parametrize("backend", CPU_BACKENDS[:2])
@pytest.mark.parametrize(("name", "input_shape"), [("oxford", None), ("tiny", (3, 16, 16))])
def test_lava_dls_recorded_spikes_row_for_row(data_dir, tmp_path, backend, name, input_shape):
    recorded, file = dict(np.load(data_dir / "networks" / f"{name}.npz")), tmp_path / "a.npz"
    twice = [recorded.pop("input")] * 2
    simulate(data_dir / "networks" / f"{name}.net", twice, input_shape=input_shape, backend=backend, spikes_file=file)
    for layer, spikes in recorded.items():
        np.testing.assert_array_equal(np.load(file)[layer], [spikes] * 2)


@pytest.mark.database
def test_one_neuron_fires_on_the_steps_of_a_real_loihi(data_dir, tmp_path):
    spikes, _, on_the_chip = np.loadtxt(data_dir / "networks" / "lif_lava_loihi_fixed.csv", delimiter=",").T
    simulate(data_dir / "networks" / "lif_norse.nir", spikes, backend="emulator", spikes_file=tmp_path / "a.npz")
    np.testing.assert_array_equal(np.load(tmp_path / "a.npz")["1"].ravel(), on_the_chip)


@pytest.mark.database
def test_oxford_gives_sana_fes_counts_and_time(data_dir):
    recorded = data_dir / "networks" / "oxford.npz"
    result = run(recorded.with_suffix(".net"), recorded, target="loihi1")
    assert result.neurobench.SynapticOperations.Effective_ACs == 735_890
    # SANA-FE's figures for one core, which is what loihi1 gives it.
    assert 2000 * result.timing["network"].mean_s == pytest.approx(10.3e-3, rel=0.05)
    assert spikebeat.price(result.activity["network"], "loihi-measured").dynamic.uj == pytest.approx(92.70, rel=0.002)


def test_what_a_chips_reset_costs_is_measured_apart_from_rounding():
    """Of 12 inputs, 9 mV each give 10 spikes with subtraction and 6 without. The rival gives 8 either way."""
    network = Network(0.001)
    network.add_input("input", 2)
    network.add_population("out", 2, LIF(tau_voltage_ms=math.inf, threshold_mv=10, reset="subtract"))
    network.connect("input", "out", [[9, 0], [0, 10.5]])
    samples = np.arange(12)[:, None] < np.array([[12, 8], [0, 8]])[:, None]
    result = run(network, samples, labels=[0, 1])
    assert (result.floating_point.accuracy, result.accuracy) == (1, 0.5)
    assert (result.floating_point.zero_reset.agreement, result.floating_point.zero_reset.accuracy_lost) == (0.5, 0.5)
    assert "and loses 50.00 points" in view_of(result).findings()["Reset"]
    assert run(network, samples, target="cpu").detail["spikes"].tolist() == [18, 8]


@pytest.mark.parametrize("target", ["loihi2", "cpu"])
@pytest.mark.parametrize("first_row", [0, 1])
def test_biases_start_with_input_that_stands_for_the_input_layer(tmp_path, target, first_row):
    """The weight and the bias pass the threshold only together."""
    first = {"type": "input", "shape": [1], "weight": [40], **cuba()}
    path = netx_file(tmp_path / "a.net", first, dense([[60]], bias=[60], **cuba(voltage_decay=4096)))
    spikes = np.arange(4)[:, None] >= first_row
    run(path, spikes, input_shape=(1,), target=target, input_lag=True, spikes_file=tmp_path / "out.npz")
    np.testing.assert_array_equal(np.load(tmp_path / "out.npz")["layer1"][0], spikes)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "2 0 1",
        "Digits of the test set\n\nanswer\n2\n0\n1\n",
        'id;"Label";note\r\n0;2;a b\r\n1;0;\r\n2;1;c\r\n',
        ",label\n0,2\n1,0\n2,1\n",
    ],
)
def test_labels_as_people_save_them(text, encoding, tmp_path):
    (tmp_path / "labels.csv").write_bytes(text.encode(encoding))
    assert read_labels(tmp_path / "labels.csv", 3, 4).tolist() == [2, 0, 1]
