"""Everything that knows Prefect: flows, their tasks, schedules, and the embedded Prefect server.

The flows in `nightly`, `update`, `pull` and `backtest` each hand a job from `fdb.jobs` the executor
in `executor`. `job_flow` has what they share, `reporting` writes their logs and artifacts, and
`crashes` ends the runs whose process has died. `runtime` sets Prefect up for a command.

`serve` runs the flows in `scheduled`, which add retries and a wait for late prices. `deployments`
registers them, with the cron lines that `schedules` translates.
"""
