"""Tries a source's requests again, and makes all its instruments respect one rate limit."""

import threading
import time
from collections.abc import Callable, Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import TypeVar

from fdb.common import times
from fdb.common.errors import FdbError, TransientError

Result = TypeVar("Result")

# The limits below are judgements, and times are in seconds. The pause doubles with each retry.
FIRST_PAUSE = 0.5
MAX_PAUSE = 60.0
# Most services count requests by the minute, which four pauses that are this much longer outlast.
RATE_LIMIT_FACTOR = 8
# Forecasts wait for the pull, so a service that asks for longer is left until a later one.
MAX_TOTAL_WAIT = 300.0
# Anything longer is taken for a mistake, which would otherwise silence the feed for good.
MAX_RETRY_AFTER = 7 * times.DAY_SECONDS
TOO_MANY_REQUESTS = 429


class FeedError(FdbError):
    """A failure of the whole source, after which there is no use in asking it for anything else."""


class FeedDownError(FeedError, TransientError):
    """A source's failure to answer, which may pass."""


class FeedBusyError(FeedDownError):
    """A source's request to be left alone `until` an instant, in microseconds since 1970."""

    def __init__(self, name: str, until: int) -> None:
        super().__init__(
            f"{name} asks for no requests before {times.format_instant(until)}. "
            "The first pull after that resumes."
        )
        self.until = until


class RetryableError(Exception):
    """One failed try of a request, after which the service asks for `wait` seconds, if any."""

    def __init__(self, cause: str, wait: float = 0.0, *, is_rate_limit: bool = False) -> None:
        super().__init__(cause)
        self.wait, self.is_rate_limit = wait, is_rate_limit


class RateLimit:
    """One service's limit on requests, which all the threads of a pull share.

    While one thread sits out a wait, no other makes a request. Once the service has refused for
    good, the others fail without asking.
    """

    def __init__(self) -> None:
        self._gate = threading.Lock()
        self._refusal: FeedDownError | None = None

    def call(self, name: str, retries: int, request: Callable[[], Result]) -> Result:
        """Return the result of `request`, which is tried again while it raises `RetryableError`.

        Raise `FeedBusyError` if the service asks for too long a wait, and `FeedDownError` if every
        try fails. Messages call the request `name`.
        """
        wait_budget = MAX_TOTAL_WAIT
        attempt = 0
        while True:
            with self._gate:
                if self._refusal:
                    raise self._refusal
            try:
                return request()
            except RetryableError as error:
                failure = error
            is_last = attempt == retries
            if failure.wait > wait_budget or (failure.wait and is_last):
                until = times.now() + round(failure.wait * times.SECOND)
                self._refusal = FeedBusyError(name, until)
                raise self._refusal
            if is_last:
                down = FeedDownError(f"{name} failed {retries + 1} times, last with {failure}.")
                if failure.is_rate_limit:
                    self._refusal = down
                raise down
            pause = FIRST_PAUSE * 2**attempt
            if failure.wait or failure.is_rate_limit:
                wait_budget -= failure.wait
                self.hold(failure.wait or min(RATE_LIMIT_FACTOR * pause, MAX_PAUSE))
            else:
                time.sleep(min(pause, MAX_PAUSE))
            attempt += 1

    def hold(self, seconds: float) -> None:
        """Wait for this long, and keep every other thread from starting a request meanwhile."""
        deadline = time.monotonic() + seconds
        with self._gate:
            time.sleep(max(deadline - time.monotonic(), 0))


def check_status(status: int, headers: Mapping[str, str]) -> None:
    """Raise `RetryableError` if an HTTP status says that a later try may succeed."""
    if status in (408, TOO_MANY_REQUESTS) or status >= 500:
        is_rate_limit = status == TOO_MANY_REQUESTS
        wait = _retry_after_seconds(headers) or (seconds_to_reset(headers) if is_rate_limit else 0)
        raise RetryableError(f"status {status}", wait, is_rate_limit=is_rate_limit)


def seconds_to_reset(headers: Mapping[str, str]) -> float:
    """Return the seconds until the time that an X-RateLimit-Reset header gives, or else 0."""
    reset = headers.get("X-RateLimit-Reset", "").strip()
    return _seconds_until(int(reset) * times.SECOND, headers) if reset.isdecimal() else 0


def _retry_after_seconds(headers: Mapping[str, str]) -> float:
    """Return the seconds that a Retry-After header asks to wait, or 0 if there is none."""
    header = headers.get("Retry-After", "").strip()
    if header.isdecimal():
        return min(float(header), MAX_RETRY_AFTER)
    until = _parse_http_date(header)
    return 0 if until is None else _seconds_until(until, headers)


def _seconds_until(instant: int, headers: Mapping[str, str]) -> float:
    """Return the seconds until an instant, by the server's clock if the headers give that."""
    server_now = _parse_http_date(headers.get("Date", "")) or times.now()
    return min(max((instant - server_now) / times.SECOND, 0), MAX_RETRY_AFTER)


def _parse_http_date(http_date: str) -> int | None:
    """Parse an HTTP date to microseconds since 1970, or return None if it is malformed."""
    try:
        moment = parsedate_to_datetime(http_date)
    except (ValueError, OverflowError):
        return None
    return times.to_instant(moment if moment.tzinfo else moment.replace(tzinfo=UTC))


def raise_if_retryable(error: Exception) -> None:
    """Raise `RetryableError` in place of another library's error, if a later try may succeed.

    HTTP clients are recognised by their attributes and names, so that none need be installed.
    """
    response = getattr(error, "response", None)
    if response is None:  # urllib's error is its own response.
        response = error
    status = getattr(response, "status_code", None) or getattr(response, "status", None)
    if isinstance(status, int) and hasattr(response, "headers"):
        check_status(status, response.headers or {})
        return
    names = {ancestor.__name__ for ancestor in type(error).__mro__}
    if names & {"ConnectionError", "TimeoutError", "Timeout", "TransportError", "URLError"}:
        raise RetryableError(f"{type(error).__name__}: {error}".rstrip(". "))
