"""A transformer record, in any of its units, as branches on the system's base."""

import cmath
import math
from collections.abc import Mapping, Sequence

import numpy as np

from gridsense.formats.psse.records import Record
from gridsense.grid.buses import circuit_id
from gridsense.grid.stored.network import Branch, StoredNetwork

#: For each correction table, its taps and factors.
Tables = Mapping[float, Sequence[tuple[float, complex]]]

_PAIRS = ("1_2", "2_3", "3_1")
_WINDING_OUT = {2: 2, 3: 3, 4: 1}  # by status


def _code(record: Record, name: str, last: int) -> float:
    """One of the codes CW, CZ and CM, which say in what units the other fields are."""
    code = record.number(name, 1)
    if code not in range(1, last + 1):
        raise record.error(f"{name.upper()} is {code:g}; it must be from 1 to {last}")
    return code


def _ratio(record: Record, winding: int, kv: float) -> float:
    """A winding's ratio, in per unit of its bus's base voltage `kv`."""
    code = _code(record, "cw", 3)
    nominal_kv = record.number(f"nomv{winding}")
    if code == 2:
        if not kv > 0:
            raise record.error("CW is 2, so the ratio is in kV, but a bus has no base kV; give it one")
        ratio = record.number(f"windv{winding}", kv) * (1 / kv)
    else:
        ratio = record.number(f"windv{winding}", 1.0)
        if code == 3 and nominal_kv and kv:  # in per unit of the winding's own voltage
            ratio *= nominal_kv / kv
    if not 1e-3 < ratio < 1e3:
        raise record.error(f"WINDV{winding} gives a ratio of {ratio:g}; correct it, or CW")
    return ratio


def _own_base(record: Record, pair: str, base_mva: float) -> float:
    """The MVA base of a pair of windings, or the system's if it has none."""
    return abs(record.number(f"sbase{pair}")) or base_mva


def _impedance(record: Record, pair: str, base_mva: float) -> complex:
    """The impedance between a pair of windings, on the system's base."""
    code = _code(record, "cz", 3)
    r = record.number(f"r{pair}")
    x = record.number(f"x{pair}", None)
    own_mva = _own_base(record, pair, base_mva)
    if code == 3:
        r /= 1e6 * own_mva  # from the load loss in W; X is then the magnitude
        x = math.copysign(max(x * x - r * r, 0.0) ** 0.5, x)
    to_system_base = 1.0 if code == 1 else base_mva / own_mva
    return complex(r, x) * to_system_base


def _magnetising(record: Record, kv: float, base_mva: float) -> complex:
    """The magnetising admittance on the system's base. With CM 2 it is given as a loss in W and an exciting current."""
    if _code(record, "cm", 2) == 1:
        return record.pair("mag1", "mag2")
    loss_mw = record.number("mag1") / 1e6
    mva = record.number("mag2") * _own_base(record, "1_2", base_mva)
    mvar = max(mva * mva - loss_mw * loss_mw, 0.0) ** 0.5
    nominal_kv = record.number("nomv1") if kv else 0.0
    turns = kv / nominal_kv if nominal_kv > 1e-6 else 1.0
    return complex(loss_mw, -mvar) / base_mva * turns**2


def _correction(record: Record, winding: int, ratio: float, tables: Tables) -> complex:
    """The factor on a winding's impedance that its correction table gives, at its ratio or its angle."""
    number = record.number(f"tab{winding}")
    if not number:
        return 1.0
    if number not in tables:
        raise record.error(f"the file has no impedance correction table {number:g}; add it, or set TAB{winding} to 0")
    points = sorted(tables[number], key=lambda point: point[0])
    taps, factors = zip(*points, strict=True)
    shifts_phase = abs(record.number(f"cod{winding}")) in (3, 5)
    is_by_angle = shifts_phase or taps[0] < 0.5 or taps[-1] > 1.5
    tap = record.number(f"ang{winding}") if is_by_angle else ratio
    return complex(np.interp(tap, taps, factors))


def _star_impedances(record: Record, ratios: Sequence[float], tables: Tables, base_mva: float) -> list[complex]:
    """The impedance from each of three windings to the star point.

    ZCOD says whether the correction tables apply to the pairs of windings or to the windings themselves.
    """
    factors = np.array([_correction(record, winding, ratio, tables) for winding, ratio in enumerate(ratios, 1)])
    corrects_pairs = bool(record.number("zcod"))
    between = np.array([_impedance(record, pair, base_mva) for pair in _PAIRS])
    if corrects_pairs:
        between = between * factors
    to_star = between.sum() / 2 - np.roll(between, -1)  # z1 = (z12 + z23 + z31) / 2 - z23
    if not corrects_pairs:
        to_star = to_star * factors
    return [complex(impedance) for impedance in to_star]


def with_ratio(line: Branch, record: Record, tables: Tables) -> Branch:
    """A branch of version 26 or before that has a ratio, as the transformer that it is. Its tap is at its first bus."""
    ratio = record.number("windv1") or 1.0
    if not 1e-3 < ratio < 1e3:
        raise record.error(f"RATIO is {ratio:g}; check the line and the version")
    charging = 0.5j * record.number("bpu")
    return line._replace(
        impedance=record.pair("rpu", "xpu") * _correction(record, 1, ratio, tables),
        ratios=(cmath.rect(ratio, math.radians(record.number("ang1"))), 1),
        outer=(record.pair("gi", "bi"), record.pair("gj", "bj")),
        inner=(charging, charging),
        is_transformer=True,
        has_taps=(True, False),
    )


def add_transformer(network: StoredNetwork, record: Record, nodes: Sequence[int], tables: Tables) -> None:
    """Add a branch for two windings, or a star for three. The magnetising admittance is at the first winding's bus."""
    base_mva = network.base_mva
    status = record.number("stat", 1)
    is_in_service = status != 0
    kvs = [network.nodes[node].kv for node in nodes]
    ratios = [_ratio(record, winding, kv) for winding, kv in enumerate(kvs, 1)]
    shifted_ratios = [
        cmath.rect(ratio, math.radians(record.number(f"ang{winding}"))) for winding, ratio in enumerate(ratios, 1)
    ]
    branch = Branch(
        ends=(nodes[0], nodes[1]),
        circuit=circuit_id(record.text("ckt", "1")),
        impedance=_impedance(record, "1_2", base_mva) * _correction(record, 1, ratios[0], tables),
        is_closed=(is_in_service, is_in_service),
        ratios=(shifted_ratios[0], ratios[1]),
        outer=(_magnetising(record, kvs[0], base_mva), 0),
        is_transformer=True,
        has_taps=(True, False),
        rating=record.number("wdg1rate1") / base_mva,
        name=f"transformer {record.text('name')}" if record.text("name") else "",
    )
    if len(nodes) == 2:
        network.branches.append(branch)
        return

    impedances = _star_impedances(record, ratios, tables, base_mva)
    windings = []
    for winding, (node, impedance, ratio) in enumerate(zip(nodes, impedances, shifted_ratios, strict=True), 1):
        is_closed = is_in_service and _WINDING_OUT.get(int(status)) != winding
        windings.append(
            branch._replace(
                ends=(node, node),
                impedance=impedance,
                is_closed=(is_closed, is_closed),
                ratios=(ratio, 1),
                has_taps=(winding == 1 or record.number(f"cod{winding}") != 0, False),
                outer=branch.outer if winding == 1 else (0, 0),
                rating=record.number(f"wdg{winding}rate1") / base_mva,
            )
        )
    network.add_star(windings)
