"""The command `fdb init`."""

from typing import Annotated

import typer

from fdb.cli.options import Config, config_path
from fdb.common.errors import InputError
from fdb.console.output import say


def init(
    context: typer.Context,
    symbols: Annotated[
        list[str] | None,
        typer.Argument(help="The symbols to pull, with --feed.", show_default=False),
    ] = None,
    feed: Annotated[
        str | None,
        typer.Option("--feed", metavar="FEED", help="yahoo, alpaca, binance, bitstamp or sql."),
    ] = None,
    config: Config = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the file.")] = False,
) -> None:
    """Write a starter fdb.toml for the prices that are loaded, or for symbols of a feed."""
    from fdb.common.times import now, to_utc_date
    from fdb.jobs.init.feeds import FEEDS, feed_settings
    from fdb.jobs.init.template import starter_settings
    from fdb.store.server.database import open_database

    path = config_path(context, config)
    if path.exists() and not force:
        raise InputError(f"{path} exists already. Edit it, or pass --force to overwrite it.")
    if feed is not None:
        text = feed_settings(feed, symbols or (), to_utc_date(now()))
    elif symbols:
        raise InputError("Symbols need a feed to come from, such as --feed yahoo.")
    else:
        text = starter_settings(open_database())
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    advice = FEEDS[feed].advice if feed else ""
    say(" ".join(filter(None, [f"{text}\nWrote {path}.", advice, "Next: fdb run"])))
