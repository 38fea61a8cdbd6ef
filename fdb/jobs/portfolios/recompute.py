"""Recomputes a portfolio after a retraction. What is stored is enough, without fdb.toml."""

from contextlib import suppress
from dataclasses import replace
from datetime import date

from fdb.common import times
from fdb.common.errors import FdbError
from fdb.jobs.portfolios.members import Members, restore_clock, restore_member_calendars
from fdb.jobs.portfolios.stages import ObservedPortfolio, PortfolioStages
from fdb.jobs.provenance import restore_model
from fdb.jobs.refitting import Recomputation
from fdb.jobs.series.origins import next_day
from fdb.jobs.series.recompute import DAILY_REACH
from fdb.market.events import events_for_symbols
from fdb.settings.subjects import Portfolio
from fdb.store.history.affected_fits import AffectedFit, StoredDefinition
from fdb.store.history.subjects import PORTFOLIOS
from fdb.store.prices.reference_data import stored_events


def recompute_portfolio(recomputation: Recomputation, stored: StoredDefinition) -> None:
    """Refit or withdraw the portfolio's fits that held the retracted instrument, and rescore it.

    Its members' curves have been rebuilt already, with those of the series. The fits of a
    definition that is no longer current are only withdrawn.
    """
    run, name, retraction = recomputation.run, stored.name, recomputation.result.retraction
    with run.database.transaction() as connection:
        events = stored_events(connection)
    members = Members.from_stored(run, name)
    warnings = members.check(recomputation.action_format) if stored.is_current else []
    clock = restore_clock(stored.definition, stored.cleaning)
    without_models = Portfolio(
        name, clock, weights={}, members=members.specs, models={}, window=0, horizon=1, levels=()
    )

    def restore(fit: AffectedFit) -> ObservedPortfolio:
        """Return the portfolio with only the model of `fit`, and the settings stored with it."""
        settings, weights = fit.settings, dict(fit.settings["weights"])
        portfolio = replace(
            without_models,
            clock=restore_clock(stored.definition, settings["calendar"]),
            weights=weights,
            members={symbol: members.specs[symbol] for symbol in weights},
            models={fit.model: restore_model("risk", settings["model"])},
            events=events_for_symbols(events, [*weights]),
            is_expanding=settings["expanding"],
            window=settings["window"],
            horizon=settings["horizon"],
            levels=settings["levels"],
            member_calendars=restore_member_calendars(settings),
        )
        return ObservedPortfolio(portfolio, stored.id, members, warnings=warnings)

    def is_refittable(fit: AffectedFit) -> bool:
        """Return False if a member has lost all its prices, or only the mistake led to the day."""
        weights = dict(fit.settings["weights"])
        upcoming = date.min
        with suppress(FdbError):
            last_traded = members.last_day(weights, restore_member_calendars(fit.settings))
            upcoming = next_day(clock, last_traded, times.now())
        has_origin = str(fit.origin) <= str(upcoming) or not fit.is_origin_inferred
        return has_origin and all(members.curves[symbol].last_day for symbol in weights)

    in_reach = recomputation.find_affected_fits(
        PORTFOLIOS, stored, retraction.last_day + DAILY_REACH
    )
    affected = [
        fit for fit in in_reach if dict(fit.settings["weights"]).keys() & recomputation.symbols
    ]
    refittable = [*filter(is_refittable, affected)] if stored.is_current else []
    unchanged_ids = recomputation.refit(PortfolioStages, refittable, restore)
    changed = [fit for fit in affected if fit.id not in unchanged_ids]
    recomputation.withdraw(PORTFOLIOS, name, changed)
    if stored.is_current:
        observed = ObservedPortfolio(without_models, stored.id, members)
        recomputation.rescore(PortfolioStages, observed)
