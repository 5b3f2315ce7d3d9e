import codecs
import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from gridsense import InputError
from gridsense.files import cells, reading
from gridsense.files.tables import Table, cell_text
from gridsense.files.times import read_seconds
from gridsense.question.questions import StudyQuestion

CLEAN = "name,bus,sigma\nSüd,4,0.25\nNord,12,1250.5\n"
ROWS = [("Süd", 4, 0.25), ("Nord", 12, 1250.5)]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(source):
    table = Table(source, ["bus", "sigma"], ["name", "value"])
    rows = [(row.text("name"), row.integer("bus"), row.number("sigma", required=True)) for row in table]
    table.finish()
    return rows


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "table.csv"

    return save


def workbook(*sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


WAYS_TO_SAVE = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "semicolons": EUROPEAN,
    "thousands": EUROPEAN.replace("1250", "1.250"),
    "separator line": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": 'name,bus,sigma\nSüd,4,"0,25"\nNord,12,"1 250,5"\n',
    "case and spaces": " NAME , Bus ,SIGMA \n Süd , 4.0 , .25 \nNord,12,1.2505E+03",
    "title and empty rows": "Meters, 2026\n,,\n\n" + CLEAN.replace("\nNord", "\n,,\nNord") + ",,\n",
    "other order and an empty column": ",sigma,name,bus,\n,0.25,Süd,4,\n,1250.5,Nord,12,\n",
    "workbook": workbook([["Read me"]], [["Meters"], [], ["name", "bus", "sigma"], *ROWS]),
}


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
def test_a_table_reads_the_same_however_it_was_saved(way, saved):
    assert read(saved(WAYS_TO_SAVE[way])) == ROWS


def test_a_data_frame_reads_like_a_file():
    assert read(pd.DataFrame(ROWS, columns=["name", "bus", "sigma"])) == ROWS


def test_all_problems_are_reported_at_once_with_their_rows(saved):
    with pytest.raises(InputError, match=r"(?s)4 problems.*row 2.*whole.*row 4.*not a number.*row 5.*empty.*row 6"):
        read(saved("bus,sigma\n1.5,1\n\n2,1 kV\n3,\n4,-1\n"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("bus,sigma\n", "no rows"),
        ("bus,deviation\n1,2\n", "column sigma"),
        ("bus,sigma,vaule\n1,2,3\n", "Did you mean value"),
        ("bus,sigma,sigma\n1,2,3\n", "appears twice"),
        ("bus,sigma\n1,0,25\n", "decimal marks"),
        ("bus;sigma\n1;1.250\n", "could be 1.25 or 1250"),
        ("name,bus,sigma\na,1,2\nTotal,1,2\n", "row 3: 'Total' looks like a sum"),
        ("bus,sigma\n1,nan\n", "not a number"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(1, 200)), "binary"),
        (b"PK\x03\x04 cut short", "damaged"),
        (workbook([["bus", "sigma"], [1, "=1/4"]]), "'=1/4' is not a number"),
        (workbook(*[[["bus", "sigma"], [1, 2]]] * 2), "More than one sheet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_a_doubtful_table_is_refused_with_the_cause(content, cause, saved):
    with pytest.raises(InputError, match=cause):
        read(saved(content))


@pytest.mark.parametrize(("module", "limit"), [(reading, "MAX_FILE_BYTES"), (cells, "MAX_ROWS"), (cells, "MAX_CELLS")])
def test_a_table_past_a_limit_is_refused(module, limit, saved, monkeypatch):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(InputError, match="limit"):
        read(saved(CLEAN))


def prices(source):
    table = Table(source, ["sigma", "cost"])
    rows = [(row.number("sigma", whole=1), row.number("cost", is_money=True)) for row in table]
    table.finish()
    return rows


@pytest.mark.parametrize(
    "content",
    ["sigma,cost\n0.7%,$3400", 'sigma,cost\n0.007,"$3,400"', "sigma;cost\n0,7 %;3.400 €", "sigma,cost\n7e-3,EUR 3400"],
)
def test_shares_and_prices_read_as_people_type_them(content, saved):
    assert prices(saved(content)) == [(0.007, 3400)]


@pytest.mark.parametrize(
    ("rows", "cause"), [("1,$1\n1,2 €", "one currency"), ("1,5%", "percentage"), ("$1,1", "not a number")]
)
def test_a_sign_that_does_not_belong_is_refused(rows, cause, saved):
    with pytest.raises(InputError, match=cause):
        prices(saved(f"sigma,cost\n{rows}"))


def test_a_row_of_ten_thousand_long_names_is_read(tmp_path):
    from gridsense.files.cells import read_one_sheet

    (tmp_path / "wide.csv").write_text(",".join(f'"device {at} P (kW)"' for at in range(10_000)) + "\n1,2\n")
    assert len(read_one_sheet(tmp_path / "wide.csv").rows[0][1]) == 10_000


@pytest.mark.parametrize(
    "written",
    [
        "1h30min",
        "1 h 30 min",
        "PT1H30M",
        "P0DT1.5H",
        "01:30",
        "90",
        "0 days 01:30:00",
        pd.Timedelta("90min"),
        np.timedelta64(5400 * 10**9, "ns"),
        pa.scalar(5400, pa.duration("s")),
    ],
)
def test_a_length_of_time_is_read_however_it_is_written(written):
    assert read_seconds(cell_text(cells.as_cell(written))) == 5400
    options = StudyQuestion("ieee14", persistence=written, profiles="a.csv", profile_step=written)
    assert (options.persistence, options.profile_step) == ("90min", "90min")


@pytest.mark.parametrize("written", ["", "P1Y", "1 month", "h1", "1h x", "-5min", "1:5"])
def test_what_is_no_length_of_time_is_none(written):
    assert read_seconds(written) is None


def test_any_table_may_be_gzipped(saved):
    assert read(saved(gzip.compress(CLEAN.encode()))) == ROWS
