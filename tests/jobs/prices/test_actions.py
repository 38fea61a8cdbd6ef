"""Tests of simulated splits and dividends, against the same prices adjusted beforehand."""

import json
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fdb.common.errors import InputError
from fdb.common.times import to_instant
from fdb.models.registry import MODELS
from fdb.settings.load import load_settings
from tests.support.jobs import load, load_bars, load_closes, run_series, update_series
from tests.support.simulated import (
    PAIR_DAYS,
    PAIR_PRICES,
    START,
    day,
    hourly_closes,
    iso_date,
    write_bars,
)

CLOSES = hourly_closes(64)
# A split by a power of two causes no rounding, so even an optimiser must agree.
SPLIT, EX_DAY = 8, 58
TRADED = np.where(np.arange(len(CLOSES)) < 24 * EX_DAY, SPLIT * CLOSES, CLOSES)
BANDS = """SELECT point, lower, upper FROM bi.bands WHERE series = %s AND {}
           ORDER BY model, day, horizon, cut, level, slot"""


def write_actions(*rows, tables=""):
    """Write a file of actions and an fdb.toml that names it, and return the settings."""
    Path("actions.csv").write_text("\n".join(["symbol,day,split,dividend", *rows]))
    Path("fdb.toml").write_text(f'actions = "actions.csv"\n{tables}')
    return load_settings(Path("fdb.toml"))


def series_table(name, **keys):
    """Return the TOML of a series, with `keys` in place of the defaults."""
    keys = {"instrument": name, "step": "1h", "window": 30, "models": ["naive"]} | keys
    return f"[series.{name}]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in keys.items())


def assert_bands_match(sql, where="true", factor=1):
    """Assert that the "traded" series has the bands of "adjusted", times a factor."""
    traded, adjusted = (sql(BANDS.format(where), name) for name in ("traded", "adjusted"))
    assert traded
    assert_allclose(traded, factor * np.array(adjusted), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("transform", "calendar"),
    [
        ("level", "24/7"),
        ("return", "24/7"),
        pytest.param("cidr", "24/7", marks=pytest.mark.thorough),
        pytest.param("abs-return", "24/7", marks=pytest.mark.thorough),
        pytest.param("level", "XLON", marks=pytest.mark.thorough),
    ],
)
def test_every_model_forecasts_as_from_prices_adjusted_beforehand(
    run, sql, fdb, transform, calendar
):
    names = {*MODELS["day-ahead"], *MODELS["update"]}
    if transform != "abs-return":
        names.remove("far")
    tables = "[models]\nflr = {draws = 100}\nols = {components = 2}\n"
    for name, closes in (("traded", TRADED), ("adjusted", CLOSES)):
        load_bars(run.database, closes, name)
        keys = {"transform": transform, "models": sorted(names), "covariates": [f"{name}2"]}
        tables += f'[instruments.{name}]\ncalendar = "{calendar}"\n' + series_table(
            name, window=35, **keys
        )
        tables += series_table(f"{name}2", instrument=name, transform="level")
    settings = write_actions(f"traded,{day(EX_DAY)},{SPLIT},", tables=tables)
    for name in ("traded", "adjusted"):
        for number in (EX_DAY, EX_DAY + 2):
            noon = to_instant(START + timedelta(days=number, hours=12))
            assert not run_series(run, settings.series(name), day(number)).failures
            assert not update_series(run, settings.series(name), noon).failures
    assert_bands_match(sql)
    assert sql("SELECT max(price) FROM bi.prices WHERE symbol = 'traded'") == [(TRADED.max(),)]
    Path("actions.csv").unlink()
    fdb("audit", "replay", run.id)


def test_each_day_ahead_is_forecast_in_its_own_units(run, sql):
    load_bars(run.database, TRADED, "traded")
    load_bars(run.database, CLOSES, "adjusted")
    tables = "".join(
        series_table(name, transform="level", horizon=2) for name in ("traded", "adjusted")
    )
    settings = write_actions(f"traded,{day(EX_DAY)},{SPLIT},", tables=tables)
    for name in ("traded", "adjusted"):
        run_series(run, settings.series(name), day(EX_DAY - 1))
    assert_bands_match(sql, "horizon = 1", SPLIT)
    assert_bands_match(sql, "horizon = 2")


def test_a_dividend_is_no_loss(run, sql):
    load_bars(run.database, np.where(np.arange(24 * 40) < 24 * 35, 100, 49.0), "A")
    series = write_actions(f"A,{day(35)},2,", f"A,{day(35)},,1", tables=series_table("A")).series(
        "A"
    )
    run_series(run, series, None)
    assert sql("SELECT max(abs(value)) FROM bi.curves") == [(pytest.approx(0, abs=1e-12),)]
    series = write_actions(f"A,{day(35)},,100", tables=series_table("A")).series("A")
    assert "no less than the price, 100" in run_series(run, series, None).failures[0].error


