"""Each bus's nominal voltage, where the script gives none or one that cannot be right."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from gridsense.errors import listing
from gridsense.grid.buses import Bus
from gridsense.grid.formats.opendss.elements import EngineRecord, buses_of
from gridsense.grid.phases.feeder import Conductor

_PLAUSIBLE = (0.65, 1.35)
_DEAD_VOLTS = 1.0


def _level(voltages: Mapping[int, complex]) -> float:
    """To neutral. Three phases are judged between themselves, as they may float."""
    if {1, 2, 3} <= voltages.keys() and min(abs(voltages[number]) for number in (1, 2, 3)) > _DEAD_VOLTS:
        return max(abs(voltages[number] - voltages[number % 3 + 1]) for number in (1, 2, 3)) / 3**0.5
    return max(map(abs, voltages.values()), default=0.0)


def base_volts(
    given_kv: Mapping[str, float], records: Sequence[EngineRecord], solution: Mapping[Conductor, complex]
) -> tuple[dict[Bus, float], list[str]]:
    """Buses that lines join share the rating of the source or the winding that feeds them."""
    voltages: dict[Bus, dict[int, complex]] = defaultdict(dict)
    for (bus, number), voltage in solution.items():
        voltages[bus][number] = voltage
    zones = nx.utils.UnionFind(given_kv)
    ratings = defaultdict[Bus, list[tuple[int, float]]](list)
    for record in records:
        if "kvs" not in record:
            zones.union(*buses_of(record))
    for record in records:
        for at, (bus, kv) in enumerate(zip(buses_of(record), record.get("kvs", ()), strict=False)):
            rank = 0 if record["kind"] == "vsource" else 1 + (record["phases"] == 1) + 2 * (at == 0)
            divisors = (3**0.5, 1.0) if record["phases"] == 1 else (3**0.5,)
            ratings[zones[bus]] += [(rank, 1e3 * float(kv) / divisor) for divisor in divisors]
    bases: dict[Bus, float] = {}
    inferred = []
    for zone in zones.to_sets():
        level = float(np.max([_level(voltages[bus]) for bus in zone]))
        fitting = [(rank, volts) for rank, volts in ratings[zones[min(zone)]] if volts and 0.75 < level / volts < 1.25]
        rated = min(fitting, key=lambda rating: rating[0])[1] if fitting else 0.0
        for bus in zone:
            own = 1e3 * given_kv.get(bus, 0.0)
            is_wrong = not own or (rated and not _PLAUSIBLE[0] < rated / own < _PLAUSIBLE[1])
            bases[bus] = (rated or max(level, _DEAD_VOLTS)) if is_wrong else own
            inferred += [bus] * bool(is_wrong and _level(voltages[bus]) > _DEAD_VOLTS)
    levels = listing(f"{kv:.4g}" for kv in sorted({round(bases[bus] * 3**0.5 / 1e3, 4) for bus in inferred}))
    note = (
        f"The script gives bus {listing(sorted(inferred), 4)} no fitting voltage base. "
        f"The ratings of the source and the windings are used: {levels} kV."
    )
    return {bus: bases[bus] for bus in dict.fromkeys([*given_kv, *sorted(bases)])}, [note] * bool(inferred)
