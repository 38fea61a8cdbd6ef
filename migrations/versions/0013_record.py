"""The live record, and definitions that come back."""

from fdb.migrations.rules import execute

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    execute("""
        -- Going back to an earlier definition adds a row that names it, and its record goes on.
        ALTER TABLE fdb.series ADD revived_id bigint REFERENCES fdb.series;
        ALTER TABLE fdb.pairs ADD revived_id bigint REFERENCES fdb.pairs;

        ALTER TABLE fdb.leaderboards DROP CONSTRAINT leaderboards_kind_check,
            ADD CONSTRAINT is_a_kind CHECK (kind IN ('published', 'backtest', 'live'));
        ALTER TABLE fdb.standings
            ADD n_late_days integer, ADD n_hindsight_days integer, ADD n_compared_days integer;
        ALTER TABLE fdb.checks ADD basis text CHECK (basis IN ('live', 'hindsight', 'backtest'));
    """)
