"""From PSS/E's records to a network."""

import cmath
import math
from collections import Counter, defaultdict
from collections.abc import Iterator

from gridsense.errors import InputError, counted
from gridsense.grid.buses import circuit_id
from gridsense.grid.formats.psse.records import Record, Records
from gridsense.grid.formats.psse.transformers import add_transformer
from gridsense.grid.stored.network import Branch, Control, Injector, Network, Node

_ZERO_IMPEDANCE = 1e-4  # PSS/E's default
_Q_PER_P_OF_A_CONVERTER = 0.5


def network_of(records: Records, place: str) -> Network:
    header = next(iter(records["caseid"]), Record(place, {}))
    if not (base_mva := header.number("sbase", 100.0)) > 1e-6:
        raise header.error("SBASE must be above 0")
    if not records["bus"]:
        raise InputError(f"{place} has no buses. Check that it is a power flow case, saved in full.")
    builder = _Builder(records, Network(base_mva))
    for step in (
        builder.buses,
        builder.branches,
        builder.shunts,
        builder.loads,
        builder.generators,
        builder.converters,
    ):
        step()
    notes = builder.network.notes
    if records["sub"]:
        notes.append("Not read: the switches within substations. The buses are as the bus records give them.")
    if records["early_end"]:
        notes.append(f"{place} ends before its switched shunts. Check that it was saved in full.")
    return builder.network


