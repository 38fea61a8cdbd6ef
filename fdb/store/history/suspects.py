"""Finding and withdrawing the results that may rest on retracted prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

from sqlalchemy import Connection, text

from fdb.store.history.runs import Run
from fdb.store.prices.retractions import Retraction
from fdb.store.series.forecasts import Kind


@dataclass(frozen=True)
class Definition:
    """A series' or pair's, with the cleaning that it was last given."""

    id: int
    name: str
    definition: dict[str, Any]
    cleaning: Any
    is_current: bool


@dataclass(frozen=True)
class Suspect:
    """A fit that has a forecast standing. `is_next` if its run took the origin from the prices."""

    id: int
    model: str
    kind: Kind
    first: Any
    cut: int
    settings: dict[str, Any]
    is_latest: bool
    is_next: bool


def series_using(connection: Connection, symbol: str) -> list[Definition]:
    """Of that instrument, and then those whose updates have such a series as a covariate."""
    query = """
        SELECT s.id, name, definition, cleaning, s.id IN (SELECT id FROM fdb.current_series)
        FROM fdb.series s CROSS JOIN LATERAL (
            SELECT cleaning FROM fdb.curves WHERE series_id = s.id ORDER BY id DESC LIMIT 1
        ) last
        WHERE definition ->> 'instrument' = :symbol OR s.id IN (
            SELECT series_id FROM fdb.fits WHERE cut > 0 AND settings -> 'covariates' ?| ARRAY(
                SELECT name FROM fdb.series WHERE definition ->> 'instrument' = :symbol))
        ORDER BY definition ->> 'instrument' <> :symbol, s.id"""
    return [Definition(*row) for row in connection.execute(text(query), {"symbol": symbol})]


def pairs_using(connection: Connection, symbol: str) -> list[Definition]:
    query = """
        SELECT p.id, name, definition, cleaning, p.id IN (SELECT id FROM fdb.current_pairs)
        FROM fdb.pairs p CROSS JOIN LATERAL (
            SELECT cleaning FROM fdb.copula_estimates WHERE pair_id = p.id ORDER BY id DESC LIMIT 1
        ) last WHERE definition -> 'instruments' ? :symbol ORDER BY p.id"""
    return [Definition(*row) for row in connection.execute(text(query), {"symbol": symbol})]


def suspect_fits(
    connection: Connection, own: Definition, retraction: Retraction, reach: date
) -> list[Suspect]:
    """Those made while the mistake stood, from a window that begins by `reach`."""
    query = f"""
        SELECT f.id, model, kind, day, cut, settings, {_STATE}
        FROM fdb.fit_versions f JOIN fdb.runs r ON r.id = f.run_id
        WHERE (series, series_id) = (:name, :id) AND issued_at > :since
          AND (SELECT day FROM fdb.curves WHERE id = f.curve_ids[1]) <= :reach
          AND f.id IN (SELECT fit_id FROM fdb.current_forecasts WHERE series = :name)
        ORDER BY day, cut, model"""
    return _suspects(connection, query, own, retraction, reach=reach)


def suspect_copula_fits(
    connection: Connection, own: Definition, retraction: Retraction
) -> list[Suspect]:
    query = f"""
        SELECT f.id, model, kind, period, 0, settings, {_STATE}
        FROM fdb.copula_fit_versions f JOIN fdb.runs r ON r.id = f.run_id
        WHERE (pair, pair_id) = (:name, :id) AND issued_at > :since
          AND f.id IN (SELECT fit_id FROM fdb.current_copula_forecasts WHERE pair = :name)
        ORDER BY period, model"""
    return _suspects(connection, query, own, retraction)


_STATE = "superseded_at IS NULL, r.job = 'run' AND r.arguments ->> 'for' IS NULL"


def _suspects(
    connection: Connection, query: str, own: Definition, retraction: Retraction, **more: Any
) -> list[Suspect]:
    values = {"name": own.name, "id": own.id, "since": retraction.mistaken_since, **more}
    return [Suspect(*row) for row in connection.execute(text(query), values)]


def void_forecasts(
    run: Run,
    subject: Literal["series", "pair"],
    name: str,
    fit_ids: Sequence[int],
    retraction: Retraction,
) -> int:
    """Withdraw what stands of these fits, and return how many forecasts that was."""
    table = "forecasts" if subject == "series" else "copula_forecasts"
    standing = f"FROM fdb.current_{table} WHERE {subject} = :name AND fit_id = ANY (:fits)"
    values = {"name": name, "fits": [*fit_ids], "retraction": retraction.id}
    with run.database.transaction() as connection:
        if not connection.scalar(text(f"SELECT count(*) {standing}"), values):
            return 0
    with run.publication(name) as publication:
        statement = f"""
            INSERT INTO fdb.withdrawn_{table}
            SELECT id, :publication, :reason, :retraction {standing}"""
        reason = f"It rested on retracted prices of {retraction.symbol}: {retraction.reason}"
        values |= {"publication": publication.id, "reason": reason}
        return publication.connection.execute(text(statement), values).rowcount
