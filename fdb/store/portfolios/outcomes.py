"""Reads a portfolio's forecasts of risk beside their outcomes, and stores the outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import Connection, text

from fdb.evaluation.leaderboard import ScoredDay
from fdb.evaluation.monitoring import MIN_DAYS_TO_CHECK
from fdb.evaluation.risk import BASEL_DAYS, BASELINE, score_risk
from fdb.store import tables
from fdb.store.history.runs import Publication
from fdb.store.history.subjects import PORTFOLIOS, OriginDate
from fdb.store.leaderboards import ScoreChanges, SubjectSpan, query_spans, watermarks_sql
from fdb.store.portfolios.records import in_record_sql
from fdb.store.server.bulk import Row, copy_rows

# In these fragments `f` is a forecast, and `o` its latest outcome.
LATEST_OUTCOME = """LATERAL (
    SELECT * FROM fdb.risk_outcomes WHERE forecast_id = f.id ORDER BY publication_id DESC LIMIT 1
) o"""
STORED_NAMES = PORTFOLIOS.stored_names_sql(":name")
IS_IN_RECORD = f"{PORTFOLIOS.is_stored_name_sql('portfolio', ':name')} AND {in_record_sql(':id')}"
IS_COUNTED = f"{IS_IN_RECORD} AND (superseded_at IS NULL OR is_live)"
NEWLY_WITHDRAWN = f"""fdb.withdrawn_risk_forecasts w CROSS JOIN LATERAL (
    SELECT portfolio_id, kind, day FROM fdb.risk_forecasts WHERE id = w.id OFFSET 0
) withdrawn WHERE w.publication_id > watermark AND {in_record_sql("subject.id")}"""
# A forecast whose actual return differs from the baseline's was made with other weights, and so
# cannot be compared with it.
IS_LATEST = f"""(superseded_at IS NULL AND coalesce(o.returns[1] = (
    SELECT CASE WHEN is_known[1] THEN returns[1] END FROM fdb.risk_outcomes WHERE forecast_id = (
        SELECT id FROM {STORED_NAMES}, LATERAL (
            SELECT id FROM fdb.current_risk_forecasts
            WHERE (portfolio, day, model, kind, horizon)
                = (stored_name, f.day, '{BASELINE}', f.kind, f.horizon) AND {in_record_sql(":id")}
            OFFSET 0) baseline
    ) ORDER BY publication_id DESC LIMIT 1), true))"""


@dataclass(frozen=True)
class ForecastTarget:
    """A risk forecast's id, the first and last days of its return, and any stored outcome.

    `outcome` has three rows: the returns, the variances, and whether each is known.
    """

    id: int
    first_day: date
    day: date
    outcome: Sequence[Sequence[float]] | None


@dataclass(frozen=True)
class PublishedForecast:
    """The day of a published forecast, with the portfolio's weights and definition at the time."""

    day: date
    weights: Sequence[tuple[str, float]]
    definition: dict[str, Any]


def read_last_forecast(connection: Connection, name: str, before: date) -> PublishedForecast | None:
    """Return the last day-ahead forecast published for `before` or earlier.

    A forecast that a retraction took back does not count. The result is None if there is none.
    """
    query = f"""
        SELECT day, (SELECT settings -> 'weights' FROM fdb.risk_fits WHERE id = fit_id),
               (SELECT definition FROM fdb.portfolios WHERE id = portfolio_id)
        FROM {STORED_NAMES}, LATERAL (
            SELECT * FROM fdb.risk_forecasts f
            WHERE (portfolio, kind, horizon) = (stored_name, 'published', 1) AND day <= :before
              AND (SELECT retraction_id FROM fdb.withdrawn_risk_forecasts WHERE id = f.id) IS NULL
            ORDER BY day DESC, id DESC LIMIT 1
        ) last ORDER BY day DESC, id DESC LIMIT 1"""
    row = connection.execute(text(query), {"name": name, "before": before}).first()
    return PublishedForecast(*row) if row else None


