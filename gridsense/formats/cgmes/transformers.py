"""A power transformer's ends and tap changers as branches."""

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridsense.formats.cgmes.objects import Item, Model
from gridsense.grid.stored.network import Branch, StoredNetwork
from gridsense.grid.taps import TapChanger

_PHASE_CHANGERS = [f"PhaseTapChanger{kind}" for kind in ("Linear", "Symmetrical", "Asymmetrical", "Tabular")]
_TABLES = ("RatioTapChangerTable", "PhaseTapChangerTable")


class Habits(NamedTuple):
    """The conventions in which exporters differ. The stored voltages decide which a model follows."""

    takes_steps_from_ssh: bool = False
    splits_magnetising: bool = True
    turns_by_the_clock: bool = False
    reactance_follows_the_tap: bool = True
    sv_injections_are_drawn: bool = False


class _End(NamedTuple):
    """One end of a transformer at its taps, in per unit of its rated voltage."""

    ratio: complex
    impedance: complex
    magnetising: complex
    tap_changer: TapChanger | None


def joined(near: Branch, far: Branch) -> Branch:
    """The branch between two terminals' stubs."""
    ends = (near.ends[0], far.ends[0])
    is_closed = (near.is_closed[0], far.is_closed[0])
    return near._replace(ends=ends, is_closed=is_closed, rating=near.rating or far.rating)


class Transformers:
    """A model's tap changers, with which its transformers are added to a network."""

    def __init__(self, model: Model) -> None:
        self._items = model.items
        self._changers = model.by("TransformerEnd", "RatioTapChanger", *_PHASE_CHANGERS)
        self._solved_steps = model.by("TapChanger", "SvTapStep")
        self._table_points: dict[str, list[Item]] = {}
        for kind in _TABLES:
            self._table_points.update(model.by(kind, f"{kind}Point"))

    def _step(self, changer: Item, habits: Habits) -> float:
        """The step that a tap changer is on."""
        normal = changer.number("normalStep", changer.number("neutralStep"))
        step = changer.number("step", normal)
        if changer.id in self._solved_steps and not habits.takes_steps_from_ssh:
            return self._solved_steps[changer.id][0].number("position", step)
        return step

    def _table(self, changer: Item) -> list[Item]:
        """The points of a tap changer's table, in the order of their steps. There are none if it has no table."""
        for kind in _TABLES:
            if changer[kind] in self._table_points:
                return sorted(self._table_points[changer[kind]], key=lambda point: point.number("step"))
        return []

    def _at_taps(self, end: Item, kv: float, base_mva: float, habits: Habits, impedance: complex) -> _End:
        """The end at its taps, which also change the `impedance`."""
        rated_kv = end.number("ratedU", None)
        ohms = _base_ohms(end, base_mva)
        parts = {"r": impedance.real * ohms, "x": impedance.imag * ohms, "g": end.number("g"), "b": end.number("b")}
        clock = end.number("phaseAngleClock")
        clock_degrees = 30 * clock if habits.turns_by_the_clock else 0.0
        ratio = cmath.rect(rated_kv / kv, -math.radians(clock_degrees))
        tap_changer = None
        for changer in self._changers.get(end.id, ()):
            step = self._step(changer, habits)
            if changer.kind == "RatioTapChanger":
                tap_changer = _ratio_changer(changer, step, self._table(changer))
            if table := self._table(changer):
                size = _interpolated(table, step, "ratio", 1.0)
                degrees = _interpolated(table, step, "angle")
                ratio *= cmath.rect(size, math.radians(degrees))
                parts = {name: value * (1 + _interpolated(table, step, name) / 100) for name, value in parts.items()}
            else:
                ratio *= _tap_ratio(changer, step)
                if habits.reactance_follows_the_tap:
                    parts["x"] = _tap_reactance(changer, step, parts["x"])
        if not 1e-3 < abs(ratio) < 1e3:
            raise end.error(f"its ratedU and its taps give a ratio of {abs(ratio):g}; correct them")
        return _End(ratio, complex(parts["r"], parts["x"]) / ohms, complex(parts["g"], parts["b"]) * ohms, tap_changer)

    def add(self, network: StoredNetwork, ends: Sequence[Item], stubs: Mapping[str, Branch], habits: Habits) -> None:
        """Add the transformer that has these ends: a branch for two, or a star for more.

        `stubs` gives each end's terminal as a branch with its node, its state and its rating.
        """
        identifier = ends[0]["PowerTransformer"]
        title = self._items[identifier]["name"] if identifier in self._items else ""
        windings = [
            stubs[end["Terminal"]]._replace(name=f"transformer {identifier}", title=title, is_transformer=True)
            for end in ends
        ]
        kvs = [network.nodes[winding.ends[0]].kv for winding in windings]
        base_mva = network.base_mva
        impedances = [complex(end.number("r"), end.number("x")) / _base_ohms(end, base_mva) for end in ends]
        if len(ends) == 2:
            # A tap changes the whole impedance, on whichever end the file has put it.
            first = self._at_taps(ends[0], kvs[0], base_mva, habits, sum(impedances))
            second = self._at_taps(ends[1], kvs[1], base_mva, habits, first.impedance)
            network.branches.append(_two_windings(joined(*windings), first, second, habits))
            return
        legs = []
        for winding, end, kv, impedance in zip(windings, ends, kvs, impedances, strict=True):
            legs.append(_leg_of_star(winding, self._at_taps(end, kv, base_mva, habits, impedance), habits))
        network.add_star(legs)


