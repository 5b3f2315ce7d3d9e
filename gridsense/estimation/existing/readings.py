"""The user's own measurements: from a table to readings, and from readings to rows of the model."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gridsense.errors import InputError, counted, listing, raise_problems
from gridsense.estimation.existing.forecasts import Deviations
from gridsense.estimation.existing.injections import Injections, Located
from gridsense.estimation.existing.sets import POWER_METER_ACCURACY, MeasurementSet, least_power_mva
from gridsense.estimation.existing.taps import TapReading, is_a_position, locate_tap
from gridsense.estimation.existing.units import factor_of, is_a_unit, is_in_volts, looks_to_neutral, scale_of_kilovolts
from gridsense.estimation.model.measurements import Measurements, user_units
from gridsense.estimation.model.quantities import Quantity
from gridsense.files.tables import Row, Table, TableSource
from gridsense.files.timing import TIMING_ALIASES, row_timing, timing_columns, timing_doubts
from gridsense.grid.buses import PHASE_LETTERS, circuit_id
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd, SwitchedOffError
from gridsense.grid.ports import MEAN, MEAN_TO_NEUTRAL
from gridsense.grid.source import Reading
from gridsense.notes import Note, Topic, doubt

KIND_NAMES = ("v", "p", "q", "i", "va", "ia", "tap")

# No meter is better than these: a watt, in MW, and for the others, in pu or radians.
_LEAST_POWER_SIGMA = 1e-6
_LEAST_PHASOR_SIGMA = 1e-8
_ROUNDING = 1e-13  # of the admittance that a power or a current is worked out from
_ANGLE_SIGMA = 0.002
_NOISE = 4  # sigmas

#: Gives a usual value of a reading, in its row's unit.
TypicalValue = Callable[[Reading], float | None]


def read_readings(
    source: TableSource, grid: Grid, has_time: bool = False, typical: TypicalValue | None = None
) -> tuple[list[Reading], Table]:
    """The rows that could be read. The table holds the problems of the others.

    For meters with readings over time, a `typical` one stands in for each row's value.
    """
    optional = ["name", "to_bus", "value", "circuit", "phase", "unit", *timing_columns(has_time)]
    table = Table(source, ["kind", "bus", "sigma"], optional, TIMING_ALIASES | {"units": "unit", "uom": "unit"})
    table.notes += timing_doubts(table, has_time)
    _refuse_other_units(table)
    readings = []
    rows = []
    guesses = defaultdict(list)
    either: list[str] = []
    for row in table:
        reading = _reading_of(row, grid, has_time, typical)
        if reading is not None and reading.kind == "tap":
            reading = row.attempt(_tap_in_its_unit, reading, row, either)
        elif reading is not None and row.text("unit"):
            reading, guess = row.attempt(_in_usual_units, grid, reading, row) or (None, "")
            guesses[guess].append(f"row {row.position}")
        if reading is not None:
            readings.append(reading)
            rows.append(row)
    _refuse_a_series(table, readings, rows)
    guesses.pop("", None)
    for way, places in guesses.items():
        text = f"{table.place}: the volts in {listing(places, 4)} are taken to be {way}."
        table.notes.append(doubt(f"{text} To say which they are, write the phase as 1, or as 1-2."))
    return _with_taps_of_one(readings, either, table), table


def _tap_in_its_unit(reading: Reading, row: Row, either: list[str]) -> Reading:
    """The reading, marked as a position or a ratio. If it could be `either`, its place is added to those."""
    in_per_cent = row.text("value").endswith("%") or row.text("sigma").endswith("%")
    found = is_a_position(row.text("unit") or "ratio" * in_per_cent, reading.value, reading.sigma)
    if found and in_per_cent:
        raise InputError("a position is counted in steps, and so is its sigma; drop the %, or give a ratio.")
    if found is None:
        either.append(reading.place)
    return reading._replace(is_a_position=bool(found))


def _with_taps_of_one(readings: list[Reading], either: Sequence[str], table: Table) -> list[Reading]:
    """A tap of 1 is a position or a ratio as the table's other taps are. If they do not tell, there is a doubt."""
    others = {
        own.is_a_position for own in readings if own.kind == "tap" and own.value is not None and own.place not in either
    }
    are_positions = others == {True}
    if either and len(others) != 1:
        text = f"{table.place}: the tap of 1 in {listing(either, 4)} is taken as a ratio."
        table.notes.append(doubt(f"{text} To say which it is, write position or ratio in a column unit."))
    return [own._replace(is_a_position=are_positions) if own.place in either else own for own in readings]


