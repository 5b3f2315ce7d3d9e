"""The devices whose control is not modelled, and about what each is scheduled to draw."""

from collections.abc import Iterator
from typing import NamedTuple

from gridsense.grid.formats.psse.records import Record, Records, in_service

_Q_PER_P = 0.5


class ConverterEnd(NamedTuple):
    """Where such a device meets a bus. `bus_field` is the field of its record that holds the bus."""

    kind: str
    record: Record
    bus_field: str
    drawn_mva: complex


def converter_ends(records: Records) -> Iterator[ConverterEnd]:
    """The ends of the DC lines, FACTS devices, induction machines and user-written devices in service."""
    yield from _two_terminal_lines(records)
    yield from _voltage_source_lines(records)
    yield from _multi_terminal_lines(records)
    yield from _facts_devices(records)
    for record in in_service(records["indmach"]):
        yield ConverterEnd("induction machine", record, "ibus", record.number("pset") * complex(1, _Q_PER_P))
    for record in in_service(records["gne"]):
        for bus_field in ("bus1", "bus2"):
            if record.number(bus_field):
                yield ConverterEnd("user-written device", record, bus_field, 0j)


def _two_terminal_lines(records: Records) -> Iterator[ConverterEnd]:
    for record in in_service(records["twotermdc"], "mdc", default=0):
        mw = abs(record.number("setvl"))
        if record.number("mdc") == 2:  # the setting is a current in A, at the scheduled kV
            mw *= record.number("vschd") / 1000
        yield ConverterEnd("DC converter", record, "ipr", mw * complex(1, _Q_PER_P))
        yield ConverterEnd("DC converter", record, "ipi", mw * complex(-1, _Q_PER_P))


def _voltage_source_lines(records: Records) -> Iterator[ConverterEnd]:
    for record in in_service(records["vscdc"], "mdc"):
        if record.number("type1") and record.number("type2"):
            second_sets_power = record.number("type2") == 2
            mw = record.number("dcset2") if second_sets_power else -record.number("dcset1")
            yield ConverterEnd("DC converter", record, "ibus1", mw)
            yield ConverterEnd("DC converter", record, "ibus2", -mw)


def _multi_terminal_lines(records: Records) -> Iterator[ConverterEnd]:
    running = {record.text("name") for record in in_service(records["ntermdc"], "mdc", default=0)}
    for record in records["ntermdcconv"]:
        if record.text("name") in running:
            yield ConverterEnd("DC converter", record, "ib", 0j)


def _facts_devices(records: Records) -> Iterator[ConverterEnd]:
    """The terminals of the FACTS devices. Power is scheduled only through one that has a second bus."""
    for record in in_service(records["facts"], "mode"):
        through = record.pair("pdes", "qdes")
        if record.number("jbus"):
            yield ConverterEnd("FACTS terminal", record, "ibus", through)
            yield ConverterEnd("FACTS terminal", record, "jbus", -through)
        else:
            yield ConverterEnd("FACTS terminal", record, "ibus", 0j)
