from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sqlalchemy import Engine, event

from tests.sources.feeds.vendors import QUERY, SQL_VENDORS, START, Postgres, Sqlite
from tests.support.simulated import utc
from tests.support.stock_mocks import Stock, simulate_bars

on_each_database = pytest.mark.parametrize("vendor", SQL_VENDORS, indirect=True)
on_postgres = pytest.mark.parametrize("vendor", [Postgres], indirect=True)
on_sqlite = pytest.mark.parametrize("vendor", [Sqlite], indirect=True)
SPAN = "time >= :start AND time < :end"
SHARED_QUERY = f"SELECT name AS symbol, time, close FROM bars WHERE {SPAN}"
PASSWORD = "correct-horse-battery"


@pytest.fixture(autouse=True)
def now(set_now):
    set_now("2025-06-10 12:00")


@pytest.fixture
def source(vendor):
    """Return the settings of a source without a query for actions, and with pages of any length."""
    return {key: vendor.settings[key] for key in ("feed", "url_env", "query", "start")}


def hourly_stock(seed=0, first=START, last="2025-06-09"):
    return Stock(simulate_bars(pd.date_range(first, last, freq="h", tz="UTC"), seed))


def closes(rows):
    return [row[4] for row in rows]


@pytest.fixture
def queries():
    """Return a list that gains each statement which reads the table of bars."""
    statements = []

    def record(connection, cursor, statement, *_):
        if "FROM bars" in statement and "LIMIT 0" not in statement:
            statements.append(statement)

    event.listen(Engine, "before_cursor_execute", record)
    yield statements
    event.remove(Engine, "before_cursor_execute", record)


@on_each_database
def test_one_query_serves_many_symbols_and_their_actions(
    vendor, source, pull, stored, sql, queries
):
    stocks = {name: hourly_stock(seed) for seed, name in enumerate(["A", "B", "LOW", "OTHER"])}
    stocks["B"].split(date(2025, 6, 5), 2)
    for name, stock in stocks.items():
        vendor.publish(stock, name)
    for condition in ("", " AND name IN :symbols", " AND name IN (:symbols) -- a comment"):
        actions = f"SELECT name AS symbol, day, split FROM splits WHERE true{condition};"
        queries.clear()
        shared = source | {"query": SHARED_QUERY + condition, "actions_query": actions}
        results = pull(shared, ["A", "B", "LOW", "UNKNOWN"])
        assert [bool(result.failures) for result in results] == [False, False, False, True]
        assert "has no prices of 'UNKNOWN' since 2025-06-01" in results[3].failures[0].error
        assert len(queries) == 1
        for name in ("A", "B", "LOW"):
            assert closes(stored(name)) == stocks[name].bars.close.tolist()
    assert stored("OTHER") == []
    assert sql("SELECT symbol, split, source FROM bi.actions") == [("B", 2, "sql")]


@on_sqlite
def test_a_bad_row_fails_only_its_own_instrument(vendor, source, pull, stored):
    names = [*"ABCDEFG"]
    for name in names:
        vendor.publish(hourly_stock(), name)
    vendor.execute("UPDATE bars SET close = 'oops' WHERE name = 'C' AND time LIKE '%-05T07%'")
    results = pull(source | {"query": SHARED_QUERY}, names)
    assert [result.symbol for result in results if result.failures] == ["C"]
    assert "'oops' is not a number" in results[2].failures[0].error
    assert "set skip_bad_rows in the instrument's source" in results[2].failures[0].error
    assert [len(stored(name)) for name in names] == [193, 193, 0, 193, 193, 193, 193]
    results = pull(source | {"query": SHARED_QUERY, "skip_bad_rows": True}, names)
    assert (results[2].failures, len(stored("C"))) == ([], 192)


