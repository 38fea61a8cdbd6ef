"""A renamed subject or instrument has the record that it would have had under one name."""

import json
import re
import shlex
from datetime import timedelta
from pathlib import Path

import pytest

from fdb.common.errors import InputError
from fdb.jobs.prices.carry_over import carry_over_prices
from fdb.settings.load import read_settings
from tests.support import clock
from tests.support.jobs import load, load_bars, load_pair
from tests.support.portfolios import CLOSES
from tests.support.simulated import PAIR_PRICES, START, day, utc
from tests.support.subject_tables import BOOK, GROUP, PAIR, SERIES

set_clock, template = clock.set_clock, clock.template
TICKER_CHANGE = '[instruments.META]\nrenamed_from = "FB"\n'
# These are the columns by which a record is compared with that of a twin that kept its name.
RECORDS = {
    "track_record": "series: model, horizon, metric, level, value, n_days, first_day, last_day",
    "leaderboard": "series: model, kind, horizon, metric, level, value, n_days, n_hindsight_days",
    "monitoring": "series: model, kind, metric, level, value, n_days, basis",
    "outlook": "series: slot_end, kind, point, actual, is_live",
    "slot_errors": "series: model, kind, horizon, slot, n_days, msfe",
    "risk_leaderboard": "portfolio: model, kind, horizon, metric, level, value, n_days",
    "risk_monitoring": "portfolio: model, kind, level, n_days, n_breaches, basis",
    "risk_outlook": "portfolio: day, kind, value_at_risk, actual_return, is_hindsight",
    "copula_leaderboard": "pair: model, kind, horizon, metric, value, n_periods",
    "copula_periods": "pair: period, n_days, is_usable",
}


def named(table, name, former=None, symbol="A"):
    """Return one of the small tables under another name, with `symbol` in place of A."""
    header, body = table.split("\n", 1)
    key = f'renamed_from = "{former}"\n' if former else ""
    body = re.sub(r"\bA\b", symbol, body)
    return f"{header.split('.')[0]}.{name}]\n{key}{body}"


@pytest.fixture
def night(fdb, database, set_clock):
    """Return a function that loads symbols' prices up to a day, and runs settings early on it.

    B has prices of its own, and every other symbol has those of A from day `since` on.
    """

    def night(number, text, *options, symbols=("A", "B"), since=0, hours=0.2, status=0):
        set_clock(START + timedelta(number, hours=hours))
        for symbol in symbols:
            first = since if symbol == "META" else 0
            closes = CLOSES[int(symbol == "B"), 24 * first : 24 * number]
            load_bars(database, closes, symbol, START + timedelta(first))
        Path("fdb.toml").write_text(text)
        output = fdb("run", *options, status=status)
        return output.out + output.err

    return night


@pytest.fixture
def compare_records(sql):
    """Return a function that requires two names' records to be equal, and lists their views."""

    def compare_records(name, twin):
        views = set()
        for view, columns in RECORDS.items():
            subject, columns = columns.split(": ")
            query = f"SELECT {columns} FROM bi.{view} WHERE {subject} = %s ORDER BY {columns}"
            rows, twin_rows = (sql(query, subject_name) for subject_name in (name, twin))
            assert [rounded(row) for row in rows] == [rounded(row) for row in twin_rows], view
            views |= {view} if rows else set()
        return views

    return compare_records


def rounded(row):
    """Return a row without the last digits of its numbers, which depend on the order of sums."""
    return [round(cell, 9) if isinstance(cell, float) else cell for cell in row]


@pytest.fixture
def audit(fdb, sql):
    """Return a function that replays and traces every run that fitted, and verifies the chain."""

    def audit():
        query = "SELECT DISTINCT run_id FROM fdb.{}_versions"
        tables = ("fit", "risk_fit", "copula_fit")
        for (run_id,) in sql(" UNION ".join(map(query.format, tables))):
            fdb("audit", "replay", run_id)
            fdb("audit", "show", run_id)
        fdb("audit", "verify")

    return audit


