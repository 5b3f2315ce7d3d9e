"""A transformer record, in any of its units, as branches on the system's base."""

import cmath
import math
from collections.abc import Mapping, Sequence

import numpy as np

from gridsense.grid.buses import circuit_id
from gridsense.grid.formats.psse.records import Record
from gridsense.grid.stored.network import Branch, Network

#: For each correction table, its taps and factors.
Tables = Mapping[float, Sequence[tuple[float, complex]]]

_PAIRS = ("1_2", "2_3", "3_1")
_WINDING_OUT = {2: 2, 3: 3, 4: 1}  # by status


def _code(record: Record, name: str, last: int) -> float:
    if (code := record.number(name, 1)) not in range(1, last + 1):
        raise record.error(f"{name.upper()} is {code:g}; it must be from 1 to {last}")
    return code


def _ratio(record: Record, winding: int, kv: float) -> float:
    """In per unit of the bus's base."""
    code = _code(record, "cw", 3)
    nominal = record.number(f"nomv{winding}")
    if code == 2 and not kv > 0:
        raise record.error("CW is 2, so the ratio is in kV, but a bus has no base kV; give it one")
    ratio = record.number(f"windv{winding}", kv if code == 2 else 1.0)
    ratio *= 1 / kv if code == 2 else nominal / kv if code == 3 and nominal and kv else 1.0
    if not 1e-3 < ratio < 1e3:
        raise record.error(f"WINDV{winding} gives a ratio of {ratio:g}; correct it, or CW")
    return ratio


def _own_base(record: Record, pair: str, base_mva: float) -> float:
    return abs(record.number(f"sbase{pair}")) or base_mva


def _impedance(record: Record, pair: str, base_mva: float) -> complex:
    code = _code(record, "cz", 3)
    r = record.number(f"r{pair}")
    x = record.number(f"x{pair}", None)
    own_mva = _own_base(record, pair, base_mva)
    if code == 3:
        r /= 1e6 * own_mva  # from the load loss in W; X is then the magnitude
        x = math.copysign(max(x * x - r * r, 0.0) ** 0.5, x)
    return complex(r, x) * (1.0 if code == 1 else base_mva / own_mva)


def _magnetising(record: Record, kv: float, base_mva: float) -> complex:
    if _code(record, "cm", 2) == 1:
        return record.pair("mag1", "mag2")
    loss = record.number("mag1") / 1e6
    size = record.number("mag2") * _own_base(record, "1_2", base_mva)
    turns = kv / nominal if kv and (nominal := record.number("nomv1")) > 1e-6 else 1.0
    return complex(loss, -(max(size * size - loss * loss, 0.0) ** 0.5)) / base_mva * turns**2


def _correction(record: Record, winding: int, ratio: float, tables: Tables) -> complex:
    if not (number := record.number(f"tab{winding}")):
        return 1.0
    if number not in tables:
        raise record.error(f"the file has no impedance correction table {number:g}; add it, or set TAB{winding} to 0")
    taps, factors = zip(*sorted(tables[number], key=lambda point: point[0]), strict=True)
    is_by_angle = abs(record.number(f"cod{winding}")) in (3, 5) or taps[0] < 0.5 or taps[-1] > 1.5
    return complex(np.interp(record.number(f"ang{winding}") if is_by_angle else ratio, taps, factors))


def add_transformer(network: Network, record: Record, nodes: Sequence[int], tables: Tables) -> None:
    """The magnetising admittance is at the first winding's bus."""
    base_mva = network.base_mva
    status = record.number("stat", 1)
    kvs = [network.nodes[node].kv for node in nodes]
    ratios = [_ratio(record, winding, kv) for winding, kv in enumerate(kvs, 1)]
    turned = [cmath.rect(ratio, math.radians(record.number(f"ang{at}"))) for at, ratio in enumerate(ratios, 1)]
    first = Branch(
        (nodes[0], nodes[1]),
        circuit_id(record.text("ckt", "1")),
        _impedance(record, "1_2", base_mva) * _correction(record, 1, ratios[0], tables),
        (status != 0,) * 2,
        (turned[0], ratios[1]),
        (_magnetising(record, kvs[0], base_mva), 0),
        is_transformer=True,
        rating=record.number("wdg1rate1") / base_mva,
        name=f"transformer {record.text('name')}" if record.text("name") else "",
    )
    if len(nodes) == 2:
        network.branches.append(first)
        return
    factors = np.array([_correction(record, winding, ratio, tables) for winding, ratio in enumerate(ratios, 1)])
    by_pair = bool(record.number("zcod"))
    between = np.array([_impedance(record, pair, base_mva) for pair in _PAIRS]) * (factors if by_pair else 1)
    own = (between.sum() / 2 - np.roll(between, -1)) * (1 if by_pair else factors)
    network.add_star(
        [
            first._replace(
                ends=(node, node),
                impedance=complex(own[at]),
                is_closed=(status != 0 and _WINDING_OUT.get(int(status)) != at + 1,) * 2,
                ratios=(turned[at], 1),
                outer=(0, 0) if at else first.outer,
                rating=record.number(f"wdg{at + 1}rate1") / base_mva,
            )
            for at, node in enumerate(nodes)
        ]
    )
