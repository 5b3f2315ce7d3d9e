"""Bounds that let the sensors read any linear combinations: the paper's Theorem 1 and its extensions."""

import numpy as np

from gridsense.arrays import Floats
from gridsense.placement import work
from gridsense.placement.problem.choice import Remainder
from gridsense.placement.problem.forms import Form
from gridsense.placement.problem.groups import whitening

_EXTRA_VECTORS = 30
_POWER_STEPS = 3


def eigenvalue_bound(remainder: Remainder) -> float:
    """What is chosen, plus the largest generalised eigenvalues of (Q, C), one for each reading to come."""
    total = remainder.efficacy
    for part in remainder.parts:
        readings = part.groups.most_readings(remainder.allowance.count)
        try:
            root = whitening(part.variance) @ part.root
        except np.linalg.LinAlgError:
            return np.inf
        gram = root @ root.T if root.shape[0] < root.shape[1] else root.T @ root
        largest = np.linalg.eigvalsh(gram)[::-1][:readings]
        total += float(largest.clip(0).sum())
    return total


def _is_the_papers_problem(form: Form) -> bool:
    """Whether the readings are the targets themselves, all with one noise and one weight."""
    return form.reads_targets and np.ptp(form.weights) == 0 and np.ptp(form.noise) == 0


def spectrum_work(form: Form, site_count: int) -> float:
    """The work of `spectrum_bound`; infinite where the bound does not apply."""
    if not _is_the_papers_problem(form):
        return np.inf
    vectors = form.groups.most_readings(site_count) + _EXTRA_VECTORS
    return work.subspace_iteration(form, vectors, _POWER_STEPS + 1)


def _filtered(eigenvalues: Floats, noise: float) -> float:
    """Σ λ² / (λ + r)."""
    positive = eigenvalues[eigenvalues > 0]
    return float(np.sum(positive**2 / (positive + noise)))


def spectrum_bound(form: Form, site_count: int) -> float:
    """Theorem 1 without the whole spectrum; infinite for any problem but the paper's.

    Ritz values never exceed the eigenvalues, and tr(K²) is known, so the squares of the eigenvalues
    exceed theirs by a known total. λ² / (λ + r) is concave in λ², so the worst case spreads that total
    over the smallest. The bound holds however poorly the iteration converged.
    """
    if not _is_the_papers_problem(form):
        return np.inf
    count = form.groups.most_readings(site_count)
    if not count:
        return 0.0
    size = len(form.noise)
    image = np.random.default_rng(0).standard_normal((min(count + _EXTRA_VECTORS, size), size))
    for _ in range(_POWER_STEPS + 1):
        basis = np.linalg.qr(image.T)[0].T
        image = form.times_covariance(basis)
    squares = np.linalg.eigvalsh(image @ image.T).clip(0)
    whole = float(form.influence_blocks[form.groups.diagonal].sum() / form.weights[0])
    unseen = max(whole - squares.sum(), 0.0) + (10 * form.influence_accuracy + 1e-13) * whole
    top = squares[-count:]
    level = np.min((unseen + np.cumsum(top)) / np.arange(1, len(top) + 1))
    return float(form.weights[0]) * _filtered(np.sqrt(np.maximum(top, level)), float(form.noise[0]))
