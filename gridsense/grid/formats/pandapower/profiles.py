"""A SimBench net's year: each device names a profile, which multiplies its power."""

from functools import partial
from typing import Any

import numpy as np

from gridsense.arrays import Floats
from gridsense.grid.source import OwnProfiles

_TABLES = {
    "load": ["load"],
    "sgen": ["renewables", "powerplants"],
    "gen": ["powerplants", "renewables"],
    "storage": ["storage"],
}


def _drawn(p_profile: Floats, q_profile: Floats, p_mw: float, q_mvar: float) -> tuple[Floats, Floats]:
    return p_mw * np.asarray(p_profile, float), q_mvar * np.asarray(q_profile, float)


def simbench_profiles(net: Any, profiles: Any) -> OwnProfiles | None:
    if not isinstance(profiles, dict) or "time" not in profiles.get("load", ()):
        return None
    found = {}
    for table, names in _TABLES.items():
        columns = {column: values for name in reversed(names) for column, values in profiles.get(name, {}).items()}
        p_suffix, q_suffix = ("_pload", "_qload") if table == "load" else ("", "")
        for row in net[table].reindex(columns=["profile", "p_mw", "q_mvar", "scaling"], fill_value=0.0).itertuples():
            shapes = [columns.get(f"{row.profile}{suffix}") for suffix in (p_suffix, q_suffix)]
            scale = -row.scaling if table in ("sgen", "gen") else row.scaling
            if shapes[0] is not None and shapes[1] is not None:
                found[f"{table} {row.Index}"] = partial(
                    _drawn, shapes[0], shapes[1], scale * row.p_mw, scale * row.q_mvar
                )
    return profiles["load"]["time"].astype(str).tolist(), dict(found)
