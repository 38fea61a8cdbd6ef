"""A real PgBouncer on loopback, in front of the tests' own server."""

import os
import pwd
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import URL

from tests.support.servers import free_port, wait_for

# The pool's name differs from the database's, as it may anywhere.
POOL_NAME = "pooled"


@dataclass(frozen=True)
class PgBouncer:
    """A running PgBouncer: the address of its pool, and the folder of its files and its socket."""

    url: URL
    folder: Path

    def command(self, command):
        """Run a command on the admin console."""
        console = self.url.set(database="pgbouncer").render_as_string(hide_password=False)
        with psycopg.connect(console, autocommit=True) as connection:
            connection.execute(command)

    def add_login(self, name, password):
        """Add a login to the list that PgBouncer admits."""
        with (self.folder / "logins").open("a") as logins:
            logins.write(f'"{name}" "{password}"\n')
        self.command("RELOAD")


@contextmanager
def serve_pgbouncer(url, **settings):
    """Yield a PgBouncer with these settings in front of a database, or skip the test."""
    program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
    if not program:
        pytest.skip("PgBouncer is not installed")
    port = free_port()
    # It refuses to run as root, and another user cannot enter pytest's folders.
    with tempfile.TemporaryDirectory() as name:
        folder, identity = Path(name), {}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            identity = {"user": nobody.pw_uid, "group": nobody.pw_gid}
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
        settings = {
            "listen_addr": "127.0.0.1",
            "listen_port": port,
            "unix_socket_dir": folder,
            "auth_type": "scram-sha-256",
            "auth_file": folder / "logins",
            "admin_users": url.username,
        } | settings
        (folder / "logins").write_text(f'"{url.username}" "{url.password}"\n')
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\n{POOL_NAME} = host={url.host} port={url.port or 5432} "
            f"dbname={url.database}\n[pgbouncer]\n"
            + "".join(f"{key} = {value}\n" for key, value in settings.items())
        )
        process = subprocess.Popen([program, "--quiet", folder / "pgbouncer.ini"], **identity)
        try:
            wait_for(lambda: process.poll() is not None or _is_listening(port))
            assert process.poll() is None, "PgBouncer did not start"
            yield PgBouncer(url.set(host="127.0.0.1", port=port, database=POOL_NAME), folder)
        finally:
            process.kill()
            process.wait()


def _is_listening(port):
    """Return True if a loopback port accepts connections."""
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0
