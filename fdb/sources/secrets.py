"""Reads keys and passwords from the environment, and keeps them out of messages."""

import os
import re
from collections.abc import Iterator
from urllib.parse import quote, unquote

from pydantic import SecretStr

from fdb.sources.base import Source
from fdb.sources.retries import FeedError

MASK = "***"
# A shorter value is more likely a flag than a secret, and would mask ordinary words and numbers.
MIN_SECRET_LENGTH = 6
SECRET_NAME = r"\w*(?:key|secret|token|passw|credential|crumb)\w*"
# This finds the password of a login in an address, and the value of a parameter with such a name.
_IN_ADDRESS = re.compile(
    rf"""(?ix) (?P<before> ://[^\s:/@]*: ) (?P<password> \S+ ) (?=@)
    | (?P<name> [?&;] (?: {SECRET_NAME} | pwd ) = ) (?P<value> [^\s&;'"]+ )"""
)


def read_secret(variable: str, meaning: str) -> str:
    """Return an environment variable, or raise `FeedError`, which says to set it to `meaning`."""
    if not (value := os.environ.get(variable, "").strip()):
        raise FeedError(f"the environment variable {variable} is not set. Set it to {meaning}.")
    return value


def has_secret(address: str) -> bool:
    """Return True if an address has a password or a key in it."""
    return bool(_IN_ADDRESS.search(address))


def redact(text: str, source: Source) -> str:
    """Mask every key and password that a message about a source could have picked up."""
    for secret in sorted(set(_known_secrets(source)), key=len, reverse=True):
        if len(secret) >= MIN_SECRET_LENGTH:
            text = text.replace(secret, MASK).replace(quote(secret, safe=""), MASK)
    return _IN_ADDRESS.sub(lambda match: (match["before"] or match["name"]) + MASK, text)


def _known_secrets(source: Source) -> Iterator[str]:
    """Yield the settings and environment variables that are named like secrets, or hold one."""
    for name, value in [*os.environ.items(), *vars(source).items()]:
        if isinstance(value, SecretStr):
            yield value.get_secret_value()
        elif not isinstance(value, str):
            continue
        elif has_secret(value):
            for match in _IN_ADDRESS.finditer(value):
                yield unquote(match["password"] or match["value"])
        elif re.fullmatch(SECRET_NAME, name, re.IGNORECASE) and not name.endswith("_env"):
            yield value.strip()
