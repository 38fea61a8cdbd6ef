"""Words alerts as JSON, and posts them to a webhook."""

import html
import logging
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any

import httpx

from fdb.common.errors import FdbError, TransientError
from fdb.common.proxies import http_client
from fdb.common.text import escape_control_characters
from fdb.store.monitoring.outbox import Alert

# There is one attempt after each of these pauses, in seconds.
PAUSES = (0, 1, 4)
TIMEOUT_SECONDS = 10
# A message lists this many errors or events, which is about what a chat window shows.
MAX_LINES = 20
# This keeps a body well under the megabyte that web servers accept by default.
MAX_EVENTS = 500
HEADLINES = {
    "breach": "a loss exceeded the value at risk",
    "limit": "a value at risk is above its limit",
    "stale": "prices or forecasts are stale",
    "data": "prices look wrong",
}
# Chat servers that take Slack's format notify everyone of these, even without Slack's brackets.
BROADCAST = re.compile(r"@(?=(all|channel|everyone|here)\b)", re.IGNORECASE)
WORD_JOINER = "\u2060"


def format_body(
    job: str, run_id: int | None, alerts: Sequence[Alert], delayed_from: datetime | None = None
) -> dict[str, Any]:
    """Return the JSON that reports alerts of one kind. Its `text` suits Slack and the like.

    `delayed_from` is when the first was raised, if an earlier attempt to send it failed.
    """
    kind = alerts[0].kind
    lines = [alert.message for alert in alerts[:MAX_LINES]]
    if kind != "failure":
        lines.insert(0, f"fdb: {HEADLINES[kind]} (run {run_id})")
    if len(alerts) > MAX_LINES:
        lines.append(f"And {len(alerts) - MAX_LINES:,} more, which are in bi.alerts.")
    if delayed_from:
        lines.append(f"This could not be sent at {delayed_from:%Y-%m-%d %H:%M} UTC.")
    events = [
        {
            "id": f"{kind} {alert.event}",
            "subject": alert.subject,
            "day": alert.day and alert.day.isoformat(),
            "message": alert.message,
            **alert.details,
        }
        for alert in alerts[:MAX_EVENTS]
    ]
    return {
        "job": job,
        "status": "failed" if kind == "failure" else kind,
        "run_id": run_id,
        "errors": [error for alert in alerts for error in alert.details.get("errors", ())],
        "text": _escape_for_chat("\n".join(lines)),
        "kind": kind,
        "events": events,
        "n_events": len(alerts),
        # These two tell Slack to read no formatting in the text, and to make no links of it.
        "mrkdwn": False,
        "parse": "none",
    }


def post(url: str, body: Mapping[str, Any]) -> None:
    """Post JSON to a webhook, and try again after an error of the network or the server.

    Raises TransientError if the webhook is down or busy, and FdbError if it refuses this body. The
    address is often a secret, so neither those errors nor the log repeat it.
    """
    for pause in PAUSES:
        time.sleep(pause)
        try:
            with _hide_request_log(), http_client(url, timeout=TIMEOUT_SECONDS) as client:
                reply = client.post(url, json=body)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            problem = type(error).__name__
            continue
        if reply.is_success:
            return
        problem = f"status {reply.status_code}"
        if not reply.is_server_error and reply.status_code != httpx.codes.TOO_MANY_REQUESTS:
            raise FdbError(problem)
    raise TransientError(problem)


def _escape_for_chat(text: str) -> str:
    """Escape what Slack would read as a link or a mention, since the text quotes users' names."""
    escaped = html.escape(escape_control_characters(text), quote=False)
    return BROADCAST.sub(f"@{WORD_JOINER}", escaped)


@contextmanager
def _hide_request_log() -> Iterator[None]:
    """Keep httpx from logging the address of a request, in a program that shows its log."""

    def reject(_: logging.LogRecord) -> bool:
        return False

    httpx_log = logging.getLogger("httpx")
    httpx_log.addFilter(reject)
    try:
        yield
    finally:
        httpx_log.removeFilter(reject)
