"""Some sites written out, to estimate an objective for many layouts at once. Layouts are positions in `sites`.

An estimate is never above the true value, so a layout that it rules out is ruled out.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridsense.arrays import Floats, Indices, Mask
from gridsense.placement import work
from gridsense.placement.problem.choice import MatrixProblem, ranking
from gridsense.placement.problem.forms import Explicit
from gridsense.placement.problem.groups import whitening
from gridsense.placement.problem.site_model import Layout

_MOST_ITEMS = 500
_MOST_LOSSES = 4
_MOST_PAIR_ENTRIES = 200_000
_LEAST_NOISE_FOR_PAIRS = 1e-5


class Pool(ABC):
    """The required sites and then some free ones, written out for one objective."""

    parts: Sequence[Explicit]

    def __init__(self, problem: MatrixProblem, free: Indices) -> None:
        self.problem = problem
        self.sites = np.r_[np.array(problem.required, dtype=np.intp), free]
        self.costs = problem.costs[self.sites]

    @abstractmethod
    def with_each(self, layout: Layout, others: Indices) -> Floats:
        """The estimate for the layout with each one of the others."""

    @abstractmethod
    def may_beat(self, layout: Layout, others: Indices, value: float) -> Mask:
        """Which of the others, with one more that comes after it, might complete the layout to under `value`."""

    @property
    def step_work(self) -> float:
        """The work of one `with_each`."""
        return work.pool_step([part.root.size for part in self.parts], self.problem.spare.count)


class WorstPool(Pool):
    """The pool for the worst item. Of many items it keeps those that are worst before, or with one of the `layouts`."""

    def __init__(self, problem: MatrixProblem, free: Indices, layouts: Sequence[Layout]) -> None:
        super().__init__(problem, free)
        by_layout = list(map(problem.item_variances, [(), *layouts]))
        parts = []
        self._items = []
        self._priors = []
        for at, (form, items) in enumerate(zip(problem.forms, problem.items, strict=True)):
            kept = np.unique([ranking(variances[at], _MOST_ITEMS) for variances in by_layout])
            targets = np.unique(items[kept].indices)
            readings = form.groups.readings(self.sites)
            covariance, cross = form.covariances(readings)
            variance = form.with_noise(covariance, readings)
            groups = form.groups.restricted(self.sites)
            parts.append(Explicit(variance, cross[:, targets], form.noise[readings], groups))
            self._items.append(items[kept][:, targets])
            self._priors.append(form.target_variances[targets])
        self.parts = parts

    def _given(self, at: int, layout: Layout, others: Indices) -> tuple[Explicit, Floats]:
        """The others' readings and the targets' variances, given the layout, at the operating point `at`."""
        part = self.parts[at]
        read = part.groups.readings(layout)
        explained = whitening(part.variance[read][:, read]) @ part.root[read]
        return part.conditioned(layout, others)[0], self._priors[at] - np.sum(explained**2, axis=0)

    def with_each(self, layout: Layout, others: Indices) -> Floats:
        worst = np.zeros(len(others))
        for at, items in enumerate(self._items):
            rest, variances = self._given(at, layout, others)
            left = variances - rest.groups.by_target(rest.variance, rest.root)
            worst = np.maximum(worst, (items @ left.T).max(axis=0))
        return worst

    def may_beat(self, layout: Layout, others: Indices, value: float) -> Mask:
        is_open = np.triu(np.ones((len(others), len(others)), bool), 1)  # the pairs that are not ruled out
        for at, (part, items) in enumerate(zip(self.parts, self._items, strict=True)):
            is_sound = np.all(part.noise >= _LEAST_NOISE_FOR_PAIRS * part.variance.diagonal())
            if not (part.groups.scalar and is_sound and items.nnz == items.shape[0]):
                continue
            rest, variances = self._given(at, layout, others)
            excess = items.data * variances[items.indices] - value
            own = rest.variance.diagonal()
            slope = rest.variance / own[:, None]
            left = np.maximum(own - slope * rest.variance, rest.noise)
            items_over = np.argsort(-excess)[: np.sum(excess > 0)]
            # Neighbours in the ranking tend to be neighbours in the grid, so a spread of them rules out more.
            spread = np.r_[items_over[::5], items_over[1::5]]
            most_items = _MOST_PAIR_ENTRIES // is_open.size + 1
            for item in spread[:most_items]:
                p = rest.root[:, items.indices[item]]
                gains = (p**2 / own)[:, None] + (p - slope * p[:, None]) ** 2 / left
                is_open &= items.data[item] * gains > excess[item]
                if not is_open.any():
                    break
        return np.count_nonzero(is_open, axis=1) > 0


class LossPool(Pool):
    """The pool for a lost site. In a long layout it tries only the losses that hurt most before the newcomer."""

    def __init__(self, problem: MatrixProblem, free: Indices) -> None:
        super().__init__(problem, free)
        self._whole = problem.written_out(free)
        self._prior = problem.prior_error
        self.parts = self._whole.parts
        self._own = replace(problem, forms=[part.as_form() for part in self.parts])

    def _errors(self, layout: Layout, others: Indices) -> tuple[float, Floats]:
        """The total error with the layout, and with each of the others too."""
        parts, gains = zip(*(part.conditioned(layout, others) for part in self.parts), strict=True)
        error = self._prior - sum(gains)
        return error, error - np.sum([part.gains() for part in parts], axis=0)

    def with_each(self, layout: Layout, others: Indices) -> Floats:
        lost: Sequence[int] = range(len(layout))
        if len(layout) > _MOST_LOSSES:
            lost = ranking(self._own.losses(layout), _MOST_LOSSES)
        without_newcomer, _ = self._errors(layout, others)
        worst = np.full(len(others), without_newcomer)
        for at in lost:
            _, errors = self._errors(layout[:at] + layout[at + 1 :], others)
            worst = np.maximum(worst, errors)
        return worst

    def may_beat(self, layout: Layout, others: Indices, value: float) -> Mask:
        # Either newcomer may be the one that is lost, so each must be enough on its own.
        _, errors = self._errors(layout, others)
        is_enough = errors < value
        enough_from_here_on = np.cumsum(is_enough[::-1])[::-1]
        return is_enough & (enough_from_here_on > 1)

    @property
    def step_work(self) -> float:
        return (_MOST_LOSSES + 1) * super().step_work
