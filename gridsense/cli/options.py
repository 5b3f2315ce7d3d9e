"""The flags of a command: those that its question declares, and those that say where the answer goes."""

from collections.abc import Callable, Sequence
from typing import Any

import rich_click as click

from gridsense.question.options import Option, Switch, flag
from gridsense.question.questions import OUTPUT, PANELS, Question
from gridsense.question.spelling import with_flags

Decorator = Callable[[Any], Any]


def _flag(name: str, declared: Option) -> Decorator:
    """The flag of an option. Its value stays text, which the question checks."""
    kind = declared.kind

    def gathered(context: object, option: object, values: tuple[str, ...]) -> object:
        return kind.gathered(values) if values else None

    return click.option(
        *declared.flags or [flag(name)],
        name,
        is_flag=isinstance(kind, Switch) or None,
        multiple=kind.repeats,
        callback=gathered if kind.repeats else None,
        metavar=declared.metavar or None,
        panel=declared.panel,
        help=with_flags(declared.help),
    )


def of(question: type[Question], without: Sequence[str] = ()) -> Decorator:
    def decorate(command: Any) -> Any:
        declared = {item.name: item.metadata["option"] for item in question.ordered_fields() if item.metadata}
        for name in sorted(declared, key=lambda name: PANELS.index(declared[name].panel))[::-1]:
            if name not in (*question.unused, *without) and declared[name].flags is not None:
                command = _flag(name, declared[name])(command)
        return command

    return decorate


json = click.option("--json", "as_json", is_flag=True, panel=OUTPUT, help="Print one JSON object, not tables.")
verbose = click.option("--verbose", "-v", is_flag=True, panel=OUTPUT, help="Print every table and verdict.")
plot = click.option("--plot", metavar="FILE", panel=OUTPUT, help="Draw the result (.png, .svg, .pdf).")
plot_kind = click.option(
    "--plot-kind",
    metavar="KIND",
    panel=OUTPUT,
    help="What --plot draws: diagram, profile, change, voltage, loading, curve, errors, budget, back_test, residuals.",
)
report = click.option("--report", metavar="FILE", panel=OUTPUT, help="Write a self-contained report (.html).")
layout_out = click.option("--out", metavar="FILE", panel=OUTPUT, help="Save the layout (.json, .csv, .xlsx, .geojson).")
plan_out = click.option("--out", metavar="FILE", panel=OUTPUT, help="Save the plan (.xlsx, .csv, .json, .geojson).")
table_out = click.option("--out", metavar="FILE", panel=OUTPUT, help="Save the results (.csv, .xlsx, .json).")
table = click.option(
    "--table",
    metavar="NAME",
    panel=OUTPUT,
    help="The one table that --out holds: buses, injections, flows or readings.",
)
series_out = click.option(
    "--out", metavar="FILE", panel=OUTPUT, help="Save every estimate (.parquet, .csv, .xlsx), or the .json."
)
series_table = click.option(
    "--table",
    metavar="NAME",
    panel=OUTPUT,
    help="The one table that --out holds: estimates, meters, episodes, parameters or devices.",
)
