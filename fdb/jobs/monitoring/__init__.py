"""Tells the operator what needs attention.

`status.py` gathers what `fdb status` prints, and
`failures.py` sends the alert for a job that failed.
"""
