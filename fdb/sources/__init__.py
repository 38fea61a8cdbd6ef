"""Where prices come from: files, feeds and the user's reference data.

`files` reads a table of prices in any vendor's layout; start at `files.reader.read_table`.
`reference_data` reads splits, events and daily covariates, and `simulated` makes the demo's ticks.

For pulls, start at `base.Source`. `registry` has the sources by name, and `feeds` has fdb's own. A
source hands what is new to a `destination`. Most have a `client`, which `paging` and `pager` ask
for spans of time, and whose frames `pages` and `action_frames` read. `plugin_client` is that of a
user's source. `retries` and `secrets` serve them all. Nothing here touches fdb's database:
`fdb.jobs.prices` stores what is read.
"""
