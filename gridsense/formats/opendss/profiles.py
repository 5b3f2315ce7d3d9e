"""What the loads and generators draw over time, by the shapes that they follow."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats
from gridsense.errors import InputError, listing
from gridsense.formats.opendss.elements import EngineRecord, device_of, name_of
from gridsense.formats.opendss.names import unescaped
from gridsense.formats.opendss.shapes import Shape, Shapes
from gridsense.grid.source import OwnProfiles
from gridsense.notes import Topic, doubt

_START = np.datetime64("2025-01-01T00:00:00")
_MOST_TIMES = 366 * 24 * 60
#: How many shapes are read to tell whether the loads are placeholders.
_SHAPES_SAMPLED = 12
#: A shape with a higher peak gives a load its size, and not just its course.
_HIGHEST_MULTIPLIER = 2.0


class Follower(NamedTuple):
    """A device that follows a shape. Its powers are in kW and kvar, as drawn by a load or supplied by a generator."""

    name: str
    shape: str
    power: complex
    #: The script's multiplier of all loads or of all generators.
    scale: float = 1.0
    #: The highest value of a shape that a solar inverter can follow.
    ceiling: float = np.inf

    @property
    def kind(self) -> str:
        return self.name.partition(" ")[0]


class _Course(NamedTuple):
    """A shape's values, which repeat after `span` seconds. `seconds` is None if they are a `step` apart."""

    p: Floats
    q: Floats | None
    step: float
    span: float
    seconds: Floats | None
    is_actual: bool

    def at(self, values: Floats, seconds: Floats) -> Floats:
        if self.seconds is not None:
            return np.interp(seconds % self.span, self.seconds, values)
        return values[np.floor(seconds / self.step + 1e-6).astype(int) % len(values)]


def followers_of(records: Sequence[EngineRecord]) -> list[Follower]:
    """The devices that have a yearly, a daily or a duty shape."""
    followers = []
    for record in records:
        shaping = record.get("shaping")
        if not shaping:
            continue
        follower = Follower(name_of(record), unescaped(shaping["shape"]).lower(), shaping["power"])
        if record["kind"] != "pvsystem":
            followers.append(follower._replace(scale=shaping["scale"]))
        elif shaping["power"] > 0 and shaping["most"] > 0:
            # The solved output holds the inverter's efficiency and power factor.
            supplied = -device_of(record, 1.0).powers.sum() / 1e3
            ceiling = shaping["most"] / shaping["power"]
            followers.append(follower._replace(power=supplied / min(ceiling, 1.0), ceiling=ceiling))
    return followers


def placeholder_notes(followers: Sequence[Follower], shapes: Shapes) -> list[str]:
    """A doubt if loads take their size from their shapes, which a snapshot leaves out."""
    loads = sorted((one for one in followers if one.kind == "load"), key=lambda load: abs(load.power.real - 1))
    are_mostly_units = 2 * sum(load.power.real == 1 for load in loads) > max(len(loads), 2)
    peaks = {}
    for name in list(dict.fromkeys(load.shape for load in loads))[:_SHAPES_SAMPLED]:
        with suppress(InputError):  # a snapshot needs no shape, so a broken one is reported when it is asked for
            shape = shapes.shape(name)
            if not shape.is_actual:
                peaks[name] = max(map(abs, shape.lists.get("mult", ())), default=1.0)
    placeholders = []
    for load in loads:
        peak = peaks.get(load.shape, 1.0)
        if peak > _HIGHEST_MULTIPLIER or (are_mostly_units and load.power.real == 1 and abs(peak - 1) > 0.05):
            placeholders.append(load)
    if not placeholders:
        return []
    example = max(placeholders, key=lambda load: peaks[load.shape])
    kw = example.power.real
    text = (
        f"Some loads are placeholders: {example.name} is set to {kw:g} kW, and its load shape takes it to "
        f"{kw * peaks[example.shape]:.4g} kW. Use `profiles=case` to study them at their real size."
    )
    return [doubt(text, Topic.PLACEHOLDER_LOADS)]


def _course(shape: Shape) -> _Course | None:
    """The course of a shape, or None if it has no values or no times."""
    p = np.array(shape.lists.get("mult", ()))
    if not len(p):
        return None
    q = None
    if given := shape.lists.get("qmult"):
        q = np.r_[given, np.zeros(len(p))][: len(p)]
    if shape.step > 0:
        return _Course(p, q, shape.step, shape.step * len(p), None, shape.is_actual)
    seconds = 3600 * np.array(shape.lists.get("hour", ()))
    steps = np.diff(seconds)
    if len(seconds) != len(p) or not (steps > 0).any():
        return None
    step = steps[steps > 0].min()
    return _Course(p, q, step, seconds[-1] + (step if seconds[0] == 0 else 0), seconds, shape.is_actual)


def _drawn(follower: Follower, course: _Course, seconds: Floats) -> tuple[Floats, Floats]:
    """What a device draws at these times, in MW and Mvar."""
    power = follower.power
    p = np.minimum(course.at(course.p, seconds), follower.ceiling)
    is_solar = follower.kind == "pvsystem"
    q = None if course.q is None or is_solar else course.at(course.q, seconds)
    if course.is_actual and not is_solar:
        kw = p
        q_per_p = power.imag / power.real if power.real else 0.0
        kvar = p * q_per_p if q is None else q
    else:
        kw = follower.scale * power.real * p
        kvar = follower.scale * power.imag * (p if q is None else q)
    factor = 1e-3 if follower.kind == "load" else -1e-3
    return factor * kw, factor * kvar


def _times(courses: Mapping[str, _Course]) -> Floats:
    """The seconds from the start: at the finest step, for as long as the longest shape lasts."""
    span = max(course.span for course in courses.values())
    step = max(min(course.step for course in courses.values()), span / _MOST_TIMES, 1.0)
    return step * np.arange(max(round(span / step), 1), dtype=float)


def shape_profiles(followers: Sequence[Follower], shapes: Shapes) -> OwnProfiles | None:
    """The history that the shapes give, or None. A shorter shape repeats, and a coarser one holds each value."""
    names = dict.fromkeys(follower.shape for follower in followers if follower.shape in shapes.edits)
    courses = {name: course for name in names if (course := _course(shapes.shape(name)))}
    if empty := [name for name in names if name not in courses]:
        raise InputError(f"The load shape {listing(empty)} has no values, or no hours for them; complete it.")
    if not courses:
        return None
    seconds = _times(courses)
    whole_seconds = np.round(seconds).astype(int)
    times = _START + whole_seconds.astype("timedelta64[s]")
    texts = np.datetime_as_string(times, unit="s" if (whole_seconds % 60).any() else "m").tolist()
    drawn = {one.name: partial(_drawn, one, courses[one.shape], seconds) for one in followers if one.shape in courses}
    return texts, drawn
