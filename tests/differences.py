"""Where two JSON objects differ."""

import math
from collections.abc import Iterator
from typing import Any


def differences(old: Any, new: Any, place: str = "") -> Iterator[str]:
    """A line for each difference. Keys may be added, and figures may differ by rounding."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from differences(value, new.get(key, "(no such key)"), f"{place}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for number, (own_old, own_new) in enumerate(zip(old, new, strict=True)):
            yield from differences(own_old, own_new, f"{place}[{number}]")
    elif isinstance(old, float) and isinstance(new, float):
        is_a_gap = place.endswith(("gap", "shortfall", "excess"))
        if not math.isclose(old, new, rel_tol=1e-7, abs_tol=1e-7 if is_a_gap else 1e-12):
            yield f"{place}: {old} is now {new}"
    elif old != new:
        yield f"{place}: {old!r} is now {new!r}"
