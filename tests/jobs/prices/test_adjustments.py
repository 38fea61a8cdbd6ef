"""Tests of spin-offs and futures rolls, against the same prices adjusted beforehand."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fdb.jobs.prices.declarations import store_declarations
from fdb.jobs.provenance import fingerprint
from fdb.market.actions import Action
from fdb.settings.load import load_settings
from tests.jobs.prices.test_actions import CLOSES, EX_DAY, series_table
from tests.support.jobs import load, load_closes, run_series
from tests.support.simulated import PAIR_DAYS, PAIR_PRICES, START, day

NAMES = ("traded", "adjusted")
SPIN_OFF = {-30: 1 / 0.58}
ROLLS = {-150: 0.92, -90: 1.08, -30: 0.92}


def assert_same_rows(sql, query, names):
    """Assert that a query returns the same numbers for two subjects."""
    traded, adjusted = (sql(query, name) for name in names)
    assert traded
    assert_allclose(traded, adjusted, rtol=1e-5, atol=1e-8)


def write_settings(rows, tables):
    """Write a file of adjustments and an fdb.toml that names it, and return the settings."""
    Path("actions.csv").write_text("\n".join(["symbol,day,adjustment", *rows]))
    Path("fdb.toml").write_text(f'actions = "actions.csv"\n{tables}')
    return load_settings(Path("fdb.toml"))


def test_an_action_without_an_adjustment_keeps_its_stored_forms():
    action = Action(date(2024, 6, 10), 4.0, 0.5)
    assert action.to_json() == {"day": "2024-06-10", "split": 4, "dividend": 0.5}
    released = "Action(day=datetime.date(2024, 6, 10), split=4.0, dividend=0.5)"
    assert fingerprint((action,)) == fingerprint([released])
    adjusted = Action(action.day, 4.0, 0.5, 1.25)
    assert fingerprint((adjusted,)) != fingerprint((action,))
    assert Action.from_json(adjusted.to_json()) == adjusted
    assert Action(action.day).is_confirmation
    assert not Action(action.day, adjustment=1.25).is_confirmation


def test_an_adjustment_scales_prices_but_not_volumes(run, sql, fdb):
    hours = np.arange(len(CLOSES))
    bars = {"time": pd.date_range(START, periods=len(hours), freq="h"), "volume": 9 + hours % 7}
    transforms = ("level", "return", "volume")
    tables = ""
    for name, ratio in zip(NAMES, (1.7, 1), strict=True):
        closes = CLOSES * ratio ** (hours < 24 * EX_DAY)
        pd.DataFrame(bars | {"close": closes}).to_csv("bars.csv", index=False)
        load(run.database, "bars.csv", name)
        for transform in transforms:
            tables += series_table(f"{name}-{transform}", instrument=name, transform=transform)
    settings = write_settings([f"traded,{day(EX_DAY)},1.7"], tables)
    bands = "SELECT point, lower, upper FROM bi.bands WHERE series = %s ORDER BY level, slot"
    for transform in transforms:
        names = [f"{name}-{transform}" for name in NAMES]
        for name in names:
            assert not run_series(run, settings.series(name), day(EX_DAY + 2)).failures
        assert_same_rows(sql, bands, names)
    for ratio in (1.7, 1.6):
        settings = write_settings([f"traded,{day(EX_DAY)},{ratio}"], tables)
        store_declarations(run, settings, NAMES, NAMES)
    assert sql("SELECT split, dividend, adjustment FROM bi.actions") == [(1, 0, 1.6)]
    assert sql("SELECT adjustment FROM bi.action_history ORDER BY valid_from") == [(1.7,), (1.6,)]
    fdb("audit", "replay", run.id)


def load_with_gaps(database, ratios):
    """Load closes with and without gaps, and return the lines that declare them.

    `ratios` has the old price over the new, by the index of the day.
    """
    days, prices = PAIR_DAYS[-300:], PAIR_PRICES[-300:]
    factors = np.prod([ratio ** (days < days[index]) for index, ratio in ratios.items()], axis=0)
    load_closes(database, "traded", days, prices[:, 0] * factors)
    load_closes(database, "adjusted", days, prices[:, 0])
    load_closes(database, "B", days, prices[:, 1])
    return [f"traded,{days[index]},{ratio}" for index, ratio in ratios.items()]


@pytest.mark.parametrize(
    "ratios",
    [SPIN_OFF, pytest.param(ROLLS, marks=pytest.mark.thorough)],
    ids=["spin-off", "futures rolls"],
)
def test_declared_gaps_leave_the_risk_as_it_would_be_without_them(run, sql, fdb, ratios):
    tables = "".join(
        f'[portfolios.{name}]\nweights = {{ {name} = 1 }}\nwindow = 200\nmodels = ["riskmetrics"]\n'
        for name in NAMES
    )
    settings = write_settings(load_with_gaps(run.database, ratios), tables)
    for name in NAMES:
        assert not run_series(run, settings.portfolio(name), None).failures
    risks = "SELECT value_at_risk FROM bi.risk WHERE portfolio = %s ORDER BY horizon, level"
    assert_same_rows(sql, risks, NAMES)
    fdb("audit", "replay", run.id)


@pytest.mark.thorough
@pytest.mark.parametrize("change", ["log-return", "difference"])
def test_a_pair_is_forecast_as_it_would_be_without_declared_gaps(run, sql, fdb, change):
    tables = "".join(
        f"""[pairs.{name}]\ninstruments = ["{name}", "B"]\nperiod = "quarter"\nhorizon = 1
        change = "{change}"\nsupport = "unbounded"\nmodels = ["gaussian"]\n"""
        for name in NAMES
    )
    settings = write_settings(load_with_gaps(run.database, ROLLS), tables)
    for name in NAMES:
        assert not run_series(run, settings.pair(name), None).failures
    joint = "SELECT x, y, density FROM bi.joint_forecasts WHERE pair = %s ORDER BY x, y"
    assert_same_rows(sql, joint, NAMES)
    fdb("audit", "replay", run.id)
