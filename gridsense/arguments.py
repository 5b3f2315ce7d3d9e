"""The types and the limits of arguments. Types are described by shape, so that their libraries need not be imported."""

import datetime
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeGuard

from gridsense.files.tracking import PathLike

MAX_SIGMA = 1e12
#: Past these, a linear model of the network's errors says little.
MAX_IMPEDANCE_UNCERTAINTY = 0.5
MAX_TAP_SIGMA = 0.2
COVER_TIME_LIMIT = 60.0
#: The options that limit where meters may go.
SITE_OPTIONS = ("candidates", "exclude", "require")


class Frame(Protocol):
    """A pandas data frame."""

    def itertuples(self) -> Iterable[object]: ...


class Matrix(Protocol):
    """A NumPy array."""

    def __array__(self) -> object: ...


class HasBuses(Protocol):
    """A `Grid`, or a result that is a layout."""

    @property
    def buses(self) -> Sequence[object]: ...


TableSource = PathLike | Frame
#: A name, a path, a `Grid`, a pandapower net or a dict of MATPOWER tables.
Case = PathLike | HasBuses | Mapping[str, object]
#: Operating points, each with a weight or without.
Cases = Sequence[Case | tuple[Case, float]]
#: One network, a folder of cases, a table of them, or a list or a dict of cases.
Grids = Case | TableSource | Sequence[Case] | Mapping[str, Case]
#: "8,10,12", a list of sites, a table or a result.
Sites = TableSource | HasBuses | int | Iterable[object]
#: A length of time, such as "15min". A bare number is in minutes.
Time = str | datetime.timedelta | int


class ByBus(Protocol):
    """A dict or a series, keyed by bus number, name or voltage level."""

    def items(self) -> Iterable[tuple[object, object]]: ...


#: A number for each site: in the order of the columns, or by their names.
Figures = Sequence[float] | Matrix | ByBus
#: It gets a `Problem`, and gives sites.
OwnSolver = Callable[[Any], Iterable[Any]]


@dataclass(frozen=True)
class BySite:
    """`Figures` that have been checked. With no `sites` they are in the order of the columns."""

    values: tuple[float, ...]
    sites: tuple[str, ...] | None = None


class InMemory(str):
    """The type name of an argument that was an object, which a command line cannot express."""


def is_path(value: object) -> TypeGuard[PathLike]:
    return isinstance(value, str | os.PathLike)
