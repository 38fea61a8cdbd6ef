"""PostgreSQL itself: connections, locks, the schema, backups and the embedded server.

Start with `database`, whose `open_database` uses `embedded` to start a server and `schema` to
upgrade it. `address` parses its URL, `engine` sets up each session, and `poolers` tests a pooler's
mode. `bulk` moves arrays in the binary format, `locks` has named locks and reports waits,
`readers` makes logins for BI tools, and `backup` saves and restores everything.
"""
