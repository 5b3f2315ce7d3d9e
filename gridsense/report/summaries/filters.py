"""A filter's error beside a static estimator's, and what it owes to meters with no bias."""

from gridsense.outcomes import USUAL_METER_BIAS, Context
from gridsense.report import wording as say


def beside_the_filter(
    context: Context, rms: float, static: float | None, biased: float | None, layout: str = "this layout"
) -> list[str]:
    """One line, or none for a static study."""
    own = context.filter
    if own is None:
        return []
    noun = say.meter_noun(context)
    digits = 3 if static is None else min(say.digits_apart(rms, static), 4)
    sentences = [f"With {layout}, the filter's {say.rms_name(context)} is {say.error_text(rms, context.unit, digits)}."]
    if static is None:
        sentences.append("A static estimator's cannot be computed accurately.")
    else:
        were_live = f", if every {noun} were live" if own.has_late_meters else ""
        sentences.append(f"A static estimator's would be {say.error_text(static, context.unit, digits)}{were_live}.")
    if biased is not None:
        figure = say.error_text(biased, context.unit, digits)
        if_biased = f"is a bias (--meter-bias {USUAL_METER_BIAS:g}), it leaves {figure}"
        if biased >= rms:
            sentences.append(f"The filter averages the {noun}s' errors away. If half of their variance {if_biased}.")
        else:
            reason = "That is less, because a bias does not blur the change between reports."
            sentences.append(f"If half of the {noun}s' variance {if_biased}. {reason}")
    return [" ".join(sentences)]


def filter_cells(context: Context, static: float | None, biased: float | None, digits: int) -> dict[str, str]:
    """The same figures as cells of a table. They are empty in a static study."""
    is_late = context.filter is not None and context.filter.has_late_meters
    cells = {"RMS if static and live" if is_late else "RMS if static": static, "RMS if half is bias": biased}
    return {heading: "" if rms is None else say.figure(rms, digits) for heading, rms in cells.items()}
