"""Options that several commands take."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from fdb.errors import InputError

Config = Annotated[
    Path | None,
    typer.Option(
        "--config", "-c", metavar="FILE", help="Settings. Default: FDB_CONFIG, or ./fdb.toml."
    ),
]
Demo = Annotated[bool, typer.Option("--demo", help="Use the demo's database.")]


@dataclass(frozen=True)
class Globals:
    """Options given before the command's name."""

    config: Path | None


def config_path(context: typer.Context, given: Path | None) -> Path:
    from fdb.settings.load import settings_path

    return settings_path(given or context.obj.config)


def parse_day(option: str, text: str, *, year_means: tuple[int, int] | None = None) -> date:
    """A date. A year alone stands for the month and day in `year_means`, where that is given."""
    try:
        is_year = year_means and len(text) == 4
        day = date(int(text), *year_means) if year_means and is_year else date.fromisoformat(text)
    except ValueError:
        day = date.min
    if not 1700 <= day.year <= 2200:
        raise InputError(f"{option} {text!r} is not a date. Write it like 2024-03-28.")
    return day
