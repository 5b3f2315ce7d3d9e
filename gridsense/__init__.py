"""Where to put meters on a power grid, with a proof of how good the answer is.

The names in `__all__` are the public API. They are imported on first use, so that the command line
starts quickly. Editors read their signatures from `__init__.pyi`.
"""

from importlib import import_module
from importlib.util import find_spec

from gridsense.errors import GridsenseError, InputError, NumericalError, UnobservableError
from gridsense.version import __version__

__all__ = [
    "Comparison",
    "Cover",
    "Estimate",
    "Grid",
    "GridsenseError",
    "InputError",
    "MeterKind",
    "NumericalError",
    "Objective",
    "Placement",
    "Problem",
    "Rollout",
    "Score",
    "Study",
    "Sweep",
    "Track",
    "UnobservableError",
    "Validation",
    "__version__",
    "cases",
    "compare",
    "covariance",
    "cover",
    "estimate",
    "load_case",
    "paper",
    "place",
    "rollout",
    "sweep",
    "track",
    "validate",
]
if find_spec("sklearn"):  # so that `from gridsense import *` works without the extra
    __all__ += ["SensorSelector"]

_MODULES = {
    "MeterKind": "gridsense.meters.kinds",
    "Objective": "gridsense.placement.problem.public",
    "Problem": "gridsense.placement.problem.public",
    "Score": "gridsense.results",
    "SensorSelector": "gridsense.selector",
    "Study": "gridsense.study",
}


def __getattr__(name: str) -> object:
    if name == "paper":
        return import_module("gridsense.paper")
    if name not in (*__all__, *_MODULES):
        raise AttributeError(f"module 'gridsense' has no attribute '{name}'")
    return getattr(import_module(_MODULES.get(name, "gridsense.api")), name)


def __dir__() -> list[str]:
    return list(__all__)
