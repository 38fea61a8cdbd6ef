"""Runs the Python files in which users register their models and sources."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from fdb.common.errors import PLUGIN_PREFIX, FdbError, InputError, plugin_location
from fdb.models.registry import MODELS
from fdb.sources.registry import isolated_sources

_loaded: dict[Path, bytes] = {}


def load_plugin(path: Path) -> None:
    """Run a plugin file as a module, unless it has been run with the same content already.

    The file is code, and is trusted as fdb.toml is. Any error in it is raised as an InputError that
    names its line.
    """
    try:
        path = path.resolve()
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"The plugin {path}: {error.strerror}.") from None
    if _loaded.get(path) == source:
        return
    import cloudpickle

    module = ModuleType(f"{PLUGIN_PREFIX}{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        error_type = "" if isinstance(error, FdbError) else f"{type(error).__name__}: "
        location = plugin_location(error) or f"{path}: "
        raise InputError(f"{location}{error_type}{error}") from None
    cloudpickle.register_pickle_by_value(module)  # workers need not have the file
    _loaded[path] = source


@contextmanager
def isolated_plugins() -> Iterator[None]:
    """Hide every user's model until the block ends, and then forget those that it loaded.

    Inside the block, as in a new process, models come only from the plugins that are loaded there.
    """
    saved_sources = dict(_loaded)
    saved_models = dict(MODELS)
    _loaded.clear()
    for job, models in saved_models.items():
        # Built-in models are registered by import path, and users' models by class.
        MODELS[job] = {name: model for name, model in models.items() if isinstance(model, str)}
    try:
        with isolated_sources():
            yield
    finally:
        MODELS.update(saved_models)
        _loaded.clear()
        _loaded.update(saved_sources)
