"""Writes a first fdb.toml: a group for similar instruments, and a series for each other one."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import combinations
from statistics import median

from fdb.common.errors import InputError
from fdb.jobs.init.inference import YEARLY_STEP, InstrumentGuess, guess_instruments
from fdb.market.calendars.calendar import AROUND_THE_CLOCK
from fdb.settings.weights import toml_key
from fdb.store.server.database import Database

# These are judgements about what makes a useful first file. The window is at most a trading year,
# and leaves some history for days that are left out and for a backtest.
MAX_WINDOW = 250
WINDOW_SHARE = 0.7
MIN_WINDOW_FOR_AUTO = 5
MIN_GROUP_SIZE = 3
MIN_DAYS_FOR_RISK, MAX_MEMBERS = 30, 100
MIN_DAYS_FOR_PAIR = 3 * 365
# Only this many of the longest records are tried as a pair, since the search is quadratic.
MAX_PAIR_CANDIDATES = 20
PREAMBLE = """\
# Written by fdb init, for the prices that were loaded. docs/settings.md lists every key.
# actions = "actions.csv"  # splits and dividends: symbol,day,split,dividend
# events = "events.csv"  # rate decisions and earnings: time,name,symbol
"""


def starter_settings(database: Database) -> str:
    """Return the text of an fdb.toml that suits the prices in the database.

    It has series or groups and, where the prices allow, one portfolio and one pair. Raises
    InputError if no prices are loaded.
    """
    with database.transaction() as connection:
        guesses = guess_instruments(connection)
    if not guesses:
        raise InputError(
            "No prices are loaded yet. Start with: fdb ingest FILE --symbol NAME\n"
            "Or pull them from a feed: fdb init --feed yahoo AAPL MSFT"
        )
    tables = [PREAMBLE]
    taken: set[str] = set()

    def unique_name(stem: str) -> str:
        """Return a lower-case table name from the stem, numbered if it is taken."""
        name = re.sub(r"[^a-z0-9]+", "-", stem.lower()).strip("-")
        if name in taken:
            name += f"-{len(taken)}"
        taken.add(name)
        return name

    members = _choose_members(guesses)
    # Daily closes give a portfolio its risk long before they fill years enough for curves.
    with_curves = [
        guess
        for guess in guesses
        if not members or guess.step != YEARLY_STEP or guess.n_periods >= 2
    ]
    used = [*with_curves, *members]
    unused = [guess.symbol for guess in guesses if guess not in used]
    if unused:
        tables.append(
            f"# Only a portfolio can use these short daily records: {_toml_value(unused)}\n"
        )
    for similar in _partition_similar(with_curves):
        first = similar[0]
        if len(similar) >= MIN_GROUP_SIZE:
            market = "all" if first.calendar == AROUND_THE_CLOCK else first.calendar
            tables.append(group_table(unique_name(f"{market}-{first.step}"), similar, guesses))
            continue
        for guess in similar:
            stem = guess.symbol if re.search("[A-Za-z0-9]", guess.symbol) else "series"
            tables.append(_series_tables(unique_name(f"{stem}-{guess.step}"), guess))
    # A portfolio finds plain weekdays by itself, but would count those that have stray prices.
    tables += [
        _instrument_table(guess)
        for guess in members
        if guess.has_closed_days and guess not in with_curves
    ]
    if members:
        tables.append(portfolio_table(unique_name("book"), members))
    if pair := _choose_pair(guesses):
        name = unique_name("-".join(pair) + "-copula")
        tables.append(f"[pairs.{name}]\ninstruments = {_toml_value(pair)}\n")
    return "\n".join(tables)


def _partition_similar(guesses: Sequence[InstrumentGuess]) -> Iterator[list[InstrumentGuess]]:
    """Yield lists of instruments that have the same calendar, step and warning.

    A group has one window, so instruments with under half the longest window form another list.
    """
    by_market = defaultdict(list)
    for guess in guesses:
        by_market[guess.calendar_lines, guess.step, guess.warning].append(guess)
    for remaining in by_market.values():
        while remaining:
            min_window = max(map(_suggest_window, remaining)) / 2
            yield [guess for guess in remaining if _suggest_window(guess) >= min_window]
            remaining = [guess for guess in remaining if _suggest_window(guess) < min_window]


def _suggest_window(guess: InstrumentGuess) -> int:
    """Return a window that leaves part of an instrument's history to spare, from 2 to 250."""
    return max(2, min(MAX_WINDOW, int(guess.n_periods * WINDOW_SHARE)))


