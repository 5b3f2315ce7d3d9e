"""Summaries on a terminal. Users' text is never read as markup or as control codes."""

import io
import re
from collections.abc import Iterator

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from gridsense.planning.outcomes import Outcome
from gridsense.report.summaries import TextTable, summarise

# rich takes about a millisecond a row.
_MOST_STYLED_ROWS = 400
_CONTROL_CODES = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def plain(text: str, style: str = "") -> Text:
    return Text(_CONTROL_CODES.sub(" ", text), style)


def table_lines(table: TextTable) -> Iterator[RenderableType]:
    yield plain(table.title, "bold")
    columns = table.columns
    if len(table.rows) > _MOST_STYLED_ROWS:
        cells = [columns, *([row[name] for name in columns] for row in table.rows)]
        widths = [max(len(line[at]) for line in cells) for at in range(len(columns))]
        aligns = [str.ljust if table.is_text(name) else str.rjust for name in columns]
        yield plain(
            "\n".join("  ".join(a(c, w) for a, c, w in zip(aligns, line, widths, strict=True)) for line in cells)
        )
        return
    styled = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, header_style="none")
    for name in columns:
        styled.add_column(plain(name), justify="left" if table.is_text(name) else "right", overflow="fold")
    for row in table.rows:
        styled.add_row(*(plain(row[name]) for name in columns))
    yield styled


def show(result: Outcome, console: Console) -> None:
    summary = summarise(result)
    for caution in summary.cautions:
        console.print(plain(caution, "bold yellow"), end="\n\n", soft_wrap=True)
    assumptions = Table.grid(padding=(0, 2))
    assumptions.add_column(style="dim", no_wrap=True)
    assumptions.add_column(overflow="fold")
    for label, text in result.context.lines.items():
        assumptions.add_row(label, plain(text))
    console.print(assumptions, "")
    console.print(plain(summary.headline + ".", "bold"), soft_wrap=True)
    for table in summary.tables:
        console.print()
        show_table(table, console)
    if summary.tables and summary.verdict:
        console.print()
    for number, line in enumerate(summary.verdict):
        style = "" if number else "bold green" if summary.is_sure else "bold yellow"
        console.print(plain(line, style), soft_wrap=True)


def show_table(table: TextTable, console: Console) -> None:
    for part in table_lines(table):
        console.print(part, soft_wrap=isinstance(part, Text))


def as_text(result: Outcome) -> str:
    """The same at a fixed width and without colour."""
    stream = io.StringIO()
    show(result, Console(file=stream, width=110, color_system=None, force_jupyter=False))
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())
