"""Everything of the `loihi2` backend short of Intel's extension and the silicon."""

import os
import sys
import types
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spikebeat
from spikebeat.backends import Board, open_backend
from spikebeat.backends.on_chip import chip_outputs
from spikebeat.backends.on_lava import loihi2
from spikebeat.backends.on_lava.probes import Probes
from spikebeat.backends.on_lava.self_driven import self_driven
from spikebeat.backends.on_lava.stock import FIXED_POINT_MODELS, HOST_MODELS
from spikebeat.catalogue import named_network
from spikebeat.compiler import compile
from spikebeat.energy import price
from spikebeat.errors import BackendError
from spikebeat.graph import LIF, STDP, Network
from spikebeat.report.tables import measured_table
from spikebeat.runner.storage import load_result, save_result
from tests.backends.stand_ins import spike
from tests.command import spikebeat_command
from tests.networks import image_network, random_network, random_spikes, random_values
from tests.results import made_result

pytestmark = pytest.mark.skipif(loihi2.loihi.is_installed(), reason="with lava-loihi, run tests/conformance instead")

PROGRAM = compile(random_network(1))
SPIKES = random_spikes(1, 40, PROGRAM.channels)
RULE = STDP(potentiation_mv=0.3, depression_mv=0.25, tau_pre_ms=8, tau_post_ms=12, max_weight_mv=8)


def chain(plasticity=None, **biases):
    """in -> hidden -> out, and a population on its own."""
    network, rng = Network(0.001, name="chain"), np.random.default_rng(0)
    network.add_input("in", 4)
    network.add_population("hidden", 5, LIF(tau_current_ms=2, tau_voltage_ms=9, threshold_mv=10, **biases))
    network.add_population("out", 3, LIF(tau_voltage_ms=9, threshold_mv=10))
    network.add_population("alone", 1, LIF(tau_voltage_ms=20, threshold_mv=10, bias_mv_per_ms=2))
    network.connect("in", "hidden", rng.uniform(2, 8, (5, 4)))
    network.connect("hidden", "out", rng.uniform(2, 8, (3, 5)), plasticity=plasticity)
    return network


CHAIN = compile(chain())
#: Its channels fire on every 2nd, 4th and 10th step, and never.
EVENLY = (np.arange(40)[:, None] + 1) % [2, 4, 10, 99] == 0


@pytest.fixture
def extension(monkeypatch):
    """What lava-loihi adds, without any model for the chip. No command is run and no host is reached."""
    readings = {
        "Loihi2Power": {"total_power": np.array([2.04, 2.06]), "static_total_power": 2.0},
        "Loihi2ExecutionTime": {"avg_time_per_step": 10.0},
        "Loihi2Memory": {"total_mpds": np.array([0.02, 0.125])},
        "Loihi2Activity": {
            "chip_idx": np.array([0, 0]),
            "syn_ops": np.array([700, 80]),
            "dendrite_updates": np.array([500, 60]),
            "axon_out": np.array([30, 4]),
            "spikes_in": np.array([10, 2]),
        },
    }
    profiler = types.SimpleNamespace(
        **{name: mock.Mock(return_value=types.SimpleNamespace(**values)) for name, values in readings.items()}
    )
    monkeypatch.setattr(loihi2, "_MIN_PROBE_STEPS", 40)
    monkeypatch.setattr(loihi2.loihi, "is_installed", lambda: True)
    monkeypatch.setattr(loihi2.loihi, "slurm", mock.create_autospec(loihi2.loihi.slurm))
    monkeypatch.setitem(sys.modules, "lava.proc.embedded_io.spike", spike)
    monkeypatch.setitem(sys.modules, "lava.utils.loihi2_profiler", profiler)
    with mock.patch.dict(os.environ):
        for name in ("PARTITION", "BOARD", "NOSLURM"):
            os.environ.pop(name, None)
        yield profiler


@pytest.fixture
def cpu_as_chip(extension, monkeypatch):
    from lava.proc.lif.models import PyLearningLIFModelFixed

    stand_ins = *FIXED_POINT_MODELS, PyLearningLIFModelFixed, spike.OntoChipModel, spike.OffChipModel
    stand_ins += spike.IntoConvModel, spike.ChipConvModel
    monkeypatch.setattr(loihi2, "HOST_MODELS", (*HOST_MODELS, *stand_ins))
    return extension


def kinds_of(graph):
    return [type(process).__name__ for process in graph.processes]


