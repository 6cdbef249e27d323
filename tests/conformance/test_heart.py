"""Both heart networks on real ECG, streamed in closed loop: each block waits for the answer to the one before."""

import numpy as np
import pytest

import spikebeat
from spikebeat.catalogue import named_network
from spikebeat.compiler import compile
from spikebeat.errors import BackendError
from spikebeat.tasks.ecg.encoders.levels import LevelEncoding


def stream(backend, board, samples, fs_hz, preset):
    try:
        monitor = spikebeat.Monitor(fs_hz, backend=backend, board=board, preset=preset)
    except BackendError as error:
        raise pytest.fail.Exception(str(error), pytrace=False) from None
    with monitor:
        updates = [*map(monitor.push, np.array_split(samples, len(samples) // 90)), monitor.finish()]
    return [beat for update in updates for beat in update.beats], monitor.activity


@pytest.mark.parametrize("seconds", [5, pytest.param(25, marks=[pytest.mark.slow, pytest.mark.lengthy])])
@pytest.mark.parametrize("preset", ["default", pytest.param("assisted", marks=pytest.mark.slow)])
def test_beats_labels_and_counts(backend_under_test, board, demo_ecg, seconds, preset):
    samples, fs_hz = demo_ecg
    samples = samples[228 * fs_hz : (228 + seconds) * fs_hz]
    beats, activity = stream(backend_under_test, board, samples, fs_hz, preset)
    expected = spikebeat.analyse(samples, fs=fs_hz, backend="emulator", preset=preset)
    assert beats == list(expected.beats)
    assert len(beats) > seconds
    for name in ("liquid", "classifier"):
        assert activity[name].projections == expected.activity[name].projections
        assert activity[name].spikes == expected.activity[name].spikes > 0


@pytest.mark.slow
def test_the_liquid_s_state_and_its_counts_from_the_backend_s_own_spikes(agree_with_emulator, start, demo_ecg):
    samples, fs_hz = demo_ecg
    network = named_network("liquid")
    program, sent = compile(network), {"encoder": LevelEncoding(fs_hz).push(samples[: 3 * fs_hz]).spikes[:300]}
    expected = agree_with_emulator(program, np.hstack(list(sent.values())))

    sent |= start(program).run(sent).spikes
    for name, projection in network.projections.items():
        synapses_of_each_sender = (projection.matrix_mv().toarray() != 0).sum(axis=0)
        assert (
            expected.activity.projections[name].synaptic_events
            == (sent[projection.source] @ synapses_of_each_sender).sum()
        )
    assert expected.activity.spikes == sum(sent[name].sum() for name in network.populations) > 100
