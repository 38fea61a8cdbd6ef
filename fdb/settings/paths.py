"""Where fdb.toml is, and the one key that commands without settings take from it."""

import os
import tomllib
from contextlib import suppress
from pathlib import Path


def settings_path(given: Path | None) -> Path:
    return Path(given or os.environ.get("FDB_CONFIG") or "fdb.toml").expanduser()


def lock_seconds_in(given: Path | None) -> float | None:
    """For work that needs no settings, and so must go on beside a broken file."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        tables = tomllib.loads(settings_path(given).read_text("utf-8-sig"))
        seconds = tables["operations"]["lock_seconds"]
        return float(seconds) if 0 < seconds <= 86_400 else None
    return None
