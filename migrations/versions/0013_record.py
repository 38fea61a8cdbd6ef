"""The live record, definitions that come back, and retractions."""

from fdb.migrations.rules import append_only, execute, sealed

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    _extend_record()
    _create_retractions()


def _extend_record() -> None:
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


def _create_retractions() -> None:
    execute("""
        -- What a load brought, apart from what it was merged with. Mostly these are the very
        -- chunks of the days that it made. Days count from 1970, and `replaces` is two instants.
        CREATE TABLE fdb.deliveries (
            id bigint PRIMARY KEY REFERENCES fdb.loads,
            bar_seconds integer NOT NULL,
            chunk_ids bigint[] NOT NULL,
            chunk_days integer[] NOT NULL CHECK (cardinality(chunk_days) = cardinality(chunk_ids)),
            replaces bigint[]
        );
        -- A retraction writes its versions of days as a load does, and has that load's id.
        CREATE TABLE fdb.retractions (
            id bigint PRIMARY KEY REFERENCES fdb.loads,
            load_id bigint UNIQUE REFERENCES fdb.loads,  -- null for a span
            first_day date NOT NULL,
            last_day date NOT NULL,
            mistaken_since timestamptz NOT NULL,
            reason text NOT NULL CHECK (btrim(reason) <> '')
        );
        -- A run has corrected or withdrawn all that rested on what this one retracted.
        CREATE TABLE fdb.mended_retractions (
            id bigint PRIMARY KEY REFERENCES fdb.retractions,
            run_id bigint NOT NULL REFERENCES fdb.runs
        );
        ALTER TABLE fdb.withdrawn_forecasts ADD retraction_id bigint;
        ALTER TABLE fdb.withdrawn_copula_forecasts ADD retraction_id bigint;
    """)
    append_only("deliveries", "retractions", "mended_retractions")
    sealed("deliveries", "retractions", "mended_retractions")
