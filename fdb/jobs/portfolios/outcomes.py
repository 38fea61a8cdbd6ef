"""Stores what happened on the days forecast, and brings a portfolio's leaderboards up to date."""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache
from typing import Any

import numpy as np

from fdb.jobs.leaderboards import find_changes, update_leaderboards
from fdb.jobs.portfolios.forecasts import panel_lineage
from fdb.jobs.portfolios.leaderboards import PortfolioRules
from fdb.jobs.portfolios.members import (
    Members,
    clock_definition,
    restore_clock,
    restore_member_calendars,
)
from fdb.market.curves.spec import CurveSpec
from fdb.market.returns.panel import ReturnPanel
from fdb.settings.subjects import Portfolio
from fdb.store.leaderboards import SubjectSpan
from fdb.store.portfolios import outcomes as store
from fdb.store.portfolios.outcomes import ForecastTarget
from fdb.store.server.bulk import Row

# An outcome waits this many trading days for a member's price, and then uses its last one. A week
# is a judgement: it outlasts most gaps in a feed, and a halted member cannot stop the record.
MAX_WAIT_DAYS = 5
# A new curve may end such a wait, so this much is examined around it. It allows for holidays.
WAIT_MARGIN = timedelta(days=21)
DAY = timedelta(days=1)


def score_portfolio(portfolio: Portfolio, id: int, members: Members, *, is_night: bool) -> int:
    """Store a portfolio's new outcomes and update its leaderboards. Return how many are new.

    Only days that have changed since the last call are examined. On a night, the configured models
    become those that the leaderboards rank. The caller holds the lock on the portfolio's scores.
    """
    run, name = members.run, portfolio.name
    with run.database.transaction() as connection:
        first_day, watermark = store.first_changed_day(connection, SubjectSpan(name, id))
    span = SubjectSpan(name, id, first_day - WAIT_MARGIN if first_day else date.max)
    outcomes = [*_new_outcomes(portfolio, members, span)] if first_day else []
    if outcomes:
        with run.publication(name) as publication:
            store.write_outcomes(publication, name, outcomes)

    rules = PortfolioRules()
    changed = find_changes(run, rules, [span], {name: portfolio.model_names} if is_night else None)
    # Curves that were published while the outcomes were being computed must still count as new.
    changed = [replace(changes, last_publication_id=watermark) for changes in changed]
    # A day's prices may come before its close, and its outcomes then fall due by the clock alone.
    update_leaderboards(run, rules, changed, is_scoring_complete=False)
    return len(outcomes)


def compute_outcome(
    panel: ReturnPanel, days: slice, *, has_variances: bool = True
) -> dict[str, Any]:
    """Return the actual returns and variances over a slice of days, and which of them are known.

    Each array has the portfolio and then its members. Returns are compounded, in percent, and the
    weights are restored each day. A member's figures are known if it has a price on the last day.
    Without `has_variances` that array is empty, which the views show as null.
    """
    holdings = panel.window(days, impute=False).holdings
    growths = [np.prod(1 + holding.returns / 100) for holding in holdings]
    variances = [holding.realised_variances.sum() for holding in holdings] if has_variances else []
    return {
        "returns": np.array([100 * (growth - 1) for growth in growths]),
        "variances": np.array(variances, float),
        "is_known": np.append(True, panel.is_priced[:, days.stop - 1]),
    }


@dataclass(frozen=True)
class _Outcome:
    """The figures of `compute_outcome` for some days of a panel.

    `other_step` is the panel's step if that is not the forecast's, and otherwise None.
    """

    figures: Mapping[str, Any]
    panel: ReturnPanel
    days: slice
    other_step: str | None

    def equals(self, stored: Sequence[Sequence[float]]) -> bool:
        """Return True if the stored figures are the same, but for rounding."""
        old, new = np.concatenate(stored), np.concatenate([*self.figures.values()])
        return old.shape == new.shape and np.allclose(old, new, rtol=1e-9, atol=1e-12)

    def columns(self) -> dict[str, Any]:
        """Return the columns to store: the figures, and those from which replay makes them."""
        lineage = panel_lineage(self.panel, self.days)
        if self.other_step:
            lineage["other_inputs"]["step"] = self.other_step
        return {**self.figures, **lineage}