def first_changed_day(connection: Connection, span: SubjectSpan) -> tuple[date | None, int]:
    """Return the first day with a new forecast, withdrawal, member's curve or corporate action.

    New means since the portfolio's watermark, and the day is None if nothing is. The second
    result is the id of the last publication, which is the next watermark.
    """
    query = f"""
        WITH subject AS MATERIALIZED ({watermarks_sql(PORTFOLIOS)}), members AS MATERIALIZED (
            SELECT id, definition ->> 'instrument' AS symbol FROM fdb.current_series
            WHERE {PORTFOLIOS.is_stored_name_sql("definition ->> 'portfolio'", ":name")})
        SELECT least(
            (SELECT min(first_day) FROM fdb.portfolio_records, LATERAL (
                SELECT first_day FROM fdb.risk_forecasts
                WHERE portfolio_id = other_id AND publication_id > watermark OFFSET 0) new
             WHERE own_id = subject.id),
            (SELECT min(day) FROM members, LATERAL (
                SELECT day FROM fdb.curves
                WHERE series_id = members.id AND publication_id > watermark OFFSET 0) new),
            (SELECT min(day) FROM fdb.actions JOIN members USING (symbol)
             WHERE publication_id > watermark),
            (SELECT min(day) FROM {NEWLY_WITHDRAWN})
        ), fdb.last_publication() FROM subject"""
    ((day, last_publication_id),) = query_spans(connection, query, [span], name=span.name)
    return day, last_publication_id


def read_targets(
    connection: Connection, span: SubjectSpan
) -> list[tuple[dict[str, Any], list[ForecastTarget]]]:
    """Load a span's latest and live forecasts, grouped by their step, weights and calendars."""
    query = f"""
        SELECT fit.settings, array_agg(f.id), array_agg(first_day), array_agg(day),
               jsonb_agg(
                   CASE WHEN o.id > 0 THEN jsonb_build_array(returns, variances, is_known) END)
        FROM fdb.timed_risk_forecasts f LEFT JOIN {LATEST_OUTCOME} ON true, LATERAL (
            SELECT jsonb_build_object(
                'weights', settings -> 'weights', 'calendar', settings -> 'calendar',
                'member_calendars', settings -> 'member_calendars',
                'step', (SELECT definition -> 'step' FROM fdb.portfolios WHERE id = f.portfolio_id)
            ) AS settings
            FROM fdb.risk_fits WHERE id = fit_id) fit
        WHERE {IS_COUNTED} AND day >= :since GROUP BY fit.settings"""
    rows = connection.execute(text(query), vars(span))
    return [(settings, [*map(ForecastTarget, *columns)]) for settings, *columns in rows]


def write_outcomes(publication: Publication, name: str, outcomes: Sequence[Row]) -> None:
    """Publish rows of `fdb.risk_outcomes` for one portfolio."""
    key = {"publication_id": publication.ids[name]}
    copy_rows(publication.connection, tables.risk_outcomes, (key | dict(row) for row in outcomes))


def read_changes(connection: Connection, spans: Sequence[SubjectSpan]) -> list[ScoreChanges]:
    """Find each portfolio's first days with a new forecast, withdrawal or outcome.

    Outcomes are looked for only within the span. They are written after the watermark is taken, so
    they are new until a leaderboard follows them. An upgrade's copy, which has an empty
    fingerprint, is not such a one. Forecasts under the portfolio's other definitions count too,
    since they supersede this one's.
    """
    query = f"""
        WITH subject AS MATERIALIZED ({watermarks_sql(PORTFOLIOS)})
        SELECT name, subject.id, first_days.*, models, fdb.last_publication()
        FROM subject CROSS JOIN LATERAL (
            SELECT min(day) FILTER (WHERE kind = 'published'),
                   min(day) FILTER (WHERE kind = 'backtest')
            FROM (
                SELECT new.* FROM fdb.portfolios p CROSS JOIN LATERAL (
                    SELECT kind, day FROM fdb.risk_forecasts
                    WHERE portfolio_id = p.id AND publication_id > watermark OFFSET 0
                ) new WHERE {PORTFOLIOS.is_stored_name_sql("p.name", "subject.name")}
                UNION ALL
                SELECT kind, day FROM {NEWLY_WITHDRAWN}
                UNION ALL
                SELECT kind, day FROM fdb.risk_forecasts f, {LATEST_OUTCOME}
                WHERE {PORTFOLIOS.is_stored_name_sql("portfolio", "subject.name")}
                  AND {in_record_sql("subject.id")} AND day >= since
                  AND o.publication_id > greatest(watermark, (
                      SELECT max((
                          SELECT CASE WHEN fingerprint <> '' THEN publication_id END
                          FROM fdb.leaderboards
                          WHERE (portfolio_id, kind) = (subject.id, kinds.kind)
                          ORDER BY id DESC LIMIT 1))
                      FROM unnest(ARRAY['published', 'backtest', 'live']) kinds (kind)))
            ) changed
        ) first_days"""
    return [ScoreChanges(*row) for row in query_spans(connection, query, spans)]


