"""Tests of the data check in jobs: what is stored, what is suspect, and what the user is told."""

import json
import re
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fdb.jobs import data_check
from tests.support.jobs import (
    configure,
    configure_pair,
    load,
    load_bars,
    load_closes,
    load_pair,
    run_series,
)
from tests.support.portfolios import CLOSES, configure_portfolio, load_members, run_portfolio
from tests.support.simulated import PAIR_DAYS, PAIR_PRICES, START, day, hourly_closes, write_bars

EX_DAY = 66
ACTIONS = 'actions = "actions.csv"'
OPEN = "SELECT symbol, day, kind FROM bi.data_warnings WHERE NOT is_resolved ORDER BY 2, 1, 3"
RISK = "SELECT value_at_risk, is_suspect FROM bi.risk WHERE model = 'auto' AND level = 0.99"


def scale(closes, factor, first=EX_DAY, last=None):
    """Multiply hourly closes from the day `first` on, or up to the day `last`."""
    scaled = closes.copy()
    scaled[..., 24 * first : last and 24 * last] *= factor
    return scaled


def write_actions(*lines):
    """Write a file of actions that has every column."""
    Path("actions.csv").write_text("\n".join(["symbol,day,split,dividend,adjustment", *lines]))


def advised_line(message, cause):
    """Return the line that a message says to add after the words `cause`."""
    return re.search(rf"{cause}.*\n  (.*)", message)[1]


def test_a_gap_makes_the_risk_suspect_everywhere_until_its_advice_is_followed(fdb, database, sql):
    load_members(database, [scale(CLOSES[0], 0.58), *CLOSES[1:]])
    write_actions()
    configure_portfolio(top=ACTIONS)
    out = fdb("run").out
    assert sql(OPEN) == [("A", day(EX_DAY), "jump")]
    ((message,),) = sql("SELECT message FROM bi.data_warnings")
    ((wrong, is_suspect),) = sql(RISK)
    assert is_suspect
    assert sql("SELECT is_suspect FROM bi.risk_outlook") == [(True,)]
    assert sql("SELECT DISTINCT symbol FROM bi.member_risk WHERE is_suspect") == [("A",)]
    for printed in (out, fdb("run").out, fdb("status", status=1).out):
        assert re.search(rf"{wrong:.2f}% .*SUSPECT", printed)
        assert f"is suspect. It depends on doubtful prices: A on {day(EX_DAY)}" in printed
        assert message in printed
    status = json.loads(fdb("status", "--format", "json", status=1).out)
    assert message in status["warnings"]
    fdb("report")
    page = Path("fdb-report.html").read_text()
    assert f"value at risk {wrong:.2f}% (suspect)" in page
    assert advised_line(message, "spin-off") in page
    ((moment, first_run),) = sql("SELECT now(), max(run_id) FROM bi.risk")

    # Confirming the move keeps the number, and only takes the mark away.
    write_actions(advised_line(message, "If it is real"))
    assert "Warning" not in fdb("run").out
    assert sql(RISK) == [(wrong, False)]
    assert sql("SELECT is_resolved FROM bi.data_warnings") == [(True,)]

    write_actions(advised_line(message, "spin-off"))
    configure_portfolio(top=ACTIONS)
    assert "Warning" not in fdb("run").out
    ((adjusted, is_suspect),) = sql(RISK)
    load_members(database, CLOSES[:1])
    write_actions()
    assert "Warning" not in fdb("run").out
    assert_allclose(adjusted, sql(RISK)[0][0], rtol=0.1)
    assert wrong > 2 * adjusted
    assert not is_suspect

    assert sql(RISK.replace("bi.risk", "bi.risk_as_of(%s)"), moment) == [(wrong, True)]
    fdb("report", "--as-of", moment.isoformat())
    assert "(suspect)" in Path("fdb-report.html").read_text()
    fdb("audit", "replay", first_run)
    fdb("audit", "verify")


@pytest.mark.parametrize(
    ("weight", "ex_day", "suspect_members"), [(0.001, EX_DAY, [("C",)]), (0.5, 25, [])]
)
def test_a_gap_of_a_tiny_member_or_before_the_window_leaves_the_portfolio_alone(
    run, sql, weight, ex_day, suspect_members
):
    load_members(run.database, [*CLOSES[:2], scale(CLOSES[2], 0.5, ex_day)])
    run_portfolio(run, configure_portfolio({"A": 0.5, "B": 0.5, "C": weight}))
    assert sql(OPEN) == [("C", day(ex_day), "jump")]
    assert sql("SELECT bool_or(is_suspect) FROM bi.risk") == [(False,)]
    assert sql("SELECT DISTINCT symbol FROM bi.member_risk WHERE is_suspect") == suspect_members


