"""A build of curves records the last day whose bars straddle slots, so that later runs can warn."""

from fdb.migrations.rules import execute

revision = "0025"
down_revision = "0024"


def upgrade() -> None:
    execute("ALTER TABLE fdb.curve_builds ADD COLUMN straddle jsonb")
