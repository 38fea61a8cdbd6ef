"""Traces a run's forecasts to their settings, inputs and source files."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from fdb.jobs.audit.selection import Selection
from fdb.store.history import lineage
from fdb.store.history.lineage import FitVersion, Input
from fdb.store.server.database import Database


@dataclass(frozen=True)
class ModelTrace:
    """One model's fits under the same settings. `parameters` are those of the last."""

    fits: Sequence[FitVersion]
    parameters: dict[str, Any]


@dataclass(frozen=True)
class SubjectTrace:
    models: Sequence[ModelTrace]
    inputs: Sequence[Input]
    loads: Sequence[Any]


@dataclass(frozen=True)
class Trace:
    """`loads` are those that the run itself made."""

    run: Any
    loads: Sequence[Any]
    subjects: Sequence[SubjectTrace]


def trace_run(database: Database, run_id: int, selection: Selection) -> Trace:
    with database.snapshot() as connection:
        run, subjects = lineage.read_run(connection, run_id), []
        every = selection.fits(connection, run_id)
        for (_, stored), fits in groupby(every, lambda fit: (fit.subject, fit.tables)):
            alike, ids = defaultdict(list), set()
            for fit in fits:
                alike[fit.model, fit.cut, json.dumps(fit.settings)].append(fit)
                ids.update(lineage.input_ids(fit))
            models = [
                ModelTrace(own, lineage.read_row(connection, stored.fits, own[-1].id)["parameters"])
                for own in alike.values()
            ]
            inputs = lineage.read_inputs(connection, stored, ids)
            subjects.append(SubjectTrace(models, inputs, lineage.loads_behind(connection, inputs)))
        return Trace(run, lineage.loads_of_run(connection, run_id), subjects)
