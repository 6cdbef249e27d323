import json
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.signal

import spikebeat
from spikebeat.backends import deploy
from spikebeat.errors import NetworkError, RecordingError
from spikebeat.report.answer import view_of
from spikebeat.runner.single import Runner
from spikebeat.tasks.rhythm.ecg import Ecg
from spikebeat.tasks.rhythm.features import CLASSES, DESIGN, channel_rates, encode, measure
from spikebeat.tasks.rhythm.task import RhythmTask
from spikebeat.tasks.task import Settings
from tests.exchange.lava_dl import run_in_lava_dl
from tests.tasks.memory import peak_of
from tests.twelve_leads import ABNORMAL, twelve_leads, write_record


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
    assert rhythm.shares == dict.fromkeys(CLASSES, 0) | {"AF": 1 / 3} == rhythm.to_json()["shares"]
    assert rhythm.headline == "scores above 0.5: atrial fibrillation in 33.3% of 3 scored windows"
    assert (rhythm.scores["AF"], rhythm.unsure) == (pytest.approx(1 / 3, abs=0.05), [])


def test_a_finding_in_one_window_of_many_is_still_reported(score):
    rhythm = score(np.hstack([twelve_leads()[0], twelve_leads(**ABNORMAL["AF"])[0]]))
    longer = replace(rhythm, windows=rhythm.windows[:1] * 29 + rhythm.windows[1:], inferences=30)
    assert view_of(longer).findings() == {"Briefly": "above 0.5 in a few of the 30 windows: AF in 1"}


def test_beats_lost_in_a_gap_are_not_fibrillation(score):
    leads, _ = twelve_leads()
    leads[:, 1600:2050] = np.nan
    rhythm = score(leads)
    assert (found(rhythm.scores), rhythm.windows[0].beats) == ([], pytest.approx(7.5, abs=1))


def moving_electrode(seed):
    """Blunt deflections of many sizes at irregular times, in twelve leads."""
    rng = np.random.default_rng(seed)
    knocks = rng.normal(size=(12, 2500)) * (0.02 + (rng.random((12, 2500)) < 0.006))
    return scipy.signal.sosfilt(scipy.signal.butter(2, (1, 9), "bandpass", fs=250, output="sos"), knocks)


def test_a_moving_electrode_gets_no_score(score):
    rhythm = score(np.hstack([twelve_leads()[0], *map(moving_electrode, range(4))]))
    assert [window.scores is not None for window in rhythm.windows] == [True, False, False, False, False]


@pytest.mark.database
@pytest.mark.parametrize("lead", [0, 1])
def test_recorded_electrode_noise_gets_no_score(data_dir, lead):
    with pytest.raises(RecordingError, match="no stretch of it has 3 clear beats"):
        spikebeat.analyse_rhythm(data_dir / "noise/em", lead=lead, backend="emulator")


@pytest.mark.database
def test_the_fibrillation_in_a_third_of_record_202_leads_its_headline(data_dir):
    rhythm = spikebeat.analyse_rhythm(data_dir / "mitdb/202", backend="emulator")
    assert rhythm.headline.startswith("scores above 0.5: atrial fibrillation in")
    # By its annotations, 32% of the record is fibrillation and 3% flutter, all of it after 1,142 s.
    assert rhythm.shares["AF"] == pytest.approx(0.33, abs=0.04)
    assert sum(window.scores["AF"] > 0.5 for window in rhythm.windows if window.scores and window.end_s < 1142) <= 2


@pytest.mark.slow
def test_memory_does_not_grow_with_the_recording(tmp_path):
    def peak_bytes(minutes):
        leads = np.pad(twelve_leads()[0], ((0, 0), (0, minutes * 15_000 - 2500)))
        header = write_record(tmp_path / f"long{minutes}", leads)
        return peak_of(lambda: spikebeat.analyse_rhythm(header, backend="emulator"))

    assert peak_bytes(12) > 0.8 * peak_bytes(24)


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
