"""The features, and their combinations. A new option joins the test as a value or a field here."""

import itertools
import random
from pathlib import Path
from typing import NamedTuple

from tests.joints.inputs import BUDGET, GRIDS, LIMITS, YEARS

#: The whole test is every combination of these.
CROSSED = {
    "grid": tuple(GRIDS),
    "form": ("dense", "sparse"),
    "meter": ("voltage", "pmu", "flow", "injection", "current", "voltage+flow", "station", "catalogue"),
    "objective": ("rms", "worst", "loss"),
    "limit": ("one meter", "three meters", "budget"),
    "points": ("one", "scenarios", "profiles", "typical times in scenarios"),
}
#: Each of those gets one of each of these, by the seed.
DRAWN = {
    "noise": ("usual", "fine", "none"),
    "target": ("voltage", "angle", "flow", "loading", "load", "unbalance", "limits"),
    "sites": ("all", "limited", "loads"),
    "preset": ("paper", "field"),
    "solver": ("auto", "exact", "exhaustive", "swap", "greedy", "foas", "npath", "dp"),
    "tables": ("given", "the case's own", "exported"),
    "hold_out": ("alternate", "last"),
    "network": ("exact", "uncertain", "by branch", "all in doubt"),
    "taps": ("unknown", "unknown", "read"),
    "time": ("static", "static", "live", "late", "learnt"),
    "outages": ("intact", "intact", "one out"),
}

_SIGMAS = {"usual": None, "fine": 1e-4, "none": 0.0}
_TIMES = {
    "static": {},
    "live": {"persistence": "2h", "window": 3},
    "late": {"persistence": "6h", "interval": "2h", "delay": "2h", "window": 2, "meter_bias": 0.3},
    "learnt": {"persistence": "learn", "interval": "2h", "delay": "1h", "window": 2},
}
_WITH_PROFILES = ("profiles", "typical times in scenarios")
_PAPER_SOLVERS = ("greedy", "foas", "npath", "dp")