@pytest.mark.thorough
def test_series_and_groups_keep_their_records_under_new_names(
    night, fdb, sql, compare_records, audit
):
    series = SERIES + "horizon = 2\n"
    twins = named(series, "twin") + named(GROUP, "twins")
    night(12, series + GROUP + twins)
    night(34, series + GROUP + twins, "--catch-up")
    for name in ("s", "twin"):
        fdb("backtest", name, "--from", day(31), "--to", day(33), "--workers", 1)
    ((before,),) = sql("SELECT clock_timestamp()")
    as_of = "SELECT * FROM bi.forecasts_as_of(%s) ORDER BY series, kind, day, horizon, slot"
    history = sql(as_of, before)

    # The day that is open gets a forecast under each name, and counts once.
    renamed = named(series, "t", "s") + named(GROUP, "h", "g") + twins
    output = night(34, renamed, hours=0.5)
    assert "s is renamed t, and its record goes on." in output
    assert "no longer in" not in output
    assert "renamed" not in night(35, renamed)
    chained = named(series, "u", "s") + named(GROUP, "h") + twins
    assert "t is renamed u" in night(38, chained, "--catch-up")
    for name in ("u", "twin"):
        fdb("backtest", name, "--from", day(30), "--to", day(36), "--workers", 1)
    assert len(compare_records("u", "twin")) == 5
    assert {"track_record", "outlook"} <= compare_records("h.B", "twins.B")
    status = json.loads(fdb("status", "--format", "json").out)
    assert [row["series"] for row in status["series"]] == [
        "h.A",
        "h.B",
        "twin",
        "twins.A",
        "twins.B",
        "u",
    ]
    assert sql("SELECT series, other_names FROM bi.series WHERE other_names ~ 's'") == [
        ("u", "s, t")
    ]
    assert sql(as_of, before) == history
    fdb("report", "--out", "report.html")
    assert "no longer in" not in Path("report.html").read_text()

    # A retraction and a withdrawal reach what was issued under the former names.
    fdb("retract", "--symbol", "A", "--from", day(33), "--to", day(33), "--reason", "bad")
    for name in ("u", "twin"):
        fdb("audit", "withdraw", name, day(32), "--reason", "wrong")
    back = named(series, "s", "u") + named(GROUP, "h") + twins
    assert "u is renamed s" in night(39, back, symbols="B", hours=0.1)
    compare_records("s", "twin")
    audit()


@pytest.mark.thorough
def test_a_portfolio_keeps_its_record_when_it_and_a_member_are_renamed(
    night, fdb, sql, compare_records, audit
):
    def settings(name, former=None, symbol="FB", step="1h", members=", B = 0.4"):
        book = BOOK.replace("1h", step).replace(", B = 0.4", members) + "horizon = 2\n"
        table = TICKER_CHANGE if symbol == "META" else ""
        # The twin's member sorts after B, as the other does.
        return named(book, name, former, symbol) + named(book, "twin", symbol="C") + table

    night(32, settings("book"), symbols=("FB", "B", "C"))
    night(54, settings("book"), "--catch-up", symbols=("FB", "B", "C"))
    night(55, settings("book", step="1d"), symbols=("FB", "B", "C"))
    output = night(55, settings("fund", "book", step="1d"), symbols=(), hours=0.5)
    assert "book is renamed fund, and its record goes on." in output
    night(56, settings("fund", "book"), symbols=("FB", "B", "C"))
    # The forecasts that are open hold a member that has gone, and one that has a new symbol.
    renamed = settings("trust", "fund", "META", members="")
    night(59, renamed, "--catch-up", symbols=("META", "B", "C"), since=56)
    assert len(compare_records("trust", "twin")) == 4
    assert sql("SELECT count(actual_return) FROM bi.risk_outlook WHERE portfolio = 'trust'") == [
        (27,)
    ]
    status = json.loads(fdb("status", "--format", "json").out)
    assert {risk["portfolio"] for risk in status["risks"]} == {"trust", "twin"}

    for symbol in ("META", "C"):
        fdb("retract", "--symbol", symbol, "--from", day(53), "--to", day(53), "--reason", "bad")
    night(59, renamed, symbols=(), hours=0.5)
    compare_records("trust", "twin")
    fdb("report", "--out", "report.html")
    audit()


