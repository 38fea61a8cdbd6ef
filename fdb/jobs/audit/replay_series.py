"""Recomputes a series' stored results. Each function returns how far they are from the new ones."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from fdb import times
from fdb.evaluation.metrics import score_forecast
from fdb.jobs.audit.numbers import relative_gap
from fdb.jobs.clusters import clustering_columns
from fdb.jobs.curves import curve_until
from fdb.jobs.inputs import history_of
from fdb.jobs.provenance import restored_model
from fdb.jobs.today import covariate_rows
from fdb.market.curves import CurveSpec, DayCurve
from fdb.models.base import Forecast, Request
from fdb.models.predict import predict_after, predict_rest, prepare
from fdb.models.updating.base import Today
from fdb.store import lineage, tables
from fdb.store.database import Connection, Database
from fdb.store.forecasts import read_bands, read_summary
from fdb.store.lineage import FitVersion, Input


def replay_curve(database: Database, source: Input, stored: DayCurve) -> float:
    """From the versions of the prices that it was built from. It may have been unfinished then."""
    spec = CurveSpec.restored(source.definition, source.cleaning)
    found = curve_until(database, spec, source.id, stored.day, times.NEVER)
    arrays = ("slot_ends", "value", "is_filled", "ranges")
    return max(
        relative_gap(getattr(stored, name), getattr(found, name)[: len(stored.value)])
        for name in arrays
    )


def replay_fit(connection: Connection, fit: FitVersion, curves: Mapping[int, DayCurve]) -> float:
    settings, rows = fit.settings, lineage.forecast_rows(connection, fit)
    job = settings.get("job", "day-ahead")
    model = restored_model(job, settings["model"])
    history = history_of([curves[id] for id in fit.input_ids], fit.definition["transform"])
    request = Request([row["day"] for row in rows], tuple(settings["levels"]), fit.seed or 0)
    if job == "day-ahead":
        skipped = [*map(date.fromisoformat, fit.other_inputs.get("skipped_days", ()))]
        summary, forecasts = predict_after(model, history, skipped, request)
    elif fit.cut:
        today = _today(fit, len(rows[0]["point"]), curves)
        summary, forecasts = predict_rest(model, history, today, prepare(model, history), request)
    else:
        summary, forecasts = prepare(model, history), []
    stored = [Forecast(row["point"], tuple(row["bands"])) for row in rows]
    found = [_as_stored(own, len(row["point"])) for own, row in zip(forecasts, rows, strict=True)]
    return max(relative_gap(stored, found), relative_gap(read_summary(connection, fit.id), summary))


def replay_score(connection: Connection, score_id: int) -> float:
    score = lineage.read_row(connection, tables.scores, score_id)
    row = lineage.read_row(connection, tables.forecasts, score["forecast_id"])
    curve = lineage.read_row(connection, tables.curves, score["curve_id"])
    definition = lineage.read_row(connection, tables.series, row["series_id"])["definition"]
    actual = curve["value"][row["cut"] :][: len(row["point"])]
    forecast = Forecast(row["point"], tuple(read_bands(connection, [row["id"]])[row["id"]]))
    card = score_forecast(
        actual, forecast.first_slots(len(actual)), definition["transform"], row["cut"]
    )
    metrics = zip(score["metric"], score["level"], strict=True)
    return relative_gap(dict(zip(metrics, score["value"], strict=True)), card.values)


def replay_clustering(connection: Connection, clustering_id: int) -> float:
    row = lineage.read_row(connection, tables.clusterings, clustering_id)
    fits = [read_summary(connection, member["fit_id"]) for member in row["members"]]
    found = clustering_columns(row["members"], fits, row["settings"])
    return relative_gap({name: row[name] for name in found}, found)


def _today(fit: FitVersion, n_ahead: int, curves: Mapping[int, DayCurve]) -> Today:
    seen, ranges = np.array(fit.other_inputs["today"]["seen"], float)
    covariates = {}
    for name in fit.settings["covariates"]:
        own = fit.other_inputs["covariates"][name]
        window = [curves[id] if id else None for id in own["curve_ids"][:-1]]
        covariates[name] = covariate_rows(window, np.array(own["seen"], float), own["n_seen"])
    scalars = tuple(fit.settings["scalars"])
    return Today(date.fromisoformat(fit.first), seen, n_ahead, covariates, scalars, ranges)


def _as_stored(forecast: Forecast, n_slots: int) -> Forecast:
    bands = sorted(forecast.bands, key=lambda band: (band.scope, band.level))
    return replace(forecast, bands=tuple(bands)).first_slots(n_slots)
