"""Seeded random problems of the awkward kinds, and their optimum by enumeration."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.forms import DenseForm
from gridsense.placement.problem.groups import Groups
from tests.last_bits import perturbed

KINDS = ("full rank", "low rank", "badly scaled", "duplicates", "smooth", "nearly independent")
SIGMAS = (0.0, 1e-4, 0.03, 0.3, 1.0, 5.0, 1e4)


@dataclass
class Model:
    """Readings = `readings` z + noise and targets = `targets` z, for a standard normal z."""

    readings: np.ndarray
    targets: np.ndarray
    sigma: np.ndarray
    sizes: np.ndarray

    def form(self):
        cross = perturbed(self.readings @ self.targets.T)
        variances = np.sum(self.targets**2, axis=1)
        covariance = perturbed(self.readings @ self.readings.T)
        return DenseForm(covariance, cross, variances, np.ones(len(variances)), self.sigma**2, Groups(self.sizes))

    def efficacy(self, sites):
        """The part of the targets that lies in the span of the readings. It takes no inverse, so sigma 0 is exact."""
        rows = np.isin(np.repeat(np.arange(len(self.sizes)), self.sizes), sites)
        if not rows.any():
            return 0.0
        span = np.hstack([self.readings[rows], np.diag(self.sigma[rows])])
        _, values, basis = np.linalg.svd(span / np.linalg.norm(span, axis=1)[:, None], full_matrices=False)
        return float(np.sum((self.targets @ basis[values > 1e-11, : self.targets.shape[1]].T) ** 2))


def random_factor(random, kind, size):
    factor = random.standard_normal((size, size))
    if kind == "low rank":
        return factor[:, : random.integers(1, 4)]
    if kind == "badly scaled":
        return factor * 10.0 ** random.uniform(-3, 3, (size, 1))
    if kind == "duplicates":
        return factor[random.integers(0, size // 2 + 1, size)]
    if kind == "smooth":
        return np.cumsum(factor * np.eye(size), axis=0)
    if kind == "nearly independent":
        return np.eye(size) * random.uniform(1, 1.3, size) + 0.1 * factor
    return factor


def random_problem(seed, general=False, most_sites=10):
    """The paper's problem; or a `general` one, with groups, other targets, scenarios, costs and constraints."""
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    sigma = SIGMAS[seed % len(SIGMAS)]
    sites = int(random.integers(most_sites - 5, most_sites + 1))
    count = int(random.integers(1, sites + 1))
    unit = 10.0 ** random.integers(-6, 4)
    if not general:
        factor = unit * random_factor(random, kind, sites)
        model = Model(factor, factor, np.full(sites, unit * sigma), np.ones(sites, int))
        return MatrixProblem.of([model.form()], count), [model]
    models = []
    largest_group = random.choice([1, 3])
    for _ in range(random.integers(1, 3)):
        sizes = random.integers(1, largest_group + 1, sites)
        factor = unit * random_factor(random, kind, sizes.sum())
        targets = random.standard_normal((4, len(factor))) @ factor
        models.append(Model(factor, targets, unit * sigma * random.uniform(0.5, 2, len(factor)), sizes))
    costs = random.integers(0, 6, sites).astype(float)
    required = tuple(range(random.integers(0, 2)))
    budget = random.choice([np.inf, costs[0] + random.integers(1, 12)])
    allowed = random.random(sites) < 0.9
    return MatrixProblem([model.form() for model in models], Allowance(count, budget), costs, allowed, required), models


def efficacy_of(models, sites):
    return sum(model.efficacy(sites) for model in models)


def is_allowed(problem, sites):
    within = len(sites) <= problem.allowance.count and problem.costs[list(sites)].sum() <= problem.allowance.budget
    free = set(sites) - set(problem.required)
    return (
        within
        and len(set(sites)) == len(sites)
        and set(problem.required) <= set(sites)
        and problem.allowed[list(free)].all()
    )


def optimum(problem, models):
    """The highest efficacy of any allowed layout, by enumeration."""
    others = [site for site in np.flatnonzero(problem.allowed).tolist() if site not in problem.required]
    most = min(problem.allowance.count - len(problem.required), len(others))
    sizes = range(most + 1) if np.isfinite(problem.allowance.budget) else [most]
    layouts = []
    for size in sizes:
        layouts += [(*problem.required, *more) for more in combinations(others, size)]
    return max(efficacy_of(models, layout) for layout in layouts if is_allowed(problem, layout))
