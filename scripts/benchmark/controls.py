"""The stated error beside the OpenDSS engine's, on public feeders whose controls act."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import gridsense
from gridsense.threads import one_thread
from scripts.benchmark.engine_trial import FIELD, estimates, observed_rms, snapshots
from scripts.benchmark.measuring import print_table

#: The master files' names, in any folder under $OPENDSS_FEEDERS.
FEEDERS = {
    "IEEE 13": "IEEE13Nodeckt.dss",
    "IEEE 34": "ieee34Mod1.dss",
    "IEEE 37": "ieee37.dss",
    "IEEE 123": "IEEE123Master.dss",
    "IEEE 8500": "*8500*/Master.dss",
    "EPRI circuit 7": "Master_ckt7.dss",
    "EPRI circuit 24": "master_ckt24.dss",
    "EPRI J1": "Master_withPV.dss",
    "EPRI K1": "[kK]1/Master_NoPV.dss",
    "EPRI M1": "[mM]1/Master_NoPV.dss",
}
_LARGEST_SMALL_FEEDER = 500


def _row(name: str, case: Path) -> list[str]:
    grid = gridsense.load_case(case)
    is_small = len(grid.buses) < _LARGEST_SMALL_FEEDER
    placed = gridsense.place(grid, 6 if is_small else 10, solver="greedy", **FIELD)
    truths = list(snapshots(case, 300 if is_small else 100))
    simulated = gridsense.validate(grid, placed, trials=300 if is_small else 60, **FIELD).overall.observed_rms
    observed = observed_rms(grid, placed.buses, truths)
    frozen = observed_rms(grid, placed.buses, truths, "taps")
    alarms = np.mean([own.fit.failed for own in estimates(grid, placed.buses, truths)]) if is_small else None
    return [
        name,
        f"{len(grid.regulators)}, {len(grid.ports.capacitors)}",
        f"{placed.rms_after:.3f} %",
        *(f"{rms / placed.rms_after:.2f}" for rms in (observed, simulated, frozen)),
        "" if alarms is None else f"{100 * alarms:.1f} %",
        "yes" * any(check.is_misleading for check in placed.context.capacitor_checks),
    ]


def _rows(folder: Path) -> Iterator[list[str]]:
    for name, pattern in FEEDERS.items():
        if found := sorted(folder.rglob(pattern)):
            yield _row(name, found[0])


def controls() -> None:
    if "OPENDSS_FEEDERS" not in os.environ:
        print("\nFor the feeders with controls, set OPENDSS_FEEDERS to a clone of dss-extensions/electricdss-tst.")
        return
    columns = "Feeder", "Regulators, capacitors", "Stated", "Engine", "`validate`", "Taps frozen", "Bad data", "Warned"
    with one_thread():
        print_table("Controls that act", columns, _rows(Path(os.environ["OPENDSS_FEEDERS"])))
