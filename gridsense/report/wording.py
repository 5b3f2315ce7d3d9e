"""Numbers, sites and devices in a planner's words. A bound is always rounded to its safe side."""

from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

from gridsense.errors import counted, listing
from gridsense.planning.meters import Meter
from gridsense.planning.outcomes import Accuracy, Context, Errors

_ERROR_TITLES = {
    "voltage": "Voltage error, % of nominal",
    "angle": "Angle error, degrees",
    "flow": "Flow error, MVA",
    "load": "Load error, MVA",
    "unbalance": "Error of the negative-sequence voltage, % of nominal",
    "value": "Error, in the data's unit",
}


def figure(value: float, digits: int = 3, rounding: str = ROUND_HALF_EVEN) -> str:
    """So many significant digits, with an exponent only for extreme values."""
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


def gap_text(gap: float) -> str:
    return f"{figure(100 * gap, 2, ROUND_CEILING)} %" if gap < 1e6 else "any amount"


def share_text(part: float, whole: float) -> str:
    share = 100 * part / whole if whole > 0 else 0.0
    return f"{share:.1f} %" if share >= 1 or share < 1e-6 else f"{figure(share, 2)} %"


def money(cost: float) -> str:
    return f"{cost:,.10g}"


def digits_apart(first: float, second: float) -> int:
    """Enough digits to show the change from one figure to the other."""
    change = abs(first - second) / max(first, second, 1e-300)
    return 3 if change > 0.03 or change < 1e-9 else 4 if change > 0.003 else 5


def error_title(target: str) -> str:
    return _ERROR_TITLES[target]


def item_noun(target: str) -> str:
    return {"flow": "branch", "value": "site"}.get(target, "bus")


def meter_noun(context: Context) -> str:
    return "meter" if context.grid is not None else "sensor"


def worst_text(accuracy: Accuracy, target: str, scenario: str = "") -> str:
    noun = "" if target == "value" else item_noun(target) + " "
    return f"{figure(accuracy.worst)} at {noun}{accuracy.worst_at}" + f" ({scenario})" * bool(scenario)


def worst_case_text(errors: Errors, target: str) -> str:
    scenario, accuracy = errors.worst_case
    return worst_text(accuracy, target, scenario)


def rms_name(context: Context) -> str:
    return "mean RMS error" if context.scenario_weights else "RMS error"


def objective_name(context: Context) -> str:
    if context.objective == "worst":
        return f"{'weighted ' * ('weights' in context.inputs)}error of the worst {item_noun(context.target)}"
    return rms_name(context) + f" after losing one {meter_noun(context)}" * (context.objective == "loss")


def at_allowed_sites(context: Context) -> str:
    """What a proof must add where an option limits the sites."""
    return " at the allowed sites" if context.limits_the_sites else ""


def fall_text(before: float, after: float) -> str:
    return share_text(before - after, before)


def site_shown(context: Context, meter: Meter) -> str:
    """The site, with the buses' names where those hold other numbers."""
    grid = context.grid
    if grid is None or meter.to_bus is None:
        return str(meter.bus) if grid is None else grid.shown(meter.bus)
    if not grid.finder.otherwise_numbered.keys() & {meter.bus, meter.to_bus}:
        return context.site(meter)
    names = (grid.bus_names.get(bus, str(bus)) for bus in (meter.bus, meter.to_bus))
    return f"{context.site(meter)} ({' towards '.join(names)})"


def where(context: Context, meters: Sequence[Meter]) -> str:
    """'buses 8, 10'."""
    noun = "site" if context.grid is None or any(meter.to_bus is not None for meter in meters) else "bus"
    return f"{counted(len(meters), noun).partition(' ')[2]} {listing(site_shown(context, meter) for meter in meters)}"


def devices_text(devices: Iterable[tuple[str, float]], count: int | None = None) -> str:
    """'4 voltage meters of σ 1 %'."""
    texts = []
    for kind, sigma in dict.fromkeys(devices):
        noun = {"pmu": "PMU", "sensor": "sensor"}.get(kind, f"{kind} meter") + "s" * (count != 1)
        texts.append(f"{noun} of σ {sigma:g}" if kind == "sensor" else f"{noun} of σ {100 * sigma:g} %")
    return ("" if count is None else "single " if count == 1 else f"{count:,} ") + " or ".join(texts)
