"""Tests of which days are set aside to measure what warnings do to a forecast."""

from datetime import date, timedelta

import numpy as np

from fdb.market.checks.materiality import flag_return_days
from fdb.market.checks.warnings import DataWarning
from fdb.models.risk.base import ReturnWindow


def test_a_bad_high_is_found_on_its_own_day_though_the_next_moved_more():
    days = [date(2024, 1, 1) + timedelta(days=n) for n in range(4)]
    slots = np.arange(1.0, 9).reshape(1, 4, 2)
    ranges = slots.copy()
    ranges[0, 1, 0] = 460
    window = ReturnWindow(
        days, np.full(4, 2), np.ones(1), slots.sum(axis=2), np.zeros((1, 4)), slots, ranges
    )
    warning = DataWarning("A", days[1], "range", 460, "")
    assert flag_return_days(window, 0, [warning]).tolist() == [False, True, False, False]
