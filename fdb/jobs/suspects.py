"""Marks a fit as suspect if days with open data warnings change its forecast materially.

The mark is the entry `suspect` of the fit's `other_inputs`, from which views take `is_suspect`. Its
`warnings` are the symbol, day and kind of each cause. For a portfolio, `portfolio` and `members`
say whose figures are suspect.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fdb.jobs.provenance import fingerprint
from fdb.market.checks.warnings import DataWarning
from fdb.store.history.fits import FitOutput


def digest_warnings(warnings: Sequence[DataWarning]) -> list[str]:
    """Return what open warnings add to a fingerprint, which is nothing if there are none.

    A fit is thus made again when the user confirms a day, and its new version is not suspect.
    """
    return [fingerprint([warning.key for warning in warnings])[:16]] if warnings else []


def mark_suspect(
    output: FitOutput, causes: Sequence[DataWarning], holdings: Mapping[str, Any] | None = None
) -> FitOutput:
    """Return a fit's rows with the mark that these warnings make it suspect."""
    keys = [[warning.symbol, str(warning.day), warning.kind] for warning in causes]
    columns = output.fit.columns
    other_inputs = columns["other_inputs"] | {"suspect": {"warnings": keys, **(holdings or {})}}
    return replace(
        output, fit=replace(output.fit, columns={**columns, "other_inputs": other_inputs})
    )
