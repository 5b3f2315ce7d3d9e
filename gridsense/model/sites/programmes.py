"""Solve an integer programme of 0s and 1s, with no word from the solver on the user's screen."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from gridsense.arrays import Floats, Mask

# SciPy's statuses.
OPTIMAL = 0
INFEASIBLE = 2

_STDOUT = 1
_ONE_AT_A_TIME = threading.Lock()


def flush_c_streams() -> None:
    """Write out whatever C libraries have printed and still hold in their buffers."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)


@contextmanager
def _without_c_output() -> Iterator[None]:
    """Discard what C code prints. HiGHS prints debugging lines whatever its options say, which would spoil JSON."""
    if sys.__stdout__ is None or sys.__stdout__.closed:
        yield
        return
    with _ONE_AT_A_TIME, open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        sys.__stdout__.flush()
        flush_c_streams()
        original = os.dup(_STDOUT)
        os.dup2(nowhere.fileno(), _STDOUT)
        try:
            yield
        finally:
            flush_c_streams()
            os.dup2(original, _STDOUT)
            os.close(original)


def cheapest_choice(
    costs: Floats, conditions: Sequence[Any], is_required: Mask, time_limit: float, is_whole: Mask | None = None
) -> Any:
    """SciPy's result for variables from 0 to 1. They are whole numbers, or only those that `is_whole` marks are."""
    from scipy.optimize import Bounds, milp

    with _without_c_output():
        return milp(
            costs,
            constraints=conditions,
            integrality=np.ones(len(costs)) if is_whole is None else is_whole,
            bounds=Bounds(is_required.astype(float), 1),
            options={"time_limit": time_limit, "mip_rel_gap": 0},
        )
