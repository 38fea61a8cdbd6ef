from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from sqlalchemy import event

from fdb.jobs.prices.ingest import ingest
from fdb.sources.files.inputs import PriceFile
from fdb.sources.files.options import ReadOptions
from tests.support.jobs import load
from tests.support.simulated import day, hourly_closes, utc, write_bars

T = 1_704_067_200  # 2024-01-01


def write(name, *rows, header="time,price,size"):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return name


def test_prices_come_back_from_sql_as_they_were(fdb, sql):
    rows = [
        (f"{T}.000001", 0.1, 2.5, 7),
        (f"{T + 86_399}.999", 1e-8, "", 9),
        (T + 86_400, 3, 1, "a-b"),
    ]
    out = fdb("ingest", write("a.csv", *rows, header="time,price,size,id"), "--symbol", "X").out
    assert "X: 3 prices" in out
    assert sql("SELECT day, ts, price, size, trade_id FROM bi.prices ORDER BY ts") == [
        (day(0), utc("2024-01-01 00:00:00.000001"), 0.1, 2.5, 7),
        (day(0), utc("2024-01-01 23:59:59.999"), 1e-8, None, 9),
        (day(1), utc("2024-01-02"), 3, 1, None),
    ]
    assert "3 already stored" in fdb("ingest", "a.csv", "--symbol", "X").out


def test_identical_rows_are_separate_trades_and_overlap_doubles_nothing(database, sql):
    twin = (T + 5, 10, 1)
    load(database, write("a.csv", (T, 9, 1), twin, twin))
    load(database, "a.csv")
    assert sql("SELECT count(*) FROM fdb.price_days") == [(1,)]
    load(database, write("b.csv", twin, twin, (T + 9, 11, 1)))
    assert sql("SELECT price FROM bi.prices ORDER BY day, sort_key") == [(9,), (10,), (10,), (11,)]


def test_a_changed_bar_makes_a_version_of_its_day_only(fdb, sql):
    fdb("ingest", write_bars("a.csv", hourly_closes(3)), "--symbol", "X")
    one_row = write("fix.csv", ("2024-01-02 23:00Z", 55), header="time,close")
    assert "1 revised" in fdb("ingest", one_row, "--symbol", "X").out
    assert sql("SELECT day, count(*) FROM fdb.price_days GROUP BY 1 ORDER BY 1") == [
        (day(0), 1), (day(1), 2), (day(2), 1),
    ]  # fmt: skip
    assert sql("SELECT day, ts FROM bi.prices WHERE price = 55") == [(day(1), utc("2024-01-03"))]


def test_replace_supersedes_a_span_even_on_days_the_file_skips(fdb, sql):
    times = [T, T + 50, T + 86_400, T + 2 * 86_400, T + 2 * 86_400 + 50]
    fdb("ingest", write("a.csv", *((t, 10, 1) for t in times)), "--symbol", "X")
    fdb(
        "ingest", write("b.csv", (times[1], 11, 1), (times[3], 12, 1)), "--symbol", "X", "--replace"
    )
    assert sql("SELECT price FROM bi.prices ORDER BY ts") == [(10,), (11,), (12,), (10,)]


def test_a_corrected_tick_without_replace_gets_a_hint(fdb):
    fdb("ingest", write("a.csv", (T, 10, 1), (T + 1, 10, 1), (T + 2, 10, 1)), "--symbol", "X")
    assert "use --replace" in fdb("ingest", write("b.csv", (T + 1, 11, 1)), "--symbol", "X").out


def test_appending_to_a_busy_day_keeps_its_full_chunks(database, sql, monkeypatch):
    monkeypatch.setattr("fdb.store.prices.chunks.CHUNK_SIZE", 10)
    rows = [(T + i, 100 + i, 1) for i in range(40)]
    load(database, write("a.csv", *rows[:35]))
    load(database, write("b.csv", *rows[30:]))
    (before,), (after,) = sql("SELECT chunk_ids FROM fdb.price_days ORDER BY id")
    assert (len(before), len(after), after[:3]) == (4, 4, before[:3])
    # Those four, a new last one, and what the second load brought, kept for retractions.
    assert sql("SELECT count(*) FROM fdb.price_chunks") == [(6,)]
    assert sql("SELECT price FROM bi.prices ORDER BY ts") == [(row[1],) for row in rows]


def test_one_bad_file_loads_nothing_and_is_recorded(fdb, sql):
    write("a.csv", (T, 10, 1))
    write("b.csv", (T + 1, 10, 1), (T + 2, 0, 1))
    err = fdb("ingest", "*.csv", "--symbol", "X", status=2).err
    assert err.startswith("b.csv, line 3: the price '0' is not above zero.")
    assert sql("SELECT count(*) FROM bi.prices") == sql("SELECT count(*) FROM bi.loads") == [(0,)]
    assert sql("SELECT status, error LIKE '%line 3%' FROM bi.runs") == [("failed", True)]


