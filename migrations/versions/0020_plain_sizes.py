"""Sizes are no longer compressed: that saved a fifth of the disk, for a fifth of a load's time."""

from fdb.migrations.rules import execute

revision = "0020"
down_revision = "0019"


def upgrade() -> None:
    execute("ALTER TABLE fdb.price_chunks ALTER size SET STORAGE EXTERNAL")
