"""Brings the curves of a portfolio's members up to date, and aligns their returns on its clock.

A portfolio's clock is a `CurveSpec` without an instrument: it gives the trading days and the slots.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import chain
from typing import Any

import numpy as np

from fdb.common import times
from fdb.common.errors import FdbError
from fdb.common.iteration import batched_by_size
from fdb.common.text import format_list
from fdb.common.times import DAY_SECONDS, format_duration, to_utc_date
from fdb.jobs.data_check import check_curves
from fdb.jobs.series.curves import CurveStatus, require_prices, update_curves
from fdb.market.action_format import ActionFormat
from fdb.market.calendars.calendar import WEEKDAYS, Calendar
from fdb.market.checks.warnings import DataWarning
from fdb.market.curves.spec import CurveSpec
from fdb.market.returns.asset_returns import AssetReturns
from fdb.market.returns.panel import ReturnPanel
from fdb.settings.schema import MAX_INTRADAY_STEP_SECONDS
from fdb.settings.subjects import Portfolio
from fdb.store.history.runs import Run
from fdb.store.portfolios import members as store
from fdb.store.series.windows import HAS_PRICES, WindowRequest, read_windows
from fdb.store.server.database import Connection

# These are judgements, which trade memory against the number of queries.
MAX_MEMBERS_PER_READ = 50
MAX_MEMBERS_PER_UPDATE = 250
# A member's day may start before the portfolio's last one ended.
OVERLAP_MARGIN = timedelta(days=2)
# Half, less a tolerance so that rounding does not exclude exactly half of the weight.
HALF_WEIGHT = 0.5 - 1e-9
DEFINITION_KEYS = ("step", "calendar", "hours", "tz")


def clock_definition(clock: CurveSpec) -> dict[str, Any]:
    """Return the stored definition of a portfolio with this clock: its step and trading hours."""
    return {key: value for key, value in clock.definition().items() if key in DEFINITION_KEYS}


def restore_clock(definition: Mapping[str, Any], cleaning: Mapping[str, Any]) -> CurveSpec:
    """Restore a portfolio's clock from its stored definition and the holidays in `cleaning`."""
    return CurveSpec.from_stored({**definition, "instrument": "", "transform": "return"}, cleaning)


def restore_member_calendars(settings: Mapping[str, Any]) -> dict[str, Calendar]:
    """Restore members' calendars from a fit's settings. Releases up to 0.2 stored none."""
    stored = settings.get("member_calendars") or {}
    return {symbol: Calendar(**fields) for symbol, fields in stored.items()}


def last_closed_day(clock: CurveSpec) -> date:
    """Return a day near today up to which every session of the clock has closed."""
    now = times.now()
    today = to_utc_date(now)
    for session in clock.sessions(today - OVERLAP_MARGIN, today + OVERLAP_MARGIN):
        if session.close > now:
            return session.day - timedelta(days=1)
    return today + OVERLAP_MARGIN


