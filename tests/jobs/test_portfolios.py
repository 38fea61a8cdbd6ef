"""Portfolios of simulated prices, against returns worked out by hand."""

import json
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import fdb as package
from fdb.errors import InputError
from fdb.jobs.mending import mend, pending_retractions
from fdb.jobs.runs import recorded_run
from fdb.models.registry import MODELS
from fdb.settings.load import load_settings
from tests.clock import set_clock, template  # noqa: F401
from tests.support import (
    START,
    backtest,
    correlated_changes,
    day,
    load,
    load_bars,
    load_closes,
    run_series,
    tamper,
    write_bars,
)

N_DAYS = 70
CLOSES = (100 * np.exp(correlated_changes(0.6, 24 * N_DAYS, 3, nu=6).cumsum(axis=0) / 300)).T
WEIGHTS = {"A": 0.6, "B": 0.6, "C": -0.2}
FIGURES = "SELECT volatility, value_at_risk, expected_shortfall FROM bi.{} WHERE {} ORDER BY {}"


def configure(weights=WEIGHTS, extra="", top="", name="book", **keys):
    keys = {"step": "1h", "window": 30, "models": ["auto", "riskmetrics"]} | keys
    held = ", ".join(f"{json.dumps(symbol)} = {own}" for symbol, own in weights.items())
    lines = [f"{key} = {json.dumps(own)}" for key, own in keys.items() if own is not None]
    table = [top, f"[portfolios.{name}]", f"weights = {{ {held} }}", *lines, extra]
    Path("fdb.toml").write_text("\n".join(table))
    return load_settings(Path("fdb.toml")).portfolio(name)


def load_all(database, closes=CLOSES, symbols="ABC", until=N_DAYS):
    for symbol, own in zip(symbols, closes, strict=False):
        load_bars(database, own[: 24 * until], symbol)


def load_weekdays(database, symbol="A", until=68):
    """Daily closes, by default to a Friday."""
    weekdays = [n for n in range(until) if day(n).weekday() < 5]
    load_closes(database, symbol, [*map(day, weekdays)], CLOSES[0, 23::24][weekdays])


def night(run, portfolio, first=None, catch_up=0):
    result = run_series(run, portfolio, first, catch_up)
    assert not result.failures
    return result


def mend_all(run):
    for own in pending_retractions(run):
        assert not mend(run, own, []).failures


def notes(result):
    return " ".join([*result.notes, *result.forecasts.caveats])


def moves_of(closes):
    return 100 * np.diff(np.log(closes))


def daily_returns(closes=CLOSES):
    """Of days 1 and on."""
    return 100 * np.expm1(moves_of(closes[:, 23::24]) / 100)


def test_riskmetrics_and_outcomes_are_those_worked_out_by_hand(run, sql, fdb):
    load_all(run.database)
    night(run, configure(horizon=3, models=["riskmetrics"]), day(50))
    weights, returns = np.array([*WEIGHTS.values()]), daily_returns()
    decay = 0.94 ** np.arange(30)[::-1]
    covariance = returns[:, 19:49] * decay / decay.sum() @ returns[:, 19:49].T
    volatility = np.sqrt(weights @ covariance @ weights)
    rows = sql("""SELECT day, volatility, value_at_risk, actual_return, actual_variance
                  FROM bi.risk WHERE level = 0.99 ORDER BY horizon""")
    for n_days, (last, *found) in enumerate(rows, start=1):
        gain = 100 * (np.prod(1 + weights @ returns[:, 49 : 49 + n_days] / 100) - 1)
        slots = weights @ moves_of(CLOSES)[:, 24 * 50 - 1 : 24 * (50 + n_days) - 1]
        deviation = volatility * n_days**0.5
        assert last == day(49 + n_days)
        assert_allclose(found, [deviation, norm.ppf(0.99) * deviation, gain, slots @ slots])
    members = sql("""SELECT weight, volatility, contribution, actual_return FROM bi.member_risk
                     WHERE (level, horizon) = (0.99, 1) ORDER BY symbol""")
    deviations = np.sqrt(covariance.diagonal())
    parts = norm.ppf(0.99) * weights * (covariance @ weights) / volatility
    assert_allclose(np.transpose(members), [weights, deviations, parts, returns[:, 49]])
    found = sql("SELECT correlation FROM bi.correlations ORDER BY symbol, other_symbol")
    assert_allclose(np.reshape(found, (3, 3)), covariance / np.outer(deviations, deviations))
    assert len(rows) == 3
    assert "3 risk outcomes" in fdb("audit", "replay", run.id).out


