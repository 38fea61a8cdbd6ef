"""Notices instruments that are taken to trade 24/7, though they have no prices at weekends."""

from collections.abc import Iterator, Sequence
from datetime import date

from fdb.common.times import DAY_SECONDS
from fdb.jobs.init.inference import InstrumentGuess, guess_instrument
from fdb.jobs.results import SubjectResult
from fdb.market.calendars.calendar import WEEKDAYS
from fdb.market.calendars.weeks import trading_weekdays
from fdb.settings.subjects import Pair, Portfolio, Series, Subject
from fdb.settings.weights import toml_key
from fdb.store.prices.days import days_without_weekend
from fdb.store.server.database import Database

# These are judgements. One weekend without prices may be an outage, so the days must span two.
N_RECENT_DAYS = 60
MIN_SPAN_DAYS = 14
# A guess reads prices, so only this many instruments get one. The others are told how to.
MAX_GUESSES = 10
WEEKEND_NAMES = {"Fri": "Fridays", "Sat": "Saturdays", "Sun": "Sundays"}


def note_weekend_closures(
    database: Database, subjects: Sequence[Subject], results: Sequence[SubjectResult]
) -> set[str]:
    """Note on each subject's result the calendars that its 24/7 instruments should have.

    Returns the names of the subjects that got a note.
    """
    symbols = {subject.name: [*_always_open_symbols(subject)] for subject in subjects}
    all_symbols = {symbol for of_subject in symbols.values() for symbol in of_subject}
    if not all_symbols:
        return set()
    results_by_name = {result.name: result for result in results}
    guesses: dict[str, InstrumentGuess] = {}
    noted = set()
    with database.transaction() as connection:
        recent = days_without_weekend(connection, all_symbols, N_RECENT_DAYS)
        for subject in subjects:
            for symbol in filter(recent.__contains__, symbols[subject.name]):
                bar_seconds, days = recent[symbol]
                closed = _closed_weekend_days(days)
                if not (closed and _is_misled(subject, bar_seconds, closed)):
                    continue
                if symbol not in guesses and len(guesses) < MAX_GUESSES:
                    guesses[symbol] = guess_instrument(connection, symbol, bar_seconds, max(days))
                notes = results_by_name[subject.name].notes
                if (note := _describe(closed, guesses.get(symbol))) not in notes:
                    notes.append(note)
                noted.add(subject.name)
    return noted


def _always_open_symbols(subject: Subject) -> Iterator[str]:
    """Yield the symbols that a subject reads under the calendar 24/7. Yearly curves need none."""
    for spec in [subject.curves] if isinstance(subject, Series) else subject.curve_specs:
        if spec.calendar.is_always_open and not spec.is_yearly:
            yield spec.instrument


def _closed_weekend_days(days: Sequence[date]) -> list[str]:
    """Return which of Friday, Saturday and Sunday have no trading, if the days can tell."""
    if (max(days) - min(days)).days + 1 < MIN_SPAN_DAYS:
        return []
    weekdays = trading_weekdays(days)
    return [name for name in WEEKDAYS if name in WEEKEND_NAMES and name not in weekdays]


def _is_misled(subject: Subject, bar_seconds: int, closed: Sequence[str]) -> bool:
    """Return True if the calendar 24/7 gives a subject wrong days or hours.

    A pair, and a portfolio of daily closes, go by the days that have prices. They are misled only
    where a week of five sessions touches six UTC days, and a pair's daily bars heed no calendar.
    """
    is_daily, has_six_days = bar_seconds == DAY_SECONDS, len(closed) == 1
    if isinstance(subject, Pair):
        return has_six_days and not is_daily
    if isinstance(subject, Portfolio) and is_daily:
        return has_six_days and subject.clock.calendar.is_always_open
    return not is_daily


def _describe(closed: Sequence[str], guess: InstrumentGuess | None) -> str:
    """Say on which days an instrument is closed, and which lines give it its calendar."""
    days = " or ".join(WEEKEND_NAMES[name] for name in closed)
    finding = f"has no prices on {days}, but its calendar is 24/7, so the wrong days are forecast."
    if guess is None:
        return f"an instrument {finding} To see the lines to write, run fdb -c other.toml init."
    lines = " and ".join(guess.calendar_lines)
    doubt = f" That is {guess.warning}." if guess.warning else ""
    return (
        f"{guess.symbol} {finding} Under [instruments.{toml_key(guess.symbol)}], in place of any "
        f"calendar, write {lines}.{doubt}"
    )
