"""How values with no grid go on in time: x(t + 1) = A x(t) + w, with an A that is given or learnt.

The covariance Σ is the same at every time, so w has the covariance Σ - AΣAᵀ. An A fits Σ if that is one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.errors import InputError, listing
from gridsense.files.times import step_text
from gridsense.inputs.covariance_checks import ROUNDING, not_square
from gridsense.inputs.covariance_files import SiteCovariance, read_square_matrix
from gridsense.inputs.history.estimator import LEAST_READINGS, estimate_covariance
from gridsense.meters.meter import Site

_WHAT = "a transition"
_LEAST_EIGENVALUE = 1e-12  # of a correlation matrix; along a smaller one nothing varies


class Process(Protocol):
    def advanced(self, values: Floats, seconds: int) -> Floats:
        """What each column of the sites' values leads one to expect so much later."""


def whole_steps(seconds: int, step: int, whose: str) -> int:
    if seconds % step:
        raise InputError(
            f"{whose} moves in steps of {step_text(step)}, and says nothing of reports {step_text(seconds)} apart. "
            "Make every interval and delay a multiple of that step."
        )
    return seconds // step


@dataclass(frozen=True, eq=False)
class Transition:
    """The matrix A, for a `step` in seconds."""

    name: str
    matrix: Floats
    step: int

    def advanced(self, values: Floats, seconds: int) -> Floats:
        return np.linalg.matrix_power(self.matrix, whole_steps(seconds, self.step, self.name)) @ values

    def fitted_to(self, covariance: Floats) -> "Transition":
        """The nearest transition that fits this covariance, which differs a little from the one that it was for."""
        root = _Root(covariance, _deviations(covariance))
        return replace(self, matrix=root.transition(root.inverse @ self.matrix @ root.matrix))


class _Root:
    """A square root R of a covariance, with RRᵀ = Σ, and its inverse where anything varies."""

    def __init__(self, covariance: Floats, deviations: Floats) -> None:
        values, vectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
        varying = values > _LEAST_EIGENVALUE
        vectors = vectors[:, varying]
        roots = np.sqrt(values[varying])
        self.matrix = deviations[:, None] * ((vectors * roots) @ vectors.T)
        self.inverse = ((vectors / roots) @ vectors.T) / deviations

    def transition(self, whitened: Floats) -> Floats:
        """The A that acts as this matrix does on whitened values. It fits Σ, as no direction is let grow."""
        left, gains, right = np.linalg.svd(whitened)
        return self.matrix @ (left * np.minimum(gains, 1.0)) @ right @ self.inverse


def _deviations(covariance: Floats) -> Floats:
    variances = covariance.diagonal()
    return np.sqrt(np.maximum(variances, 1e-24 * variances.max()))


def read_transition(source: Any, data: SiteCovariance, step: int) -> Transition:
    """The transition in an array or a table. It is refused unless it fits the covariance."""
    name, sites, matrix, _ = read_square_matrix(source, _WHAT)
    if matrix.shape[0] != matrix.shape[1]:
        raise not_square(name, len(matrix), matrix.shape[1], _WHAT)
    if len(matrix) != len(data.sites):
        raise InputError(
            f"{name} is for {len(matrix):,} sites, and {data.name} has {len(data.sites):,}. Give a row and a column "
            "for each site."
        )
    if not np.all(np.abs(matrix) < 1e100):
        row, column = np.argwhere(~(np.abs(matrix) < 1e100))[0] + 1
        raise InputError(f"{name}: the entry in row {row} and column {column} is not a finite number. Fill it in.")
    if sites is not None:
        order = _order_of(sites, data, name)
        matrix = matrix[np.ix_(order, order)]

    least, direction = _least_fresh_variance(matrix, data.matrix)
    if least < -ROUNDING * len(matrix) ** 0.5:
        raise _misfit(name, matrix, data, direction)
    transition = Transition(name, matrix, step)
    is_spoilt_by_rounding = least < -_LEAST_EIGENVALUE
    return transition.fitted_to(data.matrix) if is_spoilt_by_rounding else transition


def _order_of(sites: Sequence[Site], data: SiteCovariance, name: str) -> Sequence[int]:
    """Where each of the data's sites is among these. Names that only count from 0 say nothing."""
    if set(sites) == set(data.sites):
        position = {site: number for number, site in enumerate(sites)}
        return [position[site] for site in data.sites]
    counting = list(range(len(sites)))
    if counting in (sites, data.sites):
        return counting
    strangers = [site for site in sites if site not in data.sites]
    raise InputError(f"{name} names {listing(strangers, 3)}, which {data.name} does not have. Name the sites alike.")


def _least_fresh_variance(matrix: Floats, covariance: Floats) -> tuple[float, Floats]:
    """The least eigenvalue of Σ - AΣAᵀ as correlations, and its vector."""
    deviations = _deviations(covariance)
    fresh = (covariance - matrix @ covariance @ matrix.T) / np.outer(deviations, deviations)
    values, vectors = np.linalg.eigh((fresh + fresh.T) / 2)
    return float(values[0]), vectors[:, 0]


def _misfit(name: str, matrix: Floats, data: SiteCovariance, direction: Floats) -> InputError:
    most_involved = np.argsort(-np.abs(direction), kind="stable")[:3]
    mend = "Give the covariance of x itself, not that of w, or fit both with `history` and `persistence=learn`."
    if _least_fresh_variance(matrix.T, data.matrix)[0] >= -ROUNDING:
        mend = "Its transpose does fit: row i must hold what site i takes from each site a step before."
    return InputError(
        f"{name} does not fit {data.name}: one step would make the variance grow, mostly at "
        f"{listing(data.sites[site] for site in most_involved)}, so no noise w keeps the covariance as it is. {mend}"
    )


def learn_transition(data: SiteCovariance, values: Floats, numbers: Indices, step: int) -> Transition:
    """The A that best predicts each row of `values` from the row a step before. `numbers` count the rows' steps."""
    later = 1 + np.flatnonzero(np.diff(numbers) == 1)
    pairs = np.hstack([values[later], values[later - 1]])
    pairs = pairs[np.isfinite(values[later]).any(axis=1) & np.isfinite(values[later - 1]).any(axis=1)]
    count = len(data.sites)
    is_short = np.isfinite(pairs).sum(axis=0).reshape(2, count).min(axis=0) < LEAST_READINGS
    if is_short.any():
        short = listing(data.sites[site] for site in np.flatnonzero(is_short))
        raise InputError(
            f"{data.name} has too few readings in a row at {short} to learn how its values go on. "
            "Give a longer history, or a `persistence` such as 2h."
        )
    joint, _ = estimate_covariance(pairs, [*data.sites, *data.sites], notes=[])
    deviations = _deviations(data.matrix)
    now = _Root(joint[:count, :count], deviations)
    before = _Root(joint[count:, count:], deviations)
    whitened = now.inverse @ joint[:count, count:] @ before.inverse.T
    return Transition(data.name, _Root(data.matrix, deviations).transition(whitened), step)
