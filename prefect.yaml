# Deployments of fdb's flows for a process work pool, in place of `fdb serve`. Copy this file next
# to fdb.toml, and see docs/prefect.md. The database's address and the webhook belong in the
# worker's environment: whatever is written here is stored in Prefect.
name: fdb

pull:
  # The worker runs each flow in this folder, which has fdb.toml.
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $FDB_FOLDER }}"

definitions:
  work_pool: &work_pool
    name: fdb

deployments:
  - name: nightly
    entrypoint: fdb.flows.scheduled.scheduled_run
    work_pool: *work_pool
    parameters: {config: fdb.toml}
    # Runs that fall due while no worker is there then start one at a time, and the first skips the rest.
    concurrency_limit: 1
    schedules:
      - {slug: nightly, cron: "15 0 * * *", timezone: UTC}

  - name: intraday
    entrypoint: fdb.flows.scheduled.scheduled_update
    work_pool: *work_pool
    parameters: {config: fdb.toml}
    concurrency_limit: 1
    # schedules:
    #   - {slug: hourly, cron: "35 10-15 * * 1-5", timezone: America/New_York}

  - name: pull
    entrypoint: fdb.flows.pull.pull_flow
    work_pool: *work_pool
    parameters: {config: fdb.toml}

  - name: backtest
    entrypoint: fdb.flows.backtest.backtest_flow
    work_pool: *work_pool
    parameters: {config: fdb.toml}
