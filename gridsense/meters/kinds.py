"""The kinds of meter: what each reads, and so where it can go; its usual accuracy; and its mark in a diagram."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cache

from gridsense.arguments import MAX_SIGMA
from gridsense.errors import InputError, check_choice, check_number, listing, suggestion

VOLTAGES = ("v", "va")
MARKS = ("hexagon", "pentagon", "circle", "diamond", "square", "triangle", "triangle_down", "star4", "star5", "star6")

_AT_A_BUS = (*VOLTAGES, "p", "q")
_ON_A_BRANCH = ("p", "q", "i", "i_real", "i_imaginary")
TAP = "tap"


@dataclass(frozen=True)
class MeterKind:
    """A kind of meter, by what it reads. Give one as `meter=`. On three phases it reads each phase.

    Args:
        name: What the output and a layout call it, in lower case.
        at_bus: What it reads at its bus: "v" and "va", the voltage's magnitude and angle; "p" and "q", the injection.
        on_branch: What it reads at one branch end, which is then its site: "p", "q", the current's magnitude "i", or
            its parts "i_real" and "i_imaginary"; or "tap", the tap of a transformer.
        on_each_branch: The same but for "tap", on every branch at its bus, as a PMU does.
        sigma: Its standard deviation, unless the study gives one. It is in pu for "v" and in radians for "va". For the
            others it is a share of the apparent power, of the current or of the tap's ratio.
        mark: Its shape in a diagram: "hexagon", "pentagon", "circle", "diamond", "square", "triangle",
            "triangle_down", "star4", "star5" or "star6".

    Examples:
        >>> wattmeter = gs.MeterKind("wattmeter", on_branch=["p"], sigma=0.005)
        >>> gs.place("ieee14", m=1, meter=wattmeter, target="flow").meters[0].kind
        'wattmeter'
        >>> gs.MeterKind.named("pmu").on_each_branch
        ('i_real', 'i_imaginary')
    """

    name: str
    _: KW_ONLY
    at_bus: Sequence[str] = ()
    on_branch: Sequence[str] = ()
    on_each_branch: Sequence[str] = ()
    sigma: float = 0.01
    mark: str = "hexagon"

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"[a-z][a-z0-9_+]{0,39}", self.name):
            raise InputError(f"A kind of meter needs a name of small letters, digits and _, not {self.name!r:.60}.")
        for where, known in (
            ("at_bus", _AT_A_BUS),
            ("on_branch", (*_ON_A_BRANCH, TAP)),
            ("on_each_branch", _ON_A_BRANCH),
        ):
            given = getattr(self, where)
            quantities = [check_choice(where, own, known) for own in ([given] if isinstance(given, str) else given)]
            object.__setattr__(self, where, tuple(dict.fromkeys(quantities)))
        object.__setattr__(self, "sigma", check_number("sigma", self.sigma, most=MAX_SIGMA))
        object.__setattr__(self, "mark", check_choice("mark", self.mark, MARKS))
        if not (self.at_bus or self.on_branch or self.on_each_branch):
            raise InputError(f"The kind {self.name} reads nothing. Give at_bus, on_branch or on_each_branch.")
        if self.on_branch and self.on_each_branch:
            raise InputError(f"The kind {self.name} reads one branch or all. Drop on_branch or on_each_branch.")

    @staticmethod
    def named(name: str) -> "MeterKind":
        """A built-in kind: "voltage", "pmu", "flow", "injection", "current", "tap", "station", or a sum, by "+"."""
        spelt = kind_of(name)
        if spelt is None:
            raise InputError(f"The kind '{name}' is not known.{unknown_kind(name)}.")
        return _built_in(spelt)


class OwnKindName(str):
    """The name of a user's kind. A meter's `kind` is text, so the name carries the definition with it."""

    definition: MeterKind


KINDS = {
    kind.name: kind
    for kind in (
        MeterKind("voltage", at_bus=["v"], mark="circle"),
        MeterKind("pmu", at_bus=["v", "va"], on_each_branch=["i_real", "i_imaginary"], sigma=0.002, mark="diamond"),
        MeterKind("flow", on_branch=["p", "q"], mark="triangle"),
        MeterKind("injection", at_bus=["p", "q"], mark="square"),
        MeterKind("current", on_branch=["i"], mark="triangle_down"),
        MeterKind(TAP, on_branch=[TAP], sigma=0.0001, mark="pentagon"),
        MeterKind("station", at_bus=["v"], on_each_branch=["p", "q"], sigma=0.005),
    )
}
VOLTAGE = KINDS["voltage"]
PMU = KINDS["pmu"]
STATION = KINDS["station"]
#: The one kind where there is no grid. It reads its site's value, as a voltage meter does its bus's.
SENSOR = MeterKind("sensor", at_bus=["v"], mark="circle")

#: The mark of a device that reads several things, by the last of them.
_STARS = {"injection": "star4", "flow": "star5", "current": "star6", TAP: "hexagon"}


def kind_of(text: str) -> str | None:
    """The built-in kind that is spelt so, if any. A device that reads several things has one such as voltage+flow."""
    written = [part.strip() for part in text.lower().split("+")]
    known = [part for part in KINDS if part in written]
    if len(known) != len(written) or ({PMU.name, STATION.name} & set(known) and len(known) > 1):
        return None
    return "+".join(known)


def unknown_kind(text: str) -> str:
    """The advice that follows a message about a kind that is not known."""
    return (
        f"{suggestion(text, KINDS)} Use {listing(KINDS)}, or several but pmu and station joined by +, as voltage+flow"
    )


@cache
def _built_in(name: str) -> MeterKind:
    if "+" not in name:
        return SENSOR if name == SENSOR.name else KINDS[name]
    parts = [KINDS[part] for part in name.split("+")]
    return MeterKind(
        name,
        at_bus=[quantity for part in parts for quantity in part.at_bus],
        on_branch=[quantity for part in parts for quantity in part.on_branch],
        sigma=max(part.sigma for part in parts),
        mark=_STARS[parts[-1].name],
    )


def name_of(kind: MeterKind) -> str:
    """The text that stands for a kind in its meters."""
    if kind_of(kind.name) == kind.name and kind == _built_in(kind.name):
        return kind.name
    is_reserved = kind.name in (*KINDS, SENSOR.name) and kind.name != STATION.name  # programs had that name first
    if "+" in kind.name or is_reserved:
        raise InputError(f"The name '{kind.name}' is for a built-in kind of meter. Give yours another, with no +.")
    name = OwnKindName(kind.name)
    name.definition = kind
    return name


def definition_of(name: str) -> MeterKind:
    return name.definition if isinstance(name, OwnKindName) else _built_in(name)


def sits_on_a_branch(name: str) -> bool:
    return bool(definition_of(name).on_branch)


def reads_a_tap(name: str) -> bool:
    return TAP in definition_of(name).on_branch


def reads_only_the_voltage(name: str) -> bool:
    """Whether it reads one magnitude, whose error can be set beside its sigma."""
    kind = definition_of(name)
    return kind.at_bus == ("v",) and not kind.on_branch and not kind.on_each_branch


def reads_an_injection(name: str) -> bool:
    return not set(definition_of(name).at_bus) <= set(VOLTAGES)


def noun_of(name: str) -> str:
    """What a sentence calls a meter of this kind."""
    if name == PMU.name:
        return "PMU"
    if name == TAP:
        return "tap reading"
    if name == STATION.name:
        return "station monitor"
    return name if name.endswith(("meter", "sensor")) else f"{name} meter"


def sigma_unit(name: str) -> str:
    """What a sigma of this kind of meter is in."""
    if name == SENSOR.name:
        return "the data's unit"
    kind = definition_of(name)
    units = [unit for quantity, unit in (("v", "pu"), ("va", "rad")) if quantity in kind.at_bus]
    if kind.on_branch or kind.on_each_branch or reads_an_injection(name):
        units.append("share of the reading")
    return f"{' and '.join(units)} (0.01 is 1 %)"


def accuracy_text(name: str, sigma: float) -> str:
    """A sigma in the words that suit this kind of meter."""
    if name == SENSOR.name:
        return f"σ {sigma:g}"
    kind = definition_of(name)
    words = [f"{sigma:g} {unit}" for quantity, unit in (("v", "pu"), ("va", "rad")) if quantity in kind.at_bus]
    if kind.on_each_branch and len(words) == len(VOLTAGES):
        words = []  # as the total vector error of a phasor is stated
    if kind.on_branch or kind.on_each_branch or reads_an_injection(name):
        words.append(f"{sigma * 100:g} % of the reading")
    return f"σ {' and '.join(words)}"
