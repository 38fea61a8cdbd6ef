"""Reads and writes the versions of each day of prices, and the loads that made them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any

from sqlalchemy import (
    ARRAY,
    BIGINT,
    Connection,
    Table,
    any_,
    cast,
    exists,
    func,
    select,
    text,
)

from fdb.common.times import DAY, DAY_SECONDS, day_start, to_instant
from fdb.store import tables
from fdb.store.history.declarations import read_new_names
from fdb.store.prices.chunks import DayRevision, PriceDay, write_chunks
from fdb.store.prices.new_days import LoadTarget, NewDay, time_span, write_new_days
from fdb.store.server.bulk import copy_rows, reserve_ids
from fdb.store.server.locks import take_lock

if TYPE_CHECKING:  # it loads the file readers
    from fdb.sources.files.rows import BadRow

# A subquery for each symbol and bar length with its number of prices. It is a loose index scan,
# which takes one index probe for each.
PRICE_TOTALS = """(
    WITH RECURSIVE totals AS (
        (SELECT * FROM fdb.price_totals ORDER BY symbol DESC, bar_seconds DESC, id DESC LIMIT 1)
        UNION ALL SELECT next.* FROM totals last CROSS JOIN LATERAL (
            SELECT * FROM fdb.price_totals
            WHERE (symbol, bar_seconds) < (last.symbol, last.bar_seconds)
            ORDER BY symbol DESC, bar_seconds DESC, id DESC LIMIT 1
        ) next
    ) SELECT * FROM totals) totals"""


@dataclass(frozen=True)
class Load:
    """The record of one load of prices from one source into one instrument.

    `reading` is how the source was parsed. The counts are of rows read and of prices changed.
    """

    id: int
    run_id: int
    symbol: str
    source: str
    sha256: str
    reading: Mapping[str, Any]
    n_rows: int
    n_added: int
    n_revised: int
    n_removed: int


@dataclass(frozen=True)
class LoadChunks:
    """The chunks that a load brought to each day, from which a retraction merges the day again.

    `replaces` is the span of instants whose earlier prices the load replaced, if any.
    """

    target: LoadTarget
    chunk_ids: Mapping[date, Sequence[int]]
    replaces: tuple[int, int] | None = None


def lock_symbols(connection: Connection, *symbols: str) -> None:
    """Wait for the locks on these symbols' prices, and hold them until the transaction ends.

    Loads of one symbol thus take turns, and its versions are numbered in the order they commit.
    """
    take_lock(connection, *(f"prices {symbol}" for symbol in symbols))


def stored_symbols(connection: Connection) -> list[str]:
    """Return the symbols that have prices, sorted."""
    query = f"SELECT DISTINCT symbol FROM {PRICE_TOTALS} WHERE n_prices > 0"
    return sorted(connection.scalars(text(query)))


def current_symbols(connection: Connection) -> list[str]:
    """Return the symbols that have prices, sorted, without any that an instrument formerly had."""
    former_symbols = read_new_names(connection, "instrument")
    return [symbol for symbol in stored_symbols(connection) if symbol not in former_symbols]


def has_loads(connection: Connection, symbol: str) -> bool:
    """Return True if anything was ever loaded for the symbol, even if it was retracted since."""
    return bool(connection.scalar(select(exists().where(tables.loads.c.symbol == symbol))))


def load_time_zones(connection: Connection, symbol: str) -> set[str]:
    """Return the time zones that were given as the `tz` option of the symbol's loads."""
    zone = tables.loads.c.reading["options"]["tz"].astext
    query = select(zone).distinct().where(tables.loads.c.symbol == symbol, zone.is_not(None))
    return set(connection.scalars(query))


def days_without_weekend(
    connection: Connection, symbols: Collection[str], n_days: int
) -> dict[str, tuple[int, list[date]]]:
    """Find the symbols that lack prices on the last Saturday or Sunday before their last price.

    Each comes with the shortest bar length of its last `n_days` UTC days, and with those of them
    that have prices. Bars of over a day do not count.
    """
    stored = f"""FROM fdb.current_price_days
        WHERE symbol = requested AND n_prices > 0 AND bar_seconds <= {DAY_SECONDS}"""
    query = f"""
        SELECT requested, recent.* FROM (
            SELECT requested, last FROM unnest(CAST(:symbols AS text[])) requested
            CROSS JOIN LATERAL (SELECT day {stored} ORDER BY day DESC LIMIT 1) latest (last)
            CROSS JOIN LATERAL (SELECT last - extract(dow FROM last)::integer) weekend (sunday)
            WHERE (SELECT count(DISTINCT day) {stored} AND day BETWEEN sunday - 1 AND sunday) < 2
            OFFSET 0
        ) lacking CROSS JOIN LATERAL (
            SELECT min(bar_seconds), array_agg(DISTINCT day) {stored} AND day > last - :n_days
        ) recent"""
    rows = connection.execute(text(query), {"symbols": [*symbols], "n_days": n_days})
    return {symbol: (bar_seconds, days) for symbol, bar_seconds, days in rows}


