"""The types that arguments may have, described by shape so that their libraries need not be imported."""

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol, TypeGuard

from gridsense.files.tracking import PathLike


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
#: A folder of cases, a table of them, or a list or a dict of cases.
Grids = TableSource | Sequence[Case] | Mapping[str, Case]
#: "8,10,12", a list of sites, a table or a result.
Sites = TableSource | HasBuses | int | Iterable[object]
#: A length of time, such as "15min". A bare number is in minutes.
Time = str | datetime.timedelta | int


class ByBus(Protocol):
    """A dict or a series, keyed by bus number, name or voltage level."""

    def items(self) -> Iterable[tuple[object, object]]: ...


class InMemory(str):
    """The type name of an argument that was an object, which a command line cannot express."""


def is_path(value: object) -> TypeGuard[PathLike]:
    return isinstance(value, str | os.PathLike)