def test_a_portfolio_scores_its_open_forecast_and_catches_up_under_new_names(night, sql):
    night(33, named(BOOK, "book", symbol="FB"), symbols=("FB", "B"))
    renamed = named(BOOK, "fund", "book", "META") + TICKER_CHANGE
    night(35, renamed, "--catch-up", symbols=("META", "B"), since=33)
    assert sql("SELECT portfolio, day, actual_return <> 0 FROM bi.risk_outlook ORDER BY day") == [
        ("fund", day(33), True),
        ("fund", day(34), True),
        ("fund", day(35), None),
    ]
    assert sql("SELECT DISTINCT series, first_day FROM bi.track_record") == [("fund", day(33))]


def test_a_renaming_after_the_new_name_has_run_restores_the_record(night, sql):
    for number in (33, 34):
        night(number, SERIES)
    assert 'add renamed_from = "s" to the new table' in night(34, named(SERIES, "t"), hours=0.4)
    ((before,),) = sql("SELECT clock_timestamp()")
    as_of = "SELECT series, day, count(*) FROM bi.forecasts_as_of(%s) GROUP BY 1, 2 ORDER BY 1, 2"
    history = sql(as_of, before)
    night(34, named(SERIES, "t", "s"), hours=0.6)
    night(35, named(SERIES, "t", "s"))
    assert sql("SELECT DISTINCT series, n_days FROM bi.track_record") == [("t", 2)]
    assert sql(as_of, before) == history


def test_a_renaming_that_would_mix_two_records_is_refused(night, fdb, sql):
    night(33, SERIES + named(SERIES, "t") + BOOK)
    night(34, named(SERIES, "new", "s") + named(SERIES, "t") + BOOK)
    night(35, named(SERIES, "new", "s") + named(SERIES, "t") + BOOK)
    stored = sql("SELECT count(*) FROM fdb.declarations")
    for text, refusal in (
        (named(SERIES, "t", "new"), "t has a record of its own, beside that of new"),
        (SERIES, 'to rename it back, add renamed_from = "new"'),
        (named(SERIES, "new") + named(SERIES, "x", "s"), "has become new, which is in this file"),
        (named(SERIES, "x", "t") + named(SERIES, "y", "book"), "renamed_from names a portfolio"),
    ):
        assert refusal in night(35, text, symbols=(), status=2)
    Path("fdb.toml").write_text(named(SERIES, "t"))
    Path("other.toml").write_text(named(SERIES, "x", "t"))
    assert "t is in /" in fdb("run", "-c", "other.toml", status=2).err
    assert "s was renamed new" in fdb("retire", "s", "--reason", "old", status=2).err
    assert sql("SELECT count(*) FROM fdb.declarations") == stored
    assert "which has no record, so a new one starts. Did you mean 'new'?" in night(
        35, named(SERIES, "x", "neww"), symbols=()
    )


@pytest.mark.parametrize(
    ("text", "refusal"),
    [
        (named(SERIES, "a", "b") + named(SERIES, "b", "a"), "cannot be swapped"),
        (named(BOOK, "a", "b") + named(BOOK, "b"), "'b' is in this file too"),
        (named(PAIR, "a", "a"), "that is its own name"),
        (named(GROUP, "a", "c") + named(GROUP, "b", "c"), "only one can have its record"),
        (TICKER_CHANGE + '[instruments.FB]\nrenamed_from = "META"', "cannot be swapped"),
    ],
)
def test_settings_refuse_a_swap_and_a_former_name_that_is_claimed_twice(tmp_path, text, refusal):
    (tmp_path / "fdb.toml").write_text(text)
    with pytest.raises(InputError, match=refusal):
        read_settings(tmp_path / "fdb.toml")


