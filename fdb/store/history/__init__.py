"""Runs and publications, and how their results are traced, verified and withdrawn.

Start with `runs`, under which results are written. `subjects` names the tables of each type of
subject, so that `definitions`, `fits`, `withdrawals` and `affected_fits` serve all three types.
`declarations` has the state of each name. An audit uses `lineage`, `hash_chain` and
`integrity_checks`. `settings_files` says which settings
declared a row.
"""