def new_york(closes):
    """Hourly bars around the clock, of which XNYS with these hours sees six."""
    table = pd.Series(
        closes, pd.date_range(START, periods=len(closes), freq="h") + timedelta(hours=1)
    )
    return table.tz_convert("America/New_York")


HOURS = "[instruments]\n" + "".join(
    f'{own} = {{ calendar = "XNYS", hours = "10:00-16:00" }}\n' for own in "AB"
)


def test_the_night_counts_and_a_member_on_other_hours_is_priced_at_the_closes(run, sql, fdb):
    load_all(run.database)
    extra = HOURS + 'C = { calendar = "24/7" }'
    monday = day(56)
    result = night(run, configure(extra=extra, window=20, calendar="XNYS"), monday)
    assert "C: on another calendar" in notes(result)
    stamps = ["2024-02-23 16:00", *(f"2024-02-26 {hour}:00" for hour in range(10, 17))]
    prices = np.array([[new_york(own)[stamp] for stamp in stamps] for own in CLOSES])
    moves = moves_of(prices)
    found = sql("""SELECT actual_return, actual_variance FROM bi.member_risk
                   WHERE (model, level) = ('auto', 0.99) ORDER BY symbol""")
    expected = [100 * (prices[:, -1] / prices[:, 0] - 1), np.sum(moves**2, axis=1)]
    assert_allclose(np.transpose(found), expected)
    whole = np.array([*WEIGHTS.values()]) @ moves
    assert_allclose(sql("SELECT DISTINCT actual_variance FROM bi.risk"), [[whole @ whole]])
    fdb("audit", "replay", run.id)


@pytest.mark.parametrize("extra", ["", HOURS + 'C = { calendar = "24/7" }'])
def test_no_model_looks_past_the_last_close(run, sql, extra):
    """The last close in New York is at 21:00 UTC, when C has three hours of its day to go."""
    later = np.arange(CLOSES.shape[1]) >= 24 * 58 - 3 * bool(extra)
    portfolio, found = configure(extra=extra, window=25, horizon=2, models=[*MODELS["risk"]]), []
    for closes in (CLOSES, np.where(later, CLOSES[::-1] * 1.5, CLOSES)):
        load_all(run.database, closes)
        result = night(run, portfolio, day(58))
        found.append(sql(FIGURES.format("member_risk", "true", "model, symbol, horizon, level")))
    assert found[0] == found[1]
    assert len(result.forecasts.unchanged) == len(MODELS["risk"])


@pytest.mark.parametrize("step", ["1h", "1d"])
@pytest.mark.parametrize("extra", ["", HOURS])
def test_splits_and_dividends_are_part_of_the_return(run, sql, fdb, step, extra):
    is_before = np.arange(CLOSES.shape[1]) < 24 * 50
    load_all(run.database, [CLOSES[0], np.where(is_before, 8, 1) * CLOSES[0]], "AB")
    Path("actions.csv").write_text(f"symbol,day,split,dividend\nB,{day(50)},8,\nB,{day(58)},,2")
    keys = {"extra": extra, "top": 'actions = "actions.csv"', "step": step, "window": 25}
    night(run, configure({"A": 0.5, "B": 0.5}, **keys), day(58))
    plain, split = (
        sql(FIGURES.format("member_risk", f"symbol = '{own}'", "model, level")) for own in "AB"
    )
    assert_allclose(plain, split, rtol=1e-6)
    (without,), (paid,) = sql("SELECT DISTINCT actual_return FROM bi.member_risk ORDER BY 1")
    assert paid - without == pytest.approx(200 / CLOSES[0][24 * 58 - 1 - 3 * bool(extra)])
    fdb("audit", "replay", run.id)


