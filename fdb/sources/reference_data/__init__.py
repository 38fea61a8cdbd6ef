"""Readers for the small tables that users keep beside fdb.toml, or export from a vendor.

`actions` reads corporate actions, with `ratios` and `confirmations`. `events` reads scheduled
events, and `daily_values` covariates for each day. All three build on `table.ReferenceTable`, which
is the place to start: `columns` gives its columns their roles, and `times` reads its dates.
`options` has the keys by which fdb.toml says how to read one.
"""
