"""From whatever names a case to a solved `Grid`."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from gridsense.errors import InputError, NumericalError, suggestion
from gridsense.files.reading import is_file
from gridsense.grid.formats.cgmes import CgmesReader
from gridsense.grid.formats.matpower import MatpowerReader
from gridsense.grid.formats.opendss import OpenDssReader
from gridsense.grid.formats.pandapower import PandapowerReader
from gridsense.grid.formats.psse import PsseReader
from gridsense.grid.formats.reader import Opened, Reader
from gridsense.grid.model import Grid
from gridsense.grid.source import Change
from gridsense.progress import announce
from gridsense.question.values import Case

#: Every format. An object in memory goes to the first that takes it.
READERS: tuple[Reader, ...] = (MatpowerReader(), PandapowerReader(), OpenDssReader(), PsseReader(), CgmesReader())

_LIGHTER_LOADS = (1e-6, 0.5, 0.8)


def load_case(case: Case, three_phase: bool = False) -> Grid:
    if isinstance(case, Grid) and not (three_phase and case.ports.is_balanced):
        return case
    opened = Opened(case.name, case.source) if isinstance(case, Grid) else _open(case)
    return _solve(opened._replace(source=opened.source.in_three_phases(opened.name)) if three_phase else opened)


def load_network(case: Case, three_phase: bool = False) -> Grid:
    """The same, or where the saved loads do not solve, a lighter operating point with that `failure`."""
    if isinstance(case, Grid) or three_phase:
        return load_case(case, three_phase)
    opened = _open(case)
    try:
        return _solve(opened)
    except NumericalError as error:
        for scale in _LIGHTER_LOADS:
            with suppress(NumericalError):
                return replace(_solve(opened, scale), failure=str(error))
        raise


def _solve(opened: Opened, scale: float = 1.0) -> Grid:
    announce("Solving the power flow")
    grid = opened.source.solve(opened.name, Change(scale, scale))
    return replace(grid, notes=(*opened.notes, *grid.notes))


def _open(case: Case) -> Opened:
    if isinstance(case, str | os.PathLike):
        announce("Reading the case")
        return _open_text(os.fspath(case))
    if isinstance(case, Mapping):
        for reader in READERS:
            if opened := reader.open_object(case):
                return opened
    raise InputError(f"A case is a name, a path, a Grid or a pandapower net, not a {type(case).__name__}.")


def _open_text(text: str) -> Opened:
    """A file of a known kind goes before a name."""
    path = Path(text)
    suffix = path.suffix.lower() if is_file(path) else None
    for reader in READERS:
        if suffix in reader.suffixes:
            return reader.open_file(path, text)
    for reader in READERS:
        if opened := reader.open_name(text):
            return opened
    if suffix is None:
        hint = suggestion(path.stem, [name for reader in READERS for name in reader.names()])
        raise InputError(f"There is no case or file '{text}'.{hint} 'gridsense cases' lists the names.")
    if suffix in (".p", ".pkl", ".pickle"):
        raise InputError(f"{text} is a pickle, and opening one can run code. Save the net with pandapower.to_json.")
    raise InputError(
        f"{text} is not a kind of case file that is known. Use {', or '.join(r.description for r in READERS)}. "
        "A table of readings or a matrix goes after --history or --covariance."
    )
