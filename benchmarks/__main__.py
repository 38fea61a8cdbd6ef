"""Runs the benchmarks, or those that are named: python -m benchmarks ingest copulas"""

import sys
from importlib import import_module

from benchmarks.harness import report

BENCHMARKS = ("ingest", "models", "copulas", "updates", "volatility", "night", "risk", "scale")

names = sys.argv[1:] or BENCHMARKS
if unknown := set(names) - set(BENCHMARKS):
    sys.exit(f"There is no benchmark {unknown.pop()!r}. Choose from {', '.join(BENCHMARKS)}.")
report([each for name in names for each in import_module(f"benchmarks.{name}").measure()])
