"""The lowest and the highest voltage and the highest loading, over all the operating points."""

from collections import Counter, defaultdict
from collections.abc import Callable

from gridsense.grid.loadings import RatedCurrents
from gridsense.meters.meter import Site
from gridsense.model.errors import ErrorModel
from gridsense.model.margins import ROUNDING
from gridsense.outcomes import Extremes


def extremes_by_area(model: ErrorModel, area_of: Callable[[Site], int]) -> dict[int, Extremes]:
    """For each area that has a live bus. `area_of` takes a bus or a branch."""
    voltages = defaultdict(list)
    loadings = defaultdict(list)
    past_a_limit = defaultdict(set)
    overloaded = Counter(area_of(overload.at) for overload in model.overloads)
    for point in model.points:
        assert point.voltage_limits is not None and point.estimator is not None
        for band in filter(None, (point.voltage_limits.estimated, point.voltage_limits.exact)):
            for buses, value, room in zip(band.labels, band.values.tolist(), band.room.tolist(), strict=True):
                voltages[area_of(buses[0])].append(value)
                if room < -ROUNDING:
                    past_a_limit[area_of(buses[0])].add(buses[0])
        grid = point.estimator.grid
        rated = RatedCurrents.of(grid)
        for terminal, loading in zip(rated.terminals, rated.loadings(grid, point.estimator.voltage), strict=True):
            branch = grid.branches.end_name(grid.terminals.end(terminal))
            loadings[area_of(branch)].append(100 * float(loading))
    return {
        area: Extremes(min(own), max(own), max(loadings[area], default=None), len(past_a_limit[area]), overloaded[area])
        for area, own in voltages.items()
    }
