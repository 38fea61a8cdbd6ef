"""Stores the actions and events that a run's settings declare, and says what that changed."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

from fdb.common.errors import format_count
from fdb.common.text import format_list
from fdb.common.times import to_datetime
from fdb.market.actions import Action
from fdb.market.events import Event, events_for_symbols
from fdb.settings.resolved import Settings
from fdb.store.history.runs import Run
from fdb.store.history.settings_files import identify_settings
from fdb.store.prices import currencies
from fdb.store.prices.reference_data import (
    ActionChanges,
    StoredAction,
    store_actions,
    store_events,
)
from fdb.store.prices.source_actions import publish_effective_actions

# London, Johannesburg and Tel Aviv quote in hundredths of these currencies.
MAJOR_CURRENCIES = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ILA": "ILS"}


def store_declarations(
    run: Run, settings: Settings, used_symbols: Collection[str], priced_symbols: Collection[str]
) -> list[str]:
    """Store the settings' actions, events and currencies, and withdraw those no longer declared.

    Returns notes on what was withdrawn, and on what this run's forecasts lack: the actions that
    other settings declare for `used_symbols`, and the events that have no time.
    """
    document, actions, events = settings.document, settings.declared_actions(), settings.events()
    identity = identify_settings(run, settings.path, document.subject_names)
    # A mistyped symbol is not stored, since nothing would remove it once it was corrected.
    valid_symbols = {*used_symbols, *priced_symbols}
    action_symbols = sorted({*used_symbols, *actions} & valid_symbols)
    changes = store_actions(
        run,
        identity,
        {symbol: actions.get(symbol, ()) for symbol in action_symbols},
        has_file=document.actions is not None,
    )
    if settings.source_actions:  # A line that was added or withdrawn may overrule one of those.
        publish_effective_actions(run, settings.source_actions.keys())
    withdrawn_events = store_events(
        run,
        identity,
        events_for_symbols(events, list(valid_symbols)),
        {*used_symbols, *(event.symbol for event in events)},
        has_file=document.events is not None,
    )
    withdrawals = {
        "action": [describe_action(symbol, action) for symbol, action, *_ in changes.withdrawn],
        "event": [*map(_describe_event, withdrawn_events)],
    }
    notes = [
        f"Withdrew {format_count(len(texts), noun)} that {settings.path} no longer declares: "
        f"{format_list(texts)}. See bi.{noun}_history."
        for noun, texts in withdrawals.items()
        if texts
    ]
    notes += _note_overruled_splits(settings, used_symbols)
    tables = document.instruments.items()
    declared = {symbol: table.currency for symbol, table in tables if table.currency}
    notes += _note_mixed_currencies(settings, currencies.store_declared(run, identity, declared))
    return [*notes, *_note_other_settings(settings, changes, used_symbols), *settings.event_notes()]


def _note_overruled_splits(settings: Settings, used_symbols: Collection[str]) -> Iterator[str]:
    """Yield a note for each split of a source that a line with only a dividend has replaced."""
    for symbol, declared in settings.declared_actions().items():
        given = settings.source_actions.get(symbol, ()) if symbol in used_symbols else ()
        splits = {action.day: action.split for action in given if action.split != 1}
        for action in declared:
            if action.day in splits and action.price_ratio == 1 and not action.is_confirmation:
                yield (
                    f"{describe_action(symbol, action)} in {settings.document.actions} replaces "
                    f"its source's split of {splits[action.day]:g}. If that is real, add it to the "
                    "line. If not, add a line with a split of 1."
                )


def _note_mixed_currencies(settings: Settings, by_symbol: Mapping[str, str]) -> Iterator[str]:
    """Yield a note for each portfolio whose members are known to be in different currencies."""
    for name, table in settings.document.portfolios.items():
        codes = {by_symbol[symbol] for symbol in table.weights if symbol in by_symbol}
        if len({MAJOR_CURRENCIES.get(code, code) for code in codes}) > 1:
            yield (
                f"{name} holds instruments in {' and '.join(sorted(codes))}. Its risk leaves out "
                "the moves of their exchange rates."
            )


def _note_other_settings(
    settings: Settings, changes: ActionChanges, used_symbols: Collection[str]
) -> Iterator[str]:
    """Yield notes on the actions of other settings that this run replaced, or does not apply."""
    for owner, texts in _describe_by_owner(changes.replaced).items():
        yield (
            f"{settings.path} replaced {format_count(len(texts), 'action')} of {owner}, which is "
            f"not on this machine: {format_list(texts)}. See bi.action_history."
        )
    actions = settings.declared_actions()
    unapplied = [
        stored
        for stored in changes.kept
        if stored.symbol in used_symbols
        and (
            stored.action.amounts()
            or any(action.day == stored.action.day for action in actions.get(stored.symbol, ()))
        )
    ]
    for owner, texts in _describe_by_owner(unapplied).items():
        yield (
            f"This run's forecasts do not apply {format_count(len(texts), 'action')} that {owner} "
            f"declared, and that bi.actions keeps: {format_list(texts)}. Have both settings "
            'name one file, with actions = "FILE" above their first table.'
        )


def _describe_by_owner(actions: Sequence[StoredAction]) -> dict[str, list[str]]:
    """Describe each action, and group the descriptions by the settings that declared them."""
    by_owner = defaultdict(list)
    for stored in actions:
        by_owner[str(stored.owner)].append(describe_action(stored.symbol, stored.action))
    return by_owner


def describe_action(symbol: str, action: Action) -> str:
    """Describe an action in a few words, such as "AAPL's split of 4 on 2024-06-10"."""
    parts = [f"{kind} of {amount:g}" for kind, amount in action.amounts().items()]
    return f"{symbol}'s {' and '.join(parts) or 'confirmed move'} on {action.day}"


def _describe_event(event: Event) -> str:
    """Describe an event in a few words, such as "AAPL's earnings at 2024-08-01 20:30 UTC"."""
    owner = f"{event.symbol}'s " if event.symbol else ""
    return f"{owner}{event.name} at {to_datetime(event.time):%Y-%m-%d %H:%M} UTC"
