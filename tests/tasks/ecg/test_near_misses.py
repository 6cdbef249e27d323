"""The second neuron of `beat`."""

import numpy as np

from spikebeat.backends import deploy
from spikebeat.catalogue import load_preset
from spikebeat.tasks.ecg.detectors.near_misses import with_near_misses
from spikebeat.tasks.ecg.encoders.levels import LevelEncoding
from tests.creatures import ecg_of
from tests.heartbeats import draw


def spikes_of(network, samples):
    with deploy("emulator")(network) as backend:
        return backend.run(LevelEncoding(360).push(samples, last=True).spikes).spikes


def test_it_changes_no_other_spike():
    network, samples = load_preset("low-power").detector.network(), ecg_of("rabbit", 240, 10, 360)[0]
    before, after = (spikes_of(each, samples) for each in (network, with_near_misses(network, 62)))
    assert after["beat"].any(axis=0).all()
    after["beat"] = after["beat"][:, :1]
    np.testing.assert_equal(dict(after), dict(before))


def test_clear_beats_silence_it():
    first, second = spikes_of(load_preset("default").detector.network(), draw("N" * 20, fs_hz=360.0).samples)[
        "beat"
    ].sum(0)
    assert first >= 40 and not second
