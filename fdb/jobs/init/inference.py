"""Guesses each instrument's calendar and step from its prices."""

from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import groupby

import numpy as np

from fdb.common import times
from fdb.common.arrays import Integers
from fdb.market.calendars.calendar import AROUND_THE_CLOCK, WEEKDAYS, Calendar
from fdb.market.calendars.inference import PriceTimes, match_holidays, score_exchanges
from fdb.market.calendars.weeks import infer_trading_week, trading_weekdays
from fdb.market.curves.bars import fit_bars_to_slots, fitting_step
from fdb.market.curves.spec import CurveSpec
from fdb.market.prices.observations import combine_observations, to_observations
from fdb.settings.schema import MAX_INTRADAY_STEP_SECONDS
from fdb.store.prices import chunks
from fdb.store.prices import days as price_store
from fdb.store.prices.chunks import PriceDay
from fdb.store.reading import overview
from fdb.store.server.database import Connection

# These limits are judgements. Monthly samples over a year cover both seasons of daylight saving.
N_SAMPLE_DAYS = 12
HISTORY_EXAMINED = timedelta(days=400)
# Scores this near the best are as good as it. One holiday in a year is worth about 0.016.
TIE_MARGIN = 0.02
# With no score as high as this, no exchange is chosen.
MIN_SCORE = 0.5
# An instrument trades around the clock if a typical day has prices in this many of its hours.
MIN_HOURS_AROUND_THE_CLOCK = 20
# Coverage is measured in slots of at least half an hour, so that thin trading still fills them.
MIN_COVERAGE_STEP_SECONDS = 1800
MIN_SUGGESTED_STEP_SECONDS = 300
# Daily closes may differ from their exchange on this many days, and leave no doubt about it.
MAX_ODD_DAYS = 1
# Bars are tried against the slots on this many last days, of which one will be a whole day.
N_LAST_DAYS = 3
YEARLY_STEP = "1mo"
MINUTE = 60 * times.SECOND
HOUR = 60 * MINUTE


@dataclass(frozen=True)
class InstrumentGuess:
    """The calendar and the step that suit an instrument's stored prices.

    `calendar` is an exchange's code or "24/7", and `hours_lines` are the TOML lines of any hours,
    zone and weekdays. `rivals` are exchanges that fit about as well, and `warning` is a remark for
    the user if the guess is unsure. `has_closed_days` is True if some daily closes fall on other
    weekdays. `n_periods` is how many curves the prices would give, in days or years. `daily_span`
    has the first and last day of any daily closes, and `n_days` counts the days with daily or finer
    prices.
    """

    symbol: str
    calendar: str
    step: str
    hours_lines: tuple[str, ...] = ()
    rivals: tuple[str, ...] = ()
    warning: str = ""
    has_closed_days: bool = False
    n_periods: int = 0
    daily_span: tuple[date, date] | None = field(default=None, compare=False)
    n_days: int = field(default=0, compare=False)
    last_day: date = field(default=date.min, compare=False)

    @property
    def calendar_lines(self) -> tuple[str, ...]:
        """Return all the TOML lines that give the instrument its trading days and hours."""
        if self.hours_lines and self.calendar == AROUND_THE_CLOCK:
            return self.hours_lines
        return (f'calendar = "{self.calendar}"', *self.hours_lines)


def guess_instruments(connection: Connection) -> list[InstrumentGuess]:
    """Guess the calendar and the step of every stored instrument.

    Where calendars tie, an instrument takes the one that other instruments clearly have.
    """
    guesses = []
    for _, rows in groupby(overview.instrument_summaries(connection), lambda row: row.symbol):
        resolutions = [*rows]
        # Take the longest intraday record or, failing that, the longest of all.
        best = max(
            resolutions, key=lambda row: (row.bar_seconds <= MAX_INTRADAY_STEP_SECONDS, row.n_days)
        )
        daily_spans = [
            (row.first_day, row.last_day)
            for row in resolutions
            if row.bar_seconds == times.DAY_SECONDS
        ]
        n_days = best.n_days if best.bar_seconds <= times.DAY_SECONDS else 0
        daily_span = daily_spans[0] if daily_spans else None
        guess = guess_instrument(connection, best.symbol, best.bar_seconds, best.last_day)
        n_years = best.last_day.year - best.first_day.year - 1
        n_periods = n_years if guess.step == YEARLY_STEP else best.n_days
        guesses.append(
            replace(
                guess,
                n_periods=n_periods,
                daily_span=daily_span,
                n_days=n_days,
                last_day=best.last_day,
            )
        )
    votes = Counter(guess.calendar for guess in guesses if not guess.rivals)
    return [_break_tie(guess, votes) if guess.rivals else guess for guess in guesses]


def _break_tie(guess: InstrumentGuess, votes: Counter[str]) -> InstrumentGuess:
    """Choose the tied calendar that most other instruments have, or mark the guess as unsure."""
    popular = max((guess.calendar, *guess.rivals), key=votes.__getitem__)
    if votes[popular]:
        return replace(guess, calendar=popular, rivals=())
    return replace(
        guess, warning=f"unsure, since {' and '.join(guess.rivals[:2])} would fit as well"
    )


