"""The command `fdb retire`."""

from typing import Annotated

import typer

from fdb.cli.options import Config, configured_lock_seconds, read_optional_settings
from fdb.common.text import format_list
from fdb.console.output import say


def retire(
    context: typer.Context,
    names: Annotated[
        list[str], typer.Argument(metavar="NAME...", help="Series, groups, pairs or portfolios.")
    ],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why. It is stored.")],
    config: Config = None,
) -> None:
    """Mark a subject that has left the settings as no longer current. Its history stays.

    It leaves fdb status and the report. To bring it back, put it in the settings again and run.
    """
    from fdb.jobs.identity.retire import retire_subjects
    from fdb.store.server.database import open_database

    settings = read_optional_settings(context, config, is_demo=False)
    database = open_database(lock_seconds=configured_lock_seconds(context))
    for retirement in retire_subjects(database, settings, names, reason):
        if retirement.retired:
            subjects = [" ".join(subject.name) for subject in retirement.retired]
            say(f"Retired {format_list(subjects)}. The history stays.")
        else:
            say(f"{retirement.name} is retired already: {retirement.earlier_reason}")
