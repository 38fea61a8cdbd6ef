"""Bars that run past a close or straddle slots, against the same trading in bars that fit."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fdb.common.times import DAY_SECONDS, NEVER, SECOND
from fdb.market.calendars.calendar import Calendar
from fdb.market.curves.bars import fit_bars_to_slots, fitting_step
from fdb.market.curves.builder import build_curve
from fdb.market.curves.spec import CurveSpec
from fdb.market.prices.observations import Observations, combine_observations
from tests.support.simulated import iso_date

MINUTE = 60 * SECOND
NEW_YORK = Calendar(calendar="XNYS")
TOKYO = Calendar(hours=["09:00-11:30", "12:30-15:30"], tz="Asia/Tokyo")
FX = Calendar(hours="17:00-17:00", tz="America/New_York")
MONDAY, HALF_DAY = iso_date("2025-12-01"), iso_date("2025-11-28")


def bars_of(spans, minutes, *, early=0):
    """Return bars of one path of prices that trades in `spans`, each with its nominal length.

    The first of each span starts `early` minutes before the open.
    """
    rows = []
    for open, close in spans:
        for start in range(open - early * MINUTE, close, minutes * MINUTE):
            end = start + minutes * MINUTE
            traded = np.arange(max(start, open), min(end, close) + 1, MINUTE) // MINUTE
            path, size = 100 + np.sin(traded), (traded[1:] % 7 + 1).sum()
            rows.append((start, end, path[-1], path[0], path.max(), path.min(), float(size)))
    return Observations(*map(np.array, zip(*rows, strict=True)))


def build(spec, session, observations, previous=None):
    """Return the curve of the data's last day, and any straddle."""
    observations, straddle = fit_bars_to_slots(spec, session, observations)
    until = int(observations.end[-1])
    return build_curve(spec, session, previous, observations, until, NEVER), straddle


def assert_same(curve, expected):
    assert (curve.left_out, curve.opening_price) == (expected.left_out, expected.opening_price)
    assert_allclose([curve.value, curve.ranges], [expected.value, expected.ranges])


@pytest.mark.parametrize("transform", ["return", "volume"])
@pytest.mark.parametrize(
    ("calendar", "day", "minutes", "step"),
    [
        (NEW_YORK, MONDAY, 60, 3600),
        (NEW_YORK, HALF_DAY, 60, 3600),
        (TOKYO, MONDAY, 60, 3600),
        (NEW_YORK, MONDAY, 120, DAY_SECONDS),
        (NEW_YORK, HALF_DAY, 240, DAY_SECONDS),
        (TOKYO, MONDAY, 100, DAY_SECONDS),
    ],
)
def test_a_bar_ends_at_the_close_at_the_latest(calendar, day, minutes, step, transform):
    spec = CurveSpec("X", calendar, step, transform)
    (session,) = spec.sessions(day, day)
    curve, straddle = build(spec, session, bars_of(session.spans, minutes))
    assert_same(curve, build(spec, session, bars_of(session.spans, 30))[0])
    assert not straddle


def test_a_curve_stored_without_the_rule_is_rebuilt_without_it():
    spec = CurveSpec("X", NEW_YORK, 3600, "volume")
    (session,) = spec.sessions(MONDAY, MONDAY)
    assert CurveSpec.from_stored(spec.definition(), spec.cleaning()) == spec
    released = CurveSpec.from_stored(spec.definition(), {"empty_limit": 0.5, "spike_percent": None})
    curve = build_curve(released, session, None, bars_of(session.spans, 60), NEVER, NEVER)
    assert curve.value[-1] == 0 < curve.value[-2]


def test_a_bar_is_cut_at_a_weekend_but_not_where_the_next_day_starts_at_once():
    spec = CurveSpec("X", FX, DAY_SECONDS, "volume")
    thursday, friday, monday = spec.sessions(iso_date("2025-11-27"), MONDAY)
    bars = bars_of([(thursday.open, friday.close), (monday.open, monday.close)], 240, early=60)
    curves = [
        build_curve(spec, session, previous, bars, NEVER, NEVER)
        for previous, session in [(None, thursday), (thursday, friday), (friday, monday)]
    ]
    assert [curve.n_prices for curve in curves] == [6, 7, 6]
    assert curves[2].opening_price == bars_of(friday.spans, 60).price[-1]