def adapt_to_prices(connection: Connection, portfolio: Portfolio) -> tuple[Portfolio, list[str]]:
    """Return the portfolio with a step that every member's prices can fill, and notes on changes.

    Without a calendar, it also gets the weekdays on which all its members trade. Raises FdbError if
    a member has no daily or finer prices.
    """
    clock, notes = portfolio.clock, []
    bars = store.bar_lengths(connection, portfolio.members)
    for symbol in portfolio.members.keys() - bars.keys():
        require_prices(connection, symbol)
    for symbol, lengths in bars.items():
        if lengths[0] > DAY_SECONDS:
            raise FdbError(f"{symbol} has only bars of over a day. Load daily or finer prices.")
    if not portfolio.is_step_given:
        bars = {
            symbol: _drop_short_histories(connection, symbol, lengths, portfolio.window)
            for symbol, lengths in bars.items()
        }
    finest = {symbol: lengths[0] for symbol, lengths in bars.items()}
    step = max(clock.step_seconds, *finest.values())
    if step > MAX_INTRADAY_STEP_SECONDS:
        step = DAY_SECONDS
    too_coarse = [symbol for symbol, length in finest.items() if length > clock.step_seconds]
    if too_coarse and (portfolio.is_step_given or len(too_coarse) < len(bars)):
        notes.append(
            f"its step is {format_duration(step)}, not {format_duration(clock.step_seconds)}, "
            f"for want of finer prices of {format_list(too_coarse)}."
        )
    calendar = clock.calendar
    if calendar == Calendar():
        weekdays = store.shared_weekdays(connection, bars)
        if len(weekdays) < len(WEEKDAYS):
            names = tuple(WEEKDAYS[index] for index in sorted(weekdays or range(5)))
            calendar = Calendar(weekdays=names)
            note = f"it has no calendar, so its days are {', '.join(names)}, holidays included."
            # Six days are the week of currencies or futures, whose hours the night works out.
            advice = ' Name its exchange, as in calendar = "XNYS".' if len(names) < 6 else ""
            notes.append(note + advice)
    members = {}
    for symbol, spec in portfolio.members.items():
        if step == DAY_SECONDS and DAY_SECONDS in bars[symbol]:
            spec = replace(spec, calendar=Calendar())  # A daily bar fills its whole date.
        members[symbol] = replace(spec, step_seconds=step)
    clock = replace(clock, calendar=calendar, step_seconds=step)
    member_calendars = {
        symbol: spec.calendar
        for symbol, spec in portfolio.members.items()
        if spec.calendar not in (calendar, Calendar())
    }
    adapted = replace(portfolio, clock=clock, members=members, member_calendars=member_calendars)
    return adapted, notes


def _drop_short_histories(
    connection: Connection, symbol: str, bar_lengths: list[int], window: int
) -> list[int]:
    """Drop the finest bar lengths that have too few days to fill a window, if a coarser one can."""
    # Days are counted in UTC, of which five overnight sessions touch six.
    n_days = window * 5 // 4 + 10
    usable = [length for length in bar_lengths if length <= DAY_SECONDS]
    if len(usable) > 1:
        for index, length in enumerate(usable):
            if store.has_enough_days(connection, symbol, length, n_days):
                return bar_lengths[index:]
    return bar_lengths


