import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spikebeat.archive import read_archive, write_archive
from spikebeat.backends import deploy
from spikebeat.errors import NetworkError
from spikebeat.signals import open_recording
from spikebeat.tasks.ecg.classifiers.feature_stream import features_of_recording
from spikebeat.tasks.ecg.classifiers.features import FEATURES
from spikebeat.tasks.ecg.classifiers.history import History
from spikebeat.tasks.ecg.classifiers.learning import Examples, Measured, TrainingSettings
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.findings import Findings
from tests.heartbeats import draw

EMULATOR = deploy("emulator")


def examples(drawn, scale=1.0, offset=0.0):
    recording = open_recording(drawn.samples * scale + offset, fs_hz=drawn.fs_hz)
    return Examples("drawn", features_of_recording(recording, drawn.times_s), drawn.labels)


def labels_by(classifier, drawn):
    recording, beats = open_recording(drawn.samples, fs_hz=drawn.fs_hz), Measured(drawn.times_s, examples(drawn).values)
    with EMULATOR(classifier.network()) as backend:
        return classifier.label(backend, recording, beats).tolist()


@pytest.fixture(scope="module")
def patient():
    return examples(draw())


def test_the_features_of_an_early_beat_by_hand():
    intervals_s = np.array([0.8] * 30 + [0.48, 1.12] + [0.8] * 5)
    values = examples(draw("N" * 30 + "V" + "N" * 6, intervals_s, fs_hz=500.0)).values
    early, normal = (dict(zip(FEATURES, values[beat], strict=True)) for beat in (30, 25))
    assert early["interval_over_sinus"] == pytest.approx(np.log(0.6), abs=0.05)
    assert early["next_over_sinus"] == pytest.approx(np.log(1.4), abs=0.05)
    assert normal["interval_over_previous"] == pytest.approx(0, abs=0.005)
    assert normal["qrs_distance"] < 0.02 < 1 < early["qrs_distance"]
    assert early["width_over_usual"] > 2
    assert np.isnan(values[0, FEATURES.index("interval_over_mean")])
    assert np.isnan(values[-1, FEATURES.index("next_over_mean")])


def test_a_v_is_compared_with_earlier_ectopic_beats_and_a_normal_beat_is_not():
    values = examples(draw("N" * 30 + "V" + "N" * 10 + "V" + "N" * 5)).values[:, FEATURES.index("repeat_distance")]
    assert values[41] < 0.1
    assert np.isnan(values[20:30]).all() and np.isnan(values[32:41]).all()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(-9, 9), st.booleans()), min_size=2, max_size=20), st.integers(1, 19))
def test_the_nearest_earlier_wave_against_a_plain_search(beats, cut):
    expected, chosen = [], []
    for height, is_chosen in beats:
        distances = [2 * (height - earlier) ** 2 for earlier in chosen[-3:]]
        expected.append(min(distances) if is_chosen and distances else np.nan)
        chosen += [height] * is_chosen
    history, blocks = History(), np.split(np.array(beats, float), [cut])
    found = [history.nearest_earlier("waves", block[:, [0, 0]], block[:, 1] > 0, 3) for block in blocks]
    np.testing.assert_array_equal(np.concatenate(found), expected)


def test_no_feature_depends_on_unit_offset_or_polarity(patient):
    np.testing.assert_allclose(examples(draw(), -200, 1024).values, patient.values, rtol=1e-6, atol=1e-8)


def test_a_grid_s_channel_is_the_cell_of_its_three_features(patient):
    classifier, values = RstdpClassifier.load(), patient.values
    known = np.where(np.isnan(values), classifier.medians, values)
    for grid in (0, 17, len(classifier.axes) - 1):
        axes = zip(classifier.axes[grid], classifier.cuts[grid], strict=True)
        bins = [(known[:, feature, None] > classifier.edges[feature, cuts - 1]).sum(axis=1) for feature, cuts in axes]
        assert classifier.encode(values)[:, grid].tolist() == (27 * grid + np.dot([1, 3, 9], bins)).tolist()


def test_training_from_nothing_labels_other_beats_and_follows_its_seed(patient):
    first, again, other = (
        RstdpClassifier.train([patient], TrainingSettings(EMULATOR, "drawn", seed)) for seed in (0, 0, 1)
    )
    later = draw(seed=1)
    assert labels_by(first.weights, later)[20:] == later.labels[20:].tolist()
    assert first.weights.digest == again.weights.digest != other.weights.digest
    assert first.activity["output"].weight_updates


def test_personalising_overrules_the_shipped_answer_and_lava_learns_the_same(patient):
    shipped, taught = (
        RstdpClassifier.load(),
        patient._replace(labels=np.where(patient.labels == "S", "N", patient.labels)),
    )
    adapted, on_lava = (
        shipped.personalise([taught], TrainingSettings(deploy(backend), "drawn")).weights
        for backend in ("emulator", "lava")
    )
    assert "S" in labels_by(shipped, draw())
    assert labels_by(adapted, draw()) == taught.labels.tolist()
    assert adapted.digest == on_lava.digest


@settings(max_examples=6)
@given(st.lists(st.integers(0, 12_000), max_size=10).map(sorted))
def test_on_a_backend_of_its_own_blocks_change_nothing(patient, cuts):
    drawn, classifier, beats = draw(), RstdpClassifier.load(), []
    with EMULATOR(classifier.network()) as backend:
        labeller = classifier.labeller(backend, drawn.fs_hz)
        for start, end in zip([0, *cuts], [*cuts, len(drawn.samples)], strict=True):
            due = (start / drawn.fs_hz <= drawn.times_s) & (drawn.times_s < end / drawn.fs_hz)
            beats += labeller.push(
                drawn.samples[start:end], Findings(tuple(drawn.times_s[due]), (), (), end / drawn.fs_hz)
            )
        beats += labeller.push(np.empty(0), Findings((), (), (), end / drawn.fs_hz), last=True)
    assert [beat.label for beat in beats] == labels_by(classifier, draw())
    assert [beat.time_s for beat in beats] == drawn.times_s.tolist()


def test_a_file_gives_back_what_was_saved(tmp_path):
    RstdpClassifier.load().save(tmp_path / "copy.npz")
    assert (tmp_path / "copy.npz").read_bytes() == RstdpClassifier.SHIPPED.read_bytes()


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("edges", lambda values: values[:-1], "'edges' has shape"),
        ("medians", lambda values: values * np.nan, "'medians' holds values that are not finite"),
        ("axes", lambda values: values + 99, "'axes' holds values that are not whole numbers from 0"),
        ("cuts", np.ravel, "'cuts' has shape"),
        ("af_weights", lambda values: values[1:], "'af_weights' has shape"),
        ("groups", np.flip, "where the network has no synapse"),
        ("weights_mv", np.ones_like, "where the network has no synapse"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(tmp_path, name, spoil, message):
    header, arrays = read_archive(RstdpClassifier.SHIPPED, "beat classifier", 3)
    write_archive(tmp_path / "bad.npz", "beat classifier", 3, header, arrays | {name: spoil(arrays[name])})
    with pytest.raises(NetworkError, match=message):
        RstdpClassifier.load(tmp_path / "bad.npz")
