"""Defines the view of alerts, and of whether each has reached the webhook."""

from collections.abc import Iterator

from fdb.migrations.views.parts import view

# After this long an alert that could not be sent is no longer news. The length is a judgement.
MAX_ALERT_AGE = "interval '30 days'"


def views() -> Iterator[str]:
    """Yield the SQL of `bi.alerts`."""
    yield view(
        "alerts",
        "Each event that the webhook was told of, or is still to be told of.",
        {
            "alert_id": ("a.id", "The alert's number."),
            "kind": ("a.kind", "failure, breach, limit, stale or data."),
            "subject": ("a.subject", "The job, instrument, series, pair or portfolio."),
            "day": ("a.day", "The day of a breach, of a forecast over its limit, or of a price."),
            "message": ("a.message", "What happened."),
            "details": ("a.details", "Its figures, or the errors of a failure."),
            "job": ("a.job", "The job that raised it."),
            "run_id": ("a.run_id", "That job's run; null if the job was cut short."),
            "raised_at": ("a.raised_at", "When it was raised."),
            "status": (
                f"""CASE WHEN t.sent_at IS NOT NULL THEN 'sent'
                         WHEN a.raised_at > now() - {MAX_ALERT_AGE} THEN 'pending'
                         ELSE 'expired' END""",
                "sent; pending, if the next job will try; or expired, after 30 days.",
            ),
            "sent_at": ("t.sent_at", "When the webhook accepted it."),
            "n_attempts": ("t.n_attempts", "How many times a job has tried to send it."),
            "error": ("t.error", "Why the last attempt failed, if it did."),
            "settings_path": ("a.settings_path", "The settings file whose webhook it is for."),
        },
        """FROM fdb.alerts a CROSS JOIN LATERAL (
            SELECT min(attempted_at) FILTER (WHERE error IS NULL) AS sent_at,
                   count(*) AS n_attempts, (array_agg(error ORDER BY id DESC))[1] AS error
            FROM fdb.alert_attempts WHERE alert_id = a.id
        ) t""",
    )
