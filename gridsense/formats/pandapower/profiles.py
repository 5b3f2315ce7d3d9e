"""A SimBench net's year: each device names a profile, which multiplies its power."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gridsense.arrays import Floats
from gridsense.grid.source import OwnProfiles

#: For each table of devices, the tables of profiles that it draws on. The first to have a name wins.
_TABLES = {
    "load": ["load"],
    "sgen": ["renewables", "powerplants"],
    "gen": ["powerplants", "renewables"],
    "storage": ["storage"],
}


def _drawn(p_profile: Floats, q_profile: Floats, p_mw: float, q_mvar: float) -> tuple[Floats, Floats]:
    return p_mw * np.asarray(p_profile, float), q_mvar * np.asarray(q_profile, float)


def simbench_profiles(net: Any, profiles: Any) -> OwnProfiles | None:
    """The times, and what each device with a profile draws at them; None if the net has no such profiles."""
    if not isinstance(profiles, dict) or "time" not in profiles.get("load", ()):
        return None
    drawn_by: dict[str, Callable[[], tuple[Floats, Floats]]] = {}
    for table, profile_tables in _TABLES.items():
        columns: dict[str, Floats] = {}
        for profile_table in reversed(profile_tables):
            columns.update(profiles.get(profile_table, {}).items())
        p_suffix, q_suffix = ("_pload", "_qload") if table == "load" else ("", "")
        devices = net[table].reindex(columns=["profile", "p_mw", "q_mvar", "scaling"], fill_value=0.0)
        for row in devices.itertuples():
            p_profile = columns.get(f"{row.profile}{p_suffix}")
            q_profile = columns.get(f"{row.profile}{q_suffix}")
            if p_profile is None or q_profile is None:
                continue
            scale = -row.scaling if table in ("sgen", "gen") else row.scaling
            name = f"{table} {row.Index}"
            drawn_by[name] = partial(_drawn, p_profile, q_profile, scale * row.p_mw, scale * row.q_mvar)
    times = profiles["load"]["time"].astype(str).tolist()
    return times, drawn_by
