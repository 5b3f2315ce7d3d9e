"""Summaries on a terminal. Users' text is never read as markup or as control codes."""

import io
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod, RenderableType
from rich.table import Table
from rich.text import Text

from gridsense.outcomes import Context, Outcome
from gridsense.report.summaries import summarise
from gridsense.report.summaries.parts import TextTable

# rich takes about a millisecond a row.
_MOST_STYLED_ROWS = 400
_WIDTH = 110
_LEAST_HEADING_WIDTH = 7
#: A column that is no wider never wraps, and no other is narrowed to less.
_WIDEST_UNBROKEN = 18
_GAP = 3
_CONTROL_CODES = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def plain(text: str, style: str = "") -> Text:
    return Text(_CONTROL_CODES.sub(" ", text), style)


def table_lines(table: TextTable, width: int) -> Iterator[RenderableType]:
    yield plain(table.title, "bold")
    if len(table.rows) > _MOST_STYLED_ROWS:
        yield _unstyled(table)
        return
    for number, columns in enumerate(_side_by_side(_columns(table, width), width)):
        if number:
            yield Text()
        yield _styled(table, columns)


class _Column(NamedTuple):
    name: str
    heading: str
    width: int


def _columns(table: TextTable, width: int) -> list[_Column]:
    """A long heading gives way before a name in a cell does."""
    cells = {name: max(cell_len(row[name]) for row in table.rows) for name in table.columns}
    is_too_wide = sum(max(own, len(name)) + _GAP for name, own in cells.items()) - _GAP > width
    columns = []
    for name, own in cells.items():
        lines = textwrap.wrap(name, max(own, _LEAST_HEADING_WIDTH), break_long_words=False) if is_too_wide else [name]
        columns.append(_Column(name, "\n".join(lines), max([own, *map(cell_len, lines)])))
    return columns


def _side_by_side(columns: Sequence[_Column], width: int) -> list[list[_Column]]:
    """A table that fits only by cutting figures and names in two is shown in parts. Each has the first column."""
    first, *others = columns
    parts = [[first]]
    for column in others:
        needed = sum(min(own.width, _WIDEST_UNBROKEN) + _GAP for own in (*parts[-1], column)) - _GAP
        if needed > width and len(parts[-1]) > 1:
            parts.append([first])
        parts[-1].append(column)
    return parts


def _styled(table: TextTable, columns: Sequence[_Column]) -> Table:
    styled = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, header_style="none")
    for name, heading, width in columns:
        is_short = width <= _WIDEST_UNBROKEN
        justify: JustifyMethod = "left" if table.is_text(name) else "right"
        styled.add_column(plain(heading), justify=justify, overflow="fold", no_wrap=is_short)
    for row in table.rows:
        styled.add_row(*(plain(row[column.name]) for column in columns))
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
    for part in table_lines(table, console.width):
        console.print(part, soft_wrap=isinstance(part, Text))


def as_text(result: Outcome, verbose: bool = False) -> str:
    """What `show` prints, at a fixed width and without colour."""
    stream = io.StringIO()
    show(result, Console(file=stream, width=_WIDTH, color_system=None, force_jupyter=False), verbose)
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())
