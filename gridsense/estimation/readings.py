"""The user's own measurements: from a table to readings, and from readings to rows of the model."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gridsense.errors import InputError, counted, listing, raise_problems
from gridsense.estimation.measurements import Kind, Measurements, user_units
from gridsense.estimation.sets import MeasurementSet, inner_node_constraints
from gridsense.files.tables import Table, TableSource
from gridsense.grid.model import BranchEnd, Grid, Reading

KIND_NAMES = ("v", "p", "q", "i", "va", "ia")


def read_readings(source: TableSource) -> tuple[list[Reading], Table]:
    """The rows that could be read. The table holds the problems of the others."""
    table = Table(source, ["kind", "bus", "sigma"], ["to_bus", "value", "circuit"])
    readings = []
    for row in table:
        kind = row.text("kind", required=True).lower()
        if kind and kind not in KIND_NAMES:
            row.complain(f"the kind '{kind}' is not known; use one of {listing(KIND_NAMES)}.")
        bus, to_bus, circuit = (row.integer("bus", required=True), row.integer("to_bus"), row.integer("circuit"))
        sigma, value = row.number("sigma", required=True), row.number("value", signed=True)
        if bus is not None and sigma is not None and not row.faulty:
            readings.append(Reading(f"row {row.position}", kind, bus, to_bus, circuit, sigma, value))
    return readings, table


def _port(grid: Grid, reading: Reading) -> int:
    """Where a reading is taken, once it has been found to make sense."""
    node = grid.node(reading.bus)
    if reading.sigma == 0 and (reading.kind not in ("p", "q") or reading.to_bus is not None):
        raise InputError("sigma is 0, but only an injection can be exact; give the meter's standard deviation.")
    if 0 < reading.sigma < 1e-30 or reading.sigma > 1e30:
        raise InputError(f"sigma {reading.sigma:g} is outside 1e-30 to 1e30; check its unit.")
    if reading.kind == "i" and not grid.base_kv[node] > 0:
        raise InputError(f"bus {reading.bus} has no base kV, so kA cannot be put in per unit; add it to the case.")
    if reading.kind == "v" and reading.value is not None and not 0 < reading.value < 2:
        raise InputError(f"a voltage of {reading.value:g} is not in per unit; divide it by the nominal voltage.")
    if reading.kind == "i" and reading.value is not None and reading.value < 0:
        raise InputError("a current magnitude cannot be negative; drop the sign.")
    if reading.to_bus is None:
        if reading.circuit is not None:
            raise InputError("there is a circuit but no to_bus; give both or neither.")
        return node
    if reading.kind in ("v", "va"):
        raise InputError(f"a '{reading.kind}' measurement is at one bus; leave to_bus empty.")
    return grid.node_count + grid.terminal(BranchEnd(reading.bus, reading.to_bus, reading.circuit))


def still_connected(grid: Grid, readings: Sequence[Reading]) -> list[Reading]:
    """The readings that an outage leaves in place, without their values."""
    return [
        reading._replace(value=None)
        for reading in readings
        if reading.bus in grid.node_of
        and (
            reading.to_bus is None
            or grid.find_terminal(BranchEnd(reading.bus, reading.to_bus, reading.circuit)) is not None
        )
    ]


def _summed_over_joined_buses(
    grid: Grid, located: list[tuple[Reading, int]], problems: list[str], notes: list[str]
) -> list[tuple[Reading, int]]:
    """Buses joined by closed switches have one injection between them: the sum of their own."""
    joined = {node for bus, node in grid.node_of.items() if grid.label[node] != bus}
    result = []
    shared: dict[tuple[str, int], list[Reading]] = defaultdict(list)
    for reading, port in located:
        if reading.kind in ("p", "q") and port in joined:
            shared[reading.kind, port].append(reading)
        else:
            result.append((reading, port))
    for (kind, node), parts in shared.items():
        buses = {part.bus for part in parts}
        missing = set(grid.devices.bus[grid.devices.node == node].tolist()) - buses
        if len(buses) == 1:
            result += [(part, node) for part in parts]
            if missing:
                notes.append(
                    f"{parts[0].place.capitalize()}: {kind} at bus {parts[0].bus} is taken as the total with bus "
                    f"{listing(sorted(missing))}, which closed switches join to it."
                )
        elif missing or len(buses) < len(parts):
            problems.append(
                f"{listing(part.place for part in parts)}: closed switches join buses "
                f"{listing(sorted(buses | missing))}; "
                f"give one {kind} for each that has a load or generator, or one for their total."
            )
        else:
            values = [part.value or 0.0 for part in parts if part.value is not None or part.sigma == 0]
            sigma = float(np.linalg.norm([part.sigma for part in parts]))
            result.append(
                (parts[0]._replace(sigma=sigma, value=sum(values) if len(values) == len(parts) else None), node)
            )
    return result


def place_readings(grid: Grid, readings: Sequence[Reading], name: str, problems: Sequence[str] = ()) -> MeasurementSet:
    """The readings as rows of the model. Raises their problems together with the earlier `problems`."""
    problems, located = list(problems), []
    notes: list[str] = []
    has_values = any(reading.value is not None and reading.sigma > 0 for reading in readings)
    for reading in readings:
        try:
            located.append((reading, _port(grid, reading)))
        except InputError as error:
            problems.append(f"{reading.place}: {error}")
        if has_values and reading.value is None and reading.sigma > 0:
            problems.append(f"{reading.place}: value is empty where other rows have one; fill it in or drop the row.")
    located = _summed_over_joined_buses(grid, located, problems, notes)
    exact: dict[tuple[str, int], str] = {}
    for reading, port in located:
        if reading.sigma == 0 and exact.setdefault((reading.kind, port), reading.place) != reading.place:
            problems.append(
                f"{reading.place}: it repeats the exact measurement in {exact[reading.kind, port]}; drop one."
            )
        if has_values and reading.sigma == 0 and reading.value is None and not grid.is_passive[port]:
            problems.append(f"{reading.place}: value is empty, and the bus has a load or generator; fill it in.")
    raise_problems(name, sorted(problems, key=_row_number))

    blank = 0.0 if has_values else np.nan
    raw = Measurements.of(
        [Kind[reading.kind.upper()] for reading, _ in located],
        [port for _, port in located],
        [reading.sigma for reading, _ in located],
        [blank if reading.value is None else reading.value for reading, _ in located],
    )
    unit = user_units(grid, raw.kind, raw.port)
    own = Measurements(raw.kind, raw.port, raw.sigma / unit, raw.value / unit)
    description = counted(len(readings), "measurement") + (" with values" if has_values else "")
    places = [reading for reading, _ in located]
    return MeasurementSet(name, description, Measurements.join([own, inner_node_constraints(grid)]), places, notes)


def _row_number(problem: str) -> int:
    number = problem.split()[1].rstrip(":,")
    return int(number) if number.isdecimal() else 0
