"""Print the tables of docs/benchmarks.md: python -m scripts.benchmark [SECTION...]"""

import os
import platform
import sys
from importlib import metadata

from scripts.benchmark.cliffs import cliffs
from scripts.benchmark.commands import (
    budgets,
    filters,
    large,
    precise,
    proofs,
    public_files,
    scaling,
    startup,
    uncertain_network,
)
from scripts.benchmark.controls import controls
from scripts.benchmark.measuring import run_command
from scripts.benchmark.meter_data import meter_data
from scripts.benchmark.open_study import open_study
from scripts.benchmark.page import page
from scripts.benchmark.peers import peers, solvers
from scripts.benchmark.rollout import rollout
from scripts.benchmark.selector import selector
from scripts.benchmark.tracking import tracking
from scripts.benchmark.trials import back_tests, trials

SECTIONS = {
    section.__name__: section
    for section in (
        startup,
        proofs,
        budgets,
        precise,
        large,
        public_files,
        uncertain_network,
        controls,
        tracking,
        filters,
        cliffs,
        rollout,
        open_study,
        scaling,
        peers,
        solvers,
        selector,
        trials,
        back_tests,
        meter_data,
        page,
    )
}
LIBRARIES = ("gridsense", "numpy", "scipy", "numba", "pandapower", "python-sensors", "cvxpy", "power-grid-model")

if unknown := set(sys.argv[1:]) - set(SECTIONS):
    raise SystemExit(f"There is no section {', '.join(unknown)}. Choose from {', '.join(SECTIONS)}.")
print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
print(", ".join(f"{name} {metadata.version(name)}" for name in LIBRARIES), flush=True)
# This compiles the kernels. A child starts with its parent's peak memory, so this process must stay small.
run_command("place case1354pegase -m 5")
for name, section in SECTIONS.items():
    if name in (sys.argv[1:] or SECTIONS):
        section()
