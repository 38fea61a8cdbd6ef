"""Adapts a reading error for a source in fdb.toml, which takes no flags of `fdb ingest`."""

import re

from fdb.sources.base import Source
from fdb.sources.files.options import ReadOptions

_KEYS = {f"--{key.replace('_', '-')}": key for key in ReadOptions.model_fields}
_FLAG = re.compile(r"(?<![\w/-])--[a-z]+(?:-[a-z]+)*")


def add_source_advice(error: str, source: Source) -> str:
    """Append the keys of `source` that correspond to any command-line flags that `error` names."""
    flags = ["--day-first" if name == "--month-first" else name for name in _FLAG.findall(error)]
    keys = dict.fromkeys(_KEYS[flag] for flag in flags if flag in _KEYS)
    if usable := [key for key in keys if key not in source.inapplicable_keys]:
        return f"{error} In fdb.toml, set {' or '.join(usable)} in the instrument's source instead."
    return error


def add_download_advice(error: str, symbol: str) -> str:
    """Append advice to load a feed's file by hand, if `error` names a command-line flag."""
    if not _FLAG.search(error):
        return error
    return (
        f"{error} Download the file, and load it with that option and fdb ingest "
        f"--symbol {symbol}. Pulls then know it by its checksum."
    )
