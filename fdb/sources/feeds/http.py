"""Makes a feed's HTTP requests, with timeouts, size limits and retries."""

import hashlib
import io
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

import httpx

from fdb import __version__
from fdb.common.errors import FdbError
from fdb.common.proxies import http_client
from fdb.sources.feeds.settings import Vendor
from fdb.sources.retries import (
    MAX_PAUSE,
    FeedError,
    RateLimit,
    RetryableError,
    check_status,
    seconds_to_reset,
)

REFUSALS = (401, 403, 451)
# These limits are judgements.
MAX_REPLY_BYTES = 16 * 2**20
MAX_DOWNLOAD_BYTES = 64 * 2**30
MIN_BYTES_PER_SECOND = 10_000


@dataclass(frozen=True)
class Reply:
    """The status code and body of an HTTP response."""

    status: int
    body: bytes

    @property
    def excerpt(self) -> str:
        """Return the start of the body on one line, for a message."""
        return " ".join(self.body[:200].decode(errors="replace").split())


class FeedClient:
    """An HTTP client that follows one feed's settings for timeouts and retries.

    With `has_keys`, a refusal is returned like any reply, since only its body can explain it.
    """

    def __init__(
        self, client: httpx.Client, feed: Vendor, rate_limit: RateLimit, *, has_keys: bool
    ) -> None:
        self._client, self._feed = client, feed
        self._rate_limit, self._has_keys = rate_limit, has_keys

    def get(
        self,
        url: str,
        parameters: Mapping[str, str | int] | None = None,
        is_transient: Callable[[bytes], bool] = lambda _: False,
    ) -> Reply:
        """Fetch a small reply into memory, retrying on failures that may pass.

        `is_transient` recognises a body that asks for another try.
        """
        body = io.BytesIO()
        status = self._fetch(
            url, parameters, body, MAX_REPLY_BYTES, lambda: is_transient(body.getvalue())
        )
        return Reply(status, body.getvalue())

    def download(self, url: str, file: IO[bytes]) -> str | None:
        """Download `url` into `file` and return its SHA-256, or None if the server answers 404."""
        status = self._fetch(url, None, file, MAX_DOWNLOAD_BYTES, lambda: False)
        if status == httpx.codes.NOT_FOUND:
            return None
        if status != httpx.codes.OK:
            raise FeedError(f"{url} answered {status}. Check the source's url.")
        file.seek(0)
        return hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[arg-type]

    def _fetch(
        self,
        url: str,
        parameters: Mapping[str, str | int] | None,
        sink: IO[bytes],
        max_bytes: int,
        wants_retry: Callable[[], bool],
    ) -> int:
        """Write the body at `url` to `sink` and return the status, retrying with growing pauses.

        Network errors, 408, 429 and 5xx are retried, and so is a body for which `wants_retry`
        returns True.
        """

        def request() -> int:
            try:
                with self._client.stream("GET", url, params=parameters) as response:
                    self._receive(response, sink, max_bytes)
            except httpx.HTTPError as error:
                if isinstance(error, httpx.ProxyError) and str(error).startswith(("403", "407")):
                    raise _proxy_error(url, str(error)[:3]) from None
                raise RetryableError(f"{type(error).__name__}: {error}") from None
            status, headers = response.status_code, response.headers
            check_status(status, headers)
            if wants_retry():
                raise RetryableError(f"status {status}")
            if status == httpx.codes.PROXY_AUTHENTICATION_REQUIRED:
                raise _proxy_error(url, str(status))
            if status in REFUSALS and not self._has_keys:
                raise FeedError(
                    f"{url} answered {status}: the service refuses this address or region. "
                    "Use another source, or set the source's url to a mirror that serves you."
                )
            if headers.get("X-RateLimit-Remaining") == "0":
                self._rate_limit.hold(min(seconds_to_reset(headers), MAX_PAUSE))
            return status

        return self._rate_limit.call(url, self._feed.retries, request)

    def _receive(self, response: httpx.Response, sink: IO[bytes], max_bytes: int) -> None:
        """Overwrite `sink` with a response's body, giving up if it is too large or too slow."""
        sink.seek(0)
        sink.truncate()
        started = time.monotonic()
        for chunk in response.iter_bytes():
            sink.write(chunk)
            if sink.tell() > max_bytes:
                raise FdbError(
                    f"{response.url} is larger than the limit of {max_bytes >> 20:,} MiB."
                )
            allowed_seconds = self._feed.timeout + sink.tell() / MIN_BYTES_PER_SECOND
            if time.monotonic() - started > allowed_seconds:
                raise httpx.ReadTimeout("the reply only trickles in")
        sink.flush()


def _proxy_error(url: str, status: str) -> FeedError:
    """Return the error for a request that the proxy refused."""
    return FeedError(
        f"{url}: the proxy answered {status}. Check its login and what it allows, or list the "
        "host in NO_PROXY."
    )


@contextmanager
def connect(
    feed: Vendor, rate_limit: RateLimit, key_headers: Mapping[str, str] | None = None
) -> Iterator[FeedClient]:
    """Open an HTTP client for a feed, and close it when the context ends.

    A client with `key_headers` follows no redirect, since httpx would send them to any host.
    """
    headers = {"User-Agent": f"fdb/{__version__}", **(key_headers or {})}
    with http_client(
        feed.url, timeout=feed.timeout, headers=headers, follow_redirects=not key_headers
    ) as client:
        yield FeedClient(client, feed, rate_limit, has_keys=bool(key_headers))
