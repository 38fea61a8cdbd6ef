import time
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest

from fdb.common import times
from fdb.settings.schema import InstrumentTable
from tests.support.jobs import configure, pull_instrument, run_series
from tests.support.simulated import hourly_closes, iso_date, utc, write_bars

HOUR = 3600


@pytest.fixture
def pull(run):
    def pull(source, **options):
        return pull_instrument(run, "BTC", InstrumentTable(source=source), **options)

    return pull


@pytest.fixture
def bitstamp(exchange):
    """Serve 100 days of hourly candles, the unfinished one included, and return the source."""
    start = times.to_utc_date(times.now()) - timedelta(days=100)
    opens = range(times.day_start(start) // times.SECOND, int(time.time()) + 1, HOUR)
    exchange.candles = {t: (close, 1) for t, close in zip(opens, hourly_closes(102), strict=False)}
    return {"feed": "bitstamp", "pair": "btcusd", "start": start, "url": exchange.url}


@pytest.fixture
def binance(exchange, monkeypatch):
    """Set the clock to 2025-01-04, and return a source of trades from the mock."""
    monkeypatch.setattr(times, "now", lambda: times.to_instant(utc("2025-01-04 06:00")))
    source = {"feed": "binance", "pair": "BTCUSDT", "data": "trades", "url": exchange.url}
    return source | {"start": iso_date("2024-12-30")}


def trades(day, ids, unit=1000, price=100):
    """Return Binance's CSV of a trade for each id, that many minutes after the day's midnight."""
    midnight = int(utc(day).timestamp())
    return "".join(f"{i},{price + i},1,9,{(midnight + 60 * i) * unit},True,True\n" for i in ids)


def daily_path(day):
    """Return the path of a day's dump of trades."""
    return f"daily/trades/BTCUSDT/BTCUSDT-trades-{day}"


def test_bitstamp_is_paged_past_outages_and_then_read_with_a_short_overlap(
    exchange, bitstamp, pull, sql
):
    opens = sorted(exchange.candles)
    for t in opens[900:2100]:  # a whole page is empty
        del exchange.candles[t]
    assert not pull(bitstamp).failures
    assert [
        (t.timestamp() - HOUR, p) for t, p in sql("SELECT ts, price FROM bi.prices ORDER BY ts")
    ][:1190] == [(t, exchange.candles[t][0]) for t in sorted(exchange.candles)][:1190]
    exchange.requests.clear()
    exchange.candles[opens[-3]] = (55, 1)
    result = pull(bitstamp)
    assert (result.n_revised, len(exchange.requests), result.staleness) == (1, 1, None)


def test_an_unfinished_candle_is_not_stored(bitstamp, pull, sql):
    pull(bitstamp)
    assert sql("SELECT max(ts) BETWEEN now() - interval '61 minutes' AND now() FROM bi.prices") == [
        (True,)
    ]


def test_outage_bars_are_flagged_and_counted_and_no_nan_reaches_a_model(
    exchange, bitstamp, pull, run, sql
):
    opens = sorted(exchange.candles)
    for t in opens[24 * 90 + 3 : 24 * 90 + 6]:
        exchange.candles[t] = (exchange.candles[t - HOUR][0], 0)
    del exchange.candles[opens[24 * 91 + 7]]
    pull(bitstamp)
    assert not run_series(run, configure(models=["fpca-garch"]), None).failures
    assert sql("SELECT slot, value FROM bi.curves WHERE is_filled ORDER BY day, slot") == [
        (4, 0), (5, 0), (6, 0), (8, 0),
    ]  # fmt: skip
    assert sql("SELECT n_filled FROM bi.curve_days WHERE n_filled > 0 ORDER BY day") == [(3,), (1,)]


def test_transient_errors_and_timeouts_are_retried(exchange, bitstamp, pull):
    exchange.troubles = [(429, b""), (503, b""), (400, b'{"response_code": "400.067"}'), "hang"]
    result = pull(bitstamp | {"timeout": 0.5})
    assert (result.failures, result.n_added >= 2400) == ([], True)


def test_an_interrupted_pull_keeps_its_pages_and_resumes(exchange, bitstamp, pull):
    exchange.troubles = [None, (500, b""), (500, b"")]
    result = pull(bitstamp | {"retries": 1})
    assert "failed 2 times, last with status 500" in result.failures[0].error
    assert result.n_added == 1000
    assert "days ago" in result.staleness
    exchange.requests.clear()
    assert pull(bitstamp).n_added >= 1400
    assert len(exchange.requests) == 2


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((404, b""), "Bitstamp has no pair 'btcusd'"),
        ((400, b"bad step"), "answered 400: bad step"),
        ((200, b"<html>"), "is not a list of candles"),
    ],
)
def test_a_lasting_error_is_named_and_not_retried(exchange, bitstamp, pull, reply, message):
    exchange.troubles = [reply]
    assert message in pull(bitstamp).failures[0].error
    assert len(exchange.requests) == 1


