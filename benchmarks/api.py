"""What `fdb.run()` and `fdb run` cost with nothing to do, against importing Prefect's server."""

import os
import subprocess
import sys
import time
from statistics import median

from benchmarks.harness import Measurement, Scratch, report, scratch

N_REPEATS = 3
# Each program prints the seconds that it measured on its last line.
SECOND_RUN = """
import time
import numpy as np, pandas as pd, fdb
hours = pd.date_range("2024-01-01", periods=300 * 24, freq="h", tz="UTC")
returns = np.random.default_rng(0).normal(0, 0.002, len(hours))
fdb.ingest(pd.DataFrame({"close": 100 * np.exp(returns.cumsum())}, hours), "BTC")
fdb.run()
started = time.perf_counter()
fdb.run()
print(time.perf_counter() - started)"""
PREFECT_IMPORT = """
import time
started = time.perf_counter()
import prefect.server.api.server
print(time.perf_counter() - started)"""
SETTINGS = '[series.btc]\ninstrument = "BTC"\nstep = "1h"\nmodels = ["naive", "auto"]'


def measure() -> list[Measurement]:
    """Time a process's second `fdb.run()`, and the command, against the import. All are medians.

    The command is a whole process, so it is compared with a whole process that only imports.
    """
    with scratch() as place:
        place.configure(SETTINGS)
        run_seconds = median(_time_program(place, SECOND_RUN) for _ in range(N_REPEATS))
        place.fdb("run")  # An installation's first run also creates Prefect's tables.
        rounds = []
        for _ in range(N_REPEATS):
            started = time.perf_counter()
            in_process = _time_program(place, PREFECT_IMPORT)
            rounds.append((in_process, time.perf_counter() - started, place.fdb("run").seconds))
    import_seconds, process_seconds, command_seconds = map(median, zip(*rounds, strict=True))
    return [
        Measurement(
            "second fdb.run() / importing Prefect's server",
            run_seconds / import_seconds,
            f"{run_seconds:.2f} s against {import_seconds:.2f} s",
            at_most=0.25,
        ),
        Measurement(
            "fdb run with nothing to do / a process that imports Prefect's server",
            command_seconds / process_seconds,
            f"{command_seconds:.2f} s against {process_seconds:.2f} s, of which the import is "
            f"{import_seconds:.2f} s",
            at_most=1.5,
        ),
    ]


def _time_program(place: Scratch, program: str) -> float:
    """Run a Python program in the scratch installation, and return the seconds that it prints."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("FDB_", "PREFECT_"))
    }
    environment["FDB_HOME"] = str(place.folder / "home")
    environment["PREFECT_HOME"] = str(place.folder / "prefect")
    environment["DO_NOT_TRACK"] = "1"
    output = subprocess.check_output(
        [sys.executable, "-c", program], cwd=place.folder, env=environment, text=True
    )
    return float(output.splitlines()[-1])


if __name__ == "__main__":
    sys.exit(not report(measure()))
