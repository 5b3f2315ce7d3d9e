"""Each bus's nominal voltage, where the script gives none or one that cannot be right."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from gridsense.errors import listing
from gridsense.grid.buses import Bus
from gridsense.grid.formats.opendss.elements import EngineRecord, buses_of
from gridsense.grid.phases.feeder import Conductor

_PLAUSIBLE = (0.65, 1.35)
_DEAD_VOLTS = 1.0


class _Rating(NamedTuple):
    """A voltage to neutral that a source or a winding is rated for. The lowest `rank` is trusted most."""

    rank: int
    volts: float


def _level(voltages: Mapping[int, complex]) -> float:
    """A bus's solved voltage to neutral. Three phases are judged between themselves, as they may float."""
    if {1, 2, 3} <= voltages.keys() and min(abs(voltages[number]) for number in (1, 2, 3)) > _DEAD_VOLTS:
        between = [abs(voltages[one] - voltages[other]) for one, other in ((1, 2), (2, 3), (3, 1))]
        return max(between) / 3**0.5
    return max(map(abs, voltages.values()), default=0.0)


def _rank(record: EngineRecord, winding: int) -> int:
    """A rating's rank: sources first, then secondary windings, then primaries; in each, single-phase ones last."""
    if record["kind"] == "vsource":
        return 0
    rank = 3 if winding == 0 else 1
    if record["phases"] == 1:
        rank += 1
    return rank


def _ratings_by_zone(records: Sequence[EngineRecord], zones: nx.utils.UnionFind) -> dict[Bus, list[_Rating]]:
    """The ratings of the sources and windings in each zone, under the bus that stands for it."""
    ratings: dict[Bus, list[_Rating]] = defaultdict(list)
    for record in records:
        # A single-phase rating may be between phases or to neutral.
        divisors = (3**0.5, 1.0) if record["phases"] == 1 else (3**0.5,)
        for winding, (bus, kv) in enumerate(zip(buses_of(record), record.get("kvs", ()), strict=False)):
            rank = _rank(record, winding)
            ratings[zones[bus]] += [_Rating(rank, 1e3 * float(kv) / divisor) for divisor in divisors]
    return ratings


def _rated_volts(ratings: list[_Rating], level: float) -> float:
    """The most trusted rating that fits the solved `level`, or 0 if none does."""
    fitting = [rating for rating in ratings if rating.volts and 0.75 < level / rating.volts < 1.25]
    if not fitting:
        return 0.0
    return min(fitting, key=lambda rating: rating.rank).volts


def _is_plausible(given: float, rated: float) -> bool:
    """Whether the script gives a base, and no rating contradicts it. Either is 0 where there is none."""
    if not given:
        return False
    return not rated or _PLAUSIBLE[0] < rated / given < _PLAUSIBLE[1]


def _inferred_notes(inferred: list[Bus], bases: Mapping[Bus, float]) -> list[str]:
    if not inferred:
        return []
    kvs = {round(bases[bus] * 3**0.5 / 1e3, 4) for bus in inferred}
    levels = listing(f"{kv:.4g}" for kv in sorted(kvs))
    return [
        f"The script gives bus {listing(sorted(inferred), 4)} no fitting voltage base. "
        f"The ratings of the source and the windings are used: {levels} kV."
    ]


def base_volts(
    given_kv: Mapping[str, float], records: Sequence[EngineRecord], solution: Mapping[Conductor, complex]
) -> tuple[dict[Bus, float], list[str]]:
    """Each bus's base voltage to neutral, and a note on those that had to be inferred.

    Buses that lines join are a *zone*, and share the rating of the source or the winding that feeds them.
    """
    voltages: dict[Bus, dict[int, complex]] = defaultdict(dict)
    for (bus, number), voltage in solution.items():
        voltages[bus][number] = voltage
    zones = nx.utils.UnionFind(given_kv)
    for record in records:
        if "kvs" not in record:  # neither a source nor a transformer
            zones.union(*buses_of(record))
    ratings = _ratings_by_zone(records, zones)

    bases: dict[Bus, float] = {}
    inferred = []
    for zone in zones.to_sets():
        level = float(np.max([_level(voltages[bus]) for bus in zone]))
        rated = _rated_volts(ratings[zones[min(zone)]], level)
        for bus in zone:
            given = 1e3 * given_kv.get(bus, 0.0)
            if _is_plausible(given, rated):
                bases[bus] = given
                continue
            bases[bus] = rated or max(level, _DEAD_VOLTS)
            if _level(voltages[bus]) > _DEAD_VOLTS:
                inferred.append(bus)
    in_order = dict.fromkeys([*given_kv, *sorted(bases)])
    return {bus: bases[bus] for bus in in_order}, _inferred_notes(inferred, bases)