@pytest.mark.thorough
def test_a_pair_keeps_its_record_when_it_and_an_instrument_are_renamed(
    fdb, database, set_clock, compare_records, audit
):
    def night(until, text, symbols):
        set_clock(utc(until))
        load_pair(database, until, PAIR_PRICES[:, [1, 0, 0]], symbols)
        Path("fdb.toml").write_text(text + named(PAIR, "twin") + "horizon = 2\n")
        fdb("run")

    pair = PAIR + "horizon = 2\n"
    for until in ("2020-10-02", "2021-01-05"):
        night(until, named(pair, "p", symbol="FB"), ["B", "A", "FB"])
    for until in ("2021-01-06", "2021-04-02"):
        night(until, TICKER_CHANGE + named(pair, "q", "p", "META"), ["B", "A", "META"])
    assert compare_records("q", "twin") == {"copula_leaderboard", "copula_periods"}
    fdb("report", "--out", "report.html")
    audit()


@pytest.mark.thorough
def test_an_instrument_is_one_history_under_its_two_symbols(
    night, fdb, database, sql, compare_records, audit
):
    def settings(symbol):
        group = named(GROUP, "g", symbol="?*").replace('"B"', '"!A", "!B"')
        Path("actions.csv").write_text(f"symbol,day,dividend\nFB,{day(30)},1\nA,{day(30)},1\n")
        return f'actions = "actions.csv"\n{named(SERIES, "s", symbol=symbol)}{group}' + named(
            SERIES, "twin"
        )

    prices = "SELECT ts, price FROM bi.prices WHERE symbol = %s ORDER BY ts"
    for number in (33, 34):
        night(number, settings("FB"), symbols=("A", "FB"))
    renamed = settings("META") + TICKER_CHANGE
    output = night(35, renamed, symbols=("A", "META"), since=34)
    assert "META: took over 34 days of FB's prices." in output
    assert "no longer in" not in output
    assert "changes its" not in output
    assert sql("SELECT count(*) FROM bi.actions WHERE symbol = 'META'") == [(1,)]

    # A day that comes under the old symbol, and a wrong one that is then retracted.
    load_bars(database, CLOSES[0, 24 * 35 : 24 * 36], "FB", START + timedelta(35))
    assert "took over 1 day" in night(36, renamed, symbols="A")
    assert sql(prices, "META") == sql(prices, "A")
    for symbol in ("FB", "A"):
        load_bars(database, CLOSES[0, 24 * 31 : 24 * 32] * 1.01, symbol, START + timedelta(31))
    loads = sql("SELECT load_id FROM bi.loads ORDER BY 1 DESC LIMIT 2")
    night(36, renamed, symbols=(), hours=0.5)
    fdb("retract", *(word for (id,) in loads for word in ("--load", id)), "--reason", "wrong")
    night(37, renamed, symbols=("A", "META"), since=36)
    assert sql(prices, "META") == sql(prices, "A")
    for name in ("s", "g.META"):
        assert {"track_record", "outlook"} <= compare_records(name, "twin")
    status = json.loads(fdb("status", "--format", "json").out)
    assert [row["symbol"] for row in status["instruments"]] == ["A", "META"]

    output = night(38, settings("META"), symbols=("A", "META"), since=37)
    assert "META lacks the actions and events that are listed under its former symbol" in output
    assert "no longer in" not in output
    audit()


