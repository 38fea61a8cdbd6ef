"""Tests of the data check's rules, on simulated daily bars."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fdb.market.action_format import ActionFormat
from fdb.market.actions import Action
from fdb.market.calendars.calendar import Calendar
from fdb.market.checks.anomalies import find_anomalies
from fdb.market.checks.daily_prices import DailyPrices, usual_sizes
from fdb.market.checks.peers import is_shared, may_be_shared
from fdb.market.checks.warnings import make_warning
from fdb.market.reported_actions import ReportedAction

DAYS = [*pd.bdate_range("2023-01-02", periods=200).date]
AT = 150
DAY = DAYS[AT]


def simulate(seed=0, market=0.0, deviation=1.0):
    """Return daily bars whose returns have about this deviation, a quarter of it overnight."""
    rng = np.random.default_rng(seed)
    nights, sessions = deviation * rng.normal(0, [[0.5], [0.85]], (2, len(DAYS)))
    closes = 100 * np.exp(np.cumsum(nights + sessions + market) / 100)
    ranges = np.abs(sessions) + deviation * rng.uniform(0.4, 0.8, len(DAYS))
    ordinals = np.array([day.toordinal() for day in DAYS])
    volumes = rng.lognormal(10, 0.4, len(DAYS))
    return DailyPrices(ordinals, closes / np.exp(sessions / 100), closes, ranges, volumes)


def scale(prices, factor, start=AT, stop=None, actions=()):
    """Multiply the prices of a run of days, and declare some actions."""
    factors = np.ones(len(prices.days))
    factors[start:stop] = factor
    return replace(
        prices, opens=prices.opens * factors, closes=prices.closes * factors, actions=actions
    )


def select(prices, is_kept):
    """Keep some of the days."""
    return DailyPrices(*(array[is_kept] for array in [*vars(prices).values()][:5]))


def check(prices, reported=(), calendar=Calendar()):  # noqa: B008
    """Return the warnings of an instrument that has no peers."""
    anomalies = find_anomalies(prices, calendar, reported)
    return [make_warning("X", prices, anomaly, ActionFormat()) for anomaly in anomalies]


CLEAN = simulate()
CLEAN.ranges[AT] = np.median(CLEAN.ranges)
PRICE = CLEAN.closes[AT - 1]


def test_usual_sizes_are_the_medians_of_the_earlier_sizes_that_are_not_zero():
    rng = np.random.default_rng(1)
    sizes = rng.exponential(size=150) * (rng.random(150) < 0.7)
    windows = [sizes[max(index, 60) - 60 : max(index, 60)] for index in range(150)]
    expected = [np.quantile(window[window > 0], 0.5, method="higher") for window in windows]
    assert_allclose(usual_sizes(sizes), expected)


def test_ordinary_prices_give_no_warning_at_any_volatility():
    for seed in range(50):
        assert check(simulate(seed, deviation=10 ** (seed % 3 - 1) * 0.5)) == []


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (1 / 4, f"If it was a split, .*X,{DAY},4,"),
        (10, f"X,{DAY},1:10,"),
        (0.8, f"If it is real, .*X,{DAY},1,.*spin-off.*If it was a split"),
        (0.58, "moved by -4.%.*If it is real.*spin-off or a futures roll"),
        (1.08, "spin-off or a futures roll"),
        (100, "pence and pounds"),
        (0.01, "pence and pounds"),
        (0.001, f"moved by -99.9%.*one 1,000 times the other.*X,{DAY},,,1000"),
    ],
)
def test_a_jump_is_reported_with_its_likely_cause(factor, words):
    (warning,) = check(scale(CLEAN, factor))
    assert (warning.day, warning.kind, warning.is_resolved) == (DAY, "jump", False)
    assert pd.Series([warning.message.replace("\n", " ")]).str.contains(words).all()


def test_a_gap_before_a_wild_day_needs_to_be_larger_than_one_before_a_quiet_day():
    wild = replace(CLEAN, ranges=np.where(np.arange(len(DAYS)) == AT, 4, CLEAN.ranges))
    assert len(check(scale(CLEAN, 1.07))) == 1
    assert check(scale(wild, 1.07)) == []
    assert len(check(scale(wild, 1.2))) == 1


def test_a_price_that_comes_back_is_called_wrong_and_both_ends_are_reported():
    first, second = check(scale(CLEAN, 0.7, AT, AT + 2))
    assert f"It was back by {DAYS[AT + 2]}" in first.message
    assert second.day == DAYS[AT + 2]
    assert f"undoes its move of {DAY}" in second.message
    assert "was a split" not in second.message


@pytest.mark.parametrize(
    ("start", "stop", "is_reported"),
    [(AT, AT + 4, False), (AT, AT + 5, True), (AT, 200, True), (1, 30, True)],
)
def test_a_close_that_stays_the_same_for_a_week_is_reported(start, stop, is_reported):
    closes = CLEAN.closes.copy()
    closes[stop:] *= closes[start - 1] / closes[stop - 1]
    closes[start:stop] = closes[start - 1]
    warnings = check(DailyPrices.from_closes(dict(zip(DAYS, closes, strict=True))))
    found = [(warning.kind, warning.day, warning.last_day) for warning in warnings]
    assert found == [("frozen", DAYS[start], DAYS[stop - 1])] * is_reported


def test_a_price_that_seldom_changes_is_not_frozen():
    assert check(replace(CLEAN, opens=(closes := CLEAN.closes[::8].repeat(8)), closes=closes)) == []


def test_a_short_history_is_judged_only_on_jumps_of_a_splits_size():
    is_kept = np.abs(np.arange(len(DAYS)) - AT) < 4
    assert check(select(scale(CLEAN, 0.8), is_kept)) == []
    assert len(check(select(scale(CLEAN, 0.5), is_kept))) == 1
    for n_days in (0, 1):
        assert check(select(CLEAN, slice(n_days))) == []


@pytest.mark.parametrize(("size", "words"), [(460, "pence among pounds"), (30, "a bad print")])
def test_a_high_or_low_far_from_the_close_is_reported(size, words):
    ranges = np.where(np.arange(len(DAYS)) == AT, size, CLEAN.ranges)
    (warning,) = check(replace(CLEAN, ranges=ranges))
    assert (warning.day, warning.kind) == (DAY, "range")
    assert words in warning.message


@pytest.mark.parametrize(
    ("n_missing", "calendar", "is_reported"),
    [(3, "XNYS", False), (6, "XNYS", True), (6, "24/7", False), (10, "24/7", True)],
)
def test_a_hole_must_outlast_the_holidays_that_the_calendar_may_lack(
    n_missing, calendar, is_reported
):
    is_kept = ~np.isin(np.arange(len(DAYS)), range(AT - n_missing, AT))
    warnings = check(select(CLEAN, is_kept), calendar=Calendar(calendar=calendar))
    assert [(warning.day, warning.kind) for warning in warnings] == [(DAY, "hole")] * is_reported


def test_prices_that_are_always_weeks_apart_have_no_holes():
    assert check(select(CLEAN, slice(0, None, 15))) == []


@pytest.mark.parametrize(
    ("factor", "action", "words"),
    [
        (1, Action(DAY, split=4), "adjusted already"),
        (1, Action(DAY, dividend=0.06 * PRICE), "adjusted already"),
        (0.8, Action(DAY, split=0.8), "upside down"),
        (0.94, Action(DAY, dividend=0.0006 * PRICE), "pounds and the price in pence"),
        (0.98, Action(DAY, dividend=2 * PRICE), "unit may be wrong|pounds and the price in pence"),
    ],
)
def test_a_declared_action_that_does_not_fit_the_prices_is_reported(factor, action, words):
    (warning,) = check(scale(CLEAN, factor, actions=[action]))
    assert (warning.day, warning.kind) == (DAY, "action")
    assert any(word in warning.message for word in words.split("|"))


@pytest.mark.parametrize(
    ("factor", "action"),
    [
        (1 / 4, Action(DAY, split=4)),
        (0.9, Action(DAY, dividend=0.1 * PRICE)),
        (0.58, Action(DAY, adjustment=1 / 0.58)),
        (1, Action(DAY, dividend=0.004 * PRICE)),
        (1, Action(date(2020, 1, 1), split=4)),
    ],
)
def test_an_action_that_fits_the_prices_leaves_no_warning(factor, action):
    assert check(scale(CLEAN, factor, actions=[action])) == []


def test_a_split_on_the_wrong_day_is_pointed_out_at_the_jump():
    early, jump = check(scale(CLEAN, 1 / 2, actions=[Action(DAYS[AT - 1], split=2)]))
    assert early.kind == "action"
    assert f"declared for {DAYS[AT - 1]} probably belongs on this day" in jump.message
    jump, _ = check(scale(CLEAN, 1 / 2, actions=[Action(DAYS[AT + 1], split=2)]))
    assert f"declared for {DAYS[AT + 1]} probably belongs on this day" in jump.message


def test_a_confirmed_jump_is_kept_as_a_resolved_warning():
    (warning,) = check(scale(CLEAN, 0.6, actions=[Action(DAY)]))
    assert warning.is_resolved


def test_a_files_own_columns_explain_jumps_too_small_to_be_reported_otherwise():
    closes_only = DailyPrices.from_closes(dict(zip(DAYS, scale(CLEAN, 0.94).closes, strict=True)))
    assert check(closes_only) == []
    (paid,) = check(closes_only, [ReportedAction(DAY, split=2, dividend=6)])
    assert "reports a dividend of 6." in paid.message
    assert f"\n  X,{DAY},,6\n" in paid.message
    (rolled,) = check(closes_only, [ReportedAction(DAY, contract="NGZ23")])
    assert "a roll to NGZ23" in rolled.message
    # These prices are adjusted for what their file reports.
    assert check(CLEAN, [ReportedAction(DAY, split=2), ReportedAction(DAYS[9], dividend=6)]) == []


def test_a_lasting_change_of_volume_is_reported_unless_a_split_explains_it():
    def with_volumes(days, factor, prices=CLEAN):
        factors = np.where(np.isin(np.arange(len(DAYS)), days), factor, 1)
        return replace(prices, volumes=prices.volumes * factors)

    (warning,) = check(with_volumes([198, 199], 1 / 30))
    assert (warning.day, warning.kind) == (DAYS[198], "volume")
    for wild_days in ([30], [30, 31, 32], [199]):
        assert check(with_volumes(wild_days, 30)) == []
    assert [warning.day for warning in check(with_volumes([199], 1000))] == [DAYS[199]]
    assert [warning.day for warning in check(with_volumes([30], 1 / 1000))] == DAYS[30:32]
    split = scale(CLEAN, 1 / 20, actions=[Action(DAY, split=20)])
    assert check(with_volumes(range(AT, len(DAYS)), 20, split)) == []


def test_a_crash_is_shared_only_if_correlated_instruments_fell_on_that_day():
    market = np.random.default_rng(9).normal(0, 1, len(DAYS))
    ours, *peers = (simulate(seed, market) for seed in range(1, 5))
    unrelated = [simulate(seed) for seed in range(5, 15)]
    crashed = scale(ours, 0.8)
    (anomaly,) = find_anomalies(crashed, Calendar())
    assert may_be_shared(anomaly)
    assert is_shared(crashed, AT, [*unrelated, *(scale(peer, 0.88) for peer in peers)])
    assert not is_shared(crashed, AT, [*unrelated, *peers])
    assert not is_shared(crashed, AT, [scale(peer, 1.2) for peer in peers])
    assert not is_shared(crashed, AT, [scale(peers[0], 0.8), *peers[1:]])
    assert not is_shared(crashed, AT, [scale(peers[0], 0.8), peers[1]])
    assert not is_shared(crashed, AT, [scale(peers[0], 1 / 2)])
    assert not is_shared(crashed, AT, [])
    assert not may_be_shared(find_anomalies(scale(ours, 0.01), Calendar())[0])
