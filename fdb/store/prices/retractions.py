"""Records retractions of prices, and reads the history of loads that a retraction needs."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from sqlalchemy import Connection, insert, select
from sqlalchemy.dialects import postgresql

from fdb.common.times import DAY, to_utc_date
from fdb.store import tables


@dataclass(frozen=True)
class Retraction:
    """The retraction of one load or, if `load_id` is None, of all prices on some UTC days.

    `mistaken_since` is when the first of the retracted prices was loaded.
    """

    id: int
    symbol: str
    load_id: int | None
    first_day: date
    last_day: date
    mistaken_since: datetime
    reason: str


@dataclass(frozen=True)
class LoadRecord:
    """One load in an instrument's history, with what is needed to merge its prices again.

    `may_overlap` is True if it removed prices, or had rows that neither added nor revised one.
    `chunk_ids` has the chunks that it brought to each day, or is None if the first release made it.
    `replaces` is the span of instants whose earlier prices it replaced, if any.
    """

    id: int
    source: str
    sha256: str
    loaded_at: datetime
    may_overlap: bool
    bar_seconds: int | None
    chunk_ids: Mapping[date, Sequence[int]] | None
    replaces: Sequence[int] | None


def symbol_of_load(connection: Connection, load_id: int) -> str | None:
    """Return the symbol that a load was for, or None if there is no such load."""
    loads = tables.loads.c
    symbol: str | None = connection.scalar(select(loads.symbol).where(loads.id == load_id))
    return symbol


def read_load_history(connection: Connection, symbol: str) -> list[LoadRecord]:
    """Return all of a symbol's loads, oldest first. Retractions are among them."""
    loads, deliveries = tables.loads.c, tables.deliveries.c
    may_overlap = (loads.n_rows > loads.n_added + loads.n_revised) | (loads.n_removed > 0)
    query = (
        select(loads.id, loads.source, loads.sha256, loads.loaded_at, may_overlap)
        .add_columns(deliveries.bar_seconds, deliveries.chunk_days, deliveries.chunk_ids)
        .add_columns(deliveries.replaces)
        .outerjoin_from(tables.loads, tables.deliveries, deliveries.id == loads.id)
        .where(loads.symbol == symbol)
        .order_by(loads.id)
    )
    rows = connection.execute(query)
    return [
        LoadRecord(
            id, source, sha256, loaded_at, overlaps, bar, _chunk_ids_by_day(days, ids), replaces
        )
        for id, source, sha256, loaded_at, overlaps, bar, days, ids, replaces in rows
    ]


def read_retractions(
    connection: Connection, symbol: str | None = None, *, is_pending: bool = False
) -> list[Retraction]:
    """Return the retractions of one symbol or of all, oldest first.

    With `is_pending`, return only those whose affected results have yet to be recomputed.
    """
    retractions, loads = tables.retractions.c, tables.loads.c
    query = (
        select(retractions.id, loads.symbol, *list(retractions)[1:])
        .where(loads.id == retractions.id)
        .order_by(retractions.id)
    )
    if symbol:
        query = query.where(loads.symbol == symbol)
    if is_pending:
        query = query.where(retractions.id.not_in(select(tables.mended_retractions.c.id)))
    return [Retraction(*row) for row in connection.execute(query)]


def write_retraction(connection: Connection, retraction: Retraction) -> None:
    """Insert the record of a retraction. Its load must be written already, under the same id."""
    row = {name: value for name, value in vars(retraction).items() if name != "symbol"}
    connection.execute(insert(tables.retractions).values(row))


def mark_recomputed(connection: Connection, retraction_id: int, run_id: int) -> None:
    """Record that a run has recomputed or withdrawn all that depended on a retraction's prices."""
    statement = postgresql.insert(tables.mended_retractions).values(id=retraction_id, run_id=run_id)
    connection.execute(statement.on_conflict_do_nothing())


def retracted_digests(connection: Connection, symbols: Collection[str]) -> dict[str, set[str]]:
    """Return those of the symbols for which a file's load was retracted, by the file's SHA-256."""
    loads = tables.loads.c
    is_retracted = loads.id.in_(select(tables.retractions.c.load_id))
    by_digest = defaultdict(set)
    for digest, symbol in connection.execute(
        select(loads.sha256, loads.symbol).where(is_retracted)
    ):
        if symbol in symbols:
            by_digest[digest].add(symbol)
    return dict(by_digest)


def _chunk_ids_by_day(day_numbers: Any, chunk_ids: Any) -> dict[date, list[int]] | None:
    """Group chunk ids by their days, which are given as days since 1970. None gives None."""
    if day_numbers is None:
        return None
    by_day = defaultdict(list)
    for number, id in zip(day_numbers.tolist(), chunk_ids.tolist(), strict=True):
        by_day[to_utc_date(number * DAY)].append(id)
    return dict(by_day)
