"""Compiling with numba. Small cases never import this; the first call on a machine fills numba's cache."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """The function compiled, and cached on disk where that is possible."""
    try:
        return numba.njit(function, cache=True, nogil=True, fastmath={"reassoc", "contract"})
    except RuntimeError:  # no folder that numba may cache in
        return numba.njit(function, nogil=True, fastmath={"reassoc", "contract"})
