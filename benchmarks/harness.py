"""A scratch installation to measure in, and the table that each benchmark ends with."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fdb.console.output import Figure, print_table

Result = TypeVar("Result")
# A process's peak memory starts at its parent's size, so the parent must be small.
LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.call(sys.argv[1:], stderr=subprocess.STDOUT)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - started, peak, file=sys.stderr)
sys.exit(status)"""


@dataclass(frozen=True)
class Measurement:
    """One measured value, with the bounds that it must meet, if it has a target."""

    name: str
    value: float
    detail: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def is_met(self) -> bool:
        """Return whether the value is within its bounds."""
        return (self.at_least or float("-inf")) <= self.value <= (self.at_most or float("inf"))


@dataclass(frozen=True)
class Finished:
    """A finished command's output, wall-clock time and peak memory of its largest process."""

    output: str
    seconds: float
    peak_bytes: int


@dataclass(frozen=True)
class Scratch:
    """A folder with its own FDB_HOME, in which `fdb` runs as a user would run it."""

    folder: Path

    def fdb(self, *arguments: object, one_core: bool = False, may_fail: bool = False) -> Finished:
        """Run an fdb command, and exit if it fails. `may_fail` also accepts an exit status of 1."""
        return self.python("-m", "fdb", *arguments, one_core=one_core, may_fail=may_fail)

    def python(
        self, *arguments: object, one_core: bool = False, may_fail: bool = False, **variables: str
    ) -> Finished:
        """Run Python as `fdb` runs a command, with more environment `variables`."""
        environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("FDB_", "PREFECT_"))
        }
        process = subprocess.run(
            [sys.executable, "-Sc", LAUNCHER, sys.executable, *map(str, arguments)],
            cwd=self.folder,
            env=environment | {"FDB_HOME": str(self.folder / "home"), **variables},
            capture_output=True,
            text=True,
            preexec_fn=_keep_to_one_core if one_core else None,
            check=False,
        )
        if not 0 <= process.returncode <= may_fail:
            sys.exit(f"python {arguments[:3]} failed:\n{process.stdout}")
        seconds, peak = process.stderr.split()
        return Finished(
            process.stdout, float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024)
        )

    def sql(self, query: str) -> list[dict[str, Any]]:
        """Run a query through `fdb sql`, and return its rows."""
        return json.loads(self.fdb("sql", query, "--format", "json").output)

    def curves(self, series: str, first: object, last: object) -> np.ndarray:
        """Return a series' stored curves from day `first` to day `last`, one per row."""
        rows = self.sql(f"""
            SELECT array_agg(value ORDER BY slot) AS curve FROM bi.curves
            WHERE series = '{series}' AND day BETWEEN '{first}' AND '{last}'
            GROUP BY day ORDER BY day""")
        return np.array([row["curve"] for row in rows])

    def configure(self, settings: str) -> None:
        """Replace the folder's fdb.toml with `settings`."""
        (self.folder / "fdb.toml").write_text(settings)


@contextmanager
def scratch() -> Iterator[Scratch]:
    """Yield a temporary installation with a running database, and remove it afterwards."""
    with tempfile.TemporaryDirectory(prefix="fdb-benchmark-") as folder:
        place = Scratch(Path(folder))
        place.fdb("status")
        try:
            yield place
        finally:
            place.fdb("db", "stop")


def market_data(name: str) -> Path:
    """Return the path of a file of real prices, or exit if FDB_TEST_DATA is not set."""
    folder = os.environ.get("FDB_TEST_DATA")
    if not folder:
        sys.exit("Skipped: FDB_TEST_DATA does not name a folder of market data.")
    return Path(folder, "series", name).resolve()


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    """Call `work`, and return the wall-clock seconds that it took and its result."""
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def faster(name: str, ours: float, theirs: float, at_least: float) -> Measurement:
    """Return the measurement of how many times faster we are, given both times in seconds."""
    return Measurement(name, theirs / ours, f"{ours:.2f} s against {theirs:.1f} s", at_least)


def report(measurements: list[Measurement]) -> bool:
    """Print the measurements as a table, and return whether all their targets are met."""
    rows = []
    for measurement in measurements:
        target = ""
        if measurement.at_least:
            target = f">= {measurement.at_least:g}"
        elif measurement.at_most:
            target = f"<= {measurement.at_most:g}"
        value = Figure(f"{measurement.value:.4g}")
        verdict = "" if measurement.is_met else "MISSED"
        rows.append((measurement.name, value, target, verdict, measurement.detail))
    print_table(("measure", "result", "target", "", "detail"), rows)
    print(flush=True)
    return all(measurement.is_met for measurement in measurements)


def _keep_to_one_core() -> None:
    """Pin this process to one core, where the system allows it."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