class _Builder:
    def __init__(self, records: Records, network: Network) -> None:
        self.records = records
        self.network = network
        self.base_mva = network.base_mva
        self._nodes: dict[float, int] = {}
        self._types: list[float] = []
        self._names: Counter[str] = Counter()

    def _node(self, record: Record, name: str = "ibus") -> int:
        """A minus sign only marks the metered end."""
        if (bus := abs(record.number(name, None))) not in self._nodes:
            raise record.error(f"bus {bus:.15g} is not in the bus data; add it, or correct the record")
        return self._nodes[bus]

    def _running(self, section: str, status: str = "stat", default: float = 1) -> Iterator[Record]:
        return (record for record in self.records[section] if record.number(status, default))

    def _add(self, kind: str, node: int, own_id: str, mva: complex, **more: object) -> None:
        name = f"{kind} {self.network.nodes[node].bus}" + f"/{own_id}" * (own_id != "1")
        self._names[name] += 1
        name += f" ({self._names[name]})" * (self._names[name] > 1)
        self.network.injectors.append(Injector(name, node, mva / self.base_mva)._replace(**more))  # type: ignore[arg-type]

    def buses(self) -> None:
        for record in self.records["bus"]:
            number = record.number("ibus", None)
            kind = abs(record.number("ide", 1))
            at = len(self.network.nodes)
            if number <= 0 or number % 1 or self._nodes.setdefault(number, at) != at:
                raise record.error(f"bus {number:.15g} is listed twice, or is no whole number above 0; renumber it")
            if kind not in (1, 2, 3, 4):
                raise record.error(
                    f"the type of bus {number:.0f} is {kind:g}, not 1 to 4; check the line and the version"
                )
            voltage = cmath.rect(record.number("vm", 1.0), math.radians(record.number("va")))
            low = record.number("nvlo")
            high = record.number("nvhi")
            node = Node(int(number), record.text("name"), record.number("baskv"), voltage, kind == 3, kind == 4)
            self.network.nodes.append(node._replace(limits=(low, high)) if low < high else node)
            self.network.shunts.append((at, record.pair("gl", "bl") / self.base_mva))
            self._types.append(kind)

    def branches(self) -> None:
        least = next((record.number("thrshz", _ZERO_IMPEDANCE) for record in self.records["general"]), _ZERO_IMPEDANCE)
        for record in (*self.records["acline"], *self.records["sysswd"]):
            ends = (self._node(record), self._node(record, "jbus"))
            impedance = record.pair("rpu", "xpu")
            charging = 0.5j * record.number("bpu")
            self.network.branches.append(
                Branch(
                    ends,
                    circuit_id(record.text("ckt", "1")),
                    0j if impedance.real == 0 and abs(impedance.imag) <= least else impedance,
                    (record.number("stat", 1) != 0,) * 2,
                    outer=(charging + record.pair("gi", "bi"), charging + record.pair("gj", "bj")),
                    rating=record.number("rate1") / self.base_mva,
                    name=f"line {record.text('name')}" if record.text("name") else "",
                )
            )
        tables = defaultdict(list)
        for record in self.records["impcor"]:
            tables[record.number("itable")].append((record.number("tap"), record.pair("refact", "imfact")))
        for record in self.records["transformer"]:
            names = ("ibus", "jbus", "kbus")[: 3 if record.number("kbus") else 2]
            add_transformer(self.network, record, [self._node(record, name) for name in names], tables)

    def shunts(self) -> None:
        for record in (*self._running("fixshunt"), *self._running("swshunt")):
            mva = record.pair("gl", "bl") + 1j * record.number("binit")
            self.network.shunts.append((self._node(record), mva / self.base_mva))

    def loads(self) -> None:
        for record in self._running("load"):
            node = self._node(record)
            own_id = record.text("loadid", "1")
            # A constant admittance is given by its susceptance, which is negative where it draws Q.
            parts = record.pair("ip", "iq") / self.base_mva, record.pair("yp", "yq").conjugate() / self.base_mva
            self._add("load", node, own_id, record.pair("pl", "ql"), by_voltage=parts[0], by_square=parts[1])
            if record.number("dgenm") and (output := record.pair("dgenp", "dgenq")):
                self._add("sgen", node, own_id, -output, is_generator=True)

    def generators(self) -> None:
        for record in self._running("generator"):
            node = self._node(record)
            control = None
            if self._types[node] in (2, 3):
                limits = record.number("qb", -9999) / self.base_mva, record.number("qt", 9999) / self.base_mva
                control = Control(self._nodes.get(record.number("ireg"), node), record.number("vs") or 1.0, *limits)
            output = record.pair("pg", "qg")
            self._add("gen", node, record.text("machid", "1"), -output, is_generator=True, control=control)

    def _scheduled(self) -> Iterator[tuple[str, Record, str, complex]]:
        """What each end of a converter is, its record, the field of its bus, and about what it draws in MVA."""
        for record in self._running("twotermdc", "mdc", 0):
            mw = abs(record.number("setvl")) * (record.number("vschd") / 1000 if record.number("mdc") == 2 else 1)
            for name, sign in (("ipr", 1), ("ipi", -1)):
                yield "DC converter", record, name, mw * complex(sign, _Q_PER_P_OF_A_CONVERTER)
        for record in self._running("vscdc", "mdc"):
            if record.number("type1") and record.number("type2"):
                mw = record.number("dcset2") if record.number("type2") == 2 else -record.number("dcset1")
                yield "DC converter", record, "ibus1", mw
                yield "DC converter", record, "ibus2", -mw
        running = {record.text("name") for record in self._running("ntermdc", "mdc", 0)}
        for record in self.records["ntermdcconv"]:
            if record.text("name") in running:
                yield "DC converter", record, "ib", 0j
        for record in self._running("facts", "mode"):
            through = record.pair("pdes", "qdes") * bool(record.number("jbus"))
            yield "FACTS terminal", record, "ibus", through
            if record.number("jbus"):
                yield "FACTS terminal", record, "jbus", -through
        for record in self._running("indmach"):
            yield "induction machine", record, "ibus", record.number("pset") * complex(1, _Q_PER_P_OF_A_CONVERTER)
        for record in self._running("gne"):
            yield from (("user-written device", record, name, 0j) for name in ("bus1", "bus2") if record.number(name))

    def converters(self) -> None:
        counts: Counter[str] = Counter()
        for kind, record, name, mva in self._scheduled():
            counts[kind] += 1
            self._add("converter", self._node(record, name), "1", mva, is_converter=True, is_generator=mva.real < 0)
        self.network.notes += [
            f"Not modelled: the control of {counted(count, kind)}; the solved power stands in as a load or generator."
            for kind, count in counts.items()
        ]
