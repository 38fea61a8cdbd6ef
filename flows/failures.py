"""The error that a flow raises, under the path from which scripts that call the flows import it."""

from fdb.jobs.runs import IncompleteRunError

__all__ = ["IncompleteRunError"]
