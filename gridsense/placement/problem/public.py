"""What a researcher's own solver or objective works with. Here sites have the user's names, and not positions."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from gridsense.arrays import Floats
from gridsense.errors import InputError, listing
from gridsense.placement.problem.groups import whitened, whitening
from gridsense.placement.problem.site_model import Layout, SiteModel


class Problem:
    """A placement problem, as a solver or an objective of your own gets it.

    A site is named as in a layout: by its bus or its column, as "4-7" at a branch end, and as "pmu:4" where several
    devices are on offer at one place.

    Attributes:
        sites: The sites that a layout may have, the required ones first.
        required: The sites that every layout has. They count towards `m` and the budget.
        m: The most sites that a layout may have.
        budget: The most that they may cost together, or None.
        costs: A dict of each site's cost. Without prices, each costs 1.
        scenarios: A dict of each operating point's share, by its name. With no scenarios, the one name is "".

    Examples:
        >>> def first_sites(problem):
        ...     return problem.sites[: problem.m]
        >>> sorted(gs.place("ieee14", m=3, solver=first_sites).buses)
        [2, 3, 4]
    """

    def __init__(self, model: SiteModel, objective: "Objective") -> None:
        assert model.labels is not None
        self._model = model
        self._labels = model.labels
        self._objective = objective

    def __repr__(self) -> str:
        return f"<Problem: up to {self.m} of {len(self.sites):,} sites>"

    @property
    def sites(self) -> list[Any]:
        return self._named([*self._model.required, *self._model.free.tolist()])

    @property
    def required(self) -> list[Any]:
        return self._named(self._model.required)

    @property
    def m(self) -> int:
        return len(self._model.required) + self._model.spare.count

    @property
    def budget(self) -> float | None:
        budget = self._model.allowance.budget
        return float(f"{budget:.11g}") if math.isfinite(budget) else None  # without its slack for rounding

    @property
    def costs(self) -> dict[Any, float]:
        sites = self.sites
        return dict(zip(sites, self._model.costs[list(self._positions(sites))].tolist(), strict=True))

    @property
    def scenarios(self) -> dict[str, float]:
        return dict(self._labels.scenarios)

    def allows(self, sites: Iterable[Hashable]) -> bool:
        """Whether these sites, with the required ones, are within `m` and the budget."""
        return self._model.allows(self._with_required(sites))

    def efficacy(self, sites: Iterable[Hashable]) -> float:
        """The weighted sum of the variances that exactly these sites remove, over all the scenarios.

        It is in pu² for voltages, and with no grid in the square of the data's unit.
        """
        return self._model.efficacy(self._positions(sites))

    def value(self, sites: Iterable[Hashable]) -> float:
        """The study's objective with exactly these sites. Less is better. For a built-in one it is a variance."""
        return self._objective.value(self, list(sites))

    def targets(self, scenario: str | None = None) -> list[Any]:
        """The label of each row of `error_covariance`: a bus, a branch or a column. With phases it comes repeatedly."""
        return list(self._labels.targets(self._point(scenario)))

    def error_covariance(self, sites: Iterable[Hashable] = (), scenario: str | None = None) -> Floats:
        """The covariance of the estimate's error once exactly these sites are read, as a new array.

        Args:
            sites: With none, it is the covariance before any new meter.
            scenario: One of the names in `scenarios`, where there are several.

        Returns:
            A row and a column for each of the `targets`, in pu² or rad², or in the square of the data's unit. Targets
            with the weight 0 are left out, and other weights are not applied.
        """
        point = self._point(scenario)
        prior = self._labels.prior_covariance(point)
        form = self._model.forms[point]
        readings = form.groups.readings(self._positions(sites))
        if not len(readings):
            return prior.copy()
        among, cross = form.covariances(readings)
        rows = whitened(whitening(form.with_noise(among, readings)), cross[:, np.flatnonzero(form.weights)])
        return prior - rows.T @ rows

    def _point(self, scenario: str | None) -> int:
        names = list(self._labels.scenarios)
        if scenario is None and len(names) == 1:
            return 0
        if scenario not in names:
            raise InputError(f"Each scenario has its own covariance. Name one of: {listing(map(repr, names))}.")
        return names.index(scenario)

    def _named(self, layout: Iterable[int]) -> list[Any]:
        return [self._labels.sites[site] for site in layout]

    def _positions(self, sites: Iterable[Hashable]) -> Layout:
        positions: dict[int, None] = {}
        for site in sites:
            position = self._labels.position_of.get(str(site))
            if position is None:
                raise InputError(f"{site} is not one of the problem's sites, which are {listing(self.sites)}.")
            if position in positions:
                raise InputError(f"The site {site} is named twice; keep one.")
            positions[position] = None
        return tuple(positions)

    def _with_required(self, sites: Iterable[Hashable]) -> Layout:
        return tuple(dict.fromkeys((*self._model.required, *self._positions(sites))))


class Objective(ABC):
    """What a layout is chosen to make small. Derive a class from this one, and give an instance as `objective=`.

    Nothing is assumed of your objective: it may be negative, and may rise with a further site. So it has no floor, and
    its layout is called optimal only if every layout was tried.

    Attributes:
        name: What the output calls it.

    Examples:
        >>> class LargestVariance(gs.Objective):
        ...     name = "largest variance"
        ...
        ...     def value(self, problem, sites):
        ...         return problem.error_covariance(sites).diagonal().max()
        >>> gs.place("ieee14", m=1, objective=LargestVariance()).optimal
        True
    """

    name: str = "objective"

    @abstractmethod
    def value(self, problem: Problem, sites: list[Any]) -> float:
        """The objective with exactly these sites of the `problem`, which may be none. It must be a finite number."""