@on_sqlite
def test_rows_that_do_not_say_whose_they_are_go_to_no_member(vendor, source, pull, sql):
    vendor.publish(hourly_stock(), "A")
    results = pull(source | {"query": f"SELECT time, close FROM bars WHERE {SPAN}"}, ["A", "B"])
    assert all("Select a column named symbol" in result.failures[0].error for result in results)
    assert "no prices of 'B'" in pull(source | {"query": SHARED_QUERY}, ["B"]).failures[0].error
    assert sql("SELECT count(*) FROM bi.prices") == [(0,)]


@on_each_database
def test_corrected_and_deleted_ticks_replace_the_stored_ones(vendor, source, pull, sql):
    rng = np.random.default_rng(1)
    moments = utc("2025-06-01") + pd.to_timedelta(np.sort(rng.integers(0, 8 * 86400, 900)), "s")
    ticks = simulate_bars(moments.repeat(rng.integers(1, 3, 900)))
    vendor.publish(Stock(ticks))
    # This span includes its end, so rows may come twice.
    query = "SELECT time, close AS price FROM bars WHERE time BETWEEN :start AND :end"
    source |= {"query": f"{query} AND name = :symbol", "page_days": 1}

    def assert_equal_to(ticks, **options):
        assert not pull(source, **options).failures
        expected = sorted(zip(ticks.index, ticks.close, strict=True))
        assert sql("SELECT ts, price FROM bi.prices ORDER BY 1, 2") == expected

    assert_equal_to(ticks)
    ticks.iloc[-40, 3] = 555.55
    recent = ticks.drop(ticks.loc["2025-06-07"].index)
    vendor.publish(Stock(recent))
    assert_equal_to(recent)
    # What is older than the overlap shows only to a recheck.
    vendor.publish(Stock(recent.drop(recent.index[50])))
    assert_equal_to(recent)
    assert_equal_to(recent.drop(recent.index[50]), recheck=True)


@on_postgres
@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/Los_Angeles"])
def test_a_column_without_a_zone_loses_no_row_to_the_servers_zone(
    vendor, source, pull, stored, zone
):
    stock = hourly_stock(first="2025-05-30", last="2025-06-10 11:00")
    vendor.publish(stock)
    vendor.execute("ALTER TABLE bars ALTER time TYPE timestamp USING time AT TIME ZONE 'UTC'")
    vendor.execute(
        f"ALTER DATABASE {vendor.url.rpartition('/')[2].split('?')[0]} SET timezone = '{zone}'"
    )
    assert "set tz in the instrument's source" in pull(source).failures[0].error
    assert not pull(source | {"tz": "UTC", "page_days": 1}).failures
    assert closes(stored()) == stock.bars.close["2025-06-01":].tolist()


@on_postgres
def test_every_type_of_postgresql_gives_what_its_rows_would(vendor, source, pull, stored):
    vendor.execute("""
        CREATE TABLE days AS SELECT date '2025-06-02' + n AS day, 1208.88::real AS close,
            nullif(n, 1)::smallint AS volume, true AS is_final, nullif('x', 'x') AS remark
        FROM generate_series(0, 2) n""")
    expected = [
        (utc(f"2025-06-0{3 + n}"), *[None] * 3, 1208.88, v) for n, v in enumerate([0, None, 2])
    ]
    query = "SELECT * FROM days WHERE day >= :start AND day < :end"
    assert not pull(source | {"query": query}).failures
    assert stored() == expected
    # This text has the separator of the quick way, so its rows come one by one.
    vendor.execute(r"UPDATE days SET remark = E'a\x1fb'")
    assert not pull(source | {"query": query}, ["SLOW"]).failures
    assert stored("SLOW") == expected


@on_each_database
def test_nothing_can_be_written(vendor, source, pull, stored):
    vendor.publish(hourly_stock())
    delete = f"DELETE FROM bars WHERE {SPAN} RETURNING time, close"
    if isinstance(vendor, Postgres):  # It can delete from within a SELECT.
        vendor.execute("""
            CREATE FUNCTION wipe() RETURNS bool LANGUAGE sql
            AS 'DELETE FROM bars RETURNING true'""")
        delete = f"{QUERY} AND wipe()"
    (failure,) = pull(source | {"query": delete}).failures
    assert "refused the query" in failure.error
    assert "read" in failure.error
    assert not pull(source).failures
    assert len(stored()) == 193


