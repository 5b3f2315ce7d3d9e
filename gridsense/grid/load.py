"""From whatever names a case to a solved `Grid`."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridsense.errors import InputError, NumericalError, suggestion
from gridsense.files.reading import PathLike, is_file
from gridsense.grid.model import Change, Grid, Source
from gridsense.grid.names import ALIASES, SIMBENCH_CODE, find_named_case, named_cases
from gridsense.progress import announce

Case = PathLike | Grid | Mapping[str, Any]

_SUFFIXES = (".m", ".mat", ".json", ".xlsx")
_LIGHTER_LOADS = (1e-6, 0.5, 0.8)


def load_case(case: Case) -> Grid:
    """Read a case and solve its power flow.

    `case` is a name that `cases()` lists, a SimBench code, the path of a `.m`, `.mat`, `.json` or
    `.xlsx` file, a pandapower net, a dict of MATPOWER tables, or a `Grid`, which is returned as it is.
    """
    return case if isinstance(case, Grid) else _solve(*_read(case))


def load_network(case: Case) -> Grid:
    """The same, or where the saved loads do not solve, a lighter operating point with that `failure`."""
    if isinstance(case, Grid):
        return case
    name, source = _read(case)
    try:
        return _solve(name, source)
    except NumericalError as error:
        for scale in _LIGHTER_LOADS:
            with suppress(NumericalError):
                return replace(source.solve(name, Change(scale, scale)), failure=str(error))
        raise


def _read(case: PathLike | Mapping[str, Any]) -> tuple[str, Source]:
    if isinstance(case, str | os.PathLike):
        announce("Reading the case")
        return _open(os.fspath(case))
    if isinstance(case, Mapping):
        return _from_memory(case)
    raise InputError(f"A case is a name, a path, a Grid or a pandapower net, not a {type(case).__name__}.")


def _solve(name: str, source: Source) -> Grid:
    announce("Solving the power flow")
    return source.solve(name, Change())


def _from_memory(case: Mapping[str, Any]) -> tuple[str, Source]:
    from gridsense.grid.matpower_case import MatpowerCase
    from gridsense.grid.pandapower_net import PandapowerCase

    if "baseMVA" in case:
        return "MATPOWER case", MatpowerCase(case, "The MATPOWER case")
    name = str(case.get("name") or "pandapower net")
    return name, PandapowerCase(case, name)


def _locate(text: str) -> Path | None:
    """The file that `text` means, or None for a SimBench code."""
    path = Path(text)
    if is_file(path) and path.suffix.lower() in _SUFFIXES:
        return path
    if named := find_named_case(text):
        return named
    if SIMBENCH_CODE.fullmatch(text):
        return None
    if not is_file(path):
        hint = suggestion(path.stem, [*ALIASES, *named_cases()])
        raise InputError(f"There is no case or file '{text}'.{hint} 'gridsense cases' lists the names.")
    if path.suffix.lower() in (".p", ".pkl", ".pickle"):
        raise InputError(f"{text} is a pickle, and opening one can run code. Save the net with pandapower.to_json.")
    raise InputError(
        f"{text} is not a kind of case file that is known. Use MATPOWER's .m or .mat, or pandapower's .json "
        "or .xlsx. A table of readings or a matrix goes after --history or --covariance."
    )


def _open(text: str) -> tuple[str, Source]:
    path = _locate(text)
    # pandapower takes seconds to import, so a misspelt name is refused first.
    from gridsense.grid import matpower_files, pandapower_files
    from gridsense.grid.matpower_case import MatpowerCase
    from gridsense.grid.pandapower_net import PandapowerCase

    if path is None:
        return text, PandapowerCase(pandapower_files.read_simbench_net(text), text)
    name = path.name if path == Path(text) else text.lower() if text.lower() in ALIASES else path.stem
    suffix = path.suffix.lower()
    if suffix in (".m", ".mat"):
        read = matpower_files.read_m_file if suffix == ".m" else matpower_files.read_mat_file
        return name, MatpowerCase(read(path), text)
    net, had_controllers = (pandapower_files.read_json_net if suffix == ".json" else pandapower_files.read_excel_net)(
        path
    )
    return name, PandapowerCase(net, text, had_controllers)
