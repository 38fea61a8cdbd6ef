from pathlib import Path

import pytest

from fdb.common import times
from fdb.settings.schema import InstrumentTable
from fdb.sources.feeds.day_ranges import days_between
from tests.support.jobs import load, pull_instrument
from tests.support.simulated import iso_date, utc

AGG_HEADER = "agg_trade_id,price,quantity,first_trade_id,last_trade_id,transact_time,is_buyer_maker"


@pytest.fixture
def pull(run, exchange, monkeypatch):
    def pull(today="2025-01-04", data="klines", start="2024-12-01", recheck=False):
        monkeypatch.setattr(times, "now", lambda: times.to_instant(utc(f"{today} 06:00")))
        exchange.requests.clear()
        source = {"feed": "binance", "pair": "X", "data": data, "start": iso_date(start)}
        instrument = InstrumentTable(source=source | {"url": exchange.url})
        return pull_instrument(run, "BTC", instrument, recheck=recheck)

    return pull


def hourly_rows(first, last=None, price=5, data="klines"):
    """Return a CSV row in Binance's layout for each hour from day `first` through `last`."""
    days = days_between(iso_date(first), iso_date(last or first))
    opens = [times.day_start(day) // 1000 + hour * 3_600_000 for day in days for hour in range(24)]
    if data == "klines":
        return [f"{open},{price},9,4,{price},1,{open + 3_599_999},1,1,1,1,0" for open in opens]
    return [f"{open // 3_600_000},{price},1,7,8,{open + 3_599_000},True,True" for open in opens]


def publish(exchange, stamp, lines, data="klines"):
    """Serve the rows as a monthly dump if `stamp` is a month, and otherwise as a daily one."""
    span = "monthly" if len(stamp) == 7 else "daily"
    name = "X/1h/X-1h" if data == "klines" else f"X/X-{data}"
    exchange.publish(f"{span}/{data}/{name}-{stamp}", "\n".join(lines))


def publish_days(exchange, first, last, data="klines", skip=()):
    """Serve a daily dump for each day from `first` through `last`, except those in `skip`."""
    for day in map(str, days_between(iso_date(first), iso_date(last))):
        if day not in skip:
            publish(exchange, day, hourly_rows(day, data=data), data)


@pytest.mark.parametrize("header", [[], [AGG_HEADER]])
def test_invalid_trade_markers_are_counted_and_passed_over(exchange, pull, sql, header):
    lines = hourly_rows("2024-12-01", "2024-12-31", data="aggTrades")
    for i in (0, 1, 500):
        id, *_, time, _, _ = lines[i].split(",")
        lines[i] = f"{-1 if i else id},0.00000000,0.00000000,-1,-1,{time},False,True"
    lines = [line.removesuffix(",True") for line in lines] if header else lines
    publish(exchange, "2024-12", header + lines, "aggTrades")
    result = pull("2025-01-01", "aggTrades")
    assert (result.failures, result.n_added) == ([], 31 * 24 - 3)
    assert "2024-12.zip: 3 invalid trades passed over" in result.notes[0]
    assert sql("SELECT reading -> 'invalid_trades' FROM bi.loads") == [(3,)]


def test_the_advice_on_a_bad_file_can_be_followed(exchange, pull, database):
    lines = hourly_rows("2024-12-01", data="aggTrades")
    lines[3] = lines[3].replace(",5,1,", ",0,1,")  # with a size, it is no marker
    publish(exchange, "2024-12-01", lines, "aggTrades")
    (failure,) = pull("2024-12-02", "aggTrades").failures
    assert "--skip-bad-rows" in failure.error
    assert "load it with that option and fdb ingest --symbol BTC" in failure.error
    Path("mine.zip").write_bytes(exchange.files[exchange.downloads()[0]])
    load(database, "mine.zip", skip_bad_rows=True)
    assert (pull("2024-12-02", "aggTrades").failures, exchange.downloads()) == ([], [])


@pytest.mark.parametrize("data", ["klines", "aggTrades"])
def test_daily_files_fill_a_short_month_and_the_rest_is_reported(exchange, pull, sql, data):
    publish(exchange, "2024-12", hourly_rows("2024-12-01", "2024-12-07", data=data)[:-5], data)
    publish_days(exchange, "2024-12-01", "2025-01-03", data, skip=["2024-12-20", "2024-12-21"])
    result = pull(data=data)
    assert not result.failures
    assert result.notes == ["Binance gave no prices for 2 days: 2024-12-20 to 2024-12-21."]
    assert sql("SELECT count(*) FROM bi.prices") == [(32 * 24,)]
    assert not any("12-06" in path for path in exchange.requests)
    assert (pull(data=data).n_sources, exchange.downloads()) == (0, [])


def test_the_monthly_file_fills_only_days_without_a_daily_one_even_when_republished(
    exchange, pull, sql
):
    publish_days(exchange, "2024-12-01", "2024-12-31", skip=["2024-12-05", "2024-12-20"])
    assert "2 days: 2024-12-05, 2024-12-20." in pull("2025-01-01").notes[0]
    for price in (6, 7):
        publish(exchange, "2024-12", hourly_rows("2024-12-01", "2024-12-31", price))
        result = pull("2025-01-01")
        assert (result.failures, result.notes) == ([], [])
        assert sql("SELECT price, count(*) FROM bi.prices GROUP BY 1 ORDER BY 1") == [
            (5, 29 * 24), (price, 2 * 24),
        ]  # fmt: skip


def test_a_monthly_file_that_lacks_the_same_day_is_fetched_once(exchange, pull):
    publish_days(exchange, "2024-12-29", "2024-12-30")
    pull("2025-01-01", start="2024-12-29")
    publish(exchange, "2024-12", hourly_rows("2024-12-01", "2024-12-30"))
    for n_downloads in (1, 0):
        assert not pull(start="2024-12-29").failures
        assert len(exchange.downloads()) == n_downloads


def test_a_refused_monthly_file_gives_way_to_its_daily_ones(exchange, pull):
    publish(exchange, "2024-12", ["not a table"])
    publish_days(exchange, "2024-12-30", "2024-12-31")
    result = pull(start="2024-12-30")
    assert (len(result.failures), result.n_added) == (1, 48)
    assert not pull(start="2024-12-30").failures


@pytest.mark.thorough
def test_a_delisted_pair_costs_few_requests_and_is_noticed_when_it_returns(exchange, pull):
    def n_requests(today, **options):
        assert not pull(today, start="2024-01-01", **options).failures
        return len(exchange.requests)

    publish(exchange, "2024-02", hourly_rows("2024-02-01", "2024-02-10"))
    assert n_requests("2025-01-04") > 360
    assert n_requests("2025-01-04") == 4
    assert max(n_requests(f"2025-01-{day:02}") for day in range(5, 21, 3)) <= 14
    assert "2024-02-11 to 2025-01-18" in pull("2025-01-20", start="2024-01-01").notes[0]

    publish_days(exchange, "2025-01-02", "2025-01-19")  # late, and all at once
    assert pull("2025-01-20", start="2024-01-01").n_added == 18 * 24
    publish_days(exchange, "2024-03-01", "2024-03-01")
    assert pull("2025-01-20", start="2024-01-01").n_added == 0
    assert pull("2025-01-20", start="2024-01-01", recheck=True).n_added == 24
