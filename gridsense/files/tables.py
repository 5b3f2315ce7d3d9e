"""Tables with named columns: find the header, read typed cells, and collect every problem."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from gridsense.errors import InputError, listing, raise_problems, suggestion
from gridsense.files.cells import Cell, Sheet, read_sheets
from gridsense.files.numbers import NumberStyle, is_number, split_currency
from gridsense.files.spreadsheets import unescaped
from gridsense.files.tracking import PathLike
from gridsense.notes import doubt

TableSource = PathLike | Any  # a path or a pandas data frame

_Value = TypeVar("_Value")

HEADER_SEARCH_ROWS = 50
#: Of the sheet of notes in a workbook that we wrote. Its subjects, such as "Sites", would pass for headers.
NOTES_HEADER = ["subject", "text"]
_TOTALS = frozenset({"total", "totals", "subtotal", "grand total", "sum", "summe", "gesamt"})
_CHANGES_THE_MEANING = frozenset(
    {"time", "timestamp", "datetime", "date", "hour", "period", "step", "scenario", "unit", "units", "uom", "currency"}
    | {"scale", "multiplier", "factor", "ratio", "sign", "direction", "side", "crs", "epsg"}
    | {"quality", "status", "valid", "enabled", "active", "service"}
)
_DATE_OR_TIME = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d\d?:\d\d")
_REMARK_COLUMNS = frozenset({"note", "notes", "comment", "comments", "description", "remark", "remarks"})


def cell_text(cell: Cell) -> str:
    """A cell as text; a whole number has no '.0'."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def number_style(sheet: Sheet) -> NumberStyle:
    """How this sheet writes numbers."""
    return NumberStyle((cell for _, row in sheet.rows for cell in row), sheet.usual_decimal_mark)


def column_name(cell: Cell) -> str:
    """A header cell in lower case, with underscores between its words."""
    return re.sub(r"[\s_-]+", "_", cell_text(cell).lower().lstrip("# "))


def is_total(cell: Cell) -> bool:
    """Whether a row that begins with this cell sums the others."""
    return isinstance(cell, str) and cell.lower().rstrip(": ") in _TOTALS


@dataclass
class Row:
    """One row. A cell that cannot be read is recorded with the table and gives None."""

    table: "Table"
    position: int
    cells: dict[str, Cell]
    faulty: bool = False

    def complain(self, problem: str) -> None:
        """Record a problem with this row."""
        self.faulty = True
        self.table.problems.append(f"row {self.position}: {problem}")

    def attempt(self, read: Callable[..., _Value], *arguments: Any) -> _Value | None:
        """What `read` gives, or None once its error is recorded as a problem with this row."""
        try:
            return read(*arguments)
        except InputError as error:
            self.complain(str(error))
            return None

    def text(self, column: str, *, required: bool = False) -> str:
        """The cell as text, '' when empty."""
        text = cell_text(self.cells.get(column, ""))
        if required and not text:
            self.complain(f"{column} is empty; fill it in.")
        return text

    def number(
        self,
        column: str,
        *,
        required: bool = False,
        signed: bool = False,
        whole: float | None = None,
        is_money: bool = False,
    ) -> float | None:
        """The cell as a finite number, which only a `signed` column may hold below zero.

        It may be a percentage where `whole` says what 100 % is, and bear a currency sign where it `is_money`.
        """
        text = self.text(column, required=required)
        if not text:
            return None
        figure, currency = split_currency(text) if is_money else (text, "")
        if currency:
            first_currency = self.table.currencies.setdefault(column, currency)
            if currency != first_currency:
                self.complain(
                    f"{column} is in {currency}, and another row's in {first_currency}; write one currency one way."
                )
                return None
        try:
            stored = self.cells[column]
            value = stored if isinstance(stored, float) else self.table.style.parse(figure, is_money)
        except ValueError as error:
            self.complain(f"{column} {error}.")
            return None
        if text.endswith("%"):
            if whole is None:
                self.complain(f"{column} is a percentage, and there is nothing to take it of; write the figure itself.")
                return None
            value *= whole
        if not math.isfinite(value) or abs(value) > 1e100:
            self.complain(f"{column} {text} is too large; check its unit.")
            return None
        if value < 0 and not signed:
            self.complain(f"{column} is {text}; it must be 0 or more.")
            return None
        return value

    def label(self, column: str, *, required: bool = False) -> str:
        """A cell that names something, where a whole number is its digits however the table writes it."""
        text = unescaped(self.text(column, required=required))
        if not text.isdecimal() and is_number(text):
            with suppress(ValueError):
                value = self.table.style.parse(text)
                if value.is_integer():
                    return cell_text(value)
        return text

    def integer(self, column: str, *, required: bool = False) -> int | None:
        """The cell as a whole number."""
        value = self.number(column, required=required, signed=True)
        if value is None:
            return None
        if not value.is_integer():
            self.complain(f"{column} is {value:g}; it must be a whole number.")
            return None
        return int(value)


