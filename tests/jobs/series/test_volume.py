"""Curves and forecasts of simulated volume."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import fdb as package
from fdb.common.times import to_instant
from fdb.models.registry import MODELS
from fdb.settings.load import load_settings
from tests.support.jobs import backtest, configure, load, load_bars, run_series, update_series
from tests.support.simulated import START, assert_mean, day, hourly_closes

CURVE = "SELECT value FROM bi.curves WHERE day = %s ORDER BY slot"


def volumes(n_days, seed=0):
    """Simulate hourly volume: a U shape, a level that lasts for days, and noise for hours."""
    rng = np.random.default_rng(seed)
    level = np.zeros(n_days)
    for n in range(1, n_days):
        level[n] = 0.8 * level[n - 1] + rng.normal(0, 0.2)
    noise = lfilter([1], [1, -0.6], rng.normal(0, 0.3, 24 * n_days)).reshape(-1, 24)
    shape = np.linspace(-1, 1, 24) ** 2
    return np.round(1000 * np.exp(level[:, None] + shape + noise))


VOLUMES, CLOSES = volumes(64), hourly_closes(64)


def load_volumes(database, sizes=VOLUMES, symbol="BTC"):
    times = pd.date_range(START, periods=sizes.size, freq="h")
    bars = pd.DataFrame({"time": times, "close": CLOSES[: sizes.size], "volume": sizes.ravel()})
    bars[bars.volume > 0].to_csv("bars.csv", index=False)
    load(database, "bars.csv", symbol, bar="1h")


def test_naive_and_its_metrics_are_those_worked_out_by_hand(run, sql, fdb):
    load_volumes(run.database)
    assert not backtest(run, configure(transform="volume"), day(50), day(50), cuts=(0, 12))
    logs, prices = np.log(VOLUMES), CLOSES.reshape(-1, 24)[50]
    means = logs[30:50].mean(axis=0)
    for cut, point in ((0, means), (12, means[12:] + np.mean(logs[50, :12] - means[:12]))):
        planned, shares = (sizes / sizes.sum() for sizes in (np.exp(point), VOLUMES[50, cut:]))
        forecasts = sql(
            """SELECT point, share, cumulative_share, actual_share FROM bi.volume_schedule
                       WHERE cut = %s ORDER BY slot""",
            cut,
        )
        assert_allclose(np.transpose(forecasts), [np.exp(point), planned, planned.cumsum(), shares])
        scores = dict(sql("SELECT metric, value FROM bi.scores WHERE cut = %s", cut))
        expected = {
            "log_mae": np.abs(point - logs[50, cut:]).mean(),
            "share_mae": np.abs(planned - shares).mean(),
            "tracking_error": 1e4 * abs(planned @ prices[cut:] / (shares @ prices[cut:]) - 1),
        }
        assert {name: scores[name] for name in expected} == pytest.approx(expected)
    assert sql("SELECT DISTINCT unit FROM bi.forecasts") == [("volume",)]
    fdb("audit", "replay", run.id)


def test_every_model_forecasts_volume_in_the_units_after_a_split_and_replays(run, sql, fdb):
    sparse = VOLUMES * (np.random.default_rng(1).random(VOLUMES.shape) > 0.08)
    names = sorted({*MODELS["day-ahead"], *MODELS["update"]})
    extra = "[models]\nflr = {draws = 100}\nols = {components = 2}\nnaive = {conformal = true}"
    Path("actions.csv").write_text(f"symbol,day,split,dividend\nsplit,{day(50)},8,1")
    for name, sizes in (
        ("plain", sparse),
        ("split", sparse / np.repeat([8, 1], [50, 14])[:, None]),
    ):
        load_volumes(run.database, sizes, name)
        configure(extra, name, instrument=name, transform="volume", models=names)
        Path("fdb.toml").write_text('actions = "actions.csv"\n' + Path("fdb.toml").read_text())
        series = load_settings(Path("fdb.toml")).series(name)
        assert not run_series(run, series, day(60)).failures
        assert not update_series(run, series, to_instant(START + timedelta(60.5))).failures
    query = """SELECT point, lower, upper FROM bi.bands WHERE series = %s
               ORDER BY model, cut, level, slot"""
    plain = np.array(sql(query, "plain"))
    assert plain.min() == 0
    assert_allclose(sql(query, "split"), plain, rtol=1e-6)
    assert sql("SELECT count(DISTINCT model) FROM bi.volume_schedule") == [(len(names),)]
    assert_allclose(
        np.ravel(sql(CURVE.replace("WHERE", "WHERE series = 'plain' AND"), day(9))), sparse[9]
    )
    fdb("audit", "replay", run.id)


def test_trades_and_bars_of_one_slot_count_once(run, sql):
    """Trades cover hours 0 to 9, bars of 30 minutes 6 to 13, and those of an hour 12 to 23."""
    times = pd.date_range(START, periods=24 * 6, freq="10min")
    trades = pd.DataFrame(
        {
            "time": times + pd.to_timedelta(np.arange(144) % 5 * 7, "s"),
            "price": 100.0,
            "size": np.arange(1.0, 145),
        }
    )
    trades[:60].to_csv("trades.csv", index=False)
    load(run.database, "trades.csv")
    for step, hours in (("30min", range(6, 14)), ("1h", range(12, 24))):
        bars = trades.resample(step, on="time").agg({"price": "last", "size": "sum"})
        bars[bars.index.hour.isin(hours)].set_axis(["close", "volume"], axis=1).to_csv("bars.csv")
        load(run.database, "bars.csv", bar=step.removesuffix("in"))
    run_series(run, configure(transform="volume"), None)
    assert_allclose(
        np.ravel(sql(CURVE, day(0))), trades["size"].to_numpy().reshape(24, 6).sum(axis=1)
    )


def test_quotes_and_bars_without_sizes_get_a_clear_error(run):
    load_bars(run.database, CLOSES)
    rows = (f"{START + timedelta(minutes=n)},99.9,100.1,5,7" for n in range(200))
    Path("quotes.csv").write_text("\n".join(["time,bid,ask,bid_size,ask_size", *rows]))
    load(run.database, "quotes.csv", "FX")
    for symbol in ("BTC", "FX"):
        result = run_series(run, configure(transform="volume", instrument=symbol), None)
        assert f"{symbol} has no sizes" in result.failures[0].error
    load_volumes(run.database, VOLUMES[:5])
    assert "59 no sizes" in run_series(run, configure(transform="volume"), None).failures[0].error


def test_a_lasting_change_of_scale_is_reported_and_makes_the_forecast_suspect(run, sql):
    load_volumes(run.database, VOLUMES / np.repeat([1, 20], [62, 2])[:, None])
    run_series(run, configure(transform="volume"), None)
    assert sql("SELECT day, kind FROM bi.data_warnings") == [(day(62), "volume")]
    assert sql("SELECT DISTINCT is_suspect FROM bi.outlook") == [(True,)]


@pytest.mark.parametrize("cut", [0, 12])
def test_autos_bands_hold_and_it_beats_naive(cut):
    coverages, gains = [], []
    for seed in range(150):
        *past, actual = volumes(101, seed)
        auto, naive = (
            package.fit(
                name, past, transform="volume", seen=actual[:cut] if cut else None
            ).forecasts[0]
            for name in ("auto", "naive")
        )
        coverages.append(
            [np.mean((b.lower <= actual[cut:]) & (actual[cut:] <= b.upper)) for b in auto.bands]
        )
        gains.append(
            np.diff(
                [np.abs(np.log(forecast.point / actual[cut:])).mean() for forecast in (auto, naive)]
            )
        )
    assert_mean(coverages, [0.8, 0.95], slack=0.005)  # its prior has heavier tails than these
    assert np.mean(gains) > 0


@pytest.mark.parametrize("horizon", [1, 2])
def test_a_half_day_still_peaks_at_its_close(run, sql, fdb, horizon):
    load_volumes(run.database)
    half = f'[instruments.BTC]\nhalf_days = {{ {day(60)} = "12:00" }}'
    series = configure(half, transform="volume", horizon=horizon)
    assert not run_series(run, series, day(60)).failures
    usual = np.exp(np.log(VOLUMES[40:60]).mean(axis=0))
    forecasts = sql("SELECT point FROM bi.forecasts WHERE horizon = 1 ORDER BY slot")
    assert_allclose(np.ravel(forecasts), usual[np.r_[:6, 18:24]])
    fdb("audit", "replay", run.id)


@pytest.mark.parametrize("horizon", [1, 2])
def test_events_keep_their_place_on_and_before_a_half_day(run, sql, horizon):
    """The evening before is not the half day's morning, and its last hour is a whole day's."""
    load_volumes(run.database)
    half = f'[instruments.BTC]\nhalf_days = {{ {day(60)} = "12:00" }}'
    forecasts = []
    for rows in ("", f"{day(59)} 14:00Z,old\n{day(60)} 11:00Z,new"):
        Path("events.csv").write_text(f"time,name\n{rows}")
        configure(half, transform="volume", models=["auto"], horizon=horizon)
        Path("fdb.toml").write_text('events = "events.csv"\n' + Path("fdb.toml").read_text())
        assert not run_series(run, load_settings(Path("fdb.toml")).series("s"), day(60)).failures
        forecasts.append(np.ravel(sql("SELECT point FROM bi.outlook ORDER BY slot")))
    ratios = forecasts[1] / forecasts[0]
    assert_allclose(ratios[:11], ratios[0], rtol=0.05)
    assert ratios[11] > 1.5 * ratios[0]


def test_a_day_without_sizes_is_neither_updated_from_nor_shown_as_zeros(run, sql):
    load_volumes(run.database, VOLUMES[:60])
    load_bars(run.database, CLOSES[24 * 60 : 24 * 61], start=START + timedelta(60))
    series = configure(transform="volume")
    assert not run_series(run, series, day(60)).failures
    (failure,) = update_series(run, series, to_instant(START + timedelta(60.5))).failures
    assert "no volume in its first 12 slots" in failure.error
    for view in ("outlook", "volume_schedule"):
        assert sql(f"SELECT count(*), count(actual) FROM bi.{view}") == [(24, 0)]
