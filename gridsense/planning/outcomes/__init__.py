"""What the studies find, as plain data. Totals are sums of variances in pu²; RMS and worst are in `unit`."""

from gridsense.planning.outcomes.causes import ErrorBudget
from gridsense.planning.outcomes.certificate import Certificate, Scope, error_gap
from gridsense.planning.outcomes.checks import BackTest, Check, FieldCheck, ImpedanceCheck
from gridsense.planning.outcomes.context import Context, Learnt, Outcome, Readings, SetAside, implausible_error
from gridsense.planning.outcomes.cover import CoverOutcome
from gridsense.planning.outcomes.errors import CONFIDENCE, Accuracy, Errors, LimitCheck, Violation, past_rounding
from gridsense.planning.outcomes.estimate import (
    BusEstimate,
    CheckedReading,
    EstimateOutcome,
    FitTest,
    FlaggedReading,
    FlowEstimate,
    InjectionEstimate,
    ParameterEstimate,
)
from gridsense.planning.outcomes.filters import USUAL_METER_BIAS, Filter
from gridsense.planning.outcomes.layouts import (
    Alternative,
    CheaperLayout,
    ComparedLayout,
    ComparisonOutcome,
    ErrorGoal,
    ErrorOutcome,
    GivenLayout,
    LayoutOutcome,
    PlacementOutcome,
    ScoredLayout,
    ScoreOutcome,
    SideBySide,
    Step,
    SweepOutcome,
    SweepPoint,
)
from gridsense.planning.outcomes.reliability import Detection, Margins, Reliability
from gridsense.planning.outcomes.rollout import FailedGrid, MoneyPoint, PlannedGrid, RolloutOutcome
from gridsense.planning.outcomes.validation import ValidationOutcome

__all__ = [
    "CONFIDENCE",
    "USUAL_METER_BIAS",
    "Accuracy",
    "Alternative",
    "BackTest",
    "BusEstimate",
    "Certificate",
    "CheaperLayout",
    "Check",
    "CheckedReading",
    "ComparedLayout",
    "ComparisonOutcome",
    "Context",
    "CoverOutcome",
    "Detection",
    "ErrorBudget",
    "ErrorGoal",
    "ErrorOutcome",
    "Errors",
    "EstimateOutcome",
    "FailedGrid",
    "FieldCheck",
    "Filter",
    "FitTest",
    "FlaggedReading",
    "FlowEstimate",
    "GivenLayout",
    "ImpedanceCheck",
    "InjectionEstimate",
    "LayoutOutcome",
    "Learnt",
    "LimitCheck",
    "Margins",
    "MoneyPoint",
    "Outcome",
    "ParameterEstimate",
    "PlacementOutcome",
    "PlannedGrid",
    "Readings",
    "Reliability",
    "RolloutOutcome",
    "Scope",
    "ScoreOutcome",
    "ScoredLayout",
    "SetAside",
    "SideBySide",
    "Step",
    "SweepOutcome",
    "SweepPoint",
    "ValidationOutcome",
    "Violation",
    "error_gap",
    "implausible_error",
    "past_rounding",
]
