"""The sources by name, and the parsing of a `source` in fdb.toml."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any

from pydantic import ValidationInfo

from fdb.common.errors import PLUGIN_PREFIX, suggest
from fdb.sources.base import Source
from fdb.sources.feeds.settings import (
    SYMBOL_FIELD,
    Alpaca,
    Binance,
    Bitstamp,
    DropFolder,
    SharedFolder,
    Sql,
    Yahoo,
)

BUILT_IN: dict[str, type[Source]] = {
    "alpaca": Alpaca,
    "binance": Binance,
    "bitstamp": Bitstamp,
    "sql": Sql,
    "yahoo": Yahoo,
}
# This also has those that users have registered.
SOURCES = dict(BUILT_IN)
# The validation context has this key if the file lists plugins that have not been run.
HAS_UNLOADED_PLUGINS = "has_unloaded_plugins"


def parse_source(value: Any, info: ValidationInfo) -> Source:
    """Validate an instrument's `source`: a glob, or a table with the key files or feed."""
    if isinstance(value, str):
        return DropFolder(files=value)
    if not isinstance(value, dict) or not value.keys() & {"files", "feed"}:
        raise ValueError("it must be a glob, or a table with the key files or feed.")
    if "feed" not in value:
        return DropFolder.model_validate(value)
    name = str(value["feed"])
    if name not in BUILT_IN and (info.context or {}).get(HAS_UNLOADED_PLUGINS):
        # Work that runs no plugin pulls nothing, and needs to know only that there is a source.
        return Source(feed=name, start=date.min)
    if name not in SOURCES:
        raise ValueError(
            f"there is no feed {name!r}. {suggest(name, SOURCES)} A source of your own needs "
            "fdb.register_source, in a file that plugins lists."
        )
    return SOURCES[name].model_validate(value)


def parse_shared_source(value: Any, info: ValidationInfo) -> Source:
    """Validate the `source` that a group or a portfolio names for its members."""
    source = parse_source(value, info)
    for key in source.model_fields_set & {"ticker", "pair", "pick"}:
        raise ValueError(f"{key} names one instrument. Put it in that instrument's own source.")
    if isinstance(source, DropFolder) and SYMBOL_FIELD not in source.files:
        return SharedFolder(**source.model_dump(exclude_unset=True))
    return source


@contextmanager
def isolated_sources() -> Iterator[None]:
    """Hide the sources of plugin files until the block ends, and forget those that it loaded."""
    saved = dict(SOURCES)
    for name, source in saved.items():
        if source.__module__.startswith(PLUGIN_PREFIX):
            del SOURCES[name]
    try:
        yield
    finally:
        SOURCES.clear()
        SOURCES.update(saved)
