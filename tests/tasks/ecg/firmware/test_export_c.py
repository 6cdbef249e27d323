from pathlib import Path

import pytest

from spikebeat.tasks.ecg.classifiers import features as measures
from tests.command import spikebeat_command

ASSISTED_WEIGHTS = Path(__file__).parents[1] / "assisted/classifier-format-1.npz"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_constants_are_those_of_the_python_and_a_folder_is_not_overwritten_unasked(monkeypatch):
    monkeypatch.setattr(measures, "_EARLY", 0.375)
    assert spikebeat_command("export", "heart", "--format", "c", "--fs", 250) == (0, "", "Wrote heart-c\n")
    header = Path("heart-c/spikebeat_constants.h").read_text()
    assert "#define SB_EARLY ((spikebeat_real)0.375)\n" in header
    assert "#define SB_FS_HZ (250)\n" in header
    assert "--overwrite" in spikebeat_command("export", "heart", "--format", "c").err


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["liquid", "--fs", 250], "--fs is for `heart`"),
        (["heart", "--preset", "assisted"], "no C for the preset assisted"),
        (["heart", "--classifier", ASSISTED_WEIGHTS], "classifier of assisted"),
        (["heart", "--fs", 100], "from 125 to 4000 Hz"),
        (["heart", "--fs", 360.5], "whole rate"),
        (["heart", "--fs", "nan"], "whole rate"),
        (["heart", "--round"], "--round is for"),
        (["heart", "--format", "nir", "--fs", 360], "--fs is for `heart` with --format c"),
    ],
)
def test_what_has_no_c_is_refused_by_name(arguments, named):
    done = spikebeat_command("export", "--format", "c", *arguments)
    assert done.status == 1
    assert named in " ".join(done.err.split())
    assert not list(Path().iterdir())