class Combination(NamedTuple):
    grid: str
    form: str
    meter: str
    objective: str
    limit: str
    points: str
    noise: str
    target: str
    sites: str
    preset: str
    solver: str
    tables: str = "given"
    hold_out: str = "alternate"
    network: str = "exact"
    taps: str = "unknown"
    time: str = "static"
    outages: str = "intact"

    def __str__(self) -> str:
        return "/".join(self).replace(" ", "_")

    @property
    def sees_a_capacitor_switch(self) -> bool:
        """Then fine readings contradict a model that takes the capacitor's state as known."""
        return self.grid == "opendss" and self.noise == "fine" and self.network != "all in doubt"

    def made_sensible(self) -> "Combination":
        """With the values that the command line would rightly refuse, or that no test could judge, replaced."""
        mends = {}
        if self.meter == "catalogue":
            mends["noise"] = "usual"
        elif self.meter == "current" and self.noise == "none":
            mends["noise"] = "fine"  # exact ammeters repeat one another so closely that rounding decides the 5th digit
        if self.meter == "pmu" and self.noise == "none":
            mends["network"] = "exact"  # the nonlinear estimator takes minutes to fit impedances to exact phasors
        if self.meter in ("flow", "voltage+flow", "station") and self.noise == "none" and self.grid == "opendss":
            mends["network"] = "exact"  # an exact flow into its idle stub would tell an impedance from the 14th digit
        if self.target == "unbalance" and self.grid in ("feeder", "mesh"):
            mends["target"] = "voltage"
        has_profiles = self.points in _WITH_PROFILES
        if not has_profiles:
            mends["hold_out"] = "alternate"
        if self.time == "learnt" and (not has_profiles or self.tables == "the case's own"):
            mends["time"] = "late"  # the case's own load shapes are too short to learn from
        if self.time != "static" and self.noise == "none" and self.meter not in ("voltage", "catalogue"):
            mends["noise"] = "fine"  # so do the exact reports of one power
        if self.tables == "the case's own" and self.grid != "opendss":
            mends["tables"] = "exported" if has_profiles else "given"
        elif self.tables == "exported" and not has_profiles:
            mends["tables"] = "given"
        if self.solver in _PAPER_SOLVERS and self.objective != "rms":
            mends["solver"] = "auto"
        elif self.solver in _PAPER_SOLVERS and self.limit == "budget":
            mends["solver"] = "greedy"
        return self._replace(**mends)

    def grid_options(self, folder: Path) -> dict[str, object]:
        """What `estimate` takes."""
        grid = GRIDS[self.grid]
        options: dict[str, object] = {
            "case": folder / grid.case,
            "three_phase": grid.three_phase,
            "preset": self.preset,
        }
        if self.points in _WITH_PROFILES:
            options["profiles"] = folder / f"{self.grid}_profiles.csv"
        if self.network != "exact":
            options |= {"impedance_uncertainty": 0.1, "impedance_correlation": 0.3, "tap_sigma": 0.005}
        if self.network == "all in doubt":
            options |= {"all_taps": True, "uncertain_capacitors": True}
        if self.network == "by branch":
            options["branch_uncertainty"] = folder / f"{self.grid}_branches.csv"
        if self.tables == "exported":
            options["profiles"] = [folder / f"{self.grid}_{name}" for name in ("rows.csv.gz", "undated.csv")]
            options["profile_columns"] = "Menge (kWh)=import"
            options["meter_map"] = folder / f"{self.grid}_map.csv"
            options |= {"profile_start": "2025-03-03", "profile_step": "2h"}
        if self.tables == "the case's own":
            options |= {"case": folder / "lane_with_tables.dss", "measurements": ["case", "forecasts"]}
            if "profiles" in options:
                options["profiles"] = "case"
        if self.taps == "read":
            options["measurements"] = [*options.get("measurements", ()), "taps"]
        return options

    def study_options(self, folder: Path) -> dict[str, object]:
        """What every study of new meters takes."""
        options = self.grid_options(folder)
        catalogue = "timed_catalogue.csv" if self.time == "late" else "catalogue.csv"
        options["meter"] = folder / catalogue if self.meter == "catalogue" else self.meter
        options |= _TIMES[self.time]
        options["years"] = YEARS if self.meter == "catalogue" else None
        options |= {"sigma": _SIGMAS[self.noise], "target": self.target, "objective": self.objective}
        if self.points in ("scenarios", "typical times in scenarios"):
            options["scenarios"] = folder / f"{self.grid}_scenarios.csv"
        if self.outages == "one out":
            options["outages"] = GRIDS[self.grid].outage
        if self.target == "limits":
            options["limits"] = LIMITS
        if self.points == "typical times in scenarios":
            options["profile_times"] = 2
        return options

    def back_test_options(self) -> dict[str, object]:
        """What `validate` takes besides, and with profiles `compare` too."""
        return {"hold_out": self.hold_out, "loading_limit": 15}

    def site_options(self) -> dict[str, object]:
        if self.sites == "all":
            return {}
        if self.sites == "loads":
            return {"candidates": "loads"}
        grid = GRIDS[self.grid]
        bus, branch_end = grid.sites
        required = branch_end if "flow" in self.meter or self.meter == "current" else bus
        options = {"require": f"logger:{bus}" if self.meter == "catalogue" else required}
        # Few buses have an injection to read, and three of them must be left.
        return options if self.meter == "injection" else options | {"exclude": grid.excluded}

    def allowance(self) -> tuple[int | None, float | None]:
        """The count and the budget. One meter is one besides any that is required."""
        if self.limit == "budget":
            return None, BUDGET if self.meter == "catalogue" else 2
        return 3 if self.limit == "three meters" else 1 + (self.sites == "limited"), None


def every_combination(seed: int = 0) -> list[Combination]:
    """In a shuffled order, so that any first part is a fair sample."""
    chance = random.Random(seed)
    found = [
        Combination(*crossed, *(chance.choice(values) for values in DRAWN.values())).made_sensible()
        for crossed in itertools.product(*CROSSED.values())
    ]
    chance.shuffle(found)
    return found


def sample(count: int, seed: int = 0) -> list[Combination]:
    """Each is the one that brings the most pairs of values that the earlier ones lack."""
    pairs_of = {own: set(itertools.combinations(enumerate(own), 2)) for own in every_combination(seed)}
    chosen = []
    seen = set()
    for _ in range(count):
        chosen.append(max(pairs_of, key=lambda own: len(pairs_of[own] - seen)))
        seen |= pairs_of.pop(chosen[-1])
    return chosen