def test_a_new_symbol_with_other_prices_is_refused_until_they_are_retracted(
    night, fdb, database, sql
):
    night(33, named(SERIES, "s", symbol="FB"), symbols=["FB"])
    load_bars(database, CLOSES[1, : 24 * 5] / 10, "META")
    renamed = named(SERIES, "s", symbol="META") + TICKER_CHANGE
    output = night(34, renamed, symbols=["META"], since=33, status=2)
    assert f"differ by over 2% between {day(0)} and {day(4)}" in output
    assert not sql("SELECT FROM fdb.aliases")
    assert "FB, which is in this file too" in night(
        34, named(SERIES, "s", symbol="FB") + TICKER_CHANGE, symbols=(), status=2
    )
    (command,) = re.findall("  fdb (retract .*)", output)
    fdb(*shlex.split(command))
    night(34, renamed, symbols=())
    assert sql("SELECT DISTINCT series, n_days FROM bi.track_record") == [("s", 1)]


def test_a_doubtful_price_is_reported_under_the_new_symbol_until_its_subject_is_retired(
    fdb, database, sql
):
    closes = CLOSES[0, : 24 * 60].copy()
    closes[24 * 57 :] /= 4
    load_bars(database, closes, "FB")
    for text in (named(SERIES, "s", symbol="FB"), named(SERIES, "t", "s", "META") + TICKER_CHANGE):
        Path("fdb.toml").write_text(text)
        fdb("run")
    assert sql("SELECT day FROM bi.data_warnings WHERE symbol = 'META'") == [(day(57),)]
    Path("fdb.toml").unlink()
    output = fdb("status", status=1).out
    assert "t's forecast for" in output
    assert "s's forecast for" not in output
    assert "FB" not in output
    fdb("retire", "t", "--reason", "sold")
    assert str(day(57)) not in fdb("status").out


def test_files_that_name_a_former_symbol_apply_to_the_new_one(tmp_path):
    files = {
        "actions.csv": "symbol,day,split\nTFB,2020-01-02,2\nMETA,2023-01-03,3",
        "events.csv": "time,name,symbol\n2020-01-29T21:00Z,earnings,FB",
        "days.csv": "day,symbol,x\n2020-01-02,FB,1\n2023-01-03,META,2",
        "fdb.toml": 'actions = "actions.csv"\nevents = "events.csv"\n'
        + named(SERIES, "s", symbol="META")
        + f'scalars = ["days.csv"]\n{TICKER_CHANGE}[instruments.FB]\nrenamed_from = "TFB"',
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    series = read_settings(tmp_path / "fdb.toml").series("s")
    assert [action.split for action in series.curves.actions] == [2, 3]
    assert [event.name for event in series.events] == ["earnings"]
    assert [*series.daily_values["x in days.csv"].values()] == [1, 2]


def test_ticks_of_one_day_under_two_symbols_are_merged_and_can_be_retracted_apart(run, fdb, sql):
    def load_ticks(symbol, *seconds):
        rows = [f"2024-01-02T10:00:{second:02}Z,100.{second:02}" for second in seconds]
        Path("ticks.csv").write_text("\n".join(["time,price", *rows]))
        load(run.database, "ticks.csv", symbol)

    def carry_over():
        with run.database.transaction() as connection:
            carry_over_prices(connection, run.id, "FB", "META")
        prices = sql("SELECT price FROM bi.prices WHERE symbol = 'META' ORDER BY ts")
        total = "SELECT n_prices FROM fdb.price_totals WHERE symbol = 'META' ORDER BY id DESC"
        assert sql(total)[0] == (len(prices),)
        return [round(100 * price - 10_000) for (price,) in prices]

    load_ticks("FB", 1, 2, 3)
    load_ticks("META", 3, 4)
    assert carry_over() == carry_over() == [1, 2, 3, 4]
    load_ticks("FB", 5, 6)
    assert carry_over() == [1, 2, 3, 4, 5, 6]
    _, of_meta, later = sql("SELECT load_id FROM bi.loads WHERE source ~ 'ticks' ORDER BY 1")
    fdb("retract", "--load", *later, "--reason", "wrong")
    assert carry_over() == [1, 2, 3, 4]
    fdb("retract", "--load", *of_meta, "--reason", "wrong")
    assert carry_over() == [1, 2, 3]
