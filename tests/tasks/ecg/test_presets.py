from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import spikebeat
from spikebeat.archive import read_archive, write_archive
from spikebeat.catalogue import load_preset, named_network
from spikebeat.compiler.rounding import weight_errors
from spikebeat.errors import NetworkError, SpikebeatError
from spikebeat.tasks.ecg.detectors.liquid import load_liquid, save_liquid
from spikebeat.tasks.ecg.presets import SHIPPED, SHIPPED_LIQUIDS, HeartSettings
from tests.command import spikebeat_command
from tests.finding import FS_HZ, assert_same_beats, find
from tests.heartbeats import draw

FILES = Path(__file__).with_name("files")
CLASSIFIER_FORMAT_1 = Path(__file__).parent / "assisted" / "classifier-format-1.npz"
LIQUIDS = [file for file, _ in SHIPPED_LIQUIDS.values()]


@pytest.fixture(scope="module")
def strip(demo_ecg):
    return demo_ecg[0][225 * FS_HZ : 245 * FS_HZ]


def analyse(samples, **options):
    return spikebeat.analyse(samples, fs=FS_HZ, backend="emulator", **options)


def test_a_preset_file_of_format_1_selects_assisted(strip):
    assert (
        analyse(strip, preset=FILES / "preset-format-1.toml").beats == analyse(strip, preset="assisted-low-power").beats
    )


def test_weights_bring_their_own_classifier_to_either_liquid(strip):
    older = analyse(strip, classifier=CLASSIFIER_FORMAT_1)
    assert (older.activity["classifier"].dt_s, older.activity["liquid"].dt_s) == (0.08, 0.008)
    assert older.beats.times_s.tolist() == analyse(strip).beats.times_s.tolist()
    newer = analyse(strip, preset="assisted", classifier=SHIPPED / "classifier.npz")
    assert (newer.activity["classifier"].dt_s, newer.activity["liquid"].dt_s) == (0.008, 0.004)
    assert np.mean(np.array(list(newer.beats.labels)) == list(analyse(strip).beats.labels)) > 0.9
    with pytest.raises(NetworkError, match="make no one graph"):
        named_network("heart", preset="assisted")


def test_files_of_each_format_open():
    assert load_preset(FILES / "preset-format-2.toml").settings == HeartSettings(neurons=48, weight_bits=5)
    drawn = draw(fs_hz=FS_HZ, seed=1)
    own = analyse(drawn.samples, preset=FILES / "liquid-format-1.npz", classifier=FILES / "classifier-format-2.npz")
    assert_same_beats(own.beats.times_s, drawn.times_s)
    assert np.mean(own.beats.labels[20:] == drawn.labels[20:]) > 0.95


@pytest.mark.parametrize(("target", "preset"), [("cxquad", "cxquad"), ("loihi1", "default"), ("loihi2", "default")])
def test_the_default_for_a_chip_with_a_liquid_of_its_own_has_its_own_name(strip, target, preset):
    result = analyse(strip, target=target)
    assert result.provenance.preset == preset
    assert any("is the preset cxquad" in note for note in result.notes) == (preset == "cxquad")
    assert named_network("liquid", target=target).name == ("liquid-cxquad" if preset == "cxquad" else "liquid")
    assert_same_beats(result.beats.times_s, find(strip).beats_s, but=1)


def test_a_preset_that_is_named_is_never_replaced(strip):
    with pytest.raises(SpikebeatError, match=r"(?s)does not fit cxquad.*These presets fit: cxquad, assisted"):
        analyse(strip, preset="low-power", target="cxquad")


@pytest.mark.parametrize("name", LIQUIDS)
def test_a_shipped_liquid_compiles_without_loss_and_has_not_seen_the_test_records(name):
    liquid = load_liquid(SHIPPED / f"{name}.npz")
    errors = weight_errors(liquid.network, spikebeat.compile(liquid.network, liquid.target))
    assert max(each.relative + each.largest_delay_ms for each in errors.values()) < 1e-9
    assert name.endswith(f"-{liquid.neurons}") and "mitdb/101" in liquid.records
    assert not {"mitdb/208", "mitdb/118", "mitdb/100", "mitdb/104"} & set(liquid.records)


