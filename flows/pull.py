"""The pull job as a flow."""

from pathlib import Path

from fdb.console.reports import print_pulls
from fdb.flows.executor import PrefectExecutor
from fdb.flows.job_flow import job_flow, run_job
from fdb.jobs.pull import PullReport, run_pull


@job_flow("pull")
def pull_flow(config: Path, recheck: bool = False) -> PullReport:
    """Fetch what is new from each instrument's source, as `fdb pull` does.

    Args:
        config: The path of fdb.toml.
        recheck: Whether to look for corrections all the way back.
    """
    return run_job(
        "pull",
        config,
        lambda: run_pull(PrefectExecutor(), config, recheck),
        lambda report: print_pulls(report.pulls),
    )
