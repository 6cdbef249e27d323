from pathlib import Path

import numpy as np
import pytest

from spikebeat.archive import read_archive, write_archive
from spikebeat.backends import deploy
from spikebeat.errors import NetworkError
from spikebeat.tasks.ecg.assisted.classifier import AssistedClassifier, PacedRun
from tests.heartbeats import draw

KEPT = Path(__file__).with_name("classifier-format-1.npz")


def test_a_file_of_format_1_still_means_what_it_meant():
    """It was trained on `draw()`, so this fails too if the measures change their order or meaning."""
    weights, later = AssistedClassifier.load(KEPT), draw(seed=1)
    with deploy("emulator")(weights.network()) as backend:
        assert PacedRun(backend, weights.code).label(later.measured, 0)[20:].tolist() == later.labels[20:].tolist()
    assert weights.identifier == "d07750550f08, trained on drawn beats"
    np.testing.assert_allclose(np.nanmedian(draw().examples.values, axis=0), weights.code.medians, 0.1, 0.05)


def test_saving_keeps_everything(tmp_path):
    AssistedClassifier.load().save(tmp_path / "copy.npz")
    assert AssistedClassifier.load(tmp_path / "copy.npz").identifier == AssistedClassifier.load().identifier


def test_the_shipped_weights_have_not_seen_the_demo():
    assert (
        AssistedClassifier.load().trained_on
        == "43 records of mitdb and 26 records of svdb (not 102, 104, 107, 208, 217)"
    )


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("medians", None, "'medians' is missing"),
        ("medians", lambda array: array[1:], "'medians' has shape"),
        ("shape_edges", lambda array: array * np.nan, "'shape_edges' holds values that are not finite"),
        ("shape_edges", lambda array: np.tile(array, 20), "more than the limit of 8,192 channels"),
        (
            "rhythm_measures",
            lambda array: array + 30,
            "'rhythm_measures' holds values that are not whole numbers from 0 to 36",
        ),
        ("fine_to_output", lambda array: array[:, 1:], "'fine_to_output' has shape"),
        ("fine_to_output", lambda array: array + 0.5, "not whole numbers"),
        ("fine_to_output", np.ones_like, "where the network has no synapse"),
        ("coarse_to_features", lambda array: -1 - array, "from 0 to 255"),
    ],
)
def test_damage_within_the_arrays_is_named(tmp_path, name, change, message):
    header, arrays = read_archive(AssistedClassifier.SHIPPED, "beat classifier", 1)
    old = arrays.pop(name)
    write_archive(tmp_path / "w.npz", "beat classifier", 1, header, arrays | ({name: change(old)} if change else {}))
    with pytest.raises(NetworkError, match=rf"w\.npz is damaged: .*{message}"):
        AssistedClassifier.load(tmp_path / "w.npz")