@pytest.mark.parametrize("transform", ["return", "level"])
def test_a_year_with_a_split_in_it_is_adjusted(run, sql, fdb, transform):
    days = np.arange("2014-01-01", "2022-01-01", dtype="M8[D]")[::3]
    closes = 100 * np.exp(np.random.default_rng(0).normal(0, 0.02, len(days)).cumsum())
    factors = 10.0 ** (days < np.datetime64("2018-06-12")) * 2 ** (
        days < np.datetime64("2021-03-09")
    )
    load_closes(run.database, "traded", days, closes * factors)
    load_closes(run.database, "adjusted", days, closes)
    keys = {"step": "1mo", "window": 6, "transform": transform, "models": ["naive", "auto"]}
    tables = series_table("traded", **keys) + series_table("adjusted", **keys)
    settings = write_actions("traded,2018-06-12,10,", "traded,2021-03-09,2,", tables=tables)
    for name in ("traded", "adjusted"):
        assert not run_series(run, settings.series(name), iso_date("2021-01-01")).failures
    assert_bands_match(sql, "slot > 2")
    assert_bands_match(sql, "slot <= 2", 2 if transform == "level" else 1)
    may = "SELECT value FROM bi.curves WHERE day = '2018-01-01' AND slot = 5 ORDER BY series"
    (adjusted,), (traded,) = sql(may)
    assert traded == pytest.approx(adjusted * (20 if transform == "level" else 1))
    fdb("audit", "replay", run.id)


@pytest.mark.parametrize("change", ["log-return", "difference"])
def test_a_pair_is_adjusted(run, sql, fdb, change):
    factors = SPLIT ** (np.datetime64("2021-05-12") > PAIR_DAYS)
    load_closes(run.database, "traded", PAIR_DAYS, PAIR_PRICES[:, 0] * factors)
    load_closes(run.database, "adjusted", PAIR_DAYS, PAIR_PRICES[:, 0])
    load_closes(run.database, "B", PAIR_DAYS, PAIR_PRICES[:, 1])
    tables = "".join(
        f"""[pairs.{name}]\ninstruments = ["{name}", "B"]\nperiod = "quarter"\nhorizon = 1
        change = "{change}"\nsupport = "unbounded"\nmodels = {[*MODELS["copula"]]}\n"""
        for name in ("traded", "adjusted")
    )
    settings = write_actions(f"traded,2021-05-12,{SPLIT},", tables=tables)
    joint = "SELECT x, y, density FROM bi.joint_forecasts WHERE pair = %s ORDER BY model, x, y"
    for name in ("traded", "adjusted"):
        assert not run_series(run, settings.pair(name), None).failures
    assert_allclose(sql(joint, "traded"), sql(joint, "adjusted"), rtol=1e-5, atol=1e-8)
    fdb("audit", "replay", run.id)


def test_a_split_is_reported_until_it_is_listed_and_history_is_kept(fdb, database, sql):
    load_bars(database, TRADED, "A")
    write_actions(tables=series_table("A", transform="level"))
    line = (
        fdb("run")
        .out.split("If it was a split, add this line to actions.csv:\n")[1]
        .splitlines()[0]
        .strip()
    )
    assert line == f"A,{day(EX_DAY)},{SPLIT},"
    before = sql(BANDS.format("true"), "A")
    ((moment, first_run),) = sql("SELECT now(), max(run_id) FROM bi.fits")
    assert line in fdb("run").out

    write_actions(line, tables=series_table("A", transform="level"))
    assert "Warning" not in fdb("run").out
    assert sql("SELECT max(upper) / min(lower) < 1.2 FROM bi.bands") == [(True,)]
    assert sql(BANDS.format("true").replace("bands", "bands_as_of(%s)"), moment, "A") == before
    fdb("audit", "replay", first_run)
    assert "its splits or dividends changed" in fdb("audit", "diff", first_run, first_run + 2).out

    write_actions(
        f"A,{day(50)},4,", f"A,{day(EX_DAY)},2,", "Z,2024-01-05,2,", tables=series_table("A")
    )
    out = fdb("run").out
    assert f"a split of 4 on {day(50)}. That does not fit its prices" in out
    assert "so that the day has a split of 8." in out
    assert "actions.csv names 'Z', which has no prices" in out
    write_actions(f"A,{day(EX_DAY)},1,", tables=series_table("A"))
    assert "Warning" not in fdb("run").out
    assert sql("SELECT split FROM bi.actions WHERE symbol = 'A'") == [(1,)]
    history = """SELECT split, valid_to IS NULL FROM bi.action_history WHERE symbol = 'A'
                 ORDER BY valid_from, day"""
    assert sql(history) == [(8, False), (4, False), (2, False), (1, True)]
    fdb("audit", "verify")


def test_a_top_level_key_inside_a_table_is_refused_with_advice(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="events belongs above the first table"):
        write_actions(tables=series_table("A", events="events.csv"))


def test_a_jump_is_found_in_a_nights_prices_and_forgotten_once_they_are_corrected(fdb, database):
    load_bars(database, CLOSES[: 24 * 40], "A")
    write_actions(tables=series_table("A"))
    assert "Warning" not in fdb("run").out
    for factor in (10, 1):
        path = write_bars("new.csv", factor * CLOSES[24 * 40 : 24 * 41], START + timedelta(days=40))
        load(database, path, "A")
        assert (f"A,{day(40)},1:10," in fdb("run").out) == (factor == 10)
