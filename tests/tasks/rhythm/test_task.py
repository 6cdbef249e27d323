import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from spikebeat.backends import deploy
from spikebeat.errors import NetworkError, RecordingError
from spikebeat.runner.single import Runner
from spikebeat.tasks.rhythm.ecg import Ecg
from spikebeat.tasks.rhythm.features import CLASSES, DESIGN, channel_rates, encode, measure
from spikebeat.tasks.rhythm.task import RhythmTask
from spikebeat.tasks.task import Settings
from tests.exchange.lava_dl import run_in_lava_dl
from tests.twelve_leads import ABNORMAL, twelve_leads


@pytest.fixture(scope="module")
def score():
    with Runner(RhythmTask, Settings(backend="emulator")) as runner:
        yield lambda leads: runner.run_recording(Ecg(Path("made.hea"), "made", leads))


def found(scores):
    return [name for name, score in scores.items() if score > 0.5]


@pytest.mark.parametrize("name", [None, *CLASSES])
def test_the_shipped_network_finds_each_drawn_abnormality(score, name):
    leads, onsets_s = twelve_leads(**ABNORMAL.get(name, {}))
    rhythm = score(leads)
    assert max(found(rhythm.scores), key=rhythm.scores.get, default=None) == name
    assert abs(rhythm.windows[0].beats - len(onsets_s)) <= 1


def test_a_recording_does_not_affect_the_next(score):
    first, _, again = (score(twelve_leads(bpm=bpm)[0]) for bpm in (60, 170, 60))
    np.testing.assert_array_equal(first.detail["spikes"], again.detail["spikes"])
    assert first.activity == again.activity


def test_a_bout_of_fibrillation_and_a_dead_stretch_show_in_their_windows(score):
    sinus, bout = twelve_leads()[0], twelve_leads(**ABNORMAL["AF"])[0]
    rhythm = score(np.hstack([sinus, np.zeros_like(sinus), bout, sinus]))
    assert [window.scores and found(window.scores) for window in rhythm.windows] == [[], None, ["AF"], []]
    assert found(rhythm.scores) == []
    assert "Above 0.5 in some windows, though not overall: AF." in rhythm.notes


def test_absent_flat_and_broken_leads_are_named(score):
    leads, _ = twelve_leads(**ABNORMAL["SB"])
    leads[0], leads[6], leads[11, :1500] = np.nan, 0.3, np.nan
    rhythm = score(leads)
    assert (rhythm.missing_leads, found(rhythm.scores)) == (["I", "V1", "V6"], ["SB"])


@pytest.mark.parametrize("level", [0, 1, np.nan])
def test_what_is_no_ecg_gets_no_score(score, level):
    with pytest.raises(RecordingError, match=r"made\.hea: no stretch of it has 3 clear beats"):
        score(level * np.random.default_rng(0).normal(size=(12, 2500)))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"task": "pulse"}, "is a network for 'pulse'"),
        ({"format": 99}, "has format 99"),
        ({"origin": 1}, "no rhythm network"),
    ],
)
def test_a_file_that_is_no_rhythm_network_is_refused(change, cause, tmp_path):
    with h5py.File(shutil.copy(DESIGN.shipped_file, tmp_path / "other.net"), "r+") as file:
        file.attrs["spikebeat"] = json.dumps(json.loads(file.attrs["spikebeat"]) | change)
    with pytest.raises(NetworkError, match=cause):
        DESIGN.load(tmp_path / "other.net")


@pytest.fixture(scope="module")
def stimulus(score):
    windows = [score(twelve_leads(**ABNORMAL[name])[0]).detail for name in ("AF", "RBBB")]
    return encode(np.array([channel_rates(measure(window["leads"], window["beats"])) for window in windows]))


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["lava", "lava-stock"])
def test_the_cpu_backends_give_the_same_spikes_and_counts_for_loihi2(backend, stimulus):
    network = DESIGN.load()
    with deploy("emulator", "loihi2")(network.network) as emulator, deploy(backend, "loihi2")(network.network) as other:
        np.testing.assert_array_equal(network.respond(other, stimulus), network.respond(emulator, stimulus))
        assert other.activity == emulator.activity
        assert (emulator.activity.cores, emulator.activity.spikes > 500) == (2, True)


@pytest.mark.deep
def test_lava_dl_s_own_run_of_the_shipped_file_gives_the_same_spikes(stimulus):
    network = DESIGN.load()
    spikes = np.pad(stimulus, ((0, 0), (0, 4), (0, 0))).reshape(-1, stimulus.shape[2])
    with deploy("emulator")(network.network) as emulator:
        ours = list(emulator.run(spikes).spikes.values())
    for layer, theirs in zip(ours, run_in_lava_dl(DESIGN.shipped_file, spikes), strict=True):
        assert layer.sum() > 100
        np.testing.assert_array_equal(layer, theirs)
