"""Storing each version of a series' leaderboards."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from datetime import date
from math import nan
from typing import Literal, TypeAlias

from sqlalchemy import ARRAY, BIGINT, Connection, any_, cast, select, text

from fdb.evaluation.leaderboard import Standing
from fdb.evaluation.monitoring import Check
from fdb.store import tables
from fdb.store.history.runs import Publication
from fdb.store.server.bulk import Row, copy_rows, reserve_ids

BoardKind: TypeAlias = Literal["published", "backtest", "live"]


@dataclass(frozen=True)
class Latest:
    """A board's fingerprint, and the last whole one: its id, and the day that it runs to."""

    fingerprint: str
    base_id: int
    last_day: date | None
    is_whole: bool


@dataclass(frozen=True)
class Board:
    """With a `base`, its standings are that board's, carried on through later days."""

    series: str
    series_id: int
    kind: BoardKind
    fingerprint: str
    last_day: date | None
    standings: Sequence[Standing]
    checks: Sequence[Check] = ()
    base: tuple[int, Sequence[Standing]] | None = None


def latest_boards(
    connection: Connection, series_ids: Collection[int]
) -> dict[tuple[int, BoardKind], Latest]:
    query = """
        SELECT wanted.id, kinds.kind, own.* FROM unnest(CAST(:ids AS bigint[])) wanted (id)
        CROSS JOIN unnest(ARRAY['published', 'backtest', 'live']) kinds (kind) CROSS JOIN LATERAL (
            SELECT fingerprint, coalesce(base_id, id), last_day, base_id IS NULL
            FROM fdb.leaderboards
            WHERE (series_id, kind) = (wanted.id, kinds.kind) ORDER BY id DESC LIMIT 1
        ) own"""
    rows = connection.execute(text(query), {"ids": [*series_ids]})
    return {(row[0], row[1]): Latest(*row[2:]) for row in rows}


def read_standings(connection: Connection, board_ids: Sequence[int]) -> dict[int, list[Standing]]:
    own, found = tables.standings.c, defaultdict(list)
    query = select(own.leaderboard_id, *(own[field.name] for field in fields(Standing)))
    query = query.where(own.leaderboard_id == any_(cast(board_ids, ARRAY(BIGINT))))
    for board_id, *standing in connection.execute(query.order_by(own.id)):
        found[board_id].append(Standing(*standing))
    return found


def write_boards(publication: Publication, boards: Sequence[Board]) -> None:
    connection = publication.connection
    heads: list[Row] = []
    standings: list[Row] = []
    checks: list[Row] = []
    ids = reserve_ids(connection, tables.leaderboards, len(boards))
    for id, board in zip(ids, boards, strict=True):
        stamp = {"publication_id": publication.ids[board.series]}
        named = {n: getattr(board, n) for n in ("series_id", "kind", "fingerprint", "last_day")}
        heads.append({"id": id, **stamp, **named, **_moves(board)})
        key = {**stamp, "leaderboard_id": id}
        for position, own in enumerate(() if board.base else board.standings, start=1):
            standings.append(key | vars(own) | {"position": position})
        checks += [key | vars(own) for own in board.checks]
    copy_rows(connection, tables.leaderboards, heads)
    copy_rows(connection, tables.standings, standings)
    copy_rows(connection, tables.checks, checks)


def _moves(board: Board) -> Row:
    """In the order in which fdb.board_standings reads them."""
    if board.base is None:
        return dict.fromkeys(("base_id", "figures", "counts"))
    (base_id, base), figures, counts = board.base, list[float](), list[int]()
    for old, new in zip(base, board.standings, strict=True):
        figures += [new.value, nan if new.skill is None else new.skill]
        counts += [
            new.n_days - old.n_days,
            (new.last_day - old.last_day).days,
            new.n_late_days - old.n_late_days,
            new.n_hindsight_days - old.n_hindsight_days,
            (new.n_compared_days or 0) - (old.n_compared_days or 0),
        ]
    return {"base_id": base_id, "figures": figures, "counts": counts}
