"""Runs migrations on the connection that `fdb.store.server.schema` hands over."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], version_table_schema="fdb")
context.run_migrations()
