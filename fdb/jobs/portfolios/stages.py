"""The pipeline's stages for portfolios. Each portfolio reads its members together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache

from fdb.common.errors import FdbError, InputError
from fdb.evaluation.leaderboard import LeaderboardEntry
from fdb.evaluation.risk import BASELINE, rank_risks
from fdb.jobs.catch_up import find_gaps
from fdb.jobs.portfolios.changes import describe_changes
from fdb.jobs.portfolios.forecasts import (
    fit_settings,
    gather_inputs,
    require_history,
    unlisted_member_notes,
)
from fdb.jobs.portfolios.members import Members, adapt_to_prices, clock_definition, last_closed_day
from fdb.jobs.portfolios.outcomes import score_portfolio
from fdb.jobs.portfolios.suspects import DoubtfulInputs
from fdb.jobs.provenance import fingerprint
from fdb.jobs.series.origins import upcoming_day
from fdb.jobs.stages import (
    BacktestPlan,
    BacktestSpec,
    DueFits,
    FitInputs,
    FitRequest,
    FitTask,
    Observed,
    Origins,
    Published,
    Scored,
    Stages,
    TaskBuilder,
)
from fdb.jobs.suspects import digest_warnings
from fdb.market.events import events_to_lineage
from fdb.market.returns.panel import ReturnPanel
from fdb.models.risk.base import MAX_HORIZON
from fdb.settings.resolved import Settings
from fdb.settings.subjects import Portfolio
from fdb.store.history.definitions import register_definition
from fdb.store.history.fits import FitKey
from fdb.store.history.subjects import PORTFOLIOS
from fdb.store.portfolios.outcomes import read_last_forecast, read_scored_days

# One wrong calendar warns about every member, and a few of those warnings are enough to show it.
MAX_MEMBER_WARNINGS = 3


@dataclass(frozen=True)
class ObservedPortfolio(Observed):
    """A portfolio whose members' curves are up to date, and whose step suits their prices."""

    subject: Portfolio
    members: Members

    def data_version(self) -> str:
        """Return a digest of the members' builds and actions, the events, and the last full day."""
        curves, portfolio = self.members.curves, self.subject
        builds = [
            (curves[symbol].build_id, spec.actions) for symbol, spec in self.members.specs.items()
        ]
        # A day's prices may come before its close, which then changes the inputs without them.
        last_priced = max(status.last_day or date.min for status in curves.values())
        last_full_day = min(last_priced, last_closed_day(portfolio.clock))
        return fingerprint(self.definition_id, builds, portfolio.events, last_full_day)


def backtest_subjects(settings: Settings, name: str, spec: BacktestSpec) -> list[Portfolio]:
    """Return the named portfolio, with the backtest's options and the baseline among its models."""
    models = dict.fromkeys([*settings.portfolio(name, spec.models).models, BASELINE])
    portfolio = settings.portfolio(name, [*models])
    if any(spec.cuts):
        raise InputError(f"--cut is for series, and {name} is a portfolio.")
    horizon = spec.horizon or portfolio.horizon
    if horizon > MAX_HORIZON:
        raise InputError(f"A portfolio's --horizon is at most {MAX_HORIZON}.")
    return [replace(portfolio, horizon=horizon, is_expanding=bool(spec.expanding))]


