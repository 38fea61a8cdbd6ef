"""Loading, pulling and retracting prices.

- `ingest` loads files, and `pull` fetches from a source. Both end in `storing.store_deliveries`,
  which is the place to start.
- `destination` is what a source writes to, and `pages` finds what a source's page changes.
- `pipelined_writer` speeds up large files, and `load_warnings` spots loads made by mistake.
- `retract` takes loads back, and `carry_over` gives a renamed instrument its prices.
- `declarations` stores the user's actions, events and currencies, and `reference_data` checks them
  against the prices. `source_actions` stores those that sources give.
"""
