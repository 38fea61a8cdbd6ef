"""Runs the files that register users' own models."""

import sys
import traceback
from pathlib import Path
from types import ModuleType

from fdb.errors import InputError, explain

_loaded: dict[Path, bytes] = {}


def load_plugin(path: Path) -> None:
    """Once for each content. The file is code, and is trusted as fdb.toml is."""
    try:
        source = (path := path.resolve()).read_bytes()
    except OSError as error:
        raise InputError(f"The plugin {path}: {error.strerror}.") from None
    if _loaded.get(path) == source:
        return
    import cloudpickle

    module = ModuleType(f"fdb_plugin_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        lines = [
            own.lineno
            for own in traceback.extract_tb(error.__traceback__)
            if own.filename == str(path)
        ]
        raise InputError(
            f"{path}{f', line {lines[-1]}' if lines else ''}: {explain(error)}"
        ) from None
    cloudpickle.register_pickle_by_value(module)  # workers need not have the file
    _loaded[path] = source
