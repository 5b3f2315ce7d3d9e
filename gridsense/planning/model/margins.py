"""Whether the estimate can tell that a voltage is within its limits, or a flow within its rating."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gridsense.arrays import Floats
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.measurements import Measurements
from gridsense.planning.meters import Site
from gridsense.planning.outcomes import CONFIDENCE, LimitCheck

SIGMAS = float(ndtri((1 + CONFIDENCE) / 2))


class Band(NamedTuple):
    """For each item that is scored: its buses or its branch, its value and its limits, NaN where it has none."""

    labels: Sequence[Sequence[Site]]
    values: Floats
    low: Floats
    high: Floats


def voltage_band(estimator: Estimator, voltages: Measurements, limits: Sequence[float] | None) -> Band:
    """Buses that are joined have the tightest limits of them all."""
    grid, at_node = estimator.grid, defaultdict(list)
    low, high = np.full((2, grid.node_count), np.nan)
    for bus, node in grid.node_of.items():
        at_node[node].append(bus)
    if own := {bus: limits or grid.limits[bus] for bus in grid.node_of if limits or bus in grid.limits}:
        nodes, (lows, highs) = [grid.node_of[bus] for bus in own], np.transpose(list(own.values()))
        np.fmax.at(low, nodes, lows)
        np.fmin.at(high, nodes, highs)
    at = grid.ports.node[voltages.port]
    values = estimator.model.readings(voltages, estimator.voltage)
    return Band([at_node[node] for node in at.tolist()], values, low[at], high[at])


def flow_band(estimator: Estimator, flows: Measurements, labels: Sequence[Site], factor: float) -> Band:
    grid, ports = estimator.grid, flows.port[: len(labels)]
    ratings = np.r_[grid.terminals.ratings, np.zeros(len(grid.terminals.node))][
        grid.ports.whole[ports] - grid.node_count
    ]
    sizes = np.hypot(*estimator.model.readings(flows, estimator.voltage).reshape(2, -1))
    high = np.where(ratings > 0, factor * ratings, np.nan)
    return Band([[label] for label in labels], factor * sizes, np.full(len(high), -np.inf), high)


def check_limits(bands: Sequence[Band | None], variances: Sequence[Floats], scale: float) -> LimitCheck | None:
    """A bus or a branch counts by its worst phase and its worst scenario."""
    states: dict[Site, int] = {}
    margin = 0.0
    for band, own in zip(bands, variances, strict=True):
        if band is None:
            return None
        spread, room = SIGMAS * np.sqrt(own), np.minimum(band.values - band.low, band.high - band.values)
        at = np.flatnonzero(np.isfinite(room))
        margin = max(margin, float(spread[at].max(initial=0.0)))
        for item, state in zip(at.tolist(), ((room < spread) * 1 + (room < -spread))[at].tolist(), strict=True):
            for label in band.labels[item]:
                states[label] = max(state, states.get(label, 0))
    inside, uncertain, outside = ([label for label, own in states.items() if own == state] for state in range(3))
    return LimitCheck(inside, uncertain, outside, scale * margin) if states else None
