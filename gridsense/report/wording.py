"""Numbers, sites and devices in a planner's words. A bound is always rounded to its safe side."""

from collections.abc import Iterable, Sequence
from decimal import ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from typing import NamedTuple

from gridsense.errors import listing, plural
from gridsense.meters.kinds import SENSOR, noun_of
from gridsense.meters.meter import Meter, Site
from gridsense.outcomes import Accuracy, Context, Errors

_ERROR_TITLES = {
    "voltage": "Voltage error, % of nominal",
    "angle": "Angle error, degrees",
    "flow": "Flow error, MVA",
    "loading": "Loading error, % of the rating",
    "load": "Load error, MVA",
    "unbalance": "Negative-sequence voltage error, % of nominal",
    "limits": "Error weighted by risk, % of nominal or of the rating",
    "value": "Error, in the data's unit",
}
#: How a sentence says which quantity's error is meant, where that is not the voltage's.
_TARGET_WORDS = {
    "angle": "the angles",
    "flow": "the branch flows",
    "loading": "the branch loadings",
    "load": "the loads",
    "unbalance": "the unbalance",
}
_NO_WRONG_CALL = 5e-4
_ITEM_NOUNS = {"flow": "branch", "loading": "branch", "value": "site"}


class _ObjectiveWords(NamedTuple):
    """What an objective is called in a sentence and over a column."""

    name: str
    column: str


_OBJECTIVES = {
    "rms": _ObjectiveWords("{rms}", "{rms}"),
    "worst": _ObjectiveWords("{weighted}error at the worst {item}", "{weighted}worst {item} error"),
    "loss": _ObjectiveWords("{rms} after losing one {meter}", "{rms} if one fails"),
}


def figure(value: float, digits: int = 3, rounding: str = ROUND_HALF_EVEN) -> str:
    """A number to so many significant digits, with an exponent only for extreme values."""
    if value == 0:
        return "0"
    exact = Decimal(f"{value:.12e}")
    rounded = exact.quantize(Decimal(1).scaleb(exact.adjusted() - digits + 1), rounding)
    return f"{rounded:,f}" if 1e-6 <= abs(value) < 1e9 else f"{rounded:e}"


def with_unit(text: str, unit: str) -> str:
    return f"{text}°" if unit == "degree" else f"{text} {unit}".rstrip()


def error_text(value: float, unit: str, digits: int = 3) -> str:
    return with_unit(figure(value, digits), unit)


def floor_text(value: float, unit: str, digits: int = 3) -> str:
    return with_unit(figure(value, digits, ROUND_FLOOR), unit)


