"""The log returns of a portfolio's members, aligned on the portfolio's days and slots."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import compress

import numpy as np

from fdb.common.arrays import Booleans, Floats, Integers
from fdb.common.times import DAY_SECONDS
from fdb.market.calendars.calendar import Calendar
from fdb.market.calendars.sessions import Session
from fdb.market.curves.spec import MAX_CLOSURE_DAYS, CurveSpec
from fdb.market.returns.asset_returns import AssetReturns
from fdb.market.returns.imputation import impute_missing_days
from fdb.models.risk.base import ReturnWindow

# A day counts once members with this share of the gross weight have its prices. Half is a judgement
# between waiting for slow members and using days that are mostly stale. The margin lets an exact
# half pass in spite of rounding.
MIN_PRICED_WEIGHT_SHARE = 0.5 - 1e-9
# The longest run of trading days that may be a holiday, such as China's Spring Festival.
MAX_HOLIDAY_DAYS = 7


@dataclass(frozen=True)
class ReturnPanel:
    """The log returns of all members of a portfolio, on common days and slots.

    A trading day is kept once its prices are in for half the gross weight of the members that have
    begun trading. The returns of a dropped day go to the next kept day's night. No day depends on
    the curves of a later one. A `span` is a slice of `days`.

    - `assets`, `weights`: each member's returns on its own calendar, and its weight.
    - `base_day`: the day from whose close the first returns start. It is not in `days`.
    - `days`, `n_slots`: the kept days, and the number of slots in each.
    - `is_priced`, `has_begun`: whether a member has complete prices on a day, and whether it has
      had them on that day or an earlier one. They are members by days. On a day when its market
      is closed, the close of its last session is a complete price.
    - `is_closed`: whether a member has no prices on a day because its market is closed.
    - `log_returns`, `ranges`: members by days by columns, as 100 ln(price ratio). Column 0 is the
      night and the others are slots, padded with zeros on a short day.
    - `curve_spans`: for each member, two arrays with the index of the first and of the last day to
      which each of its curves contributes. The base day and earlier ones have the index -1.
    """

    assets: Sequence[AssetReturns]
    weights: Floats
    base_day: date
    days: Sequence[date]
    n_slots: Integers
    is_priced: Booleans
    has_begun: Booleans
    is_closed: Booleans
    log_returns: Floats
    ranges: Floats
    curve_spans: Sequence[tuple[Integers, Integers]]

    @classmethod
    def from_assets(
        cls,
        clock: CurveSpec,
        assets: Sequence[AssetReturns],
        weights: Floats,
        after: date,
        through: date,
        calendars: Sequence[Calendar | None],
    ) -> "ReturnPanel":
        """Align members' returns on the portfolio's trading days in (`base_day`, `through`].

        `clock` gives the portfolio's calendar and step. Returns that fall in one slot are summed,
        and their ranges are combined as a root sum of squares. `calendars` has each member's
        calendar, or None if it is taken to trade on all the portfolio's days.
        """
        sessions = clock.sessions(after, through)
        # The first session is the base day, which absorbs all earlier returns and is then dropped.
        if not sessions or sessions[0].day != after:
            first_open = sessions[0].open if sessions else 0
            sessions.insert(0, Session(after, ((first_open - 1, first_open - 1),)))

        calendar_grid = _SlotGrid(clock, sessions)
        is_priced = np.array([calendar_grid.is_priced(asset) for asset in assets])
        is_closed = np.zeros_like(is_priced)
        for member, calendar in enumerate(calendars):
            if calendar:
                is_holiday, has_last_close = calendar_grid.find_holidays(assets[member], calendar)
                is_closed[member] = is_holiday & ~is_priced[member]
                is_priced[member] |= is_holiday & has_last_close
        has_begun = np.logical_or.accumulate(is_priced, axis=1)
        priced_weight = np.abs(weights) @ is_priced
        begun_weight = np.abs(weights) @ has_begun
        is_kept = (priced_weight > 0) & (priced_weight >= MIN_PRICED_WEIGHT_SHARE * begun_weight)
        is_kept[0] = True

        grid = _SlotGrid(clock, list(compress(sessions, is_kept)))
        shape = (len(assets), len(grid.days) - 1, grid.width)
        log_returns, ranges = np.zeros(shape), np.zeros(shape)
        curve_spans = []
        for member, asset in enumerate(assets):
            cells = grid.assign_cells(asset)
            log_returns[member] = grid.sum_by_cell(cells, asset.log_returns)
            ranges[member] = np.sqrt(grid.sum_by_cell(cells, asset.ranges**2))
            # The panel's days are numbered without the base day.
            first_days = cells[asset.offsets] // grid.width - 1
            last_days = cells[asset.last_offsets] // grid.width - 1
            curve_spans.append((first_days, last_days))
        return cls(
            assets,
            weights,
            base_day=after,
            days=[date.fromordinal(ordinal) for ordinal in grid.days[1:].tolist()],
            n_slots=grid.n_slots[1:],
            is_priced=is_priced[:, is_kept][:, 1:],
            has_begun=has_begun[:, is_kept][:, 1:],
            is_closed=(is_closed & has_begun)[:, is_kept][:, 1:],
            log_returns=log_returns,
            ranges=ranges,
            curve_spans=curve_spans,
        )

    def span_before(self, day: date, n_days: int | None) -> slice:
        """Return the slice of the last `n_days` days before `day`, or of all of them if None."""
        stop = bisect_left(self.days, day)
        return slice(max(stop - n_days, 0) if n_days else 0, stop)

    def day_before(self, span: slice) -> date:
        """Return the day from whose close a span's returns start."""
        return self.days[span.start - 1] if span.start else self.base_day

    def is_missing(self, span: slice) -> Booleans:
        """Flag the days before each member's first price, and after its last within the span.

        The result is members by days. A holiday is not missing, nor is a halt between two prices.
        """
        newest_first = self.is_priced[:, span][:, ::-1]
        is_priced_then_or_later = np.logical_or.accumulate(newest_first, axis=1)[:, ::-1]
        return ~(self.has_begun[:, span] & is_priced_then_or_later) & ~self.is_closed[:, span]

    def is_imputed(self, span: slice) -> Booleans:
        """Flag the missing days that a fit's window fills, as members by days."""
        return self.is_missing(span) & self.is_listed(span)[:, None]

    def may_be_on_holiday(self, span: slice, has_known_holidays: Booleans) -> Booleans:
        """Return whether each member's missing days at the end of a span pass for a holiday.

        They must be few, and the member's holidays unknown: either its calendar lists none, or it
        has already skipped a day of the span on which that calendar is open, and then resumed.
        """
        is_missing = self.is_missing(span)
        n_stale = (is_missing & self.has_begun[:, span]).sum(axis=1)
        has_skipped = ~(self.is_priced[:, span] | self.is_closed[:, span] | is_missing).all(axis=1)
        return (n_stale > 0) & (n_stale <= MAX_HOLIDAY_DAYS) & (has_skipped | ~has_known_holidays)

    def with_holidays(self, span: slice, is_on_holiday: Booleans) -> "ReturnPanel":
        """Return a copy in which the flagged members are closed on a span's last missing days."""
        if not is_on_holiday.any():
            return self
        is_closed = self.is_closed.copy()
        is_stale = self.is_missing(span) & self.has_begun[:, span]
        is_closed[:, span] |= is_stale & is_on_holiday[:, None]
        return replace(self, is_closed=is_closed)

    def is_listed(self, span: slice) -> Booleans:
        """Return whether each member has had any price by the end of a span."""
        return np.array(
            [
                len(first_days) > 0 and first_days[0] < span.stop
                for first_days, _ in self.curve_spans
            ]
        )

    def window(self, span: slice, *, impute: bool, keeps_level: bool = True) -> ReturnWindow:
        """Return a span of days as the window of returns that risk models take.

        Daily returns are simple, in percent. With `impute`, the missing days of new and stale
        members are imputed, and otherwise their returns are zero. `keeps_level` is as in
        `impute_missing_days`.
        """
        width = 1 + int(self.n_slots[span].max())
        log_returns = self.log_returns[:, span, :width]
        ranges = self.ranges[:, span, :width]
        if impute and (is_missing := self.is_missing(span)).any():
            log_returns, ranges = impute_missing_days(
                log_returns, ranges, is_missing, keeps_level=keeps_level
            )
            # A member that could not yet be bought is cash, as it is in the outcome.
            is_listed = self.is_listed(span)[:, None, None]
            log_returns, ranges = log_returns * is_listed, ranges * is_listed
        daily_returns = 100 * np.expm1(log_returns.sum(axis=2) / 100)
        overnight = log_returns[..., 0]
        is_intraday = width > 2
        slot_returns = log_returns[..., 1:] if is_intraday else daily_returns[..., None]
        days, n_slots = self.days[span], self.n_slots[span]
        return ReturnWindow(
            days, n_slots, self.weights, daily_returns, overnight, slot_returns, ranges[..., 1:]
        )

    def curve_ids(self, span: slice) -> list[int]:
        """Return the ids of the curves that a span's returns come from, in order of day.

        They include each member's last curve before the span, whose close starts its first return.
        """
        ids, days = [], []
        for asset, (first_days, last_days) in zip(self.assets, self.curve_spans, strict=True):
            start = max(last_days.searchsorted(span.start) - 1, 0)
            stop = first_days.searchsorted(span.stop)
            ids.append(asset.curve_ids[start:stop])
            days.append(asset.days[start:stop])
        order = np.concatenate(days).argsort(stable=True)
        ordered_ids: list[int] = np.concatenate(ids)[order].tolist()
        return ordered_ids


