"""Refuse a set of measurements that leaves voltages open, or fill its gaps from the case."""

from dataclasses import replace

import numpy as np

from gridsense.arrays import Indices
from gridsense.errors import NumericalError, UnobservableError, counted, listing
from gridsense.estimation.existing.forecasts import Deviations, pseudo_measurements
from gridsense.estimation.existing.sets import MeasurementSet, source_voltages, with_shares_settled
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.estimation.observability.rank import are_left_open, observable_islands, unobservable_nodes
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid
from gridsense.grid.parts import NO_BUS
from gridsense.notes import Topic, is_about

_MOST_ISLANDS_NAMED = 6


def unseen_nodes(model: StateModel, measurements: Measurements, has_values: bool = False) -> Indices:
    """The nodes at which the measurements leave some part of the state open."""
    voltage = model.grid.voltage
    measurements = with_shares_settled(model.grid, measurements)
    unseen = unobservable_nodes(model, model.jacobian(measurements, voltage))
    if len(unseen) and has_values and (measurements.kind == Quantity.I).any():
        # An ammeter says nothing where no current flows, which may be true of the saved state alone.
        stirred = model.moved(voltage, 1e-3 * np.random.default_rng(0).standard_normal(model.size))
        unseen = np.intersect1d(unseen, unobservable_nodes(model, model.jacobian(measurements, stirred)))
    return unseen


def nodes_with_unseen_voltage(model: StateModel, measurements: Measurements) -> Indices:
    """The unseen nodes whose own voltage is open. On three phases, their neighbours are unseen only in currents."""
    grid = model.grid
    unseen = unseen_nodes(model, measurements)
    ports = grid.voltmeters(unseen)
    if grid.ports.is_balanced or not len(ports):
        return unseen
    jacobian = model.jacobian(with_shares_settled(grid, measurements), grid.voltage)
    voltages = model.jacobian(Measurements.of([[Quantity.V], [Quantity.VA]], ports), grid.voltage)
    is_open = are_left_open(voltages, jacobian).reshape(2, -1).any(axis=0)
    if not is_open.any():
        return unseen
    return np.unique(grid.ports.node[ports[is_open]])


def observable(model: StateModel, existing: MeasurementSet, deviations: Deviations, fill: bool) -> MeasurementSet:
    """The set as it is if it determines every voltage, or else with its gaps filled, if that is allowed."""
    grid = model.grid
    own = existing.measurements
    unseen = unseen_nodes(model, own, existing.has_values)
    if not len(unseen):
        return existing
    if not fill or not _has_loads(grid):
        raise _unobservable(model, existing, unseen, fill)
    # Fill only at the unseen nodes if that is enough, and else everywhere.
    for nodes in (unseen, np.arange(grid.node_count)):
        fillers = _fillers(model, own, nodes, deviations)
        measurements = Measurements.join([own, fillers])
        still_unseen = unseen_nodes(model, measurements, existing.has_values)
        if not len(still_unseen):
            break
    else:
        raise _unobservable(model, existing, still_unseen, fill)
    if grid.failure and not grid.is_passive[grid.ports.node[fillers.port]].all():
        raise NumericalError(f"`fill_gaps` needs the case's own loads, which cannot be right. {grid.failure}")
    return replace(
        existing,
        description=f"{existing.description} and {counted(len(fillers), 'pseudo-measurement')}",
        measurements=measurements,
        notes=[*existing.notes, _filling_note(grid, fillers, deviations)],
    )


def _has_loads(grid: Grid) -> bool:
    """Whether the case lists any load or generation. If not, a bus without a load is no sign of a zero injection."""
    return bool(grid.devices.power[~grid.is_swing[grid.devices.node]].any())


def _fillers(model: StateModel, own: Measurements, nodes: Indices, deviations: Deviations) -> Measurements:
    """Pseudo-measurements at these nodes, of a source's voltage or another node's power, that `own` lacks."""
    grid = model.grid
    sources = np.intersect1d(nodes[grid.is_swing[nodes]], model.magnitude_nodes)
    others = nodes[~grid.is_swing[nodes]]
    fillers = Measurements.join(
        [
            pseudo_measurements(grid, others, deviations, own),
            source_voltages(grid, sources, deviations.voltage_sigma).measurements,
        ]
    )
    return fillers[~fillers.is_among(own)]


