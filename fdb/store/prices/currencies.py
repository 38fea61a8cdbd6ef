"""Stores versions of each instrument's currency, as its settings and its source give it."""

from collections.abc import Mapping
from typing import NamedTuple

from sqlalchemy import Connection, text

from fdb.store import tables
from fdb.store.history.runs import Run
from fdb.store.history.settings_files import SettingsIdentity
from fdb.store.prices.reference_data import publish_changes
from fdb.store.server.bulk import Row

SUBJECT = "currencies"


class Currency(NamedTuple):
    """What the settings at `declared_by` and the feed `source` say. The settings win."""

    declared: str | None = None
    declared_by: str | None = None
    quoted: str | None = None
    source: str | None = None


def read_currencies(connection: Connection) -> dict[str, Currency]:
    """Return what is stored of each instrument's currency, by symbol."""
    query = f"SELECT symbol, {', '.join(Currency._fields)} FROM fdb.current_currencies"
    return {symbol: Currency(*fields) for symbol, *fields in connection.execute(text(query))}


def store_quoted(run: Run, feed: str, quoted: Mapping[str, str]) -> dict[str, str]:
    """Store the currencies that a source quotes, and return the former one of each that changed."""

    def compare(connection: Connection) -> tuple[list[Row], dict[str, str]]:
        stored = read_currencies(connection)
        rows: list[Row] = []
        former = {}
        for symbol, currency in quoted.items():
            before = stored.get(symbol, Currency())
            if before.quoted != currency:
                rows.append(_row(symbol, before._replace(quoted=currency, source=feed)))
                if before.quoted:
                    former[symbol] = before.quoted
        return rows, former

    return publish_changes(run, SUBJECT, tables.currencies, compare) if quoted else {}


def store_declared(
    run: Run, identity: SettingsIdentity, declared: Mapping[str, str]
) -> dict[str, str]:
    """Store the currencies that settings declare, and withdraw those that they no longer do.

    Returns the currency that applies to each instrument that has one.
    """

    def compare(connection: Connection) -> tuple[list[Row], dict[str, str]]:
        stored = read_currencies(connection)
        changed = {
            symbol: before._replace(declared=None, declared_by=None)
            for symbol, before in stored.items()
            if symbol not in declared and identity.owns(before.declared_by or "")
        }
        for symbol, currency in declared.items():
            if (before := stored.get(symbol, Currency())).declared != currency:
                changed[symbol] = before._replace(declared=currency, declared_by=identity.path)
        applied = {
            symbol: code
            for symbol, currency in (stored | changed).items()
            if (code := currency.declared or currency.quoted)
        }
        return [_row(symbol, currency) for symbol, currency in changed.items()], applied

    return publish_changes(run, SUBJECT, tables.currencies, compare)


def _row(symbol: str, currency: Currency) -> Row:
    """Return the row that stores an instrument's currency."""
    return {"symbol": symbol, **currency._asdict()}
