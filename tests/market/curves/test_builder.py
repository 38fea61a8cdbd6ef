from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fdb.common.times import DAY, SECOND, day_start
from fdb.market.calendars.calendar import Calendar
from fdb.market.checks.spikes import find_spikes
from fdb.market.curves.builder import build_curve
from fdb.market.curves.spec import CurveSpec, DayCurve
from fdb.market.prices.observations import combine_observations, to_observations
from fdb.market.prices.records import blank_prices
from tests.support.simulated import iso_date

HOUR, MIDNIGHT = 3600 * SECOND, day_start(iso_date("2024-01-03"))
CRYPTO = CurveSpec("X", Calendar(), 3600, "level", empty_limit=1)
STOCK = replace(CRYPTO, calendar=Calendar(hours=["09:00-11:00", "12:00-14:00"], tz="UTC"))


def make_observations(by_hour, bar_seconds=0, opens=None):
    """Return ticks or bars from prices keyed by their hours after MIDNIGHT."""
    prices = blank_prices(len(by_hour), bar_seconds)
    prices["ts"] = [MIDNIGHT + round(hour * HOUR) for hour in by_hour]
    prices["price"] = list(by_hour.values())
    if opens:
        prices["open"] = opens
    return to_observations(prices, bar_seconds)


def build(spec, observations, *, is_last=False, now=MIDNIGHT + 9 * DAY):
    """Build the curve of 2024-01-03. With `is_last`, the data ends at the last observation."""
    previous, session = spec.sessions(iso_date("2024-01-02"), iso_date("2024-01-03"))
    until = observations.end[-1] if is_last else now
    return build_curve(
        spec, session, previous if spec.is_continuous else None, observations, until, now
    )


@given(st.dictionaries(st.integers(-8, 100), st.floats(50, 200), min_size=1))
def test_curve_is_the_last_trade_before_each_slots_end(by_quarter):
    trades = {-3: 70.0, **{q / 4: by_quarter[q] for q in sorted(by_quarter)}, 30: 80.0}
    curve = build(replace(CRYPTO, transform="return"), make_observations(trades))
    if not any(0 <= hour < 24 for hour in trades):
        assert curve.left_out == "no prices"
        return
    prices = [[p for hour, p in trades.items() if hour < end][-1] for end in range(25)]
    assert_allclose(curve.value, 100 * np.diff(np.log(prices)), atol=1e-10)
    assert curve.is_filled.tolist() == [not any(j <= h < j + 1 for h in trades) for j in range(24)]


@pytest.mark.parametrize(
    ("transform", "expected"),
    [
        ("level", [110, 99]),
        ("return", [9.531018, -10.536052]),
        ("abs-return", [9.531018, 10.536052]),
        ("cidr", [9.531018, -1.005034]),
    ],
)
def test_each_transform_gives_its_documented_values(transform, expected):
    curve = build(
        replace(CRYPTO, transform=transform), make_observations({0: 100, 1: 110, 2: 99}, 3600)
    )
    assert_allclose(curve.value[:2], expected, atol=1e-6)


def test_a_slot_never_shows_a_later_price():
    assert build(CRYPTO, make_observations({0.5: 1, 1: 2})).value[:2].tolist() == [1, 2]
    straddling = make_observations({2 / 3: 1, 4 / 3: 2, 2: 3}, bar_seconds=2400)
    assert build(CRYPTO, straddling).value[:2].tolist() == [1, 3]


def test_trades_outside_hours_and_the_overnight_move_are_excluded():
    curve = build(
        STOCK,
        make_observations({-11: 1, 8.9: 2, 9: 100, 9.5: 101, 11: 3, 11.5: 4, 12.5: 102, 14: 5}),
    )
    assert (curve.opening_price, curve.n_prices) == (100, 3)
    assert curve.value.tolist() == [101, 101, 102, 102]
    assert curve.is_filled.tolist() == [False, True, False, True]


def test_a_day_of_bars_opens_at_its_first_bars_open():
    assert (
        build(STOCK, make_observations({9: 50, 10: 101}, 3600, opens=[49, 100])).opening_price
        == 100
    )
    assert build(STOCK, make_observations({9: 50, 10: 101}, 3600)).opening_price == 50


def test_ticks_and_bars_combine_by_when_they_became_known():
    combined = combine_observations(
        [make_observations({0.2: 1, 1.5: 3}), make_observations({1: 2}, 3600)]
    )
    assert build(CRYPTO, combined).value[:2].tolist() == [2, 3]


def test_a_day_half_empty_is_left_out():
    spec = replace(CRYPTO, empty_limit=0.5)
    assert (
        build(spec, make_observations(dict.fromkeys(range(1, 13), 5), 3600)).left_out == "too empty"
    )
    assert build(spec, make_observations(dict.fromkeys(range(1, 14), 5), 3600)).left_out is None


def test_the_datas_last_day_is_finished_only_if_its_prices_reach_the_close():
    def last_day(hours, bar_seconds=0, **options):
        curve = build(
            CRYPTO, make_observations(dict.fromkeys(hours, 5), bar_seconds), is_last=True, **options
        )
        return curve.left_out, len(curve.value)

    assert last_day(range(1, 25), 3600) == (None, 24)
    assert last_day(range(1, 24), 3600) == ("unfinished", 23)
    assert last_day(np.arange(0, 23.99, 0.01)) == (None, 24)
    assert last_day(np.arange(0, 23.2, 0.01)) == ("unfinished", 23)
    assert last_day([1, 2, 9, 20]) == (None, 24)  # no quieter at the end than before
    assert last_day(np.arange(0, 23.99, 0.01), now=MIDNIGHT + DAY - 1) == ("unfinished", 23)


def test_filter_removes_isolated_prints_and_keeps_real_moves():
    prices = np.array([90, 100, 100, 100, 130, 100, 100, 100, 110, 110, 110, 110, 110, 70.0])
    assert np.flatnonzero(find_spikes(prices, 2, check_ends=True)).tolist() == [0, 4, 13]
    assert np.flatnonzero(find_spikes(prices, 2, check_ends=False)).tolist() == [4]


def test_a_filtered_print_is_counted_and_does_not_open_the_next_day():
    trades = dict.fromkeys(np.arange(-5, 5, 0.25), 100) | {-0.25: 1, 1.75: 500}
    curve = build(replace(CRYPTO, spike_percent=5), make_observations(trades))
    assert (curve.opening_price, curve.value.max(), curve.n_filtered) == (100, 100, 1)


def test_combined_prices_are_sorted_by_their_end_with_the_shorter_bar_last():
    hours, halves = (
        make_observations({1: 10, 2: 20}, 3600, opens=[1, 2]),
        make_observations({1.5: 15, 2: 21}, 1800),
    )
    assert combine_observations([halves, hours]).price.tolist() == [10, 15, 20, 21]
    assert combine_observations([halves[1:], hours[1:]]).price.tolist() == [20, 21]
    assert combine_observations([hours, make_observations({3: 30})]).open.tolist() == [1, 2, 30]


def test_curves_are_equal_if_only_their_last_digits_differ():
    curve = replace(DayCurve.empty(date(2024, 1, 2)), value=np.array([0.3]), ranges=np.array([0.7]))
    assert curve.equals(replace(curve, ranges=np.nextafter(curve.ranges, 1)))
    assert not curve.equals(replace(curve, value=curve.value + 1e-12))
    assert not curve.equals(replace(curve, n_prices=1))
