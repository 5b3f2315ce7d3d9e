"""From PSS/E's records to a network."""

import cmath
import math
from collections import Counter, defaultdict
from dataclasses import replace

from gridsense.errors import InputError
from gridsense.formats.psse.bus_names import number_the_buses
from gridsense.formats.psse.converters import converter_ends
from gridsense.formats.psse.records import Record, Records, in_service
from gridsense.formats.psse.transformers import Tables, add_transformer, with_ratio
from gridsense.formats.psse.unused import unused_sections
from gridsense.formats.unused import held_at_solved_power
from gridsense.grid.buses import circuit_id
from gridsense.grid.stored.case import StoredCase
from gridsense.grid.stored.network import Branch, Control, Injector, Node, StoredNetwork
from gridsense.notes import doubt

_ZERO_IMPEDANCE = 1e-4  # PSS/E's default

# The types of a bus.
_LOAD_BUS = 1
_GENERATOR_BUS = 2
_SWING_BUS = 3
_ISOLATED_BUS = 4


def case_of(records: Records, place: str) -> StoredCase:
    header = records["caseid"][0] if records["caseid"] else Record(place, {})
    base_mva = header.number("sbase", 100.0)
    if not base_mva > 1e-6:
        raise header.error("SBASE must be above 0")
    if not records["bus"]:
        raise InputError(f"{place} has no buses. Check that it is a power flow case, saved in full.")
    number_the_buses(records)
    network = StoredNetwork(base_mva)
    builder = _Builder(records, network)
    builder.add_buses()
    builder.add_lines()
    builder.add_transformers()
    builder.add_shunts()
    builder.add_loads()
    builder.add_generators()
    builder.add_converters()
    builder.drop_ignored_machines(place)
    network.notes += builder.unused.notes()
    if records["mislabelled"]:
        network.notes.append(doubt(f"{place} states a later version, but is laid out as version 30, and is read so."))
    if records["early_end"]:
        network.notes.append(doubt(f"{place} ends before its switched shunts. Check that it was saved in full."))
    return StoredCase(network, place)


def _correction_tables(records: Records) -> Tables:
    tables = defaultdict(list)
    for record in records["impcor"]:
        tables[record.number("itable")].append((record.number("tap"), record.pair("refact", "imfact")))
    return tables


def _branch_key(record: Record) -> tuple[float, float, str]:
    return abs(record.number("ibus")), abs(record.number("jbus")), record.text("ckt", "1")


