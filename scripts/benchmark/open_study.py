"""The time to open a study, and to score one layout on it."""

from collections.abc import Iterator

import numpy as np

import gridsense
from scripts.benchmark.measuring import print_table, timed

CASES = ("case141", "1-MV-comm--0-no_sw", "cases/orchard/Master.dss", "case2869pegase")
_LAYOUTS = 200
_METERS = 4


def _median_milliseconds(study: gridsense.Study, buses: list[int | str], device: str) -> str:
    """Every layout is another, so that nothing is gained by remembering one."""
    random = np.random.default_rng(0)
    seconds = []
    for _ in range(_LAYOUTS if len(buses) < 1000 else 10):
        layout = [f"{device}:{buses[at]}" for at in random.choice(len(buses), _METERS, replace=False)]
        seconds.append(timed(lambda layout=layout: study.score(layout).bus_errors)[0])
    return f"{1000 * np.median(seconds):.1f} ms"


def _rows() -> Iterator[list[str]]:
    for case in CASES:
        grid = gridsense.load_case(case)
        seconds, study = timed(gridsense.Study, grid, preset="field")
        buses = sorted({grid.lowest_bus(bus) for bus in grid.buses})
        scores = [_median_milliseconds(study, buses, device) for device in ("voltage", "pmu")]
        yield [f"`{case}`", f"{len(grid.buses):,}", f"{seconds:.2f} s", *scores]


def open_study() -> None:
    columns = "Case", "Buses", "To open", "To score its own meters", "To score PMUs"
    print_table("A study that stays open", columns, _rows())