def first_checked_day(connection: Connection, changes: ScoreChanges) -> date:
    """Return the first day that `check_risks` needs for any of a portfolio's ranked models.

    A model's window is its last `BASEL_DAYS` live days, or its latest versions if those are few.
    """

    def window(condition: str) -> str:
        return f"""
            SELECT count(*) AS n_days, min(day) AS first_day FROM (
                SELECT day FROM {STORED_NAMES}, LATERAL (
                    SELECT day FROM fdb.timed_risk_forecasts f, {LATEST_OUTCOME}
                    WHERE (portfolio, model) = (stored_name, ranked.model)
                      AND {in_record_sql(":id")} AND (kind, horizon) = ('published', 1)
                      AND is_known[1] AND {condition}
                    ORDER BY day DESC LIMIT {BASEL_DAYS}
                ) days ORDER BY day DESC LIMIT {BASEL_DAYS}
            ) recent"""

    # Without this bound, a portfolio that is never on time would search its whole record.
    first_live_day = """least(:first_published, (
        SELECT min(first_day) FROM fdb.board_standings
        WHERE model = ranked.model AND leaderboard_id = (
            SELECT max(id) FROM fdb.leaderboards WHERE (portfolio_id, kind) = (:id, 'live'))))"""
    query = f"""
        SELECT min(CASE WHEN live.n_days >= {MIN_DAYS_TO_CHECK} THEN live.first_day
                        ELSE (SELECT first_day FROM ({window(IS_LATEST)}) latest) END)
        FROM unnest(CAST(:models AS text[])) ranked (model),
             LATERAL ({window(f"is_live AND day >= {first_live_day}")}) live"""
    # The planner expects too few rows to fill a window, and would read them all and sort them.
    connection.exec_driver_sql("SET LOCAL enable_sort = off")
    first_day = connection.scalar(text(query), vars(changes))
    connection.exec_driver_sql("SET LOCAL enable_sort = DEFAULT")
    return first_day or date.min


def read_scored_days(
    connection: Connection,
    name: str,
    id: int,
    kind: str,
    origins: Sequence[OriginDate] = (),
    since: date = date.min,
) -> dict[int, ScoredDay]:
    """Score a portfolio's latest and live forecasts that have a known outcome, by outcome id.

    They are those of the days from `since` on, and if `origins` are given, from those origins. A
    forecast that was made with other weights than the baseline's is not marked as latest. One that
    was made with another step has no QLIKE, since its realised variance is another measure.
    """
    from_origins = "AND first_day = ANY (CAST(:origins AS date[]))" if origins else ""
    query = f"""
        SELECT o.id, model, horizon, day, {IS_LATEST} AS is_latest, is_live, is_late, is_hindsight,
               returns[1], CASE portfolio_id WHEN :id THEN variances[1] END AS variances,
               volatility[1], levels,
               value_at_risk[: cardinality(levels)], expected_shortfall[: cardinality(levels)]
        FROM fdb.timed_risk_forecasts f, {LATEST_OUTCOME}
        WHERE {IS_COUNTED} AND kind = :kind AND day >= :since AND is_known[1] {from_origins}"""
    parameters = {"name": name, "id": id, "kind": kind, "origins": [*origins], "since": since}
    scores = {}
    for row in connection.execute(text(query), parameters):
        tails = [*zip(row.levels, row.value_at_risk, row.expected_shortfall, strict=True)]
        card = score_risk(row.returns, row.variances, row.volatility, tails)
        flags = (row.is_latest, row.is_live, row.is_late, row.is_hindsight)
        scores[row.id] = ScoredDay(row.model, row.horizon, 0, row.day, card, *flags)
    return scores