def stored_bar_lengths(connection: Connection, symbol: str) -> list[int]:
    """Return the lengths in seconds of the symbol's stored bars, shortest first, without ticks."""
    days = tables.current_price_days.c
    query = select(days.bar_seconds).distinct().where(days.symbol == symbol, days.bar_seconds > 0)
    return sorted(connection.scalars(query.where(days.n_prices > 0)))


def list_price_days(
    connection: Connection, symbol: str, span: tuple[date, date] | None = None
) -> list[PriceDay]:
    """Return the latest version of each of a symbol's days, or of those in an inclusive `span`."""
    days = tables.current_price_days
    within = [days.c.day.between(*span)] if span else []
    return _select_price_days(connection, days, days.c.symbol == symbol, *within)


def recent_price_days(
    connection: Connection, requests: Sequence[tuple[str, int, date]]
) -> list[list[PriceDay]]:
    """Return the current price days for each request of (symbol, longest bar in seconds, day).

    Each list has the days from that day on, preceded by the last earlier day that has prices.
    """
    days = f"""SELECT {", ".join(PriceDay.__dataclass_fields__)} FROM fdb.current_price_days
               WHERE symbol = request.symbol AND bar_seconds <= max_bar"""
    query = f"""
        SELECT position, price_day.* FROM unnest(
            CAST(:symbols AS text[]), CAST(:bars AS integer[]), CAST(:days AS date[])
        ) WITH ORDINALITY request (symbol, max_bar, since, position) CROSS JOIN LATERAL (
            ({days} AND day < since AND n_prices > 0 ORDER BY day DESC LIMIT 1)
            UNION ALL ({days} AND day >= since OFFSET 0)
        ) price_day ORDER BY position, day, bar_seconds"""
    values = {
        "symbols": [symbol for symbol, _, _ in requests],
        "bars": [max_bar for _, max_bar, _ in requests],
        "days": [since for _, _, since in requests],
    }
    price_days: list[list[PriceDay]] = [[] for _ in requests]
    for position, *row in connection.execute(text(query), values):
        price_days[position - 1].append(_price_day_from_row(row))
    return price_days


def price_days_around(
    connection: Connection, symbol: str, span: tuple[date, date], count: int
) -> list[PriceDay]:
    """Return the days with prices in an inclusive span, and up to `count` more on each side."""
    days = price_days_in_spans(connection, {symbol: span}, count)[symbol]
    return [day for day in days if day.n_prices]


def price_days_in_spans(
    connection: Connection, spans: Mapping[str, tuple[date, date]], n_neighbours: int = 0
) -> dict[str, list[PriceDay]]:
    """Return each symbol's current days in its inclusive span, those without prices included.

    A span is first widened by up to `n_neighbours` days with prices on each side.
    """
    if not spans:
        return {}
    stored = "FROM fdb.current_price_days WHERE symbol = request.symbol"
    neighbours = f"SELECT day {stored} AND n_prices > 0"
    query = f"""
        SELECT request.symbol, price_day.* FROM unnest(
            CAST(:symbols AS text[]), CAST(:firsts AS date[]), CAST(:lasts AS date[])
        ) request (symbol, first, last) CROSS JOIN LATERAL (
            SELECT {", ".join(PriceDay.__dataclass_fields__)} {stored} AND day BETWEEN (
                SELECT least(min(day), first)
                FROM ({neighbours} AND day < first ORDER BY day DESC LIMIT :count) earlier
            ) AND (
                SELECT greatest(max(day), last)
                FROM ({neighbours} AND day > last ORDER BY day LIMIT :count) later
            ) ORDER BY day, bar_seconds
        ) price_day"""
    values = {
        "symbols": [*spans],
        "firsts": [first for first, _ in spans.values()],
        "lasts": [last for _, last in spans.values()],
        "count": n_neighbours,
    }
    days: dict[str, list[PriceDay]] = {symbol: [] for symbol in spans}
    for symbol, *row in connection.execute(text(query), values):
        days[symbol].append(_price_day_from_row(row))
    return days


def price_day_versions(connection: Connection, symbol: str, ids: Sequence[int]) -> list[PriceDay]:
    """Return the versions of a symbol's days that have these ids, current or not."""
    days = tables.price_days
    is_listed = days.c.id == any_(cast(ids, ARRAY(BIGINT)))
    return _select_price_days(connection, days, days.c.symbol == symbol, is_listed)


def price_day_history(
    connection: Connection, symbol: str, span: tuple[date, date]
) -> list[PriceDay]:
    """Return every version of a symbol's days in an inclusive span."""
    days = tables.price_days
    return _select_price_days(connection, days, days.c.symbol == symbol, days.c.day.between(*span))


