"""Stores the splits, dividends and events that a run uses."""

from collections.abc import Sequence

from fdb.common.errors import suggest
from fdb.jobs.prices.declarations import store_declarations
from fdb.settings.resolved import Settings
from fdb.settings.subjects import Subject
from fdb.store.history.runs import Run
from fdb.store.prices.days import stored_symbols


def store_reference_data(run: Run, settings: Settings, subjects: Sequence[Subject]) -> list[str]:
    """Store the splits, dividends and events of the settings' files.

    Returns notes for the user on what was withdrawn, and on symbols that have no prices.
    """
    specs = {spec.instrument: spec for subject in subjects for spec in subject.curve_specs}
    actions, events = settings.declared_actions(), settings.events()
    event_symbols = {event.symbol for event in events}
    actions_file = settings.action_format().file
    symbols_by_file = {actions_file: set(actions), settings.document.events: event_symbols - {""}}
    with run.database.transaction() as connection:
        has_other_symbols = any(symbols - specs.keys() for symbols in symbols_by_file.values())
        priced_symbols = stored_symbols(connection) if has_other_symbols else list(specs)

    notes = store_declarations(run, settings, specs, priced_symbols)
    for file, symbols in symbols_by_file.items():
        if unpriced := symbols - set(priced_symbols):
            symbol = min(unpriced)
            hint = suggest(symbol, priced_symbols)
            notes.append(f"{file} names {symbol!r}, which has no prices. {hint}")
    return notes
