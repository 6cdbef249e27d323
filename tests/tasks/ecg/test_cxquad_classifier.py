"""The classifier that shares CxQuad with its liquid."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spikebeat
from spikebeat.archive import read_archive, write_archive
from spikebeat.backends import deploy
from spikebeat.backends.closed_loop import Schedule
from spikebeat.catalogue import named_network
from spikebeat.errors import NetworkError
from spikebeat.tasks.ecg.classifiers.cxquad import CxquadClassifier
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.evaluate.protocols import PROTOCOLS, BeatProtocol
from tests.command import spikebeat_command
from tests.heartbeats import MIXED, draw, write_drawn

DRAWN = draw()
SHIPPED = CxquadClassifier.load()


def labels_on_cxquad(drawn=DRAWN, **options):
    result = spikebeat.analyse(drawn.samples, fs=drawn.fs_hz, backend="emulator", target="cxquad", **options)
    return "".join(result.beats.labels)


def test_heart_fits_and_neither_network_is_changed_by_sharing_a_core():
    heart, liquid = (spikebeat.compile(named_network(name, target="cxquad"), "cxquad") for name in ("heart", "liquid"))
    *of_liquid, of_classifier = heart.projections
    assert heart.cores == 4
    for joined, alone in zip(of_liquid, liquid.projections, strict=True):
        np.testing.assert_array_equal(joined.weights, alone.weights)
    stored_mv = SHIPPED.weights_mv[of_classifier.post, of_classifier.pre]
    np.testing.assert_array_equal(of_classifier.weights * of_classifier.unit_mv, stored_mv)
    assert np.bincount(of_classifier.post, of_classifier.repeats).max() <= 64
    assert "mitdb/100" in SHIPPED.records and "mitdb/208" not in SHIPPED.records


@pytest.mark.parametrize(("bias_mv_per_ms", "shares_core"), [(-7.0, True), (0.5, True), (-20.0, False)])
def test_it_takes_a_liquids_bias_unless_its_weights_would_not_suit_that(bias_mv_per_ms, shares_core):
    def rebiased(population):
        neuron = replace(population.neuron, bias_mv_per_ms=bias_mv_per_ms)
        return replace(population, neuron=neuron) if population.name == "fast" else population

    liquid = named_network("liquid", target="cxquad").with_populations(rebiased)
    assert (SHIPPED.beside(liquid).neuron.bias_mv_per_ms == bias_mv_per_ms) == shares_core


@pytest.mark.parametrize("mismatch", [0.0, 0.1])
def test_drawn_beats_get_their_labels(mismatch):
    assert labels_on_cxquad(mismatch=mismatch)[-90:] == MIXED[-90:]


@settings(max_examples=10, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**16))
def test_codes_that_are_sent_at_once_get_the_answers_that_each_would_get_alone(seed):
    """By hand: the neuron rests at -3.75 mV/ms × 8 ms / (1 - exp(-8 / 12)), which is 467.7 mV under its threshold."""
    codes = SHIPPED.encode(np.random.default_rng(seed).permuted(SHIPPED.edges, axis=1).T)
    with deploy("emulator", "cxquad")(SHIPPED.network()) as backend:
        schedule = Schedule(backend)
        schedule.run_until(20)
        steps = schedule.send(codes, None, SHIPPED.CODE_SPACING_STEPS)
        spikes = schedule.run_until(steps[-1] + 2)["output"]
    expected = SHIPPED.weights_mv.T[codes].sum(axis=1) > 467.7
    np.testing.assert_array_equal(spikes[steps + 1 - 20], expected)
    assert spikes.sum() == expected.sum() > 0


@pytest.mark.parametrize(("file_format", "name"), [("nir", "labels.nir"), ("netx", "labels.net")])
def test_an_export_comes_back_with_the_same_labels(tmp_path, file_format, name):
    done = spikebeat_command(
        "export", "classifier", "--preset", "cxquad", "--format", file_format, "--out", tmp_path / name
    )
    assert done.status == 0, done.err
    assert labels_on_cxquad(classifier=tmp_path / name) == labels_on_cxquad()


def test_weights_of_format_1_still_open():
    stored = Path(__file__).with_name("files") / "classifier-cxquad-format-1.npz"
    assert labels_on_cxquad(classifier=stored)[-90:] == MIXED[-90:]


def test_the_monitor_has_no_c_for_it(tmp_path):
    done = spikebeat_command("export", "heart", "--preset", "cxquad", "--format", "c", "--out", tmp_path / "c")
    assert done.status and "no C for the classifier of CxQuad" in done.err


@pytest.mark.slow
def test_it_learns_within_the_limits_and_can_be_personalised(tmp_path):
    def train(record, out, *flags):
        return spikebeat_command("train", "classifier", record, "--target", "cxquad", "--out", tmp_path / out, *flags)

    assert train(write_drawn(tmp_path, "annotated", DRAWN), "new.npz").status == 0
    assert labels_on_cxquad(classifier=tmp_path / "new.npz")[-90:] == MIXED[-90:]
    patient = write_drawn(tmp_path, "patient", DRAWN, {"S": "N"})
    assert train(patient, "own.npz", "--start-from", "shipped").status == 0
    assert labels_on_cxquad(classifier=tmp_path / "own.npz")[-90:] == MIXED.replace("S", "N")[-90:]
    assert "another kind of classifier" in train(patient, "no.npz", "--start-from", RstdpClassifier.SHIPPED).err
    assert "no core left" in train(patient, "no.npz", "--af", tmp_path / "new.npz").err


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [(lambda weights: weights * 2, "does not have"), (lambda weights: 42 * SHIPPED.synapses, "more than 64")],
)
def test_a_file_that_breaks_the_limits_is_refused(tmp_path, spoil, problem):
    header, arrays = read_archive(SHIPPED.SHIPPED, SHIPPED.KIND, 1)
    write_archive(tmp_path / "bad.npz", SHIPPED.KIND, 1, header, arrays | {"weights_mv": spoil(arrays["weights_mv"])})
    with pytest.raises(NetworkError, match=problem):
        CxquadClassifier.load(tmp_path / "bad.npz")


@pytest.mark.slow
def test_evaluate_beats_runs_it_with_the_mismatch_that_is_asked_for(tmp_path, monkeypatch):
    for number in (1, 2):
        write_drawn(tmp_path, str(number), draw(seed=number))
    monkeypatch.setitem(PROTOCOLS, "small", BeatProtocol("small", (1,), (2,)))
    command = "evaluate", "beats", "--protocol", "small", "--data", tmp_path, "--preset", "cxquad", "--json"
    trained = json.loads(spikebeat_command(*command, "--repeats", 1, "--mismatch", 0.1).out)
    assert trained["end_to_end"]["VEB"]["f1"]["mean"] > 90 and trained["end_to_end"]["fits"]["cxquad"]
    given = *command, "--classifier", SHIPPED.SHIPPED, "--mismatch", 0.5, "--seed"
    first, second = (json.loads(spikebeat_command(*given, seed).out) for seed in (1, 2))
    assert (second["mismatch"], second["chip_seed"]) == (0.5, 2)
    assert all(first[kind]["uj_per_beat"] != second[kind]["uj_per_beat"] for kind in ("annotated", "end_to_end"))


@pytest.mark.database
def test_the_shipped_weights_on_a_record_that_they_have_not_seen(data_dir):
    done = spikebeat_command(
        "evaluate", "beats", data_dir / "mitdb/208", "--preset", "cxquad", "--mismatch", 0.1, "--json"
    )
    summary = json.loads(done.out)
    assert summary["classifier_seen"] is False and summary["annotated"]["VEB"]["f1"]["mean"] >= 95
    # The figure in the docs.
    assert summary["end_to_end"]["VEB"]["f1"]["mean"] == pytest.approx(98.6, abs=0.05)
