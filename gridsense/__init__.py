"""Where to put meters on a power grid, with a proof of how good the answer is.

The names in `__all__` are the public API. They are imported on first use, so that the command line
starts quickly. Editors read their signatures from `__init__.pyi`.
"""

from importlib import import_module

from gridsense.errors import GridsenseError, InputError, NumericalError, UnobservableError
from gridsense.version import __version__

__all__ = [
    "Comparison",
    "Cover",
    "Estimate",
    "Grid",
    "GridsenseError",
    "InputError",
    "NumericalError",
    "Placement",
    "Rollout",
    "Score",
    "Study",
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
    "rollout",
    "sweep",
    "validate",
]

_MODULES = {"Score": "gridsense.results", "Study": "gridsense.study"}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'gridsense' has no attribute '{name}'")
    return getattr(import_module(_MODULES.get(name, "gridsense.api")), name)


def __dir__() -> list[str]:
    return list(__all__)
