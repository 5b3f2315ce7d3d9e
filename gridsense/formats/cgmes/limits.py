"""The operational limits of a model: ratings of terminals, and limits of voltage."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gridsense.formats.cgmes.objects import Item, Model

_NO_UPPER_LIMIT = 2.0  # in pu


class Limit(NamedTuple):
    """A limit in its own unit. Its `kind` is CurrentLimit or ApparentPowerLimit, or low or high for a voltage."""

    kind: str
    value: float

    def mva(self, kv: float) -> float:
        if self.kind == "CurrentLimit":
            return self.value * (3**0.5 * kv / 1000)
        return self.value


def _limits(model: Model, *kinds: str) -> Iterator[tuple[Item, Item, set[str]]]:
    """Each limit of these classes, its set, and the words in lower case by which its type is told."""
    for item in model.of(*kinds):
        limit_set = model.items.get(item["OperationalLimitSet"])
        limit_type = model.items.get(item["OperationalLimitType"])
        if limit_set is not None and limit_type is not None:
            yield item, limit_set, {limit_type[name].lower() for name in ("limitType", "kind", "name", "direction")}


def _value(limit: Item) -> float:
    """A limit's value, or 0 if it sets none."""
    return limit.limit("value" if limit["value"] else "normalValue", 0.0)


def permanent_limits(model: Model) -> dict[str, list[Limit]]:
    """The permanent ratings of each terminal that has any."""
    limits = defaultdict(list)
    for item, limit_set, words in _limits(model, "CurrentLimit", "ApparentPowerLimit"):
        if "patl" in words and _value(item) > 0:
            limits[limit_set["Terminal"]].append(Limit(item.kind, _value(item)))
    return limits


def voltage_limits(model: Model) -> dict[str, list[Limit]]:
    """The VoltageLimits at each TopologicalNode, whether they are given for a terminal or for its equipment."""
    terminals = model.by("ConductingEquipment", "Terminal")
    limits = defaultdict(list)
    for item, limit_set, words in _limits(model, "VoltageLimit"):
        sides = [side for side in ("low", "high") if words & {side, f"{side}voltage"}]
        terminal = model.items.get(limit_set["Terminal"])
        if len(sides) == 1 and _value(item) > 0:
            places = [terminal] if terminal else terminals[limit_set["Equipment"]][:1]
            for place in places:
                limits[model.bus_of(place)].append(Limit(sides[0], _value(item)))
    return limits


def voltage_range(level: Item, limits: Sequence[Limit], kv: float) -> tuple[float, float] | None:
    """A bus's limits in per unit: on each side the tightest of its own, or else that of its voltage level."""
    lows = [limit.value for limit in limits if limit.kind == "low"]
    highs = [limit.value for limit in limits if limit.kind == "high"]
    low = max(lows, default=level.limit("lowVoltageLimit", 0.0)) / kv
    high = min(highs, default=level.limit("highVoltageLimit", 0.0)) / kv
    if low and not high:
        high = _NO_UPPER_LIMIT
    return (low, high) if low < high else None
