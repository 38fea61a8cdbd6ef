"""The helpers and shared columns with which the views are defined.

By convention, `f` is the alias of a view's main row, which is usually a fit or a forecast.
"""

from typing import TypeAlias

from fdb.migrations.views.grains import GRAINS, LEADING
from fdb.migrations.views.names import is_retired_sql, versions_sql

# Each column's expression and comment, by its name.
Columns: TypeAlias = dict[str, tuple[str, str]]

SERIES: Columns = {"series": ("f.series", "The series, as named in fdb.toml.")}
MODEL: Columns = {"model": ("f.model", "The model or named variant.")}
KIND: Columns = {"kind": ("f.kind", "published or backtest.")}
HORIZON: Columns = {"horizon": ("f.horizon", "Trading days ahead, counted from 1.")}
CUT: Columns = {"cut": ("f.cut", "Slots of the day already seen; 0 for day ahead.")}
ISSUED: Columns = {"issued_at": ("f.issued_at", "When this version was published.")}
RETIRED_COMMENT = "fdb retire has marked it as no longer current."
WITHDRAWAL: Columns = {
    "withdrawal_reason": ("f.withdrawal_reason", "Why it was withdrawn, if it was.")
}


def view(name: str, purpose: str, columns: Columns, source: str) -> str:
    """Return the SQL that creates or replaces a view in `bi`, and comments on it and its columns.

    `source` is the query from FROM on. The view's comment is `purpose` and what one row is.
    """
    columns = _with_period_starts(columns)
    key = GRAINS[name].split()
    if "valid_from" in columns:
        key.append("valid_from")
    key_text = f"{', '.join(key[:-1])} and {key[-1]}" if len(key) > 1 else key[0]
    prefix = "" if name in LEADING else "Detail. "
    select_list = ", ".join(f'{sql} AS "{column}"' for column, (sql, _) in columns.items())
    statements = [
        f"CREATE OR REPLACE VIEW bi.{name} AS SELECT {select_list} {source}",
        _comment(f"VIEW bi.{name}", f"{prefix}{purpose} One row for each {key_text}."),
    ]
    for column, (_, comment) in columns.items():
        statements.append(_comment(f'COLUMN bi.{name}."{column}"', comment))
    return ";".join(statements)


def _with_period_starts(columns: Columns) -> Columns:
    """Return the columns, followed by a column of the first day of each period among them.

    A view's columns cannot move, so list these explicitly before appending any later column.
    """
    return columns | {
        f"{name}_start": (
            f"{period_start_sql(columns[name][0])}::date",
            f"The first day of {name}.",
        )
        for name in ("period", "sample_period")
        if name in columns
    }


def period_start_sql(period: str) -> str:
    """Return SQL for the timestamp at which a period such as '2017' or '2017Q3' starts."""
    quarter = f"coalesce(nullif(substr({period}, 6), '')::integer, 1)"
    return f"make_timestamp(left({period}, 4)::integer, 3 * {quarter} - 2, 1, 0, 0, 0)"


def validity_columns(start: str = "f.issued_at", end: str = "f.superseded_at") -> Columns:
    """Return the columns `valid_from` and `valid_to`, given the SQL of each.

    They let a tool that cannot call functions read a history view as of a moment.
    """
    return {
        "valid_from": (start, "When this row became the latest."),
        "valid_to": (end, "When it stopped being the latest; null if it still is."),
    }


def revised_at_sql(actuals: str, key: str, actual_id: str) -> str:
    """Return a subquery for the time at which the actual of the score `s` was superseded.

    `actuals` is the table of actual values, `key` the columns that its versions share, and
    `actual_id` the score's column that refers to it.
    """
    return f"""(
        SELECT (SELECT issued_at FROM fdb.publications WHERE id = newer.publication_id)
        FROM fdb.{actuals} scored JOIN fdb.{actuals} newer USING ({key})
        WHERE scored.id = s.{actual_id} AND newer.publication_id > scored.publication_id
        ORDER BY newer.publication_id LIMIT 1)"""


def retired_column(type_name: str, name: str) -> Columns:
    """Return the column `is_retired` of a subject, given SQL for its name."""
    return {"is_retired": (is_retired_sql(type_name, name), RETIRED_COMMENT)}


def is_hindsight_sql(table: str, key: str, first_slot_end: str, halfway: str) -> str:
    """Return SQL for whether the forecast `f` was made with hindsight.

    That is so for a backtest. It is also so for a forecast issued after `first_slot_end`, if it
    revises an earlier version or was issued at `halfway` or later. Nothing that happens after its
    issue changes the answer. `key` has the columns that its versions in `table` share.
    """
    earlier = versions_sql(table, key, "f", "version.publication_id < f.publication_id")
    return f"""CASE
        WHEN f.kind = 'backtest' THEN true
        WHEN f.issued_at <= {first_slot_end} THEN false
        WHEN f.issued_at >= {halfway} THEN true
        ELSE EXISTS (SELECT FROM {earlier} OFFSET 0) END"""


def as_of_function(latest: str, timeline: str, subject: str, columns: Columns) -> str:
    """Return the SQL of the function `bi.<latest>_as_of(ts)`, which reads `timeline` at a moment.

    The planner inlines it, so that filters on it reach the indexes. An inlined function shares its
    caller's snapshot, which may miss a publication that was still committing. Those subjects,
    nearly always none, are read by a volatile function with a new snapshot.
    """
    names = ", ".join(f'"{name}"' for name in _with_period_starts(columns))
    valid_rows = f"""
        SELECT {names} FROM bi.{timeline}
        WHERE valid_from <= ts AND (valid_to > ts) IS NOT FALSE"""
    return f"""
        CREATE OR REPLACE FUNCTION fdb.unseen_{latest}(ts timestamptz, names text[])
        RETURNS SETOF bi.{latest} LANGUAGE plpgsql VOLATILE ROWS 1 AS $$
        BEGIN
            IF cardinality(names) > 0 THEN
                RETURN QUERY {valid_rows} AND {subject} = ANY (names);
            END IF;
        END $$;

        CREATE OR REPLACE FUNCTION bi.{latest}_as_of(ts timestamptz) RETURNS SETOF bi.{latest}
        STABLE BEGIN ATOMIC
            WITH unseen AS MATERIALIZED (
                SELECT fdb.unseen_subjects(ts, fdb.last_publication()) AS names
            )
            {valid_rows} AND {subject} <> ALL ((SELECT names FROM unseen)::text[])
            UNION ALL
            SELECT {names} FROM fdb.unseen_{latest}(ts, (SELECT names FROM unseen));
        END;
        {_comment(f"FUNCTION bi.{latest}_as_of", f"What bi.{latest} showed at a past moment.")}"""


def _comment(target: str, text: str) -> str:
    """Return the statement that sets the comment on a database object."""
    quoted = text.replace("'", "''")
    return f"COMMENT ON {target} IS '{quoted}'"
