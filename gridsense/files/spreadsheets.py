"""Writing tables so that text stays text, and the same table gives the same bytes."""

import csv
import io
import re
import zipfile
from collections.abc import Mapping, Sequence

_LIKE_A_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_TIMESTAMPS = re.compile(rb"<dcterms:(created|modified)\b.*?</dcterms:\1>")
_WIDTHS = {"text": 150, "sigma_unit": 32}

Rows = Sequence[Mapping[str, object]]


def escaped(value: object) -> object:
    """The value, behind an apostrophe if it is text like a formula. CSV has no cell types to stop it being run."""
    return "'" + value if isinstance(value, str) and _LIKE_A_FORMULA.match(value) else value


def unescaped(text: str) -> str:
    """The text as it was before an apostrophe was put in front to keep it from being a formula."""
    return text[1:] if text.startswith("'") and _LIKE_A_FORMULA.match(text) else text


def csv_bytes(rows: Rows) -> bytes:
    """A CSV file in UTF-8, with the mark that Excel needs where there is more than ASCII."""
    stream = io.StringIO()
    writer = csv.writer(stream)
    writer.writerow(list(rows[0]))
    writer.writerows(map(escaped, row.values()) for row in rows)
    text = stream.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="replace")


def xlsx_bytes(tables: Mapping[str, Rows]) -> bytes:
    """A workbook with a sheet for each table."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def typed(sheet: object, value: object) -> object:
        if not isinstance(value, str):
            return value
        # The cell's type keeps it text, so only an apostrophe that reading would remove needs another.
        text = str(escaped(value)) if value.startswith("'") else value
        cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", text))
        cell.data_type = "s"
        cell.quotePrefix = bool(_LIKE_A_FORMULA.match(value))
        return cell

    workbook = openpyxl.Workbook(write_only=True)
    for title, rows in tables.items():
        sheet = workbook.create_sheet(title)
        sheet.freeze_panes = "A2"
        header = list(rows[0])
        for column, name in enumerate(header, 1):
            sheet.column_dimensions[get_column_letter(column)].width = _WIDTHS.get(name, max(15, len(name) + 2))
        sheet.append([typed(sheet, name) for name in header])
        for row in rows:
            sheet.append([typed(sheet, value) for value in row.values()])
    saved = io.BytesIO()
    workbook.save(saved)
    return _without_timestamps(saved)


def _without_timestamps(workbook: io.BytesIO) -> bytes:
    """The workbook, packed again with no time of writing in its archive or its properties."""
    undated = io.BytesIO()
    with zipfile.ZipFile(workbook) as source, zipfile.ZipFile(undated, "w") as archive:
        for name in source.namelist():
            archive.writestr(zipfile.ZipInfo(name), _TIMESTAMPS.sub(b"", source.read(name)), zipfile.ZIP_DEFLATED)
    return undated.getvalue()