@pytest.mark.parametrize(
    ("calendar", "minutes", "early", "late", "step", "advice"),
    [
        (NEW_YORK, 60, 30, 0, 3600, 'Write calendar = "XNYS" and hours = "09:00-16:00" in'),
        (NEW_YORK, 60, 0, 180, 3600, 'hours = "09:30-16:30" in'),
        (NEW_YORK, 2, 0, 0, 300, 'Write step = "10m", or'),
        (NEW_YORK, 20, 10, 0, 1800, '"09:20-16:00" in the instrument\'s table, and step = "1h"'),
        (TOKYO, 60, 30, 0, 3600, 'hours = ["08:30-11:30", "12:00-15:30"] and tz = "Asia/Tokyo"'),
        (Calendar(), 60, 30, 120, 3600, 'hours = "23:30-23:30" and tz = "UTC" and weekdays'),
    ],
)
def test_straddling_bars_are_reported_with_settings_that_fit_them(
    calendar, minutes, early, late, step, advice
):
    spec = CurveSpec("X", calendar, step, "volume")
    (session,) = spec.sessions(MONDAY, MONDAY)
    spans = [(open, close + late * MINUTE) for open, close in session.spans]
    bars = bars_of(spans, minutes, early=early)
    _, straddle = build(spec, session, bars)
    assert advice in straddle.describe(spec)

    if straddle.hours:
        lines = calendar.with_hours(straddle.hours).toml_lines()
        calendar = Calendar(**tomllib.loads("\n".join(lines)))
    advised = replace(spec, calendar=calendar, step_seconds=fitting_step(minutes * 60, step))
    curve, straddle = build(advised, advised.sessions(MONDAY, MONDAY)[0], bars)
    assert (straddle, curve.left_out, curve.is_filled.any()) == (None, None, False)


def test_a_bar_that_starts_before_the_open_gives_the_opening_price():
    spec = CurveSpec("X", NEW_YORK, 3600, "return")
    (session,) = spec.sessions(MONDAY, MONDAY)
    curve, _ = build(spec, session, bars_of(session.spans, 60, early=30))
    assert curve.opening_price == bars_of(session.spans, 1).open[0]


def test_finer_prices_replace_straddling_bars_unless_they_lack_sizes():
    spec = CurveSpec("X", NEW_YORK, 3600, "volume")
    (session,) = spec.sessions(MONDAY, MONDAY)
    hourly, finer = bars_of(session.spans, 60, early=30), bars_of(session.spans, 5)
    curve, straddle = build(spec, session, combine_observations([hourly, finer]))
    assert_same(curve, build(spec, session, finer)[0])
    assert not straddle
    quotes = replace(finer, size=finer.size * np.nan)
    assert build(spec, session, combine_observations([hourly, quotes]))[1]


@pytest.mark.parametrize("layout", ["extended hours", "stamped at the end", "short first bar"])
def test_vendors_short_bars_fit_their_slots(layout):
    spec = CurveSpec("X", NEW_YORK, 3600, "volume")
    ((open, close),) = spec.sessions(MONDAY, MONDAY)[0].spans
    bars = bars_of([(open, close)], 60)
    if layout == "extended hours":  # 08:00, 09:00, 09:30 ... 15:30, 16:00, 17:00
        spans = [(open - 90 * MINUTE, open), (open, close), (close, close + 120 * MINUTE)]
        bars = bars_of(spans, 60)
    elif layout == "stamped at the end":  # 10:30 ... 15:30, 16:00
        bars.start[-1], bars.end[-1] = close - 60 * MINUTE, close
    else:  # 09:30, 10:00, 11:00
        spec = replace(spec, calendar=NEW_YORK.with_hours(("09:00-16:00",)))
        bars = bars_of([(open, open + 30 * MINUTE), (open + 30 * MINUTE, close)], 60)
    (session,) = spec.sessions(MONDAY, MONDAY)
    curve, straddle = build(spec, session, bars)
    assert_same(curve, build(spec, session, bars_of([(open, close)], 30))[0])
    assert not straddle
