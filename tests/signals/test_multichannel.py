from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from spikebeat.signals import open_recording
from spikebeat.signals.multichannel import Multichannel


def clock(fs_hz, seconds):
    """A channel whose samples are their own times, read in short chunks."""
    times_s = np.arange(round(seconds * fs_hz)) / fs_hz
    return replace(open_recording(times_s, fs_hz=fs_hz), _read=lambda: iter(np.array_split(times_s, 23)))


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 1500), st.integers(1, 400)), min_size=1, max_size=6))
def test_pieces_that_overlap_or_skip_hold_every_channel_at_the_same_times(places):
    spans = [(start, start + length) for start, length in sorted(places)]
    pieces = Multichannel([clock(64, 10), clock(200, 10)]).pieces(spans)
    for (start, stop), piece in zip(spans, pieces, strict=True):
        np.testing.assert_allclose(piece, [np.arange(start, stop) / 200] * 2, atol=1e-9)


def test_a_channel_that_ends_early_is_missing_from_then_on():
    early, late = Multichannel([clock(100, 10), clock(50, 4)]).pieces([(350, 450), (800, 900)])
    assert np.isfinite(early[1, :50]).all() and np.isnan(early[1, 52:]).all()
    assert np.isnan(late[1]).all() and np.isfinite(late[0]).all()
