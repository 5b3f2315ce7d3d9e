"""What each result says, as sentences and tables of text. The terminal, Jupyter and the report all show this."""

from dataclasses import replace
from functools import singledispatch

from gridsense.outcomes import Outcome
from gridsense.report import verdicts
from gridsense.report.assumption_warning import field_comfort
from gridsense.report.summaries.comparison import of_comparison
from gridsense.report.summaries.cover import of_cover
from gridsense.report.summaries.estimate import of_estimate
from gridsense.report.summaries.parts import Summary, columns_table
from gridsense.report.summaries.placement import of_placement, of_score
from gridsense.report.summaries.rollout import of_rollout
from gridsense.report.summaries.sweep import of_sweep
from gridsense.report.summaries.track import of_track
from gridsense.report.summaries.validation import of_validation


@singledispatch
def _summary(result: Outcome, verbose: bool) -> Summary:
    raise TypeError(type(result))


for _of_a_study in (
    of_placement,
    of_score,
    of_comparison,
    of_sweep,
    of_estimate,
    of_validation,
    of_cover,
    of_rollout,
    of_track,
):
    _summary.register(_of_a_study)


def summarise(result: Outcome, verbose: bool = False) -> Summary:
    """The result in words. A `verbose` summary leaves nothing out."""
    summary = _summary(result, verbose)
    cautions = verdicts.cautions(result)
    details = [*summary.details, *field_comfort(result)]
    tables = [*summary.tables, *(columns_table(result.context) if verbose else [])]
    is_sure = summary.is_sure and not cautions
    return replace(summary, cautions=cautions, tables=tables, details=details, is_sure=is_sure)
