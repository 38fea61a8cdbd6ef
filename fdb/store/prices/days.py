"""Reading and writing days of prices."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

import numpy as np
from sqlalchemy import ARRAY, BIGINT, Connection, Table, any_, cast, exists, func, insert, select

from fdb.arrays import Integers
from fdb.market.prices import NO_ID, Prices, are_same, blank_prices, fields, join
from fdb.store import tables
from fdb.store.server.bulk import Row, copy_rows, reserve_ids
from fdb.store.server.locks import take_lock
from fdb.streams import batched_by_size
from fdb.times import DAY, day_start, to_datetime, to_instant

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


@dataclass(frozen=True)
class Load:
    """What one source did to one instrument."""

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


def lock_symbol(connection: Connection, symbol: str) -> None:
    """Loads of one symbol take turns, so its versions are numbered in the order they commit."""
    take_lock(connection, f"prices {symbol}")


def stored_symbols(connection: Connection) -> list[str]:
    days = tables.current_price_days.c
    has_prices = exists().where(days.symbol == tables.loads.c.symbol, days.n_prices > 0)
    query = select(tables.loads.c.symbol).group_by(tables.loads.c.symbol).having(has_prices)
    return sorted(connection.scalars(query))


def has_loads(connection: Connection, symbol: str) -> bool:
    return bool(connection.scalar(select(exists().where(tables.loads.c.symbol == symbol))))


def stored_bar_lengths(connection: Connection, symbol: str) -> list[int]:
    days = tables.current_price_days.c
    query = select(days.bar_seconds).distinct().where(days.symbol == symbol, days.bar_seconds > 0)
    return sorted(connection.scalars(query.where(days.n_prices > 0)))


def list_price_days(
    connection: Connection, symbol: str, span: tuple[date, date] | None = None
) -> list[PriceDay]:
    """The latest version of every day, or of those from one day to another."""
    days = tables.current_price_days
    within = [days.c.day.between(*span)] if span else []
    return _price_days(connection, days, days.c.symbol == symbol, *within)


def price_days_around(
    connection: Connection, symbol: str, span: tuple[date, date], count: int
) -> list[PriceDay]:
    """The days with prices in a span, and up to `count` more on each side."""
    days = tables.current_price_days.c
    stored = select(days.day).where(days.symbol == symbol, days.n_prices > 0).limit(count)
    beside = [
        *connection.scalars(stored.where(days.day < span[0]).order_by(days.day.desc())),
        *connection.scalars(stored.where(days.day > span[1]).order_by(days.day)),
    ]
    wider = min([span[0], *beside]), max([span[1], *beside])
    return [own for own in list_price_days(connection, symbol, wider) if own.n_prices]


def price_day_versions(connection: Connection, symbol: str, ids: Sequence[int]) -> list[PriceDay]:
    days = tables.price_days
    is_listed = days.c.id == any_(cast(ids, ARRAY(BIGINT)))
    return _price_days(connection, days, days.c.symbol == symbol, is_listed)


def price_day_history(
    connection: Connection, symbol: str, span: tuple[date, date]
) -> list[PriceDay]:
    """Every version of the days from one to another."""
    days = tables.price_days
    return _price_days(connection, days, days.c.symbol == symbol, days.c.day.between(*span))


def price_days_of_curve(connection: Connection, curve_id: int) -> list[PriceDay]:
    """The versions that a curve was built from."""
    days, curves = tables.price_days, tables.curves.c
    return _price_days(
        connection, days, curves.id == curve_id, days.c.id == any_(curves.price_day_ids)
    )


def _price_days(connection: Connection, table: Table, *conditions: Any) -> list[PriceDay]:
    query = select(*(table.c[name] for name in PriceDay.__dataclass_fields__)).where(*conditions)
    rows = connection.execute(query.order_by(table.c.day, table.c.bar_seconds, table.c.id))
    return [
        PriceDay(
            id,
            day,
            bar,
            n,
            first and to_instant(first),
            last and to_instant(last),
            ids.tolist(),
            load,
        )
        for id, day, bar, n, first, last, ids, load in rows
    ]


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


def reserve_load_id(connection: Connection) -> int:
    return reserve_ids(connection, tables.loads, 1)[0]


def write_price_days(
    connection: Connection,
    load_id: int,
    symbol: str,
    bar_seconds: int,
    revisions: Sequence[DayRevision],
) -> list[list[int]]:
    """Returns the ids of each day's chunks."""
    chunk_ids = write_chunks(connection, revisions)
    rows = (
        {
            "load_id": load_id,
            "symbol": symbol,
            "bar_seconds": bar_seconds,
            "day": own.day,
            "chunk_ids": ids,
            "n_prices": len(own.prices),
            "first_ts": to_datetime(own.prices["ts"][0]) if ids else None,
            "last_ts": to_datetime(own.prices["ts"][-1]) if ids else None,
        }
        for own, ids in zip(revisions, chunk_ids, strict=True)
    )
    copy_rows(connection, tables.price_days, rows)
    return chunk_ids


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


def write_delivery(
    connection: Connection,
    load_id: int,
    bar_seconds: int,
    chunk_ids: Mapping[date, Sequence[int]],
    replaces: tuple[int, int] | None,
) -> None:
    row = {
        "id": load_id,
        "bar_seconds": bar_seconds,
        "chunk_ids": [id for ids in chunk_ids.values() for id in ids],
        "chunk_days": [day_start(day) // DAY for day, ids in chunk_ids.items() for _ in ids],
        "replaces": replaces,
    }
    copy_rows(connection, tables.deliveries, [row])


def write_load(connection: Connection, load: Load) -> None:
    connection.execute(insert(tables.loads).values(asdict(load)))


def write_rejected_rows(connection: Connection, load_id: int, rows: Iterable[Row]) -> None:
    copy_rows(connection, tables.rejected_rows, ({"load_id": load_id, **row} for row in rows))


def latest_loads(connection: Connection, symbol: str) -> dict[str, Load]:
    """The last load from each of an instrument's sources."""
    loads = tables.loads.c
    newest = select(func.max(loads.id)).where(loads.symbol == symbol).group_by(loads.source)
    query = select(*(column for column in loads if column.name != "loaded_at"))
    rows = connection.execute(query.where(loads.id.in_(newest))).mappings()
    return {row["source"]: Load(**row) for row in rows}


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