@pytest.mark.parametrize("status", [403, 451])
@pytest.mark.parametrize(("feed", "n_answered"), [("bitstamp", 0), ("binance", 0), ("binance", 1)])
def test_a_refusal_ends_the_pull_and_is_not_worth_retrying(
    exchange, pull, request, feed, n_answered, status
):
    exchange.publish("monthly/trades/BTCUSDT/BTCUSDT-trades-2024-12", trades("2024-12-31", [1]))
    exchange.troubles = [None] * n_answered + [(status, b"")]
    (failure,) = pull(request.getfixturevalue(feed)).failures
    assert f"answered {status}: the service refuses this address or region" in failure.error
    assert (failure.is_transient, len(exchange.requests)) == (False, n_answered + 1)


def test_a_proxy_that_refuses_is_named_and_not_asked_again(bitstamp, pull, proxy, monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", proxy.url.replace("//", "//me:s3cret@"))
    (failure,) = pull(bitstamp | {"url": "https://exchange.invalid"}).failures
    assert "the proxy answered 403" in failure.error
    assert "s3cret" not in failure.error
    assert (failure.is_transient, proxy.requests) == (False, ["exchange.invalid:443"])


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ({"Retry-After": "120"}, 120),
        ({"Retry-After": "Sat, 04 Jan 2025 06:01:30 GMT"}, 90),
        ({"Retry-After": "Sat Jan  4 07:01:30 2025", "Date": "Sat, 04 Jan 2025 07:00:00 GMT"}, 90),
        ({"Retry-After": "Sat, 04 Jan 2025 05:00:00 GMT"}, 0.008),
        ({"Retry-After": "soon"}, 0.008),
    ],
)
def test_retry_after_is_waited_out(exchange, binance, pull, monkeypatch, headers, seconds):
    pauses = []
    clock = SimpleNamespace(sleep=pauses.append, monotonic=lambda: 0)
    monkeypatch.setattr("fdb.sources.retries.time", clock)
    exchange.publish(daily_path("2025-01-01"), trades("2025-01-01", [1]))
    exchange.troubles = [(429, b"", headers)]
    assert (pull(binance).n_added, pauses) == (1, [seconds])


def test_a_long_retry_after_ends_the_pull_and_binds_later_ones(
    exchange, binance, pull, monkeypatch
):
    exchange.publish(daily_path("2025-01-01"), trades("2025-01-01", [1]))
    exchange.troubles = [(429, b"", {"Retry-After": "3600"})]
    for _ in range(2):
        assert "no requests before 2025-01-04 07:00 UTC" in pull(binance).failures[0].error
    assert len(exchange.requests) == 1
    monkeypatch.setattr(times, "now", lambda: times.to_instant(utc("2025-01-04 07:00")))
    assert pull(binance).n_added == 1


def test_the_time_unit_may_change_between_files_and_headers_come_and_go(
    exchange, binance, pull, sql
):
    header = "id,price,qty,quote_qty,time,is_buyer_maker,is_best_match\n"
    exchange.publish(daily_path("2024-12-31"), header + trades("2024-12-31", [1, 2]))
    exchange.publish(daily_path("2025-01-01"), trades("2025-01-01", [3, 4], unit=10**6))
    assert not pull(binance).failures
    assert sql("SELECT trade_id, ts FROM bi.prices WHERE trade_id IN (1, 3) ORDER BY 1") == [
        (1, utc("2024-12-31 00:01")), (3, utc("2025-01-01 00:03")),
    ]  # fmt: skip


def test_an_implausible_date_is_refused(exchange, binance, pull, sql):
    exchange.publish(
        daily_path("2025-01-01"), trades("2025-01-01", [1, 2]) + trades("2099-01-01", [3])
    )
    assert "line 3: '4070908980000' is in the future" in pull(binance).failures[0].error
    assert sql("SELECT count(*) FROM bi.prices") == [(0,)]


def test_doubled_and_shuffled_rows_are_ordered_and_one_id_with_two_contents_is_refused(
    exchange, binance, pull, sql
):
    exchange.publish(daily_path("2025-01-01"), trades("2025-01-01", [3, 1, 2, 3, 1]))
    exchange.publish(
        daily_path("2025-01-02"), trades("2025-01-02", [4, 5]) + trades("2025-01-02", [5], price=7)
    )
    (failure,) = pull(binance).failures
    assert "2025-01-02.zip (a.csv), line 3: the file has this trade id twice" in failure.error
    assert sql("SELECT trade_id FROM bi.prices ORDER BY day, sort_key") == [(1,), (2,), (3,)]