def test_without_the_extension_it_refuses_in_two_lines():
    with pytest.raises(BackendError, match="lava-loihi") as refusal:
        open_backend("loihi2", PROGRAM)
    assert len(str(refusal.value).splitlines()) == 2


def test_it_never_lets_lava_pick_cpu_models(extension, monkeypatch):
    monkeypatch.setattr("lava.magma.core.run_configs.CLoihiProcessModel", type("OnChip", (), {}), raising=False)
    with pytest.raises(BackendError, match=r"no model of .* for the chip"):
        open_backend("loihi2", PROGRAM)


def test_the_graph_with_adapters_gives_the_spikes_of_the_emulator(cpu_as_chip):
    with open_backend("loihi2", PROGRAM) as chip, open_backend("emulator", PROGRAM) as emulator:
        kinds = [type(process) for process in chip._graph.processes]
        for block in (SPIKES[:15], SPIKES[15:]):
            found, expected = chip.run(block), emulator.run(block)
            for name in expected.spikes:
                np.testing.assert_array_equal(found.spikes[name], expected.spikes[name])
        with pytest.raises(BackendError, match="spikes only"):
            chip.run(1, trace=True)
    assert (kinds.count(spike.PyToNxAdapter), kinds.count(spike.NxToPyAdapter)) == (2, 2)
    assert chip.activity.synaptic_events == emulator.activity.synaptic_events > 0
    assert chip.measurement is None


def test_samples_with_counts_a_kernel_and_late_biases_on_the_graph_with_adapters(cpu_as_chip):
    biases = {"bias_mv_per_ms": 5, "synaptic_bias_mv_per_ms": 9, "bias_onset_ms": 2}
    network = Network(0.001)
    network.add_input("in", (1, 4, 3), kind="counts")
    network.add_population(
        "a", (2, 3, 2), LIF(tau_current_ms=2, tau_voltage_ms=9, threshold_mv=90, unit_mv=1, **biases)
    )
    network.convolve("in", "a", np.random.default_rng(0).uniform(-30, 90, (2, 1, 2, 2)))
    program, samples = compile(network), random_values(0, (2, 12, 12), "counts")
    with open_backend("loihi2", program) as chip, open_backend("emulator", program) as emulator:
        found, expected = chip.run_samples(samples), emulator.run_samples(samples)
    # One adapter is for the kernel's input, and the other for the bias.
    assert [kinds_of(chip._graph).count(kind) for kind in ("PyToN3ConvAdapter", "PyToNxAdapter")] == [1, 1]
    assert found.activity.projections == expected.activity.projections and expected.activity.spikes
    np.testing.assert_array_equal(found.outputs["a"], expected.outputs["a"])


@pytest.mark.slow
def test_only_outputs_leave_the_chip_and_the_rest_is_still_counted(cpu_as_chip):
    with open_backend("loihi2", CHAIN) as chip, open_backend("emulator", CHAIN) as emulator:
        for _ in range(2):
            found, expected = chip.run(EVENLY), emulator.run(EVENLY)
            np.testing.assert_equal(found.spikes, expected.spikes)
            chip.reset(), emulator.reset()
        assert list(chip._graph.outputs) == ["out", "alone"] and kinds_of(chip._graph).count("NxToPyAdapter") == 2
        assert chip.activity.projections == emulator.activity.projections and expected.spikes["out"].any()
        assert len(chip.notes) == 1 and "'hidden' in chain stayed on the chip" in chip.notes[0]
        # A chip that goes its own way: what it sends is what the caller gets, with a warning.
        chip._graph.neurons["out"].v.set(np.full(3, 2**23 - 1))
        assert chip.run(2).spikes["out"][0].all() and not emulator.run(2).spikes["out"].any()
        assert "From step 80 the chip's outputs of chain differed" in chip.notes[1]


@pytest.mark.parametrize(
    ("name", "preset", "outputs"),
    [
        ("heart", "default", {"beat", "noise", "ventricular", "output", "af"}),
        ("liquid", "assisted", {"excitatory", "inhibitory"}),
    ],
)
def test_what_the_host_reads_of_the_shipped_networks_comes_from_the_chip(name, preset, outputs):
    assert set(chip_outputs(compile(named_network(name, preset=preset)))) == outputs


