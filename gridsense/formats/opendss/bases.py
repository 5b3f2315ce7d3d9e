"""Each bus's nominal voltage, where the script gives none or one that cannot be right."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import networkx as nx

from gridsense.errors import listing
from gridsense.formats.opendss.elements import EngineRecord, buses_of
from gridsense.grid.buses import Bus
from gridsense.grid.phases.feeder import Conductor
from gridsense.notes import doubt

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


def _are_alike(volts: float, other: float) -> bool:
    return _PLAUSIBLE[0] * other <= volts <= _PLAUSIBLE[1] * other


def _stands(given: float, level: float, rated: float) -> bool:
    """Whether the script gives a base that fits the solved `level`, or that no rating contradicts. 0 is none."""
    if not given:
        return False
    return _are_alike(level, given) or not rated or _are_alike(rated, given)


def _zones(records: Sequence[EngineRecord], levels: Mapping[Bus, float]) -> tuple[nx.utils.UnionFind, dict[Bus, float]]:
    """The zones, and the rated voltage of each under the bus that stands for it, or 0.

    A neutral's bond or a jumper may join two voltage levels. So buses at unlike voltages are in one zone only if the
    lower has no rating of its own, as when it is dead or has nothing but a neutral.
    """
    zones = nx.utils.UnionFind(levels)
    steps = []
    for record in records:
        if "kvs" in record:  # a source or a transformer
            continue
        buses = sorted(buses_of(record), key=lambda bus: levels[bus])
        low = buses[0]
        high = buses[-1]
        if _are_alike(levels[low], levels[high]):
            zones.union(low, high)
        else:
            steps.append((low, high))
    ratings = _ratings_by_zone(records, zones)
    rated = {}
    for zone in zones.to_sets():
        leader = zones[min(zone)]
        rated[leader] = _rated_volts(ratings[leader], max(levels[bus] for bus in zone))
    for low, high in sorted(steps, key=lambda step: -levels[step[1]]):
        if not rated[zones[low]]:
            volts = rated[zones[high]]
            zones.union(low, high)
            rated[zones[low]] = volts
    return zones, rated


def _inferred_notes(inferred: list[Bus], bases: Mapping[Bus, float], is_overridden: bool) -> list[str]:
    if not inferred:
        return []
    kvs = {round(bases[bus] * 3**0.5 / 1e3, 4) for bus in inferred}
    levels = listing(f"{kv:.4g}" for kv in sorted(kvs))
    note = (
        f"The script gives bus {listing(sorted(inferred), 4)} no fitting voltage base. "
        f"The ratings of the source and the windings are used: {levels} kV."
    )
    return [doubt(note) if is_overridden else note]


def base_volts(
    given_kv: Mapping[str, float], records: Sequence[EngineRecord], solution: Mapping[Conductor, complex]
) -> tuple[dict[Bus, float], list[str]]:
    """Each bus's base voltage to neutral, and a note on those that had to be inferred.

    Buses that lines join are a *zone*, and share the rating of the source or the winding that feeds them.
    """
    voltages: dict[Bus, dict[int, complex]] = defaultdict(dict)
    for (bus, number), voltage in solution.items():
        voltages[bus][number] = voltage
    buses = [*given_kv, *(bus for record in records for bus in buses_of(record))]
    levels: dict[Bus, float] = {bus: _level(voltages[bus]) for bus in dict.fromkeys(buses)}
    zones, rated_volts = _zones(records, levels)

    bases: dict[Bus, float] = {}
    inferred = []
    is_overridden = False
    for zone in zones.to_sets():
        highest = max(levels[bus] for bus in zone)
        rated = rated_volts[zones[min(zone)]]
        for bus in zone:
            given = 1e3 * given_kv.get(bus, 0.0)
            if _stands(given, levels[bus], rated):
                bases[bus] = given
                continue
            bases[bus] = rated or max(highest, _DEAD_VOLTS)
            if levels[bus] > _DEAD_VOLTS:
                inferred.append(bus)
                is_overridden |= bool(given) and _are_alike(levels[bus], bases[bus])
    in_order = dict.fromkeys([*given_kv, *sorted(bases)])
    return {bus: bases[bus] for bus in in_order}, _inferred_notes(inferred, bases, is_overridden)
