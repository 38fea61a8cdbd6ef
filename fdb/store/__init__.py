"""PostgreSQL: tables, reads, publication and the embedded server."""