def test_verify_reads_every_population_off_the_chip(cpu_as_chip):
    with mock.patch.object(loihi2, "_on_chip", side_effect=BackendError("no chip")) as on_chip:
        assert "no chip" in spikebeat_command("verify", "liquid", "--backend", "loihi2").err
    assert on_chip.call_args.args[1] == {"liquid", "beat", "noise", "ventricular"}


@pytest.mark.slow
def test_a_chip_learns_with_learning_lif(cpu_as_chip):
    program = compile(chain(RULE))
    with open_backend("loihi2", program) as chip, open_backend("emulator", program) as emulator:
        before = chip.weights_mv("hidden->out")
        np.testing.assert_equal(chip.run(EVENLY).spikes, emulator.run(EVENLY).spikes)
        np.testing.assert_array_equal(chip.weights_mv("hidden->out"), emulator.weights_mv("hidden->out"))
        assert (chip.weights_mv("hidden->out") != before).any()
    assert [type(each).__name__ for each in chip._graph.neurons.values()] == ["LIF", "LearningLIF", "LIF"]
    assert len(chip._graph.outputs) == 3 and not chip.notes


def test_power_is_measured_in_one_run_without_the_host(cpu_as_chip, monkeypatch):
    runs, exchange = [], loihi2.SupervisedRuntime.exchange

    def watched(runtime, steps, *arguments, **options):
        exchange(runtime, steps, *arguments, **options)
        processes = runtime._executable.proc_builders
        voltages = [each.v.get().tolist() for each in processes if type(each).__name__ == "LIF"]
        runs.append((steps, {type(each).__name__ for each in processes}, voltages))

    with (
        mock.patch.object(loihi2, "_ChipConfig", wraps=loihi2._ChipConfig) as config,
        open_backend("loihi2", CHAIN, Board(probe_steps=3, chips=8)) as chip,
    ):
        chip.run(EVENLY[:20]), chip.run(EVENLY[20:])
        monkeypatch.setattr(loihi2.SupervisedRuntime, "exchange", watched)
    assert [len(call.kwargs["callback_fxs"]) for call in config.call_args_list] == [0, 4]
    cpu_as_chip.Loihi2Power.assert_called_once_with(num_steps=40)
    ((steps, kinds, voltages),) = runs
    assert steps == 40 and kinds == {"LIF", "Dense", "Sparse"}
    # Every part ran, and ended where the run that is counted ends.
    with open_backend("emulator", self_driven(CHAIN, EVENLY.mean(axis=0))) as emulator:
        ends = emulator.run(40, trace=True).voltages.values()
    assert sorted(voltages) == sorted(each[-1].tolist() for each in ends)
    measured = chip.measurement
    assert measured.counted.projections["in->hidden"].synaptic_events == (20 + 10 + 4) * 5
    # 400 µs at 0.05 W above idle, and an eighth of the board's 2 W.
    assert (measured.total_uj, measured.dynamic_uj, measured.static_power_w) == pytest.approx((120, 20, 0.25))


@pytest.mark.parametrize(
    ("names", "chip_idx", "static_w"),
    [
        ({"PARTITION": "kp_build"}, [0, 0], 0.25),
        ({"BOARD": "lab-kp-01"}, [0, 1], 0.5),
        ({"PARTITION": "backplane"}, [0, 0], 2),
        ({"PARTITION": "kp", "NOSLURM": "1"}, [0, 0], 2),
        ({}, [0, 1], 2),
    ],
)
def test_idle_chips_are_taken_off_the_static_power(extension, names, chip_idx, static_w):
    os.environ.update(names)
    extension.Loihi2Activity.return_value.chip_idx = chip_idx
    measured = Probes(40).measurement(loihi2._counted(CHAIN, 40), None)
    assert (measured.static_power_w, measured.total_power_w) == pytest.approx((static_w, static_w + 0.05))


@pytest.mark.slow
def test_nothing_is_measured_after_an_error_or_without_a_sample(cpu_as_chip):
    program = compile(chain().part(["in", "hidden"]))
    with pytest.raises(KeyboardInterrupt), open_backend("loihi2", program, Board(probe_steps=40)) as chip:
        chip.run(1)
        raise KeyboardInterrupt
    cpu_as_chip.Loihi2Power.assert_not_called()
    cpu_as_chip.Loihi2Power.return_value.total_power = np.zeros(0)
    with open_backend("loihi2", program, Board(probe_steps=40, read="hidden")) as chip:
        chip.run(1)
    assert chip.measurement is None and len(chip.notes) == 1 and "took no sample" in chip.notes[0]


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 500), min_size=3, max_size=3))
def test_pacemakers_keep_their_channels_periods(periods):
    with open_backend("emulator", self_driven(CHAIN, np.append(1 / np.array(periods), 0))) as emulator:
        spikes = emulator.run(1000).spikes["in"]
    np.testing.assert_array_equal(spikes, (np.arange(1000)[:, None] + 1) % [*periods, 9999] == 0)


