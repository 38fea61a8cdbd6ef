"""The rules that define a series' curves, and one day's curve.

P(j) is the last price known when slot j ends, and P(0) is the price from which the day starts. The
transform turns P(0), ..., P(m) into the curve's m values.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, Literal, TypeAlias

import numpy as np

from fdb.common.arrays import Booleans, Curve, Integers, Transform
from fdb.common.errors import FdbError
from fdb.common.rounding import are_equal_but_for_rounding
from fdb.common.times import DAY_SECONDS, day_start, format_duration, parse_duration, to_utc_date
from fdb.market.actions import Action, Adjustment
from fdb.market.calendars.calendar import Calendar
from fdb.market.calendars.sessions import Session, year_session
from fdb.models.transforms import TRANSFORMS

# These are the reasons for which fits leave a curve out. docs/data.md explains each.
ExclusionReason: TypeAlias = Literal["no prices", "unfinished", "too empty", "short", "no sizes"]
# A half day is no use for fitting whole days, but a forecast can still be scored against it.
SCOREABLE_REASONS: tuple[ExclusionReason | None, ...] = (None, "short")
# An ex-date may fall on a holiday. Its session is looked for this far ahead, past any closure.
EX_DATE_SEARCH = timedelta(days=30)
# A search for n sessions allows a week for each, plus this many days for a long closure.
MAX_CLOSURE_DAYS = 60


@dataclass(frozen=True)
class CurveSpec:
    """Everything that determines a series' curves, other than the prices.

    `step_seconds` is the length of a slot, and `price` says whether a slot takes its last or its
    highest price. A day is left out of fits if a share `empty_limit` or more of its slots have no
    price. `spike_percent` is the threshold of the spike filter, or None for no filter. `portfolio`
    names the portfolio, if these are the returns of one of its members. `fits_bars` applies the
    rules of `bars`, and is False only to replay a curve that was stored without them.

    The field names are stored keys: see `definition` and `cleaning`.
    """

    instrument: str
    calendar: Calendar
    step_seconds: int
    transform: Transform
    price: Literal["last", "high"] = "last"
    empty_limit: float = 0.5
    spike_percent: float | None = None
    actions: tuple[Action, ...] = ()
    portfolio: str | None = None
    fits_bars: bool = True

    @property
    def is_yearly(self) -> bool:
        """Return True if a curve spans a year in weekly or monthly slots, and not a day."""
        return self.step_seconds > DAY_SECONDS

    @property
    def is_continuous(self) -> bool:
        """Return True if each curve starts from the previous one's close, with no night between."""
        return self.is_yearly or self.calendar.is_continuous

    @property
    def period(self) -> str:
        """Return what one curve spans: "year" or "day"."""
        return "year" if self.is_yearly else "day"

    def definition(self) -> dict[str, Any]:
        """Return the settings that say what the curves measure, as a dict to store as JSON.

        Curves with different definitions cannot be compared.
        """
        return {
            "instrument": self.instrument,
            "step": format_duration(self.step_seconds),
            "transform": self.transform,
            "price": self.price,
            **self.calendar.model_dump(mode="json", include={"calendar", "hours", "tz"}),
        } | ({"portfolio": self.portfolio} if self.portfolio else {})

    def cleaning(self) -> dict[str, Any]:
        """Return the data-cleaning rules, holidays and actions, as a dict to store as JSON.

        Changing them revises the curves, but does not change what the curves measure.
        """
        calendar_keys = {"weekdays", "holidays", "half_days"}
        return {
            "empty_limit": self.empty_limit,
            "spike_percent": self.spike_percent,
            **({"fits_bars": True} if self.fits_bars else {}),
            **self.calendar.model_dump(mode="json", include=calendar_keys, exclude_defaults=True),
        } | ({"actions": [action.to_json() for action in self.actions]} if self.actions else {})

    @classmethod
    def from_stored(cls, definition: Mapping[str, Any], cleaning: Mapping[str, Any]) -> "CurveSpec":
        """Rebuild a spec from the stored results of `definition` and `cleaning`."""
        values = {"fits_bars": False, **definition, **cleaning}
        calendar = Calendar(
            **{name: values.pop(name) for name in Calendar.model_fields if name in values}
        )
        values["actions"] = tuple(map(Action.from_json, values.get("actions", ())))
        return cls(calendar=calendar, step_seconds=parse_duration(values.pop("step")), **values)

    def with_actions_between(self, after: date, through: date) -> "CurveSpec":
        """Return a copy with only the actions whose ex-dates are in (`after`, `through`]."""
        if not self.actions:
            return self
        actions = tuple(action for action in self.actions if after < action.day <= through)
        return replace(self, actions=actions)

    def with_curve_actions(self, after: date = date.min, through: date = date.max) -> "CurveSpec":
        """Return a copy with only the actions in (`after`, `through`] that can change a curve.

        Only a curve that starts from the previous session's close spans an ex-date, so a market
        that closes overnight keeps no actions.
        """
        return self.with_actions_between(after, through if self.is_continuous else after)

    def ex_instants(self, until: int) -> list[tuple[int, Action]]:
        """Return (instant, action) for each action that takes effect before the instant `until`.

        An action takes effect at the first open on or after its ex-date. For yearly curves, it does
        so at the ex-date's UTC midnight.
        """
        timed_actions = []
        for action in self.with_actions_between(
            date.min, to_utc_date(until) + timedelta(days=1)
        ).actions:
            search_end = action.day + EX_DATE_SEARCH
            sessions = [] if self.is_yearly else self.sessions(action.day, search_end)
            instant = sessions[0].open if sessions else day_start(action.day)
            if instant < until:
                timed_actions.append((instant, action))
        return timed_actions

    def window_adjustment(self, window: Sequence["DayCurve"], until: int) -> Adjustment:
        """Return the adjustment that puts a window's curves in the units of the instant `until`.

        Price levels are adjusted for splits and dividends, and volumes for splits. Returns need no
        adjustment, and get an empty one.
        """
        rules = TRANSFORMS[self.transform]
        if not (self.actions and window and (rules.is_volume or rules.is_per_share)):
            return Adjustment()
        ex_instants = self.with_actions_between(window[0].day, date.max).ex_instants(until)
        if rules.is_volume:
            return Adjustment(
                [(instant, action.split) for instant, action in ex_instants if action.split != 1]
            )
        slot_ends = np.concatenate([curve.slot_ends for curve in window])
        prices = np.concatenate([curve.value for curve in window])
        return Adjustment.from_actions(ex_instants, slot_ends, prices)

    def sessions(self, first: date, last: date) -> list[Session]:
        """Return the sessions from `first` through `last`: trading days, or years if yearly."""
        if self.is_yearly:
            years = range(first.year, last.year + 1)
            return [year_session(year, self.step_seconds) for year in years]
        return self.calendar.sessions(first, last)

    def sessions_from(self, day: date, count: int) -> list[Session]:
        """Return the next `count` sessions, starting with that of `day` if the market is open.

        There are fewer only where the calendar ends. Raises FdbError if it has ended already, or if
        its trading days are too sparse.
        """
        max_days = 366 * count if self.is_yearly else 7 * count + MAX_CLOSURE_DAYS
        search_end = day + timedelta(days=max_days)
        # A search of `count` days is often enough, and is quicker.
        sessions = self.sessions(day, day + timedelta(count - 1))
        if len(sessions) < count:
            sessions = self.sessions(day, search_end)[:count]
        if not sessions:
            self.calendar.require_coverage(search_end)
        if len(sessions) < count and search_end <= self.calendar.last_day:
            raise FdbError(f"the calendar has too few trading days after {day}.")
        return sessions

    def next_period_start(self, day: date) -> date:
        """Return the next calendar day or, for yearly curves, the next 1 January."""
        return date(day.year + 1, 1, 1) if self.is_yearly else day + timedelta(days=1)


