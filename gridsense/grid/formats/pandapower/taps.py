"""Tap positions that pandapower's power flow passes over without a word."""

from typing import Any

import pandas as pd

from gridsense.errors import listing

_CHANGER_TYPES = ("Ratio", "Symmetrical", "Ideal")
_CHANGERS = (("trafo", "tap", ("hv", "lv")), ("trafo", "tap2", ("hv", "lv")), ("trafo3w", "tap", ("hv", "mv", "lv")))


def has_tap_changers(net: Any) -> bool:
    return any(net[table]["tap_pos"].notna().any() for table in ("trafo", "trafo3w") if "tap_pos" in net[table])


def ignored_tap_notes(net: Any) -> list[str]:
    """A note for each reason that a tap away from its neutral position has no effect."""
    notes = []
    for table, tap, sides in _CHANGERS:
        parts = ["pos", "neutral", "side", "changer_type", "step_percent", "step_degree", "dependency_table"]
        taps = net[table].reindex(columns=[f"{tap}_{part}" for part in parts]).set_axis(parts, axis=1)
        numbers = taps[["pos", "neutral", "step_percent", "step_degree"]].apply(pd.to_numeric, errors="coerce")
        filled = numbers.fillna(0)
        moved = net[table]["in_service"].astype(bool) & numbers["pos"].notna() & (filled["pos"] != filled["neutral"])
        by_steps = ~taps["dependency_table"].isin([True])
        has_step = (filled["step_percent"] != 0) | ((filled["step_degree"] != 0) & taps["changer_type"].isin(["Ideal"]))
        for is_faulty, mend in (
            (by_steps & ~taps["changer_type"].isin(_CHANGER_TYPES), f"{tap}_changer_type to 'Ratio'"),
            (~taps["side"].isin(sides), f"{tap}_side to {' or '.join(map(repr, sides))}"),
            (by_steps & numbers["neutral"].isna(), f"{tap}_neutral"),
            (by_steps & ~has_step, f"{tap}_step_percent"),
        ):
            if (ignored := moved & is_faulty).any():
                notes.append(
                    f"The tap position of {listing(f'{table} {index}' for index in taps.index[ignored])} is ignored, "
                    f"as in pandapower's runpp. To apply it, set {mend}."
                )
    return notes


def apply_simbench_taps(net: Any) -> None:
    """SimBench's taps change the ratio, but its converter leaves their type empty."""
    has_no_type = net.trafo["tap_changer_type"].isna() & net.trafo["tap_pos"].notna()
    net.trafo["tap_changer_type"] = net.trafo["tap_changer_type"].astype(object).mask(has_no_type, "Ratio")
