"""Where a net has taps, and the positions that pandapower's power flow passes over without a word."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridsense.arrays import Mask
from gridsense.errors import listing
from gridsense.formats.pandapower.controllers import TapController
from gridsense.grid.taps import TapChanger, TapControl

_CHANGER_TYPES = ("Ratio", "Symmetrical", "Ideal")
#: Each tap changer's table, the prefix of its columns, and the sides that it may be on.
_CHANGERS = (("trafo", "tap", ("hv", "lv")), ("trafo", "tap2", ("hv", "lv")), ("trafo3w", "tap", ("hv", "mv", "lv")))


def has_tap_changers(net: Any) -> bool:
    tables = (net.trafo, net.trafo3w)
    return any("tap_pos" in table and table["tap_pos"].notna().any() for table in tables)


def tapped_terminals(net: Any, rows: pd.DataFrame) -> Mask:
    """Whether each from-end of these branches, and then each to-end, is a winding whose ratio has taps."""
    tapped = set()
    for table, prefix, _ in _CHANGERS:
        taps = net[table].reindex(columns=[f"{prefix}_{part}" for part in ("side", "changer_type")])
        for element, side, changer_type in taps.itertuples():
            only_shifts_the_angle = isinstance(changer_type, str) and changer_type == "Ideal"
            if isinstance(side, str) and not only_shifts_the_angle:
                tapped.add((table, element, side))
    is_tapped = []
    for end in ("from_side", "to_side"):
        windings = zip(rows["table"], rows["element"], rows[end], strict=True)
        is_tapped += [winding in tapped for winding in windings]
    return np.array(is_tapped, bool)


def tap_changers(net: Any, rows: pd.DataFrame, controlled: Mapping[TapController, int]) -> dict[int, TapChanger]:
    """The tap changer at each terminal of these branches that has one with steps. `controlled` has the nodes held."""
    controllers = {(own.table, own.element): own for own in controlled}
    by_winding = {}
    for table in ("trafo", "trafo3w"):
        for element, taps in net[table].to_dict("index").items():
            changer = _tap_changer(taps)
            if changer is None:
                continue
            if controller := controllers.get((table, element)):
                _, _, side, lower, upper, is_stepless = controller
                direction = 1 if side == taps["tap_side"] else -1
                control = TapControl((lower + upper) / 2, upper - lower, direction, port=controlled[controller])
                changer = changer._replace(control=control, is_stepless=is_stepless)
            by_winding[table, element, taps["tap_side"]] = changer
    sides = [*rows["from_side"], *rows["to_side"]]
    windings = zip([*rows["table"]] * 2, [*rows["element"]] * 2, sides, strict=True)
    return {terminal: by_winding[winding] for terminal, winding in enumerate(windings) if winding in by_winding}


def _tap_changer(taps: Mapping[str, Any]) -> TapChanger | None:
    parts = ("pos", "neutral", "min", "max", "step_percent", "step_degree")
    values = (taps.get(f"tap_{part}", math.nan) for part in parts)
    position, neutral, least, most, percent, degrees = (math.nan if pd.isna(own) else float(own) for own in values)
    step = percent / 100 * math.cos(math.radians(np.nan_to_num(degrees)))
    if not abs(step) > 1e-9 or math.isnan(neutral):
        return None
    if math.isnan(position) or str(taps.get("tap_changer_type")) not in (*_CHANGER_TYPES, "Tabular"):
        position = neutral  # as the power flow takes it
    changer = TapChanger(1 + (position - neutral) * step, step, position)
    if math.isnan(least + most):
        return changer
    lowest, highest = sorted(map(changer.ratio_at, (least, most)))
    return changer._replace(lowest=lowest, highest=highest)


def ignored_tap_notes(net: Any) -> list[str]:
    """A note for each reason that a tap away from its neutral position has no effect."""
    notes = []
    for table, prefix, sides in _CHANGERS:
        for mend, is_ignored in _ignored_taps(net[table], prefix, sides).items():
            if is_ignored.any():
                names = listing(f"{table} {index}" for index in net[table].index[is_ignored])
                notes.append(
                    f"The tap position of {names} is ignored, as in pandapower's runpp. To apply it, set {mend}."
                )
    return notes


def _ignored_taps(transformers: pd.DataFrame, prefix: str, sides: tuple[str, ...]) -> dict[str, pd.Series]:
    """For each setting that may be missing, which transformers have a moved tap that lacks it."""
    parts = ["pos", "neutral", "side", "changer_type", "step_percent", "step_degree", "dependency_table"]
    taps = transformers.reindex(columns=[f"{prefix}_{part}" for part in parts]).set_axis(parts, axis=1)
    numbers = taps[["pos", "neutral", "step_percent", "step_degree"]].apply(pd.to_numeric, errors="coerce")
    filled = numbers.fillna(0)
    is_moved = transformers["in_service"].astype(bool) & numbers["pos"].notna() & (filled["pos"] != filled["neutral"])
    # A tap that is looked up in a table needs no type, neutral position or step.
    is_moved_by_steps = is_moved & ~taps["dependency_table"].isin([True])
    has_angle_step = (filled["step_degree"] != 0) & taps["changer_type"].isin(["Ideal"])
    has_step = (filled["step_percent"] != 0) | has_angle_step
    return {
        f"{prefix}_changer_type to 'Ratio'": is_moved_by_steps & ~taps["changer_type"].isin(_CHANGER_TYPES),
        f"{prefix}_side to {' or '.join(map(repr, sides))}": is_moved & ~taps["side"].isin(sides),
        f"{prefix}_neutral": is_moved_by_steps & numbers["neutral"].isna(),
        f"{prefix}_step_percent": is_moved_by_steps & ~has_step,
    }


def apply_simbench_taps(net: Any) -> None:
    """Give the type Ratio to taps that have none. SimBench's change the ratio, but its converter leaves that out."""
    has_no_type = net.trafo["tap_changer_type"].isna() & net.trafo["tap_pos"].notna()
    net.trafo["tap_changer_type"] = net.trafo["tap_changer_type"].astype(object).mask(has_no_type, "Ratio")