def _buses(grid: Grid, ports: Indices) -> str:
    return listing(sorted(set(map(grid.bus_at, ports.tolist()))))


def _filling_note(grid: Grid, fillers: Measurements, deviations: Deviations) -> str:
    is_voltage = fillers.kind == Quantity.V
    is_zero = fillers.sigma == 0
    is_passive = grid.is_passive[grid.ports.node[fillers.port]]
    parts = (
        (~is_voltage & ~is_zero, f"the case's own power, to {deviations.load_uncertainty * 100:g} %,"),
        (is_voltage, f"the case's own voltage, to {deviations.voltage_sigma:g} pu,"),
        (is_zero & is_passive, "exactly zero power, as the case has no load or generator there,"),
        (is_zero & ~is_passive, "exactly zero power, as the case has its loads and generators there at 0,"),
    )
    used = (f"{text} at bus {_buses(grid, fillers.port[rows])}" for rows, text in parts if rows.any())
    return f"Gaps were filled with {counted(len(fillers), 'pseudo-measurement')}: {'; '.join(used)}."


def _unobservable(model: StateModel, existing: MeasurementSet, nodes: Indices, fill: bool) -> UnobservableError:
    """The error that says which buses are unseen, why, and what would help."""
    grid = model.grid
    unseen = set(nodes.tolist())
    buses = [bus for bus, node in grid.node_of.items() if node in unseen]
    cause = _cause_and_cure(model, existing, nodes, buses, fill)
    sentences = [f"{grid.name} is not observable with the measurements of {existing.name}: {cause}."]
    sentences += [note for note in existing.notes if is_about(note, Topic.UNUSED_READINGS)]
    islands = observable_islands(model, model.jacobian(existing.measurements, grid.voltage))
    groups = [f"buses {listing(island, 12)}" for island in islands if len(island) > 1]
    if groups:
        shown = "; ".join(groups[:_MOST_ISLANDS_NAMED])
        if len(groups) > _MOST_ISLANDS_NAMED:
            shown += f"; and {len(groups) - _MOST_ISLANDS_NAMED} more"
        sentences.append(f"The observable islands, within which the flows are known, are: {shown}.")
    sentences.append("`cover()` with these measurements finds the fewest meters to add.")
    return UnobservableError(" ".join(sentences), buses, islands)


def _cause_and_cure(model: StateModel, existing: MeasurementSet, nodes: Indices, buses: list[Bus], fill: bool) -> str:
    """Why these nodes, which hold these buses, are unseen, and the least that the user could add."""
    grid = model.grid
    is_passive_bus = grid.is_passive[nodes] & (grid.label[nodes] != NO_BUS)
    zeros = _fillers(model, existing.measurements, nodes[is_passive_bus], Deviations())
    cause = f"they do not determine the voltage at {counted(len(buses), 'bus')} ({listing(buses, 40)})"
    sources = nodes[grid.is_swing[nodes]]
    if len(sources) and _would_do(model, existing, Measurements.of(Quantity.V, sources, 1.0)):
        return f"{cause}. No reading fixes the voltage level. Add a voltage reading, as at bus {_buses(grid, sources)}"
    has_loads = _has_loads(grid)
    if has_loads and len(zeros) and _would_do(model, existing, zeros):
        return (
            f"only the zero injections are missing, at bus {_buses(grid, zeros.port)}, where the case has no load or "
            "generator. Add a p and a q row with the value 0 and sigma 0 for each, or let `fill_gaps` add them"
        )
    cause += ". Add measurements there"
    if fill and not has_loads:
        cause += ": the case has no load or generation, so `fill_gaps` has nothing to fill from"
    if has_loads and not fill:
        cause += ", or add `measurements=forecasts` for every load, or `fill_gaps` for just the holes"
    return cause


def _would_do(model: StateModel, existing: MeasurementSet, more: Measurements) -> bool:
    """Whether adding these measurements would make the grid observable."""
    together = Measurements.join([existing.measurements, more])
    return not len(unseen_nodes(model, together, existing.has_values))
