"""The splits, dividends and contracts that a file of prices reports in its own columns."""

from datetime import date

import pytest

from fdb.market.reported_actions import ReportedAction
from fdb.store.prices.reported_actions import read_reported_actions


def march(day, **facts):
    return ReportedAction(date(2024, 3, day), **facts)


def closes(names, cells, first_day=4, stamp=""):
    """Write a daily close for each of `cells`, which are the rest of its row."""
    rows = [
        f"2024-03-{day:02}{stamp},{100 + day},{rest}" for day, rest in enumerate(cells, first_day)
    ]
    return "\n".join([f"Date,Close,{names}", *rows]) + "\n"


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("Dividends,Stock Splits", ["0.0,0.0", "0.5,0.0", "0.0,4.0"]),
        ("divCash,splitFactor", ["0.0,1.0", "0.5,1.0", "0.0,4.0"]),
        ("dividend_amount,split_coefficient", ["0,1", "0.5,1", "0,4"]),
        ("ex-dividend,split_ratio", [",", "$0.50,", "n/a,4:1"]),
    ],
)
def test_dividends_and_splits_are_kept_under_their_usual_names(read, names, cells):
    reading = read(closes(names, cells, stamp=" 00:00:00+09:00")).reading
    assert reading.reported_actions(None) == [march(5, dividend=0.5), march(6, split=4)]


def test_a_capital_gain_is_added_only_to_a_dividend_that_cannot_include_it(read):
    reading = read(closes("Dividends,Capital Gains", ["16.5,16", "0.5,3", "0,2"])).reading
    assert [action.dividend for action in reading.reported_actions(None)] == [16.5, 3.5, 2]


def test_a_running_factor_is_no_split_and_a_plain_file_reports_nothing(read):
    assert read(closes("split_factor", ["4"] * 5)).reading.reported_actions(None) == []
    assert read(closes("Volume", ["4"] * 5)).reading.reported_actions(None) is None


def test_each_symbol_has_its_own_actions(read):
    long = closes("symbol,divCash", ["A,0", "A,1", "B,2", "B,0"])
    wide = "Price,Close,Close,Dividends,Dividends\nTicker,A,B,A,B\nDate,,,,\n"
    wide += "2024-03-05,10,20,1,0\n2024-03-06,10,20,0,2\n"
    for text in (long, wide):
        reading = read(text).reading
        assert reading.reported_actions("A") == [march(5, dividend=1)]
        assert reading.reported_actions("B") == [march(6, dividend=2)]


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("contract", "202404", "202405"), ("expiry", "Apr24", "May24"), ("symbol", "NGJ4", "NGK4")],
)
def test_contracts_that_follow_one_another_are_one_series(read, name, old, new):
    result = read(closes(name, [old, old, new, new]), symbol="NG")
    assert result.prices["price"].tolist() == [104, 105, 106, 107]
    assert result.reading.reported_actions(*result.by_symbol) == [
        march(4, contract=old),
        march(6, contract=new),
    ]


@pytest.mark.parametrize(
    ("name", "cells", "symbol"),
    [
        ("symbol", ["AAPL", "AAPL", "MSFT", "MSFT"], "X"),
        ("symbol", ["NGJ4", "NGJ4", "CLK4", "CLK4"], "X"),
        ("contract", ["NGJ4", "NGK4", "NGJ4", "NGK4"], "NG"),
        ("contract", ["NGJ4", "NGJ4", "NGK4", "NGK4"], "NGK4"),
    ],
)
def test_other_instruments_are_never_stitched(read, name, cells, symbol):
    assert read(closes(name, cells), symbol=symbol).by_symbol.keys() == {*cells}


def test_the_latest_load_that_stands_decides_each_day(fdb, database, tmp_path):
    def load(symbol, *arguments):
        (tmp_path / "prices.csv").write_text(closes(*arguments))
        fdb("ingest", tmp_path / "prices.csv", "--symbol", symbol)

    def reported(symbol):
        with database.transaction() as connection:
            return read_reported_actions(connection, [symbol])[symbol]

    load("A", "Dividends", ["1", "2", "0"])
    load("A", "Dividends", ["0", "3"], 5)
    load("A", "Volume", ["7", "8", "9"])
    assert reported("A") == (march(4, dividend=1), march(6, dividend=3))
    fdb("retract", "--load", "2", "--reason", "Wrong.")
    assert reported("A") == (march(4, dividend=1), march(5, dividend=2))
    fdb("retract", "--symbol", "A", "--from", "2024-03-04", "--to", "2024-03-04", "--reason", "No.")
    assert reported("A") == (march(5, dividend=2),)

    load("NG", "contract", ["J", "K", "K"])
    load("NG", "contract", ["K"], 7)
    load("NG", "contract", ["M"], 8)
    assert reported("NG") == (march(5, contract="K"), march(8, contract="M"))
    assert reported("unknown") == ()
