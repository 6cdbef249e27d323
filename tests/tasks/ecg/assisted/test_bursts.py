import numpy as np
import pytest

from spikebeat.tasks.ecg.assisted.bursts import LAGS_S, UNIT, BurstFinder


def bursts_of(spike_steps, votes):
    spikes = np.zeros((1000, 2), np.bool_)
    for neuron, steps in enumerate(spike_steps):
        spikes[steps, neuron] = True
    table = np.zeros((2, len(LAGS_S)), np.int16)
    for (neuron, lag_s), log_odds in votes.items():
        table[neuron, np.isclose(LAGS_S, lag_s)] = log_odds * UNIT
    return BurstFinder(0.004, table).push(spikes, last=True)


def test_a_spike_votes_for_the_time_its_lag_before():
    (burst,) = bursts_of([[260], []], {(0, 0.08): 3})
    assert (burst.time_s, burst.size) == (pytest.approx(0.96), 3)
    # The spike is 80 ms after the wave: under the third window's peak, and 32 ms from that of the second.
    assert burst.pattern == pytest.approx([0, 0, np.cos(0.4 * np.pi) ** 2, 0, 1, 0, 0, 0], abs=0.01)


def test_votes_against_cancel():
    assert bursts_of([[260], [240]], {(0, 0.08): 3, (1, 0.0): -3}) == []


@pytest.mark.parametrize(("apart", "times_s"), [(45, [1.18]), (55, [1.0, 1.22])])
def test_of_two_peaks_within_200_ms_the_larger_stays(apart, times_s):
    found = bursts_of([[250], [250 + apart]], {(0, 0.0): 2, (1, 0.0): 3})
    assert [burst.time_s for burst in found] == pytest.approx(times_s)
