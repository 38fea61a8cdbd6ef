import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.jobs import load_bars, run_series
from tests.support.simulated import day, hourly_closes

ORDER = "ORDER BY model, day, slot"


def correct_price(run, series, hour):
    closes = hourly_closes(40)
    closes[hour] *= 1.02
    load_bars(run.database, closes)
    run_series(run, series, day(35))


def publish_without_committing(connection):
    """Insert a new version of the naive forecast, with every point at 7."""
    connection.execute("""
        INSERT INTO fdb.publications (run_id, subject) VALUES (1, 's');
        INSERT INTO fdb.forecasts
        SELECT -1, fdb.last_publication(), fit_id, series_id, series, model, kind, day, horizon,
               cut, slot_ends, array_fill(7.0, '{24}')
        FROM fdb.current_forecasts WHERE model = 'naive'""")


def is_anyone_blocked(sql):
    waiting = """SELECT FROM pg_stat_activity
                 WHERE wait_event = 'relation' AND datname = current_database()"""
    for _ in range(500):
        if sql(waiting):
            return True
        time.sleep(0.02)
    return False


@pytest.mark.parametrize("view", ["forecasts", "bands"])
def test_as_of_shows_what_the_view_showed_then_actuals_included(run, published, sql, view):
    order = ORDER + (", level" if view == "bands" else "")
    snapshots = []
    for hour in (None, 24 * 20 + 5, 24 * 35 + 5, 24 * 21):
        if hour:
            correct_price(run, published, hour)
        snapshots.append((sql("SELECT now()")[0][0], sql(f"SELECT * FROM bi.{view} {order}")))
    assert len({tuple(rows) for _, rows in snapshots}) == 4
    for moment, rows in snapshots:
        assert sql(f"SELECT * FROM bi.{view}_as_of(%s) {order}", moment) == rows
    assert sql(f"SELECT * FROM bi.{view}_as_of('2000-01-01')") == []


def test_history_has_each_version_with_intervals_that_meet(run, published, sql):
    correct_price(run, published, 24 * 20 + 5)
    (start, end), (next_start, next_end) = sql("""
        SELECT DISTINCT valid_from, valid_to FROM bi.forecast_history ORDER BY 1""")
    assert start < end == next_start
    assert next_end is None


def test_a_slow_writer_cannot_commit_into_a_past_that_was_read(published, connect, sql):
    writer = connect()
    publish_without_committing(writer)
    moment = sql("SELECT now()")[0][0]
    query = f"SELECT * FROM bi.forecasts_as_of(%s) {ORDER}"
    with ThreadPoolExecutor(1) as reader:
        concurrent_read = reader.submit(lambda: connect().execute(query, (moment,)).fetchall())
        has_waited = is_anyone_blocked(sql)
        writer.commit()
    assert has_waited
    assert len(concurrent_read.result()) == 48
    assert concurrent_read.result() == sql(query, moment)
    assert sql("SELECT min(point) FROM bi.forecasts_as_of(%s) WHERE model = 'naive'", moment) == [
        (7,)
    ]


def test_a_writer_that_began_earlier_is_stamped_when_it_publishes(published, connect, sql):
    writer = connect()
    writer.execute("SELECT now()")
    moment = sql("SELECT now()")[0][0]
    before = sql(f"SELECT * FROM bi.forecasts_as_of(%s) {ORDER}", moment)
    publish_without_committing(writer)
    writer.commit()
    assert sql(f"SELECT * FROM bi.forecasts_as_of(%s) {ORDER}", moment) == before


def test_a_reader_with_an_open_transaction_does_not_hold_up_publication(
    run, published, connect, sql
):
    connect().execute("SELECT * FROM bi.bands_as_of(now())").fetchall()
    correct_price(run, published, 24 * 20 + 5)
    assert sql("SELECT count(*) FROM bi.fit_history") == [(4,)]


@pytest.mark.parametrize(
    "query",
    [
        "bi.forecasts WHERE series = 's' AND",
        "bi.bands_as_of(now()) WHERE series = 's' AND",
        "bi.forecast_history WHERE series = 's' AND",
        "bi.scores WHERE series = 's' AND",
        "bi.curves WHERE series = 's' AND",
        "bi.prices WHERE symbol = 'BTC' AND",
    ],
)
def test_filters_reach_the_indexes(published, sql, query):
    # Without statistics, the curves' two indexes cost the same on so small a table.
    sql("ANALYZE fdb.curves; SET enable_seqscan = off")
    plan = [line for (line,) in sql(f"EXPLAIN SELECT * FROM {query} day = '2024-02-05'")]
    assert any("Index Cond" in line and "2024-02-05" in line for line in plan), "\n".join(plan)
