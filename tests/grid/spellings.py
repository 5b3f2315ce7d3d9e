"""One small network, spelt as MATPOWER tables, in each version of RAW, as RAWX and in CGMES."""

import json
from functools import cache

import numpy as np

import gridsense as gs

KV = {1: 220, 2: 220, 3: 220, 4: 110, 5: 110}
LOADS = {3: (60, 20), 4: (40, 10), 5: (30, 12)}
GENERATORS = {1: (0, 1.03), 2: (50, 1.02)}
LINES = [(1, 2, 0.01, 0.06, 0.04), (1, 3, 0.02, 0.09, 0.05), (2, 3, 0.015, 0.08, 0.03), (4, 5, 0.03, 0.1, 0.01)]
LINES += [(4, 5, 0.04, 0.12, 0.01)]
R, X, TAP, SHIFT, CAPACITOR = 0.004, 0.07, 0.975, 3.0, 15.0  # the transformer from 3 to 4, and the shunt at 5


def tables():
    bus = [
        [n, {1: 3, 2: 2}.get(n, 1), *LOADS.get(n, (0, 0)), 0, CAPACITOR * (n == 5), 1, 1, 0, kv, 1, 1.1, 0.9]
        for n, kv in KV.items()
    ]
    gen = [[n, p, 0, 999, -999, v, 100, 1, 999, 0] for n, (p, v) in GENERATORS.items()]
    branch = [[*line, 0, 0, 0, 0, 0, 1] for line in LINES] + [[3, 4, R, X, 0, 0, 0, 0, TAP, SHIFT, 1]]
    return {"baseMVA": 100, "bus": np.array(bus), "gen": np.array(gen), "branch": np.array(branch)}


@cache
def solution():
    return {row.bus: (row.vm_pu, row.va_degree) for row in gs.estimate(tables()).buses}


def transformer_units(code):
    """The impedance line and both windings, for CW and CZ equal to `code`."""
    impedance = [(R, X, 100), (2 * R, 2 * X, 200), (2 * R * 200e6, 2 * abs(complex(R, X)), 200)][code - 1]
    return (
        impedance,
        [(TAP, 0), (TAP * 220, 0), (TAP * 220 / 231, 231)][code - 1],
        [(1, 0), (110, 0), (1, 110)][code - 1],
    )


def raw(version, code=1, separator=", ", flat=False, extra=None):
    def line(*fields):
        return separator.join(f"'{field}'" if isinstance(field, str) else str(field) for field in fields)

    is_old, rates = version < 31, [0] * (12 if version > 33 else 3)
    impedance, first, second = transformer_units(code)
    switched = {29: [0, 1, 1, 0, ""], 30: [0, 1, 1, 0, 100, ""], 31: [0, 1, 1, 0, 100, ""]}
    switched = switched.get(
        version, [0, 0, 1, 1, 1, 0, 100, ""] if version < 35 else ["1", 0, 0, 1, 1, 1, 0, 0, 100, ""]
    )
    sections = {
        "bus": [
            line(n, f"Süd, {n}/a", kv, {1: 3, 2: 2}.get(n, 1), *[0, 0, 1, 1] if is_old else [1, 1, 1], *stored)
            for n, kv in KV.items()
            for stored in [(1, 0) if flat else solution()[n]]
        ],
        "load": [line(n, "1 ", 1, 1, 1, *power, 0, 0, 0, 0) + " / a comment" for n, power in LOADS.items()],
        "fixshunt": [],
        "generator": [line(n, "1", p, 0, 999, -999, v) for n, (p, v) in GENERATORS.items()],
        "acline": [
            line(a, -b, "BL" if at == 4 else "1", *rest, *[""] * (version > 33), *rates, 0, 0, 0, 0, 1)
            for at, (a, b, *rest) in enumerate(LINES)
        ],
        "sysswd": [],
        "transformer": [line(3, 4, 0, "1", code, code, 1), line(*impedance), line(*first, SHIFT), line(*second)],
        "swshunt": [line(5, *switched, CAPACITOR)],
    }
    order = "bus load generator acline transformer area twotermdc vscdc swshunt impcor"
    if not is_old:
        order = (
            f"bus load fixshunt generator acline {'sysswd' * (version > 33)} transformer area twotermdc vscdc impcor"
        )
        order += " ntermdc msline zone iatrans owner facts swshunt"
    if version > 35:
        order = order.replace("generator", "voltagedroop generator swdratset")
    text = [line(0, 100.0, version), "title", "", *["GENERAL, THRSHZ=0.0001", "0 / END"] * (version > 33)]
    for name in order.split():
        text += [*sections.get(name, []), *(extra or {}).get(name, []), "0 / END"]
    return "\n".join([*text, "Q"])


def rawx():
    def table(fields, rows):
        return {"fields": fields.split(), "data": rows}

    buses = [[n, kv, {1: 3, 2: 2}.get(n, 1), *solution()[n]] for n, kv in KV.items()]
    network = {
        "caseid": table("ic sbase rev", [0, 100.0, 35]),
        "bus": table("ibus baskv ide vm va", buses),
        "load": table("ibus pl ql ip", [[n, *power, None] for n, power in LOADS.items()]),
        "fixshunt": table("ibus bl", [[5, CAPACITOR]]),
        "generator": table("ibus pg vs", [[n, *own] for n, own in GENERATORS.items()]),
        "acline": table("ckt ibus jbus rpu xpu bpu", [[str(at), *line] for at, line in enumerate(LINES, 1)]),
        "transformer": table("ibus jbus r1_2 x1_2 windv1 ang1", [[3, 4, R, X, TAP, SHIFT]]),
    }
    return json.dumps({"network": network})


