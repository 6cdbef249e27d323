import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.drawing.svg import Axis, Figure, Panel, time_axis, value_axis
from spikebeat.drawing.wording import figure, length_of_time
from spikebeat.report import summarise, write_subject
from spikebeat.report.answer import view_of
from spikebeat.report.cohort import agreement
from tests.results import made_result


def heights_in(svg):
    """The heights of the first path of data, in tenths of a pixel from the top of its panel."""
    path = re.search(r'preserveAspectRatio="none"[^>]*><path d="([^"]+)"', svg)[1]
    return np.array(re.findall(r"-?\d+", path), int)[1::2]


@given(st.lists(st.floats(-1e30, 1e30), max_size=5), st.booleans())
def test_an_axis_holds_its_values_and_has_a_scale(values, from_zero):
    values = np.abs(values) if from_zero else values
    axis = value_axis("", values, [np.nan], from_zero=from_zero)
    assert all(0 <= fraction <= 1 for fraction in axis.fraction(values))
    assert 2 <= len(axis.ticks) <= 6
    assert len({text for _, text in axis.ticks}) == len(axis.ticks)


@pytest.mark.parametrize(("end_s", "label"), [(30, "Time (s)"), (1800, "Time (min)"), (90_000, "Time (h)")])
def test_time_is_shown_in_a_unit_that_suits(end_s, label):
    axis = time_axis(0, end_s)
    assert (axis.label, axis.ticks[-1][0]) == (label, end_s)


def test_a_thinned_line_keeps_its_peaks():
    y = np.full(200_000, 5.0)
    y[[777, 199_999]] = 9, 1
    panel = Panel("", Axis("", 0, len(y)), Axis("", 0, 10), 100)
    panel.line(np.arange(len(y)), y)
    heights = heights_in(Figure("", [panel]).standalone())
    assert (heights.min(), heights.max(), len(heights)) == (100, 900, 6000)


@pytest.mark.slow
def test_the_page_of_25_hours_is_within_10_mb_and_keeps_a_peak_of_one_sample(tmp_path):
    result = made_result(25 * 3600, fs_hz=50.0, flat_minute=700, peak_s=61_234.5)
    write_subject(result, tmp_path)
    assert 5e6 < (tmp_path / "made.html").stat().st_size < 10e6
    ectopic_s = result.beats.times_s[result.beats.labels == "V"]
    assert result.detail.strips.ecg.sizes[(ectopic_s // 5).astype(int)].all()
    heights = heights_in((tmp_path / "made.html").read_text(encoding="utf-8").split('id="rate"')[1])
    # The peak is 7 mV, beats are 1 mV, and the lowest noise is about -0.1 mV.
    beat_height = np.median(heights[heights < np.median(heights)])
    assert (heights.max() - heights.min()) / (heights.max() - beat_height) == pytest.approx(7.1 / 1.1, rel=0.03)


def test_limits_of_agreement_equal_a_hand_calculation():
    # Whole minutes differ from the reference by +1, 0 and -1; the last half minute of the second is not counted.
    found = agreement([summarise(made_result(180)), summarise(made_result(30))])
    assert found == pytest.approx((3, 0, -1.96, 1.96))


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.0012345, "0.00123"), (0.9996, "1.00"), (48_750.4, "48,750"), (3e-12, "3.00e-12"), (0, "0"), (None, "–")],
)
def test_figures_keep_three_digits(value, text):
    assert figure(value) == text


def test_lengths_of_time():
    assert [length_of_time(s) for s in (9.96, 59.99, 1805.6, 90_000)] == ["10 s", "1 min", "30 min 6 s", "25 h"]


def test_bounds_that_are_one_beat_wide_are_printed_so():
    result = made_result()
    minutes = [replace(minute, bpm=98.0, low=97.5, high=98.5) for minute in result.heart_rate]
    assert view_of(replace(result, heart_rate=minutes)).minutes_table().rows[0][1:3] == ("98.0", "97.5 to 98.5")