@dataclass(frozen=True, eq=False)
class DayCurve:
    """One session's curve, with an entry in each array for every slot that has ended.

    `slot_ends` are instants, and `value` is in the transform's units. `is_filled` marks the slots
    that had no price and carry the last one. `ranges` is 100 ln(high / low). `opening_price` is
    P(0), or None for a day without prices. `n_prices` counts the prices used, and `n_filtered`
    those that the spike filter removed. `left_out` is why fits do not use the curve, or None if
    they do. Only a volume curve has `mean_prices`, the volume-weighted average price of each slot.

    The field names are columns of the table of curves.
    """

    day: date
    slot_ends: Integers
    value: Curve
    is_filled: Booleans
    ranges: Curve
    opening_price: float | None
    n_prices: int
    n_filtered: int
    left_out: ExclusionReason | None
    mean_prices: Curve | None = None

    @classmethod
    def empty(cls, day: date) -> "DayCurve":
        """Return a curve with no slots, left out for having "no prices"."""
        return cls(
            day,
            slot_ends=np.empty(0, np.int64),
            value=np.empty(0),
            is_filled=np.empty(0, bool),
            ranges=np.empty(0),
            opening_price=None,
            n_prices=0,
            n_filtered=0,
            left_out="no prices",
        )

    def adjusted(self, adjustment: Adjustment) -> "DayCurve":
        """Return the curve with its values and opening price scaled for splits and dividends."""
        if not (adjustment.steps and len(self.value)):
            return self
        factors = adjustment.factors_at(self.slot_ends)
        opening = self.opening_price and float(self.opening_price * factors[0])
        return replace(self, value=self.value * factors, opening_price=opening)

    def equals(self, other: "DayCurve") -> bool:
        """Return True if the two curves are the same, apart from the rounding of logarithms."""
        for name, field_value in vars(self).items():
            are_same = are_equal_but_for_rounding if name in ("value", "ranges") else np.array_equal
            if not are_same(field_value, getattr(other, name)):
                return False
        return True
