"""The one thing that a planner should do next. What could make the answer wrong goes before what could refine it."""

from gridsense.errors import plural
from gridsense.outcomes import Context
from gridsense.report import wording as say


def to_heed_a_warning(context: Context) -> str | None:
    if context.cautions:
        return f"read the {plural('warning', len(context.cautions))} above before you act on these figures."
    misleads = {
        "--preset field": context.field_check is not None and context.field_check.is_misleading,
        "--impedance-uncertainty": any(check.is_misleading for check in context.impedance_checks),
        "--tap-sigma": any(check.is_misleading for check in context.tap_checks),
        "--uncertain-capacitors": any(check.is_misleading for check in context.capacitor_checks),
    }
    options = [option for option, is_needed in misleads.items() if is_needed]
    return f"run this again with {' and '.join(options)}." if options else None


def to_mend_the_model(context: Context) -> str | None:
    """The step that makes the model the user's own grid, if it is plainly not that yet."""
    step = to_heed_a_warning(context)
    if step is None and context.assumes_measurements:
        return "list the meters that the grid has already, with --measurements FILE. A typical set is assumed here."
    return step


def to_try_the_layout(context: Context) -> str:
    if context.grid is None:
        return f"see what more {say.meter_noun(context)}s would buy, with gridsense sweep."
    if context.learnt is not None:
        return "test the predicted error on weeks that were not learnt from, with gridsense validate."
    return "test the predicted error by simulation, with gridsense validate."
