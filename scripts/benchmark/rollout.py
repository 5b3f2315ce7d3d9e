"""One budget for many low-voltage grids: SimBench's, each with its own seeded loads."""

import resource
import tempfile
from pathlib import Path

import numpy as np

import gridsense
from scripts.benchmark.measuring import peak_megabytes, print_table, run_command, run_function

CODES = [f"1-LV-{kind}--{year}-sw" for kind in ("rural2", "rural3", "semiurb5") for year in range(3)]
COUNTS = (100, 1000)
NETWORK = "1-MVLV-urban-all-0-sw"


def write_grids(folder: str, count: int) -> None:
    """So many different grids of 97 to 129 buses, and for each of the `COUNTS` a table of the first ones."""
    import pandapower
    import simbench

    nets = [simbench.get_simbench_net(code) for code in CODES]
    for net in nets:
        del net["profiles"], net["loadcases"]
        net.measurement = net.measurement.iloc[:0]
    for number in range(count):
        random = np.random.default_rng(number)
        net = nets[number % len(nets)]
        net.load["scaling"] = random.uniform(0.4, 1.6) * random.uniform(0.5, 1.5, len(net.load))
        pandapower.to_json(net, f"{folder}/grid{number}.json")
    for size in COUNTS:
        Path(folder, f"first{size}.csv").write_text("case\n" + "".join(f"grid{own}.json\n" for own in range(size)))


def main_process_megabytes(table: str, meters: int, kept: str) -> float:
    """The peak memory of the main process alone."""
    gridsense.rollout(table, meters, preset="field", resume=kept)
    return peak_megabytes(resource.getrusage(resource.RUSAGE_SELF))


def rollout() -> None:
    unit = run_command("place ieee14 -m 4", repeats=3).seconds

    def row(count: int) -> list[str]:
        table = f"{folder}/first{count}.csv"
        kept = f"{folder}/kept{count}"
        command = f"rollout {table} -m {2 * count} --preset field --jobs 2 --resume {kept} --json"
        done = run_command(command)
        resumed = run_command(command)
        assert resumed.output == done.output
        record = done.record
        main = run_function(main_process_megabytes, table, 2 * count, kept).record
        return [
            f"{count:,}",
            f"{done.seconds:.0f} s",
            f"{done.seconds / unit:.0f}",
            f"{resumed.seconds:.0f} s",
            f"{main:,.0f} MB; {done.megabytes:,.0f} MB",
            f"{record['rms_after']:.4f} %",
            f"{100 * record['error_gap']:.2f} %",
            f"{record['rms_even']:.4f} %",
        ]

    columns = "Grids", "Time", "Over `place ieee14 -m 4`", "Resumed", "Main process; largest", "RMS error"
    with tempfile.TemporaryDirectory() as folder:
        run_function(write_grids, folder, max(COUNTS))
        print_table("A rollout", (*columns, "Over the floor", "Spread evenly"), map(row, COUNTS))

    done = run_command(f"rollout {NETWORK} -m 266 --preset field --json")
    cells = [f"{done.seconds:.0f} s", f"{done.seconds / unit:.0f}", f"{done.megabytes:,.0f} MB"]
    cells += [f"{done.record['rms_after']:.4f} %", f"{100 * done.record['error_gap']:.1f} %"]
    columns = "Time", "Over `place ieee14 -m 4`", "Memory", "RMS error", "Over the floor"
    print_table("One network, with two meters a station", columns, [cells])
