"""Checks whether prices and forecasts are as recent as they should be."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta

from fdb.common import times
from fdb.common.errors import format_count
from fdb.jobs.calendar_ends import describe_ending_calendars
from fdb.jobs.series.freshness import MAX_MARKET_CLOSURE
from fdb.jobs.subject_types import SUBJECT_TYPES, configured_symbols
from fdb.market.calendars.calendar import WEEKDAYS, Calendar
from fdb.market.curves.spec import CurveSpec
from fdb.settings.resolved import Settings
from fdb.settings.schema import InstrumentTable
from fdb.store.reading import freshness as store
from fdb.store.server.database import Connection

NO_FORECAST = "it has no forecast, or none that is not withdrawn"


@dataclass(frozen=True)
class Finding:
    """What the check found of one instrument or subject. `sentence` is None if it is fresh.

    `is_explained` is True for a subject whose instruments are all stale.
    """

    type_name: str
    name: str
    sentence: str | None
    is_explained: bool = False


@dataclass(frozen=True)
class Freshness:
    """Sentences on what is `stale`, and on the calendars that are `ending` soon or have ended.

    `causes` has the first cause for each stale subject, and for each stale instrument that no
    subject uses. `findings` has all that was checked, fresh or not.
    """

    stale: list[str]
    ending: list[str]
    causes: dict[str, str]
    findings: list[Finding]


def check_freshness(connection: Connection, settings: Settings | None, now: int) -> Freshness:
    """Find the instruments and subjects whose last price or forecast is too old at `now`.

    It checks those that the settings name, or without settings all that are stored.
    """
    today = times.to_utc_date(now)
    last_prices = store.last_prices(connection, now)
    if settings:
        instruments = _configured_instruments(settings)
    else:
        instruments = _stored_instruments(connection, last_prices, now)
    stale_instruments = {
        symbol: f"{symbol}: {reason}."
        for symbol, instrument in instruments.items()
        if (reason := explain_stale_prices(instrument, last_prices.get(symbol), now))
    }
    past_calendar_end = {
        symbol: instrument
        for symbol, instrument in instruments.items()
        if instrument.stale_days and instrument.last_day < today
    }
    stale = [*stale_instruments.values(), *describe_ending_calendars(past_calendar_end, today)]
    findings = [
        Finding("instrument", symbol, stale_instruments.get(symbol)) for symbol in instruments
    ]

    causes: dict[str, str] = {}
    used_symbols = set[str]()
    for subject_type in SUBJECT_TYPES:
        check = subject_type.freshness
        last_forecasts = store.last_forecasts(connection, subject_type.tables, now)
        if settings:
            subjects = check.instruments_by_subject(settings)
        else:
            subjects = dict.fromkeys(last_forecasts, ())
        for name, configured in subjects.items():
            last = last_forecasts.get(name)
            symbols = configured
            if last and not configured:
                symbols = [last.definition_and_cleaning[0].get("instrument", "")]
            used_symbols.update(symbols)
            if stale_symbols := [symbol for symbol in symbols if symbol in stale_instruments]:
                causes[name] = stale_instruments[stale_symbols[0]]
            if not all(instruments[symbol].stale_days for symbol in configured):
                continue
            reason = check.explain_overdue(name, last, settings, now) if last else NO_FORECAST
            if reason:
                stale.append(f"{name}: {reason}.")
                causes.setdefault(name, stale[-1])
            is_explained = len(stale_symbols) == len(symbols)
            type_name = subject_type.tables.type_name
            findings.append(Finding(type_name, name, stale[-1] if reason else None, is_explained))
    unused = {
        symbol: cause for symbol, cause in stale_instruments.items() if symbol not in used_symbols
    }
    return Freshness(
        stale, describe_ending_calendars(instruments, today), unused | causes, findings
    )


def _configured_instruments(settings: Settings) -> dict[str, InstrumentTable]:
    """Return the settings of each instrument that a subject uses or that has a source."""
    used = {symbol: settings.document.instrument(symbol) for symbol in configured_symbols(settings)}
    instruments = used | settings.sourced_instruments()
    former_symbols = settings.document.renamed_symbols
    return {symbol: table for symbol, table in instruments.items() if symbol not in former_symbols}


def _stored_instruments(
    connection: Connection, symbols: Iterable[str], now: int
) -> dict[str, InstrumentTable]:
    """Return default settings for each symbol, with the calendar of any stored series of it.

    Former symbols are left out, and so are those that only retired subjects use.
    """
    instruments = dict.fromkeys(symbols, InstrumentTable())
    for definition, cleaning in store.series_definitions(connection, now).values():
        spec = CurveSpec.from_stored(definition, cleaning)
        calendar = spec.calendar.model_dump(exclude_defaults=True)
        instruments[spec.instrument] = InstrumentTable(**calendar)
    retired = store.retired_symbols(connection, now)
    return {symbol: table for symbol, table in instruments.items() if symbol not in retired}


def explain_stale_prices(
    instrument: InstrumentTable, last: store.LastPrice | None, now: int
) -> str | None:
    """Say how old an instrument's last price is, if it is stale, and otherwise return None.

    It is stale once `instrument.stale_days` whole trading days have passed. Zero means never.
    """
    if not instrument.stale_days:
        return None
    if last is None:
        return "there are no prices yet"
    is_daily = last.bar_seconds >= times.DAY_SECONDS
    # The next weekly or monthly bar is not due until its own period is over.
    allowance = max(last.bar_seconds - times.DAY_SECONDS, 0) * times.SECOND
    gap = now - last.instant - allowance
    if gap < (instrument.stale_days - 1) * times.DAY:
        return None
    if gap < MAX_MARKET_CLOSURE + 2 * instrument.stale_days * times.DAY:
        calendar: Calendar = instrument
        if is_daily and not instrument.model_fields_set & {"calendar", "weekdays"}:
            calendar = Calendar(weekdays=WEEKDAYS[:5])  # Daily closes seldom come at weekends.
        since = now - gap
        sessions = calendar.sessions(
            times.to_utc_date(since), times.to_utc_date(now) + timedelta(days=1)
        )
        n_missed = sum(since <= session.open and session.close <= now for session in sessions)
        if n_missed < instrument.stale_days:
            return None
    age = format_count((now - last.instant) // times.DAY, "day")
    when = times.to_utc_date(last.instant - 1) if is_daily else times.format_instant(last.instant)
    return f"the last price is from {when}, {age} ago"