def test_a_bias_from_the_host_keeps_its_effect_without_the_host():
    program, counts = compile(chain(synaptic_bias_mv_per_ms=1.5, bias_mv_per_ms=0.6, bias_onset_ms=3)), []
    for each in (program, self_driven(program, np.zeros(4))):
        with open_backend("emulator", each) as emulator:
            counts.append(emulator.run(2000).spikes["hidden"].sum())
    assert counts[0] > 100 and counts[1] == pytest.approx(counts[0], rel=0.02)


@pytest.mark.slow
def test_a_task_names_what_it_reads_and_its_result_says_what_was_not(cpu_as_chip):
    network = chain().part(["in", "hidden", "out"])
    network.add_population("last", 1, LIF(tau_voltage_ms=9, threshold_mv=10))
    network.connect("out", "last", np.ones((1, 3)))
    result = spikebeat.simulate(network, EVENLY, backend="loihi2", output="out", floating=False)
    assert any(note.startswith("The spikes of 'hidden' in ") for note in result.notes)


def test_a_result_sets_the_probes_beside_our_counts(extension, tmp_path):
    counted = loihi2._counted(self_driven(CHAIN, EVENLY.mean(axis=0)), 60)
    result = made_result(10, measured={"heart": Probes(60).measurement(counted, 8)})
    save_result(result, tmp_path / "result.json")
    assert load_result(tmp_path / "result.json").measured == result.measured
    rows = {row[1]: row[2:] for row in measured_table(result).rows}
    assert rows["Synaptic events"] == ("780", f"{counted.synaptic_events:,}")
    # Four pacemakers, the network's nine neurons, and one that ties its two parts.
    assert rows["Neuron updates"] == ("560", f"{60 * 14}")
    assert [rows[name][0] for name in ("Spikes", "Messages", "Cores")] == ["34", "12", "2"]
    measured_uj, estimated_uj = map(float, rows["Dynamic energy (µJ)"])
    assert (measured_uj, estimated_uj) == pytest.approx((30, price(counted, "loihi2").dynamic.uj), rel=0.01)
    assert (rows["Static power, 1 of 8 chips (mW)"][0], rows["Fullest core's memory (%)"][0]) == ("250", "12.5")


def test_boards_are_chosen_through_lava(cpu_as_chip):
    open_backend("loihi2", PROGRAM, Board(partition="partition-a", name="board-1", generation="N3C1")).close()
    loihi2.loihi.slurm.set_board.assert_called_once_with("board-1", "partition-a")
    assert os.environ["LOIHI_GEN"] == "N3C1"
    open_backend("loihi2", PROGRAM, Board(host="127.0.0.1")).close()
    assert os.environ["NXSDKHOST"] == "127.0.0.1"
    loihi2.loihi.slurm.try_run_command.return_value = []
    with pytest.raises(BackendError, match="board cannot be used"):
        open_backend("loihi2", PROGRAM, Board(host="127.0.0.1"))
    with pytest.raises(BackendError, match="not by both"):
        Board(host="127.0.0.1", partition="partition-a")


def test_what_the_chip_cannot_run_is_refused(extension):
    with pytest.raises(BackendError, match="'near->far' learns by reward"):
        open_backend("loihi2", compile(random_network(1, plastic=True)))
    with pytest.raises(BackendError, match="'camera' is analogue"):
        open_backend("loihi2", compile(image_network(0, "analogue")))
    with pytest.raises(BackendError, match="compiled for cxquad"):
        open_backend("loihi2", replace(PROGRAM, target="cxquad"))
    with pytest.raises(BackendError, match="no population 'in' to read"):
        open_backend("loihi2", CHAIN, Board(read=("in",)))
    with pytest.raises(BackendError, match="chips is 0"):
        Board(chips=0)
    two_rules = chain(RULE)
    two_rules.connect("in", "out", np.ones((3, 4)), plasticity=replace(RULE, tau_post_ms=30))
    with pytest.raises(BackendError, match="end on 'out' differ"):
        open_backend("loihi2", compile(two_rules))
