"""Finds the days or periods that a subject should have been forecast for, and was not.

They are those since its last forecast, and those that a night passed over while prices stood that
were later retracted. A row with a mistyped date, say, makes the night forecast the day after it.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from fdb.jobs.stages import AnyStages, Observed, OriginT
from fdb.market.calendars.periods import Period
from fdb.store.history.declarations import read_aliases
from fdb.store.history.missed_origins import last_forecast_origins, records_since_mistakes
from fdb.store.history.subjects import OriginDate
from fdb.store.prices.retractions import read_retractions


@dataclass(frozen=True)
class ForecastGap:
    """The stretch in which one subject may have missed origins.

    It starts on `first_day` and ends before `upcoming`. The origins in `forecast` were not missed.
    """

    first_day: date
    upcoming: OriginDate
    forecast: frozenset[OriginDate]

    def missed(self, candidates: Iterable[OriginT], limit: int) -> list[OriginT]:
        """Return the last `limit` of the sorted `candidates` that were missed in the gap."""
        end = _last_day(self.upcoming)
        return [
            origin
            for origin in candidates
            if self.first_day <= _last_day(origin) < end and origin not in self.forecast
        ][-limit:]


def find_gaps(
    stages: AnyStages, batch: Sequence[Observed], upcoming: Mapping[str, OriginDate]
) -> dict[str, ForecastGap]:
    """Return, by name, the gap before each subject's `upcoming` origin.

    A subject that has no upcoming origin, or has never been forecast, has none.
    """
    with stages.run.database.transaction() as connection:
        last_origins = last_forecast_origins(connection, stages.tables, upcoming)
        retractions = defaultdict(list)
        aliases = read_aliases(connection, "instrument")
        for retraction in read_retractions(connection):
            for symbol in (retraction.symbol, *aliases.get(retraction.symbol, ())):
                retractions[symbol].append(retraction)
        requests = [
            (observed.name, retraction)
            for observed in batch
            if observed.name in upcoming
            for symbol in {spec.instrument for spec in observed.subject.curve_specs}
            for retraction in retractions[symbol]
        ]
        records = records_since_mistakes(connection, stages.tables, requests) if requests else []
    last_days = {name: _last_day(origin) for name, origin in last_origins.items()}
    starts = dict(last_days)
    forecast: dict[str, set[OriginDate]] = defaultdict(set)
    for record in records:
        starts[record.name] = min(_last_day(record.start), starts.get(record.name, date.max))
        # Forecasts after the last that stands were withdrawn, and are tried again.
        last_day = last_days.get(record.name, date.min)
        forecast[record.name] |= {
            origin for origin in record.origins if _last_day(origin) <= last_day
        }
    return {
        name: ForecastGap(start + timedelta(days=1), upcoming[name], frozenset(forecast[name]))
        for name, start in starts.items()
    }


def _last_day(origin: OriginDate) -> date:
    """Return the day on which an origin ends, whether it is a day or the name of a period."""
    return origin if isinstance(origin, date) else Period.parse(origin).last_day
