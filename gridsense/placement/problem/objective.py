"""What a layout is to make small. This is the total error; `placement/objectives/` derives the others from it."""

from typing import TYPE_CHECKING, NamedTuple

from gridsense.placement.problem.groups import SiteNumbers

if TYPE_CHECKING:
    from gridsense.placement.problem.choice import MatrixProblem

#: Figures closer than this share are tied, and the earlier site or layout wins, whatever the rounding.
TIE = 1e-9
#: A layout is called optimal when a bound is this close to its efficacy, and the floor this close to its RMS error.
OPTIMALITY_GAP = 1e-6
OPTIMALITY_ERROR_GAP = 1e-3

_TIED_SHARE_OF_ERROR = 2e-4


class Tolerances(NamedTuple):
    """How much more efficacy than a layout's still ties with it, still proves it optimal, and is within --gap."""

    tie: float
    proof: float
    gap: float


class Objective:
    """The weighted sum of the targets' variances, whose root mean is the RMS error.

    A layout's *value* is the objective with it, as a variance. Its *efficacy* is how far it lowers that value.
    """

    name = "rms"
    #: Whether the value is a sum over all the targets, and not the variance of one.
    is_a_sum = True
    #: Whether the paper's solvers and the bounds on the efficacy aim at it directly.
    is_the_papers = True

    def value(self, problem: "MatrixProblem", layout: SiteNumbers) -> float:
        return max(problem.prior_error - problem.efficacy(layout), 0.0)

    def efficacy(self, problem: "MatrixProblem", layout: SiteNumbers) -> float:
        return problem.efficacy(layout)

    def margin(self, problem: "MatrixProblem") -> float:
        """The share by which a bound on the efficacy is raised to cover rounding."""
        return problem.margin

    def tolerances(self, efficacy: float, value: float, margin: float, gap: float) -> Tolerances:
        """The tolerances around a layout with this efficacy and value.

        Where little error is left, a small share of the efficacy can still be a large share of that error.
        """
        tie = TIE * efficacy
        proof = OPTIMALITY_GAP * efficacy
        is_only_rounding_left = value <= margin * efficacy
        if not is_only_rounding_left:
            tie = min(tie, _TIED_SHARE_OF_ERROR * value)
            proof = min(proof, value * (1 - (1 + OPTIMALITY_ERROR_GAP) ** -2))
        return Tolerances(tie, proof, gap * efficacy)


TOTAL_ERROR = Objective()
