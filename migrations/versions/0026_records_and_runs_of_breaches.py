"""A portfolio's record goes on across a change of step, and checks test for runs of bad days.

A portfolio whose step has changed gets a watermark of 0, so that its next run scores and ranks its
whole record.
"""

from fdb.migrations.rules import execute

revision = "0026"
down_revision = "0025"


def upgrade() -> None:
    for table in ("checks", "risk_checks"):
        execute(f"""
            ALTER TABLE fdb.{table}
            ADD independence_p_value float8 CHECK (independence_p_value BETWEEN 0 AND 1)""")
    execute("""
        INSERT INTO fdb.scorings (portfolio_id, last_publication_id, models)
        SELECT DISTINCT ON (portfolio_id) portfolio_id, 0, models
        FROM fdb.scorings s JOIN fdb.portfolios own ON own.id = portfolio_id
        WHERE EXISTS (
            SELECT FROM fdb.portfolios other
            WHERE other.name = own.name AND other.definition <> own.definition
              AND other.definition - 'step' = own.definition - 'step')
        ORDER BY portfolio_id, s.id DESC""")
