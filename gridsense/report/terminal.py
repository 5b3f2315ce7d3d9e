"""Summaries on a terminal. Users' text is never read as markup or as control codes."""

import io
import re
import textwrap
from collections.abc import Iterator

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from gridsense.outcomes import Context, Outcome
from gridsense.report.summaries import summarise
from gridsense.report.summaries.parts import TextTable

# rich takes about a millisecond a row.
_MOST_STYLED_ROWS = 400
_WIDTH = 110
_LEAST_HEADING_WIDTH = 7
_CONTROL_CODES = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def plain(text: str, style: str = "") -> Text:
    return Text(_CONTROL_CODES.sub(" ", text), style)


def table_lines(table: TextTable) -> Iterator[RenderableType]:
    yield plain(table.title, "bold")
    yield _unstyled(table) if len(table.rows) > _MOST_STYLED_ROWS else _styled(table)


def _styled(table: TextTable) -> Table:
    columns = table.columns
    styled = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, header_style="none")
    widths = [max(len(row[name]) for row in table.rows) for name in columns]
    is_too_wide = sum(max(width, len(name)) + 3 for name, width in zip(columns, widths, strict=True)) - 3 > _WIDTH
    for name, width in zip(columns, widths, strict=True):
        # A long heading gives way before a name in a cell does.
        heading = textwrap.fill(name, max(width, _LEAST_HEADING_WIDTH), break_long_words=False) if is_too_wide else name
        styled.add_column(plain(heading), justify="left" if table.is_text(name) else "right", overflow="fold")
    for row in table.rows:
        styled.add_row(*(plain(row[name]) for name in columns))
    return styled


def _unstyled(table: TextTable) -> Text:
    padded_columns = []
    for name in table.columns:
        cells = [name, *(row[name] for row in table.rows)]
        width = max(map(len, cells))
        pad = str.ljust if table.is_text(name) else str.rjust
        padded_columns.append([pad(cell, width) for cell in cells])
    return plain("\n".join("  ".join(line) for line in zip(*padded_columns, strict=True)))


def _assumptions(context: Context) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="dim", no_wrap=True)
    table.add_column(overflow="fold")
    for label, text in context.lines.items():
        table.add_row(label, plain(text))
    return table


def show(result: Outcome, console: Console, verbose: bool = False) -> None:
    """Print the answer, how good it is and what to do next; then what it assumes; then the tables."""
    summary = summarise(result, verbose)
    for caution in summary.cautions:
        console.print(plain(caution, "bold yellow"), soft_wrap=True)
    if summary.cautions:
        console.print()
    console.print(plain(f"{summary.headline}.", "bold green" if summary.is_sure else "bold yellow"), soft_wrap=True)
    for line in (*summary.verdict, f"Next: {summary.next_step}"):
        console.print(plain(line), soft_wrap=True)
    console.print()
    console.print(_assumptions(result.context))
    for table in summary.tables:
        console.print()
        show_table(table, console)
    if summary.details:
        console.print()
    for line in summary.details:
        console.print(plain(line), soft_wrap=True)


def show_table(table: TextTable, console: Console) -> None:
    for part in table_lines(table):
        console.print(part, soft_wrap=isinstance(part, Text))


def as_text(result: Outcome, verbose: bool = False) -> str:
    """What `show` prints, at a fixed width and without colour."""
    stream = io.StringIO()
    show(result, Console(file=stream, width=_WIDTH, color_system=None, force_jupyter=False), verbose)
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())