class PortfolioStages(Stages[Portfolio, ObservedPortfolio, date]):
    """The stages for portfolios, which observe their members' curves and whose origins are days."""

    tables = PORTFOLIOS

    def observe(
        self, subjects: Sequence[Portfolio], day: date | None, *, includes_day: bool = False
    ) -> list[ObservedPortfolio]:
        """Rebuild the members' curves that new prices touch, whatever `day` is."""
        batch = []
        for portfolio in subjects:
            with self.log.record_failure(portfolio.name):
                batch.append(self._observe_portfolio(portfolio, day))
        return batch

    def choose_origins(
        self, batch: Sequence[ObservedPortfolio], day: date | None, catch_up: int
    ) -> list[Origins[ObservedPortfolio, date]]:
        """Choose each portfolio's next trading day, after up to `catch_up` days that it missed."""
        all_origins = []
        for observed in batch:
            portfolio = observed.subject
            origin, days = None, []
            with self.log.record_failure(portfolio.name):
                last_traded = observed.members.last_day(
                    portfolio.weights, portfolio.member_calendars
                )
                origin = upcoming_day(portfolio.clock, day, last_traded)
                self._note_changes(portfolio, origin)
                days = [*self._find_missed_days(observed, origin, catch_up), origin]
            all_origins.append(Origins(observed, days, upcoming=origin))
        return all_origins

    def plan_backtest(self, observed: ObservedPortfolio, spec: BacktestSpec) -> BacktestPlan:
        """Choose the days of the span that have prices for half the weight, and a full window."""
        portfolio, members = observed.subject, observed.members
        weights, calendars = portfolio.weights, portfolio.member_calendars
        last = min(spec.last, members.last_day(weights, calendars) or spec.first)
        span = min(spec.first, last), last
        days = members.load_returns(
            portfolio.clock, weights, calendars, span, portfolio.window
        ).days
        in_span = [index for index, day in enumerate(days) if spec.first <= day <= spec.last]
        if not in_span:
            raise FdbError(
                f"half its weight has no day of prices from {spec.first} to {spec.last}."
            )
        require_history(portfolio, days[in_span[-1]], in_span[-1])
        origins = [days[index] for index in in_span if index >= portfolio.window]
        return BacktestPlan(origins, len(in_span) - len(origins), "day")

    def request_fits(
        self, origins: Origins[ObservedPortfolio, date], origin: date, cut: int
    ) -> list[FitRequest]:
        """List one fit for each of the portfolio's models."""
        portfolio = origins.observed.subject
        return [
            FitRequest(
                FitKey(portfolio.name, name, origins.kind, origin),
                model,
                fit_settings(portfolio, model),
            )
            for name, model in portfolio.models.items()
        ]

    def load_inputs(
        self, batch: Sequence[DueFits[ObservedPortfolio, date]]
    ) -> Iterator[FitInputs[ObservedPortfolio, date]]:
        """Yield inputs that read on first use, so that only one portfolio is in memory."""
        return map(self._lazy_inputs, batch)

    def score(
        self, batch: Sequence[Published[ObservedPortfolio]], *, is_night: bool
    ) -> list[Scored[ObservedPortfolio]]:
        """Record the outcomes of forecasts whose days have ended. One failure stops no other."""
        all_scored = []
        for published in batch:
            observed, n_scored = published.observed, 0
            with self.log.record_failure(observed.name), self.run.lock(f"scores {observed.name}"):
                n_scored = score_portfolio(
                    observed.subject, observed.definition_id, observed.members, is_night=is_night
                )
            all_scored.append(Scored(observed, n_scored))
        return all_scored

    def rank_backtest(
        self, scored: Scored[ObservedPortfolio], plan: BacktestPlan, spec: BacktestSpec
    ) -> list[LeaderboardEntry]:
        """Rank the portfolio's models on the backtest's days, at each horizon."""
        portfolio, portfolio_id = scored.observed.subject, scored.observed.definition_id
        with self.run.database.transaction() as connection:
            days = read_scored_days(
                connection, portfolio.name, portfolio_id, "backtest", plan.origins
            )
        scores = [
            score
            for score in days.values()
            if score.is_latest
            and score.model in portfolio.models
            and score.horizon <= portfolio.horizon
        ]
        return rank_risks(scores)

    def _observe_portfolio(self, configured: Portfolio, day: date | None) -> ObservedPortfolio:
        """Adapt a portfolio to its members' prices, update their curves, and register it."""
        run, name = self.run, configured.name
        with run.database.transaction() as connection:
            portfolio, notes = adapt_to_prices(connection, configured)
        members = Members.from_specs(run, portfolio.members)
        with run.lock(f"curves {name}"), run.database.transaction() as connection:
            definition = clock_definition(portfolio.clock)
            portfolio_id = register_definition(connection, run.id, PORTFOLIOS, name, definition)
        warnings = [
            f"{symbol}: {warning}"
            for symbol, curves in members.curves.items()
            for warning in curves.warnings_for(None if day else portfolio.window)
        ]
        self.log.note(name, [*notes, *warnings[:MAX_MEMBER_WARNINGS]])
        n_changed = sum(curves.n_changed for curves in members.curves.values())
        data_warnings = members.check(portfolio.action_format)
        return ObservedPortfolio(
            portfolio, portfolio_id, members, n_changed=n_changed, warnings=data_warnings
        )

    def _note_changes(self, portfolio: Portfolio, upcoming: date) -> None:
        """Log what the changes since the last published forecast mean for the record."""
        with self.run.database.transaction() as connection:
            last_forecast = read_last_forecast(connection, portfolio.name, upcoming)
        if last_forecast:
            self.log.note(portfolio.name, describe_changes(portfolio, last_forecast))

    def _find_missed_days(
        self, observed: ObservedPortfolio, upcoming: date, limit: int
    ) -> list[date]:
        """List the last `limit` trading days before `upcoming` that missed their forecasts."""
        gaps = find_gaps(self, [observed], {observed.name: upcoming}) if limit else {}
        if not (gap := gaps.get(observed.name)):
            return []
        sessions = observed.subject.clock.sessions(gap.first_day, upcoming)
        return gap.missed((session.day for session in sessions), limit)

    def _lazy_inputs(
        self, due: DueFits[ObservedPortfolio, date]
    ) -> FitInputs[ObservedPortfolio, date]:
        """Return a portfolio's inputs, which read the returns for all its origins on first use."""
        observed, portfolio = due.observed, due.observed.subject

        @cache
        def load_panel() -> ReturnPanel:
            span = min(due.requests), max(due.requests) - timedelta(days=1)
            n_lookback = None if portfolio.is_expanding else portfolio.window
            return observed.members.load_returns(
                portfolio.clock, portfolio.weights, portfolio.member_calendars, span, n_lookback
            )

        def prepare(day: date, cut: int) -> TaskBuilder:
            """Select the window before `day`, log its caveats, and return its task builder."""
            panel = load_panel()
            inputs, caveats = gather_inputs(portfolio, panel, day)
            self.log.set_caveats(portfolio.name, caveats)
            self.log.note(portfolio.name, unlisted_member_notes(panel, day))
            digest = fingerprint(observed.definition_id, inputs.digest)
            doubtful = DoubtfulInputs.select(inputs, [*portfolio.weights], observed.warnings)

            def build_task(request: FitRequest) -> FitTask:
                model = portfolio.models[request.key.model]
                parts = [digest, *digest_warnings(doubtful.warnings)]
                if inputs.events and model.uses_events:
                    parts.append(fingerprint(events_to_lineage(inputs.events)))
                return FitTask(parts, lambda _: doubtful.fit(model))

            return build_task

        return FitInputs(due, prepare)
