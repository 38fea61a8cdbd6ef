"""Gives freed memory back to the system, where the C library would keep it."""

import ctypes
import sys


def release_freed_memory() -> None:
    """Return the heap's free pages to the system, if the C library is glibc.

    It keeps a heap for each thread, so large arrays that threads free in turn add up.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
