"""Writes new versions of price days, whose chunks can be written before their load is known."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple

from sqlalchemy import Connection, text

from fdb.common.times import to_datetime
from fdb.market.prices.records import Prices
from fdb.store import tables
from fdb.store.prices.chunks import pack_chunks
from fdb.store.server.bulk import Row, copy_rows, reserve_ids


class LoadTarget(NamedTuple):
    """A load, and the instrument and bar length that it writes to. Ticks have length 0."""

    load_id: int
    symbol: str
    bar_seconds: int


@dataclass(frozen=True)
class PackedDay:
    """A day's prices as chunk rows that are ready to write."""

    day: date
    n_prices: int
    first_ts: datetime | None
    last_ts: datetime | None
    chunks: Sequence[Row]


@dataclass(frozen=True)
class NewDay:
    """A day whose chunks are written, but whose row in `price_days` is not yet.

    `n_replaced` is the number of prices in the version that it supersedes.
    """

    day: date
    n_prices: int
    first_ts: datetime | None
    last_ts: datetime | None
    chunk_ids: Sequence[int]
    n_replaced: int = 0


def time_span(prices: Prices) -> tuple[datetime | None, datetime | None]:
    """Return the times of the first and last price, or two Nones if there are no prices."""
    if not len(prices):
        return None, None
    return to_datetime(prices["ts"][0]), to_datetime(prices["ts"][-1])


def pack_day(day: date, prices: Prices) -> PackedDay:
    """Split a day's prices into chunk rows, without touching the database."""
    return PackedDay(day, len(prices), *time_span(prices), pack_chunks(prices, day))


def write_packed_chunks(connection: Connection, days: Sequence[PackedDay]) -> list[NewDay]:
    """Write the chunks of these days, and return the days with their chunk ids."""
    chunks = [chunk for day in days for chunk in day.chunks]
    ids = reserve_ids(connection, tables.price_chunks, len(chunks))
    rows = ({"id": id, **chunk} for id, chunk in zip(ids, chunks, strict=True))
    copy_rows(connection, tables.price_chunks, rows)
    free_ids = iter(ids)
    return [
        NewDay(
            day.day, day.n_prices, day.first_ts, day.last_ts, [next(free_ids) for _ in day.chunks]
        )
        for day in days
    ]


def write_new_days(connection: Connection, days: Sequence[tuple[LoadTarget, NewDay]]) -> None:
    """Insert the rows of days whose chunks are written, and update the counts of prices."""
    rows = []
    changes: Counter[tuple[str, int]] = Counter()
    for target, day in days:
        rows.append(target._asdict() | vars(day))
        changes[target.symbol, target.bar_seconds] += day.n_prices - rows[-1].pop("n_replaced")
    copy_rows(connection, tables.price_days, rows)
    if changed := [key for key, change in changes.items() if change]:
        statement = """
            INSERT INTO fdb.price_totals (symbol, bar_seconds, n_prices)
            SELECT changed.symbol, bar, change + coalesce((
                SELECT n_prices FROM fdb.price_totals
                WHERE symbol = changed.symbol AND bar_seconds = bar ORDER BY id DESC LIMIT 1), 0)
            FROM unnest(
                CAST(:symbols AS text[]), CAST(:bars AS integer[]), CAST(:changes AS bigint[])
            ) changed (symbol, bar, change)"""
        values = {
            "symbols": [symbol for symbol, _ in changed],
            "bars": [bar_seconds for _, bar_seconds in changed],
            "changes": [changes[key] for key in changed],
        }
        connection.execute(text(statement), values)
