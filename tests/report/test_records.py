"""What `to_dict` gives can be stored by any program."""

from functools import partial

import pytest

import gridsense as gs
from gridsense.results import LayoutResult, Result
from tests.helpers import CASES, CATALOGUE, SCENARIOS, VALLEY, grid, rollout

PROFILES = CASES / "valley_profiles.csv"
QUICK = {"solver": "greedy", "preset": "field"}
RESULTS = {
    gs.Placement: [
        partial(gs.place, VALLEY, 2, meter=CATALOGUE, target="flow", scenarios=SCENARIOS, **QUICK),
        partial(gs.place, history=CASES / "solar_history.csv", m=1, solver="greedy"),
    ],
    gs.Sweep: [partial(gs.sweep, VALLEY, 1, meter="flow", target="flow", **QUICK)],
    gs.Comparison: [partial(gs.compare, VALLEY, ["2-3", "3-4"], meter="flow", target="flow", **QUICK)],
    gs.Score: [lambda: gs.Study(VALLEY, target="flow").score([5])],
    gs.Validation: [partial(gs.validate, VALLEY, [5], profiles=PROFILES, target="flow", trials=10)],
    gs.Cover: [lambda: gs.cover(grid(CASES / "orchard" / "Master.dss"))],
    gs.Estimate: [partial(gs.estimate, VALLEY, measurements=[CASES / "valley_measurements.csv", "feeder"])],
    gs.Track: [
        partial(
            gs.track,
            VALLEY,
            measurements=CASES / "installed" / "meters.csv",
            readings=CASES / "installed" / "first_week.csv",
            limits="0.97,1.03",
            tap_sigma=0.025,
        )
    ],
    gs.Rollout: [partial(rollout, [VALLEY, "nothing.m"], 1, target="flow", meter="flow", **QUICK)],
}
KINDS = [own for base in (Result, LayoutResult) for own in base.__subclasses__() if own is not LayoutResult]


def types_in(value):
    parts = [*value, *value.values()] if isinstance(value, dict) else value if isinstance(value, list) else []
    return {type(value)}.union(*map(types_in, parts))


@pytest.mark.parametrize("kind", KINDS)
def test_a_record_holds_only_built_in_types(kind):
    for study in RESULTS[kind]:
        result = study()
        assert type(result) is kind
        assert types_in([result.to_dict(), result.notes]) <= {dict, list, str, int, float, bool, type(None)}
