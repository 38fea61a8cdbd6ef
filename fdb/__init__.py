"""Forecasts of risk, volume and intraday curves, versioned in PostgreSQL.

The names exported here are the Python interface. The modules inside the package are internal.

- `ingest` loads prices, `run` publishes forecasts, and `backtest` tests models on the past.
- `read_forecasts`, `read_bands`, `read_scores`, `sql` and `plot` read what is stored.
- `fit`, `fit_copula` and `leave_one_out` work on arrays, without a database.
- `register_model` adds a subclass of `Model`, `RestOfDayModel` or `DensityModel`.
- `register_source` adds a subclass of `Source`, from which prices are pulled.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fdb.api.commands import backtest, run
    from fdb.api.fitting import Fitted, fit, fit_copula, leave_one_out
    from fdb.api.ingestion import ingest
    from fdb.api.plotting import plot
    from fdb.api.reading import read_bands, read_forecasts, read_scores, sql
    from fdb.api.registering import register_model, register_source
    from fdb.common.errors import FdbError, FitError
    from fdb.models.base import Band, Fit, Forecast, History, Model, Request, Summary
    from fdb.models.extensions import DensityModel, RestOfDayModel
    from fdb.models.updating.base import Today
    from fdb.sources.base import Source

__version__ = "0.2.0"
__all__ = [
    "Band",
    "DensityModel",
    "FdbError",
    "Fit",
    "FitError",
    "Fitted",
    "Forecast",
    "History",
    "Model",
    "Request",
    "RestOfDayModel",
    "Source",
    "Summary",
    "Today",
    "backtest",
    "fit",
    "fit_copula",
    "ingest",
    "leave_one_out",
    "plot",
    "read_bands",
    "read_forecasts",
    "read_scores",
    "register_model",
    "register_source",
    "run",
    "sql",
]

_EXPORTS_BY_MODULE = {
    "fdb.api.commands": ("backtest", "run"),
    "fdb.api.ingestion": ("ingest",),
    "fdb.api.plotting": ("plot",),
    "fdb.api.fitting": ("Fitted", "fit", "fit_copula", "leave_one_out"),
    "fdb.api.reading": ("read_bands", "read_forecasts", "read_scores", "sql"),
    "fdb.api.registering": ("register_model", "register_source"),
    "fdb.common.errors": ("FdbError", "FitError"),
    "fdb.models.base": ("Band", "Fit", "Forecast", "History", "Model", "Request", "Summary"),
    "fdb.models.extensions": ("DensityModel", "RestOfDayModel"),
    "fdb.models.updating.base": ("Today",),
    "fdb.sources.base": ("Source",),
}


def __getattr__(name: str) -> Any:
    """Import an exported name when it is first used, so that the command starts quickly."""
    for module, names in _EXPORTS_BY_MODULE.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'fdb' has no attribute {name!r}")


def __dir__() -> list[str]:
    """List the exported names, whether or not they have been imported yet."""
    return [*__all__, "__version__"]
