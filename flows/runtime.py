"""Sets Prefect up, so that the user does not have to. Enter it before importing any flow."""

import gc
import os
import secrets
import shutil
import socket
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

import httpx
from fasteners import InterProcessLock

from fdb.common.errors import FdbError, InputError
from fdb.common.home import private_folder
from fdb.common.proxies import exempt_loopback
from fdb.flows.profiles import apply_named_profile

DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    # fdb prints its own progress and errors. Prefect's logs still reach its API.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
}
EMBEDDED_SERVER_DEFAULTS = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    # Even with no block to register, Prefect would import its integrations to compare with a memo.
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
    # The client and the server are one installation.
    "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": "false",
}
# Automations take a second to start, and are for a server that lasts.
COMMAND_SERVER_DEFAULTS = {"PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false"}
STOP_SECONDS = 20
# With less free space than this, a failure to start is put down to a full disk.
MIN_FREE_BYTES = 1 << 20


@contextmanager
def prefect_runtime(port: int | None = None) -> Iterator[bool]:
    """Use the API at PREFECT_API_URL, or else serve one on loopback until the block ends.

    Yields True if fdb serves it. Given a `port` (0 for any), that server also has Prefect's web
    pages and background services. This changes the process's environment for good.
    """
    apply_named_profile()
    _set_defaults(DEFAULTS | {"PREFECT_HOME": str(private_folder("prefect"))})
    exempt_loopback(os.environ.get("PREFECT_API_URL", ""))
    if os.environ.get("PREFECT_API_URL"):
        _require_api()
        yield False
        return
    with _embedded_server(port):
        try:
            yield True
        finally:
            _flush_history()


def login_path() -> Path:
    """Return the path of the file that holds the user:password of `fdb serve`'s Prefect."""
    return private_folder("prefect") / "login"


def _persistent_login() -> str:
    """Return the saved user:password of `fdb serve`'s Prefect, and create it on first use."""
    path = login_path()
    if not path.exists() or not path.read_text().strip():
        path.touch(0o600)
        path.write_text(f"fdb:{secrets.token_hex(16)}\n")
    return path.read_text().strip()


def _listen(port: int) -> socket.socket:
    """Return a socket that listens on a loopback port, or raise InputError if it is taken."""
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: {os.strerror(error.errno or 0)}. Pass another --port, "
            "or set PREFECT_API_URL to use a Prefect server that is running."
        ) from None


def _set_defaults(defaults: dict[str, str]) -> None:
    """Set those of the environment variables that are not set already."""
    for name, value in defaults.items():
        os.environ.setdefault(name, value)


def _require_api() -> None:
    """Raise unless the API at PREFECT_API_URL answers and accepts the login."""
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        try:
            client.hello()  # Unlike the health check, this needs the login.
        except Exception as error:
            status = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else 0
            if status in (401, 403):
                raise InputError(
                    f"The Prefect API at PREFECT_API_URL refuses the login ({status}). Set "
                    "PREFECT_API_AUTH_STRING to its user:password, or for Prefect Cloud set "
                    "PREFECT_API_KEY or name a saved login with PREFECT_PROFILE."
                ) from None
            if not status or client.api_healthcheck():
                raise FdbError(
                    f"The Prefect API at PREFECT_API_URL does not answer ({type(error).__name__}). "
                    "Start it, or unset the variable and fdb will serve its own."
                ) from None


@contextmanager
def _embedded_server(port: int | None) -> Iterator[None]:
    """Serve Prefect's API on a thread until the block ends, and point the environment at it.

    Prefect's temporary server is a second process, which takes twice as long to start, has no
    password, and outlives a command that is killed.
    """
    listener = _listen(port or 0)
    has_ui = port is not None
    login = os.environ.get("PREFECT_API_AUTH_STRING") or (
        _persistent_login() if has_ui else f"fdb:{secrets.token_hex(16)}"
    )
    ui_defaults = {
        "PREFECT_SERVER_UI_ENABLED": str(has_ui),
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(private_folder("prefect") / "pages"),
    }
    _set_defaults(EMBEDDED_SERVER_DEFAULTS | ui_defaults)
    if not has_ui:
        _set_defaults(COMMAND_SERVER_DEFAULTS)
    folder = private_folder("prefect")
    if is_migrated := _is_migrated(folder):
        _set_defaults({"PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false"})
    os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
    os.environ["PREFECT_API_AUTH_STRING"] = os.environ["PREFECT_SERVER_API_AUTH_STRING"] = login

    gc.disable()  # The imports make millions of objects and free none.
    import uvicorn
    from prefect.server.api.server import create_app

    config = uvicorn.Config(
        create_app(ephemeral=not has_ui),
        log_config=None,
        lifespan="on",
        timeout_graceful_shutdown=2,
    )
    server = uvicorn.Server(config)
    gc.freeze()
    gc.enable()
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    with InterProcessLock(folder / "lock"):  # The first start creates Prefect's tables.
        thread.start()
        while thread.is_alive() and not server.started:
            time.sleep(0.02)
    if not server.started:
        is_disk_full = shutil.disk_usage(folder).free < MIN_FREE_BYTES
        cause = ": no space is left on its disk" if is_disk_full else ""
        raise FdbError(
            f"Prefect did not start{cause}. "
            f"{folder} holds only its own log of runs, and can be deleted."
        )
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(STOP_SECONDS)
        gc.freeze()  # Python's last collection, at its exit, would walk all that the server made.
        if not (is_migrated or thread.is_alive()):
            with suppress(OSError, sqlite3.Error):
                (folder / "migrated").write_text(_schema_versions(folder))


def _is_migrated(folder: Path) -> bool:
    """Return True if Prefect's database is the one in `folder`, as this version last migrated it.

    Prefect's own check is slow, since it loads every migration.
    """
    is_elsewhere = os.environ["PREFECT_HOME"] != str(folder) or any(
        name.startswith("PREFECT_") and "DATABASE_CONNECTION_URL" in name for name in os.environ
    )
    try:
        return not is_elsewhere and (folder / "migrated").read_text() == _schema_versions(folder)
    except (OSError, sqlite3.Error):
        return False


def _schema_versions(folder: Path) -> str:
    """Return the versions of Prefect and of its database's schema."""
    with closing(
        sqlite3.connect(f"{(folder / 'prefect.db').as_uri()}?mode=ro", uri=True)
    ) as database:
        revisions = database.execute("SELECT version_num FROM alembic_version").fetchall()
    return f"{version('prefect')} {revisions}"


def _flush_history() -> None:
    """Wait for queued task states and logs to reach the server, before it stops and loses them."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=STOP_SECONDS)
    APILogWorker.drain_all(timeout=STOP_SECONDS)