def guess_instrument(
    connection: Connection, symbol: str, bar_seconds: int, last_day: date
) -> InstrumentGuess:
    """Guess an instrument's calendar and step from its latest prices of one bar length.

    Bars of over an hour give yearly curves. The numbers of periods and days are left at zero.
    """
    if bar_seconds > times.DAY_SECONDS:
        return InstrumentGuess(symbol, AROUND_THE_CLOCK, YEARLY_STEP)
    stored = price_store.list_price_days(
        connection, symbol, (last_day - HISTORY_EXAMINED, last_day)
    )
    all_days = [day for day in stored if day.bar_seconds == bar_seconds and day.n_prices]
    # A day with under a third of the usual number of prices is not taken for a trading day.
    median_prices = np.median([day.n_prices for day in all_days])
    days = [day for day in all_days if day.n_prices >= median_prices / 3]
    if bar_seconds == times.DAY_SECONDS:
        return _guess_from_days(symbol, {day.day for day in days})
    # Each sample has a day's distinct times, rounded up to the minute.
    sample_days = days[:: len(days) // N_SAMPLE_DAYS + 1]
    samples = [
        np.unique(-(-to_observations(prices, bar_seconds).end // MINUTE)) * MINUTE
        for _, prices in chunks.stream_prices(connection, sample_days)
    ]
    is_intraday = bar_seconds <= MAX_INTRADAY_STEP_SECONDS
    n_hours = np.median([len(np.unique((sample - 1) // HOUR)) for sample in samples])
    n_hours *= max(bar_seconds * times.SECOND / HOUR, 1)
    if n_hours >= MIN_HOURS_AROUND_THE_CLOCK:
        spans = np.array([(day.first_ts, day.last_ts) for day in all_days])
        spans[:, 0] -= bar_seconds * times.SECOND
        calendar, warning = infer_trading_week(spans, bar_seconds, has_daily_break=n_hours < 24)
        step = times.format_duration(fitting_step(bar_seconds, MAX_INTRADAY_STEP_SECONDS))
        guess = InstrumentGuess(symbol, calendar.calendar, step if is_intraday else YEARLY_STEP)
        return replace(guess, hours_lines=_hours_lines(calendar), warning=warning)
    if not is_intraday:
        return _guess_from_days(symbol, {day.day for day in days})
    return _guess_from_hours(connection, symbol, days, samples)


def _guess_from_days(symbol: str, days: Set[date]) -> InstrumentGuess:
    """Guess the calendar of daily closes: an exchange by its holidays, or else their weekdays."""
    guess = InstrumentGuess(symbol, AROUND_THE_CLOCK, YEARLY_STEP)
    weekdays = trading_weekdays(days)
    if weekdays == WEEKDAYS:
        return guess
    warning = "unsure: the prices keep no exchange's holidays. Name the exchange, if there is one"
    if set(WEEKDAYS) - set(weekdays) == {"Sat"}:
        weekdays = WEEKDAYS[:5]
        warning = (
            "unsure: Sunday's prices are taken for the first hours of Monday, as in currencies"
        )
    elif mismatches := match_holidays(frozenset(days)):
        fewest = min(mismatches.values())
        best, *rivals = (name for name, count in mismatches.items() if count == fewest)
        warning = "unsure: its days differ from the exchange's" if fewest > MAX_ODD_DAYS else ""
        return replace(guess, calendar=best, rivals=tuple(rivals), warning=warning)
    elif weekdays != WEEKDAYS[:5]:
        warning += ". If the days are one off, load the files again with --tz"
    return replace(
        guess,
        hours_lines=_hours_lines(Calendar(weekdays=weekdays)),
        warning=warning,
        has_closed_days=any(WEEKDAYS[day.weekday()] not in weekdays for day in days),
    )


def _guess_from_hours(
    connection: Connection, symbol: str, days: Sequence[PriceDay], samples: Sequence[Integers]
) -> InstrumentGuess:
    """Guess the exchange of intraday prices that cover part of the day, and slots that fit them."""
    bar_seconds = days[0].bar_seconds
    price_times = PriceTimes(
        samples,
        np.array([(day.first_ts, day.last_ts) for day in days]),
        max(bar_seconds, MIN_COVERAGE_STEP_SECONDS),
        price_store.load_time_zones(connection, symbol),
    )
    scores = dict(score_exchanges(price_times, days[0].day, days[-1].day))
    step_seconds = fitting_step(bar_seconds, max(bar_seconds, MIN_SUGGESTED_STEP_SECONDS))
    step = times.format_duration(step_seconds)
    if not scores or max(scores.values()) < MIN_SCORE:
        weekdays = trading_weekdays([day.day for day in days])
        return InstrumentGuess(
            symbol,
            AROUND_THE_CLOCK,
            step,
            hours_lines=_hours_lines(Calendar(weekdays=None if weekdays == WEEKDAYS else weekdays)),
            warning="unsure: prices cover only part of the day. "
            "Name the exchange, or give hours and tz",
        )
    best, *rivals = (
        name for name, score in scores.items() if score > max(scores.values()) - TIE_MARGIN
    )
    spec = CurveSpec(symbol, Calendar(calendar=best), step_seconds, "return")
    calendar = spec.calendar.with_hours(_hours_that_fit(connection, spec, days[-N_LAST_DAYS:]))
    return InstrumentGuess(symbol, best, step, _hours_lines(calendar), tuple(rivals))


def _hours_that_fit(
    connection: Connection, spec: CurveSpec, days: Sequence[PriceDay]
) -> tuple[str, ...]:
    """Return the hours under which these days' bars would not straddle slots, if they do."""
    if not days[0].bar_seconds:
        return ()
    parts = chunks.read_prices(connection, days)
    bars = combine_observations([to_observations(part, days[0].bar_seconds) for part in parts])
    for session in spec.sessions(days[0].day, days[-1].day):
        if straddle := fit_bars_to_slots(spec, session, bars)[1]:
            return straddle.hours
    return ()


def _hours_lines(calendar: Calendar) -> tuple[str, ...]:
    """Return the TOML lines of a calendar's hours, zone and weekdays."""
    return tuple(line for line in calendar.toml_lines() if not line.startswith("calendar"))