def _reading_of(row: Row, grid: Grid, has_time: bool, typical: TypicalValue | None) -> Reading | None:
    """A row's reading in the row's own unit, or None if it has a problem."""
    kind = row.text("kind", required=True).lower()
    if kind and kind not in KIND_NAMES:
        row.complain(f"the kind '{kind}' is not known; use one of {listing(KIND_NAMES)}.")
    bus_text = row.label("bus", required=True)
    to_bus_text = row.label("to_bus")
    bus = row.attempt(grid.bus, bus_text) if bus_text else None
    to_bus = row.attempt(grid.bus, to_bus_text) if to_bus_text else None
    circuit = circuit_id(row.label("circuit")) or None
    value = row.number("value", signed=True, whole=1 if kind in ("v", "tap") else None)
    if bus is None or row.faulty:
        row.number("sigma", required=True, whole=1)
        return None
    reading = Reading(f"row {row.position}", kind, bus, to_bus, circuit, 0.0, value, "", row.text("phase"))
    reading = reading._replace(name=row.text("name") or usual_name(reading), unit=row.text("unit"))
    if typical is not None:
        value = row.attempt(typical, reading)
    sigma = row.number("sigma", required=True, whole=_whole_of_sigma(kind, value))
    if sigma == 0 and row.text("sigma").endswith("%") and value == 0:
        sigma = math.ulp(0.0)  # a meter that reads nothing is not exact
    timing = row_timing(row, has_time)
    if sigma == 0 and timing.delay:
        row.complain("a row with sigma 0 holds at all times, so it has no delay; give the meter's sigma.")
    return None if sigma is None or row.faulty else reading._replace(sigma=sigma, value=value, timing=timing)


def usual_name(reading: Reading) -> str:
    """The name of a reading that is given none, as "v 8", "p 4-7" or "v house.1"."""
    site = f"{reading.bus}" if reading.to_bus is None else f"{reading.bus}-{reading.to_bus}"
    circuit = "" if reading.circuit in (None, 1) else f"/{reading.circuit}"
    return f"{reading.kind} {site}{circuit}{'.' * bool(reading.phase)}{reading.phase}"


def _in_usual_units(grid: Grid, reading: Reading, row: Row) -> tuple[Reading | None, str]:
    """The reading without its row's unit, and any guess at its volts. A voltage in % is of nominal, in any unit."""
    if reading.bus not in grid.node_of:
        return reading, ""  # it is left out, or refused, when it is placed
    unit = row.text("unit")
    node = grid.node(reading.bus)
    has_the_unit = {name: reading.kind != "v" or not row.text(name).endswith("%") for name in ("value", "sigma")}
    value = reading.value if has_the_unit["value"] else None
    factor = factor_of(grid, node, reading.kind, unit)
    guess = ""
    if is_in_volts(reading.kind, unit):
        phase = reading.phase
        if grid.ports.is_balanced:
            reading = reading._replace(phase="")
        elif value is not None and not phase and looks_to_neutral(grid, node, factor * value):
            has_a_mean = MEAN_TO_NEUTRAL in grid.ports.other_voltages_at.get(node, {})
            reading = reading._replace(phase=MEAN_TO_NEUTRAL * has_a_mean)
        if value is not None or has_the_unit["sigma"] or row.text("name"):
            port = _of_phase(grid, node, reading)
            per_kilovolt, guess = scale_of_kilovolts(grid, port, None if value is None else factor * value, phase)
            factor *= per_kilovolt
            guess *= value is not None or has_the_unit["sigma"]  # otherwise no figure here is in volts
    reading = reading._replace(scale=factor)
    if value is not None:
        reading = reading._replace(value=factor * value)
    if has_the_unit["sigma"] and reading.sigma:
        reading = reading._replace(sigma=max(factor * reading.sigma, math.ulp(0.0)))
    return reading, guess


def _refuse_other_units(table: Table) -> None:
    """Refuse a column of units under another heading, as its figures would be read in the wrong ones."""
    for name in table.unused_columns:
        texts = table.first_texts(name)
        are_usual = {text.lower() for text in texts} <= {"pu", "mw", "mvar", "ka", "degree", "a"}
        if all(map(is_a_unit, texts)) and not are_usual:
            raise InputError(f"{table.place}: the column '{name}' holds units. Name it unit.")