def test_status_leaves_out_the_warnings_of_a_member_that_has_left(fdb, run):
    load_members(run.database, [scale(CLOSES[0], 0.5), CLOSES[1]])
    run_portfolio(run, configure_portfolio({"A": 0.5, "B": 0.5}, models=["riskmetrics"]))
    assert "A moved by" in fdb("status", status=1).out
    run_portfolio(run, configure_portfolio({"B": 1}, models=["riskmetrics"]))
    assert "A moved by" not in fdb("status", status=1).out


def test_a_warning_stays_open_while_any_subject_lacks_the_action_that_explains_it(run, sql):
    closes = [scale(CLOSES[0], 0.5)]
    load_members(run.database, closes, until=69)
    keys = {"weights": {"A": 1}, "models": ["riskmetrics"]}
    for name in ("first", "second"):
        run_portfolio(run, configure_portfolio(name=name, **keys))
    write_actions(f"A,{day(EX_DAY)},2,,")
    load_members(run.database, closes)
    run_portfolio(run, configure_portfolio(name="first", top=ACTIONS, **keys))
    run_portfolio(run, configure_portfolio(name="second", **keys))
    assert sql(OPEN) == [("A", day(EX_DAY), "jump")]
    run_portfolio(run, configure_portfolio(name="second", top=ACTIONS, **keys))
    assert sql(OPEN) == []


def test_a_crash_that_all_share_is_data_and_gives_no_warning(run, sql):
    load_members(run.database, scale(CLOSES, 0.75))
    run_portfolio(run, configure_portfolio())
    assert sql(OPEN) == []
    ((crash, is_suspect),) = sql(RISK)
    assert crash > 10
    assert not is_suspect


def test_a_block_in_pounds_fails_with_its_cause_and_publishes_nothing(fdb, database, sql):
    load_members(database, [scale(CLOSES[0], 0.01, 63, EX_DAY)])
    configure_portfolio({"A": 1})
    assert "pence and pounds" in fdb("run", status=1).err
    assert sql("SELECT count(*) FROM bi.risk") == [(0,)]
    assert sql(OPEN) == [("A", day(63), "jump"), ("A", day(EX_DAY), "jump")]


def test_a_hole_in_a_members_history_makes_its_portfolio_suspect(run, sql):
    days = [*range(45), *range(65, 70)]
    load_closes(run.database, "A", [*map(day, days)], scale(CLOSES[0], 1.1, 50)[23::24][days])
    run_portfolio(run, configure_portfolio({"A": 1}, step=None))
    assert sql(OPEN) == [("A", day(65), "hole")]
    assert sql("SELECT is_suspect FROM bi.risk_outlook") == [(True,)]


def test_a_roll_in_daily_bars_is_told_from_a_day_that_moved_as_far_while_trading(run, sql):
    closes = 100 * np.exp(np.resize([0.01, -0.01], 70).cumsum())
    closes[50:] *= 1.11
    closes[66:] *= 1.11
    opens = np.roll(closes, 1)
    opens[[0, 66]] = closes[[0, 66]]
    rows = [
        f"{day(n)},{open},{max(open, close) * 1.002},{min(open, close) / 1.002},{close}"
        for n, (open, close) in enumerate(zip(opens, closes, strict=True))
    ]
    Path("bars.csv").write_text("\n".join(["date,open,high,low,close", *rows]))
    load(run.database, "bars.csv", "A")
    run_portfolio(run, configure_portfolio({"A": 1}, step=None))
    assert sql(OPEN) == [("A", day(66), "jump")]
    assert sql("SELECT is_suspect FROM bi.risk_outlook") == [(True,)]


def test_imputed_prices_are_shown_beside_the_risk(fdb, database):
    load_members(database, symbols="AB")
    load_members(database, CLOSES[2:], "C", until=67)
    configure_portfolio()
    assert re.search(r"% +imputed", fdb("run").out)
    sentence = "forecast uses imputed prices: C on 3 days."
    assert sentence in fdb("status", status=1).out
    fdb("report")
    assert sentence in Path("fdb-report.html").read_text()


@pytest.mark.parametrize(
    ("transform", "calendar", "is_suspect"),
    [
        ("return", "24/7", True),
        ("cidr", "24/7", True),
        ("abs-return", "24/7", True),
        ("return", "XNYS", False),
        ("abs-return", "XNYS", False),
        ("level", "XNYS", True),
    ],
)
def test_a_series_is_suspect_only_if_its_curves_show_the_split(
    run, sql, transform, calendar, is_suspect
):
    load_bars(run.database, scale(hourly_closes(70), 1 / 4, 65))
    extra = f'[instruments.BTC]\ncalendar = "{calendar}"'
    series = configure(extra, transform=transform, models=["auto"])
    assert not run_series(run, series, None).failures
    assert sql(OPEN) == [("BTC", day(65), "jump")]
    assert f"BTC,{day(65)},4," in sql("SELECT message FROM bi.data_warnings")[0][0]
    assert sql("SELECT DISTINCT is_suspect FROM bi.outlook") == [(is_suspect,)]