@on_each_database
def test_a_page_with_too_many_rows_is_asked_for_in_parts(vendor, source, pull, stored, monkeypatch):
    monkeypatch.setattr("fdb.sources.pager.MAX_PAGE_ROWS", 60)
    stock = hourly_stock()
    vendor.publish(stock)
    assert pull(source).n_sources >= 4
    assert closes(stored()) == stock.bars.close.tolist()


@on_each_database
def test_full_pages_are_fetched_ahead_and_none_twice(
    vendor, source, pull, queries, monkeypatch, stored
):
    monkeypatch.setattr("fdb.sources.pager.PAGE_ROWS", 20)
    stock = hourly_stock()
    vendor.publish(stock)
    assert not pull(source | {"bar": "1h", "page_days": 1}).failures
    assert (closes(stored()), len(queries)) == (stock.bars.close.tolist(), 12)


@on_sqlite
def test_the_years_after_a_crowded_span_take_few_queries(
    vendor, source, pull, queries, monkeypatch
):
    monkeypatch.setattr("fdb.sources.pager.MAX_PAGE_ROWS", 60)
    vendor.publish(hourly_stock(first="2020-01-01", last="2020-01-08"))
    query = QUERY.replace("open, high, low, close", "close AS price")
    assert pull(source | {"query": query, "start": date(2020, 1, 1)}).n_added == 169
    assert len(queries) < 30


@on_sqlite
def test_a_table_that_is_filled_years_late_or_emptied_loses_nothing(vendor, source, pull, stored):
    stock = hourly_stock(first="2020-01-01", last="2020-02-01")
    source |= {"start": date(2019, 1, 1)}
    vendor.publish(Stock(stock.bars[:200]))
    pull(source)
    vendor.execute("DELETE FROM bars")
    assert (pull(source, recheck=True).failures, len(stored())) == ([], 200)
    vendor.publish(stock)
    pull(source)
    assert closes(stored()) == stock.bars.close.tolist()


@on_sqlite
def test_a_query_that_filters_on_another_time_is_refused(vendor, source, pull):
    vendor.publish(hourly_stock())
    query = "SELECT time, close FROM bars WHERE '2025-06-09' BETWEEN :start AND :end"
    (failure,) = pull(source | {"query": query, "page_days": 1}).failures
    assert "Compare :start and :end with the time that the query returns" in failure.error


@on_sqlite
def test_a_table_that_is_adjusted_for_a_split_is_not_stored_until_it_is_rechecked(
    vendor, source, pull, stored
):
    stock = hourly_stock()
    vendor.publish(Stock(stock.bars[:-24]))
    pull(source)
    before = stored()
    adjusted = stock.bars.assign(**{name: stock.bars[name] / 4 for name in stock.bars.columns[:4]})
    vendor.publish(Stock(adjusted))
    (failure,) = pull(source | {"page_days": 3}).failures
    assert "now gives 0.25 times the prices" in failure.error
    assert stored() == before
    assert not pull(source, recheck=True).failures
    assert closes(stored()) == adjusted.close.tolist()


@on_sqlite
@pytest.mark.parametrize(
    ("calendar", "moment", "n_days"),
    [("XNYS", "19:59", 1), ("XNYS", "20:14", 1), ("XNYS", "20:16", 2), ("24/7", "23:59", 1)],
)
def test_todays_daily_bar_waits_for_the_close_and_the_delay(
    vendor, source, pull, stored, set_now, calendar, moment, n_days
):
    vendor.insert("bars", [("ABC", f"2025-06-{day}", 5, 5, 5, 5, 1) for day in ("09", "10")])
    set_now(f"2025-06-10 {moment}")
    assert not pull(source | {"delay_minutes": 15}, keys=f'calendar = "{calendar}"').failures
    assert len(stored()) == n_days


