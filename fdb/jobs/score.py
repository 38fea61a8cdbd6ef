"""Scores forecasts whose day has ended, and ranks the models."""

from fdb.evaluation.leaderboard import rank_models
from fdb.evaluation.metrics import score_forecast
from fdb.evaluation.monitoring import check_models
from fdb.jobs.provenance import fingerprint
from fdb.settings.subjects import Series
from fdb.store import leaderboards, scores
from fdb.store.forecasts import KINDS, Kind
from fdb.store.runs import Run

BATCH_FORECASTS = 500


def score_forecasts(run: Run, series: Series, series_id: int) -> int:
    """Score what has no score against its latest actual, and return how many that was."""
    transform, n_scored = series.curves.transform, 0
    with run.database.lock(f"scores {series.name}"):
        while True:
            with run.database.transaction() as connection:
                outcomes = scores.unscored_outcomes(
                    connection, series.name, series_id, BATCH_FORECASTS
                )
            if not outcomes:
                break
            scored = [(o, score_forecast(o.actual, o.forecast, transform, o.cut)) for o in outcomes]
            with run.publication(series.name) as publication:
                scores.write_scores(publication, scored)
            n_scored += len(scored)
        for kind in KINDS:
            _update_leaderboard(run, series, series_id, kind)
    return n_scored


def _update_leaderboard(run: Run, series: Series, series_id: int, kind: Kind) -> None:
    # A model that is no longer run would hold the shared days to those it had.
    models = series.model_names if kind == "published" else None
    with run.database.transaction() as connection:
        selection = scores.Selection(series.name, series_id, kind, models)
        ids = scores.score_ids(connection, selection)
        digest = fingerprint(ids)
        standing = leaderboards.latest_fingerprint(connection, series_id, kind)
        if standing == digest or (standing is None and not ids):
            return
        days = scores.read_scored_days(connection, selection)
    standings, checks = rank_models(days), check_models(days)
    with run.publication(series.name) as publication:
        leaderboards.write_leaderboard(publication, series_id, kind, digest, standings, checks)
