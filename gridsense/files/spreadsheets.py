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


def xlsx_bytes(rows: Rows, title: str) -> bytes:
    import openpyxl

    workbook = openpyxl.Workbook()
    sheet = workbook.active
    sheet.title, sheet.freeze_panes = title, "A2"
    for number, values in enumerate([list(rows[0]), *(row.values() for row in rows)], 1):
        for column, value in enumerate(values, 1):
            cell = sheet.cell(number, column)
            if isinstance(value, str):
                cell.value = _NOT_IN_XML.sub("\ufffd", str(_escaped(value)) if value.startswith("'") else value)
                cell.data_type, cell.quotePrefix = "s", bool(_LIKE_A_FORMULA.match(value))
            else:
                cell.value = value
            sheet.column_dimensions[cell.column_letter].width = 15
    dated, undated = io.BytesIO(), io.BytesIO()
    workbook.save(dated)
    with zipfile.ZipFile(dated) as source, zipfile.ZipFile(undated, "w") as archive:
        for name in source.namelist():
            archive.writestr(zipfile.ZipInfo(name), _TIMESTAMPS.sub(b"", source.read(name)), zipfile.ZIP_DEFLATED)
    return undated.getvalue()
