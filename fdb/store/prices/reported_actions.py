"""Reads and writes the splits, dividends and rolls that files of prices reported."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, text

from fdb.market.reported_actions import ReportedAction
from fdb.migrations.views.names import stored_names_sql
from fdb.store import tables
from fdb.store.server.bulk import copy_rows


class LoadActions(NamedTuple):
    """What a load reports about the `days` that it covers, on most of which nothing happened."""

    load_id: int
    actions: Sequence[ReportedAction]
    days: Collection[date]


def write_reported_actions(connection: Connection, by_symbol: Mapping[str, LoadActions]) -> None:
    """Store the actions that each symbol's load reports.

    A day without one gets a row only if an earlier load has one for it, which must be overruled.
    """
    if not by_symbol:
        return
    query = """
        SELECT DISTINCT l.symbol, a.day FROM fdb.loads l
        JOIN fdb.reported_actions a ON a.load_id = l.id
        WHERE l.symbol = ANY (CAST(:symbols AS text[]))"""
    actions = {
        (symbol, day): ReportedAction(day)
        for symbol, day in connection.execute(text(query), {"symbols": [*by_symbol]})
        if day in by_symbol[symbol].days
    }
    for symbol, load in by_symbol.items():
        actions |= {(symbol, action.day): action for action in load.actions}
    rows = (
        {"load_id": by_symbol[symbol].load_id, **vars(action)}
        for (symbol, _), action in actions.items()
    )
    copy_rows(connection, tables.reported_actions, rows)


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
