"""Tells Prefect what a job did: its run number and notes in the log, and all of it in an artifact.

The text is what the job's command prints. Tables and users' text go into code, so that Prefect's
pages never read them as Markdown or HTML.
"""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any, TypeVar

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.context import FlowRunContext

from fdb.common.errors import FdbError, explain_error, format_count
from fdb.console.commands import print_failures
from fdb.console.output import Printed, capture_output, collect_warnings, warn
from fdb.flows.server_log import log
from fdb.jobs.runs import IncompleteRunError, listen_for_runs

Report = TypeVar("Report")

# A night of thousands of series must not fill Prefect's database. The `bi` views have the rest.
MAX_LINES = 100
NOTE_PREFIX = "Note: "


def report_job(
    job: str, work: Callable[[], Report], print_report: Callable[[Report], None]
) -> Report:
    """Call a job inside a flow, and report its outcome to Prefect, whether it returns or raises."""
    run_ids: list[int] = []

    def log_start(run_id: int) -> None:
        """Log the run's number at once, so that even a run that is killed shows it."""
        run_ids.append(run_id)
        get_run_logger().info("This is run %d in bi.runs.", run_id)

    def publish(report: Report | None, error: Exception | None) -> None:
        """Print the outcome into memory, and send that to Prefect."""
        with capture_output() as printed:
            if report:
                print_report(report)
        name = f"Run {run_ids[-1]}" if run_ids else f"fdb {job}"
        _publish(job, name, printed, _list_failures(error))

    try:
        with listen_for_runs(log_start):
            report = work()
    except Exception as error:
        publish(error.report if isinstance(error, IncompleteRunError) else None, error)
        raise
    publish(report, None)
    return report


def _list_failures(error: Exception | None) -> list[str]:
    """Return the lines that a command prints about a job's error."""
    with collect_warnings() as lines:
        if isinstance(error, IncompleteRunError):
            print_failures(error.failures)
        elif error:
            warn(f"Failed: {explain_error(error)}")
    return lines


def _publish(job: str, name: str, printed: Sequence[Printed], failures: Sequence[str]) -> None:
    """Log a run's failures, warnings and notes, and store them with its results as an artifact."""
    notes = [entry for entry in printed if _is_note(entry)]
    results = [entry for entry in printed if entry.kind != "warning" and not _is_note(entry)]
    warnings = _shorten([entry.text for entry in printed if entry.kind == "warning"])
    warnings += _shorten([entry.text for entry in notes])
    title = f"{name} {'failed' if failures else 'succeeded'}"

    logger = get_run_logger()
    for level, lines in ((logging.WARNING, warnings), (logging.ERROR, failures)):
        if lines:  # They go in one entry, since each can cost Prefect tens of milliseconds.
            logger.log(level, "%s", "\n".join(lines))
    # `prefect.runtime.deployment` would ask the server, with a new client that is slow to make.
    context = FlowRunContext.get()
    if context and context.flow_run and context.flow_run.deployment_id:
        for line in warnings:
            log(job, line.replace(NOTE_PREFIX, NOTE_PREFIX.lower(), 1))
    if results and results[-1].kind == "line" and job != "pull":
        logger.info("%s", results[-1].text)

    sections = {
        "Failures": "\n".join(map(_bullet, failures)),
        "Warnings and notes": "\n".join(map(_bullet, warnings)),
        "Prices" if job == "pull" else "Forecasts": "\n\n".join(_code_blocks(results)),
    }
    parts = [
        f"# {title}",
        *(f"## {heading}\n\n{text}" for heading, text in sections.items() if text),
    ]
    try:
        create_markdown_artifact("\n\n".join(parts), key=f"fdb-{job}", description=title)
    except Exception as error:  # The job's work is stored, so this is no reason to fail it.
        logger.warning("Prefect did not take the run's artifact (%s).", type(error).__name__)


def _is_note(entry: Printed) -> bool:
    """Return True if a command printed this as a note."""
    return entry.kind == "line" and entry.text.startswith(NOTE_PREFIX)


def _shorten(lines: Sequence[str]) -> list[str]:
    """Return at most MAX_LINES of the lines: the first ones, a count of the rest, and the last."""
    if len(lines) <= MAX_LINES:
        return [*lines]
    n_left_out = len(lines) - (MAX_LINES - 1)
    return [*lines[: MAX_LINES - 2], f"({format_count(n_left_out, 'more line')})", lines[-1]]


def _code_blocks(entries: Sequence[Printed]) -> Iterator[str]:
    """Yield a block of code for each table, and for the lines between two tables."""
    for kind, group in groupby(entries, lambda entry: entry.kind):
        texts = [entry.text for entry in group]
        for text in texts if kind == "table" else ["\n".join(texts)]:
            if block := "\n".join(_shorten(text.strip("\n").split("\n"))):
                fence = _fence(block, min_length=3)
                yield f"{fence}text\n{block}\n{fence}"


def _bullet(line: str) -> str:
    """Return a line as an item of a list, in inline code."""
    fence = _fence(line, min_length=1)
    return f"- {fence} {' '.join(line.splitlines())} {fence}"


def _fence(text: str, min_length: int) -> str:
    """Return more backticks than `text` has in a row, so that it cannot end its own code."""
    return "`" * max([min_length, *(len(run) + 1 for run in re.findall("`+", text))])


def _drop_traceback(record: logging.LogRecord) -> bool:
    """Remove the traceback of an FdbError from a record, since its message says all there is."""
    error: Any = record.exc_info and record.exc_info[1]
    if isinstance(error, FdbError):
        record.exc_info = None
    return True


for _logger_name in ("prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_logger_name).addFilter(_drop_traceback)
