"""Which settings file each alert belongs to, and the runs that raise one if they are killed."""

from fdb.migrations.rules import append_only, execute, sealed

revision = "0029"
down_revision = "0028"


def upgrade() -> None:
    execute("""
        ALTER TABLE fdb.alerts ADD settings_path text,
            DROP CONSTRAINT alerts_kind_event_key, ADD UNIQUE (kind, event, settings_path);
        ALTER TABLE fdb.alert_checks ADD settings_path text;

        -- event is that of the alert which reports the run if it is killed.
        CREATE TABLE fdb.watched_runs (
            id bigint PRIMARY KEY REFERENCES fdb.runs,
            settings_path text NOT NULL,
            event text NOT NULL,
            watched_at timestamptz NOT NULL DEFAULT clock_timestamp()
        );
        CREATE INDEX watched_runs_by_time ON fdb.watched_runs (watched_at);
        CREATE INDEX watched_runs_by_event ON fdb.watched_runs (event, id);

        -- These runs lived to report their own end, or were stopped on purpose.
        CREATE TABLE fdb.watch_ends (id bigint PRIMARY KEY REFERENCES fdb.watched_runs);
    """)
    append_only("watched_runs", "watch_ends")
    sealed("watched_runs", "watch_ends")