def _refuse_a_series(table: Table, readings: Sequence[Reading], rows: Sequence[Row]) -> None:
    """Refuse the readings of several times, which would count as so many meters at one instant."""
    for name in table.unused_columns:
        if not table.holds_dates(name) and not re.search(r"(^|_)(time|timestamp|datetime|date|hour|t)($|_)", name):
            continue
        times = defaultdict(set)
        for reading, row in zip(readings, rows, strict=True):
            if reading.value is not None:
                times[reading.kind, reading.bus, reading.to_bus, reading.circuit, reading.phase].add(row.text(name))
        counts = list(map(len, times.values()))
        if 2 * sum(count > 1 for count in counts) >= len(counts) > 0:
            raise InputError(
                f"{table.place} has its meters' readings at {max(counts):,} times, by the column '{name}'. "
                "Measurements are of one instant: keep the rows of one time."
            )


def _whole_of_sigma(kind: str, value: float | None) -> float | None:
    """What a sigma in % is a share of: the nominal voltage for a voltmeter, and any other meter's reading."""
    if kind in ("v", "tap"):
        return 1
    if value is None or kind in ("va", "ia"):
        return None
    return abs(value)


def _port(grid: Grid, reading: Reading) -> int:
    """Where a reading is taken, once it has been found to make sense."""
    port = node = grid.node(reading.bus)
    if reading.device and reading.device not in grid.devices.names:
        raise SwitchedOffError
    if reading.to_bus is not None:
        if reading.kind in ("v", "va"):
            raise InputError(f"a '{reading.kind}' measurement is at one bus; leave to_bus empty.")
        terminal = grid.branches.terminal(BranchEnd(reading.bus, reading.to_bus, reading.circuit))
        if not grid.can_be_metered[terminal]:
            raise SwitchedOffError
        port = grid.node_count + terminal
    elif reading.circuit is not None:
        raise InputError("there is a circuit but no to_bus; give both or neither.")
    _check_numbers(grid, node, reading)
    return _of_phase(grid, port, reading)


def _check_numbers(grid: Grid, node: int, reading: Reading) -> None:
    """Raise an InputError if the sigma or the value cannot be right, or cannot be put in per unit."""
    if reading.sigma == 0 and reading.kind in ("v", "va", "ia"):
        raise InputError("sigma is 0, but only an injection can be exact; give the meter's standard deviation.")
    if reading.sigma > 1e30:
        raise InputError(f"sigma {reading.sigma:g} is too large; check its unit.")
    if reading.kind == "i" and not grid.base_kv[node] > 0:
        raise InputError(f"bus {reading.bus} has no base kV, so kA cannot be put in per unit; add it to the case.")
    if reading.kind == "v" and reading.value is not None and not 0 < reading.value < 2:
        raise InputError(
            f"a voltage of {reading.value:g} is not in per unit; give its unit, V or kV, in a column unit."
        )
    if reading.kind == "i" and reading.value is not None and reading.value < -_NOISE * reading.sigma:
        raise InputError("a current magnitude cannot be negative; drop the sign.")


def _of_phase(grid: Grid, whole: int, reading: Reading) -> int:
    """The port of the reading's phase, within the port `whole`. With no phase, a power is the total of them all."""
    if grid.ports.is_balanced:
        if reading.phase:
            raise InputError(
                f"{grid.name} is balanced; leave the phase empty, or use `three_phase` or an OpenDSS case."
            )
        return whole
    is_voltage = reading.kind in ("v", "va")
    ports = grid.ports.named.get((whole, is_voltage), {})
    others = grid.ports.other_voltages_at.get(whole, {}) if reading.kind == "v" else {}
    if not reading.phase:
        if reading.kind in ("p", "q"):
            return whole
        if len(ports) == 1:
            return next(iter(ports.values()))
    if (word := reading.phase.lower() or MEAN) in (MEAN, MEAN_TO_NEUTRAL) and word in others:
        return others[word]
    ports = ports | {phase: port for phase, port in others.items() if phase not in (MEAN, MEAN_TO_NEUTRAL)}
    in_digits = reading.phase.lower().removesuffix(".0").translate(PHASE_LETTERS)
    conductors = re.findall(r"\d", in_digits)
    for phase, port in ports.items():
        own = phase.split("-")
        # A reading to the neutral need not name it, and a magnitude has no direction.
        is_to_neutral = own[-1] not in ("1", "2", "3") and conductors == own[:1]
        is_reversed_magnitude = reading.kind == "v" and conductors == own[::-1]
        if conductors == own or is_to_neutral or is_reversed_magnitude:
            return port
    if not ports:
        raise InputError(f"bus {reading.bus} has no load or generator to read; leave the row out.")
    what = f"there is no phase '{reading.phase[:20]}' here" if reading.phase else "the phase is empty"
    raise InputError(f"{what}; write {listing(ports)}.")


