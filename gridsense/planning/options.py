"""The keyword options that the studies share. One that is None or False counts as not given."""

import numbers
import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any, TypedDict, TypeGuard

from gridsense.errors import InputError, suggestion
from gridsense.files.reading import PathLike
from gridsense.files.tables import TableSource
from gridsense.planning.outcomes import InMemory

SiteList = TableSource | Iterable[Any]  # "8,10,12", a list, a table or a result


class MeasurementOptions(TypedDict, total=False):
    """What the grid has already."""

    measurements: TableSource | None
    voltage_sigma: float | None
    injection_sigma: float | None
    flow_sigma: float | None
    load_uncertainty: float | None
    free_swing: bool
    free_angles: bool
    fill_gaps: bool


class CoverOptions(TypedDict, total=False):
    """Where meters may go, and where the buses are drawn."""

    candidates: SiteList | None
    exclude: SiteList | None
    require: SiteList | None
    coordinates: TableSource | Mapping[int, tuple[float, float]] | None


class StudyOptions(MeasurementOptions, CoverOptions, total=False):
    """What may be added, and which error counts."""

    covariance: Any
    history: Any
    meter: TableSource | None
    sigma: float | None
    target: str | None
    weights: TableSource | Mapping[Any, float] | None
    scenarios: Any
    jobs: int | None
    executor: Executor | None


def given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None and value is not False}


def flag(name: str) -> str:
    """An option as the command line spells it."""
    return "-m" if name == "m" else "--" + name.replace("_", "-")


def is_path(value: object) -> TypeGuard[PathLike]:
    return isinstance(value, str | os.PathLike)


def check_names(function: str, options: Mapping[str, Any], known: type) -> None:
    for name in options:
        if name not in known.__annotations__:
            raise TypeError(f"{function}() has no option '{name}'.{suggestion(name, known.__annotations__)}")


def refuse_unused(options: Mapping[str, Any], names: Iterable[str], reason: str) -> None:
    """An option that would change nothing is refused, so that nobody believes that it did."""
    if unused := [flag(name) for name in names if name in given(options)]:
        raise InputError(f"{' and '.join(unused)} would have no effect: {reason}")


def recorded(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that decide a result, as a command line would give them."""
    return {name: typed(value) for name, value in given(arguments).items() if name not in ("jobs", "executor")}


def typed(value: Any) -> Any:
    if is_path(value):
        return os.fspath(value)
    if isinstance(value, bool):
        return value
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, list | tuple | range) and all(isinstance(item, str | numbers.Integral) for item in value):
        return ",".join(map(str, value))
    return InMemory(f"<{type(value).__name__}>")
