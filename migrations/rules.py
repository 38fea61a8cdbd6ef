"""SQL helpers that the migrations share.

Released migrations rely on them, so add helpers but never change what an existing one does.
"""

from alembic import op
from sqlalchemy import func, select

# A left join, which the planner drops when a query asks for none of its columns.
ITS_PUBLICATION = "LEFT JOIN fdb.publications p ON p.id = this.publication_id"
WITHDRAWAL = {"withdrawal_reason": ("f.withdrawal_reason", "Why it was withdrawn, if it was.")}


def validity(
    start: str = "f.issued_at", end: str = "f.superseded_at"
) -> dict[str, tuple[str, str]]:
    """Return the columns `valid_from` and `valid_to`, by which a view is read as of a moment."""
    return {
        "valid_from": (start, "When this row became the latest."),
        "valid_to": (end, "When it stopped being the latest; null if it still is."),
    }


def score_validity(actuals: str, key: str, actual_id: str) -> dict[str, tuple[str, str]]:
    """Return the validity columns of a score, which ends when its forecast or actual is revised.

    `actuals` is the table of actual values, `key` the columns that its versions share, and
    `actual_id` the score's column that refers to it.
    """
    revised_at = f"""(
        SELECT (SELECT issued_at FROM fdb.publications WHERE id = newer.publication_id)
        FROM fdb.{actuals} scored JOIN fdb.{actuals} newer USING ({key})
        WHERE scored.id = s.{actual_id} AND newer.publication_id > scored.publication_id
        ORDER BY newer.publication_id LIMIT 1)"""
    return validity("p.issued_at", f"least(f.superseded_at, {revised_at})")


def execute(sql: str) -> None:
    """Run SQL on the migration's connection, treating no character as a parameter marker."""
    op.get_bind().exec_driver_sql(sql, execution_options={"no_parameters": True})


def append_only(*tables: str) -> None:
    """Make tables refuse UPDATE, DELETE and TRUNCATE, both by grants and by a trigger."""
    # The role is named, since some of Supabase's servers crash on a grant to a keyword.
    owner = op.get_bind().scalar(select(func.quote_ident(func.current_user())))
    for table in tables:
        execute(f"""
            CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON fdb.{table}
                FOR EACH STATEMENT EXECUTE FUNCTION fdb.refuse_change();
            REVOKE UPDATE, DELETE, TRUNCATE ON fdb.{table} FROM {owner};
            -- Checking a foreign key locks the parent row, which needs UPDATE on some column.
            GRANT UPDATE (id) ON fdb.{table} TO {owner};
        """)


def published(*tables: str) -> None:
    """Make tables append-only, and refuse rows for any publication but the one being written."""
    append_only(*tables)
    for table in tables:
        execute(f"""
            CREATE TRIGGER no_backdating AFTER INSERT ON fdb.{table} REFERENCING NEW TABLE AS added
                FOR EACH STATEMENT EXECUTE FUNCTION fdb.refuse_backdating()
        """)


def sealed(*tables: str) -> None:
    """Add the tables' rows to the hash chain: those that they have, and any that they get later."""
    for table in tables:
        execute(f"""
            CREATE TRIGGER digest AFTER INSERT ON fdb.{table} REFERENCING NEW TABLE AS added
                FOR EACH STATEMENT EXECUTE FUNCTION fdb.digest_rows();
            INSERT INTO fdb.digests (table_name, n_columns, row_ids, row_digests)
            SELECT '{table}', fdb.n_columns('fdb.{table}'::regclass), array_agg(id ORDER BY id),
                   array_agg(substr(sha256(record_send(this)), 1, 16) ORDER BY id)
            FROM fdb.{table} this GROUP BY id / 10000;
        """)


def create_view(name: str, purpose: str, columns: dict[str, tuple[str, str]], source: str) -> None:
    """Create a view in `bi`. `columns` maps each name to its SQL expression and its comment."""
    select_list = ", ".join(f'{sql} AS "{column}"' for column, (sql, _) in columns.items())
    execute(f"CREATE VIEW bi.{name} AS SELECT {select_list} {source}")
    comment(f"VIEW bi.{name}", purpose)
    for column, (_, meaning) in columns.items():
        comment(f'COLUMN bi.{name}."{column}"', meaning)


def comment(target: str, text: str) -> None:
    """Set the comment on a database object, such as "VIEW bi.runs"."""
    quoted = text.replace("'", "''")
    execute(f"COMMENT ON {target} IS '{quoted}'")


