"""Storing each version of a series' leaderboard."""

from collections.abc import Sequence

from sqlalchemy import Connection, insert, select

from fdb.evaluation.leaderboard import Standing
from fdb.evaluation.monitoring import Check
from fdb.store import tables
from fdb.store.bulk import copy_rows
from fdb.store.forecasts import Kind
from fdb.store.runs import Publication


def latest_fingerprint(connection: Connection, series_id: int, kind: Kind) -> str | None:
    boards = tables.leaderboards.c
    query = select(boards.fingerprint).where(boards.series_id == series_id, boards.kind == kind)
    found: str | None = connection.scalar(query.order_by(boards.id.desc()).limit(1))
    return found


def write_leaderboard(
    publication: Publication,
    series_id: int,
    kind: Kind,
    fingerprint: str,
    standings: Sequence[Standing],
    checks: Sequence[Check],
) -> None:
    statement = insert(tables.leaderboards).values(
        publication_id=publication.id, series_id=series_id, kind=kind, fingerprint=fingerprint
    )
    board_id = publication.connection.scalar(statement.returning(tables.leaderboards.c.id))
    key = {"publication_id": publication.id, "leaderboard_id": board_id}
    copy_rows(publication.connection, tables.standings, (key | vars(row) for row in standings))
    copy_rows(publication.connection, tables.checks, (key | vars(row) for row in checks))
