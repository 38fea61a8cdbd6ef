"""Reads a portfolio's risk forecasts and leaderboards as they were at one moment."""

from dataclasses import dataclass
from datetime import date

from fdb.evaluation.leaderboard import LeaderboardEntry
from fdb.evaluation.risk import RiskCheck
from fdb.store.portfolios.leaderboards import read_leaderboard_as_of
from fdb.store.portfolios.records import in_record_sql
from fdb.store.reading.snapshot import WAS_CURRENT, SubjectSnapshot

WAS_CURRENT_DAY_AHEAD = f"""portfolio = :name AND horizon = 1
    AND {in_record_sql(":id", "definition_id")}
    AND valid_from <= :moment AND (valid_to > :moment) IS NOT FALSE"""


@dataclass(frozen=True)
class RiskRow:
    """A one-day-ahead risk forecast at its highest level, for a portfolio or one of its members.

    `symbol`, `weight` and `contribution` are None for the portfolio itself. A member's value at
    risk or shortfall is None if the model put it at a total loss or more.
    """

    model: str
    day: date
    level: float
    volatility: float
    usual_volatility: float
    value_at_risk: float
    expected_shortfall: float
    actual_return: float | None
    is_suspect: bool
    symbol: str | None
    weight: float | None
    contribution: float | None


class PortfolioSnapshot(SubjectSnapshot):
    """The risk forecasts and leaderboards of one portfolio at the snapshot's moment."""

    def risks(self, kind: str, n_days: int) -> list[RiskRow]:
        """Return each model's forecasts of a kind for the last `n_days` days, oldest first."""
        query = f"""
            SELECT * FROM (
                SELECT DISTINCT ON (day, model) *, dense_rank() OVER (ORDER BY day DESC) AS age,
                       NULL AS symbol, NULL AS weight, NULL AS contribution
                FROM bi.risk_timeline WHERE {WAS_CURRENT_DAY_AHEAD} AND kind = :kind
                ORDER BY day, model, level DESC
            ) ranked WHERE age <= :n_days"""
        return self.fetch_as(RiskRow, query, kind=kind, n_days=n_days)

    def member_risks(self, portfolio_risk: RiskRow) -> list[RiskRow]:
        """Return the members' risk forecasts that were published with the portfolio's."""
        query = f"""
            SELECT * FROM bi.member_risk_timeline
            WHERE {WAS_CURRENT_DAY_AHEAD}
              AND (kind, model, day, level) = ('published', :model, :day, :level)"""
        return self.fetch_as(RiskRow, query, **vars(portfolio_risk))

    def skipped_days(self, portfolio_risk: RiskRow) -> list[str]:
        """Return the days that the fit behind a published forecast left out of its window."""
        query = f"""
            SELECT other_inputs -> 'skipped_days' FROM fdb.risk_fit_versions
            WHERE portfolio = :name AND (kind, model, day) = ('published', :model, :day)
              AND {WAS_CURRENT}"""
        rows = self.fetch(query, **vars(portfolio_risk))
        return list(rows[0][0] or ()) if rows else []

    def rankings(self, kind: str) -> tuple[list[LeaderboardEntry], list[RiskCheck]]:
        """Return the entries of the latest leaderboard of a kind, and its monitoring checks."""
        return read_leaderboard_as_of(
            self.connection, self.subject.id, kind, self.last_publication_id
        )
