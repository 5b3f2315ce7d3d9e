"""What is past a limit before any meter is bought. It is said before the answer."""

from gridsense.errors import counted, listing
from gridsense.outcomes import Context, PlannedGrid, RolloutOutcome, past_rounding
from gridsense.report import wording as say

_TROUBLED_NAMED = 3


def overload_line(context: Context) -> list[str]:
    if not context.overloads:
        return []
    worst, *others = context.overloads
    what = "transformer" if worst.is_transformer else "line"
    loading = say.figure(worst.loading, say.digits_apart(worst.loading, 100.0))
    text = f"Overloaded: {what} {say.short_name(context, worst.at)} is at {loading} % of its rating"
    if worst.scenario:
        text += f" in the scenario '{worst.scenario}'"
    if others:
        names = say.short_names(context, (other.at for other in others), 3)
        text += f". Also over {'its rating' if len(others) == 1 else 'their ratings'}: {names}"
    return [f"{text}."]


def grid_noun(result: RolloutOutcome) -> str:
    return "grid" if result.network is None else "part"


def trouble_line(result: RolloutOutcome) -> list[str]:
    """The grids whose power flow is past a limit, whether or not they get a meter."""
    troubled = troubled_grids(result)
    if not troubled:
        return []
    named = listing((f"{grid.name} ({_trouble_text(grid)})" for grid in troubled), _TROUBLED_NAMED)
    text = f"Past a limit already, in {counted(len(troubled), grid_noun(result))}: {named}."
    if without := sum(not grid.meters for grid in troubled):
        which = "It gets" if len(troubled) == 1 else f"Of these, {without:,} {'gets' if without == 1 else 'get'}"
        mend = "" if result.context.is_of_limits else "; to go by the risk, give --target limits"
        text += f" {which} no new meter{mend}."
    return [text]


def troubled_grids(result: RolloutOutcome) -> list[PlannedGrid]:
    """The most overloaded first, and then those whose voltage is furthest from nominal."""

    def severity(grid: PlannedGrid) -> tuple[float, float]:
        overload = (grid.highest_loading or 0.0) if grid.overloaded_branches else 0.0
        return -past_rounding(overload), -past_rounding(max(1 - grid.lowest_voltage, grid.highest_voltage - 1))

    return sorted((grid for grid in result.grids if grid.is_past_a_limit), key=severity)


def _trouble_text(grid: PlannedGrid) -> str:
    troubles = [f"loaded to {grid.highest_loading:,.0f} %"] if grid.overloaded_branches else []
    if grid.buses_past_a_limit:
        troubles.append(f"at {grid.lowest_voltage:.3f} to {grid.highest_voltage:.3f} pu")
    return " and ".join(troubles)
