"""Compilation of hot loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first call, and cache beside the source or else in the user's cache folder.

    The cache does not notice changes to other files, so a kernel calls only its own file's.
    """
    try:
        return cast(Function, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:  # nowhere to write a cache
        return cast(Function, numba.njit(function, nogil=True, error_model="numpy"))
