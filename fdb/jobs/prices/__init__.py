"""Loading, pulling and retracting prices.

- `ingest` loads files, and `pull` fetches from each instrument's source. Both end in
  `storing.store_deliveries`, which is the place to start.
- `pipelined_writer` speeds up large files, and `load_warnings` spots loads made by mistake.
- `retract` takes loads back.
- `declarations` stores actions and events, and `reference_data` checks them against the prices.
"""
