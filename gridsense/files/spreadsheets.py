"""Writing tables so that text stays text, and the same table gives the same bytes."""

import csv
import io
import re
import zipfile
from collections.abc import Mapping, Sequence

_LIKE_A_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_TIMESTAMPS = re.compile(rb"<dcterms:(created|modified)\b.*?</dcterms:\1>")

Rows = Sequence[Mapping[str, object]]


def _escaped(value: object) -> object:
    """CSV has no cell types, so an apostrophe keeps a spreadsheet from running the text."""
    return "'" + value if isinstance(value, str) and _LIKE_A_FORMULA.match(value) else value


def unescaped(text: str) -> str:
    """The text that was written."""
    return text[1:] if text.startswith("'") and _LIKE_A_FORMULA.match(text) else text


def csv_bytes(rows: Rows) -> bytes:
    """UTF-8, with the mark that Excel needs where there is more than ASCII."""
    stream = io.StringIO()
    csv.writer(stream).writerows([list(rows[0]), *(map(_escaped, row.values()) for row in rows)])
    text = stream.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="replace")


def xlsx_bytes(tables: Mapping[str, Rows]) -> bytes:
    """A sheet for each table."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def typed(sheet: object, value: object) -> object:
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", str(_escaped(value)) if value.startswith("'") else value))
        cell.data_type = "s"
        cell.quotePrefix = bool(_LIKE_A_FORMULA.match(value))
        return cell

    workbook = openpyxl.Workbook(write_only=True)
    for title, rows in tables.items():
        sheet = workbook.create_sheet(title)
        sheet.freeze_panes = "A2"
        for column, name in enumerate(rows[0], 1):
            sheet.column_dimensions[get_column_letter(column)].width = max(15, len(name) + 2)
        for values in (list(rows[0]), *(row.values() for row in rows)):
            sheet.append([typed(sheet, value) for value in values])
    dated = io.BytesIO()
    undated = io.BytesIO()
    workbook.save(dated)
    with zipfile.ZipFile(dated) as source, zipfile.ZipFile(undated, "w") as archive:
        for name in source.namelist():
            archive.writestr(zipfile.ZipInfo(name), _TIMESTAMPS.sub(b"", source.read(name)), zipfile.ZIP_DEFLATED)
    return undated.getvalue()
