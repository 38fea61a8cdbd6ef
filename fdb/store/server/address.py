"""Reads and writes a database's address, as psql does.

An address is held as SQLAlchemy's URL. That has room for one host, so several hosts or a socket
folder are held in its query, under libpq's keywords.
"""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, urlencode

import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import URL, make_url
from sqlalchemy.dialects.postgresql.psycopg import PGDialect_psycopg
from sqlalchemy.exc import ArgumentError

from fdb.common.errors import InputError

# These of libpq's keywords say where a server is and how to trust it, and nothing of who logs in.
# Any other may, including `options`, which can name a role, and whatever a later libpq adds.
SHAREABLE_KEYWORDS = (
    *("host", "hostaddr", "port", "dbname", "target_session_attrs", "load_balance_hosts"),
    *("sslmode", "sslnegotiation", "sslsni", "sslrootcert", "sslcrl", "sslcrldir"),
    *("ssl_min_protocol_version", "ssl_max_protocol_version", "channel_binding", "gssencmode"),
)
SCHEME = "postgresql://"
HOST_NAME = r"[\w.-]+"
IPV6_ADDRESS = r"[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:.]*"
SOCKET_FOLDER = r"([/@]|[A-Za-z]:[/\\]).*"


def parse_address(address: str) -> URL:
    """Parse whatever psql takes as an address, or else SQLAlchemy's spelling of one.

    Raises InputError if it is neither. No message quotes the address, which may hold a password.
    """
    address = re.sub(r"^postgres(ql)?(\+\w+)?://", SCHEME, address.strip())
    for parse in (_parse_as_libpq, _parse_as_sqlalchemy):
        parameters = parse(address)
        if address and parameters is not None and _has_valid_hosts(parameters):
            return _to_url(parameters)
    raise InputError(
        "FDB_DATABASE_URL is not a PostgreSQL address. Write it as "
        "postgresql://user:password@host:5432/database, with any @ in the password or the "
        "database's name as %40."
    )


def connection_parameters(url: URL) -> dict[str, str]:
    """Return an address as libpq's keywords and their values."""
    parts = url.translate_connect_args(username="user", database="dbname")
    return {keyword: str(value) for keyword, value in {**parts, **url.query}.items()}


def format_address(url: URL) -> str:
    """Return an address, with its secrets, as a URL that psql takes."""
    # SQLAlchemy would leave a space as it is or write it as +, and libpq reads neither.
    user, password, database = (
        quote(part or "", safe="") for part in (url.username, url.password, url.database)
    )
    login = f"{user}:{password}@" if password else f"{user}@" if user else ""
    query = urlencode(sorted(url.query.items()), safe="/,:", quote_via=quote)
    place = _format_host(url.host or "", str(url.port or ""))
    return f"{SCHEME}{login}{place}/{database}" + (f"?{query}" if query else "")


def describe_address(url: URL) -> str:
    """Return the database's name and place for a message, such as "fdb at 127.0.0.1:5432"."""
    parameters = connection_parameters(url)
    hosts = (parameters.get("host") or parameters.get("hostaddr") or "").split(",")
    ports = parameters.get("port", "").split(",")
    if len(ports) != len(hosts):  # One port serves all the hosts.
        ports = ports[:1] * len(hosts)
    default_host = f"service {url.query['service']}" if "service" in url.query else "default host"
    places = (
        _format_host(host or f"the {default_host}", port)
        for host, port in zip(hosts, ports, strict=True)
    )
    return f"{parameters.get('dbname', '')} at {','.join(places)}".lstrip()


def address_for_login(url: URL, session: psycopg.ConnectionInfo, user: str, password: str) -> URL:
    """Return the address of the same database for another login, with nothing of this one's.

    `session` is a connection to `url`. It supplies what came from a service file, from PGHOST and
    its like, or from a default, since the other login has none of those.
    """
    effective = session.get_parameters() | {"host": session.host, "dbname": session.dbname}
    effective.pop("hostaddr", None)  # The driver looked this up, and it may change.
    if "hostaddr" in url.query:
        del effective["host"]
    parameters = effective | connection_parameters(url)
    shared = {key: value for key, value in parameters.items() if key in SHAREABLE_KEYWORDS}
    return _to_url(shared | {"user": user, "password": password})


def _parse_as_libpq(address: str) -> dict[str, Any] | None:
    """Return the parameters that libpq reads from an address, or None if it misreads or refuses."""
    # An @ in the path ends a password that has a slash in it, which libpq would take for the
    # database's name. A + after -c is SQLAlchemy's spelling of a space.
    if re.match(rf"{SCHEME}[^/]*:[^/]*/[^?]*@", address) or "options=-c+" in address:
        return None
    try:
        return conninfo_to_dict(address)
    except (psycopg.Error, UnicodeError):
        return None


def _parse_as_sqlalchemy(address: str) -> dict[str, Any] | None:
    """Return the parameters that SQLAlchemy reads from a URL, or None if it misreads or refuses.

    Unlike libpq, it takes a password with a bare / or %, and `?host=a:5432&host=b:5432`.
    """
    try:
        url = make_url(address)
        _, parameters = PGDialect_psycopg().create_connect_args(url)  # type: ignore[no-untyped-call]
    except (ArgumentError, ValueError):
        return None
    # A bare @ in a password would put the rest of it in the database's name, and so in messages.
    has_stray_at = url.password and "@" in (url.database or "") and address.count("@") > 1
    if not address.startswith(SCHEME) or has_stray_at or not _has_valid_hosts(parameters):
        return None
    known = {option.keyword.decode() for option in psycopg.pq.Conninfo.parse(b"")}
    if unknown := sorted(parameters.keys() - known):
        if "password=" in address or not unknown[0].isidentifier():
            return None
        raise InputError(
            f"FDB_DATABASE_URL has the parameter {unknown[0]}, which PostgreSQL does not know. "
            "Remove it."
        )
    return dict(parameters)


def _has_valid_hosts(parameters: Mapping[str, Any]) -> bool:
    """Return True if the hosts and ports look like such, and not like pieces of a password."""
    any_host = rf"|{HOST_NAME}|{IPV6_ADDRESS}(%.+)?|{SOCKET_FOLDER}"
    hosts, ports = (str(parameters.get(keyword, "")) for keyword in ("host", "port"))
    return bool(re.fullmatch("[0-9,]*", ports)) and all(
        re.fullmatch(any_host, host) for host in hosts.split(",")
    )


def _to_url(parameters: Mapping[str, Any]) -> URL:
    """Return libpq's parameters as a URL."""
    query = {keyword: str(value) for keyword, value in parameters.items() if value != ""}
    host, port = None, None
    is_one_host = re.fullmatch(f"{HOST_NAME}|{IPV6_ADDRESS}", query.get("host", ""))
    if is_one_host and "," not in query.get("port", ""):
        host, port = query.pop("host"), int(query.pop("port", 0)) or None
    user, password, database = (query.pop(key, None) for key in ("user", "password", "dbname"))
    return URL.create("postgresql", user, password, host, port, database, query)


def _format_host(host: str, port: str) -> str:
    """Return a host and its port, if it has one, with an IPv6 address in brackets."""
    name = f"[{host}]" if re.match(IPV6_ADDRESS, host) else host
    return f"{name}:{port}" if port else name