def capitalised(text: str) -> str:
    """The text with a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def share_text(part: float, whole: float) -> str:
    share = 100 * part / whole if whole > 0 else 0.0
    return f"{share:.1f} %" if share >= 1 or share < 1e-6 else f"{figure(share, 2)} %"


def money(cost: float) -> str:
    return f"{cost:,.10g}"


def digits_apart(first: float, second: float) -> int:
    """Enough digits to show the change from one figure to the other."""
    change = abs(first - second) / max(abs(first), abs(second), 1e-300)
    if change > 0.03 or change < 1e-9:
        return 3
    return 4 if change > 0.003 else 5


def error_title(target: str, data_unit: str = "") -> str:
    return f"Error, {data_unit}" if data_unit else _ERROR_TITLES[target]


def unit_text(context: Context) -> str:
    """'in % of nominal voltage'."""
    words = {"%": f"% of {_whole(context)}", "degree": "degrees", "": context.data_unit or "the data's unit"}
    return f"in {words.get(context.unit, context.unit)}"


def _whole(context: Context) -> str:
    """What an error in % is a share of."""
    return {"loading": "the rating", "limits": "nominal voltage or of the rating"}.get(
        context.target, "nominal voltage"
    )


def item_noun(target: str) -> str:
    return _ITEM_NOUNS.get(target, "bus")


def meter_noun(context: Context) -> str:
    return "meter" if context.grid is not None else "sensor"


def worst_text(context: Context, accuracy: Accuracy, target: str, scenario: str = "") -> str:
    """'0.707 at bus 8 (night)'."""
    place = short_name(context, accuracy.worst_at)
    if context.grid is not None:
        place = f"{item_noun(target)} {place}"
    if scenario:
        place += f" ({scenario})"
    return f"{figure(accuracy.worst)} at {place}"


def worst_case_text(context: Context, errors: Errors) -> str:
    scenario, accuracy = errors.worst_case
    return worst_text(context, accuracy, context.target, scenario)


def rms_name(context: Context) -> str:
    name = "risk-weighted RMS error" if context.is_of_limits else "RMS error"
    return f"mean {name}" if context.scenario_weights else name


def _filled(template: str, context: Context) -> str:
    return template.format(
        rms=rms_name(context),
        weighted="weighted " if context.is_weighted else "",
        item=item_noun(context.target),
        meter=meter_noun(context),
    )


def objective_name(context: Context) -> str:
    if context.has_an_own_objective:
        return context.objective
    return _filled(_OBJECTIVES[context.objective].name, context)


def objective_column(context: Context) -> str:
    if context.has_an_own_objective:
        return capitalised(context.objective)
    return capitalised(_filled(_OBJECTIVES[context.objective].column, context))


def effect(context: Context, before: float, after: float) -> str:
    """'the RMS error falls from 0.615 % to 0.490 % of nominal voltage', of the objective."""
    digits = digits_apart(before, after)
    old = error_text(before, context.objective_unit, digits)
    new = error_text(after, context.objective_unit, digits)
    change = f"stays at {new}" if old == new else f"{'falls' if after < before else 'rises'} from {old} to {new}"
    text = f"the {objective_name(context)} {change}"
    if context.objective_unit == "%" and not context.is_of_limits:
        text += f" of {_whole(context)}"
    if context.minimises_worst and context.is_weighted:
        text += ", where each error counts times the square root of its weight"
    if context.target in _TARGET_WORDS:
        return f"for {_TARGET_WORDS[context.target]}, {text}"
    return text


def calls_text(calls: float | None) -> str:
    """An expected number of wrong calls."""
    if calls is None:
        return ""
    return "0" if calls < _NO_WRONG_CALL else figure(calls)


def wrong_calls(before: float | None, after: float | None) -> list[str]:
    """A sentence on the expected wrong calls, if there are any limits."""
    if before is None or after is None:
        return []
    what = "wrong calls, that is missed violations and false alarms,"
    if max(before, after) < _NO_WRONG_CALL:
        return [f"No {what} are expected, even with no new meter."]
    old, new = calls_text(before), calls_text(after)
    change = f"stay at {new}" if old == new else f"{'fall' if after < before else 'rise'} from {old} to {new}"
    return [f"The expected {what} {change} at any one time."]


def at_allowed_sites(context: Context) -> str:
    """What a proof must add where an option limits the sites."""
    return " at the allowed sites" if context.limits_the_sites else ""


def fall_text(before: float, after: float) -> str:
    return share_text(before - after, before)


def short_name(context: Context, site: Site) -> str:
    """A bus, a branch or a column as a table shows it. A bus whose identity is an mRID goes by its name."""
    return str(site) if context.grid is None else context.grid.short_name(site)


def short_names(context: Context, sites: Iterable[Site], limit: int = 12) -> str:
    return listing((short_name(context, site) for site in sites), limit)


def bus_name(context: Context, bus: Site) -> str:
    """The name that the case gives a bus, if any."""
    return "" if context.grid is None else context.grid.bus_names.get(bus, "")


def name_beside(context: Context, bus: Site) -> str:
    """The bus's name for a column beside its `short_name`, which is empty if that is the name already."""
    name = bus_name(context, bus)
    return "" if name == short_name(context, bus) else name


def site_shown(context: Context, meter: Meter) -> str:
    """A meter's site, with the buses' names where those hold other numbers."""
    grid = context.grid
    if grid is None:
        return str(meter.bus)
    if meter.to_bus is None:
        return grid.shown(meter.bus)
    label = grid.short_name(context.site(meter))
    if not grid.finder.otherwise_numbered.keys() & {meter.bus, meter.to_bus}:
        return label
    names = (grid.bus_names.get(bus, str(bus)) for bus in (meter.bus, meter.to_bus))
    return f"{label} ({' towards '.join(names)})"


def where(context: Context, meters: Sequence[Meter]) -> str:
    """'buses 8, 10'."""
    are_buses = context.grid is not None and all(meter.to_bus is None for meter in meters)
    noun = plural("bus" if are_buses else "site", len(meters))
    return f"{noun} {listing(site_shown(context, meter) for meter in meters)}"


def typed_meters(context: Context, meters: Sequence[Meter], with_devices: bool, limit: int = 12) -> str:
    """A layout as it would be typed: '8, 10', or 'pmu:2, flow:4-7'."""
    sites = []
    for meter in meters:
        site = context.short_site(meter)
        sites.append(f"{meter.device}:{site}" if with_devices else site)
    return listing(sites, limit)


def devices_text(devices: Iterable[tuple[str, float]], are_several: bool = True) -> str:
    """'voltage meters of σ 1 % or PMUs of σ 0.2 %'."""
    texts = []
    for kind, sigma in dict.fromkeys(devices):
        noun = noun_of(kind)
        accuracy = f"{sigma:g}" if kind == SENSOR.name else f"{100 * sigma:g} %"
        texts.append(f"{noun}s of σ {accuracy}" if are_several else f"{noun} of σ {accuracy}")
    return " or ".join(texts)
