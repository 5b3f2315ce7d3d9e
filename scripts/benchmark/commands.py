"""Whole commands, from the start of the process to its end."""

import os
import resource
from collections.abc import Iterator

import gridsense
from scripts.benchmark.measuring import gap_text, peak_megabytes, print_table, run, run_command, run_function, timed

PROOFS = [
    "place case57 -m 10 --sigma 0.001",
    "place case118 -m 4 --sigma 0.001 --solver exact",
    "place case118 -m 20 --solver exact",
    "place case118 -m 10 --sigma 0.001",
    "place case118 -m 10 --sigma 0.001 --solver exact --time-limit 60",
    "place case118 -m 20 --sigma 0.001 --solver exact --time-limit 60",
    "place case118 -m 10 --sigma 0.0001 --solver exact --time-limit 60",
    "place case300 -m 10 --solver exact",
]
BUDGETS = [
    *(f"--budget {budget}" for budget in (4000, 5000, 6000, 8000, 15000)),
    "--target-error 0.2 --cheapest",
]
LARGE = [
    "place case2869pegase -m 100",
    "place case9241pegase -m 50",
    "place case9241pegase -m 50 --objective worst",
    "place case9241pegase -m 50 --objective loss",
    "place case_ACTIVSg10k -m 100",
    "place case_ACTIVSg70k -m 100 --solver greedy",
    "place case_ACTIVSg70k -m 100",
    "estimate case_ACTIVSg70k",
    "sweep case9241pegase",
    "place case9241pegase -m 50 --meter pmu",
    "compare case9241pegase 10,200,3000,4000,5000 20,400,6000,8000,9000 --meter pmu",
    "place 1-MVLV-rural-all-0-sw -m 20",
    "place 1-MVLV-urban-all-0-sw -m 20",
]
FILTERS = ["ieee69 -m 4", "ieee69 -m 4 --preset field", "case1197 -m 10", "case1197 -m 10 --preset field"]
PRECISE = [
    "ieee33 -m 4 --meter flow",
    "ieee69 -m 6 --meter flow",
    "case141 -m 8 --meter flow",
    "case533mt_hi -m 10 --meter flow",
    "case1197 -m 20 --meter flow",
    "ieee69 -m 6 --meter pmu",
    "case141 -m 8 --meter pmu",
    "ieee118 -m 10 --meter pmu",
]


def _print_commands(title: str, lines: list[str]) -> None:
    def rows() -> Iterator[list[str]]:
        for line in lines:
            done = run_command(f"{line} --json")
            gap = gap_text(done.record) if line.startswith("place") else ""
            yield [f"`{line}`", f"{done.seconds:.1f} s", f"{done.megabytes:,.0f} MB", gap]

    print_table(title, ("Command", "Time", "Peak memory", "Gap"), rows())


def proofs() -> None:
    _print_commands("Proofs", PROOFS)


def budgets() -> None:
    def row(limit: str) -> list[str]:
        done = run_command(f"place cases/valley.m --preset field --meter cases/catalogue.csv {limit} --json")
        record = done.record
        floor = "proved" if record["optimal"] else f"{record['rms_floor']:.4f} %"
        return [f"`{limit}`", f"{record['cost']:,.0f}", f"{record['rms_after']:.4f} %", floor, f"{done.seconds:.0f} s"]

    print_table("Budgets", ("Question", "Cost", "RMS error", "Floor", "Time"), map(row, BUDGETS))


def precise() -> None:
    def cells(line: str) -> list[str]:
        done = run_command(f"place {line} --json")
        ratio = "proved" if done.record["optimal"] else f"{1 + done.record['error_gap']:.3f}"
        return [ratio, f"{done.seconds:.0f} s, {done.megabytes:,.0f} MB"]

    rows = ([f"`{line}`", *cells(line), *cells(f"{line} --solver exact --time-limit 60")] for line in PRECISE)
    print_table("Flow meters and PMUs", ("Problem", "`auto`", "Cost", "`exact`", "Cost"), rows)


def public_files() -> None:
    """The files are not ours to ship, so the environment says where they are."""
    feeders = {"The 8500-node feeder": "IEEE8500_MASTER", "A low-voltage network of 15,095 buses": "NETWORK17_MASTER"}
    if missing := [name for name in (*feeders.values(), "ACTIVSG2000_RAW") if name not in os.environ]:
        print(f"\nFor the public files, set {', '.join(missing)} to their paths.")
        return
    rows = []
    for name, variable in feeders.items():
        done = run("-m", "gridsense", "place", os.environ[variable], "-m", "20", "--preset", "field", "--json")
        costs = [f"{done.seconds:.1f} s", f"{done.megabytes:,.0f} MB"]
        rows.append([f"{name}, `-m 20 --preset field`", *costs, f"{100 * done.record['error_gap']:.1f} %"])
    loading = run_function(load_seconds, os.environ["ACTIVSG2000_RAW"])
    rows.append(["Loading the 2,000-bus RAW file", f"{loading.record:.2f} s", f"{loading.megabytes:,.0f} MB", ""])
    print_table("Public files", ("Task", "Time", "Peak memory", "Error over the floor"), rows)