@pytest.mark.parametrize(
    ("address", "message"),
    [
        (None, "the environment variable PRICES_URL is not set. Set it to the database's address"),
        (f"me {PASSWORD}", "PRICES_URL is not the database's address"),
        (f"postgresql://me:a@{PASSWORD}@127.0.0.1/prices", "write @ as %40"),
        (f"mysql+pymysql://me:{PASSWORD}@127.0.0.1/prices", "Run: pip install pymysql"),
        (f"snowflake://me:{PASSWORD}@127.0.0.1/prices", "Run: pip install snowflake-sqlalchemy"),
        ("sqlite:///missing.db", "there is no database at"),
    ],
)
def test_a_wrong_address_says_what_to_do_and_is_not_repeated(pull, monkeypatch, address, message):
    if address:
        monkeypatch.setenv("PRICES_URL", address)
    source = {"feed": "sql", "url_env": "PRICES_URL", "query": QUERY, "start": START}
    (failure,) = pull(source).failures
    assert message in failure.error
    assert PASSWORD not in failure.error
    assert not Path("missing.db").exists()


@on_postgres
def test_a_lost_connection_is_tried_again_and_a_wrong_query_is_not(vendor, source, pull, queries):
    vendor.publish(hourly_stock())
    query = f"{QUERY} AND pg_terminate_backend(pg_backend_pid())"
    (failure,) = pull(source | {"query": query, "retries": 1}).failures
    assert (failure.is_transient, "failed 2 times" in failure.error) == (True, True)
    (failure,) = pull(source | {"query": QUERY.replace("close", "clsoe")}).failures
    assert failure.error.endswith('refused the query: column "clsoe" does not exist.')
    assert not failure.is_transient


@on_sqlite
def test_a_delisted_or_new_member_does_not_make_the_others_read_their_history(
    vendor, source, pull, set_now
):
    source |= {"query": f"{SHARED_QUERY} AND name IN :symbols", "start": date(2025, 1, 1)}
    vendor.publish(hourly_stock(first="2025-01-01", last="2025-01-20"), "GONE")
    vendor.publish(hourly_stock(first="2025-05-01"), "OLD")
    vendor.publish(hourly_stock(first="2025-05-01"), "NEW")
    pull(source, ["GONE", "OLD"])
    starts = {}

    def record(connection, cursor, statement, values, *_):
        if "FROM bars" in statement:
            for symbol in values[2:]:
                starts.setdefault(symbol, utc(values[0]).date())

    event.listen(Engine, "before_cursor_execute", record)
    results = pull(source, ["GONE", "NEW", "OLD"])
    event.remove(Engine, "before_cursor_execute", record)
    assert [result.n_added > 0 for result in results] == [False, True, False]
    assert starts["OLD"] == date(2025, 6, 9) - timedelta(days=6)
    assert starts["NEW"] == date(2024, 12, 31)


@on_sqlite
def test_retracted_prices_stay_out_until_they_change_or_are_rechecked(
    vendor, source, pull, stored, fdb
):
    stock = hourly_stock()
    vendor.publish(Stock(stock.bars[:-10]))
    pull(source)
    fdb("retract", "--symbol", "ABC", "--from", "2025-06-08", "--to", "2025-06-08", "--reason", "x")
    stock.bars.loc[utc("2025-06-08 02:00"), "close"] += 1
    vendor.publish(stock)
    for _ in range(2):
        assert "Passed over 14 retracted prices" in pull(source).notes[-1]
        assert len(stored()) == len(stock.bars) - 14
    pull(source, recheck=True)
    assert (pull(source).notes, closes(stored())) == ([], stock.bars.close.tolist())


