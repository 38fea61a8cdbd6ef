"""Reads and writes the splits, dividends and rolls that files of prices reported."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import asdict, replace
from datetime import date

from sqlalchemy import Connection, insert, select, text

from fdb.market.reported_actions import ReportedAction
from fdb.migrations.views.names import stored_names_sql
from fdb.store import tables


def write_reported_actions(
    connection: Connection,
    load_id: int,
    symbol: str,
    actions: Sequence[ReportedAction],
    days: Collection[date],
) -> None:
    """Store what a load reports about its `days`, on most of which nothing happened.

    Such a day gets a row only if an earlier load has one for it, which must be overruled.
    """
    reported, loads = tables.reported_actions.c, tables.loads.c
    query = select(reported.day).where(reported.load_id == loads.id, loads.symbol == symbol)
    earlier_days = connection.scalars(query.distinct())
    by_day = {day: ReportedAction(day) for day in earlier_days if day in days}
    by_day |= {action.day: action for action in actions}
    if rows := [{"load_id": load_id, **asdict(action)} for action in by_day.values()]:
        connection.execute(insert(tables.reported_actions), rows)


def read_reported_actions(
    connection: Connection, symbols: Collection[str]
) -> dict[str, tuple[ReportedAction, ...]]:
    """Return the actions that each symbol's files reported, by day. A symbol may have none.

    The latest load that is not retracted decides each day. The first contract of a stitched future
    is no roll, and is left out. A renamed instrument has those of all its symbols.
    """
    query = f"""
        SELECT DISTINCT ON (requested, a.day) requested, a.day, a.split, a.dividend, a.contract
        FROM unnest(CAST(:symbols AS text[])) requested
        CROSS JOIN {stored_names_sql("instrument", "requested")}
        JOIN fdb.loads l ON l.symbol = stored_name JOIN fdb.reported_actions a ON a.load_id = l.id
        WHERE NOT EXISTS (
            SELECT FROM fdb.retractions r JOIN fdb.loads undoing USING (id)
            WHERE undoing.symbol = l.symbol AND (r.load_id = l.id OR (
                r.load_id IS NULL AND r.id > l.id AND a.day BETWEEN r.first_day AND r.last_day
            ))
        ) ORDER BY requested, a.day, l.id DESC"""
    actions = defaultdict(list)
    contracts: dict[str, str] = {}
    for symbol, *fields in connection.execute(text(query), {"symbols": list(symbols)}):
        action = ReportedAction(*fields)
        if contract := action.contract:
            # Each load names the contract that it starts with, which may be the one before.
            if contracts.get(symbol, contract) == contract:
                action = replace(action, contract=None)
            contracts[symbol] = contract
        if action != ReportedAction(action.day):
            actions[symbol].append(action)
    return {symbol: tuple(actions[symbol]) for symbol in symbols}