def test_daily_bars_skip_the_weekend_and_set_the_step_of_finer_members(run, sql, fdb):
    load_weekdays(run.database)
    load_all(run.database, CLOSES[1:], "B", until=68)
    result = night(run, configure({"A": 0.5, "B": 0.5}, models=[*MODELS["risk"]]))
    assert result.first == day(70)
    assert "its step is 1d, not 1h, for want of finer prices of A" in notes(result)
    assert "Name its exchange" in notes(result)
    assert not backtest(run, configure({"A": 0.5, "B": 0.5}), day(63), day(63))
    gain = np.mean(100 * (CLOSES[:2, 24 * 64 - 1] / CLOSES[:2, 24 * 61 - 1] - 1))
    found = sql(
        "SELECT DISTINCT actual_return, actual_variance FROM bi.risk WHERE kind = 'backtest'"
    )
    assert_allclose(found, [[gain, gain**2]])
    fdb("audit", "replay", run.id)


@pytest.mark.parametrize(
    ("lost", "note"),
    [
        (range(38), "B: new in the window"),
        (range(48), "B: new in the window"),
        (range(35, N_DAYS), "B: no price on the last 15 of the window's 30 days"),
        (range(30, 34), "B: halted or closed"),
    ],
)
def test_a_member_with_missing_days_keeps_its_risk_and_gets_a_note(run, sql, fdb, lost, note):
    gappy = np.where(np.isin(np.arange(CLOSES.shape[1]) // 24, lost), np.nan, CLOSES[1])
    load_all(run.database, [CLOSES[0], gappy, CLOSES[2], CLOSES[1]], "ABCD")
    result = night(run, configure({"A": 0.4, "B": 0.3, "C": 0.3}), day(50))
    assert note in notes(result)
    night(run, configure({"A": 0.4, "D": 0.3, "C": 0.3}, name="whole"), day(50))
    (ours,), (whole,) = sql("""SELECT DISTINCT ON (portfolio) usual_volatility FROM bi.member_risk
                               WHERE symbol IN ('B', 'D') ORDER BY portfolio""")
    # Three standard errors, for 288 hours of t(6). With zeros it would be at least 29% less.
    assert ours == pytest.approx(whole, rel=0.2)
    known = sql("""SELECT DISTINCT actual_return IS NOT NULL FROM bi.member_risk
                   WHERE symbol = 'B'""")
    assert known == [(50 not in lost,)]
    fdb("audit", "replay", run.id)


def test_an_outcome_waits_for_a_late_member_and_follows_a_revision(run, sql):
    load_all(run.database, until=50)
    portfolio, actual = configure(), "SELECT DISTINCT actual_return FROM bi.risk WHERE day = %s"
    night(run, portfolio)
    load_all(run.database, symbols="AB", until=51)
    assert night(run, portfolio).n_scored == 0
    ((before,),) = sql("SELECT clock_timestamp()")
    for factor in (1, 1.1):
        closes = CLOSES * np.where(np.arange(CLOSES.shape[1]) >= 24 * 50, factor, 1)
        load_all(run.database, closes, until=51)
        assert night(run, portfolio).n_scored == 2
        expected = np.array([*WEIGHTS.values()]) @ daily_returns(closes)[:, 49]
        assert_allclose(sql(actual, day(50)), [[expected]])
    assert sql("SELECT DISTINCT actual_return FROM bi.risk_as_of(%s)", before) == [(None,)]
    now = "SELECT * FROM bi.member_risk_as_of(clock_timestamp()) EXCEPT TABLE bi.member_risk"
    assert sql(now) == []
    count = sql("SELECT count(*) FROM fdb.publications")
    assert night(run, portfolio).forecasts.unchanged == ["auto", "riskmetrics"]
    assert sql("SELECT count(*) FROM fdb.publications") == count


def test_a_forecast_is_judged_on_its_own_weights_after_they_change(run, sql):
    load_all(run.database, until=50)
    night(run, configure())
    load_all(run.database, until=53)
    result = night(run, configure({"A": 1}), catch_up=5)
    assert "its weights have changed" in notes(result)
    found = sql(
        "SELECT DISTINCT day, actual_return FROM bi.risk WHERE day < %s ORDER BY 1", day(53)
    )
    returns = daily_returns()
    expected = [np.array([*WEIGHTS.values()]) @ returns[:, 49], *returns[0, 50:52]]
    assert_allclose([own for _, own in found], expected)
    assert sql("SELECT DISTINCT n_days FROM bi.risk_leaderboard") == [(3,)]
    assert sql("SELECT count(*) FROM bi.risk_outlook GROUP BY weights_key ORDER BY 1") == [
        (1,),
        (3,),
    ]


def test_a_diff_puts_a_dropped_member_down_to_the_weights(database, fdb):
    load_all(database)
    Path("actions.csv").write_text(f"symbol,day,dividend\nC,{day(60)},0.1")
    for weights in (WEIGHTS, {"A": 1}):
        with recorded_run(database, "run", {}) as (run, _):
            night(run, configure(weights, top='actions = "actions.csv"'))
    out = fdb("audit", "diff", run.id - 1, run.id).out
    assert ("largest change: value_at_risk" in out, "data:" in out) == (True, False)


def test_the_live_record_counts_only_what_came_on_time(database, sql, fdb, set_clock):  # noqa: F811
    set_clock(START + timedelta(44))
    portfolio = configure(models=["historical", "riskmetrics"], levels=[0.9], window=20)
    load_all(database, until=44)
    for number in range(45, 69):
        own = CLOSES[:, 24 * number - 24 : 24 * number]
        for symbol, closes in zip("ABC", own, strict=True):
            load_bars(database, closes, symbol, START + timedelta(number - 1))
        set_clock(START + timedelta(number, hours=20 if number == 50 else 0, minutes=5))
        with recorded_run(database, "run", {}) as (run, _):
            night(run, portfolio, day(number))
    query = "SELECT avg(pinball), count(*), sum(is_breach::int) FROM bi.risk_history WHERE {}"
    ((pinball, n_days, n_breaches),) = sql(
        query.format("is_live AND model = 'historical' AND pinball >= 0")
    )
    record = (
        "SELECT value, n_days FROM bi.track_record WHERE (series, model, metric) = (%s, %s, %s)"
    )
    assert sql(record, "book", "historical", "pinball") == [(pytest.approx(pinball), 22)]
    checks = sql(
        "SELECT n_days, n_breaches, basis FROM bi.risk_monitoring WHERE model = 'historical'"
    )
    assert checks == [(n_days, n_breaches, "live")]
    status = fdb("status").out
    assert "value at risk" in status
    assert "book.A" not in status
    set_clock(START + timedelta(70))
    assert "book: the last forecast ended" in fdb("status", status=1).out


def test_the_commands_run_backtest_compare_trace_and_withdraw(database, fdb, sql):
    load_all(database)
    configure(models=[*MODELS["risk"]], horizon=2)
    assert re.findall(rf"book +{day(70)} +(\d) +auto +99%", fdb("run").out) == ["1", "2"]
    ((run_id,),) = sql("SELECT DISTINCT run_id FROM bi.risk")
    out = fdb("backtest", "book", "--from", day(44), "--to", day(68), "--models", "auto,har").out
    assert "Horizon 2, on 25 shared days" in out
    assert package.plot("book").data[-1].x == (str(day(70)),)
    assert "Horizon 1, on 25 shared days" in out
    assert "Basel" in out
    board = """SELECT model, value FROM bi.risk_leaderboard
               WHERE (kind, horizon, metric) = ('backtest', 1, 'qlike') ORDER BY 1"""
    means = """SELECT model, avg(qlike) FROM bi.risk WHERE (kind, horizon) = ('backtest', 1)
               GROUP BY 1 ORDER BY 1"""
    assert dict(sql(board)) == pytest.approx(dict(sql(means)))
    assert "pinball" in fdb("compare", "book", "har", "auto", "--kind", "backtest").out
    assert "bars.csv" in fdb("audit", "show", run_id).out
    fdb("audit", "replay", run_id + 1)
    fdb("audit", "withdraw", "book", day(70), "--model", "har", "--reason", "wrong")
    assert sql("SELECT subject, model FROM bi.withdrawals") == [("book", "har")] * 2
    assert not sql("SELECT FROM bi.risk WHERE (model, kind) = ('har', 'published')")
    assert not sql("SELECT FROM bi.correlations WHERE (model, kind) = ('har', 'published')")
    fdb("audit", "verify")
    tamper(database, "UPDATE fdb.risk_forecasts SET value_at_risk[3] = value_at_risk[3] * 1.01")
    assert "differs" in fdb("audit", "replay", run_id, status=1).out
    assert "(book, auto, published" in fdb("audit", "verify", status=1).out


def test_a_retraction_corrects_the_forecasts_and_outcomes_that_rested_on_it(run, sql, fdb):
    load_all(run.database, until=51)
    night(run, portfolio := configure(), day(50))
    night(run, portfolio)
    query = "SELECT value_at_risk, actual_return FROM bi.risk ORDER BY day, model, level"
    right = sql(query)
    wrong = write_bars("wrong.csv", 3 * CLOSES[1, 24 * 49 : 24 * 51], START + timedelta(49))
    load(run.database, wrong, "B", bar="1h")
    night(run, portfolio, day(50))
    night(run, portfolio)
    assert sql(query) != right
    Path("fdb.toml").unlink()
    fdb("retract", "--load", sql("SELECT max(load_id) FROM bi.loads")[0][0], "--reason", "a typo")
    mend_all(run)
    assert_allclose(np.array(sql(query), float), np.array(right, float))
    fdb("retract", "--symbol", "B", "--from", day(0), "--to", day(60), "--reason", "all wrong")
    mend_all(run)
    assert sql(query) == []


@pytest.mark.parametrize(
    ("weights", "keys", "message"),
    [
        ({"A": 0}, {}, "holds nothing"),
        ({"A": "nan"}, {}, "finite"),
        ({"A": "true"}, {}, "weights.A"),
        ({"BRK": "{ B = 1 }"}, {}, 'quote a symbol that has a dot: "BRK.B"'),
        (WEIGHTS, {"levels": [0.01]}, "levels are above 0.5"),
        (WEIGHTS, {"step": "1w"}, "step is from 1s to 1h, or 1d"),
        (WEIGHTS, {"horizon": 11}, "horizon"),
        (WEIGHTS, {"horizon": 10, "window": 25}, "needs a window of at least 29"),
        (WEIGHTS, {"models": ["naive"]}, "not a portfolio's risk"),
        (WEIGHTS, {"extra": '[series.book]\ninstrument = "A"\nstep = "1h"'}, "more than one"),
    ],
)
def test_bad_settings_are_refused(monkeypatch, tmp_path, weights, keys, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        configure(weights, **keys)


@pytest.mark.parametrize(
    ("weights", "keys", "message"),
    [
        ({"A": 1, "BB": 1}, {}, "no prices of 'BB'"),
        ({"A": 1}, {"window": 100}, "too little history: 70 days"),
        ({"A": 1, "D": -1}, {}, "never moves"),
    ],
)
def test_what_cannot_be_forecast_fails_by_name(run, weights, keys, message):
    load_all(run.database, CLOSES[[0, 0]], "AD")
    assert message in run_series(run, configure(weights, **keys), None).failures[0].error


def test_a_day_that_is_half_over_is_neither_fitted_nor_scored(run, sql, set_clock):  # noqa: F811
    set_clock(datetime(2024, 2, 20, 9, tzinfo=UTC))
    for symbol, own in zip("ABC", CLOSES, strict=True):
        load_bars(run.database, own[: 24 * 50 + 9], symbol)
    assert night(run, configure()).first == day(50)
    assert sql("SELECT DISTINCT actual_return FROM bi.risk") == [(None,)]


def test_an_outcome_goes_when_its_prices_are_retracted(run, sql, fdb):
    load_all(run.database, symbols="A", until=51)
    night(run, portfolio := configure({"A": 1}), day(50))
    assert sql("SELECT FROM bi.risk_leaderboard")
    fdb("retract", "--symbol", "A", "--from", day(50), "--to", day(50), "--reason", "a wrong date")
    mend_all(run)
    assert night(run, portfolio).first == day(50)
    assert sql("SELECT DISTINCT actual_return, is_breach FROM bi.risk") == [(None, None)]
    assert not sql("SELECT FROM bi.risk_leaderboard")
    fdb("audit", "replay", run.id)


@pytest.mark.parametrize(
    ("span", "message"),
    [
        ((1800, 1801), "no day of prices"),
        ((2030, 2031), "no day of prices"),
        ((1800, "2024-01-20"), "too little"),
    ],
)
def test_a_backtest_outside_the_prices_says_so(database, fdb, span, message):
    load_all(database, symbols="A")
    configure({"A": 1}, calendar="XNYS")
    assert message in fdb("backtest", "book", "--from", span[0], "--to", span[1], status=1).err


@pytest.mark.parametrize(("hour", "is_closed"), [(19, False), (22, True)])
def test_todays_daily_bar_counts_once_the_market_has_closed(
    run,
    sql,
    set_clock,  # noqa: F811
    hour,
    is_closed,
):
    set_clock(START + timedelta(57, hours=hour))
    load_weekdays(run.database, until=58)
    portfolio = configure({"A": 1}, step="1d", calendar="XNYS")
    assert night(run, portfolio, day(57)).n_scored == 2 * is_closed
    result = night(run, portfolio)
    assert (result.first, "leaves out 1 later day" in notes(result)) == (day(58), not is_closed)
    set_clock(START + timedelta(58, minutes=15))
    result = night(run, portfolio)
    assert len(result.forecasts.published) == 2 * (not is_closed)
    assert not sql("SELECT FROM bi.risk WHERE day = %s AND actual_return IS NULL", day(57))


def test_a_corrected_calendar_is_forecast_without_new_prices(run, sql):
    load_weekdays(run.database)
    for calendar in ("XNYS", "XLON"):
        result = night(run, configure({"A": 1}, step="1d", calendar=calendar))
        assert result.forecasts.published == ["auto", "riskmetrics"]
        assert sql("SELECT day FROM bi.risk_outlook") == [(day(70),)]


@pytest.mark.parametrize(
    ("calendar", "hour", "timing"),
    [
        ("XNYS", 15, (False, True)),
        ("XNYS", 17, (True, True)),
        ("XNYS", 20, (True, False)),
        (None, 13, (False, True)),
    ],
)
def test_a_forecast_from_daily_bars_is_late_an_hour_after_the_open(
    run,
    sql,
    set_clock,  # noqa: F811
    calendar,
    hour,
    timing,
):
    set_clock(START + timedelta(57, hours=hour))  # New York is open from 14:30 to 21:00
    load_weekdays(run.database, until=57)
    night(run, configure({"A": 1}, step="1d", calendar=calendar))
    assert sql("SELECT DISTINCT is_late, is_live FROM bi.risk_history") == [timing]


def test_a_few_fine_bars_do_not_change_the_step_of_a_long_daily_record(run, sql):
    load_weekdays(run.database)
    for n_days, step in ((5, "1d"), (60, "1h")):
        first = 68 - n_days
        load_bars(run.database, CLOSES[0, 24 * first : 24 * 68], "A", START + timedelta(first))
        night(run, configure({"A": 1}, step=None, calendar="XNYS", window=25))
        assert sql("SELECT step FROM bi.portfolios WHERE is_current") == [(step,)]


def test_a_member_is_cash_before_its_first_price_in_the_forecast_as_in_the_outcome(run, sql, fdb):
    load_all(run.database, symbols="A")
    load_bars(run.database, CLOSES[1, 24 * 60 :], "B", START + timedelta(60))
    book = configure({"A": 0.4, "B": -0.3}, horizon=2)
    assert "B: counted as cash" in notes(night(run, book, day(50)))
    night(run, configure({"A": 0.4}, name="part", horizon=2), day(50))
    query = """SELECT volatility, value_at_risk, actual_return FROM bi.risk
               WHERE portfolio = %s ORDER BY model, horizon, level"""
    assert_allclose(sql(query, "book"), sql(query, "part"))
    night(run, book, day(59))
    assert sql("SELECT DISTINCT day FROM bi.risk WHERE actual_return IS NULL") == [(day(60),)]
    fdb("audit", "replay", run.id)


def test_a_return_across_a_gap_in_the_prices_is_no_outcome_of_one_day(run, sql):
    is_lost = np.isin(np.arange(CLOSES.shape[1]) // 24, range(46, 50))
    known = "SELECT DISTINCT actual_return IS NOT NULL FROM bi.risk"
    for closes in (np.where(is_lost, np.nan, CLOSES[0]), CLOSES[0]):
        load_all(run.database, [closes], "A")
        night(run, configure({"A": 1}), day(50))
        assert sql(known) == [(not np.isnan(closes).any(),)]


def test_a_member_that_stops_within_the_horizon_has_no_return_over_it(run, sql):
    load_all(run.database, symbols="A")
    load_all(run.database, CLOSES[1:], "B", until=52)
    night(run, configure({"A": 0.7, "B": 0.3}, horizon=3), day(50))
    assert sql("""SELECT DISTINCT horizon FROM bi.member_risk
                  WHERE symbol = 'B' AND actual_return IS NULL""") == [(3,)]
