"""Reading and publishing pairs' estimates, fits, forecasts and scores."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, select, text

from fdb.arrays import Floats
from fdb.evaluation.gaps import relative_gap
from fdb.models.base import Summary
from fdb.models.copulas.base import CopulaForecast
from fdb.store import tables
from fdb.store.history.runs import Code, Publication, Run
from fdb.store.history.standing import (
    SAME_NUMBERS,
    Issued,
    StoredFit,
    read_standing,
    renew_withdrawals,
)
from fdb.store.pairs.rows import forecast_from
from fdb.store.series.forecasts import Kind
from fdb.store.server.bulk import Row, copy_rows, reserve_ids


@dataclass(frozen=True)
class StoredEstimate:
    id: int
    period: str
    sources: str
    fingerprint: str
    is_provisional: bool
    left_out: str | None
    changes: Floats  # flat, day by day
    code: Code

    @property
    def is_usable(self) -> bool:
        return not self.is_provisional and self.left_out is None


@dataclass(frozen=True)
class CopulaOrigin:
    model: str
    kind: Kind
    period: str


@dataclass(frozen=True)
class CopulaFitRecord:
    """A fit, all that it was made from, and its forecasts' columns by period, nearest first."""

    origin: CopulaOrigin
    fingerprint: str
    estimate_ids: Sequence[int]
    settings: Mapping[str, Any]
    summary: Summary
    forecasts: Mapping[str, Row]


@dataclass(frozen=True)
class CopulaOutcome:
    """A forecast beside the period that occurred."""

    forecast_id: int
    estimate_id: int
    forecast: CopulaForecast
    changes: Floats
    estimate: Floats


_OUTCOMES = tables.copula_outcomes.c
VERSIONS_SHARE = "pair period model kind horizon"


def read_estimates(connection: Connection, pair_id: int) -> dict[str, StoredEstimate]:
    """The latest version of each period, in order."""
    estimates = tables.current_copula_estimates.c
    runs, (*names, _) = tables.runs.c, StoredEstimate.__dataclass_fields__
    query = select(*(estimates[name] for name in names), runs.code_version, runs.libraries)
    query = query.where(runs.id == estimates.run_id)
    rows = connection.execute(query.where(estimates.pair_id == pair_id).order_by(estimates.period))
    values: list[list[Any]] = [
        [*own, Code(version, libraries)] for *own, version, libraries in rows
    ]
    return {own[1]: StoredEstimate(*own) for own in values}


def write_estimates(publication: Publication, pair: Row, rows: Sequence[Row]) -> None:
    key = {"publication_id": publication.id, **pair}
    copy_rows(publication.connection, tables.copula_estimates, (key | dict(row) for row in rows))


def standing_fits(connection: Connection, pair: str) -> dict[CopulaOrigin, StoredFit]:
    fits = tables.current_copula_fits
    found = read_standing(
        connection, fits, tables.copula_forecasts, "pair model kind period", fits.c.pair == pair
    )
    return {CopulaOrigin(*key): fit for key, fit in found.items()}


def publish_fits(
    run: Run, pair: str, pair_id: int, records: Sequence[CopulaFitRecord]
) -> dict[CopulaOrigin, Issued]:
    """Publish together those fits that are not the latest version already."""
    if not records:
        return {}
    with run.publication(pair) as publication:
        connection = publication.connection
        known = {(key, fit.fingerprint) for key, fit in standing_fits(connection, pair).items()}
        new = [own for own in records if (own.origin, own.fingerprint) not in known]
        fits: list[Row] = []
        forecasts: list[Row] = []
        fit_ids = reserve_ids(connection, tables.copula_fits, len(new))
        for fit_id, record in zip(fit_ids, new, strict=True):
            key = {"publication_id": publication.id, "pair_id": pair_id, "pair": pair}
            key |= vars(record.origin)
            fits.append({"id": fit_id, **key, **_fit_columns(record)})
            forecasts += [
                {**key, "fit_id": fit_id, "period": period, "horizon": horizon, **columns}
                for horizon, (period, columns) in enumerate(record.forecasts.items(), start=1)
            ]
        copy_rows(connection, tables.copula_fits, fits)
        table = tables.copula_forecasts
        ids = reserve_ids(connection, table, len(forecasts))
        copy_rows(connection, table, ({"id": n, **f} for n, f in zip(ids, forecasts, strict=True)))
        held = renew_withdrawals(publication, table, VERSIONS_SHARE, ids, _are_alike)
        query = (
            "SELECT fit_id FROM fdb.timed_copula_forecasts WHERE id = ANY (:ids) AND is_hindsight"
        )
        late = set(connection.scalars(text(query), {"ids": ids}))
    return {
        own.origin: Issued(id in held, id in late) for id, own in zip(fit_ids, new, strict=True)
    }


def _are_alike(connection: Connection, *ids: int) -> bool:
    own = tables.copula_forecasts.c
    old, new = connection.scalars(select(own.density).where(own.id.in_(ids)))
    return relative_gap(old, new) <= SAME_NUMBERS


def unscored_outcomes(connection: Connection, pair_id: int, limit: int) -> list[CopulaOutcome]:
    query = select(tables.copula_outcomes).where(
        _OUTCOMES.pair_id == pair_id, _OUTCOMES.score_id.is_(None)
    )
    return [
        CopulaOutcome(
            row["id"],
            row["estimate_id"],
            forecast_from(row),
            row["changes"].reshape(-1, len(row["shape"])),
            row["estimate"].reshape(row["shape"]),
        )
        for row in connection.execute(query.limit(limit)).mappings()
    ]


def write_scores(
    publication: Publication, scored: Sequence[tuple[CopulaOutcome, dict[str, float]]]
) -> None:
    rows = (
        {
            "publication_id": publication.id,
            "forecast_id": outcome.forecast_id,
            "estimate_id": outcome.estimate_id,
            "metrics": metrics,
        }
        for outcome, metrics in scored
    )
    copy_rows(publication.connection, tables.copula_scores, rows)


def read_backtest_scores(
    connection: Connection, pair_id: int, models: Sequence[str], periods: Sequence[str]
) -> dict[int, dict[str, dict[str, dict[str, float]]]]:
    """By horizon, model, period and metric."""
    query = select(_OUTCOMES.horizon, _OUTCOMES.model, _OUTCOMES.period, _OUTCOMES.metrics).where(
        _OUTCOMES.pair_id == pair_id,
        _OUTCOMES.kind == "backtest",
        _OUTCOMES.model.in_(models),
        _OUTCOMES.period.in_(periods),
        _OUTCOMES.score_id.is_not(None),
    )
    scores: dict[int, dict[str, Any]] = defaultdict(dict)
    for horizon, model, period, metrics in connection.execute(query.order_by(_OUTCOMES.horizon)):
        scores[horizon].setdefault(model, {})[period] = metrics
    return scores


def _fit_columns(record: CopulaFitRecord) -> Row:
    summary = record.summary
    arrays = {name: array.tolist() for name, array in summary.arrays.items()}  # all are small
    return {
        "fingerprint": record.fingerprint,
        "estimate_ids": record.estimate_ids,
        "settings": dict(record.settings),
        "n_components": summary.n_components,
        "is_converged": summary.is_converged,
        "parameters": {**summary.parameters, **arrays},
    }