def mrid(bus):
    return f"0000000{bus}-aaaa-bbbb-cccc-000000000000"


def cgmes(solved_step=-2, table_percent=0, limits=()):
    """The text of each profile. The tap's table adds `table_percent` to an impedance that is so much lower."""
    profiles = {name: [] for name in ("EQ", "EQ_BD", "SSH", "TP", "SV", "GL")}

    def add(profile, kind, identifier, about=False, **values):
        parts = "".join(
            f'<cim:X.{name} rdf:resource="#_{value}"/>'
            if name[0].isupper()
            else f"<cim:X.{name}>{value}</cim:X.{name}>"
            for name, value in values.items()
        )
        naming = f'rdf:about="#_{identifier}"' if about else f'rdf:ID="_{identifier}"'
        profiles[profile].append(f"<cim:{kind} {naming}>{parts}</cim:{kind}>")

    def equipment(kind, name, buses, state=None, **values):
        add("EQ", kind, name, **values)
        add("SSH", kind, name, True, **state or {})
        for number, bus in enumerate(buses, 1):
            add("EQ", "Terminal", f"{name}.{number}", ConductingEquipment=name, sequenceNumber=number)
            add("SSH", "Terminal", f"{name}.{number}", True, connected="true")
            add("TP", "Terminal", f"{name}.{number}", True, TopologicalNode=mrid(bus))

    for kv in (220, 110):
        add("EQ_BD", "BaseVoltage", kv, nominalVoltage=kv)
    for bus, kv in KV.items():
        add("TP", "TopologicalNode", mrid(bus), name=f"Süd {bus}", BaseVoltage=kv, ConnectivityNodeContainer=f"vl{bus}")
        add("EQ", "VoltageLevel", f"vl{bus}", Substation=f"s{bus}")
        add(
            "SV", "SvVoltage", f"v{bus}", TopologicalNode=mrid(bus), v=kv * solution()[bus][0], angle=solution()[bus][1]
        )
        add("GL", "Location", f"at{bus}", PowerSystemResources=f"s{bus}")
        add("GL", "PositionPoint", f"xy{bus}", Location=f"at{bus}", xPosition=bus, yPosition=50 + bus % 2)
    for bus, (p, q) in LOADS.items():
        equipment("ConformLoad", f"load{bus}", [bus], {"p": p, "q": q})
    for bus, (p, v) in GENERATORS.items():
        state = {"p": -p, "q": 0, "referencePriority": int(bus == 1)}
        equipment("SynchronousMachine", f"gen{bus}", [bus], state, RegulatingControl=f"c{bus}")
        add("EQ", "RegulatingControl", f"c{bus}", mode="voltage", Terminal=f"gen{bus}.1", targetValue=220 * v)
    for at, (a, b, r, x, charging) in enumerate(LINES):
        ohms = KV[a] ** 2 / 100
        equipment("ACLineSegment", f"line{at}", [a, b], r=r * ohms, x=x * ohms, bch=charging / ohms)
    equipment("LinearShuntCompensator", "cap", [5], {"sections": 3}, bPerSection=CAPACITOR / 3 / 110**2)
    equipment("PowerTransformer", "t", [3, 4])
    add("EQ", "PowerTransformerEnd", "e1", PowerTransformer="t", Terminal="t.1", endNumber=1, ratedU=220, r=0, x=0)
    ohms = {"r": R * 121 / (1 + table_percent / 100), "x": X * 121 / (1 + table_percent / 100)}
    add("EQ", "PowerTransformerEnd", "e2", PowerTransformer="t", Terminal="t.2", endNumber=2, ratedU=110, **ohms)
    add("EQ", "RatioTapChanger", "tap", TransformerEnd="e1", neutralStep=0, stepVoltageIncrement=1.25, step=-2)
    if table_percent:
        add("EQ", "RatioTapChanger", "tap", True, RatioTapChangerTable="table")
        deviations = {"r": table_percent, "x": table_percent}
        add("EQ", "RatioTapChangerTablePoint", "row", RatioTapChangerTable="table", step=-2, ratio=0.975, **deviations)
    add("SV", "SvTapStep", "solved", TapChanger="tap", position=solved_step)
    add("EQ", "PhaseTapChangerLinear", "turn", TransformerEnd="e1", neutralStep=0, stepPhaseShiftIncrement=1, step=3)
    for kind, value in limits:
        add("EQ", "OperationalLimitType", f"{kind}.type", name="PATL")
        add("EQ", "OperationalLimitSet", f"{kind}.set", Terminal="line0.1")
        add("EQ", kind, kind, OperationalLimitSet=f"{kind}.set", OperationalLimitType=f"{kind}.type", value=value)
    head = '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:cim="http://iec.ch/TC57/CIM100#">'
    return {name: "\n".join([head, *parts, "</rdf:RDF>"]) for name, parts in profiles.items()}
