"""Says which of a portfolio's definitions share a record: those that differ only in their step."""


def in_record_sql(definition_id: str, column: str = "portfolio_id") -> str:
    """Return a condition that the definition in `column` shares the record of `definition_id`."""
    sharing = f"SELECT other_id FROM fdb.portfolio_records WHERE own_id = {definition_id}"
    # Adding 0 keeps the planner to the index by day. The one by id would read the whole record.
    return f"{column} + 0 = ANY (ARRAY({sharing}))"
