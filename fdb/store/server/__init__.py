"""PostgreSQL itself: the embedded server, connections, locks, the schema and backups."""
