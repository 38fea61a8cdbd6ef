"""Stores the splits, dividends and currencies that sources give, and applies them to settings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from fdb.common.errors import format_count
from fdb.common.text import format_list
from fdb.jobs.prices.declarations import describe_action
from fdb.market.actions import Action
from fdb.settings.resolved import Settings
from fdb.store.history.runs import Run
from fdb.store.prices import currencies, source_actions
from fdb.store.server.database import Database

if TYPE_CHECKING:  # it loads the file readers
    from fdb.sources.client import ReferenceData


def with_source_actions(database: Database, settings: Settings) -> Settings:
    """Return the settings with the actions that sources have given, or as they are if none have.

    They apply whether or not the settings still name the source, as its prices do.
    """
    with database.transaction() as connection:
        actions = source_actions.read_source_actions(connection)
    return replace(settings, source_actions=actions) if actions else settings


def store_source_data(
    run: Run, feed: str, by_symbol: Mapping[str, "ReferenceData"]
) -> Iterator[tuple[str, str]]:
    """Store what has changed in a source's actions and currencies, and yield (symbol, note)."""
    if not by_symbol:
        return
    with run.database.transaction() as connection:
        stored = source_actions.read_source_actions(connection, by_symbol.keys())
    wanted: dict[str, Sequence[Action]] = {}
    for symbol, data in by_symbol.items():
        earlier = [action for action in stored.get(symbol, ()) if action.day < data.since]
        known = [action for action in stored.get(symbol, ()) if action.day >= data.since]
        given = [action for action in data.actions if action.day >= data.since]
        days = {action.day for action in given}
        lost = [describe_action(symbol, action) for action in known if action.day not in days]
        count = format_count(len(lost), "action")
        # A source whose list is empty has more likely lost it than corrected it.
        if lost and not given:
            yield (
                symbol,
                f"{feed} now lists no actions, and the {count} that it gave before still apply: "
                f"{format_list(lost)}. A line in the file of actions overrules one.",
            )
            continue
        if lost:
            yield symbol, f"Withdrew {count} that {feed} no longer lists: {format_list(lost)}."
        if given != known:
            wanted[symbol] = [*earlier, *given]
    source_actions.store_source_actions(run, feed, wanted)
    source_actions.publish_effective_actions(run, by_symbol.keys())

    quoted = {symbol: data.currency for symbol, data in by_symbol.items() if data.currency}
    for symbol, before in currencies.store_quoted(run, feed, quoted).items():
        yield (
            symbol,
            f"{feed} now quotes it in {quoted[symbol]}, and did in {before}. Check its prices.",
        )
