"""Whether prices and forecasts are as recent as they should be."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta

from fdb import times
from fdb.errors import counted
from fdb.jobs.calendar_ends import ending_calendars
from fdb.market.calendars import WEEKDAYS, Calendar
from fdb.market.curves import CurveSpec
from fdb.market.periods import Period
from fdb.settings.load import Settings
from fdb.settings.schema import InstrumentTable
from fdb.store.reading import freshness as store
from fdb.store.server.database import Connection

# A period's forecast needs the last one's closes, which holidays can delay.
PERIOD_GRACE = timedelta(days=14)
# A longer gap is stale under any calendar, and building one takes a second.
SURELY_STALE = 60 * times.DAY


@dataclass(frozen=True)
class Watched:
    """What ought to be fresh. Calendars are built only when the dates leave a doubt."""

    instruments: Mapping[str, InstrumentTable]
    series: Mapping[str, CurveSpec]
    pairs: frozenset[str]

    @classmethod
    def of(cls, connection: Connection, settings: Settings | None, now: int) -> "Watched":
        """What the settings name, or without them whatever is stored."""
        if settings is None:
            series = {
                name: CurveSpec.restored(*own)
                for name, own in store.series_rules(connection, now).items()
            }
            instruments = {
                spec.instrument: InstrumentTable(**spec.calendar.model_dump(exclude_defaults=True))
                for spec in series.values()
            }
            unused = dict.fromkeys(store.last_prices(connection, now), InstrumentTable())
            return cls(unused | instruments, series, frozenset(store.last_periods(connection, now)))
        document = settings.document
        uses = {name: [table.instrument] for name, table in document.all_series.items()}
        uses |= {name: [*pair.instruments] for name, pair in document.pairs.items()}
        instruments = {
            symbol: document.instrument(symbol) for own in uses.values() for symbol in own
        }
        live = [name for name, own in uses.items() if all(instruments[s].stale_days for s in own)]
        series = {name: settings.series_curves(name) for name in live if name not in document.pairs}
        pairs = frozenset(live) & document.pairs.keys()
        return cls(instruments | settings.sourced_instruments(), series, frozenset(pairs))


def find_stale(connection: Connection, settings: Settings | None, now: int) -> Iterator[str]:
    """A sentence for each instrument, series or pair that was stale at a moment."""
    watched, prices = Watched.of(connection, settings, now), store.last_prices(connection, now)
    for symbol, instrument in watched.instruments.items():
        if reason := stale_prices(instrument, prices.get(symbol), now):
            yield f"{symbol}: {reason}."
    today = times.day_of(now)
    ended = {s: i for s, i in watched.instruments.items() if i.stale_days and i.last_day < today}
    yield from ending_calendars(ended, today)
    ends = store.last_forecast_ends(connection, now)
    for name, spec in watched.series.items():
        if name not in ends:
            yield f"{name}: it has no forecast, or none that is not withdrawn."
        elif _lacks_a_forecast(spec, ends[name], now):
            yield f"{name}: the last forecast ended at {times.format_instant(ends[name])}."
    periods = store.last_periods(connection, now)
    for name in sorted(watched.pairs):
        if name not in periods:
            yield f"{name}: it has no forecast, or none that is not withdrawn."
        elif Period.named(periods[name]).last_day + PERIOD_GRACE < times.day_of(now):
            yield f"{name}: the last forecast starts with {periods[name]}."


def stale_prices(instrument: InstrumentTable, last: store.LastPrice | None, now: int) -> str | None:
    """Says so if too many whole trading days have passed since the last price."""
    if not instrument.stale_days:
        return None
    if last is None:
        return "there are no prices yet"
    gap = now - last.instant - max(last.bar_seconds - times.DAY_SECONDS, 0) * times.SECOND
    if gap < (instrument.stale_days - 1) * times.DAY:
        return None
    if gap < SURELY_STALE + 2 * instrument.stale_days * times.DAY:
        calendar: Calendar = instrument
        if last.bar_seconds >= times.DAY_SECONDS and not instrument.model_fields_set & {
            "calendar",
            "weekdays",
        }:
            calendar = Calendar(weekdays=WEEKDAYS[:5])  # daily closes seldom come at weekends
        sessions = calendar.sessions(times.day_of(now - gap), times.day_of(now) + timedelta(days=1))
        if (
            sum(now - gap <= own.open and own.close <= now for own in sessions)
            < instrument.stale_days
        ):
            return None
    age = counted((now - last.instant) // times.DAY, "day")
    return f"the last price is from {times.format_instant(last.instant)}, {age} ago"


def _lacks_a_forecast(spec: CurveSpec, end: int, now: int) -> bool:
    """The nightly job has until the middle of the next session."""
    if now <= end or (now - end > SURELY_STALE and not spec.is_yearly):
        return now > end
    sessions = spec.sessions(times.day_of(end), times.day_of(now) + timedelta(days=1))
    return any(end <= own.open and (own.open + own.close) // 2 <= now for own in sessions)
