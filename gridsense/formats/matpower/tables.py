"""The columns of MATPOWER's tables, and the checks that a case must pass."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridsense.arrays import Floats, Mask
from gridsense.errors import raise_problems

BUS_I, BUS_TYPE, PD, QD, GS, BS, _, VM, VA, BASE_KV = range(10)
GEN_BUS, PG, QG, _, _, VG, _, GEN_STATUS, PMAX, PMIN = range(10)
F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, _, _, TAP, SHIFT, BR_STATUS = range(11)
VMAX = 11
VMIN = 12
PQ, PV, REF, ISOLATED = range(1, 5)

MAX_BUSES = 500_000
_WITH_LOSSES = 1.02

_USED_COLUMNS = {
    "bus": [BUS_I, BUS_TYPE, PD, QD, GS, BS, VM, VA, BASE_KV],
    "gen": [GEN_BUS, PG, QG, VG, GEN_STATUS],
    "branch": [F_BUS, T_BUS, BR_R, BR_X, BR_B, TAP, SHIFT, BR_STATUS],
}


def _real_matrix(value: Any) -> Floats | None:
    """`value` as a matrix of floats, or None if it is not one of real numbers."""
    try:
        array = np.atleast_2d(np.asarray(value))
    except ValueError:
        return None
    if array.ndim != 2 or array.dtype.kind not in "biufc" or np.nan_to_num(array.imag).any():
        return None
    return array.real.astype(float)


def checked_tables(case: Mapping[str, Any], place: str) -> tuple[float, Floats, Floats, Floats]:
    """Copies of baseMVA and of the bus, gen and branch tables. Reports all their problems at once."""
    problems = []
    tables = {}
    base = _real_matrix(case.get("baseMVA"))
    base_mva = float(base.item()) if base is not None and base.size == 1 else np.nan
    if not 0 < base_mva < np.inf:
        problems.append("baseMVA must be one number above 0.")
    for name, columns in _USED_COLUMNS.items():
        table = _real_matrix(case.get(name))
        if table is None or not table.size:
            problems.append(f"the {name} table must be a matrix of numbers with at least one row.")
        elif table.shape[1] <= max(columns):
            problems.append(f"the {name} table has {table.shape[1]} columns; it needs at least {max(columns) + 1}.")
        elif name == "bus" and len(table) > MAX_BUSES:
            problems.append(f"the case has more than the limit of {MAX_BUSES:,} buses.")
        else:
            tables[name] = table[:, : max(columns) + 1]
            problems += _unusable_numbers(name, table, columns)
    raise_problems(place, problems)
    raise_problems(place, _row_problems(**tables))
    return base_mva, tables["bus"], tables["gen"], tables["branch"]


def _unusable_numbers(name: str, table: Floats, columns: list[int]) -> list[str]:
    """A problem for each of the first cells in these columns that is NaN or absurdly large."""
    is_usable = np.abs(table[:, columns]) < 1e15
    problems = []
    for row, at in np.argwhere(~is_usable)[:1000]:
        column = columns[at]
        problems.append(f"{name} row {row + 1}, column {column + 1} is {table[row, column]:g}; give a usable number.")
    return problems


def voltage_limits(case: Mapping[str, Any]) -> dict[Any, tuple[float, float]]:
    """The lowest and the highest voltage allowed at each bus that has such a range."""
    bus = _real_matrix(case["bus"])
    if bus is None or bus.shape[1] <= VMIN:
        return {}
    return {int(number): (low, high) for number, low, high in bus[:, [BUS_I, VMIN, VMAX]].tolist() if low < high}


def dispatchable_loads(case: Mapping[str, Any]) -> Mask:
    """The rows of the gen table that are loads, by MATPOWER's rule: they can only draw power."""
    gen = _real_matrix(case["gen"])
    assert gen is not None
    if gen.shape[1] <= PMIN:
        return np.zeros(len(gen), bool)
    return (gen[:, PMIN] < 0) & (gen[:, PMAX] == 0)


def balanced_dispatch(case: Mapping[str, Any]) -> Floats | None:
    """Outputs that meet the load, if the case's are only the middles of their ranges, as in PGLib's files."""
    gen = _real_matrix(case["gen"])
    bus = _real_matrix(case["bus"])
    if gen is None or bus is None or gen.shape[1] <= PMIN or not np.isfinite(gen[:, [PMIN, PMAX]]).all():
        return None
    low = gen[:, PMIN]
    span = gen[:, PMAX] - gen[:, PMIN]
    middle = low + span / 2
    running = gen[:, GEN_STATUS] > 0
    if np.count_nonzero(span[running] > 0) < 2 or not np.allclose(gen[running, PG], middle[running], atol=0.01):
        return None
    demand = _WITH_LOSSES * bus[:, PD].sum()
    share_of_span = (demand - low[running].sum()) / span[running].sum()
    return low + span * np.clip(share_of_span, 0, 1)


def _row_problems(bus: Floats, gen: Floats, branch: Floats) -> list[str]:
    problems: list[str] = []

    def check(name: str, faulty: Mask, shown: Floats, message: str) -> None:
        for row in np.flatnonzero(faulty):
            problem = message.format(f"{shown[row]:.15g}")
            problems.append(f"{name} row {row + 1}: {problem}")

    numbers = bus[:, BUS_I]
    status = branch[:, BR_STATUS]
    _, first_rows = np.unique(numbers, return_index=True)
    repeated = np.ones(len(bus), bool)
    repeated[first_rows] = False
    check("bus", (numbers < 0) | (numbers % 1 != 0), numbers, "the bus number {} must be a whole number, 0 or more.")
    check("bus", repeated, numbers, "bus {} is listed twice; renumber or remove one.")
    check("bus", ~np.isin(bus[:, BUS_TYPE], (PQ, PV, REF, ISOLATED)), bus[:, BUS_TYPE], "type {} must be 1, 2, 3 or 4.")
    for name, ends in (("gen", gen[:, GEN_BUS]), ("branch", branch[:, F_BUS]), ("branch", branch[:, T_BUS])):
        check(name, ~np.isin(ends, numbers), ends, "bus {} is not in the bus table; add it or correct the row.")
    regulated_buses = numbers[np.isin(bus[:, BUS_TYPE], (PV, REF))]
    regulating = np.isin(gen[:, GEN_BUS], regulated_buses) & (gen[:, GEN_STATUS] > 0)
    check("gen", regulating & (gen[:, VG] <= 0), gen[:, VG], "the voltage set point {} must be above 0.")
    check("branch", ~np.isin(status, (0, 1)), status, "the status {} must be 0 or 1.")
    check("branch", branch[:, TAP] < 0, branch[:, TAP], "the tap ratio {} must not be negative.")
    check(
        "branch",
        (status != 0) & (np.hypot(branch[:, BR_R], branch[:, BR_X]) < 1e-15),
        branch[:, F_BUS],
        "the branch from bus {} has no impedance; give it a small reactance, or merge its buses.",
    )
    return problems
