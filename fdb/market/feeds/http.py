"""Downloads with timeouts and retries."""

import hashlib
import io
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

import httpx

from fdb import __version__
from fdb.errors import FdbError, TransientError
from fdb.market.feeds.sources import Feed
from fdb.proxies import http_client

FIRST_PAUSE = 0.5
LONGEST_PAUSE = 60.0
LARGEST_REPLY = 16 * 2**20
LARGEST_DOWNLOAD = 64 * 2**30
SLOWEST_BYTES_A_SECOND = 10_000


class FeedDownError(TransientError):
    """The feed does not answer, so there is no use in asking it for anything else."""


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes


class Http:
    def __init__(self, client: httpx.Client, feed: Feed) -> None:
        self._client = client
        self._feed = feed

    def get(
        self,
        url: str,
        parameters: Mapping[str, str | int] | None = None,
        is_transient: Callable[[bytes], bool] = lambda _: False,
    ) -> Reply:
        """A small reply. `is_transient` picks out bodies that ask for another try."""
        body = io.BytesIO()
        status = self._fetch(
            url, parameters, body, LARGEST_REPLY, lambda: is_transient(body.getvalue())
        )
        return Reply(status, body.getvalue())

    def download(self, url: str, file: IO[bytes]) -> str | None:
        """Write a file and return its SHA-256, or None if it is not there."""
        status = self._fetch(url, None, file, LARGEST_DOWNLOAD, lambda: False)
        if status == httpx.codes.NOT_FOUND:
            return None
        if status != httpx.codes.OK:
            raise FeedDownError(f"{url} answered {status}.")
        file.seek(0)
        return hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[arg-type]

    def _fetch(
        self,
        url: str,
        parameters: Mapping[str, str | int] | None,
        sink: IO[bytes],
        limit: int,
        wants_retry: Callable[[], bool],
    ) -> int:
        for attempt in range(self._feed.retries + 1):
            pause = FIRST_PAUSE * 2**attempt
            try:
                with self._client.stream("GET", url, params=parameters) as response:
                    self._receive(response, sink, limit)
            except httpx.HTTPError as error:
                cause = f"{type(error).__name__}: {error}"
            else:
                status = response.status_code
                if status != httpx.codes.TOO_MANY_REQUESTS and status < 500 and not wants_retry():
                    return status
                cause = f"status {status}"
                asked = response.headers.get("Retry-After", "")
                pause = max(pause, float(asked) if asked.isdecimal() else 0)
            if attempt < self._feed.retries:
                time.sleep(min(pause, LONGEST_PAUSE))
        raise FeedDownError(f"{url} failed {self._feed.retries + 1} times, last with {cause}.")

    def _receive(self, response: httpx.Response, sink: IO[bytes], limit: int) -> None:
        sink.seek(0)
        sink.truncate()
        started = time.monotonic()
        for chunk in response.iter_bytes():
            sink.write(chunk)
            if sink.tell() > limit:
                raise FdbError(f"{response.url} is larger than the limit of {limit >> 20:,} MiB.")
            allowed = self._feed.timeout + sink.tell() / SLOWEST_BYTES_A_SECOND
            if time.monotonic() - started > allowed:
                raise httpx.ReadTimeout("the reply only trickles in")
        sink.flush()


@contextmanager
def connect(feed: Feed) -> Iterator[Http]:
    headers = {"User-Agent": f"fdb/{__version__}"}
    with http_client(
        feed.url, timeout=feed.timeout, headers=headers, follow_redirects=True
    ) as client:
        yield Http(client, feed)
