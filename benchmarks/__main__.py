"""Runs the benchmarks, or those that are named: python -m benchmarks ingest copulas"""

import sys
from importlib import import_module

from benchmarks.harness import report

BENCHMARKS = (
    "ingest",
    "sources",
    "models",
    "copulas",
    "updates",
    "volatility",
    "night",
    "api",
    "risk",
    "scale",
)

names = sys.argv[1:] or BENCHMARKS
if unknown := set(names) - set(BENCHMARKS):
    sys.exit(f"There is no benchmark {unknown.pop()!r}. Choose from {', '.join(BENCHMARKS)}.")
are_met = [report(import_module(f"benchmarks.{name}").measure()) for name in names]
sys.exit(not all(are_met))
