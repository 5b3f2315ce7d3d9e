"""Every kind of meter on every reference feeder and on some meshed grids, to find what is out of proportion.

The whole takes hours. `CLIFFS_SAMPLE` runs only so many, in a seeded order, and `CLIFFS_LOG` keeps each run's figures
for `scripts.fit_work`.
"""

import itertools
import json
import os
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scripts.benchmark.controls import FEEDERS
from scripts.benchmark.measuring import print_table, run_command, run_function

MESHED = ("case300", "case2869pegase", "case9241pegase")
KINDS = ("voltage", "pmu", "flow", "injection", "current", "station")
MOST_SECONDS = 120
_ROWS_SHOWN = 6
_SCENARIOS = "scenario,load_scale,generation_scale\npeak,1,1\nday,0.95,0.95\nevening,0.9,0.9\n"


def study(case: str, options: dict[str, Any]) -> dict[str, Any]:
    """Ten meters, in a process of its own. The sizes are kept even if it is refused, or runs out of time."""
    import signal

    import gridsense
    from gridsense.model import size

    found: dict[str, Any] = {}
    size_of = size.size_of

    def recording(*arguments: Any) -> size.StudySize:
        own = size_of(*arguments)
        found.setdefault("terms", list(own.terms))
        found.setdefault("foreseen", own.seconds)
        return own

    def give_up(*_: object) -> None:
        print(json.dumps(found | {"outcome": "not finished"}), flush=True)
        os._exit(0)

    size.size_of = recording  # type: ignore[assignment]
    signal.signal(signal.SIGALRM, give_up)
    signal.alarm(MOST_SECONDS)
    try:
        gap = gridsense.place(case, 10, **options).to_dict()["error_gap"]
    except gridsense.GridsenseError:
        return found | {"outcome": "refused"}
    return found | {"outcome": "no floor" if gap is None else f"{100 * gap:.0f} % over the floor"}


def _runs(scenarios: Path) -> Iterator[dict[str, Any]]:
    cases: dict[str, tuple[str, dict[str, Any]]] = {name: (name, {}) for name in MESHED}
    if folder := os.environ.get("OPENDSS_FEEDERS"):
        cases |= {
            name: (str(next(Path(folder).rglob(master))), {"preset": "field"}) for name, master in FEEDERS.items()
        }
    variants: dict[str, dict[str, Any]] = {
        "plain": {},
        "uncertain impedances": {"impedance_uncertainty": 0.1},
        "three scenarios": {"scenarios": str(scenarios)},
        "a filter": {"persistence": "2h"},
    }
    every = list(itertools.product(cases, KINDS, variants))
    random.Random(0).shuffle(every)
    for name, kind, variant in every[: int(os.environ.get("CLIFFS_SAMPLE", len(every)))]:
        case, options = cases[name]
        done = run_function(study, case, options | variants[variant] | {"meter": kind})
        run = {"study": f"{name}, {kind}, {variant}", "seconds": done.seconds, "megabytes": done.megabytes}
        if log := os.environ.get("CLIFFS_LOG"):
            with Path(log).open("a", encoding="utf-8") as file:
                print(json.dumps(run | done.record), file=file)
        yield run | done.record


def cliffs() -> None:
    unit = run_command("place ieee14 -m 4", repeats=3).seconds
    with tempfile.TemporaryDirectory() as folder:
        scenarios = Path(folder, "scenarios.csv")
        scenarios.write_text(_SCENARIOS)
        runs = list(_runs(scenarios))
    columns = "Study", "Time", "Over `place ieee14 -m 4`", "Foreseen", "Memory", "Outcome"
    for title, key in (("The slowest studies", "seconds"), ("The largest studies", "megabytes")):
        rows = []
        for run in sorted(runs, key=lambda run: -run[key])[:_ROWS_SHOWN]:
            times = f"{run['seconds']:.0f} s", f"{run['seconds'] / unit:.0f}", f"{run.get('foreseen', 0):.0f} s"
            rows.append([run["study"], *times, f"{run['megabytes']:,.0f} MB", run["outcome"]])
        print_table(f"{title} of {len(runs)}", columns, rows)
    print(f"\nRefused: {'; '.join(run['study'] for run in runs if run['outcome'] == 'refused') or 'none'}.")
