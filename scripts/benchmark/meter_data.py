"""The time and the memory that a long table of meter readings takes."""

import tempfile
from pathlib import Path

from scripts.benchmark.measuring import print_table, run_command, run_function

_CASE = "case69"
_QUARTER_HOURS = 365 * 96


def write_export(folder: str, meter_count: int) -> None:
    """A year of invented readings with a row for each meter and time, in order of time, and their map."""
    import numpy as np
    import pandas as pd

    import gridsense

    grid = gridsense.load_case(_CASE)
    loads = np.flatnonzero(~grid.devices.is_generator)
    load_of_meter = loads[np.arange(meter_count) % len(loads)]
    kw = 1000 * grid.base_mva * grid.devices.power.real[load_of_meter] / np.bincount(load_of_meter)[load_of_meter]
    meters = [f"M{number:07}" for number in range(meter_count)]
    pd.DataFrame({"meter": meters, "bus": grid.devices.bus[load_of_meter]}).to_csv(f"{folder}/map.csv", index=False)
    random = np.random.default_rng(0)
    with Path(folder, "readings.csv").open("w") as file:
        file.write("timestamp,meter_id,kwh,quality\n")
        for time in pd.date_range("2025-01-01", periods=_QUARTER_HOURS, freq="15min").strftime("%Y-%m-%d %H:%M"):
            energies = kw / 4 * random.gamma(4, 1 / 4, meter_count)
            file.writelines(
                f"{time},{meter},{kwh:.4f},A\n" for meter, kwh in zip(meters, energies.tolist(), strict=True)
            )


def _row(meter_count: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        run_function(write_export, folder, meter_count)
        table = Path(folder, "readings.csv")
        run = run_command(f"estimate {_CASE} --profiles {table} --meter-map {folder}/map.csv --json")
        size = table.stat().st_size
    assert run.record["profiles"]["meters"] == meter_count
    rows = meter_count * _QUARTER_HOURS
    return [
        f"{meter_count:,}",
        f"{rows:,}",
        f"{size / 1e6:,.0f} MB",
        f"{run.seconds:.0f} s",
        f"{run.megabytes:,.0f} MB",
    ]


def meter_data() -> None:
    print_table("A long table of readings", ["Meters", "Rows", "File", "Time", "Memory"], map(_row, (200, 2000)))