@on_sqlite
def test_a_retracted_correction_leaves_the_earlier_bar(vendor, source, pull, stored, fdb, sql):
    vendor.publish(hourly_stock())
    pull(source)
    before = stored()
    vendor.execute("UPDATE bars SET close = 5000 WHERE time LIKE '%-08T07%'")
    pull(source)
    fdb("retract", "--load", *sql("SELECT max(load_id) FROM bi.loads")[0], "--reason", "a spike")
    assert (pull(source).n_sources, stored()) == (0, before)


@on_sqlite
def test_members_of_one_query_keep_their_own_lengths_of_bars(vendor, source, pull, sql):
    vendor.publish(hourly_stock(), "HOURS")
    vendor.publish(
        Stock(simulate_bars(pd.date_range(START, "2025-06-09", freq="5min", tz="UTC"))), "MINUTES"
    )
    for _ in range(2):
        results = pull(source | {"query": SHARED_QUERY}, ["HOURS", "MINUTES"])
        assert not any(result.failures for result in results)
        assert sql("SELECT bar::text FROM bi.instruments ORDER BY symbol") == [
            ("01:00:00",),
            ("00:05:00",),
        ]


@on_sqlite
def test_a_query_for_all_gives_a_lone_instrument_only_its_own_prices(vendor, source, pull, stored):
    vendor.execute("CREATE TABLE wide (day text, EARLY real, LATE real)")
    days = pd.date_range("2025-01-01", "2025-06-09").date
    vendor.insert("wide", [(day, 10 + n / 100, 20 + n / 100) for n, day in enumerate(days)])
    vendor.execute("UPDATE wide SET LATE = NULL WHERE day < '2025-06-01'")
    source |= {"start": days[0], "query": "SELECT * FROM wide WHERE day >= :start AND day < :end"}
    assert not pull(source, ["LATE"]).failures
    assert closes(stored("LATE")) == [20 + n / 100 for n in range(151, 160)]
    unnamed = source["query"].replace("*", "day, EARLY AS close")
    (failure,) = pull(source | {"query": unnamed, "ticker": "1"}).failures
    assert ("does not say whose prices" in failure.error, stored()) == (True, [])


@on_sqlite
def test_bad_members_at_the_head_stop_no_other_and_a_wrong_setting_takes_few_queries(
    vendor, source, pull, queries
):
    names = [f"S{n:02}" for n in range(40)]
    for name in names:
        vendor.publish(hourly_stock(last="2025-06-02"), name)
    naive = SHARED_QUERY.replace("time,", "substr(time, 1, 19) AS time,")
    assert all(result.failures for result in pull(source | {"query": naive}, names))
    assert len(queries) <= 15
    vendor.execute("UPDATE bars SET close = 0 WHERE name < 'S10' AND time LIKE '%T07%'")
    results = pull(source | {"query": SHARED_QUERY}, names)
    assert [bool(result.failures) for result in results] == [True] * 10 + [False] * 30
    assert "the row that begins S00, 2025-06-01T07:00" in results[0].failures[0].error


@on_postgres
def test_whole_numerics_stay_exact_and_an_ex_date_may_not_be_a_time(vendor, source, pull, sql):
    vendor.publish(hourly_stock(last="2025-06-01 05:00"))
    nanoseconds = "CAST(extract(epoch FROM time) * 1e9 + 123456000 AS numeric(20, 0))"
    source |= {"query": f"SELECT {nanoseconds} AS ts, close AS price FROM bars WHERE {SPAN}"}
    assert not pull(source).failures
    assert sql("SELECT min(ts) FROM bi.prices") == [(utc("2025-06-01 00:00:00.123456"),)]
    actions = "SELECT timestamptz '2025-06-05 00:00+09' AS day, 2 AS split, 'ABC' AS symbol"
    (failure,) = pull(source | {"actions_query": actions}).failures
    assert "is a time in UTC. Give the exchange's date" in failure.error
