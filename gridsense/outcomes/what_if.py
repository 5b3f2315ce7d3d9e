"""All that a page needs to score any layout of some sites on its own."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from gridsense.arrays import Floats, Indices
from gridsense.meters.meter import Meter, Site


class LimitTest(NamedTuple):
    """A bus or a branch is within its limits if its `room` is over its item's deviation times the `factor`."""

    item: int
    label: Site
    room: float
    factor: float
    is_a_branch: bool


class WrongCallCurves(NamedTuple):
    """For some items, the chance of a wrong call at even steps of arcsin(deviation / scale), from 0 to 90°."""

    items: Indices
    scales: Floats
    curves: Floats


class WhatIfPoint(NamedTuple):
    """One operating point. Each of its `roots` is a quantity in terms of independent standard errors.

    The axes of those errors are turned so that the weighted targets have the diagonal Gram matrix `worth`.
    """

    name: str
    share: float
    roots: Floats
    worth: Floats
    #: Site i has the readings from `starts[i]` up to `starts[i + 1]`.
    starts: Indices
    reading_roots: Indices
    noise: Floats
    #: For each target: its root, its weight, and the variance that no site can remove.
    target_roots: Indices
    target_weights: Floats
    unseen: Floats
    #: An item is a bus or a branch on one phase. Those that are scored come first, and then any other voltages.
    item_of_target: Indices
    scored_keys: Sequence[tuple[Site, str]]
    scored_weights: Floats
    checks: Sequence[LimitTest]
    wrong_calls: WrongCallCurves | None


class WhatIf(NamedTuple):
    """The `sites` are all of the `site_count` candidates, or a shortlist. `scale` turns a deviation into the unit."""

    sites: Sequence[Meter]
    site_count: int
    #: The layouts of the result, as positions among the sites.
    layouts: Sequence[Sequence[int]]
    points: Sequence[WhatIfPoint]
    scale: float
    total_weight: float
    #: Whether some meter is so precise that the roots need all their digits.
    is_delicate: bool
    #: The buses that are one site for a voltage meter with another, across a closed switch.
    joined: Mapping[Site, Site]


#: Makes the model in about so many numbers, or gives None if the result's own layouts would not fit.
WhatIfMaker = Callable[[float], WhatIf | None]
