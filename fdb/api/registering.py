"""Users' own models."""

import hashlib
import inspect
from pathlib import Path

from fdb.errors import InputError
from fdb.models.base import Model
from fdb.models.registry import add_model


def register_model(name: str, model: type[Model]) -> None:
    """Make a model usable by name, in `fit` and, from a file listed in `plugins`, in fdb.toml."""
    if not (isinstance(model, type) and issubclass(model, Model)) or inspect.isabstract(model):
        raise InputError(f"{model!r} must be a subclass of fdb.Model that defines fit.")
    if not name.strip() or not name.isprintable() or "," in name:
        raise InputError(f"{name!r} cannot be a model's name.")
    if reserved := {"type", "source"} & model.model_fields.keys():
        raise InputError(f"{model.__name__} cannot have a setting named {reserved.pop()!r}.")
    add_model(name, model, _source_digest(model))


def _source_digest(model: type) -> str:
    """Of its whole file, so that an edit makes a new version of each forecast."""
    try:
        return hashlib.sha256(Path(inspect.getfile(model)).read_bytes()).hexdigest()[:12]
    except (OSError, TypeError):  # defined in a notebook
        return ""
