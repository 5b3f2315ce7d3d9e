"""Objectives as the solvers see them, and the usual one: the total error. The others are in `placement/objectives/`."""

from abc import abstractmethod
from typing import Any, NamedTuple

from gridsense.placement.problem.groups import SiteNumbers
from gridsense.placement.problem.public import Objective, Problem
from gridsense.placement.problem.site_model import TIE, SiteModel

#: A layout is called optimal when a bound is this close to its efficacy, and the floor this close to its RMS error.
OPTIMALITY_GAP = 1e-6
OPTIMALITY_ERROR_GAP = 1e-3

_TIED_SHARE_OF_ERROR = 2e-4


class Tolerances(NamedTuple):
    """How much more efficacy than a layout's still ties with it, still proves it optimal, and is within `gap`."""

    tie: float
    proof: float
    gap: float


class MatrixObjective(Objective):
    """An objective of sites by their positions. It claims nothing, so no bound serves it unless a subclass says so."""

    #: Whether the value is a variance: never negative, and never raised by a further site.
    is_a_variance = False
    #: Whether it is a sum over all the targets, and not the variance of one.
    is_a_sum = False
    #: Whether it is what the paper's solvers and the bounds on the efficacy aim at.
    is_total_error = False

    @abstractmethod
    def value_at(self, model: SiteModel, layout: SiteNumbers) -> float: ...

    def value(self, problem: Problem, sites: list[Any]) -> float:
        return self.value_at(problem._model, problem._positions(sites))

    def margin(self, model: SiteModel) -> float:
        """The share by which a bound on its fall is raised to cover rounding. Floors from other bounds need none."""
        return 0.0

    def tolerances(self, efficacy: float, value: float, margin: float, gap: float) -> Tolerances:
        """The tolerances around a layout that lowers a variance by `efficacy` to `value`, as shares of that."""
        return Tolerances(
            tie=TIE * value,
            proof=value * (1 - 1 / (1 + OPTIMALITY_GAP)),
            gap=value * (1 - (1 + gap) ** -2),
        )


class TotalError(MatrixObjective):
    """The weighted sum of the targets' variances, whose root mean is the RMS error."""

    name = "rms"
    is_a_variance = True
    is_a_sum = True
    is_total_error = True

    def value_at(self, model: SiteModel, layout: SiteNumbers) -> float:
        return max(model.prior_error - model.efficacy(layout), 0.0)

    def margin(self, model: SiteModel) -> float:
        return model.margin

    def tolerances(self, efficacy: float, value: float, margin: float, gap: float) -> Tolerances:
        """Where little error is left, a small share of the efficacy can still be a large share of that error."""
        tie = TIE * efficacy
        proof = OPTIMALITY_GAP * efficacy
        is_only_rounding_left = value <= margin * efficacy
        if not is_only_rounding_left:
            tie = min(tie, _TIED_SHARE_OF_ERROR * value)
            proof = min(proof, value * (1 - (1 + OPTIMALITY_ERROR_GAP) ** -2))
        return Tolerances(tie, proof, gap * efficacy)


TOTAL_ERROR = TotalError()
