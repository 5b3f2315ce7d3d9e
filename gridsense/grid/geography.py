"""Whether a grid's coordinates are longitudes and latitudes, or only the positions in a drawing."""

import numpy as np

from gridsense.arrays import Floats
from gridsense.grid.graphs import components
from gridsense.grid.model import Grid

#: A feeder's typical branch is shorter than so many degrees, and one feeder is no wider.
_LONGEST_USUAL_BRANCH = 0.25
_WIDEST_FEEDER = 3.0


def why_not_geographic(grid: Grid, are_the_users: bool = False) -> str:
    """Why the coordinates are not degrees, or ''. What their file says of them goes before how they look."""
    if not grid.known_coordinates:
        return "has no coordinates"
    points = np.array(list(grid.known_coordinates.values()))
    if np.any(np.abs(points) > (180, 90)):
        return "has coordinates that are not in degrees"
    if grid.coordinates_are_degrees is not None:
        return "" if grid.coordinates_are_degrees else "has only the coordinates of a diagram"
    feeders = _feeders(grid) if grid.is_distribution else [points]
    # A drawing lies around the origin, and often on round figures. The user's own table is doubted only for both.
    is_at_the_origin = any(2 * _extent(own) > np.abs(own.mean(axis=0)).max() for own in feeders)
    is_round = np.all(points == points.round(1))
    is_like_a_drawing = (is_at_the_origin and is_round) if are_the_users else (is_at_the_origin or is_round)
    is_too_wide = grid.is_distribution and max(map(_extent, feeders)) > _WIDEST_FEEDER
    return "has coordinates that look like those of a drawing, not of a map" if is_too_wide or is_like_a_drawing else ""


def _extent(points: Floats) -> float:
    return float(np.ptp(points, axis=0).max())


def _feeders(grid: Grid) -> list[Floats]:
    """The points of each part that short branches join, however far apart those lie; or of all, if many are long."""
    known = grid.node_coordinates
    points = np.full((grid.node_count, 2), np.nan)
    points[list(known)] = np.reshape(list(known.values()), (-1, 2))
    ends = grid.terminals.node.reshape(2, -1)
    lengths = np.abs(points[ends[0]] - points[ends[1]]).max(axis=1)
    is_long = lengths > _LONGEST_USUAL_BRANCH
    if not known or 4 * is_long.sum() > np.sum(lengths > 0):
        return [np.array(list(grid.known_coordinates.values()))]
    nodes = np.array(list(known))
    part = components(ends[:, ~is_long], grid.node_count)[nodes]
    return [points[nodes[part == own]] for own in np.unique(part)]