@dataclass(frozen=True)
class Members:
    """A portfolio's members, by symbol: how their curves are built, and how far those reach."""

    run: Run
    specs: Mapping[str, CurveSpec]
    curves: Mapping[str, CurveStatus]

    @classmethod
    def from_specs(cls, run: Run, specs: Mapping[str, CurveSpec]) -> "Members":
        """Bring the curves of these members up to date, and return the members."""
        return cls(run, specs, _update_member_curves(run, specs, None))

    @classmethod
    def from_stored(
        cls,
        run: Run,
        portfolio: str,
        symbols: Collection[str] | None = None,
        step: str | None = None,
    ) -> "Members":
        """Update and return every member that a portfolio has ever held, or only `symbols`.

        They need have no prices left. `step` chooses among the steps that they have had.
        """
        with run.database.transaction() as connection:
            ids, specs = store.stored_members(connection, portfolio, step)
        specs = {symbol: specs[symbol] for symbol in symbols or specs}
        return cls(run, specs, _update_member_curves(run, specs, ids))

    def check(self, action_format: ActionFormat) -> list[DataWarning]:
        """Run the data check on the members' curves, and return its open warnings."""
        built = {
            f"{spec.portfolio}.{symbol}": (self.curves[symbol].series_id, spec)
            for symbol, spec in self.specs.items()
        }
        return [*chain(*check_curves(self.run, built, action_format).values())]

    def last_day(
        self, weights: Mapping[str, float], calendars: Mapping[str, Calendar]
    ) -> date | None:
        """Return the last day that the prices of half the gross weight reach, or None.

        A member's price reaches over the holidays that follow it in `calendars`, as far as any
        other member has prices.
        """
        last_days = {symbol: self.curves[symbol].last_day or date.min for symbol in weights}
        newest = max(last_days.values())
        for symbol, calendar in calendars.items():
            if date.min < last_days[symbol] < newest <= calendar.last_day:
                missed = calendar.sessions(last_days[symbol] + timedelta(days=1), newest)
                last_days[symbol] = missed[0].day - timedelta(days=1) if missed else newest
        weight_needed = sum(map(abs, weights.values())) * HALF_WEIGHT
        for symbol in sorted(last_days, key=last_days.__getitem__, reverse=True):
            weight_needed -= abs(weights[symbol])
            if weight_needed <= 0:
                return last_days[symbol] if self.curves[symbol].last_day else None
        return None

    def load_returns(
        self,
        clock: CurveSpec,
        weights: Mapping[str, float],
        calendars: Mapping[str, Calendar],
        span: tuple[date, date],
        n_lookback: int | None,
    ) -> ReturnPanel:
        """Load aligned returns for `span` and at least `n_lookback` earlier days, if they exist.

        Without `n_lookback` it loads all earlier days. Days that have not closed are left out.
        """
        ids = [self.curves[symbol].series_id for symbol in weights]
        with self.run.database.transaction() as connection:
            earliest = min(store.first_curve_day(connection, ids), span[1]) - OVERLAP_MARGIN
        first = max(span[0], earliest)
        last = min(span[1], last_closed_day(clock))
        # The first guess is from the last four weeks' trading days, with two weeks to spare.
        days_per_week = len(clock.sessions(first - timedelta(weeks=4), first)) / 4 or 5
        lookback = timedelta(days=7 * ((n_lookback or 0) / days_per_week + 2))
        while True:
            after = max(first - lookback, earliest) if n_lookback else earliest
            request = WindowRequest(after - OVERLAP_MARGIN, last + timedelta(days=1), 1)
            assets = [*self._read_returns([*weights], request)]
            panel = ReturnPanel.from_assets(
                clock,
                assets,
                np.array([*weights.values()]),
                after,
                last,
                [*map(calendars.get, weights)],
            )
            # It takes one more, since `after` may be a day that does not count.
            if after == earliest or panel.span_before(first, None).stop > (n_lookback or 0):
                return panel
            lookback *= 2

    def _read_returns(self, symbols: list[str], request: WindowRequest) -> Iterator[AssetReturns]:
        """Yield each symbol's returns within `request`, in order, reading several at a time."""
        for batch in batched_by_size(symbols, lambda _: 1, MAX_MEMBERS_PER_READ):
            ids = {symbol: self.curves[symbol].series_id for symbol in batch}
            with self.run.database.transaction() as connection:
                windows = read_windows(connection, dict.fromkeys(ids.values(), request), HAS_PRICES)
            for symbol, series_id in ids.items():
                yield AssetReturns.from_curves(self.specs[symbol], windows[series_id])


def _update_member_curves(
    run: Run, specs: Mapping[str, CurveSpec], ids: Mapping[str, int] | None
) -> dict[str, CurveStatus]:
    """Update members' curves, each stored as the series PORTFOLIO.SYMBOL. All keys are symbols."""
    statuses: dict[str, CurveStatus] = {}
    for batch in batched_by_size(specs, lambda _: 1, MAX_MEMBERS_PER_UPDATE):
        # The former and the current symbol of an instrument may have the same series.
        names = {
            symbol: f"{specs[symbol].portfolio}.{specs[symbol].instrument}" for symbol in batch
        }
        updated = update_curves(
            run,
            {name: specs[symbol] for symbol, name in names.items()},
            ids={name: ids[symbol] for symbol, name in names.items()} if ids else None,
        )
        statuses |= {symbol: updated[name] for symbol, name in names.items()}
    return statuses