def test_a_republished_day_is_a_new_version_and_an_unchanged_one_is_not_fetched(
    exchange, binance, pull, sql
):
    exchange.publish(daily_path("2025-01-01"), trades("2025-01-01", [1, 2]))
    pull(binance)
    pull(binance)
    assert len(exchange.downloads()) == 1
    exchange.publish(daily_path("2025-01-01"), trades("2025-01-01", [1, 2, 3], price=200))
    assert pull(binance | {"recheck_days": 1}).n_sources == 0
    assert pull(binance).n_sources == 1
    assert sql("SELECT price FROM bi.prices ORDER BY day, sort_key") == [(201,), (202,), (203,)]
    assert sql("SELECT count(*), count(DISTINCT sha256), count(DISTINCT source) FROM bi.loads") == [
        (2, 2, 1)
    ]


def test_a_past_month_comes_as_one_file(exchange, binance, pull, sql):
    midnight = int(utc("2024-12-01").timestamp()) * 1000
    opens = range(midnight, midnight + 31 * 24 * 3_600_000, 3_600_000)
    klines = "".join(f"{t},5,6,4,5.5,1,{t + 3_599_999},1,1,1,1,0\n" for t in opens)
    exchange.publish("monthly/klines/BTCUSDT/1h/BTCUSDT-1h-2024-12", klines)
    assert not pull(binance | {"data": "klines"}).failures
    assert sql("SELECT min(ts), count(*), price FROM bi.prices GROUP BY price") == [
        (utc("2024-12-01 01:00"), 31 * 24, 5.5)
    ]
    assert not any("2024-12-" in path for path in exchange.requests)


def test_a_wrong_checksum_is_tried_twice_and_then_both_are_named(exchange, binance, pull, sql):
    exchange.publish(daily_path("2025-01-01"), trades("2025-01-01", [1]), checksum="ab" * 32)
    exchange.publish(daily_path("2025-01-02"), trades("2025-01-02", [2]))
    (failure,) = pull(binance).failures
    assert "2025-01-01.zip has SHA-256 " in failure.error
    assert "ab" * 32 in failure.error
    assert len(exchange.downloads()) == 3
    assert sql("SELECT trade_id FROM bi.prices ORDER BY day, sort_key") == [(2,)]


def test_a_zip_with_two_different_files_is_refused_and_both_are_named(exchange, binance, pull, sql):
    exchange.publish(daily_path("2025-01-01"), trades("2025-01-01", [1]), trades("2025-01-01", [2]))
    exchange.publish(daily_path("2025-01-02"), *[trades("2025-01-02", [3])] * 2)
    (failure,) = pull(binance).failures
    assert "holds different files: a.csv and b.csv" in failure.error
    assert len(exchange.downloads()) == 3
    assert sql("SELECT trade_id FROM bi.prices ORDER BY day, sort_key") == [(3,)]


def test_a_misspelt_pair_is_reported(binance, pull):
    assert "Check pair, market and start" in pull(binance).failures[0].error


def test_a_drop_folder_loads_what_is_new_or_changed_and_gets_past_a_bad_file(pull, sql):
    Path("drop").mkdir()
    Path("drop/a.csv").write_text("time,price\n2024-01-01 10:00,5\n2024-01-01 10:01,99\n")
    Path("drop/b.csv").write_text("time,price\n2024-01-02 10:00,0\n2024-01-02 10:01,6\n")
    Path("drop/c.csv").write_text("time,price\n2024-01-03 10:00,7\n")
    source = {"files": "drop/*.csv", "tz": "Europe/Paris"}
    (failure,) = pull(source).failures
    assert "b.csv, line 2" in failure.error
    assert "set skip_bad_rows in the instrument's source" in failure.error
    Path("drop/b.csv").unlink()
    assert pull(source).n_sources == 0
    Path("drop/a.csv").write_text("time,price\n2024-01-01 10:00,5\n2024-01-01 10:01,6\n")
    assert pull(source).n_sources == 1
    assert sql("SELECT array_agg(price ORDER BY ts), min(ts) FROM bi.prices") == [
        ([5, 6, 7], utc("2024-01-01 09:00"))
    ]


def test_a_feed_that_is_down_does_not_stop_other_instruments(exchange, fdb, sql):
    exchange.troubles = [(503, b"")] * 10
    write_bars("a.csv", hourly_closes(40))
    down = f"{{feed = 'bitstamp', pair = 'btcusd', start = 2024-01-01, url = '{exchange.url}'}}"
    configure(f"[instruments.BTC]\nsource = '*.csv'\n[instruments.DOWN]\nsource = {down}")
    for command in ("pull", "run"):
        err = fdb(command, status=1).err
        assert "Failed: DOWN:" in err
        assert "Stale: BTC: the last price is from 2024-02-10 00:00 UTC" in err
    assert sql("SELECT count(*) FROM bi.forecasts") == [(24,)]
