import json
import sys

import numpy as np
import pytest

import spikebeat
from spikebeat.tasks.ecg.evaluate.protocols import PROTOCOLS, BeatProtocol
from tests.annotated import write_record
from tests.command import spikebeat_command
from tests.heartbeats import MIXED, draw, write_drawn
from tests.tasks.ecg.test_own_networks import one_layer


@pytest.fixture
def evaluate(tmp_path, monkeypatch):
    """Under a protocol of two drawn records."""
    for number in (1, 2):
        write_drawn(tmp_path, str(number), draw(seed=number))
    monkeypatch.setitem(PROTOCOLS, "small", BeatProtocol("small", (1,), (2,), personal_s=40.0))
    return lambda *more: spikebeat_command("evaluate", "beats", "--protocol", "small", "--data", tmp_path, *more)


def test_the_tables_give_scores_confusion_and_energy_twice(evaluate):
    lines = [" ".join(line.split()) for line in evaluate("--repeats", 1).out.splitlines()]
    for beats in ("annotated", "end to end"):
        for name in ("VEB", "SVEB"):
            assert f"default {beats} {name} 100.0 100.0 100.0" in lines
        assert any(line.startswith(f"{beats} cxquad* 0.0") for line in lines)
    assert lines.count(f"V 0 0 {MIXED[(draw(seed=2).times_s < 40).sum() :].count('V')} 0 0 0") == 2


@pytest.mark.slow
def test_the_baseline_is_scored_on_the_same_beats_and_has_no_energy(evaluate):
    ours, trees = map(json.loads, evaluate("--baselines", "--json", "--seed", 4, "--repeats", 2).out.splitlines())
    assert (ours["method"], trees["method"], trees["backend"], trees["seeds"]) == (
        "default",
        "extra-trees",
        None,
        [4, 5],
    )
    for kind in ("annotated", "end_to_end"):
        assert (np.sum(ours[kind]["confusion"], axis=2) == np.sum(trees[kind]["confusion"], axis=2)).all()
        assert trees[kind]["VEB"]["f1"] == {"mean": 100, "sd": 0, "by_seed": [100, 100]}
        assert trees[kind]["confusion_by_record"] == {"2": trees[kind]["confusion"]}
        assert trees[kind]["uj_per_beat"] == {}
        assert set(ours[kind]["uj_per_beat"]) == {"cxquad", "loihi", "loihi2"}


def test_given_weights_are_scored_on_own_records_with_the_labels_of_run(tmp_path):
    write_drawn(tmp_path, "mixed", draw())
    write_record(tmp_path, "short", 4)
    spikebeat.save_network(one_layer([[1] * 16, [0] * 16]), always_v := tmp_path / "v.npz")
    done = spikebeat_command("evaluate", "beats", tmp_path, "--json")
    shipped, run = json.loads(done.out), spikebeat.analyse(tmp_path / "mixed", backend="emulator")
    assert np.array_equal(shipped["end_to_end"]["confusion"], [run.score.labels.confusion])
    assert shipped["annotated"]["VEB"]["sensitivity"]["mean"] > 80
    assert (done.status, list(shipped["failed"]), shipped["training_records"]) == (1, ["short"], [])

    own = spikebeat_command("evaluate", "beats", tmp_path / "mixed", "--classifier", always_v, "--classes", "V,N")
    share = f"{100 * MIXED.count('V') / len(MIXED):.1f}"
    assert f"v.npz annotated VEB 100.0 {share}" in " ".join(own.out.split()) and "Not known to be blind" in own.out


@pytest.mark.parametrize(
    ("words", "message"),
    [((), "Give either"), (("a", "--repeats", 2), "not trained"), (("--protocol", "x", "--fs", 9), "own recordings")],
)
def test_flags_without_an_effect_are_refused(words, message):
    assert message in spikebeat_command("evaluate", "beats", *words).err


def test_the_baseline_names_its_extra(evaluate, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    assert "Install spikebeat's `baselines` extra" in evaluate("--baselines").err


def test_an_unknown_protocol_lists_the_known_ones():
    done = spikebeat_command("evaluate", "beats", "--protocol", "intra")
    assert done.status == 1
    assert "inter-patient or patient-specific" in done.err


@pytest.mark.database
@pytest.mark.parametrize(("protocol", "veb", "sveb"), [("inter-patient", 93, 55), ("patient-specific", 93, 75)])
def test_the_protocols_on_mit_bih(data_dir, protocol, veb, sveb):
    done = spikebeat_command("evaluate", "beats", "--protocol", protocol, "--data", data_dir, "--repeats", 1, "--json")
    annotated, found = (json.loads(done.out)[kind] for kind in ("annotated", "end_to_end"))
    assert annotated["VEB"]["f1"]["mean"] >= veb
    assert annotated["SVEB"]["f1"]["mean"] >= sveb
    assert found["VEB"]["f1"]["mean"] >= veb - 2
    assert found["uj_per_beat"]["cxquad"]["events"]["mean"] <= 0.178