def still_connected(grid: Grid, readings: Sequence[Reading]) -> list[Reading]:
    """The readings that an outage leaves in place, without their values."""
    return [reading._replace(value=None) for reading in readings if _is_connected(grid, reading)]


def _is_connected(grid: Grid, reading: Reading) -> bool:
    if reading.bus not in grid.node_of:
        return False
    if reading.to_bus is None:
        return True
    return grid.branches.find_terminal(BranchEnd(reading.bus, reading.to_bus, reading.circuit)) is not None


def has_values(readings: Sequence[Reading]) -> bool:
    """Whether any meter's reading has a value. An exact row is no meter's, unless it is of a tap."""
    return any(reading.value is not None and (reading.sigma != 0 or reading.kind == "tap") for reading in readings)


def _says_nothing_is_drawn(grid: Grid, reading: Reading) -> bool:
    is_zero_injection = reading.kind in ("p", "q") and reading.to_bus is None and not reading.value
    return is_zero_injection and bool(grid.is_passive[grid.node(reading.bus)])


def locate_readings(
    grid: Grid, readings: Sequence[Reading], problems: list[str], notes: list[str], taps: list[TapReading] | None = None
) -> list[Located]:
    """The readings on live equipment, with their ports. Those of taps have none yet, and are added to `taps`."""
    located = []
    dropped = []
    taps = [] if taps is None else taps
    needs_value = has_values(readings)
    for reading in readings:
        try:
            if reading.kind == "tap":
                taps += locate_tap(grid, reading)
            # The equations of an unbalanced grid hold its zero injections already.
            elif grid.ports.is_balanced or not _says_nothing_is_drawn(grid, reading):
                located.append((reading, _port(grid, reading)))
        except SwitchedOffError:
            dropped.append(reading)
            continue
        except InputError as error:
            problems.append(f"{reading.place}: {error}")
        if needs_value and reading.value is None and reading.sigma != 0:
            problems.append(f"{reading.place}: value is empty where other rows have one; fill it in or drop the row.")
    if dropped:
        notes.append(_dead_equipment_note(dropped))
    return located


def _dead_equipment_note(dropped: Sequence[Reading]) -> Note:
    note = f"Not used, as on dead or switched-off equipment: {listing(reading.place for reading in dropped)}."
    sized = [reading for reading in dropped if reading.kind not in ("va", "ia", "tap")]
    live = [reading.place for reading in sized if abs(reading.value or 0) > _NOISE * reading.sigma]
    if live:
        note += f" But {listing(live, 4)} does not read zero: check the case's switches."
    return Note(note, Topic.UNUSED_READINGS)


def with_default_sigmas(grid: Grid, located: list[Located], deviations: Deviations, notes: list[str]) -> list[Located]:
    """The readings, with the sigma of an ordinary meter in place of each sigma that is NaN."""
    unrated = [at for at, (reading, _) in enumerate(located) if math.isnan(reading.sigma)]
    if not unrated:
        return located
    sigmas = _ordinary_sigmas(grid, [located[at] for at in unrated], deviations)
    rated = list(located)
    for at, sigma in zip(unrated, sigmas, strict=True):
        reading, port = located[at]
        rated[at] = reading._replace(sigma=sigma), port
    notes.append(
        f"Default accuracies are assumed for the {counted(len(unrated), 'row')} with no std_dev: "
        f"{deviations.voltage_sigma:g} pu for a voltage (`voltage_sigma`), "
        f"{POWER_METER_ACCURACY * 100:g} % for a power or a current, and {_ANGLE_SIGMA:g} rad for an angle."
    )
    return rated


