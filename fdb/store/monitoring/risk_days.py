"""Reads the published days of a portfolio, among which a night looks for breaches."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import Connection, text

from fdb.store.history.subjects import PORTFOLIOS


@dataclass(frozen=True)
class RiskDay:
    """A portfolio's day in bi.risk_outlook. Its figures are in percent.

    `was_breach` says whether the day was known as a breach by an earlier publication, in any
    version of its forecast.
    """

    portfolio: str
    day: date
    model: str
    level: float
    value_at_risk: float
    expected_shortfall: float
    actual_return: float | None
    is_suspect: bool
    was_breach: bool


def read_risk_days(
    connection: Connection, portfolio: str, n_days: int, earlier_publication_id: int
) -> list[RiskDay]:
    """Return a portfolio's last `n_days` published days, in order.

    `earlier_publication_id` is the last publication that counts for `was_breach`.
    """
    # The view reads only the days asked for if their bound is a constant, so it is found first.
    recent = f"""
        SELECT min(day) FROM (
            SELECT DISTINCT day FROM {PORTFOLIOS.stored_names_sql(":name")}, LATERAL (
                SELECT DISTINCT day FROM fdb.risk_forecasts
                WHERE (portfolio, kind, horizon) = (stored_name, 'published', 1)
                ORDER BY day DESC LIMIT :n_days
            ) of_one_name ORDER BY day DESC LIMIT :n_days) days"""
    since = connection.scalar(text(recent), {"name": portfolio, "n_days": n_days})
    query = f"""
        SELECT portfolio, day, model, level, value_at_risk, expected_shortfall, actual_return,
            is_suspect,
            is_breach IS TRUE AND EXISTS (
                SELECT FROM fdb.risk_forecasts f JOIN fdb.risk_outcomes o ON o.forecast_id = f.id
                WHERE {PORTFOLIOS.is_stored_name_sql("f.portfolio", ":name")}
                  AND (f.day, f.kind, f.horizon) = (r.day, r.kind, 1)
                  AND o.publication_id <= :earlier AND o.is_known[1]
                  AND -o.returns[1] > r.value_at_risk OFFSET 0)
        FROM bi.risk_outlook r
        WHERE portfolio = :name AND day >= :since AND kind = 'published' ORDER BY day"""
    values = {"name": portfolio, "since": since, "earlier": earlier_publication_id}
    return [RiskDay(*row) for row in connection.execute(text(query), values)] if since else []


def read_traded_fits(
    connection: Connection, risks: Sequence[RiskDay]
) -> dict[date, tuple[dict[str, Any], dict[str, Any]]]:
    """Return the portfolio's definition and the fit's settings, for each day that has begun.

    `risks` are of one portfolio. A day has begun if any member has prices for it or a later one.
    """
    query = f"""
        SELECT day, definition, (SELECT settings FROM fdb.risk_fits WHERE id = f.fit_id)
        FROM unnest(CAST(:days AS date[]), CAST(:models AS text[])) asked (day, model)
        CROSS JOIN LATERAL (
            SELECT fit_id, portfolio_id FROM fdb.timed_risk_forecasts
            WHERE {PORTFOLIOS.is_stored_name_sql("portfolio", ":name")}
              AND (day, model, kind, horizon) = (asked.day, asked.model, 'published', 1)
              AND (superseded_at IS NULL OR is_live)
            ORDER BY is_live DESC, publication_id DESC LIMIT 1
        ) f JOIN fdb.portfolios p ON p.id = f.portfolio_id
        WHERE day <= (
            SELECT max((SELECT day FROM fdb.curves WHERE series_id = member.id AND n_prices > 0
                        ORDER BY day DESC LIMIT 1))
            FROM fdb.current_series member WHERE definition ->> 'portfolio' = :name)"""
    values = {
        "name": risks[0].portfolio,
        "days": [risk.day for risk in risks],
        "models": [risk.model for risk in risks],
    }
    rows = connection.execute(text(query), values)
    return {day: (definition, settings) for day, definition, settings in rows}