def test_one_bad_bar_is_found_though_the_days_close_is_right_and_a_filter_resolves_it(run, sql):
    closes = hourly_closes(64)
    closes[24 * 62 + 9] *= 100
    load_bars(run.database, closes)
    run_series(run, configure(models=["auto"]), None)
    assert sql(OPEN) == [("BTC", day(62), "range")]
    assert sql("SELECT DISTINCT is_suspect FROM bi.outlook") == [(True,)]
    run_series(run, configure("[instruments.BTC]\nspike_percent = 10", models=["auto"]), None)
    assert sql(OPEN) == []
    assert sql("SELECT DISTINCT is_suspect FROM bi.outlook") == [(False,)]


def test_a_frozen_price_makes_forecasts_suspect_for_as_long_as_it_lasts(run, sql):
    closes = hourly_closes(130)
    closes[24 * 70 :] = closes[24 * 70 - 1]
    for n_days in (76, 100, 130):
        load_bars(run.database, closes[: 24 * n_days])
        run_series(run, configure(models=["naive"]), None)
        run_portfolio(run, configure_portfolio({"BTC": 1}, window=65, models=["riskmetrics"]))
        assert sql(OPEN) == [("BTC", day(70), "frozen")]
        assert f"to {day(n_days - 1)}" in sql("SELECT message FROM bi.data_warnings")[0][0]
    assert sql("SELECT DISTINCT is_suspect FROM bi.risk") == [(True,)]
    assert sql("SELECT DISTINCT is_suspect FROM bi.outlook") == [(True,)]


def test_a_bad_print_within_a_day_is_named_as_the_cause_of_an_impossible_risk(run):
    closes = CLOSES[0].copy()
    closes[24 * 68 + 9] *= 100
    load_members(run.database, [closes])
    (failure,) = run_series(run, configure_portfolio({"A": 1}), None).failures
    assert f"times its low on {day(68)}" in str(failure)


def test_a_pairs_closes_are_checked(run, sql):
    prices = PAIR_PRICES.copy()
    prices[300:, 1] /= 3
    pair = configure_pair(models=["student-t"])
    load_pair(run.database, until=str(PAIR_DAYS[290]), prices=prices)
    run_series(run, pair, None)
    assert sql(OPEN) == []
    load_pair(run.database, prices=prices)
    run_series(run, pair, None)
    assert sql(OPEN) == [("B", PAIR_DAYS[300].item(), "jump")]


def test_nightly_checks_in_small_reads_find_what_one_check_of_everything_does(
    run, sql, monkeypatch
):
    closes = hourly_closes(130)
    for first, last, factor in ((8, None, 0.8), (70, 72, 0.7), (100, None, 5), (129, None, 1.5)):
        closes = scale(closes, factor, first, last)
    load_bars(run.database, closes, "WHOLE")
    run_series(run, configure(name="whole", instrument="WHOLE"), None)
    monkeypatch.setattr(data_check, "MAX_SLOTS_PER_READ", 1000)
    # Without this, each instrument would be the other's peer, and share its jumps.
    monkeypatch.setattr(data_check, "MAX_PEERS", -1)
    for n_days in (10, 40, 71, 73, 101, 130):
        load_bars(run.database, closes[: 24 * n_days])
        run_series(run, configure(), None)
    query = """SELECT day, kind, replace(message, symbol, '') FROM bi.data_warnings
               WHERE symbol = %s AND NOT is_resolved ORDER BY day"""
    assert [row[0] for row in sql(query, "BTC")] == [*map(day, (8, 70, 72, 100, 129))]
    assert sql(query, "BTC") == sql(query, "WHOLE")


def test_a_retracted_mistake_resolves_its_warning_and_the_corrected_forecast_is_clear(
    fdb, database, sql
):
    closes = hourly_closes(41)
    load_bars(database, closes)
    wrong = write_bars("new.csv", 10 * closes[24 * 40 :], START + timedelta(days=40))
    load(database, wrong)
    configure(models=["auto"])
    assert f"BTC,{day(40)},1:10," in fdb("run").out
    assert sql("SELECT DISTINCT is_suspect FROM bi.outlook") == [(True,)]
    fdb("retract", "--load", 2, "--reason", "Another coin.")
    assert "Warning" not in fdb("run").out
    assert sql("SELECT DISTINCT is_suspect FROM bi.outlook") == [(False,)]
    history = "SELECT is_resolved FROM bi.data_warning_history ORDER BY valid_from"
    assert sql(history) == [(False,), (True,)]


def test_many_warnings_are_counted_and_only_new_ones_are_printed(fdb, database):
    closes = hourly_closes(200)
    for first in range(40, 150, 15):
        closes = scale(closes, np.exp((-1) ** first), first)
    load_bars(database, closes)
    configure()
    out = fdb("run").out
    assert (out.count("Warning: BTC moved"), "has 3 other open warnings" in out) == (5, True)
    out = fdb("run").out
    assert (out.count("Warning: BTC moved"), "has 8 other open warnings" in out) == (0, True)
