"""Says which of a portfolio's definitions share a record: those that differ only in their step."""

from fdb.migrations.views.names import equal_sql


def in_record_sql(definition_id: str, column: str = "portfolio_id") -> str:
    """Return a condition that the definition in `column` shares the record of `definition_id`."""
    return equal_sql("portfolio_id", column, definition_id)
