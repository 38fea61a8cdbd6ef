"""Storing each version of a series' leaderboard."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from sqlalchemy import Connection, insert, select

from fdb.evaluation.leaderboard import Standing
from fdb.evaluation.monitoring import Check
from fdb.store import tables
from fdb.store.history.runs import Publication
from fdb.store.server.bulk import copy_rows

BoardKind: TypeAlias = Literal["published", "backtest", "live"]


@dataclass(frozen=True)
class Board:
    kind: BoardKind
    fingerprint: str
    standings: Sequence[Standing]
    checks: Sequence[Check]


def latest_fingerprint(connection: Connection, series_id: int, kind: BoardKind) -> str | None:
    boards = tables.leaderboards.c
    query = select(boards.fingerprint).where(boards.series_id == series_id, boards.kind == kind)
    found: str | None = connection.scalar(query.order_by(boards.id.desc()).limit(1))
    return found


def write_board(publication: Publication, series_id: int, board: Board) -> None:
    statement = insert(tables.leaderboards).values(
        publication_id=publication.id,
        series_id=series_id,
        kind=board.kind,
        fingerprint=board.fingerprint,
    )
    board_id = publication.connection.scalar(statement.returning(tables.leaderboards.c.id))
    key = {"publication_id": publication.id, "leaderboard_id": board_id}
    copy_rows(
        publication.connection, tables.standings, (key | vars(row) for row in board.standings)
    )
    copy_rows(publication.connection, tables.checks, (key | vars(row) for row in board.checks))
