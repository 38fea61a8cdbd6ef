"""Stores versions of the reference data in users' files: corporate actions and events.

Each version records the settings file that declared it, and only that file withdraws it.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import Connection, Table, text

from fdb.common.times import to_datetime, to_instant
from fdb.market.actions import Action
from fdb.market.events import Event
from fdb.store import tables
from fdb.store.history.runs import Run
from fdb.store.history.settings_files import SettingsIdentity
from fdb.store.server.bulk import Row, copy_rows

Outcome = TypeVar("Outcome")
ACTIONS_SUBJECT = "splits and dividends"
# These are the columns of an `Owner`, for a row `f` of a current view and its table's row `stored`.
OWNER_COLUMNS = """stored.declared_by, CASE WHEN stored.declared_by IS NULL THEN
    (SELECT arguments ->> 'config' FROM fdb.runs WHERE id = f.run_id) END"""


class Owner(NamedTuple):
    """The settings file that declared a row.

    `path` is None in a row from before paths were stored. `config` is then the name by which its
    run was given the file, if it recorded one.
    """

    path: str | None
    config: str | None

    def __str__(self) -> str:
        return self.path or f"an earlier run of {self.config or 'other settings'}"

    def matches(self, identity: SettingsIdentity, has_file: bool) -> bool:
        """Return True if the row is to be taken as these settings' own.

        `has_file` says whether they name a file of such rows. Without one, nothing suggests that a
        row without a path came from them.
        """
        if self.path is not None:
            return identity.owns(self.path)
        return self.config == identity.path or (has_file and identity.may_own(self.config))


class StoredAction(NamedTuple):
    """A stored action, with its symbol, and the settings that declared it or else its `source`."""

    symbol: str
    action: Action
    owner: Owner
    source: str | None = None


@dataclass(frozen=True)
class ActionChanges:
    """What became of the stored actions that a run's settings do not declare.

    Its own are `withdrawn`. Those of other settings are `kept`, or are `replaced` if the run
    declares another for that day and their settings cannot be found.
    """

    withdrawn: list[StoredAction] = field(default_factory=list)
    kept: list[StoredAction] = field(default_factory=list)
    replaced: list[StoredAction] = field(default_factory=list)


def stored_actions(connection: Connection) -> dict[str, tuple[Action, ...]]:
    """Return each symbol's current actions, in order of day."""
    by_symbol = defaultdict(list)
    for symbol, action, *_ in read_actions(connection):
        by_symbol[symbol].append(action)
    return {symbol: tuple(actions) for symbol, actions in by_symbol.items()}


def read_actions(
    connection: Connection, symbols: Collection[str] | None = None
) -> list[StoredAction]:
    """Return the current actions of these symbols or of all, in order of symbol and day."""
    condition = "true" if symbols is None else "f.symbol = ANY (CAST(:symbols AS text[]))"
    query = f"""
        SELECT f.symbol, stored.source, f.day, f.split, f.dividend, coalesce(stored.adjustment, 1),
               stored.is_confirmed IS TRUE, {OWNER_COLUMNS}
        FROM fdb.current_actions f JOIN fdb.actions stored USING (id)
        WHERE f.split IS NOT NULL AND {condition} ORDER BY f.symbol, f.day"""
    rows = connection.execute(text(query), {"symbols": list(symbols or ())})
    return [
        StoredAction(symbol, Action(*fields), Owner(path, config), source)
        for symbol, source, *fields, path, config in rows
    ]


def store_actions(
    run: Run,
    identity: SettingsIdentity,
    actions_by_symbol: Mapping[str, Sequence[Action]],
    *,
    has_file: bool,
) -> ActionChanges:
    """Publish these symbols' new actions, and withdraw those that the settings no longer declare.

    A withdrawn action gets a version with nulls. `has_file` is as for `Owner.matches`.
    """

    def compare(connection: Connection) -> tuple[list[Row], ActionChanges]:
        new: dict[tuple[str, date], Mapping[str, Any]] = {
            (symbol, action.day): vars(action)
            for symbol, actions in actions_by_symbol.items()
            for action in actions
        }
        changes = ActionChanges()
        for stored in read_actions(connection):
            symbol, action, owner, source = stored
            key = symbol, action.day
            if source or symbol not in actions_by_symbol:
                continue
            if new.get(key) == vars(action):
                del new[key]
            elif owner.matches(identity, has_file):
                if key not in new:
                    new[key] = dict.fromkeys(vars(action)) | {"day": action.day}
                    changes.withdrawn.append(stored)
            elif key in new and owner.path and not identity.is_another_file(owner.path):
                # Otherwise nothing could ever correct what a deleted file declared.
                changes.replaced.append(stored)
            else:
                new.pop(key, None)
                changes.kept.append(stored)
        return [{"symbol": symbol, **fields} for (symbol, _), fields in new.items()], changes

    return publish_changes(run, ACTIONS_SUBJECT, tables.actions, compare, declared_by=identity.path)


def stored_events(connection: Connection) -> list[Event]:
    """Return the current scheduled events, in time order."""
    return sorted(_read_events(connection))


def _read_events(connection: Connection) -> dict[Event, Owner]:
    """Return the owner of each current event."""
    query = f"""
        SELECT f.time, f.name, f.symbol, {OWNER_COLUMNS}
        FROM fdb.current_events f JOIN fdb.events stored USING (id) WHERE f.is_declared"""
    return {
        Event(to_instant(time), name, symbol): Owner(path, config)
        for time, name, symbol, path, config in connection.execute(text(query))
    }


def store_events(
    run: Run,
    identity: SettingsIdentity,
    events: Sequence[Event],
    symbols: Collection[str],
    *,
    has_file: bool,
) -> list[Event]:
    """Publish the new events, and withdraw and return those that the settings no longer declare.

    An event is withdrawn only if it concerns all instruments or one of `symbols`. `has_file` is as
    for `Owner.matches`.
    """

    def compare(connection: Connection) -> tuple[list[Row], list[Event]]:
        owners = _read_events(connection)
        withdrawn = {
            event
            for event in owners.keys() - {*events}
            if (not event.symbol or event.symbol in symbols)
            and owners[event].matches(identity, has_file)
        }
        rows: list[Row] = [
            event._asdict()
            | {"time": to_datetime(event.time), "is_declared": event not in withdrawn}
            for event in sorted(({*events} - owners.keys()) | withdrawn)
        ]
        return rows, sorted(withdrawn)

    return publish_changes(run, "events", tables.events, compare, declared_by=identity.path)


def publish_changes(
    run: Run,
    subject: str,
    table: Table,
    compare: Callable[[Connection], tuple[list[Row], Outcome]],
    **shared: str,
) -> Outcome:
    """Publish the rows that `compare` returns, if there are any, and return its other result.

    `compare` is called again under the publication lock, since another run may have got there
    first. `shared` has the columns that all rows have in common.
    """
    with run.database.transaction() as connection:
        rows, outcome = compare(connection)
    if not rows:
        return outcome
    with run.publication(subject) as publication:
        key = {"publication_id": publication.ids[subject], **shared}
        rows, outcome = compare(publication.connection)
        copy_rows(publication.connection, table, [key | dict(row) for row in rows])
    return outcome