def portfolio_slot_ends(clock: CurveSpec, session: Session) -> Integers:
    """Return the instants at which a portfolio's slots end in a session.

    A daily step gives a single slot, even across a lunch break.
    """
    ends = session.slot_ends(clock.step_seconds)
    return ends[-1:] if clock.step_seconds >= DAY_SECONDS else ends


class _SlotGrid:
    """A portfolio's sessions as a table of cells, into which members' returns are summed.

    There is a row for each session, and `width` columns: the night, and then the slots. A cell's
    number is row * `width` + column. Row 0 collects all returns up to its close, and one extra row
    at the end collects those after the last close.
    """

    def __init__(self, clock: CurveSpec, sessions: Sequence[Session]) -> None:
        self.step_seconds = clock.step_seconds
        self.is_daily = clock.step_seconds >= DAY_SECONDS
        self.days = np.array([session.day.toordinal() for session in sessions])
        self.closes = np.array([session.close for session in sessions])
        # The night's cell ends at the open.
        ends_by_row = [
            np.append(session.open, portfolio_slot_ends(clock, session)) for session in sessions
        ]
        self.n_slots = np.array([len(ends) - 1 for ends in ends_by_row])
        self.width = max(1 + int(self.n_slots.max()), 2)
        self.cell_ends = np.concatenate(ends_by_row)
        cells = (row * self.width + np.arange(len(ends)) for row, ends in enumerate(ends_by_row))
        overflow_cell = len(sessions) * self.width
        self.cell_numbers = np.concatenate([*cells, [overflow_cell]])
        self._sessions_by_calendar: dict[str, tuple[Integers, Integers]] = {}

    def assign_cells(self, asset: AssetReturns) -> Integers:
        """Return the number of the cell in which each of an asset's returns is counted.

        With a daily step, that is the one slot of the first session on or after the return's
        trading day. Otherwise it is the first cell that ends once the return is known, but never
        a cell of an earlier date.
        """
        night_cells = np.repeat(self.days.searchsorted(asset.days) * self.width, asset.n_returns)
        if self.is_daily:
            return night_cells + 1
        cells_by_time = self.cell_numbers[self.cell_ends.searchsorted(asset.ends)]
        return np.maximum(cells_by_time, night_cells)

    def sum_by_cell(self, cells: Integers, values: Floats) -> Floats:
        """Sum values into their cells, and return the table without its first and extra rows."""
        sums = np.bincount(cells, values, (len(self.days) + 1) * self.width)
        return np.asarray(sums, float).reshape(-1, self.width)[1:-1]

    def is_priced(self, asset: AssetReturns) -> Booleans:
        """Return whether an asset has complete prices for each of the grid's sessions.

        A curve prices the session in which its first slot falls, if the curve is finished or, with
        an intraday step, reaches that session's close. For an asset that trades every day, a
        finished Saturday does not price the Monday. Any curve prices the first session.
        """
        rows = self.assign_cells(asset)[asset.offsets + 1] // self.width
        # The appended zeros stand for the extra row.
        row_days = np.append(self.days, 0)[rows]
        row_closes = np.append(self.closes, 0)[rows]
        is_recent_enough = (asset.days >= row_days) | (not asset.spec.is_continuous)
        is_complete = asset.is_finished & is_recent_enough
        if not self.is_daily:
            is_complete |= asset.ends[asset.last_offsets] >= row_closes
        is_priced = np.zeros(len(self.days) + 1, bool)
        is_priced[rows[is_complete | (rows == 0)]] = True
        return is_priced[:-1]

    def find_holidays(self, asset: AssetReturns, calendar: Calendar) -> tuple[Booleans, Booleans]:
        """Flag the rows that no session of an asset's calendar could price.

        The second result says, for each row, whether the asset has the close of the last session
        that is due by then.
        """
        rows = np.arange(len(self.days))
        session_days, session_rows = self._place_sessions(calendar)
        last_due = session_rows.searchsorted(rows, "right") - 1
        # The appended values stand for there being no session, or no curve, so far.
        due_days = np.append(session_days, 0)[last_due]
        is_open = np.append(session_rows, -1)[last_due] == rows
        if asset.spec.is_continuous:
            is_open &= due_days >= self.days
        is_covered = (last_due >= 0) & (self.days <= calendar.last_day.toordinal())

        curve_rows = self.assign_cells(asset)[asset.offsets + 1] // self.width
        last_curve = curve_rows.searchsorted(rows, "right") - 1
        closed_days = np.append(np.where(asset.is_finished, asset.days, -1), -1)[last_curve]
        return is_covered & ~is_open, closed_days >= due_days

    def _place_sessions(self, calendar: Calendar) -> tuple[Integers, Integers]:
        """Return the days of a calendar's sessions, and the row in which each one starts."""
        key = repr(calendar)  # A calendar holds a dict, so it cannot be hashed.
        if key not in self._sessions_by_calendar:
            first, last = map(date.fromordinal, self.days[[0, -1]].tolist())
            sessions = calendar.sessions(first - timedelta(days=MAX_CLOSURE_DAYS), last)
            days = np.array([session.day.toordinal() for session in sessions], int)
            rows = self.days.searchsorted(days)
            if not self.is_daily:
                first_ends = [session.slot_ends(self.step_seconds)[0] for session in sessions]
                cells = self.cell_numbers[self.cell_ends.searchsorted(first_ends)]
                rows = np.maximum(rows, cells // self.width)
            self._sessions_by_calendar[key] = days, rows
        return self._sessions_by_calendar[key]
