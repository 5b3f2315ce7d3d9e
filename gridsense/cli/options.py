"""The options that several commands share, in the groups that --help shows.

Nothing here imports the library, which checks the values: --help must be quick.
"""

from collections.abc import Callable
from typing import Any

import rich_click as click

from gridsense.files.numbers import typed_number

Decorator = Callable[[Any], Any]

QUESTION, METERS, SITES = "How many", "New meters", "Where they may go"
EXISTING, COUNTS, NO_GRID = "What the grid has already", "Which error counts", "Without a grid"
SEARCH, OUTPUT = "Search", "Output"


class _Number(click.ParamType):
    """A number as people type it; `typed_number` explains the `rules`."""

    name = "number"

    def __init__(self, **rules: Any) -> None:
        self._rules = rules

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        is_whole = self._rules.get("is_whole")
        try:
            number = int(value) if is_whole and str(value).isdecimal() else typed_number(str(value), **self._rules)
        except ValueError as error:
            self.fail(f"'{value}' is not a valid integer." if is_whole else f"{error}.", param, ctx)
        return int(number) if is_whole and float(number).is_integer() else number


FRACTION, PERCENTAGE, NUMBER = _Number(per_cent=0.01), _Number(per_cent=1.0), _Number()
MONEY, COUNT = _Number(is_money=True), _Number(is_whole=True)


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def joined(_context: Any, _parameter: Any, values: tuple[str, ...]) -> str | None:
    """An option that is given twice adds to its list; by default the first would be lost."""
    return ",".join(values) if values else None


def _sites(name: str, text: str) -> Decorator:
    return click.option(name, metavar="SITES", multiple=True, callback=joined, panel=SITES, help=text)


count = click.option("-m", "m", type=COUNT, metavar="M", panel=QUESTION, help="The number of meters.")
budget = click.option(
    "--budget", type=MONEY, metavar="COST", panel=QUESTION, help="The most that the meters may cost together."
)
meters = together(
    click.option(
        "--meter",
        metavar="KIND",
        panel=METERS,
        help="voltage (the default), pmu, flow, injection, or a catalogue file of devices and costs.",
    ),
    click.option(
        "--sigma",
        type=FRACTION,
        metavar="S",
        panel=METERS,
        help="Standard deviation: in pu for voltage (0.01), else a share of the reading (pmu 0.002, others 0.01).",
    ),
)
allowed_sites = together(
    _sites("--candidates", "Only these: a list such as 8,10,12, or a file."), _sites("--exclude", "Never these.")
)
required_sites = _sites("--require", "Always these; they count towards -m and the budget.")
existing = together(
    click.option(
        "--measurements",
        metavar="SET",
        panel=EXISTING,
        help="matpower14, full, feeder, net or a file. By default chosen to suit the case.",
    ),
    click.option(
        "--voltage-sigma", type=FRACTION, metavar="PU", panel=EXISTING, help="Of a built-in set's voltages (0.01)."
    ),
    click.option("--injection-sigma", type=FRACTION, metavar="PU", panel=EXISTING, help="Of its injections (0.015)."),
    click.option("--flow-sigma", type=FRACTION, metavar="PU", panel=EXISTING, help="Of its flows (0.02)."),
    click.option(
        "--load-uncertainty",
        type=FRACTION,
        metavar="SHARE",
        panel=EXISTING,
        help="Of a pseudo-measurement of load (0.3, or 30%).",
    ),
    click.option("--free-swing", is_flag=True, panel=EXISTING, help="The source voltage is uncertain too."),
    click.option(
        "--free-angles",
        is_flag=True,
        panel=EXISTING,
        help="Keep one angle reference in each island, or none where phasor readings bring their own.",
    ),
    click.option(
        "--fill-gaps", is_flag=True, panel=EXISTING, help="Add pseudo-measurements where the grid is not observable."
    ),
)
what_counts = together(
    click.option("--target", metavar="WHAT", panel=COUNTS, help="voltage (the default), angle, flow or load."),
    click.option("--weights", metavar="FILE", panel=COUNTS, help="A table of bus and weight; other buses weigh 1."),
    click.option(
        "--scenarios", metavar="FILE", panel=COUNTS, help="A table of operating points, all served by one layout."
    ),
)
no_grid = together(
    click.option(
        "--covariance", metavar="FILE", panel=NO_GRID, help="A covariance matrix (CSV, xlsx, npy), in place of CASE."
    ),
    click.option("--history", metavar="FILE", panel=NO_GRID, help="A table of time by site, in place of CASE."),
)
search = together(
    click.option(
        "--solver",
        default="auto",
        metavar="NAME",
        panel=SEARCH,
        help="auto (the default), exact, swap, greedy, foas, npath, dp or exhaustive.",
    ),
    click.option(
        "--gap", type=FRACTION, metavar="SHARE", panel=SEARCH, help="Stop when this close to the best (0.01, or 1%)."
    ),
    click.option(
        "--time-limit",
        type=NUMBER,
        metavar="SECONDS",
        panel=SEARCH,
        help="Stop then, with the best so far and its bound.",
    ),
)
jobs = click.option("--jobs", type=COUNT, metavar="N", panel=SEARCH, help="Processes for scenarios and trials.")
plot = click.option("--plot", metavar="FILE", panel=OUTPUT, help="Draw the result (.png, .svg, .pdf).")
report = click.option("--report", metavar="FILE", panel=OUTPUT, help="Write a self-contained report (.html).")
out = click.option("--out", metavar="FILE", panel=OUTPUT, help="Save the layout (.json, .csv, .xlsx).")
table_out = click.option("--out", metavar="FILE", panel=OUTPUT, help="Save the results (.csv, .xlsx, .json).")
coordinates = click.option(
    "--coordinates", metavar="FILE", panel=OUTPUT, help="A table of bus, x and y for the diagram."
)
json = click.option("--json", "as_json", is_flag=True, panel=OUTPUT, help="Print one JSON object, not tables.")