class _Builder:
    def __init__(self, records: Records, network: StoredNetwork) -> None:
        self.records = records
        self.network = network
        self.base_mva = network.base_mva
        self.unused = unused_sections(records)
        self._tables = _correction_tables(records)
        self._machines_on_load_buses: list[Injector] = []
        self._node_of: dict[float, int] = {}
        self._bus_types: list[float] = []
        self._name_counts: Counter[str] = Counter()

    def _node(self, record: Record, field: str = "ibus") -> int:
        """The node of the bus in this field. A minus sign on the bus only marks the metered end."""
        bus = abs(record.number(field, None))
        if bus not in self._node_of:
            raise record.error(f"bus {bus:.15g} is not in the bus data; add it, or correct the record")
        return self._node_of[bus]

    def _leads_nowhere(self, branch: Record) -> bool:
        """Whether a branch is out of service and lacks a bus, as at the edge of a case cut from a larger one."""
        buses = {abs(branch.number(field)) for field in ("ibus", "jbus", "kbus")} - {0}
        leads_nowhere = not branch.number("stat", 1) and not buses <= self._node_of.keys()
        self.unused.add("record", "of an open branch to a missing bus", int(leads_nowhere))
        return leads_nowhere

    def _new_name(self, kind: str, node: int, device_id: str = "1") -> str:
        """A name that no injector has yet: "load 7", with an id "load 7/A", or for a repeat "load 7 (2)"."""
        name = f"{kind} {self.network.nodes[node].bus}"
        if device_id != "1":
            name += f"/{device_id}"
        self._name_counts[name] += 1
        count = self._name_counts[name]
        return name if count == 1 else f"{name} ({count})"

    def add_buses(self) -> None:
        for record in self.records["bus"]:
            number = record.number("ibus", None)
            bus_type = abs(record.number("ide", _LOAD_BUS))
            if number <= 0 or number % 1 or number in self._node_of:
                raise record.error(f"bus {number:.15g} is listed twice, or is no whole number above 0; renumber it")
            if bus_type not in (_LOAD_BUS, _GENERATOR_BUS, _SWING_BUS, _ISOLATED_BUS):
                raise record.error(
                    f"the type of bus {number:.0f} is {bus_type:g}, not 1 to 4; check the line and the version"
                )
            voltage = cmath.rect(record.number("vm", 1.0), math.radians(record.number("va")))
            low = record.number("nvlo")
            high = record.number("nvhi")
            node = Node(
                bus=int(number),
                name=record.text("name"),
                kv=record.number("baskv"),
                voltage=voltage,
                is_swing=bus_type == _SWING_BUS,
                is_isolated=bus_type == _ISOLATED_BUS,
                limits=(low, high) if low < high else None,
            )
            position = len(self.network.nodes)
            self._node_of[number] = position
            self._bus_types.append(bus_type)
            self.network.nodes.append(node)
            self.network.shunts.append((position, record.pair("gl", "bl") / self.base_mva))

    def add_lines(self) -> None:
        """Add the lines and the switches. A pure reactance within the file's threshold counts as none."""
        threshold = _ZERO_IMPEDANCE
        if self.records["general"]:
            threshold = self.records["general"][0].number("thrshz", _ZERO_IMPEDANCE)
        rating_sets = (*self.records["swdratset"], *self.records["swdratnam"])
        set_ratings = {record.text("name", record.text("rsetnam")): record.number("rate1") for record in rating_sets}
        table_of = {_branch_key(record): record.number("tab1") for record in self.records["adjustment"]}
        for record in (*self.records["acline"], *self.records["sysswd"]):
            if self._leads_nowhere(record):
                continue
            ends = (self._node(record), self._node(record, "jbus"))
            impedance = record.pair("rpu", "xpu")
            if impedance.real == 0 and abs(impedance.imag) <= threshold:
                impedance = 0j
            charging = 0.5j * record.number("bpu")
            circuit = circuit_id(record.text("ckt", "1"))
            is_closed = record.number("stat", 1) != 0
            rating_set = record.text("rsetnam", record.text("ratingsetname"))
            mva = set_ratings.get(rating_set, 0.0) if rating_set else record.number("rate1")
            line = Branch(
                ends,
                circuit,
                impedance,
                is_closed=(is_closed, is_closed),
                outer=(charging + record.pair("gi", "bi"), charging + record.pair("gj", "bj")),
                rating=mva / self.base_mva,
                name=f"line {record.text('name')}" if record.text("name") else "",
            )
            if record.number("windv1") or record.number("ang1"):
                fields = {**record.fields, "tab1": table_of.get(_branch_key(record))}
                line = with_ratio(line, record._replace(fields=fields), self._tables)
            self.network.branches.append(line)

    def add_transformers(self) -> None:
        for record in self.records["transformer"]:
            if self._leads_nowhere(record):
                continue
            bus_fields = ("ibus", "jbus", "kbus") if record.number("kbus") else ("ibus", "jbus")
            nodes = [self._node(record, field) for field in bus_fields]
            add_transformer(self.network, record, nodes, self._tables)

    def add_shunts(self) -> None:
        for record in (*in_service(self.records["fixshunt"]), *in_service(self.records["swshunt"])):
            mva = record.pair("gl", "bl") + 1j * record.number("binit")
            self.network.shunts.append((self._node(record), mva / self.base_mva))

    def add_loads(self) -> None:
        """Add the loads, and the distributed generation that their records hold. Version 23 has them in its buses."""
        loaded_buses = [record for record in self.records["bus"] if record.pair("pl", "ql")]
        for record in (*loaded_buses, *in_service(self.records["load"])):
            node = self._node(record)
            load_id = record.text("loadid", "1")
            by_voltage = record.pair("ip", "iq") / self.base_mva
            # A constant admittance is given by its susceptance, which is negative where it draws Q.
            by_square = record.pair("yp", "yq").conjugate() / self.base_mva
            power = record.pair("pl", "ql") / self.base_mva
            name = self._new_name("load", node, load_id)
            self.network.injectors.append(Injector(name, node, power, by_voltage=by_voltage, by_square=by_square))

            output = record.pair("dgenp", "dgenq") if record.number("dgenm") else 0j
            if output:
                name = self._new_name("sgen", node, load_id)
                self.network.injectors.append(Injector(name, node, -output / self.base_mva, is_generator=True))

    def add_generators(self) -> None:
        generators = list(in_service(self.records["generator"]))
        is_q_solved = any(record.number("qg") for record in generators)  # some tools write none
        for record in generators:
            node = self._node(record)
            control = self._control(record, node)
            power = -record.pair("pg", "qg") / self.base_mva
            name = self._new_name("gen", node, record.text("machid", "1"))
            machine = Injector(name, node, power, is_generator=True, control=control, is_q_solved=is_q_solved)
            self.network.injectors.append(machine)
            if self._bus_types[node] == _LOAD_BUS:
                self._machines_on_load_buses.append(machine)

    def drop_ignored_machines(self, place: str) -> None:
        """Leave out the machines on load buses, as PSS/E does, unless the stored voltages fit better with them.

        Some other tools do count them.
        """
        names = {machine.name for machine in self._machines_on_load_buses}
        if not names:
            return
        network = self.network
        without = replace(network, injectors=[injector for injector in network.injectors if injector.name not in names])
        is_solved = len({cmath.phase(node.voltage) for node in network.nodes if node.voltage}) > 1
        if is_solved and StoredCase(network, place).misfit() < StoredCase(without, place).misfit():
            return
        network.injectors = without.injectors
        self.unused.add("record", "of a machine on a load bus", len(names))

    def _control(self, generator: Record, node: int) -> Control | None:
        """How a generator holds a voltage, if the type of its bus says that it does."""
        if self._bus_types[node] not in (_GENERATOR_BUS, _SWING_BUS):
            return None
        least_q = generator.number("qb", -9999) / self.base_mva
        most_q = generator.number("qt", 9999) / self.base_mva
        watched = self._node_of.get(generator.number("ireg"), node)
        return Control(watched, generator.number("vs") or 1.0, least_q, most_q)

    def add_converters(self) -> None:
        ends = list(converter_ends(self.records))
        for kind, count in Counter(end.kind for end in ends).items():
            self.network.notes.append(held_at_solved_power(kind, count))
        for end in ends:
            node = self._node(end.record, end.bus_field)
            converter = Injector(
                self._new_name("converter", node),
                node,
                end.drawn_mva / self.base_mva,
                is_generator=end.drawn_mva.real < 0,
                is_converter=True,
                most_p=end.most_mw / self.base_mva,
                most_q=end.most_mvar / self.base_mva,
            )
            self.network.injectors.append(converter)