def _two_windings(branch: Branch, first: _End, second: _End, habits: Habits) -> Branch:
    """The branch of a two-winding transformer, whose `second` end holds the whole impedance."""
    inner = (first.magnetising, second.magnetising)
    if habits.splits_magnetising:
        half = (first.magnetising + second.magnetising) / 2
        inner = (half, half)
    ratios = first.ratio, second.ratio
    return _with_taps(branch, first, second)._replace(impedance=second.impedance, ratios=ratios, inner=inner)


def _leg_of_star(winding: Branch, end: _End, habits: Habits) -> Branch:
    share_at_star = 0.5 if habits.splits_magnetising else 0.0
    inner = ((1 - share_at_star) * end.magnetising, share_at_star * end.magnetising)
    return _with_taps(winding, end)._replace(impedance=end.impedance, ratios=(end.ratio, 1), inner=inner)


def _with_taps(branch: Branch, first: _End, second: _End | None = None) -> Branch:
    near, far = first.tap_changer, second.tap_changer if second else None
    return branch._replace(has_taps=(near is not None, far is not None), tap_changers=(near, far))


def _ratio_changer(changer: Item, position: float, table: Sequence[Item]) -> TapChanger:
    """With a table, the step is the mean of those to each side."""
    positions = position - 1, position, position + 1
    if not table:
        below, ratio, above = (abs(_tap_ratio(changer, own)) for own in positions)
        return TapChanger(ratio, (above - below) / 2, position)
    below, ratio, above = (_interpolated(table, own, "ratio", 1.0) for own in positions)
    return TapChanger(ratio, (above - below) / max((above != ratio) + (below != ratio), 1), position)


def _tap_ratio(changer: Item, step: float) -> complex:
    """The complex ratio that a tap changer with no table gives at this step."""
    offset = step - changer.number("neutralStep")
    if changer.kind == "RatioTapChanger":
        return 1 + offset * changer.number("stepVoltageIncrement") / 100
    boost = offset * changer.number("voltageStepIncrement") / 100
    if changer.kind == "PhaseTapChangerAsymmetrical":
        return 1 + cmath.rect(boost, math.radians(changer.number("windingConnectionAngle")))
    angle = math.radians(offset * changer.number("stepPhaseShiftIncrement"))
    if not angle:
        angle = 2 * math.atan(boost / 2)
    return cmath.rect(1, angle)


def _tap_reactance(changer: Item, step: float, untapped: float) -> float:
    """The reactance at this step. A phase shifter's runs from xMin at no shift to xMax at the largest."""
    least = changer.number("xMin") or untapped
    most = changer.number("xMax")
    angle = cmath.phase(_tap_ratio(changer, step))
    at_high_step = cmath.phase(_tap_ratio(changer, changer.number("highStep")))
    at_low_step = cmath.phase(_tap_ratio(changer, changer.number("lowStep")))
    largest = max(at_high_step, at_low_step)
    if not (0 < least <= most and largest > 1e-9):
        return untapped
    if changer.kind == "PhaseTapChangerAsymmetrical":
        tan_winding = math.tan(math.radians(changer.number("windingConnectionAngle")))
        tan_angle = math.tan(angle)
        tan_largest = math.tan(largest)
        divisor = (tan_winding - tan_angle) or 1.0
        share = tan_angle / tan_largest * (tan_winding - tan_largest) / divisor
    else:
        share = math.sin(angle / 2) / math.sin(largest / 2)
    return least + (most - least) * share**2


def _base_ohms(end: Item, base_mva: float) -> float:
    rated_kv = end.number("ratedU", None)
    if not rated_kv > 1e-6:
        raise end.error("its ratedU must be above 0")
    return rated_kv**2 / base_mva


def _interpolated(table: Sequence[Item], step: float, name: str, default: float = 0.0) -> float:
    """A property of a table's points at this step."""
    steps = [point.number("step") for point in table]
    values = [point.number(name, default) for point in table]
    return float(np.interp(step, steps, values))
