"""Where to put meters on a power grid, with a proof of how good the answer is.

The names in `__all__` are the public API. They are imported on first use, so that the command line
starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gridsense.errors import GridsenseError, InputError, NumericalError, UnobservableError
from gridsense.version import __version__

if TYPE_CHECKING:
    from gridsense.api import cases, compare, cover, estimate, load_case, place, sweep, validate
    from gridsense.grid.model import Grid
    from gridsense.results import Comparison, Cover, Estimate, Placement, Sweep, Validation

__all__ = [
    "Comparison",
    "Cover",
    "Estimate",
    "Grid",
    "GridsenseError",
    "InputError",
    "NumericalError",
    "Placement",
    "Sweep",
    "UnobservableError",
    "Validation",
    "__version__",
    "cases",
    "compare",
    "cover",
    "estimate",
    "load_case",
    "place",
    "sweep",
    "validate",
]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'gridsense' has no attribute '{name}'")
    return getattr(import_module("gridsense.api"), name)


def __dir__() -> list[str]:
    return list(__all__)