def test_one_s_own_liquid_runs_on_the_chip_that_it_was_trained_for(strip):
    assert analyse(strip, preset=SHIPPED / "cxquad-128.npz").provenance.target == "cxquad"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"latency_ms": -5}, "'latency_ms'"),
        ({"network": 3}, "is damaged"),
        ({"network": {}}, "is damaged"),
        ({"format": 3}, "Upgrade spikebeat"),
        ({"kind": "beat classifier"}, "holds a beat classifier"),
    ],
)
def test_a_damaged_liquid_is_refused_with_the_cause(tmp_path, change, message):
    header, arrays = read_archive(FILES / "liquid-format-1.npz", "liquid network", 1)
    write_archive(tmp_path / "bad.npz", "liquid network", 1, header | change, arrays)
    with pytest.raises(SpikebeatError, match=message):
        load_preset(tmp_path / "bad.npz")


def test_a_network_of_another_shape_is_no_liquid(tmp_path):
    liquid = replace(load_liquid(FILES / "liquid-format-1.npz"), network=named_network("classifier"))
    save_liquid(liquid, tmp_path / "odd.npz")
    with pytest.raises(SpikebeatError, match="16 channels of 'encoder'"):
        load_preset(tmp_path / "odd.npz")


@pytest.mark.parametrize(
    ("limit", "fitting"),
    [
        ('neurons_per_core = { value = 40, unit = "neurons" }', "low-power"),
        ('neurons_per_core = { value = 80, unit = "neurons" }\nfan_in = { value = 12, unit = "synapses" }', "assisted"),
    ],
)
def test_a_chip_too_small_for_the_default_is_refused_with_the_presets_that_fit(strip, tmp_path, limit, fitting):
    (tmp_path / "chip.toml").write_text(f'[limits]\ncores = {{ value = 1, unit = "cores" }}\n{limit}\n')
    with pytest.raises(SpikebeatError, match=f"These presets fit: {fitting}"):
        analyse(strip, target=tmp_path / "chip.toml")
    assert len(analyse(strip, preset=fitting, target=tmp_path / "chip.toml").beats) > 25


def test_a_chip_that_holds_no_shipped_liquid_is_told_how_to_get_one(strip, tmp_path):
    chip = tmp_path / "chip.toml"
    chip.write_text('[limits]\ncores = {value = 1, unit = "cores"}\nneurons_per_core = {value = 9, unit = "neurons"}')
    with pytest.raises(SpikebeatError, match=r"(?s)the limit is 9.*No shipped preset fits.*train liquid") as refusal:
        analyse(strip, target=chip)
    assert spikebeat_command("compile", "liquid", "--target", chip) == (1, "", f"Error: {refusal.value}\n")


def test_the_reasons_that_the_classifier_does_not_fit_make_one_sentence(strip, tmp_path):
    chip = tmp_path / "chip.toml"
    limits = 'neurons_per_core = { value = 99, unit = "neurons" }\nfan_in = { value = 384, unit = "synapses" }'
    chip.write_text(f'[limits]\ncores = {{ value = 1, unit = "cores" }}\n{limits}\n')
    note = analyse(strip, target=chip).notes[0]
    assert "the limit is 99; neuron 0 of 'output'" in note and note.count(".") == "chip.toml.".count(".")


def test_the_compiler_never_puts_another_liquid_in_place_of_the_one_it_is_given():
    with pytest.raises(SpikebeatError, match="liquid does not fit cxquad"):
        spikebeat.compile(named_network("liquid"), target="cxquad")
    assert spikebeat.compile(named_network("liquid", target="cxquad"), target="cxquad").neurons == 130
