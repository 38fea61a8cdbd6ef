import sys
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdb.sources.feeds.yahoo import FLOAT32_ERROR, shortest_decimals
from fdb.sources.feeds.yahoo_session import _redirected
from tests.support.stock_mocks import Stock, session_opens, simulate_bars

START, SPLIT_DAY, TODAY = date(2025, 6, 2), date(2025, 6, 10), date(2025, 6, 12)


@pytest.fixture
def source(yahoo, set_now):
    """Serve a stock's hourly bars with a dividend, before its split, and return the source."""
    set_now("2025-06-09 22:00")
    bars = simulate_bars(session_opens(START, SPLIT_DAY - timedelta(1), 60))
    yahoo.stocks["ABC"] = Stock(bars, dividends={date(2025, 6, 4): 3.05})
    return {"feed": "yahoo", "start": START, "url": yahoo.url}


@pytest.fixture
def split(yahoo, source, set_now):
    """Return a function that moves on to after a split, and returns the bars as they traded."""

    def split(ratio):
        set_now(f"{TODAY} 22:00")
        stock = yahoo.stocks["ABC"]
        later = simulate_bars(session_opens(SPLIT_DAY, TODAY, 60), 1, stock.bars.close.iloc[-1])
        stock.bars = stock.bars.combine_first(later)[later.columns]
        stock.split(SPLIT_DAY, ratio)
        return stock.bars

    return split


def test_yfinance_reads_the_mock_as_adjusted_for_splits(yahoo, split):
    import yfinance

    traded = split(10)
    with _redirected(yahoo.url):
        ticker = yfinance.Ticker("ABC")
        bars = ticker.history(start=str(START), interval="1h", auto_adjust=False)
        assert ticker.get_history_metadata()["currency"] == "USD"
    factors = np.where(traded.index.date < SPLIT_DAY, 10, 1)
    assert bars.index.tolist() == traded.index.tolist()
    assert bars.Close.to_numpy() == pytest.approx(traded.close.to_numpy() / factors, rel=1e-7)
    assert bars.Volume.tolist() == (traded.volume * factors).tolist()
    assert (bars["Stock Splits"].sum(), bars.Dividends.sum()) == (10, 0.305)


@pytest.mark.parametrize(("bar", "ratio"), [("1h", 7), ("1h", 1 / 8), ("1d", 1.5)])
def test_a_pull_that_overlaps_a_split_gives_the_prices_of_one_before_it(
    yahoo, source, split, pull, stored, sql, bar, ratio
):
    source |= {"bar": bar}
    pull(source, keys='calendar = "XNYS"')
    before = stored()
    traded = split(ratio)
    result = pull(source, keys='calendar = "XNYS"')
    assert (result.failures, result.n_revised) == ([], 0)
    assert stored()[: len(before)] == before
    if bar == "1d":
        traded = yahoo.stocks["ABC"].daily()
    assert [row[1:] for row in stored()] == [*traded.itertuples(index=False)]
    # A first pull after the split gives the same. Only a reverse split has rounded the volumes.
    pull(source | {"ticker": "ABC"}, ["LATE"], keys='calendar = "XNYS"')
    n_exact = 6 if ratio > 1 else 5
    assert [row[:n_exact] for row in stored("LATE")] == [row[:n_exact] for row in stored()]
    query = "SELECT split, dividend FROM bi.action_history WHERE symbol = 'ABC' ORDER BY day"
    assert sql(query) == [(1, 3.05), (ratio, 0)]


@given(st.integers(1, 999_999), st.sampled_from([1, 1.5, 7, 28, 40, 0.1, 1 / 15]))
def test_a_price_in_cents_is_recovered_after_any_split(cents, factor):
    restored = np.array([float(np.float32(cents / 100 / factor)) * factor])
    assert shortest_decimals(restored, FLOAT32_ERROR * restored)[0] == cents / 100


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"split_power": 0}, "lists a split of 4 on 2025-06-10, but its prices before that day"),
        ({"split_power": 2}, "has not applied the split just once"),
        ({"lists_splits": False}, "now gives 0.25 times the prices that it gave"),
    ],
)
def test_a_split_that_yahoo_gets_wrong_stores_nothing(
    yahoo, source, split, pull, stored, fault, message
):
    pull(source)
    before = stored()
    split(4)
    vars(yahoo).update(fault)
    assert message in pull(source).failures[0].error
    assert stored() == before


def test_minutes_are_fetched_a_week_at_a_time_and_a_lost_past_is_noted(
    yahoo, source, pull, stored, set_now
):
    bars = simulate_bars(session_opens(date(2025, 5, 9), date(2025, 6, 9), 1))[::30]
    yahoo.stocks["ABC"] = Stock(bars)
    result = pull(source | {"bar": "1m", "start": date(2025, 1, 1)})
    assert result.notes == [
        "Yahoo keeps such bars only since 2025-05-12, so it has none from 2025-01-01 until then."
    ]
    assert [row[4] for row in stored()] == bars.close["2025-05-12":].tolist()


def test_the_currency_is_stored_and_a_dividend_in_another_is_only_noted(yahoo, source, pull, sql):
    yahoo.meta["ABC"], yahoo.dividend_currency = {"currency": "GBp"}, "USD"
    (note,) = pull(source).notes
    assert "dividend on 2025-06-04 as 3.05 USD, and prices in GBp, so it is not applied" in note
    assert sql("SELECT currency FROM bi.currencies UNION ALL SELECT symbol FROM bi.actions") == [
        ("GBp",)
    ]


def test_daily_currencies_and_unknown_tickers_are_refused_and_the_others_go_on(yahoo, source, pull):
    yahoo.stocks["EURUSD=X"] = yahoo.stocks["ABC"]
    yahoo.meta["EURUSD=X"] = {"instrumentType": "CURRENCY"}
    stock, currency, unknown = pull(source | {"bar": "1d"}, ["ABC", "EURUSD=X", "NOPE"])
    assert (stock.failures, stock.n_added) == ([], 5)
    assert 'and so a day late. Set bar = "1h"' in currency.failures[0].error
    assert "Yahoo has no prices of 'NOPE'" in unknown.failures[0].error


def test_a_block_ends_the_pull_for_all_tickers_without_asking_for_each(yahoo, source, pull):
    yahoo.chart_troubles = [(429, b"Too Many Requests")] * 1000
    results = pull(source | {"retries": 1}, [f"S{n}" for n in range(20)])
    assert all("last with too many requests" in result.failures[0].error for result in results)
    assert (
        1000 - len(yahoo.chart_troubles) <= 4 * 2 * 2
    )  # Four threads try twice, as does yfinance.


def test_without_yfinance_the_message_names_the_extra(source, pull, monkeypatch):
    monkeypatch.setitem(sys.modules, "yfinance", None)
    assert 'pip install ".[yahoo]"' in pull(source).failures[0].error
