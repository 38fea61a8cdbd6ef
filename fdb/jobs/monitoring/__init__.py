"""Tells the operator what needs attention.

`failures.py` sends the alert for a job that failed.
"""
