"""Stores the splits, dividends and events that a run uses, and checks them against the prices."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from math import log

from fdb.common.errors import suggest
from fdb.common.times import DAY, to_utc_date
from fdb.jobs.prices.declarations import store_declarations
from fdb.market.actions import Action
from fdb.market.calendars.calendar import Calendar
from fdb.market.checks.jumps import MIN_LOG_JUMP, suggest_split
from fdb.settings.resolved import Settings
from fdb.settings.subjects import Subject
from fdb.store.history.runs import Run
from fdb.store.prices.days import stored_symbols
from fdb.store.prices.jumps import JumpHistory, closes_around, update_jumps
from fdb.store.server.database import Connection

NEW_FILE_HINT = 'a file headed symbol,day,split,dividend, and set actions = "FILE" atop fdb.toml'
MAX_NOTES_PER_SYMBOL = 5
# These limits are judgements. A usual day's move could hide a dividend below this yield.
MIN_CHECKED_YIELD = 0.05
# A split must be this much above the smallest jump detected before a missing jump is reported.
JUMP_MARGIN = 0.05
# An ex-date may fall on a day without prices, such as the start of a long weekend.
MAX_EX_DATE_DELAY = timedelta(days=4)


def store_reference_data(run: Run, settings: Settings, subjects: Sequence[Subject]) -> list[str]:
    """Store the splits, dividends and events of the settings' files, and check them.

    Returns notes for the user: on price jumps in the subjects' instruments that no split explains,
    on actions that the prices contradict, and on symbols without prices.
    """
    specs = {spec.instrument: spec for subject in subjects for spec in subject.curve_specs}
    actions, events = settings.actions(), settings.events()
    event_symbols = {event.symbol for event in events}
    actions_file = settings.action_format().file
    symbols_by_file = {actions_file: set(actions), settings.document.events: event_symbols - {""}}
    with run.database.transaction() as connection:
        jumps_by_symbol = update_jumps(connection, specs)
        has_other_symbols = any(symbols - specs.keys() for symbols in symbols_by_file.values())
        priced_symbols = stored_symbols(connection) if has_other_symbols else list(specs)
        used_actions = {symbol: specs[symbol].actions for symbol in jumps_by_symbol}
        notes = list(_check_dividends(connection, used_actions, jumps_by_symbol))

    notes += store_declarations(run, settings, specs, priced_symbols)
    for symbol, jumps in jumps_by_symbol.items():
        spec = specs[symbol]
        split_notes = list(_check_splits(symbol, spec.calendar, spec.actions, jumps, actions_file))
        notes += split_notes[-MAX_NOTES_PER_SYMBOL:]
    for file, symbols in symbols_by_file.items():
        if unpriced := symbols - set(priced_symbols):
            symbol = min(unpriced)
            hint = suggest(symbol, priced_symbols)
            notes.append(f"{file} names {symbol!r}, which has no prices. {hint}")
    return notes


def _check_dividends(
    connection: Connection,
    actions: Mapping[str, Sequence[Action]],
    jumps: Mapping[str, JumpHistory],
) -> Iterator[str]:
    """Yield a note for each symbol whose largest dividend is large and not seen in its price.

    The largest is enough to show that the dividends are in the wrong unit, or that the prices are
    adjusted already. `jumps` gives the span of each symbol's prices.
    """
    largest = {}
    for symbol, symbol_actions in actions.items():
        first, last = jumps[symbol].first_day, jumps[symbol].last_day
        in_span = [action for action in symbol_actions if first < action.day <= last]
        if paid := [action for action in in_span if action.dividend]:
            largest[symbol] = max(paid, key=lambda action: action.dividend)
    ex_dates = {symbol: action.day for symbol, action in largest.items()}
    if not ex_dates:
        return
    for symbol, (before, after) in closes_around(connection, ex_dates).items():
        dividend = largest[symbol].dividend
        price = before / largest[symbol].split
        if dividend > MIN_CHECKED_YIELD * price and price - after < dividend / 2:
            yield (
                f"{symbol}'s dividend of {dividend:g} on {ex_dates[symbol]} is "
                f"{dividend / price:.0%} of its price, which does not fall by that. Check its "
                "unit, and whether the prices are adjusted already."
            )


def _check_splits(
    symbol: str,
    calendar: Calendar,
    actions: Sequence[Action],
    history: JumpHistory,
    file: str | None,
) -> Iterator[str]:
    """Yield a note for each disagreement between a symbol's listed splits and its price jumps.

    A split may have the wrong size or no jump, and a jump may have no split. `file` is the name of
    the file of actions, if there is one.
    """
    ratios = {_trading_day(calendar, moment): ratio for moment, ratio in history.jumps}
    for action in actions:
        latest = action.day + MAX_EX_DATE_DELAY
        day = next((jump_day for jump_day in ratios if action.day <= jump_day <= latest), None)
        if day and _is_first_session(calendar, action.day, day):
            ratio = ratios.pop(day)
            if action.split != 1 and abs(log(ratio / action.split)) > MIN_LOG_JUMP:
                yield (
                    f"{symbol}'s split of {action.split:g} on {action.day} does not fit its "
                    f"prices, which suggest {suggest_split(ratio) or 'none'}. Check {file}."
                )
        elif (
            abs(log(action.split)) > MIN_LOG_JUMP + JUMP_MARGIN
            and history.first_day < action.day <= history.last_day
        ):
            yield (
                f"{symbol}'s prices do not jump at its split of {action.split:g} on {action.day}. "
                f"If they are adjusted already, take that line out of {file}, or its forecasts "
                "will be adjusted twice."
            )
    destination = file or NEW_FILE_HINT
    for day, ratio in ratios.items():
        if split := suggest_split(ratio):
            cell = f'"{symbol}"' if "," in symbol else symbol
            yield (
                f"{symbol}'s price moved by {1 / ratio - 1:+.0%} on {day}. If that was a split, "
                f"add this line to {destination}. If not, add it with a split of 1.\n"
                f"  {cell},{day},{split},"
            )


def _is_first_session(calendar: Calendar, ex_date: date, day: date) -> bool:
    """Return True if there is no weekday session from the ex-date up to the day before `day`.

    Weekends are ignored under any calendar, since daily bars may be loaded without one.
    """
    between = calendar.sessions(ex_date, day - timedelta(days=1))
    return not any(session.day.weekday() < 5 for session in between)


def _trading_day(calendar: Calendar, instant: int) -> date:
    """Return the trading day to which the last price of a UTC day belongs, given its instant.

    East of Tokyo, the next day's session may have opened by then.
    """
    day = to_utc_date(instant)
    if calendar.is_continuous or (instant + 1) % DAY == 0:
        return day
    sessions = calendar.sessions(day, day + timedelta(days=1))
    return max((session.day for session in sessions if session.open <= instant), default=day)
