"""SQL for the names under which a subject's rows are stored, and for whether it is retired.

A row keeps the name under which it was issued. So the record of a renamed subject is under several
names, which `fdb.aliases` lists for each of them. The views and the jobs' queries share this SQL.
"""


def stored_names_sql(type_name: str, name: str) -> str:
    """Return a FROM item with a row for each `stored_name` of a subject, given SQL for one name.

    `aliased_at` is when that name joined the record, and is null for the given name. Follow it with
    a lateral subquery, so that each name is one index probe, in the index's order.
    """
    return f"""LATERAL (
        SELECT CAST({name} AS text), CAST(NULL AS timestamptz)
        UNION ALL
        SELECT alias, aliased_at FROM fdb.aliases
        WHERE (subject_name, subject_type) = ({name}, '{type_name}')
    ) stored_names (stored_name, aliased_at)"""


def is_stored_name_sql(column: str, type_name: str, name: str) -> str:
    """Return a condition that `column` holds any of a subject's names, given SQL for one.

    An index scan with it is not in order, so a query for the latest rows needs `stored_names_sql`.
    """
    return f"{column} = ANY (ARRAY(SELECT stored_name FROM {stored_names_sql(type_name, name)}))"


def equal_sql(column: str, left: str, right: str) -> str:
    """Return a condition that two values of a key's column are equal.

    A portfolio's definitions count as equal if they share a record.
    """
    if column != "portfolio_id":
        return f"{left} = {right}"
    sharing = f"SELECT other_id FROM fdb.portfolio_records WHERE own_id = {right}"
    # Adding 0 keeps the planner to the index by day. The one by id would read the whole record.
    return f"{left} + 0 = ANY (ARRAY({sharing}))"


def versions_sql(table: str, key: str, row: str, condition: str, type_name: str = "") -> str:
    """Return FROM items for the rows `version` of a table that agree with `row` on a key.

    `key` has columns separated by spaces. The first is the subject's name, which matches any of its
    names. That column is named for the type, unless `type_name` is given. `condition` narrows them.
    """
    subject, *columns = key.split()
    same_key = " AND ".join(
        equal_sql(column, f"version.{column}", f"{row}.{column}") for column in columns
    )
    return f"""{stored_names_sql(type_name or subject, f"{row}.{subject}")} CROSS JOIN LATERAL (
        SELECT * FROM fdb.{table} version
        WHERE version.{subject} = stored_name AND {same_key} AND {condition} OFFSET 0
    ) version"""


def is_retired_sql(type_name: str, name: str, moment: str = "'infinity'") -> str:
    """Return a condition that a name had been retired or renamed by `moment`. Both are SQL."""
    return f"""coalesce((
        SELECT state IN ('retired', 'renamed') FROM fdb.declarations declaration
        WHERE (subject_name, subject_type) = ({name}, '{type_name}')
          AND (SELECT started_at FROM fdb.runs WHERE id = declaration.run_id) <= {moment}
        ORDER BY declaration.id DESC LIMIT 1), false)"""
