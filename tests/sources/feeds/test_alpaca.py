import time
from datetime import date
from types import SimpleNamespace

import pytest

from fdb.common import times
from tests.support.exchange_mock import serve_exchange
from tests.support.simulated import utc
from tests.support.stock_mocks import Stock, session_opens, simulate_bars

START, TODAY = date(2025, 6, 2), date(2025, 6, 10)


@pytest.fixture
def source(alpaca, set_now):
    """Serve two stocks, just after the close on 2025-06-10, and return their source."""
    set_now(f"{TODAY} 20:20")
    for seed, symbol in enumerate(("ABC", "XYZ")):
        alpaca.stocks[symbol] = Stock(simulate_bars(session_opens(START, TODAY, 30), seed))
    alpaca.stocks["ABC"].split(date(2025, 6, 5), 4)
    alpaca.stocks["XYZ"].dividends[date(2025, 6, 9)] = 0.26
    return {"feed": "alpaca", "bar": "30m", "start": START, "url": alpaca.url}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_alpacas_own_client_reads_the_mock(alpaca, source):
    from alpaca.data.historical import StockHistoricalDataClient
    from alpaca.data.historical.corporate_actions import CorporateActionsClient
    from alpaca.data.requests import CorporateActionsRequest, StockBarsRequest
    from alpaca.data.timeframe import TimeFrame, TimeFrameUnit

    keys = (alpaca.KEY_ID, alpaca.SECRET_KEY)
    alpaca.page_sizes = [7, 0, 50]
    request = StockBarsRequest(
        symbol_or_symbols=["ABC", "XYZ"],
        timeframe=TimeFrame(30, TimeFrameUnit.Minute),
        start=utc(str(START)),
        end=utc(f"{TODAY} 20:00"),
    )
    bars = StockHistoricalDataClient(*keys, url_override=alpaca.url).get_stock_bars(request).df
    for symbol, stock in alpaca.stocks.items():
        assert bars.loc[symbol].index.tolist() == stock.bars.index.tolist()
        assert (bars.loc[symbol, stock.bars.columns].to_numpy() == stock.bars.to_numpy()).all()
    request = CorporateActionsRequest(symbols=["ABC", "XYZ"], start=START, end=date(2025, 9, 1))
    actions = CorporateActionsClient(*keys, url_override=alpaca.url).get_corporate_actions(request)
    (split,), (dividend,) = actions.data["forward_splits"], actions.data["cash_dividends"]
    assert (split.symbol, split.new_rate / split.old_rate) == ("ABC", 4)
    assert (dividend.symbol, dividend.ex_date, dividend.rate) == ("XYZ", date(2025, 6, 9), 0.26)


def test_a_group_takes_two_requests_and_gets_its_actions_and_currency(alpaca, source, pull, sql):
    day = date(2025, 6, 9)
    row = {"symbol": "XYZ", "ex_date": str(day), "process_date": str(day)}
    alpaca.other_actions = {
        "cash_dividends": [row | {"rate": 1.5, "special": True}],
        "stock_dividends": [row | {"symbol": "ABC", "rate": 0.05}],
        "spin_offs": [{"source_symbol": "XYZ", "ex_date": str(day), "process_date": str(day)}],
    }
    results = pull(source, ["ABC", "XYZ"])
    assert [(result.n_added, result.failures) for result in results] == [(91, [])] * 2
    assert len(alpaca.requests) == 2
    assert "Alpaca lists a spin off on 2025-06-09, which is not applied" in results[1].notes[0]
    assert sql("SELECT symbol, day, split, dividend FROM bi.actions ORDER BY 1, 2") == [
        ("ABC", date(2025, 6, 5), 4, 0), ("ABC", day, 1.05, 0), ("XYZ", day, 1, 1.76),
    ]  # fmt: skip
    assert sql("SELECT DISTINCT currency, source FROM bi.currencies") == [("USD", "alpaca")]


def test_an_invalid_or_unknown_symbol_stops_no_other(source, pull):
    results = pull(source, ["ABC", "B4D", "NONE", "XYZ"])
    assert [result.n_added for result in results] == [91, 0, 0, 91]
    assert "invalid symbol: B4D. If Alpaca has another name" in results[1].failures[0].error
    assert "Alpaca has no prices of 'NONE'" in results[2].failures[0].error


def test_a_ticker_keeps_the_meaning_that_it_had_at_the_first_pull(alpaca, source, pull, set_now):
    pull(source)
    set_now("2025-06-20 12:00")
    pull(source)
    assert "asof=2025-06-10" in alpaca.requests[-1]


def test_a_daily_bar_is_dated_and_waits_for_the_close_and_the_plans_delay(
    alpaca, source, pull, stored, set_now
):
    daily = alpaca.stocks["ABC"].daily()
    for moment, n_days in ("20:15", 6), ("20:17", 7):
        set_now(f"{TODAY} {moment}")
        assert not pull(source | {"bar": "1d"}, keys='calendar = "XNYS"').failures
        assert [row[4] for row in stored()] == daily.close[:n_days].tolist()
    assert stored()[-1][0] == utc("2025-06-11")


def test_a_missing_or_wrong_key_or_too_short_a_delay_says_what_to_do(
    alpaca, source, pull, monkeypatch
):
    (failure,) = pull(source | {"delay_minutes": 0}).failures
    assert "On the free plan, delay_minutes must be at least 16" in failure.error
    alpaca.requests.clear()
    monkeypatch.setenv("APCA_API_SECRET_KEY", "a-wrong-secret")
    for result in pull(source, ["ABC", "XYZ"]):
        assert "403: forbidden. Check APCA_API_KEY_ID and APCA_API" in result.failures[0].error
    assert len(alpaca.requests) == 1
    monkeypatch.delenv("APCA_API_KEY_ID")
    assert "APCA_API_KEY_ID is not set" in pull(source).failures[0].error


def test_keys_follow_no_redirect_and_are_masked_if_the_service_repeats_them(alpaca, source, pull):
    with serve_exchange() as elsewhere:
        alpaca.troubles = [(302, b"", {"Location": f"{elsewhere.url}/v1/corporate-actions"})]
        assert "answered 302. Check the source's url" in pull(source).failures[0].error
        assert elsewhere.requests == []
    alpaca.troubles = [(401, f"{alpaca.KEY_ID} and {alpaca.SECRET_KEY} are wrong".encode())]
    assert "401: *** and *** are wrong" in pull(source).failures[0].error


def test_the_limit_is_sat_out_until_the_time_of_its_reset(alpaca, source, pull, monkeypatch):
    pauses = []
    clock = SimpleNamespace(sleep=pauses.append, monotonic=time.monotonic)
    monkeypatch.setattr("fdb.sources.retries.time", clock)
    reset = {"X-RateLimit-Remaining": "0", "X-RateLimit-Reset": str(times.now() // 10**6 + 42)}
    alpaca.troubles = [(429, b"{}", reset), (200, b'{"corporate_actions": {}}', reset)]
    assert pull(source).n_added == 91
    assert [*map(round, pauses)] == [42, 42]


def test_no_prices_are_stored_while_the_actions_cannot_be_read(alpaca, source, pull, stored):
    alpaca.troubles = [(500, b"")]
    assert pull(source | {"retries": 0}).failures[0].is_transient
    assert stored() == []