def _new_outcomes(portfolio: Portfolio, members: Members, span: SubjectSpan) -> Iterator[Row]:
    """Yield a span's new or corrected outcomes, each at its forecast's weights, calendar and step.

    The prices for a former step may have stopped. The present step then gives the outcome, if it
    knows more members' returns. If a stored outcome has lost its prices to a retraction, the row
    says that nothing is known.
    """
    with members.run.database.transaction() as connection:
        groups = store.read_targets(connection, span)
    for settings, targets in groups:
        steps = dict.fromkeys([settings["step"], clock_definition(portfolio.clock)["step"]])
        by_step = [_find_outcomes(portfolio, members, settings, targets, step) for step in steps]
        for target, *candidates in zip(targets, *by_step, strict=True):
            settled = filter(None, candidates)
            outcome = max(settled, key=lambda found: found.figures["is_known"].sum(), default=None)
            stored = target.outcome
            if outcome:
                if stored is None or not outcome.equals(stored):
                    yield {"forecast_id": target.id, **outcome.columns()}
            elif stored and any(stored[-1]):
                unknown = dict.fromkeys(
                    ("returns", "variances", "is_known"), np.zeros(len(stored[0]))
                )
                yield {"forecast_id": target.id, **unknown, "curve_ids": [], "other_inputs": {}}


def _find_outcomes(
    portfolio: Portfolio,
    members: Members,
    settings: Mapping[str, Any],
    targets: Sequence[ForecastTarget],
    step: str,
) -> list[_Outcome | None]:
    """Measure the outcomes of forecasts that share `settings`, from the curves of one step.

    A forecast that has no outcome yet gets None.
    """
    weights, definition = dict(settings["weights"]), clock_definition(portfolio.clock)
    clock = restore_clock(definition | {"step": step}, settings["calendar"])
    first_day = min(target.first_day for target in targets)
    last_day = min(max(target.day for target in targets) + WAIT_MARGIN, clock.calendar.last_day)
    panel = _members_at_step(members, portfolio.name, weights, clock).load_returns(
        clock, weights, restore_member_calendars(settings), (first_day, last_day), 1
    )
    other_step = None if step == settings["step"] else step

    @cache
    def find(first: date, last: date) -> _Outcome | None:
        days = _settled_days(clock, panel, first, last)
        if days is None:
            return None
        figures = compute_outcome(panel, days, has_variances=not other_step)
        return _Outcome(figures, panel, days, other_step)

    return [find(target.first_day, target.day) for target in targets]


def _members_at_step(
    members: Members, name: str, symbols: Collection[str], clock: CurveSpec
) -> Members:
    """Return the members, with stored ones for any of `symbols` not held at the clock's step."""
    present = {
        symbol for symbol, spec in members.specs.items() if spec.step_seconds == clock.step_seconds
    }
    if not (lacking := set(symbols) - present):
        return members
    former = Members.from_stored(members.run, name, lacking, clock_definition(clock)["step"])
    specs = {**members.specs, **former.specs}
    return Members(members.run, specs, {**members.curves, **former.curves})


def _settled_days(clock: CurveSpec, panel: ReturnPanel, first: date, last: date) -> slice | None:
    """Return the panel's days from `first` through `last`, or None if they have no outcome yet."""
    start, stop = bisect_left(panel.days, first), bisect_left(panel.days, last) + 1
    if last not in panel.days[stop - 1 : stop]:
        return None
    last_close = panel.day_before(slice(start, stop))
    if clock.calendar.has_known_holidays and clock.sessions(last_close + DAY, first - DAY):
        return None  # The return would span more days than were forecast.
    if (panel.is_listed(slice(stop)) & ~panel.is_listed(slice(start))).any():
        return None  # A member was forecast as cash, and then listed.
    is_priced = panel.is_priced[:, stop - 1 : stop + MAX_WAIT_DAYS]
    is_awaited = panel.has_begun[:, stop - 1] & ~is_priced.any(axis=1) & (panel.weights != 0)
    if is_awaited.any() and is_priced.shape[1] <= MAX_WAIT_DAYS:
        return None
    return slice(start, stop)
