"""What the definitions of views are written with."""

from typing import TypeAlias

from fdb.migrations.views.grains import GRAINS, LEADING

# Each column's expression and comment, by its name.
Columns: TypeAlias = dict[str, tuple[str, str]]

SERIES: Columns = {"series": ("f.series", "The series, as named in fdb.toml.")}
MODEL: Columns = {"model": ("f.model", "The model or named variant.")}
KIND: Columns = {"kind": ("f.kind", "published or backtest.")}
HORIZON: Columns = {"horizon": ("f.horizon", "Trading days ahead, counted from 1.")}
CUT: Columns = {"cut": ("f.cut", "Slots of the day already seen; 0 for day ahead.")}
ISSUED: Columns = {"issued_at": ("f.issued_at", "When this version was published.")}
WITHDRAWAL: Columns = {
    "withdrawal_reason": ("f.withdrawal_reason", "Why it was withdrawn, if it was.")
}


def view(name: str, purpose: str, columns: Columns, source: str) -> str:
    """A view in `bi`, with its comments."""
    columns = dated(columns)
    *keys, last = [*GRAINS[name].split(), *["valid_from"] * ("valid_from" in columns)]
    grain = f"One row for each {', '.join(keys)}{' and ' * bool(keys)}{last}."
    purpose = f"{'' if name in LEADING else 'Detail. '}{purpose} {grain}"
    select_list = ", ".join(f'{sql} AS "{column}"' for column, (sql, _) in columns.items())
    return ";".join(
        [
            f"CREATE OR REPLACE VIEW bi.{name} AS SELECT {select_list} {source}",
            _comment(f"VIEW bi.{name}", purpose),
            *(_comment(f'COLUMN bi.{name}."{own}"', text) for own, (_, text) in columns.items()),
        ]
    )


def dated(columns: Columns) -> Columns:
    """With a date for each period. They come last, so name them before adding a later column."""
    return columns | {
        f"{name}_start": (f"{period_start(columns[name][0])}::date", f"The first day of {name}.")
        for name in ("period", "sample_period")
        if name in columns
    }


def period_start(period: str) -> str:
    quarter = f"coalesce(nullif(substr({period}, 6), '')::integer, 1)"
    return f"make_timestamp(left({period}, 4)::integer, 3 * {quarter} - 2, 1, 0, 0, 0)"


def validity(start: str = "f.issued_at", end: str = "f.superseded_at") -> Columns:
    """The columns that let a tool without functions read a history view as of a moment."""
    return {
        "valid_from": (start, "When this row became the latest."),
        "valid_to": (end, "When it stopped being the latest; null if it still is."),
    }


def revised_at(actuals: str, key: str, actual_id: str) -> str:
    """When the actual of the score `s` was superseded."""
    return f"""(
        SELECT (SELECT issued_at FROM fdb.publications WHERE id = newer.publication_id)
        FROM fdb.{actuals} scored JOIN fdb.{actuals} newer USING ({key})
        WHERE scored.id = s.{actual_id} AND newer.publication_id > scored.publication_id
        ORDER BY newer.publication_id LIMIT 1)"""


def same(key: str, other: str) -> str:
    return " AND ".join(f"{other}.{column} = f.{column}" for column in key.split())


def is_hindsight(table: str, key: str, first_slot_end: str, halfway: str) -> str:
    """Of the forecast `f`. It is settled at its issue: nothing that comes later changes it."""
    return f"""CASE
        WHEN f.kind = 'backtest' THEN true
        WHEN f.issued_at <= {first_slot_end} THEN false
        WHEN f.issued_at >= {halfway} THEN true
        ELSE EXISTS (
            SELECT FROM fdb.{table} earlier
            WHERE {same(key, "earlier")} AND earlier.publication_id < f.publication_id OFFSET 0
        ) END"""


def as_of(latest: str, timeline: str, subject: str, columns: Columns) -> str:
    """A function the planner inlines, so that filters on it reach the indexes.

    An inlined function shares its caller's snapshot, which may miss a publication that was still
    committing. Those subjects, nearly always none, are read by a volatile function with a new one.
    """
    names = ", ".join(f'"{name}"' for name in dated(columns))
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
    quoted = text.replace("'", "''")
    return f"COMMENT ON {target} IS '{quoted}'"
