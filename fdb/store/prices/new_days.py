"""Days that have no stored version, whose chunks can be written before their load is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from sqlalchemy import Connection

from fdb.market.prices import Prices
from fdb.store import tables
from fdb.store.prices.chunks import pack_chunks
from fdb.store.server.bulk import Row, copy_rows, reserve_ids
from fdb.times import to_datetime


@dataclass(frozen=True)
class PackedDay:
    day: date
    n_prices: int
    first_ts: int
    last_ts: int
    chunks: Sequence[Row]


@dataclass(frozen=True)
class NewDay:
    """Its chunks are written, and nothing refers to them yet."""

    day: date
    n_prices: int
    first_ts: int
    last_ts: int
    chunk_ids: Sequence[int]


def pack_day(day: date, prices: Prices) -> PackedDay:
    first, last = prices["ts"][[0, -1]].tolist()
    return PackedDay(day, len(prices), first, last, pack_chunks(prices, day))


def write_packed(connection: Connection, days: Sequence[PackedDay]) -> list[NewDay]:
    chunks = [chunk for day in days for chunk in day.chunks]
    ids = reserve_ids(connection, tables.price_chunks, len(chunks))
    rows = ({"id": id, **chunk} for id, chunk in zip(ids, chunks, strict=True))
    copy_rows(connection, tables.price_chunks, rows)
    used = iter(ids)
    return [
        NewDay(own.day, own.n_prices, own.first_ts, own.last_ts, [next(used) for _ in own.chunks])
        for own in days
    ]


def write_new_days(
    connection: Connection, load_id: int, symbol: str, bar_seconds: int, days: Sequence[NewDay]
) -> None:
    shared = {"load_id": load_id, "symbol": symbol, "bar_seconds": bar_seconds}
    rows = (
        shared
        | vars(own)
        | {"first_ts": to_datetime(own.first_ts), "last_ts": to_datetime(own.last_ts)}
        for own in days
    )
    copy_rows(connection, tables.price_days, rows)
