"""Stores what happened on the days forecast, and brings a portfolio's leaderboards up to date."""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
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


def compute_outcome(panel: ReturnPanel, days: slice) -> dict[str, Any]:
    """Return the actual returns and variances over a slice of days, and which of them are known.

    Each array has the portfolio and then its members. Returns are compounded, in percent, and the
    weights are restored each day. A member's figures are known if it has a price on the last day.
    """
    holdings = panel.window(days, impute=False).holdings
    growths = [np.prod(1 + holding.returns / 100) for holding in holdings]
    return {
        "returns": np.array([100 * (growth - 1) for growth in growths]),
        "variances": np.array([holding.realised_variances.sum() for holding in holdings]),
        "is_known": np.append(True, panel.is_priced[:, days.stop - 1]),
    }


def _new_outcomes(portfolio: Portfolio, members: Members, span: SubjectSpan) -> Iterator[Row]:
    """Yield a span's new or corrected outcomes, each at its forecast's weights and calendar."""
    with members.run.database.transaction() as connection:
        groups = store.read_targets(connection, span)
    for settings, targets in groups:
        weights = dict(settings["weights"])
        clock = restore_clock(clock_definition(portfolio.clock), settings["calendar"])
        first_day = min(target.first_day for target in targets)
        last_day = min(max(target.day for target in targets) + WAIT_MARGIN, clock.calendar.last_day)
        all_members = _add_former_members(members, portfolio.name, weights)
        calendars = restore_member_calendars(settings)
        panel = all_members.load_returns(clock, weights, calendars, (first_day, last_day), 1)
        yield from _changed_outcomes(clock, panel, targets)


def _add_former_members(members: Members, name: str, symbols: Collection[str]) -> Members:
    """Return the members, with any of `symbols` that the portfolio no longer holds added."""
    former_symbols = set(symbols) - members.specs.keys()
    if not former_symbols:
        return members
    former = Members.from_stored(members.run, name, former_symbols)
    specs = {**members.specs, **former.specs}
    return Members(members.run, specs, {**members.curves, **former.curves})


def _changed_outcomes(
    clock: CurveSpec, panel: ReturnPanel, targets: Sequence[ForecastTarget]
) -> Iterator[Row]:
    """Yield a row for each forecast whose outcome in `panel` differs from the stored one.

    If a stored outcome has lost its prices to a retraction, the row says that nothing is known.
    """

    @cache
    def settled_outcome(start: int, stop: int, first_day: date) -> Mapping[str, Any] | None:
        """Return the outcome of the days from `start` to `stop`, or None if they have none yet."""
        last_close = panel.day_before(slice(start, stop))
        if clock.calendar.has_known_holidays and clock.sessions(last_close + DAY, first_day - DAY):
            return None  # The return would span more days than were forecast.
        if (panel.is_listed(slice(stop)) & ~panel.is_listed(slice(start))).any():
            return None  # A member was forecast as cash, and then listed.
        is_priced = panel.is_priced[:, stop - 1 : stop + MAX_WAIT_DAYS]
        is_awaited = panel.has_begun[:, stop - 1] & ~is_priced.any(axis=1) & (panel.weights != 0)
        if is_awaited.any() and is_priced.shape[1] <= MAX_WAIT_DAYS:
            return None
        return compute_outcome(panel, slice(start, stop))

    for target in targets:
        start = bisect_left(panel.days, target.first_day)
        stop = bisect_left(panel.days, target.day) + 1
        has_last_day = target.day in panel.days[stop - 1 : stop]
        outcome = settled_outcome(start, stop, target.first_day) if has_last_day else None
        stored = target.outcome
        if outcome:
            figures = np.array([*outcome.values()], float)
            if stored is None or not np.allclose(stored, figures, rtol=1e-9, atol=1e-12):
                yield {
                    "forecast_id": target.id,
                    **outcome,
                    **panel_lineage(panel, slice(start, stop)),
                }
        elif stored and any(stored[-1]):
            unknown = dict.fromkeys(("returns", "variances", "is_known"), np.zeros(len(stored[0])))
            yield {"forecast_id": target.id, **unknown, "curve_ids": [], "other_inputs": {}}