def budget_seconds(case: str, count: int, preset: str) -> float:
    result = gridsense.place(case, count, preset=preset, impedance_uncertainty=0.1)
    return timed(lambda: result.error_budget)[0]


def uncertain_network() -> None:
    studies = {"`case9241pegase -m 50`": ("case9241pegase", 50, "paper")}
    if feeder := os.environ.get("IEEE8500_MASTER"):
        studies["The 8500-node feeder, `-m 20 --preset field`"] = feeder, 20, "field"

    def row(name: str) -> list[str]:
        case, count, preset = studies[name]
        command = "-m", "gridsense", "place", case, "-m", str(count), "--preset", preset, "--json"
        runs = (run(*command, *more, repeats=3) for more in ([], ["--impedance-uncertainty", "0.1"]))
        costs = [f"{done.seconds:.1f} s, {done.megabytes:,.0f} MB" for done in runs]
        return [name, *costs, f"{run_function(budget_seconds, case, count, preset).record:.1f} s"]

    columns = "Study", "Exact", "Uncertain impedances", "Of that, the error budget"
    print_table("An uncertain network", columns, map(row, studies))


def filters() -> None:
    def row(study: str) -> list[str]:
        static = run_command(f"place {study} --json", repeats=3)
        filtered = run_command(f"place {study} --persistence 2h --json", repeats=3)
        costs = [f"{done.seconds:.1f} s, {done.megabytes:,.0f} MB" for done in (static, filtered)]
        record = filtered.record
        gap = "proved" if record["optimal"] else f"{100 * record['error_gap']:.1f} %"
        return [f"`{study}`", *costs, f"{filtered.seconds / static.seconds:.1f}", gap]

    columns = "Study", "Static", "With `--persistence 2h`", "Ratio", "The filter's error over the floor"
    print_table("Filters", columns, map(row, FILTERS))


def load_seconds(path: str) -> float:
    gridsense.load_case("ieee14")
    return timed(gridsense.load_case, path)[0]


def large() -> None:
    _print_commands("Large grids", LARGE)


def startup() -> None:
    runs = {"python -c 'import pandapower'": run("-c", "import pandapower", repeats=7)}
    runs |= {f"gridsense {line}": run_command(line, repeats=7) for line in ("place ieee14 -m 4", "--help")}
    base = next(iter(runs.values())).seconds
    rows = ([f"`{name}`", f"{done.seconds:.2f} s", f"{done.seconds / base:.2f}"] for name, done in runs.items())
    print_table("Start-up", ("Command", "Time", "Ratio"), rows)


def _peak_megabytes() -> float:
    return peak_megabytes(resource.getrusage(resource.RUSAGE_SELF))


def stage_costs(case: str, stage: str) -> dict[str, float]:
    """A stage's time on a solved grid, and the peak memory of the grid and the stage together."""
    from scipy.sparse.linalg import splu

    from gridsense.estimation.linear.system import LeastSquares
    from gridsense.inputs.existing import read_existing
    from gridsense.question.questions import MeasurementOptions
    from gridsense.report.plots import picture_bytes
    from gridsense.studies.settings import measurements_of

    gridsense.estimate("case1354pegase")  # loads the libraries and the kernels
    idle = _peak_megabytes()
    grid = gridsense.load_case(case)
    if stage == "Factorisation":
        estimator = read_existing(grid, measurements_of(MeasurementOptions()))[0].estimator(grid)
        system = LeastSquares(estimator.equations, False)
        settings = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        seconds = timed(splu, system.matrix.astype(complex), "MMD_AT_PLUS_A", **settings)[0]
    else:
        seconds, result = timed(gridsense.place, grid, 100, solver="auto" if stage == "`auto`" else "greedy")
    if stage == "Picture":
        return {"s": timed(picture_bytes, result, None, "png")[0]}
    return {"s": seconds, "MB": _peak_megabytes() - idle}


def scaling() -> None:
    def rows() -> Iterator[list[str]]:
        for stage in ("Factorisation", "`greedy`", "`auto`", "Picture"):
            small, big = (run_function(stage_costs, f"case_ACTIVSg{size}", stage).record for size in ("10k", "70k"))
            for unit, digits in zip(small, (2, 0), strict=False):
                sizes = (f"{cost[unit]:,.{digits}f} {unit}" for cost in (small, big))
                yield [stage, *sizes, f"{big[unit] / small[unit]:.1f}"]

    print_table("Growth, for 100 meters", ("Stage", "10,000 buses", "70,000 buses", "Ratio"), rows())