def group_table(
    name: str,
    members: Sequence[InstrumentGuess],
    all_guesses: Sequence[InstrumentGuess] = (),
    source_line: str = "",
) -> str:
    """Return the TOML of a group, listing its members or, if shorter, the symbols to exclude.

    A group can name only an exchange, so members with other hours get tables of their own.
    """
    symbols = [guess.symbol for guess in members]
    keys = source_line + _series_keys(min(members, key=_suggest_window))
    if members[0].hours_lines:
        group = f"[groups.{name}]\ninstruments = {_toml_value(symbols)}\n{keys}"
        return "\n".join([*map(_instrument_table, members), group])
    others = sorted({guess.symbol for guess in all_guesses} - {*symbols})
    entries, remark = symbols, ""
    if all_guesses and len(others) < len(symbols):
        entries, remark = ["*", *(f"!{symbol}" for symbol in others)], "  # and any loaded later"
    lines = f"instruments = {_toml_value(entries)}{remark}\n{_calendar_lines(members[0])}"
    return f"[groups.{name}]\n{lines}{keys}"


def _series_tables(name: str, guess: InstrumentGuess) -> str:
    """Return the TOML of one instrument's table and of its series."""
    series = f"[series.{name}]\ninstrument = {_toml_value(guess.symbol)}\n{_series_keys(guess)}"
    return f"{_instrument_table(guess)}\n{series}"


def _instrument_table(guess: InstrumentGuess) -> str:
    """Return the TOML of an instrument's table, which has its calendar."""
    return f"[instruments.{toml_key(guess.symbol)}]\n{_calendar_lines(guess)}"


def _calendar_lines(guess: InstrumentGuess) -> str:
    """Return the TOML lines that set the calendar, with a comment on how sure the guess is."""
    remark = guess.warning
    has_prices = guess.last_day > date.min
    if has_prices and not remark and (guess.hours_lines or guess.calendar != AROUND_THE_CLOCK):
        evidence = "holidays" if guess.step == YEARLY_STEP else "hours and days"
        remark = f"from the {evidence} of the prices"
    first, *others = guess.calendar_lines
    return "\n".join([f"{first}  # {remark}" if remark else first, *others, ""])


def _series_keys(guess: InstrumentGuess) -> str:
    """Return the TOML lines for the step, transform, window, levels and models of a series."""
    window = _suggest_window(guess)
    is_yearly = guess.step == YEARLY_STEP
    models = _toml_value(["naive", "auto"])
    if window < MIN_WINDOW_FOR_AUTO:
        models = f'["naive"]  # add "auto" once window can be {MIN_WINDOW_FOR_AUTO}'
    return f"""\
step = "{guess.step}"{"  # a curve spans a year" if is_yearly else ""}
transform = "return"  # or "cidr", "abs-return", "level", "volume"
window = {window}  # {"years" if is_yearly else "days"}
levels = [0.8, 0.95]
models = {models}
"""


def _choose_members(guesses: Sequence[InstrumentGuess]) -> list[InstrumentGuess]:
    """Choose the instruments of the starter portfolio, which may be none.

    They have enough days, share the commonest calendar and step, and end within a week of the
    latest.
    """
    by_market = defaultdict(list)
    for guess in guesses:
        if guess.n_days >= MIN_DAYS_FOR_RISK:
            by_market[guess.calendar_lines, guess.step].append(guess)
    similar = max(by_market.values(), key=len, default=[])
    last_day = max((guess.last_day for guess in similar), default=None)
    recent = [guess for guess in similar if last_day and (last_day - guess.last_day).days < 7]
    return recent[:MAX_MEMBERS]


def portfolio_table(name: str, members: Sequence[InstrumentGuess]) -> str:
    """Return the TOML of a portfolio that holds these instruments in equal weights."""
    weights = ", ".join(f"{toml_key(member.symbol)} = {1 / len(members):.4g}" for member in members)
    step = members[0].step.replace(YEARLY_STEP, "1d")
    calendar = members[0].calendar
    doubt = next(
        (f"# The calendar is {member.warning}\n" for member in members if member.warning), ""
    )
    calendar_line = "" if calendar == AROUND_THE_CLOCK else f'calendar = "{calendar}"\n'
    window = min(MAX_WINDOW, int(median(member.n_days for member in members) * WINDOW_SHARE))
    return f"""\
[portfolios.{name}]  # tomorrow's risk. Weights are shares of capital, in one currency
weights = {{ {weights} }}
{doubt}{calendar_line}step = "{step}"
window = {window}  # days
"""


def _choose_pair(guesses: Sequence[InstrumentGuess]) -> list[str] | None:
    """Return the two symbols whose daily closes overlap longest, or None if that is too short."""
    spans = {guess.symbol: guess.daily_span for guess in guesses if guess.daily_span}
    longest_first = sorted(spans, key=lambda symbol: spans[symbol][0] - spans[symbol][1])
    candidates = longest_first[:MAX_PAIR_CANDIDATES]

    def n_shared_days(pair: Sequence[str]) -> int:
        """Return the calendar days for which both symbols' daily records overlap."""
        first_days, last_days = zip(*(spans[symbol] for symbol in pair), strict=True)
        return int((min(last_days) - max(first_days)).days)

    best = max(combinations(candidates, 2), key=n_shared_days, default=None)
    return sorted(best) if best and n_shared_days(best) >= MIN_DAYS_FOR_PAIR else None


def _toml_value(value: object) -> str:
    """Return a string, or a list of strings, as a TOML value."""
    return json.dumps(value, ensure_ascii=False)
