"""Statements that migrations share. Released migrations rely on them: add, but do not alter."""

from alembic import op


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
    execute(f"""
        CREATE VIEW fdb.current_{table} AS SELECT * FROM fdb.{table} own WHERE NOT EXISTS (
            SELECT FROM fdb.{table} newer WHERE {same_key} AND newer.{version} > own.{version}
            OFFSET 0
        )""")
