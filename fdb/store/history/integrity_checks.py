"""Finds rows that are sealed and unaltered, and yet cannot be what they claim.

The owner of a database can switch a trigger off and append whatever it would have refused. Like
the chain's, these checks trust no function or view that the database defines.
"""

from collections.abc import Iterator

from sqlalchemy import Connection, text

from fdb.store import tables
from fdb.store.history.runs import MAX_PUBLICATION_TIME

MAX_FINDINGS = 50
# An allowance for the server's clock stepping back while it is synchronised.
CLOCK_TOLERANCE = "interval '2 seconds'"
# Seal 1 may hold all that a database had before there were seals, and says nothing of its times.
SEALED_ROWS = """
    SELECT table_name, unnest(row_ids) AS id, seal_id, sealed_at
    FROM (SELECT id AS seal_id, sealed_at, unnest(digest_ids) AS id FROM fdb.seals WHERE id > 1) s
    JOIN fdb.digests USING (id)"""
# Each finding, with its condition on a publication `p`, its run `r` and that run's outcome `o`.
TIMESTAMP_FAULTS = {
    "is stamped before the publication that precedes it": "p.issued_at <= p.previous",
    "is stamped before its run began": f"p.issued_at < r.started_at - {CLOCK_TOLERANCE}",
    "was added after its run had ended": f"""
        p.issued_at > o.finished_at + {CLOCK_TOLERANCE} OR seal.seal_id > outcome_seal.seal_id""",
    "is stamped long before it was sealed": f"""
        p.issued_at < seal.sealed_at - {MAX_PUBLICATION_TIME}""",
    "is stamped after it was sealed": f"p.issued_at > seal.sealed_at + {CLOCK_TOLERANCE}",
}


def _parent_mismatch_sql(
    parent: str, foreign_key: str, shared_columns: str = "", conflict: str = "false"
) -> str:
    """Return a condition that the row `checked` does not belong to its parent row `p`.

    It belongs if they were published together, agree on `shared_columns` (separated by spaces),
    and do not meet the condition `conflict`.
    """
    columns = ["publication_id", *shared_columns.split()]
    agree = " AND ".join(f"p.{column} = checked.{column}" for column in columns)
    return f"""NOT EXISTS (
        SELECT FROM fdb.{parent} p
        WHERE p.id = checked.{foreign_key} AND {agree} AND NOT ({conflict}))"""


def _wrong_horizon_sql(origin: str) -> str:
    """Return a condition that the horizon or day of the forecast `checked` contradicts its fit `p`.

    `origin` is the column of the day or period.
    """
    return f"""checked.horizon > (p.settings -> 'horizon')::integer
        OR checked.{origin} < p.{origin}
        OR (checked.horizon = 1) <> (checked.{origin} = p.{origin})"""


def _look_ahead_sql(
    input_table: str, ids_column: str, origin: str, subject: str, input_subject: str = ""
) -> str:
    """Return a condition that the fit `checked` used an input that it could not have known.

    Such an input is from its origin or later, was published after it, or is another subject's.
    `input_subject` is SQL for an input's subject, if that is not its column `subject`.
    """
    return f"""EXISTS (
        SELECT FROM fdb.{input_table} input WHERE input.id = ANY (checked.{ids_column}) AND (
            input.{origin} >= checked.{origin} OR input.publication_id > checked.publication_id
            OR {input_subject or f"input.{subject}"} IS DISTINCT FROM checked.{subject}))"""


PARENT_MISMATCH = "is no part of the result that it names"
LOOK_AHEAD = "rests on data from after its origin, or of another subject"
# The members that a portfolio had under another of its names count as its own.
INPUT_PORTFOLIO = """(
    SELECT coalesce((
        SELECT alias FROM fdb.aliases WHERE (subject_name, subject_type, alias)
            = (definition ->> 'portfolio', 'portfolio', checked.portfolio)
    ), definition ->> 'portfolio') FROM fdb.series WHERE id = input.series_id)"""
