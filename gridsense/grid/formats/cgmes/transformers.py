"""A power transformer's ends and tap changers as branches."""

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridsense.grid.formats.cgmes.objects import Item, Model
from gridsense.grid.stored.network import Branch, Network

_PHASE_CHANGERS = [f"PhaseTapChanger{kind}" for kind in ("Linear", "Symmetrical", "Asymmetrical", "Tabular")]
_TABLES = ("RatioTapChangerTable", "PhaseTapChangerTable")


class Habits(NamedTuple):
    """What exporters differ in. The stored voltages decide."""

    takes_steps_from_ssh: bool = False
    splits_magnetising: bool = True
    turns_by_the_clock: bool = False
    reactance_follows_the_tap: bool = True


class _End(NamedTuple):
    """In per unit of its rated voltage."""

    ratio: complex
    impedance: complex
    magnetising: complex


def joined(near: Branch, far: Branch) -> Branch:
    """The branch between two terminals' stubs."""
    ends = (near.ends[0], far.ends[0])
    is_closed = (near.is_closed[0], far.is_closed[0])
    return near._replace(ends=ends, is_closed=is_closed, rating=near.rating or far.rating)


class Transformers:
    def __init__(self, model: Model) -> None:
        self._items = model.items
        self._changers = model.by("TransformerEnd", "RatioTapChanger", *_PHASE_CHANGERS)
        self._solved_steps = model.by("TapChanger", "SvTapStep")
        self._points = {table: own for name in _TABLES for table, own in model.by(name, f"{name}Point").items()}

    @staticmethod
    def _turn(changer: Item, step: float) -> complex:
        offset = step - changer.number("neutralStep")
        if changer.kind == "RatioTapChanger":
            return 1 + offset * changer.number("stepVoltageIncrement") / 100
        boost = offset * changer.number("voltageStepIncrement") / 100
        if changer.kind == "PhaseTapChangerAsymmetrical":
            return 1 + cmath.rect(boost, math.radians(changer.number("windingConnectionAngle")))
        by_angle = math.radians(offset * changer.number("stepPhaseShiftIncrement"))
        return cmath.rect(1, by_angle or 2 * math.atan(boost / 2))

    def _reactance(self, changer: Item, step: float, own: float) -> float:
        """Of a phase shifter, from xMin at no shift to xMax at the largest."""
        least = changer.number("xMin") or own
        most = changer.number("xMax")
        ends = (cmath.phase(self._turn(changer, changer.number(name))) for name in ("highStep", "lowStep"))
        angle = cmath.phase(self._turn(changer, step))
        largest = max(ends)
        if not (0 < least <= most and largest > 1e-9):
            return own
        share = math.sin(angle / 2) / math.sin(largest / 2)
        if changer.kind == "PhaseTapChangerAsymmetrical":
            slope, here, top = map(math.tan, (math.radians(changer.number("windingConnectionAngle")), angle, largest))
            share = here / top * (slope - top) / ((slope - here) or 1.0)
        return least + (most - least) * share**2

    def _end(self, end: Item, kv: float, base_mva: float, habits: Habits, impedance: complex) -> _End:
        """The end at its taps, which also change the `impedance`."""
        rated = end.number("ratedU", None)
        ohms = _base_ohms(end, base_mva)
        parts = {"r": impedance.real * ohms, "x": impedance.imag * ohms, "g": end.number("g"), "b": end.number("b")}
        clock = end.number("phaseAngleClock") * habits.turns_by_the_clock
        ratio = cmath.rect(rated / kv, -math.radians(30 * clock))
        for changer in self._changers.get(end.id, ()):
            step = changer.number("step", changer.number("normalStep", changer.number("neutralStep")))
            if changer.id in self._solved_steps and not habits.takes_steps_from_ssh:
                step = self._solved_steps[changer.id][0].number("position", step)
            table = next((changer[name] for name in _TABLES if changer[name] in self._points), None)
            if table is not None:
                points = sorted(self._points[table], key=lambda point: point.number("step"))
                ratio *= cmath.rect(_at(points, step, "ratio", 1.0), math.radians(_at(points, step, "angle")))
                parts = {name: value * (1 + _at(points, step, name) / 100) for name, value in parts.items()}
                continue
            ratio *= self._turn(changer, step)
            if habits.reactance_follows_the_tap:
                parts["x"] = self._reactance(changer, step, parts["x"])
        if not 1e-3 < abs(ratio) < 1e3:
            raise end.error(f"its ratedU and its taps give a ratio of {abs(ratio):g}; correct them")
        return _End(ratio, complex(parts["r"], parts["x"]) / ohms, complex(parts["g"], parts["b"]) * ohms)

    def add(self, network: Network, ends: Sequence[Item], stubs: Mapping[str, Branch], habits: Habits) -> None:
        """`stubs` gives each end's terminal as a branch with its node, its state and its rating."""
        identity = ends[0]["PowerTransformer"]
        title = self._items[identity]["name"] if identity in self._items else ""
        own = [stubs[end["Terminal"]]._replace(name=f"transformer {identity}", title=title) for end in ends]
        kvs = [network.nodes[stub.ends[0]].kv for stub in own]
        base = network.base_mva
        shared = 0.5 * habits.splits_magnetising
        impedances = [complex(end.number("r"), end.number("x")) / _base_ohms(end, base) for end in ends]
        if len(ends) == 2:
            # A tap changes the whole impedance, on whichever end the file has put it.
            first = self._end(ends[0], kvs[0], base, habits, sum(impedances))
            second = self._end(ends[1], kvs[1], base, habits, first.impedance)
            total = first.magnetising + second.magnetising
            inner = (total / 2, total / 2) if shared else (first.magnetising, second.magnetising)
            branch = joined(*own)._replace(impedance=second.impedance, is_transformer=True)
            network.branches.append(branch._replace(ratios=(first.ratio, second.ratio), inner=inner))
            return
        found = [self._end(end, kv, base, habits, z) for end, kv, z in zip(ends, kvs, impedances, strict=True)]
        network.add_star(
            [
                stub._replace(
                    impedance=end.impedance,
                    ratios=(end.ratio, 1),
                    inner=((1 - shared) * end.magnetising, shared * end.magnetising),
                    is_transformer=True,
                )
                for stub, end in zip(own, found, strict=True)
            ]
        )


def _base_ohms(end: Item, base_mva: float) -> float:
    if not (rated := end.number("ratedU", None)) > 1e-6:
        raise end.error("its ratedU must be above 0")
    return rated**2 / base_mva


def _at(points: Sequence[Item], step: float, name: str, default: float = 0.0) -> float:
    steps = [point.number("step") for point in points]
    values = [point.number(name, default) for point in points]
    return float(np.interp(step, steps, values))
