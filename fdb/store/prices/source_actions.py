"""Stores versions of the splits and dividends that sources give.

`source_actions` has all that they say. Those that no user's file overrules are also published in
`actions`, which thus has every action that applies.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date

from sqlalchemy import Connection, text

from fdb.market.actions import NO_ACTION, Action, drop_overruled
from fdb.store import tables
from fdb.store.history.runs import Run
from fdb.store.prices.reference_data import ACTIONS_SUBJECT, publish_changes, read_actions
from fdb.store.server.bulk import Row


def read_source_actions(
    connection: Connection, symbols: Collection[str] | None = None
) -> dict[str, tuple[Action, ...]]:
    """Return the current actions that sources have given for these symbols or all, by day."""
    return {symbol: tuple(feeds) for symbol, feeds in _read_feeds(connection, symbols).items()}


def _read_feeds(
    connection: Connection, symbols: Collection[str] | None
) -> dict[str, dict[Action, str]]:
    """Return the name of the feed that gave each current action, by symbol and in order of day."""
    condition = "true" if symbols is None else "symbol = ANY (CAST(:symbols AS text[]))"
    query = f"""
        SELECT symbol, source, day, split, dividend, adjustment FROM fdb.current_source_actions
        WHERE split IS NOT NULL AND {condition} ORDER BY symbol, day"""
    by_symbol: dict[str, dict[Action, str]] = defaultdict(dict)
    for symbol, feed, *fields in connection.execute(text(query), {"symbols": list(symbols or ())}):
        by_symbol[symbol][Action(*fields)] = feed
    return dict(by_symbol)


def store_source_actions(run: Run, feed: str, wanted: Mapping[str, Sequence[Action]]) -> None:
    """Make these the symbols' actions from sources. A withdrawn one gets a version with nulls."""

    def compare(connection: Connection) -> tuple[list[Row], None]:
        stored = _read_feeds(connection, wanted.keys())
        rows = [
            row
            for symbol, actions in wanted.items()
            for row in _changes(symbol, stored.get(symbol, {}), dict.fromkeys(actions, feed))
        ]
        return rows, None

    if wanted:
        publish_changes(run, ACTIONS_SUBJECT, tables.source_actions, compare)


def publish_effective_actions(run: Run, symbols: Collection[str]) -> None:
    """Bring these symbols' rows in `actions` into line with their sources and the users' files."""

    def compare(connection: Connection) -> tuple[list[Row], None]:
        given = _read_feeds(connection, symbols)
        declared = defaultdict(list)
        published: dict[str, dict[Action, str]] = defaultdict(dict)
        for stored in read_actions(connection, symbols):
            if stored.source:
                published[stored.symbol][stored.action] = stored.source
            else:
                declared[stored.symbol].append(stored.action)
        rows: list[Row] = []
        for symbol in sorted({*given, *published}):
            feeds = given.get(symbol, {})
            applied = {action: feeds[action] for action in drop_overruled(feeds, declared[symbol])}
            rows += _changes(symbol, published[symbol], applied)
        return rows, None

    publish_changes(run, ACTIONS_SUBJECT, tables.actions, compare)


def _changes(
    symbol: str, stored: Mapping[Action, str], wanted: Mapping[Action, str]
) -> Iterator[Row]:
    """Yield the rows that turn stored actions into the wanted ones. Both map to their feeds."""
    wanted_days: set[date] = {action.day for action in wanted}
    for action, feed in stored.items():
        if action.day not in wanted_days:
            yield {"symbol": symbol, "day": action.day, "source": feed, **dict.fromkeys(NO_ACTION)}
    for action, feed in wanted.items():
        if action not in stored:
            amounts = {kind: getattr(action, kind) for kind in NO_ACTION}
            yield {"symbol": symbol, "day": action.day, "source": feed, **amounts}