def test_bad_rows_can_be_set_aside_where_sql_sees_them(fdb, sql):
    write("a.csv", (T, 10, 1), (T + 2, "x';--", 1), (T + 3, 11, 1))
    assert "1 bad row set aside" in fdb("ingest", "a.csv", "--symbol", "X", "--skip-bad-rows").out
    assert sql("SELECT symbol, line, content FROM bi.rejected_rows") == [
        ("X", 3, f"{T + 2},x';--,1")
    ]


def test_a_conflicting_trade_id_is_refused_with_its_line(fdb):
    header = "time,price,id"
    fdb("ingest", write("a.csv", (T, 10, 1), (T, 10, 2), header=header), "--symbol", "X")
    write("b.csv", (T, 10, 1), (T, 11, 2), header=header)
    assert (
        "b.csv, line 3: this trade id is stored"
        in fdb("ingest", "b.csv", "--symbol", "X", status=2).err
    )


def test_symbols_come_from_the_option_the_file_or_its_name(fdb, sql):
    write("both.csv", (T, "BTC-USD", 10), (T, "=1+1", 11), header="time,ticker,price")
    write("ETH.csv", (T, 12, 1))
    assert "Pass --symbol" in fdb("ingest", "ETH.csv", status=2).err
    assert "several symbols (" in fdb("ingest", "both.csv", "--symbol", "X", status=2).err
    fdb("ingest", "both.csv")
    fdb("ingest", "both.csv", "--symbol", "BTC")
    fdb("ingest", "both.csv", "--symbol", "X", "--pick", "=1+1")
    fdb("ingest", "ETH.csv", "--symbol-from-name")
    assert dict(sql("SELECT symbol, price FROM bi.prices")) == {
        "BTC-USD": 10, "=1+1": 11, "BTC": 10, "X": 11, "ETH": 12,
    }  # fmt: skip


def test_a_dry_run_prints_and_stores_nothing(fdb, sql):
    out = fdb("ingest", write_bars("a.csv", hourly_closes(1)), "--symbol", "X", "--dry-run").out
    assert "1h bars, stamped at their open" in out
    assert "24 prices, 2024-01-01 01:00:00 to 2024-01-02 00:00:00 UTC" in out
    assert sql("SELECT count(*) FROM bi.runs") == [(0,)]


def test_a_bar_that_has_not_ended_is_left_for_later(fdb, sql):
    start = datetime.now(UTC).replace(microsecond=0) - timedelta(hours=4.5)
    out = fdb("ingest", write_bars("a.csv", np.arange(1.0, 6), start), "--symbol", "X").out
    assert "1 unfinished bar" in out
    assert sql("SELECT max(price) FROM bi.prices") == [(4,)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--tz", "America/NewYork"], "Did you mean 'America/New_York'?"),
        (["--bar", "hourly"], "--bar: 'hourly' is not a length"),
        (["--stamp", "end"], "--stamp: 'end' is not a choice"),
        (["--price-scale", "0"], "--price-scale: it should be greater than 0"),
        (["--encoding", "klingon"], "is not an encoding"),
        (["missing.csv"], "missing.csv: no such file"),
    ],
)
def test_a_bad_option_is_named(fdb, options, message):
    assert (
        message
        in fdb("ingest", write("a.csv", (T, 10, 1)), "--symbol", "X", *options, status=2).err
    )


def test_a_day_of_many_symbols_takes_no_more_queries_than_a_day_of_two(database, sql):
    def count_queries(symbols):
        statements = []

        def record(connection, cursor, statement, *_):
            statements.append(statement)

        event.listen(database.engine, "before_cursor_execute", record)
        for date in ("2024-01-01", "2024-01-02"):
            rows = [f"{date}T{h:02}:00Z,{s},{100 + h}" for s in symbols for h in range(24)]
            Path("day.csv").write_text("\n".join(["time,symbol,close", *rows]))
            ingest(database, [PriceFile(Path("day.csv"), ReadOptions())])
        event.remove(database.engine, "before_cursor_execute", record)
        return len(statements)

    assert count_queries([f"M{n}" for n in range(60)]) == count_queries(["A", "B"]) > 0
    assert sql("SELECT DISTINCT n_prices FROM bi.instruments") == [(48,)]
    assert sql("SELECT count(*), min(n_added), max(n_added) FROM bi.loads") == [(124, 24, 24)]


def test_symbols_that_are_stored_together_get_only_their_own_warnings(database):
    def load(rows):
        Path("day.csv").write_text("\n".join(["date,symbol,close", *rows]))
        (table,) = ingest(database, [PriceFile(Path("day.csv"), ReadOptions())])
        return {report.symbol: " ".join(report.summary.warnings) for report in table.symbols}

    load([f"2024-01-{day:02},{symbol},100" for symbol in "ABC" for day in range(1, 21)])
    warnings = load(["2024-01-21,A,101", "2024-01-21,B,1", "2025-01-21,C,100"])
    assert warnings["A"] == ""
    assert "are near 1, and those stored for 2024-01-20 near 100" in warnings["B"]
    assert "far from the other prices" in warnings["C"]
    assert ("far from" in warnings["B"], "are near" in warnings["C"]) == (False, False)