class Table:
    """A table whose header has the `required` columns, and at least one of those in `one_of`. Call `finish` last.

    Columns that are neither required nor `optional` are listed in `notes`; one that looks like a
    misspelt optional column is refused, since dropping it would change the result.
    """

    def __init__(
        self,
        source: TableSource,
        required: Sequence[str],
        optional: Sequence[str] = (),
        aliases: Mapping[str, str] | None = None,
        most_rows: int | None = None,
        one_of: Sequence[str] = (),
    ) -> None:
        self._one_of = one_of
        self._aliases = aliases or {}
        first_rows = None
        if most_rows is not None:
            first_rows = 2 * (most_rows + HEADER_SEARCH_ROWS)  # remarks and repeated headers are rows too
        sheet, header_at = self._find_header(read_sheets(source, first_rows), required, str(source))
        if len(sheet.rows) == first_rows:
            raise InputError(f"{sheet.place} has more than the limit of {most_rows:,} rows. Keep fewer.")
        self.place = sheet.place
        self.style = number_style(sheet)
        self.problems: list[str] = []
        self.notes: list[str] = []
        self.currencies: dict[str, str] = {}
        #: As they are written, and then under the names that their aliases give them.
        self.headings = list(map(column_name, sheet.rows[header_at][1]))
        self.columns = self._names(sheet.rows[header_at][1])
        self.unused_columns: list[str] = []
        self._rows = sheet.rows[header_at + 1 :]
        self._check_columns([*required, *optional])
        if not self._rows:
            raise InputError(f"{self.place} has a header but no rows. Add at least one.")

    def _names(self, cells: Sequence[Cell]) -> list[str]:
        return [self._aliases.get(name, name) for name in map(column_name, cells)]

    def _find_header(self, sheets: list[Sheet], required: Sequence[str], place: str) -> tuple[Sheet, int]:
        """The one sheet that has a row with the required columns, and that row's position."""
        found: list[tuple[Sheet, int]] = []
        nearest: list[str] = []  # the row with most of the required names
        for sheet in sheets:
            if sheet.rows and sheet.rows[0][1] == NOTES_HEADER:
                continue
            for index, (_, cells) in enumerate(sheet.rows[:HEADER_SEARCH_ROWS]):
                names = self._names(cells)
                if set(required) <= set(names) and (not self._one_of or set(self._one_of) & set(names)):
                    found.append((sheet, index))
                    break
                if len(set(required) & set(names)) > len(set(required) & set(nearest)):
                    nearest = names
        if len(found) > 1:
            raise InputError(
                f"More than one sheet holds such a table: {'; '.join(sheet.place for sheet, _ in found)}. "
                "Keep one, or save it as CSV."
            )
        if not found:
            either = [" or ".join(self._one_of)] if self._one_of else []
            missing = [name for name in required if name not in nearest] or either
            if len(sheets) == 1:
                place = sheets[0].place
            raise InputError(
                f"{place} has no header row with the column {listing(missing)}. "
                f"Name the columns {listing([*required, *either])}, separated by commas, semicolons or tabs."
            )
        return found[0]

    def _check_columns(self, known: Sequence[str]) -> None:
        absent = [name for name in known if name not in self.columns]
        for name in dict.fromkeys(filter(None, self.columns)):
            if name in known:
                if self.columns.count(name) > 1:
                    self.problems.append(f"the column {name} appears twice; keep one.")
            elif hint := suggestion(name, absent):
                self.problems.append(f"the column '{name}' is not known.{hint} Rename or remove it.")
            elif name not in _REMARK_COLUMNS:
                self.unused_columns.append(name)
                self.notes.append(self._unused_note(name))
        self.finish()

    def _unused_note(self, name: str) -> str:
        """A doubt for a column that may change what the rows mean, by its heading or by the dates that it holds."""
        text = f"{self.place}: the column '{name}' is not used."
        if _CHANGES_THE_MEANING.isdisjoint(re.findall(r"[^\W_]+", name)) and not self.holds_dates(name):
            return text
        return doubt(f"{text} It may change what the rows mean, and each is taken as it stands. If so, correct them.")

    def first_texts(self, name: str) -> list[str]:
        """What a column's first rows hold, where they hold anything."""
        at = self.columns.index(name)
        texts = (cell_text(cells[at]) for _, cells in self._rows[:HEADER_SEARCH_ROWS] if at < len(cells))
        return list(filter(None, texts))

    def holds_dates(self, name: str) -> bool:
        texts = self.first_texts(name)
        return bool(texts) and all(map(_DATE_OR_TIME.match, texts))

    def _repeats_header(self, cells: Sequence[Cell]) -> bool:
        # The last cell alone rules out nearly every row, and quickly.
        return self._names(cells[-1:]) == self.columns[-1:] and self._names(cells) == self.columns

    def __iter__(self) -> Iterator[Row]:
        """The rows of data. Remarks and repeated headers are passed over, and a sum or an overlong row is a problem."""
        for position, cells in self._rows:
            if self._repeats_header(cells) or cell_text(cells[0]).startswith("# "):
                continue
            row = Row(self, position, dict(zip(self.columns, cells, strict=False)))
            if is_total(cells[0]):
                row.complain(f"'{cells[0]}' looks like a sum of the other rows; delete the row, or rename it.")
            elif len(cells) > len(self.columns):
                row.complain(
                    "there are more cells than the header has names. If commas are decimal marks, "
                    "separate the cells with semicolons."
                )
            else:
                yield row

    def finish(self) -> None:
        """Raise every problem that was recorded."""
        raise_problems(self.place, self.problems)
