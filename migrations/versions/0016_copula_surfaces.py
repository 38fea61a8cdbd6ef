"""The surfaces from which a view draws each period's copula as the components fit it."""

from fdb.migrations.rules import execute

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    execute("ALTER TABLE fdb.copula_fits ADD surfaces float8[]")
