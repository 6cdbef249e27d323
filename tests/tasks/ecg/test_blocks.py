"""Long blocks, and leaving out what only a page needs, save time and must change no answer."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.backends.spike_list import SpikeList
from spikebeat.runner.single import Runner
from spikebeat.signals import open_recording
from spikebeat.tasks.ecg import pipeline
from spikebeat.tasks.ecg.findings import rounded
from spikebeat.tasks.ecg.task import EcgTask
from spikebeat.tasks.task import Settings


def test_neither_the_detail_nor_the_length_of_a_block_changes_the_answer_or_the_counts(demo_ecg, monkeypatch):
    recording = open_recording(demo_ecg[0][: 150 * demo_ecg[1]], fs_hz=demo_ecg[1])
    runner = Runner(EcgTask, Settings(backend="emulator"))
    in_one_block = runner.run_recording(recording)
    monkeypatch.setattr(pipeline, "_MAX_BLOCK_S", 17.0)
    in_short_blocks = runner.run_recording(recording)
    runner.task.keeps_detail = False
    plain = runner.run_recording(recording)

    assert plain.detail is None
    assert plain.to_json() == in_short_blocks.to_json() == replace(in_one_block, detail=None).to_json()
    for network, counts in in_one_block.detail.minute_counts.items():
        np.testing.assert_array_equal(counts, in_short_blocks.detail.minute_counts[network])
        assert counts[:2, 0].tolist() == [7500, 7500]


@given(st.lists(st.integers(0, 30), max_size=6), st.integers(1, 20))
def test_chunks_are_cut_and_joined_into_blocks_of_one_length(lengths, block_samples):
    samples = np.arange(sum(lengths))
    blocks = pipeline.in_blocks(np.split(samples, np.cumsum(lengths, dtype=int)), block_samples)
    expected = [samples[start : start + block_samples].tolist() for start in range(0, len(samples), block_samples)]
    assert [block.tolist() for block in blocks] == expected


@given(st.integers(0, 99), st.integers(0, 6), st.integers(0, 9))
def test_a_spike_list_is_the_array_that_it_stands_for(seed, start, length):
    spikes = np.random.default_rng(seed).random((12, 5)) < 0.3
    listed = SpikeList(*spikes.shape, np.flatnonzero(spikes))
    np.testing.assert_array_equal(listed[start : start + length].dense(), spikes[start : start + length])


@given(st.lists(st.floats(0, 4e6) | st.integers(0, 10**9).map(lambda ticks: ticks / 2e6)), st.sampled_from([5, 6]))
def test_times_are_rounded_as_python_rounds_them(times_s, decimals):
    assert rounded(times_s, decimals) == [round(time_s, decimals) for time_s in times_s]