# Each entry is a table, a finding, and the condition on a row `checked` under which it holds.
ROW_FAULTS = [
    (
        "forecasts",
        PARENT_MISMATCH,
        _parent_mismatch_sql(
            "fits", "fit_id", "series_id series model kind cut", _wrong_horizon_sql("day")
        ),
    ),
    (
        "copula_forecasts",
        PARENT_MISMATCH,
        _parent_mismatch_sql(
            "copula_fits", "fit_id", "pair_id pair model kind", _wrong_horizon_sql("period")
        ),
    ),
    (
        "risk_forecasts",
        PARENT_MISMATCH,
        _parent_mismatch_sql(
            "risk_fits",
            "fit_id",
            "portfolio_id portfolio model kind",
            f"{_wrong_horizon_sql('day')} OR checked.first_day <> p.day",
        ),
    ),
    (
        "risk_fits",
        LOOK_AHEAD,
        _look_ahead_sql("curves", "curve_ids", "day", "portfolio", INPUT_PORTFOLIO),
    ),
    ("bands", PARENT_MISMATCH, _parent_mismatch_sql("forecasts", "forecast_id")),
    ("fit_arrays", PARENT_MISMATCH, _parent_mismatch_sql("fits", "fit_id")),
    ("standings", PARENT_MISMATCH, _parent_mismatch_sql("leaderboards", "leaderboard_id")),
    ("checks", PARENT_MISMATCH, _parent_mismatch_sql("leaderboards", "leaderboard_id")),
    ("risk_checks", PARENT_MISMATCH, _parent_mismatch_sql("leaderboards", "leaderboard_id")),
    ("fits", LOOK_AHEAD, _look_ahead_sql("curves", "curve_ids", "day", "series_id")),
    (
        "copula_fits",
        LOOK_AHEAD,
        _look_ahead_sql("copula_estimates", "estimate_ids", "period", "pair_id"),
    ),
    (
        "scores",
        "is against another day's curve",
        """NOT EXISTS (SELECT FROM fdb.forecasts f JOIN fdb.curves c USING (series_id, day)
                       WHERE (f.id, c.id) = (checked.forecast_id, checked.curve_id))""",
    ),
    (
        "copula_scores",
        "is against another period's estimate",
        """NOT EXISTS (
            SELECT FROM fdb.copula_forecasts f JOIN fdb.copula_estimates e USING (pair_id, period)
            WHERE (f.id, e.id) = (checked.forecast_id, checked.estimate_id))""",
    ),
]


def find_timestamp_faults(connection: Connection, run_id: int | None = None) -> Iterator[str]:
    """Yield a sentence for each publication whose time contradicts its order, run or seal.

    With `run_id`, only that run's publications are checked.
    """
    faults = " ".join(
        f"WHEN {condition} THEN '{fault}'" for fault, condition in TIMESTAMP_FAULTS.items()
    )
    query = f"""
        WITH sealed AS MATERIALIZED (
            {SEALED_ROWS} WHERE table_name IN ('publications', 'run_outcomes'))
        SELECT * FROM (
            SELECT p.id, p.subject, p.issued_at, CASE {faults} END AS fault
            FROM (SELECT *, lag(issued_at) OVER (ORDER BY id) AS previous FROM fdb.publications) p
            JOIN fdb.runs r ON r.id = p.run_id LEFT JOIN fdb.run_outcomes o ON o.id = r.id
            LEFT JOIN sealed seal ON (seal.table_name, seal.id) = ('publications', p.id)
            LEFT JOIN sealed outcome_seal
                ON (outcome_seal.table_name, outcome_seal.id) = ('run_outcomes', r.id)
            WHERE r.id = coalesce(CAST(:run AS bigint), r.id)
        ) checked WHERE fault IS NOT NULL ORDER BY id LIMIT {MAX_FINDINGS}"""
    for id, subject, stamp, fault in connection.execute(text(query), {"run": run_id}):
        yield f"Publication {id} ({subject}, {stamp:%Y-%m-%d %H:%M:%S} UTC) {fault}."


def find_late_additions(connection: Connection) -> Iterator[str]:
    """Yield a sentence for each row that was not sealed together with the publication it names."""
    for table in tables.metadata.tables.values():
        if "publication_id" not in table.c:
            continue
        query = f"""
            SELECT id, publication_id FROM {table.fullname}
            JOIN ({SEALED_ROWS} WHERE table_name = :name) seal USING (id)
            LEFT JOIN ({SEALED_ROWS} WHERE table_name = 'publications')
                p (table_name, publication_id) USING (publication_id)
            WHERE seal.seal_id IS DISTINCT FROM p.seal_id ORDER BY id LIMIT {MAX_FINDINGS}"""
        for id, publication in connection.execute(text(query), {"name": table.name}):
            yield f"{table.fullname} row {id} was added to publication {publication} afterwards."


def find_inconsistent_rows(connection: Connection, run_id: int) -> Iterator[str]:
    """Yield a sentence for each of a run's rows that contradicts its parent row or its inputs.

    These are the faults that recomputing the run's fits and scores would not reveal.
    """
    for table, fault, condition in ROW_FAULTS:
        query = f"""
            SELECT id FROM fdb.{table} checked
            WHERE publication_id IN (SELECT id FROM fdb.publications WHERE run_id = :run)
              AND {condition} ORDER BY id LIMIT {MAX_FINDINGS}"""
        for id in connection.scalars(text(query), {"run": run_id}):
            yield f"fdb.{table} row {id} {fault}."
