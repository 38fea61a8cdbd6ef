"""The registration of users' own models and sources."""

import hashlib
import inspect
import re
from pathlib import Path

from fdb.common.errors import InputError
from fdb.models.base import Model
from fdb.models.extensions import DensityModel, RestOfDayModel
from fdb.models.registry import ModelJob, add_model
from fdb.sources.base import Source
from fdb.sources.registry import BUILT_IN, SOURCES

# What a model for each job subclasses, and the method that it defines.
_BASES: dict[ModelJob, tuple[type, str]] = {
    "day-ahead": (Model, "fit"),
    "update": (RestOfDayModel, "fit_rest"),
    "copula": (DensityModel, "log_densities"),
}


def register_model(name: str, model: type[Model | RestOfDayModel | DensityModel]) -> None:
    """Make a model of your own usable by name.

    `fit`, `leave_one_out` and `fit_copula` know it at once. For runs and backtests, call this in a
    file that `plugins` lists in fdb.toml. Editing that file makes new versions of its forecasts.

    Parameters
    ----------
    name : str
        The name to use it by. It cannot be that of one of fdb's models, or have a comma. One name
        may have a class for each job, and registering it again for a job replaces the class.
    model : type
        A subclass of `Model` for the next days, of `RestOfDayModel` for the rest of a day, of both,
        or of `DensityModel` for copulas. Its annotated fields are its settings, and none may be
        named `type` or `source`.

    Returns
    -------
    None

    Raises
    ------
    FdbError
        If the name is not allowed, or the class lacks such a base or a method that it requires.

    Examples
    --------
    >>> import fdb
    >>> import numpy as np
    >>> class Quantiles(fdb.Fit):
    ...     def __init__(self, curves):
    ...         self.curves = curves
    ...
    ...     def band(self, level):
    ...         tails = [(1 - level) / 2, (1 + level) / 2]
    ...         return fdb.Band(level, *np.quantile(self.curves, tails, axis=0))
    ...
    ...     def forecast(self, request):
    ...         point = np.median(self.curves, axis=0)
    ...         bands = tuple(self.band(level) for level in request.levels)
    ...         return [fdb.Forecast(point, bands) for _ in request.days]
    >>> class RecentMedian(fdb.Model):
    ...     n_days: int = 60
    ...
    ...     def fit(self, history):
    ...         return Quantiles(history.curves[-self.n_days :])
    >>> fdb.register_model("recent-median", RecentMedian)
    >>> curves = [[9.0, 9.0], [1.0, 4.0], [2.0, 5.0], [3.0, 6.0]]
    >>> fdb.fit("recent-median", curves, n_days=3).forecasts[0].point.tolist()
    [2.0, 5.0]
    """
    jobs = _validated_jobs(model)
    if not name.strip() or not name.isprintable() or "," in name:
        raise InputError(f"{name!r} cannot be a model's name.")
    # These keys identify the model among its stored settings.
    if reserved := {"type", "source"} & model.model_fields.keys():
        raise InputError(f"{model.__name__} cannot have a setting named {reserved.pop()!r}.")
    add_model(name, jobs, model, _source_digest(model))


def register_source(name: str, cls: type[Source]) -> None:
    """Make a source of your own usable as ``source = { feed = "NAME", ... }`` in fdb.toml.

    For the command line, call this in a file that `plugins` lists in fdb.toml.

    Parameters
    ----------
    name : str
        The name to use it by, of letters, digits, dots, hyphens and underscores. It cannot be that
        of one of fdb's feeds. Registering it again replaces the class.
    cls : type
        A subclass of `Source` that defines `prices`. Its annotated fields are its settings.

    Returns
    -------
    None

    Raises
    ------
    FdbError
        If the name is not allowed, or the class is no such subclass.

    Examples
    --------
    >>> import fdb
    >>> import pandas as pd
    >>> class Pegged(fdb.Source):
    ...     rate: float = 1.0
    ...
    ...     def prices(self, symbol, start, end):
    ...         hours = pd.date_range(start, end, freq="h", inclusive="left")
    ...         return pd.DataFrame({"close": self.rate}, index=hours)
    >>> fdb.register_source("pegged", Pegged)
    """
    if not isinstance(name, str) or not re.fullmatch(r"[\w.-]+", name):
        raise InputError(f"{name!r} cannot be a source's name. Use letters, digits and hyphens.")
    if name in BUILT_IN:
        raise InputError(f"{name!r} is one of fdb's feeds. Give yours another name.")
    if not (isinstance(cls, type) and issubclass(cls, Source)) or cls.prices is Source.prices:
        given = getattr(cls, "__name__", cls)
        raise InputError(f"{given!r} must be a subclass of fdb.Source that defines prices.")
    SOURCES[name] = cls


def _validated_jobs(model: type) -> list[ModelJob]:
    """Return the jobs that a class's bases say it does.

    Raises `InputError` if it has none, mixes copulas with curves, or leaves a method undefined.
    """
    ancestors = model.__mro__ if isinstance(model, type) else ()
    jobs = [job for job, (base, _) in _BASES.items() if base in ancestors]
    if not jobs:
        choices = ", ".join(f"fdb.{base.__name__}" for base, _ in _BASES.values())
        raise InputError(f"{model!r} must be a subclass of one of {choices}.")
    if "copula" in jobs and (
        len(jobs) > 1 or inspect.getattr_static(model, "fit") is not DensityModel.fit
    ):
        raise InputError(
            f"{model.__name__} is an fdb.DensityModel, which cannot define fit or forecast curves. "
            "Give each job a class of its own."
        )
    for job in jobs:
        base, method = _BASES[job]
        if method in getattr(model, "__abstractmethods__", ()):
            raise InputError(
                f"{model.__name__} must be a subclass of fdb.{base.__name__} that defines {method}."
            )
    if inspect.isabstract(model):
        raise InputError(f"{model.__name__} has an abstract method that it does not define.")
    return jobs


def _source_digest(model: type) -> str:
    """Return a short digest of the file that defines a class, or "" if it has no file.

    It covers the whole file, so that any edit makes a new version of each forecast.
    """
    try:
        return hashlib.sha256(Path(inspect.getfile(model)).read_bytes()).hexdigest()[:12]
    except (OSError, TypeError):  # It was defined in a notebook.
        return ""
