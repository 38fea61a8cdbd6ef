"""Tells the operator what needs attention.

`status.py` gathers what `fdb status` prints. `alerts.py` puts a night's events in the outbox, and
`delivery.py` sends them through `webhook.py`. `failures.py` reports a job that failed, which it
does even without a database, and `interruptions.py` one that was killed.
"""