def _ordinary_sigmas(grid: Grid, located: Sequence[Located], deviations: Deviations) -> list[float]:
    """The sigma of an ordinary meter for each reading, in the user's units."""
    kinds = [Quantity[reading.kind.upper()] for reading, _ in located]
    rows = Measurements.of(kinds, [port for _, port in located])
    unit = user_units(grid, rows.kind, rows.port)
    values = np.array([reading.value for reading, _ in located], float)
    # A meter's accuracy is a share of the largest of the case's power, its reading, and the least power.
    size = np.fmax(np.abs(grid.port_power)[rows.port], np.abs(values) / unit)
    size = np.maximum(size, least_power_mva(grid) / grid.base_mva)
    is_voltage = rows.kind == Quantity.V
    sigmas = np.select(
        [is_voltage, rows.is_angle], [deviations.voltage_sigma, _ANGLE_SIGMA], POWER_METER_ACCURACY * size
    )
    return (sigmas * unit).tolist()


def _in_per_unit(grid: Grid, located: Sequence[Located], blank: float, notes: list[str]) -> Measurements:
    """The readings as measurements in per unit, with `blank` for a missing value.

    Sigmas that no meter has, such as 1 % of a reading of almost nothing, are raised.
    """
    raw = Measurements.of(
        [Quantity[reading.kind.upper()] for reading, _ in located],
        [port for _, port in located],
        [reading.sigma for reading, _ in located],
        [blank if reading.value is None else reading.value for reading, _ in located],
    )
    unit = user_units(grid, raw.kind, raw.port)
    rounding = _ROUNDING * np.abs(grid.ports.current.diagonal())[grid.ports.node[raw.port]]
    is_phasor = raw.is_angle | (raw.kind == Quantity.V)
    least = np.where(is_phasor, _LEAST_PHASOR_SIGMA, np.maximum(_LEAST_POWER_SIGMA / grid.base_mva, rounding))
    is_exact = (raw.sigma == 0) & grid.is_injection[raw.port] & (raw.kind != Quantity.I)
    is_raised = ~is_exact & (raw.sigma / unit < least * (1 - 1e-9))
    if is_raised.any():
        rows = (
            f"{located[row][0].place} (to {least[row] * unit[row]:.2g})" for row in np.flatnonzero(is_raised).tolist()
        )
        notes.append(f"A sigma smaller than any meter's was raised in {listing(rows)}.")
    value = np.where(raw.kind == Quantity.I, np.maximum(raw.value, 0), raw.value)
    return replace(raw, sigma=np.where(is_raised, least, raw.sigma / unit), value=value / unit)


def place_readings(
    grid: Grid,
    readings: Sequence[Reading],
    name: str,
    problems: Sequence[str] = (),
    deviations: Deviations | None = None,
    may_forecast: bool = False,
    has_time: bool = False,
) -> MeasurementSet:
    """The readings as rows of the model. Raises their problems together with the earlier `problems`."""
    deviations = deviations or Deviations()
    problems = list(problems)
    valued = has_values(readings)
    injections = Injections(grid, deviations.load_uncertainty if may_forecast else None, has_time)
    notes = injections.notes
    taps: list[TapReading] = []
    on_live_equipment = locate_readings(grid, readings, problems, notes, taps)
    usable = with_default_sigmas(grid, on_live_equipment, deviations, notes)
    located = injections.summed(usable)
    problems += _problems_of_exact_injections(grid, located, valued)
    raise_problems(name, sorted(problems, key=_row_number))
    own = _in_per_unit(grid, located, 0.0 if valued else np.nan, notes)
    description = counted(len(usable) + len(taps), "measurement")
    if valued:
        description += " with values"
    places = [reading for reading, _ in located]
    return MeasurementSet(name, description, own, places, notes, valued, taps)


def _problems_of_exact_injections(grid: Grid, located: Sequence[Located], needs_values: bool) -> list[str]:
    """An entry for each exact injection that is given twice, or whose empty value cannot be taken as 0."""
    problems = []
    first_places: dict[tuple[str, int], str] = {}
    for reading, port in located:
        if reading.sigma > 0 or not grid.is_injection[port]:
            continue
        first_place = first_places.setdefault((reading.kind, port), reading.place)
        if first_place != reading.place:
            problems.append(f"{reading.place}: it repeats the exact measurement in {first_place}; drop one.")
        if needs_values and reading.value is None and not grid.is_passive[grid.ports.node[port]]:
            problems.append(f"{reading.place}: value is empty, and the bus has a load or generator; fill it in.")
    return problems


def _row_number(problem: str) -> int:
    """The number of the row that a problem names, or 0. It only orders the messages."""
    number = re.search(r"(?:row|measurement) (\d+)", problem)
    return int(number[1]) if number else 0
