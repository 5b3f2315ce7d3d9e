"""From whatever names a case to a solved `Grid`."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from gridsense.arguments import Case
from gridsense.errors import InputError, NumericalError, ending_errors_with, suggestion
from gridsense.files.reading import is_file
from gridsense.files.tracking import existing, record_inputs, recording_inputs
from gridsense.formats.cgmes import CgmesReader
from gridsense.formats.matpower import MatpowerReader
from gridsense.formats.opendss import OpenDssReader
from gridsense.formats.pandapower import PandapowerReader
from gridsense.formats.psse import PsseReader
from gridsense.formats.reader import Opened, Reader
from gridsense.grid.model import Grid
from gridsense.grid.source import Change
from gridsense.progress import announce

#: Every format. An object in memory goes to the first that takes it.
READERS: tuple[Reader, ...] = (MatpowerReader(), PandapowerReader(), OpenDssReader(), PsseReader(), CgmesReader())

#: The scales of load and generation to try in turn, where a case's own have no power flow.
_LIGHTER_LOADS = (1e-6, 0.5, 0.8)


def load_case(case: Case, three_phase: bool = False) -> Grid:
    """The solved grid of a case. A `Grid` is returned as it is, unless it is balanced and `three_phase` is asked."""
    if isinstance(case, Grid):
        record_inputs(*case.files)
        needs_phases = three_phase and case.ports.is_balanced
        if not needs_phases:
            return case
        opened = Opened(case.name, case.source, files=case.files)
    else:
        opened = _open(case)
    if three_phase:
        opened = opened._replace(source=opened.source.in_three_phases(opened.name))
    return _solve(opened)


def load_network(case: Case, three_phase: bool = False) -> Grid:
    """The grid of a case whose saved loads need not solve.

    If they do not, the grid is at a lighter operating point, and its `failure` says why.
    """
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


def case_files(case: Case) -> tuple[Path, ...]:
    """The files that a case is read from, without solving it."""
    return case.files if isinstance(case, Grid) else _open(case).files


def _solve(opened: Opened, scale: float = 1.0) -> Grid:
    announce("Solving the power flow")
    with ending_errors_with(opened.hint):
        grid = opened.source.solve(opened.name, Change(load_scale=scale, generation_scale=scale))
    return replace(grid, notes=(*opened.notes, *grid.notes), files=opened.files)


def _open(case: Case) -> Opened:
    if isinstance(case, str | os.PathLike):
        announce("Reading the case")
        with recording_inputs() as paths:
            read = _open_text(os.fspath(case))
        return read._replace(files=existing(paths))
    if isinstance(case, Mapping):
        for reader in READERS:
            if opened := reader.open_object(case):
                return opened
    raise InputError(f"A case is a name, a path, a Grid or a pandapower net, not a {type(case).__name__}.")


def _open_text(text: str) -> Opened:
    """The case that a path or a name means. A file of a known kind goes before a name."""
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
        raise InputError(f"There is no case or file '{text}'.{hint} `cases()` lists the names.")
    if suffix in (".p", ".pkl", ".pickle"):
        raise InputError(f"{text} is a pickle, and opening one can run code. Save the net with pandapower.to_json.")
    formats = ", or ".join(reader.description for reader in READERS)
    raise InputError(
        f"{text} is not a kind of case file that is known. Use {formats}. "
        "A table of readings or a matrix goes in `history` or `covariance`."
    )
