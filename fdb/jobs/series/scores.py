"""Scores forecasts whose day has ended, and ranks the models."""

from collections.abc import Container
from typing import Any

from fdb.arrays import Transform
from fdb.evaluation.leaderboard import rank_models, track_records
from fdb.evaluation.metrics import score_forecast
from fdb.evaluation.monitoring import check_models
from fdb.jobs.provenance import fingerprint
from fdb.store.history.runs import Run
from fdb.store.series import leaderboards, scores
from fdb.store.series.leaderboards import Board, BoardKind
from fdb.store.server.database import Connection

BATCH_FORECASTS = 500


def score_forecasts(
    run: Run, name: str, series_id: int, transform: Transform, running: Container[str] | None = None
) -> int:
    """Score what has no score against its latest actual, and return how many that was.

    `running` are the models that the series now publishes. A backtest does not know them, and
    leaves the published boards to the next night.
    """
    n_scored = 0
    with run.lock(f"scores {name}"):
        while True:
            with run.database.transaction() as connection:
                outcomes = scores.unscored_outcomes(connection, name, series_id, BATCH_FORECASTS)
            if not outcomes:
                break
            scored = [(o, score_forecast(o.actual, o.forecast, transform, o.cut)) for o in outcomes]
            with run.publication(name) as publication:
                scores.write_scores(publication, scored)
            n_scored += len(scored)
        _update_backtest_board(run, name, series_id)
        if running is not None:
            _update_published_boards(run, name, series_id, running)
    return n_scored


def _update_backtest_board(run: Run, name: str, series_id: int) -> None:
    with run.database.transaction() as connection:
        ids = [id for id, *_ in scores.score_states(connection, name, series_id, "backtest")]
        if _stands(connection, series_id, "backtest", ids):
            return
        days = scores.read_scored_days(connection, name, series_id, "backtest")
    board = Board("backtest", fingerprint(ids), rank_models(days), check_models(days))
    with run.publication(name) as publication:
        leaderboards.write_board(publication, series_id, board)


def _update_published_boards(run: Run, name: str, series_id: int, models: Container[str]) -> None:
    """A model that is no longer run leaves the leaderboard, whose shared days it would end.

    It stays on the live record.
    """
    with run.database.transaction() as connection:
        states = scores.score_states(connection, name, series_id, "published")
        wanted: dict[BoardKind, list[Any]] = {
            "published": [own for own in states if own[1] in models],
            "live": [id for id, _, _, is_live in states if is_live],
        }
        due = [
            kind for kind, own in wanted.items() if not _stands(connection, series_id, kind, own)
        ]
        if not due:
            return
        days = scores.read_scored_days(connection, name, series_id, "published")
    running, boards = [one for one in days if one.model in models], []
    if "published" in due:
        standings = rank_models([one for one in running if one.is_latest])
        checks = check_models(running, "hindsight")
        boards.append(Board("published", fingerprint(wanted["published"]), standings, checks))
    if "live" in due:
        standings = track_records([one for one in days if one.is_live])
        boards.append(Board("live", fingerprint(wanted["live"]), standings, []))
    with run.publication(name) as publication:
        for board in boards:
            leaderboards.write_board(publication, series_id, board)


def _stands(connection: Connection, series_id: int, kind: BoardKind, sources: list[Any]) -> bool:
    latest = leaderboards.latest_fingerprint(connection, series_id, kind)
    return latest == fingerprint(sources) or (latest is None and not sources)