def create_withdrawals(table: str) -> None:
    """Create the table `withdrawn_<table>`, which lists the table's withdrawn rows.

    Call this before creating the table's views.
    """
    execute(f"""
        CREATE TABLE fdb.withdrawn_{table} (
            id bigint PRIMARY KEY REFERENCES fdb.{table},
            publication_id bigint NOT NULL REFERENCES fdb.publications,
            reason text NOT NULL CHECK (btrim(reason) <> '')
        )""")
    published(f"withdrawn_{table}")


def _has_withdrawals(table: str) -> bool:
    """Return True if the table `withdrawn_<table>` exists."""
    return op.get_bind().scalar(select(func.to_regclass(f"fdb.withdrawn_{table}"))) is not None


def create_current_view(table: str, key: str, version: str = "publication_id") -> None:
    """Create the view `current_<table>`, of the rows that are not superseded or withdrawn.

    A row is superseded by one with the same `key` (columns separated by spaces) and a later
    `version`. OFFSET makes this one index probe a row. Left to choose a join, the planner picks a
    quadratic one whenever its statistics predate a large load.
    """
    same_key = " AND ".join(f"newer.{column} = this.{column}" for column in key.split())
    source = f"* FROM fdb.{table} this"
    if version == "publication_id":
        source = f"this.*, p.run_id, p.issued_at FROM fdb.{table} this {ITS_PUBLICATION}"
    not_withdrawn = ""
    if _has_withdrawals(table):
        not_withdrawn = (
            f"AND NOT EXISTS (SELECT FROM fdb.withdrawn_{table} WHERE id = this.id OFFSET 0)"
        )
    execute(f"""
        CREATE VIEW fdb.current_{table} AS SELECT {source} WHERE NOT EXISTS (
            SELECT FROM fdb.{table} newer WHERE {same_key} AND newer.{version} > this.{version}
            OFFSET 0
        ) {not_withdrawn}""")


def create_as_of(noun: str, timeline: str, subject: str, names: list[str]) -> None:
    """Create the function `bi.<noun>s_as_of(ts)`, which reads the view `timeline` at a moment.

    The planner inlines it, so that filters on it reach the indexes. An inlined function shares its
    caller's snapshot, which may miss a publication that was still committing. Those subjects,
    nearly always none, are read by a volatile function with a new snapshot.
    """
    columns = ", ".join(f'"{name}"' for name in names)
    valid_rows = f"""
        SELECT {columns} FROM bi.{timeline}
        WHERE valid_from <= ts AND (valid_to > ts) IS NOT FALSE"""
    execute(f"""
        CREATE FUNCTION fdb.unseen_{noun}s(ts timestamptz, names text[]) RETURNS SETOF bi.{noun}s
        LANGUAGE plpgsql VOLATILE ROWS 1 AS $$
        BEGIN
            IF cardinality(names) > 0 THEN
                RETURN QUERY {valid_rows} AND {subject} = ANY (names);
            END IF;
        END $$;

        CREATE FUNCTION bi.{noun}s_as_of(ts timestamptz) RETURNS SETOF bi.{noun}s STABLE
        BEGIN ATOMIC
            WITH unseen AS MATERIALIZED (
                SELECT fdb.unseen_subjects(ts, fdb.last_publication()) AS names
            )
            {valid_rows} AND {subject} <> ALL ((SELECT names FROM unseen)::text[])
            UNION ALL
            SELECT {columns} FROM fdb.unseen_{noun}s(ts, (SELECT names FROM unseen));
        END;
    """)
    comment(f"FUNCTION bi.{noun}s_as_of", f"What bi.{noun}s showed at a past moment.")


def create_versions_view(table: str, key: str) -> None:
    """Create a view of every row of a published table, with its run and when it was current."""
    same_key = " AND ".join(f"newer.{column} = this.{column}" for column in key.split())
    ending, withdrawal = "successor.issued_at AS superseded_at", ""
    if _has_withdrawals(table):
        ending = """
            least(
                (SELECT issued_at FROM fdb.publications WHERE id = w.publication_id),
                successor.issued_at
            ) AS superseded_at,
            w.reason AS withdrawal_reason"""
        withdrawal = f"LEFT JOIN fdb.withdrawn_{table} w ON w.id = this.id"
    execute(f"""
        CREATE VIEW fdb.{table.removesuffix("s")}_versions AS
        SELECT this.*, p.run_id, p.issued_at, {ending}
        FROM fdb.{table} this {ITS_PUBLICATION} {withdrawal}
        LEFT JOIN LATERAL (
            SELECT (SELECT issued_at FROM fdb.publications WHERE id = newer.publication_id)
            FROM fdb.{table} newer WHERE {same_key} AND newer.publication_id > this.publication_id
            ORDER BY newer.publication_id LIMIT 1
        ) successor ON true""")
