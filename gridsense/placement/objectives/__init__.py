"""What a layout can be chosen to make small: the total error, the worst bus's, or that after losing a meter."""

from gridsense.placement.objectives.loss import ErrorAfterALoss
from gridsense.placement.objectives.worst import WorstError
from gridsense.placement.problem.objective import TOTAL_ERROR, MatrixObjective

ERROR_AFTER_A_LOSS = ErrorAfterALoss()
OBJECTIVES: dict[str, MatrixObjective] = {own.name: own for own in (TOTAL_ERROR, WorstError(), ERROR_AFTER_A_LOSS)}
