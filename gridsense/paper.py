"""The paper as it is written: its formulas and its algorithms, with equation (6) solved afresh for every set.

Uddin, Kuh, Kavcic and Tanaka, "Approximate Solutions and Performance Bounds for the Sensor Placement Problem".
A pseudo-inverse stands for each inverse, so that σ = 0 works with a singular Λ. `place` is the fast way.

Args:
    covariance: Λ, as a square array or a data frame.
    sites: Positions from 0 in an array, and labels in a data frame. The solvers return them in the same way.
    m: The number of sensors.
    sigma: σ, the sensors' standard deviation, in the data's unit. But for the bounds, it may be one for each site.

Examples:
    >>> covariance = gs.covariance("ieee14")
    >>> sites = gs.paper.greedy(covariance, 4, 0.01)
    >>> sites
    [8, 10, 14, 12]
    >>> gs.paper.efficacy(covariance, sites, 0.01) <= gs.paper.upper_bound(covariance, 4, 0.01)
    True
"""

from collections.abc import Iterable
from itertools import combinations
from typing import Any

import numpy as np

from gridsense.arguments import Figures, Matrix
from gridsense.arrays import Floats
from gridsense.inputs.paper_model import PaperModel

__all__ = [
    "dynamic_programming",
    "efficacy",
    "efficacy_split",
    "error_covariance",
    "estimate",
    "exhaustive",
    "foas",
    "greedy",
    "lower_bound",
    "n_path",
    "upper_bound",
]

_Set = tuple[int, ...]
_TIE = 1e-9


def _gain(model: PaperModel, sites: _Set) -> Floats:
    """E(XYᵀ) E(YYᵀ)⁻¹."""
    observed = model.covariance[np.ix_(sites, sites)] + np.diag(model.sigmas[list(sites)] ** 2)
    return model.covariance[:, list(sites)] @ np.linalg.pinv(observed, rtol=1e-13, hermitian=True)


def _efficacy(model: PaperModel, sites: _Set) -> float:
    return float(np.vdot(_gain(model, sites), model.covariance[:, list(sites)]))


def estimate(covariance: Matrix, sites: Iterable[Any], sigma: float | Figures, readings: Matrix) -> Floats:
    """Equation (2): every site's estimate from zero-mean `readings`, which have a row for each of the `sites`."""
    model = PaperModel.of(covariance, sigma)
    read = model.positions(sites)
    return _gain(model, read) @ model.rows_for(read, readings)


def error_covariance(covariance: Matrix, sites: Iterable[Any], sigma: float | Figures) -> Floats:
    """Equation (3): the covariance of the estimate's error."""
    model = PaperModel.of(covariance, sigma)
    read = model.positions(sites)
    return model.covariance - _gain(model, read) @ model.covariance[list(read)]


def efficacy(covariance: Matrix, sites: Iterable[Any], sigma: float | Figures) -> float:
    """Equation (6): the total variance that the sites remove."""
    model = PaperModel.of(covariance, sigma)
    return _efficacy(model, model.positions(sites))


def efficacy_split(covariance: Matrix, sites: Iterable[Any], sigma: float | Figures) -> tuple[float, float]:
    """Equation (9): the variance removed at the sensors' own sites, and that removed elsewhere through correlation."""
    model = PaperModel.of(covariance, sigma)
    read = model.positions(sites)
    removed = np.sum(_gain(model, read) * model.covariance[:, list(read)], axis=1)
    return float(removed[list(read)].sum()), float(np.delete(removed, list(read)).sum())


def _spectral_terms(model: PaperModel) -> Floats:
    """λ² / (λ + σ²), smallest first, and 0 where the divisor is only rounding."""
    eigenvalues = np.linalg.eigvalsh(model.covariance).clip(0)
    total = eigenvalues + model.one_sigma() ** 2
    return np.divide(eigenvalues**2, total, out=np.zeros_like(total), where=total > 1e-13 * total.max())


def upper_bound(covariance: Matrix, m: int, sigma: float) -> float:
    """Theorem 1, which at σ = 0 is Corollary 2: no m sensors have a higher efficacy."""
    return float(_spectral_terms(PaperModel.of(covariance, sigma, m))[::-1][:m].sum())


def lower_bound(covariance: Matrix, m: int, sigma: float) -> float:
    """Corollary 3: the best m sensors have at least this efficacy."""
    return float(_spectral_terms(PaperModel.of(covariance, sigma, m))[:m].sum())


def _best(model: PaperModel, options: Iterable[_Set]) -> _Set:
    """The set with the highest efficacy. Of those that differ only by rounding, it is the first."""
    best: _Set = ()
    highest = -1.0
    for sites in options:
        own = _efficacy(model, sites)
        if own > highest * (1 + _TIE):
            best, highest = sites, own
    return best


def _greedy_from(model: PaperModel, chosen: _Set, m: int) -> _Set:
    while len(chosen) < m:
        chosen = _best(model, [(*chosen, site) for site in model.sites if site not in chosen])
    return chosen


def foas(covariance: Matrix, m: int, sigma: float | Figures) -> list[Any]:
    """The first-order approximate solution, equation (10): the m sites that are best on their own."""
    model = PaperModel.of(covariance, sigma, m)
    chosen: _Set = ()
    while len(chosen) < m:
        chosen += _best(model, [(site,) for site in model.sites if site not in chosen])
    return model.named(chosen)


def greedy(covariance: Matrix, m: int, sigma: float | Figures) -> list[Any]:
    """Add the site that adds most, m times."""
    model = PaperModel.of(covariance, sigma, m)
    return model.named(_greedy_from(model, (), m))


def n_path(covariance: Matrix, m: int, sigma: float | Figures) -> list[Any]:
    """The best of the greedy paths from every first site."""
    model = PaperModel.of(covariance, sigma, m)
    return model.named(_best(model, [_greedy_from(model, (site,), m) for site in model.sites]))


def dynamic_programming(covariance: Matrix, m: int, sigma: float | Figures) -> list[Any]:
    """For each size and each site, keep the best set that ends with that site."""
    model = PaperModel.of(covariance, sigma, m)
    paths: list[_Set] = [()]
    for _ in range(m):
        longer = [[(*path, site) for path in paths if site not in path] for site in model.sites]
        paths = [_best(model, options) for options in longer if options]
    return model.named(_best(model, paths))


def exhaustive(covariance: Matrix, m: int, sigma: float | Figures) -> list[Any]:
    """Try every set of m sites. More than a million sets are refused."""
    model = PaperModel.of(covariance, sigma, m)
    model.check_set_count(m)
    return model.named(_best(model, combinations(model.sites, m)))
