"""The devices whose control is not modelled, and about what each is scheduled to draw."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from gridsense.formats.psse.records import Record, Records, in_service

_Q_PER_P = 0.5
#: A DC line has no rating, but with its losses it draws no more than this share of its schedule.
_MOST_OF_SCHEDULE = 1.5
#: A shunt converter is rated by its current, so it gives more at a high voltage.
_HIGHEST_VOLTAGE = 1.1


class ConverterEnd(NamedTuple):
    """Where such a device meets a bus. `bus_field` is the field of its record that holds the bus."""

    kind: str
    record: Record
    bus_field: str
    drawn_mva: complex
    most_mw: float = math.inf
    most_mvar: float = math.inf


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
        most_mw = _MOST_OF_SCHEDULE * mw
        yield ConverterEnd("DC converter", record, "ipr", mw * complex(1, _Q_PER_P), most_mw)
        yield ConverterEnd("DC converter", record, "ipi", mw * complex(-1, _Q_PER_P), most_mw)


def _voltage_source_lines(records: Records) -> Iterator[ConverterEnd]:
    for record in in_service(records["vscdc"], "mdc"):
        if record.number("type1") and record.number("type2"):
            second_sets_power = record.number("type2") == 2
            mw = record.number("dcset2") if second_sets_power else -record.number("dcset1")
            for end, drawn_mw in ((1, mw), (2, -mw)):
                rating = _HIGHEST_VOLTAGE * record.number(f"smax{end}") or math.inf
                yield ConverterEnd("DC converter", record, f"ibus{end}", drawn_mw, rating, rating)


def _multi_terminal_lines(records: Records) -> Iterator[ConverterEnd]:
    for line in in_service(records["ntermdc"], "mdc", default=0):
        converters = [record for record in records["ntermdcconv"] if record.text("name") == line.text("name")]
        is_bipolar = line.number("vconvn") != 0
        negative = [record for record in converters if is_bipolar and record.number("cnvcod", 1) < 0]
        positive = [record for record in converters if record not in negative]
        yield from _pole(line, positive, "vconv")
        yield from _pole(line, negative, "vconvn")


def _pole(line: Record, converters: list[Record], holder_field: str) -> Iterator[ConverterEnd]:
    """The converters of one pole. One holds the DC voltage, and takes what the others leave.

    Its SETVL is that voltage in kV. Theirs is a power or a current, positive at a rectifier.
    """
    holder = next((record for record in converters if record.number("ib") == line.number(holder_field)), None)
    sets_currents = line.number("mdc") == 2
    kv = 0.0 if holder is None else abs(holder.number("setvl"))
    mw_per_unit = kv / 1000 if sets_currents else 1.0
    the_rest = -sum(record.number("setvl") for record in converters if record is not holder)
    drawn = [mw_per_unit * (the_rest if record is holder else record.number("setvl")) for record in converters]
    most_mw = _MOST_OF_SCHEDULE * max(map(abs, drawn), default=0.0)
    for record, mw in zip(converters, drawn, strict=True):
        yield ConverterEnd("DC converter", record, "ib", complex(mw, _Q_PER_P * abs(mw)), most_mw)


def _facts_devices(records: Records) -> Iterator[ConverterEnd]:
    """The terminals of the FACTS devices. Power is scheduled only through one that has a second bus."""
    for record in in_service(records["facts"], "mode"):
        through = record.pair("pdes", "qdes")
        if record.number("jbus"):
            holds_its_schedule = record.number("mode", 1) == 1
            most_mw = _MOST_OF_SCHEDULE * abs(through.real) if holds_its_schedule else math.inf
            yield ConverterEnd("FACTS terminal", record, "ibus", through, most_mw)
            yield ConverterEnd("FACTS terminal", record, "jbus", -through, most_mw)
        else:
            most_mvar = _HIGHEST_VOLTAGE * abs(record.number("shmx", 9999))
            yield ConverterEnd("FACTS terminal", record, "ibus", 0j, 0.0, most_mvar)