def price_day_changes(
    connection: Connection, symbol: str, seen_id: int
) -> list[tuple[PriceDay | None, PriceDay]]:
    """Return each of a symbol's days that has a version after `seen_id`, in order.

    Each comes as its latest version up to that id, or None, and its latest of all.
    """
    days = tables.current_price_days
    changed = _select_price_days(connection, days, days.c.symbol == symbol, days.c.id > seen_id)
    if not changed:
        return []
    history = price_day_history(connection, symbol, (changed[0].day, changed[-1].day))
    seen = {(old.day, old.bar_seconds): old for old in history if old.id <= seen_id}
    return [(seen.get((new.day, new.bar_seconds)), new) for new in changed]


def price_days_of_curve(connection: Connection, curve_id: int) -> list[PriceDay]:
    """Return the versions of the price days that a curve was built from."""
    days, curves = tables.price_days, tables.curves.c
    return _select_price_days(
        connection, days, curves.id == curve_id, days.c.id == any_(curves.price_day_ids)
    )


def _select_price_days(connection: Connection, table: Table, *conditions: Any) -> list[PriceDay]:
    """Return the matching rows of `price_days` or its view, by day, bar length and version."""
    query = select(*(table.c[name] for name in PriceDay.__dataclass_fields__)).where(*conditions)
    rows = connection.execute(query.order_by(table.c.day, table.c.bar_seconds, table.c.id))
    return [*map(_price_day_from_row, rows)]


def _price_day_from_row(row: Sequence[Any]) -> PriceDay:
    """Convert a row to a PriceDay, with its times in microseconds since 1970."""
    id, day, bar_seconds, n_prices, first, last, chunk_ids, load_id = row
    span = (first and to_instant(first), last and to_instant(last))
    return PriceDay(id, day, bar_seconds, n_prices, *span, [*map(int, chunk_ids)], load_id)


def reserve_load_ids(connection: Connection, count: int) -> list[int]:
    """Return ids for loads that are not yet written, so that their days can refer to them."""
    return reserve_ids(connection, tables.loads, count)


def write_price_days(
    connection: Connection, revisions: Sequence[tuple[LoadTarget, DayRevision]]
) -> list[list[int]]:
    """Write a new version of each revised day, and return each day's chunk ids."""
    chunk_ids = write_chunks(connection, [revision for _, revision in revisions])
    days = []
    for (target, revision), ids in zip(revisions, chunk_ids, strict=True):
        prices, n_replaced = revision.prices, len(revision.old_prices)
        days.append(
            (target, NewDay(revision.day, len(prices), *time_span(prices), ids, n_replaced))
        )
    write_new_days(connection, days)
    return chunk_ids


def write_load_chunks(connection: Connection, loads: Iterable[LoadChunks]) -> None:
    """Record the chunks that loads brought, apart from what they were merged with."""
    rows = (
        {
            "id": load.target.load_id,
            "bar_seconds": load.target.bar_seconds,
            "chunk_ids": [id for ids in load.chunk_ids.values() for id in ids],
            "chunk_days": [
                day_start(day) // DAY for day, ids in load.chunk_ids.items() for _ in ids
            ],
            "replaces": load.replaces,
        }
        for load in loads
    )
    copy_rows(connection, tables.deliveries, rows)


def write_loads(connection: Connection, loads: Iterable[Load]) -> None:
    """Insert the records of loads."""
    copy_rows(connection, tables.loads, map(vars, loads))


def write_rejected_rows(
    connection: Connection, load_id: int | None, bad_rows: Iterable["BadRow"]
) -> None:
    """Store the source rows that a load set aside, each with its line, reason and content."""
    rows = (
        {"load_id": load_id, "line": row.line, "reason": row.reason, "content": row.content}
        for row in bad_rows
    )
    copy_rows(connection, tables.rejected_rows, rows)


def latest_loads(connection: Connection, symbol: str) -> dict[str, Load]:
    """Return the last load from each of an instrument's sources, by source."""
    loads = tables.loads.c
    newest = select(func.max(loads.id)).where(loads.symbol == symbol).group_by(loads.source)
    query = select(*(column for column in loads if column.name != "loaded_at"))
    rows = connection.execute(query.where(loads.id.in_(newest))).mappings()
    return {row["source"]: Load(**row) for row in rows}


def last_loads_from(connection: Connection, sources: Mapping[str, str]) -> dict[str, Load]:
    """Return each symbol's last load from the source that is given for it, if it has one."""
    query = f"""
        SELECT last.* FROM unnest(CAST(:symbols AS text[]), CAST(:sources AS text[]))
            request (symbol, source)
        CROSS JOIN LATERAL (
            SELECT {", ".join(Load.__dataclass_fields__)} FROM fdb.loads
            WHERE symbol = request.symbol AND source = request.source ORDER BY id DESC LIMIT 1
        ) last"""
    values = {"symbols": [*sources], "sources": [*sources.values()]}
    return {row.symbol: Load(*row) for row in connection.execute(text(query), values)}
