"""Reads and validates fdb.toml."""

import codecs
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import cast

from pydantic import ValidationError

from fdb.common.errors import InputError
from fdb.common.validation import format_validation_error
from fdb.settings.operations import OperationsTable
from fdb.settings.patterns import SymbolLookup, expand_group_patterns
from fdb.settings.plugins import load_plugin
from fdb.settings.resolved import Settings
from fdb.settings.schema import SettingsDocument
from fdb.sources.registry import HAS_UNLOADED_PLUGINS


def load_settings(path: Path, stored_symbols: SymbolLookup | None = None) -> Settings:
    """Read fdb.toml, run its plugins, and check its model names and its webhook.

    `stored_symbols` is as for `read_settings`. Raises InputError for any mistake in the file.
    """
    load_listed_plugins(path)  # They may register the sources that the file names.
    settings = _validate(path, stored_symbols, are_plugins_loaded=True)
    settings.check_names()
    settings.document.operations.webhook_url()  # a bad address should fail before any work
    return settings


def read_settings(path: Path, stored_symbols: SymbolLookup | None = None) -> Settings:
    """Read and validate fdb.toml without running its plugins, for work that fits no model.

    `stored_symbols` returns the symbols against which the patterns in groups are expanded. Without
    it, patterns are left as they are.
    """
    return _validate(path, stored_symbols, are_plugins_loaded=False)


def _validate(
    path: Path, stored_symbols: SymbolLookup | None, *, are_plugins_loaded: bool
) -> Settings:
    """Read and validate fdb.toml, and expand its patterns if `stored_symbols` is given."""
    tables = _read_toml(path)
    context = {HAS_UNLOADED_PLUGINS: bool(tables.get("plugins")) and not are_plugins_loaded}
    try:
        document = SettingsDocument.model_validate(tables, context=context)
        if stored_symbols and (expanded := expand_group_patterns(path, document, stored_symbols)):
            groups = cast(dict[str, dict[str, object]], tables["groups"])
            for name, symbols in expanded.items():
                groups[name]["instruments"] = symbols
            document = SettingsDocument.model_validate(tables, context=context)
        return Settings(path, document)
    except ValidationError as error:
        raise InputError(format_validation_error(path, error)) from None


def read_alert_settings(path: Path) -> OperationsTable:
    """Read what can be read of `[operations]`, so that a mistake in the file can itself be sent.

    A key that is invalid keeps its default, as all do if the file is missing or is not TOML.
    """
    try:
        table = _read_toml(path).get("operations")
    except InputError:
        table = None
    valid: dict[str, object] = {}
    for key, value in table.items() if isinstance(table, dict) else ():
        with suppress(ValidationError):
            OperationsTable.model_validate({key: value})
            valid[key] = value
    return OperationsTable.model_validate(valid)


def load_listed_plugins(path: Path) -> None:
    """Run the plugins that a settings file lists, without validating the rest of it.

    It does nothing if the file is missing or is not TOML.
    """
    try:
        names = _read_toml(path).get("plugins")
    except InputError:
        return
    for name in names if isinstance(names, list) else ():
        load_plugin(path.parent / Path(str(name)).expanduser())


def _read_toml(path: Path) -> dict[str, object]:
    """Parse a TOML file in UTF-8 or UTF-16, and raise InputError if it cannot be read."""
    try:
        content = path.read_bytes()
        is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except FileNotFoundError:
        raise InputError(
            f"There is no {path}. Load prices and run fdb init, or pass --config."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
