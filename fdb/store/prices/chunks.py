"""A day's prices as rows of arrays, and back."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from sqlalchemy import ARRAY, BIGINT, Connection, any_, cast, select

from fdb.arrays import Integers
from fdb.market.prices import NO_ID, Prices, are_same, blank_prices, fields, join
from fdb.store import tables
from fdb.store.server.bulk import Row, copy_rows, reserve_ids
from fdb.streams import batched_by_size
from fdb.times import day_start

CHUNK_SIZE = 50_000
_NUMBERS = ("price", "size", "open", "high", "low")


@dataclass(frozen=True)
class PriceDay:
    """One stored version of one UTC day, without its prices."""

    id: int
    day: date
    bar_seconds: int
    n_prices: int
    first_ts: int | None
    last_ts: int | None
    chunk_ids: Sequence[int]
    load_id: int


@dataclass(frozen=True)
class DayRevision:
    """The new content of a day, and the stored version that it supersedes."""

    day: date
    prices: Prices
    old: PriceDay | None
    old_prices: Prices


def read_prices(connection: Connection, days: Sequence[PriceDay]) -> list[Prices]:
    wanted = [chunk_id for day in days for chunk_id in day.chunk_ids]
    query = select(tables.price_chunks).where(
        tables.price_chunks.c.id == any_(cast(wanted, ARRAY(BIGINT)))
    )
    chunks = {row["id"]: row for row in connection.execute(query).mappings()} if wanted else {}
    return [
        join(
            [_unpack(chunks[id], day) for id in day.chunk_ids] or [blank_prices(0, day.bar_seconds)]
        )
        for day in days
    ]


def stream_prices(
    connection: Connection, days: Sequence[PriceDay]
) -> Iterator[tuple[PriceDay, Prices]]:
    """Each day with its prices, while only about a million are in memory."""
    for batch in batched_by_size(days, lambda day: day.n_prices, 1_000_000):
        yield from zip(batch, read_prices(connection, batch), strict=True)


def write_chunks(connection: Connection, revisions: Sequence[DayRevision]) -> list[list[int]]:
    """The ids of each day's chunks. Those that its old version has already are shared."""
    if not revisions:
        return []
    most_chunks = sum(len(revision.prices) // CHUNK_SIZE + 1 for revision in revisions)
    free_ids = iter(reserve_ids(connection, tables.price_chunks, most_chunks))
    rows: list[Row] = []
    chunk_ids: list[list[int]] = []
    for revision in revisions:
        chunk_ids.append(ids := [])
        for position, start in enumerate(range(0, len(revision.prices), CHUNK_SIZE)):
            chunk = revision.prices[start : start + CHUNK_SIZE]
            if revision.old and are_same(chunk, revision.old_prices[start : start + CHUNK_SIZE]):
                ids.append(revision.old.chunk_ids[position])
            else:
                ids.append(next(free_ids))
                rows.append({"id": ids[-1], **_pack(chunk, revision.day)})
    copy_rows(connection, tables.price_chunks, rows)
    return chunk_ids


def _pack(prices: Prices, day: date) -> Row:
    millis, micros = np.divmod(prices["ts"] - day_start(day), 1000)
    has_ids = "trade_id" in fields(prices) and (prices["trade_id"] != NO_ID).any()
    given = [
        name for name in fields(prices) if name in _NUMBERS and not np.isnan(prices[name]).all()
    ]
    return {
        "millis": millis,
        "micros": micros if micros.any() else None,
        "id_offset": prices["trade_id"] - _positions(prices) if has_ids else None,
        **{name: prices[name] if name in given else None for name in _NUMBERS},
    }


def _unpack(chunk: Mapping[Any, Any], day: PriceDay) -> Prices:
    prices = blank_prices(len(chunk["price"]), day.bar_seconds)
    micros = 0 if chunk["micros"] is None else chunk["micros"]
    prices["ts"] = chunk["millis"].astype(np.int64) * 1000 + micros + day_start(day.day)
    if chunk["id_offset"] is not None:
        prices["trade_id"] = chunk["id_offset"] + _positions(prices)
    for name in _NUMBERS:
        if chunk[name] is not None:
            prices[name] = chunk[name]
    return prices


def _positions(prices: Prices) -> Integers:
    return np.arange(1, len(prices) + 1)
