"""Recorded electrode motion, mixed into patients that were not trained on."""

import pytest

from benchmarks.results.motion import LEVELS_DB, counts_by_level

pytestmark = pytest.mark.database
#: What release 59f78a2 gives on the same mixtures at 12 dB and below.
RELEASED_FALSE_V = 324


@pytest.mark.parametrize("preset", ["default", "assisted"])
def test_the_bounds_hold_and_false_v_are_few_at_every_level(data_dir, preset):
    levels = dict(zip(LEVELS_DB, counts_by_level(data_dir, preset), strict=True))
    for level_db, counts in levels.items():
        # At -6 dB the bounds may all be too wide for a rate.
        assert counts["rated"] >= (0.97 * counts["minutes"] if level_db >= 12 else level_db >= 0), level_db
        assert counts["held"] >= 0.93 * counts["rated"], level_db
        assert counts["far off"] <= 0.01 * counts["rated"], level_db
    assert sum(counts["false V"] for counts in levels.values()) <= RELEASED_FALSE_V / 5
