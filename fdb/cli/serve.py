"""The command `fdb serve`."""

import os
import re
import signal
import sys
from collections.abc import Collection
from datetime import UTC, datetime
from typing import Annotated, get_args

import typer

from fdb.cli.options import Config, config_path
from fdb.common.errors import InputError
from fdb.common.home import home_path, private_folder
from fdb.console.output import say


def serve(
    context: typer.Context,
    port: Annotated[
        int,
        typer.Option(metavar="N", min=0, max=65535, help="Of fdb's own Prefect server; 0 for any."),
    ] = 4200,
    name: Annotated[
        str, typer.Option(help="Of the deployments, if several fdbs share a Prefect.")
    ] = "fdb",
    config: Config = None,
) -> None:
    """Run the jobs on the [schedule] in fdb.toml, until stopped."""
    from fdb.flows.runtime import login_path, prefect_runtime
    from fdb.jobs.configuration import load_settings
    from fdb.jobs.runs import open_configured_database
    from fdb.settings.operations import ScheduledJob

    # Until the schedules are served there is nothing to finish, and an exception could abort an
    # import of compiled code.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    if not re.fullmatch(r"[\w-]+", name):
        raise InputError(f"--name {name!r} may have only letters, digits, - and _.")
    settings = load_settings(config_path(context, config).absolute())
    settings.subjects()
    schedule = settings.document.schedule
    database = open_configured_database(settings)
    has_login = bool(os.environ.get("PREFECT_API_AUTH_STRING"))

    def announce(is_behind: bool, paused_jobs: Collection[ScheduledJob]) -> None:
        """Print where Prefect is and when each job is next due."""
        if is_embedded:
            login = "" if has_login else f" (its login is in {login_path()})"
            say(f"Prefect is at {os.environ['PREFECT_API_URL'].removesuffix('/api')}{login}")
        for note in settings.document.operations.alert_notes():
            say(f"Note: {note}")
        for job in get_args(ScheduledJob):
            if job in paused_jobs:
                say(f"Next {job}: none, until it is resumed in Prefect, where it is paused.")
            elif due := schedule.due_time(job, datetime.now(UTC)):
                say(f"Next {job}: {due:%Y-%m-%d %H:%M} {schedule.tz}")
        catch_up = " The last night was missed, and is caught up now." if is_behind else ""
        say(f"Serving.{catch_up}")
        sys.stdout.flush()

    # Prefect imports each job with the working folder first on the path, where a folder named fdb
    # would hide the package.
    os.environ["FDB_HOME"] = str(home_path())
    os.chdir(private_folder("serve"))
    with prefect_runtime(port) as is_embedded:
        from fdb.flows.serve import serve_schedules

        serve_schedules(settings, database, name, announce)
    say("Stopped.")
