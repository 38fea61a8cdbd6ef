"""Versions of splits and dividends."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from sqlalchemy import Connection, text

from fdb.market.actions import Action
from fdb.store import tables
from fdb.store.history.runs import Run
from fdb.store.server.bulk import Row, copy_rows

SUBJECT = "splits and dividends"


def stored_actions(connection: Connection) -> dict[str, tuple[Action, ...]]:
    found = defaultdict(list)
    query = "SELECT symbol, day, split, dividend FROM bi.actions ORDER BY symbol, day"
    for symbol, *own in connection.execute(text(query)):
        found[symbol].append(Action(*own))
    return {symbol: tuple(own) for symbol, own in found.items()}


def store_actions(run: Run, declared: Mapping[str, Sequence[Action]]) -> None:
    """Of the instruments in `declared` only, since another fdb.toml may have others."""

    def changes(connection: Connection) -> list[Row]:
        stored, rows = stored_actions(connection), list[Row]()
        for symbol, actions in declared.items():
            old, days = {*stored.get(symbol, ())}, {own.day for own in actions}
            rows += [{"symbol": symbol, **vars(own)} for own in actions if own not in old]
            rows += [
                {"symbol": symbol, "day": own.day, "split": None, "dividend": None}
                for own in sorted(old)
                if own.day not in days
            ]
        return rows

    with run.database.transaction() as connection:
        if not changes(connection):
            return
    with run.publication(SUBJECT) as publication:
        key = {"publication_id": publication.ids[SUBJECT]}
        rows = [key | dict(row) for row in changes(publication.connection)]
        copy_rows(publication.connection, tables.actions, rows)
