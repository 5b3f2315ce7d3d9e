"""Whether the estimate can tell that a voltage is within its limits, or a flow within its rating."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.loadings import RatedCurrents, ratings_at
from gridsense.grid.model import Grid
from gridsense.meters.meter import Site
from gridsense.outcomes import CONFIDENCE, Levels, LimitCheck, Overload, Violation, past_rounding

SIGMAS = float(ndtri((1 + CONFIDENCE) / 2))

#: A value that is held at its limit is not past it.
ROUNDING = 1e-6

_INSIDE, _UNCERTAIN, _OUTSIDE = range(3)


class Band(NamedTuple):
    """For each item that is scored: its buses or its branch, its phase, its value and its limits, or NaN for none."""

    labels: Sequence[Sequence[Site]]
    phases: Sequence[str]
    values: Floats
    low: Floats
    high: Floats

    @property
    def room(self) -> Floats:
        """How far inside its limits each value is."""
        return np.minimum(self.values - self.low, self.high - self.values)


class Limits(NamedTuple):
    """The limits at one operating point: of what is estimated, and of the sources that are taken as exact."""

    scenario: str
    estimated: Band
    exact: Band | None
    frozen_controls: str


def voltage_limits(
    estimator: Estimator, scenario: str, voltages: Measurements, given: Sequence[float] | None
) -> Limits:
    """Buses that are joined have the tightest limits of them all."""
    grid = estimator.grid
    at_node = defaultdict(list)
    low, high = np.full((2, grid.node_count), np.nan)
    for bus, node in grid.node_of.items():
        at_node[node].append(bus)
    if own := {bus: given or grid.limits[bus] for bus in grid.node_of if given or bus in grid.limits}:
        nodes = [grid.node_of[bus] for bus in own]
        lows, highs = np.transpose(list(own.values()))
        np.fmax.at(low, nodes, lows)
        np.fmin.at(high, nodes, highs)

    def band(ports: Indices) -> Band:
        at = grid.ports.node[ports]
        values = estimator.model.readings(Measurements.of(Quantity.V, ports), estimator.voltage)
        return Band([at_node[node] for node in at.tolist()], grid.ports.phases_of(ports), values, low[at], high[at])

    pinned = np.setdiff1d(grid.voltmeters(), voltages.port)
    return Limits(scenario, band(voltages.port), band(pinned), grid.frozen_controls)


def flow_limits(
    estimator: Estimator, scenario: str, flows: Measurements, labels: Sequence[Site], to_mva: float
) -> Limits:
    grid = estimator.grid
    ports = flows.port[: len(labels)]
    ratings = ratings_at(grid, ports)
    sizes = np.hypot(*estimator.model.readings(flows, estimator.voltage).reshape(2, -1))
    high = np.where(ratings > 0, to_mva * ratings, np.nan)
    low = np.full(len(high), -np.inf)
    band = Band([[label] for label in labels], grid.ports.phases_of(ports), to_mva * sizes, low, high)
    return Limits(scenario, band, None, grid.frozen_controls)


def loading_limits(estimator: Estimator, scenario: str, currents: Measurements, labels: Sequence[Site]) -> Limits:
    """The limits of the branches' currents, in % of their ratings."""
    grid = estimator.grid
    loadings = 100 * estimator.model.readings(currents, estimator.voltage) / ratings_at(grid, currents.port)
    low, high = (np.full(len(labels), limit) for limit in (-np.inf, 100.0))
    band = Band([[label] for label in labels], grid.ports.phases_of(currents.port), loadings, low, high)
    return Limits(scenario, band, None, grid.frozen_controls)


def levels_of(limits: Limits, labels: Sequence[Site], deviations: Floats) -> Levels:
    band = limits.estimated
    values, low, high = np.array([band.values, band.low, band.high])  # copies, as the model goes on using its own
    return Levels(limits.scenario, tuple(labels), tuple(band.phases), values, SIGMAS * deviations, low, high)


def _violations(band: Band, is_outside: Mask, scenario: str) -> list[Violation]:
    found = []
    for item in np.flatnonzero(is_outside).tolist():
        value = float(band.values[item])
        limit = float(band.high[item] if value > band.high[item] else band.low[item])
        phase = band.phases[item] or None
        found += [Violation(label, phase, scenario or None, value, limit) for label in band.labels[item]]
    return found


def _furthest_of_each(violations: Sequence[Violation]) -> list[Violation]:
    furthest: dict[Site, Violation] = {}
    for violation in sorted(violations, key=lambda own: -round(abs(own.value - own.limit), 9)):
        furthest.setdefault(violation.at, violation)
    return list(furthest.values())


def check_limits(
    points: Sequence[Limits | None], deviations: Sequence[Floats], margin_scale: float
) -> LimitCheck | None:
    """A bus or a branch counts by its worst phase and its worst scenario. The deviations are in the limits' unit."""
    states: dict[Site, int] = {}
    without_limits: set[Site] = set()
    violations = []
    source_violations = []
    margin = margin_for_all = 0.0
    for point, deviation in zip(points, deviations, strict=True):
        if point is None:
            return None
        band = point.estimated
        spread = SIGMAS * deviation
        room = band.room
        has_limits = np.isfinite(room)
        margin = max(margin, float(spread[has_limits].max(initial=0.0)))
        margin_for_all = max(margin_for_all, float(spread.max(initial=0.0)))
        own_states = np.select([room < -spread, room < spread], [_OUTSIDE, _UNCERTAIN], _INSIDE).tolist()
        for item in np.flatnonzero(has_limits).tolist():
            for label in band.labels[item]:
                states[label] = max(own_states[item], states.get(label, _INSIDE))
        violations += _violations(band, room < -spread, point.scenario)
        if point.exact is not None:
            is_outside = point.exact.room < -ROUNDING
            source_violations += _violations(point.exact, is_outside, point.scenario)
        for own in filter(None, (band, point.exact)):
            for item in np.flatnonzero(~np.isfinite(own.room)).tolist():
                without_limits.update(own.labels[item])
    if not states:
        return None
    return LimitCheck(
        inside=[label for label, state in states.items() if state == _INSIDE],
        uncertain=[label for label, state in states.items() if state == _UNCERTAIN],
        outside=[label for label, state in states.items() if state == _OUTSIDE],
        margin=margin_scale * margin,
        violations=_furthest_of_each(violations),
        source_violations=_furthest_of_each(source_violations),
        without_limits=len(without_limits - states.keys()),
        margin_for_all=margin_scale * margin_for_all,
        frozen_controls=next((point.frozen_controls for point in points if point and point.frozen_controls), None),
    )


def overloads_of(states: Iterable[tuple[str, Grid, Complexes]]) -> list[Overload]:
    """Each branch that is over its rating in any of these named states, the worst first."""
    found = []
    for scenario, grid, voltage in states:
        rated = RatedCurrents.of(grid)
        loadings = rated.loadings(grid, voltage)
        for row in np.flatnonzero(loadings > 1 + ROUNDING).tolist():
            terminal = rated.terminals[row]
            label = grid.branches.end_name(grid.terminals.end(terminal))
            is_transformer = bool(grid.terminals.is_transformer[terminal])
            found.append(Overload(label, is_transformer, scenario or None, 100 * float(loadings[row])))
    worst: dict[Site, Overload] = {}
    for overload in found:  # a later scenario is named only where it is clearly to blame
        if overload.at not in worst or overload.loading > 1.001 * worst[overload.at].loading:
            worst[overload.at] = overload
    return sorted(worst.values(), key=lambda own: -past_rounding(own.loading))
