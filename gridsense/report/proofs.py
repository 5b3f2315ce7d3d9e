"""A certificate in words. Every command words its proof here, and every sentence names the layouts that it covers."""

from gridsense.errors import counted
from gridsense.outcomes import Certificate, Context, ErrorGoal, Scope
from gridsense.report import wording as say

#: A floor under this share of the error tells a planner nothing.
_USELESS_FLOOR = 0.01


def layouts_text(context: Context, scope: Scope) -> str:
    """The layouts of a scope, as the words after 'no': '4 voltage meters of σ 1 % at the allowed sites'."""
    is_single = scope.count == 1 and scope.budget is None
    if context.priced:
        noun = say.meter_noun(context)
        offer = "at these costs" if "costs" in context.inputs else "from this catalogue"
        meters = f"{noun} {offer}" if is_single else f"{noun}s {offer}"
    elif not scope.devices:
        meters = "sensor of its site's own σ" if is_single else "sensors, each of its site's own σ,"
    else:
        meters = say.devices_text(scope.devices, are_several=not is_single)
    meters += say.at_allowed_sites(context)
    if context.filter is not None and not context.priced:
        meters += " with the same timing"
    if is_single:
        return f"single {meters}"
    if scope.count is None:
        return f"layout of {meters}"
    if scope.budget is None:
        return f"{scope.count:,} {meters}"
    return f"layout of {meters}, {scope.count:,} or fewer,"


def _cost_text(scope: Scope) -> str:
    return "" if scope.budget is None else f" for a cost of {say.money(scope.budget)} or less"


def _nothing_does_better(context: Context, scope: Scope) -> str:
    name = say.objective_name(context)
    return f"no other {layouts_text(context, scope)} can bring the {name} lower{_cost_text(scope)}"


def _nothing_goes_under(context: Context, certificate: Certificate, digits: int) -> str:
    scope = certificate.scope
    floor = say.floor_text(certificate.floor, context.objective_unit, digits)
    name = say.objective_name(context)
    return f"no {layouts_text(context, scope)} can bring the {name} under {floor}{_cost_text(scope)}"


def has_a_floor(certificate: Certificate) -> bool:
    return certificate.floor > max(_USELESS_FLOOR * certificate.best, 0.0)


def proof(context: Context, certificate: Certificate, digits: int) -> str:
    """How good the best layout that was found is. The floor is shown in the unit and the `digits` of the errors."""
    if certificate.best_is_optimal:
        return f"Optimal, proved: {_nothing_does_better(context, certificate.scope)}."
    if certificate.best_is_nearly_optimal:
        return f"Nearly optimal: {_nothing_goes_under(context, certificate, digits)}."
    found = "Not proved optimal: this is the best layout found. A better one may exist"
    if has_a_floor(certificate):
        return f"{found}, but {_nothing_goes_under(context, certificate, digits)}."
    return f"{found}{say.at_allowed_sites(context)}."


def proof_of_a_rival(context: Context, certificate: Certificate, digits: int) -> str:
    """The same for a better layout than the user's, which the sentence before has named."""
    if certificate.best_is_optimal:
        return f"That one is the best: {_nothing_does_better(context, certificate.scope)}."
    if has_a_floor(certificate):
        return f"A still better one may exist, but {_nothing_goes_under(context, certificate, digits)}."
    return f"A still better one may exist{say.at_allowed_sites(context)}."


def floor_in_full(context: Context, certificate: Certificate, digits: int) -> list[str]:
    """The floor under an optimal layout, which its `proof` leaves out."""
    if not certificate.best_is_optimal or certificate.floor <= 0:
        return []
    return [f"{say.capitalised(_nothing_goes_under(context, certificate, digits))}."]


def standing(certificate: Certificate) -> str:
    """A layout's certificate in a word or two, for a table."""
    if certificate.optimal:
        return "optimal"
    if certificate.has_a_better_rival:
        return "not the best"
    return "nearly optimal" if certificate.best_is_nearly_optimal else "best found"


def floor_cell(certificate: Certificate, digits: int) -> str:
    if certificate.floor > 0 or certificate.best_is_optimal:
        return say.floor_text(certificate.floor, "", digits)
    return "none"


def fewest(context: Context, goal: ErrorGoal, count: int) -> str:
    """Whether fewer meters could reach the error that was asked for."""
    noun = say.meter_noun(context)
    wanted = say.with_unit(f"{goal.rms:g}", context.unit)
    sites = say.at_allowed_sites(context)
    has_required = "require" in context.inputs
    if goal.fewest_possible >= count:
        aside = ", counting those required," if has_required else ""
        return f"Fewest possible, proved: it takes {counted(count, f'such {noun}')}{sites}{aside} to reach {wanted}."
    text = f"No layout of fewer {noun}s was found to reach {wanted}. One may exist"
    if goal.fewest_possible > 1:
        aside = ", counting those required" if has_required else ""
        return f"{text}, but it takes at least {goal.fewest_possible:,}{sites}{aside}."
    return f"{text}."


def cheapest(context: Context, goal: ErrorGoal, cost: float, least_cost: float) -> str:
    """Whether a cheaper layout could reach the error that was asked for."""
    layouts = layouts_text(context, Scope(None, cost, ()))
    wanted = say.with_unit(f"{goal.rms:g}", context.unit)
    if least_cost >= cost * (1 - 1e-9):
        return f"Cheapest, proved: no {layouts} can reach {wanted} for a cost under {say.money(cost)}."
    text = f"No cheaper layout was found to reach {wanted}. One may exist"
    if least_cost > 0:
        return f"{text}, but no {layouts} can do so for a cost under {say.money(least_cost)}."
    return f"{text}."
