"""The models by name. Each is imported only when used, because some load a compiler."""

from pkgutil import resolve_name

from fdb.models.base import Model

DAY_AHEAD = {
    "naive": "fdb.models.day_ahead.naive:Naive",
    "fpca-garch": "fdb.models.day_ahead.fpca_garch:FpcaGarch",
    "fpca-bekk": "fdb.models.day_ahead.fpca_bekk:FpcaBekk",
    "fpca-arima": "fdb.models.day_ahead.fpca_arima:FpcaArima",
    "fpca-var": "fdb.models.day_ahead.fpca_var:FpcaVar",
}


def model_class(name: str) -> type[Model]:
    found: type[Model] = resolve_name(DAY_AHEAD[name])
    return found


def type_of(model: Model) -> str:
    """The name that a model's class is registered under, or else where it is defined."""
    place = f"{type(model).__module__}:{type(model).__qualname__}"
    return next((name for name, target in DAY_AHEAD.items() if target == place), place)
