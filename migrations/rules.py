"""Statements that migrations share. Released migrations rely on them: add, but do not alter."""

from alembic import op

# A left join, which the planner drops when a query asks for none of its columns.
ITS_PUBLICATION = "LEFT JOIN fdb.publications p ON p.id = own.publication_id"


def execute(sql: str) -> None:
    op.get_bind().exec_driver_sql(sql, execution_options={"no_parameters": True})


def append_only(*tables: str) -> None:
    """Refuse UPDATE, DELETE and TRUNCATE twice over: by grants, and by a trigger."""
    for table in tables:
        execute(f"""
            CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON fdb.{table}
                FOR EACH STATEMENT EXECUTE FUNCTION fdb.refuse_change();
            REVOKE UPDATE, DELETE, TRUNCATE ON fdb.{table} FROM CURRENT_USER;
            -- Checking a foreign key locks the parent row, which needs UPDATE on some column.
            GRANT UPDATE (id) ON fdb.{table} TO CURRENT_USER;
        """)


def published(*tables: str) -> None:
    """Append-only, and rows can join no publication but the one being written."""
    append_only(*tables)
    for table in tables:
        execute(f"""
            CREATE TRIGGER no_backdating AFTER INSERT ON fdb.{table} REFERENCING NEW TABLE AS added
                FOR EACH STATEMENT EXECUTE FUNCTION fdb.refuse_backdating()
        """)


def create_view(name: str, purpose: str, columns: dict[str, tuple[str, str]], source: str) -> None:
    """A view in `bi`. `columns` maps each name to its expression and its comment."""
    select_list = ", ".join(f'{sql} AS "{column}"' for column, (sql, _) in columns.items())
    execute(f"CREATE VIEW bi.{name} AS SELECT {select_list} {source}")
    comment(f"VIEW bi.{name}", purpose)
    for column, (_, meaning) in columns.items():
        comment(f'COLUMN bi.{name}."{column}"', meaning)


def comment(target: str, text: str) -> None:
    quoted = text.replace("'", "''")
    execute(f"COMMENT ON {target} IS '{quoted}'")


def create_current_view(table: str, key: str, version: str = "publication_id") -> None:
    """A view of the rows for which no row has the same key and a later version.

    OFFSET makes this one index probe a row. Left to choose a join, the planner picks a quadratic
    one whenever its statistics predate a large load.
    """
    same_key = " AND ".join(f"newer.{column} = own.{column}" for column in key.split())
    source = f"* FROM fdb.{table} own"
    if version == "publication_id":
        source = f"own.*, p.run_id, p.issued_at FROM fdb.{table} own {ITS_PUBLICATION}"
    execute(f"""
        CREATE VIEW fdb.current_{table} AS SELECT {source} WHERE NOT EXISTS (
            SELECT FROM fdb.{table} newer WHERE {same_key} AND newer.{version} > own.{version}
            OFFSET 0
        )""")


def create_as_of(noun: str, timeline: str, subject: str, names: list[str]) -> None:
    """A function the planner inlines, so that filters on it reach the indexes.

    An inlined function shares its caller's snapshot, which may miss a publication that was still
    committing. Those subjects, nearly always none, are read by a volatile function with a new one.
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
    """Every row of a published table, with the run that wrote it and the time it stood for."""
    same_key = " AND ".join(f"newer.{column} = own.{column}" for column in key.split())
    execute(f"""
        CREATE VIEW fdb.{table.removesuffix("s")}_versions AS
        SELECT own.*, p.run_id, p.issued_at, successor.issued_at AS superseded_at
        FROM fdb.{table} own {ITS_PUBLICATION}
        LEFT JOIN LATERAL (
            SELECT (SELECT issued_at FROM fdb.publications WHERE id = newer.publication_id)
            FROM fdb.{table} newer WHERE {same_key} AND newer.publication_id > own.publication_id
            ORDER BY newer.publication_id LIMIT 1
        ) successor ON true""")
