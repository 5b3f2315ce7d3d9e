"""Input past a limit is refused before the slow reading starts."""

import zipfile

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest

import gridsense as gs
from gridsense.files import cells
from tests.nets import chain


def test_a_stray_cell_is_named_before_the_workbook_is_unpacked(tmp_path, monkeypatch):
    pp.to_excel(chain(), str(tmp_path / "net.xlsx"))
    book = openpyxl.load_workbook(tmp_path / "net.xlsx")
    book["bus"]["XFD1048576"] = 1
    book.save(tmp_path / "net.xlsx")
    monkeypatch.delattr(openpyxl, "load_workbook")
    for read in (gs.load_case, cells.read_sheets):
        with pytest.raises(gs.InputError, match=r"cell XFD1048576.*limit"):
            read(tmp_path / "net.xlsx")


def test_a_far_cell_that_is_only_formatted_does_no_harm(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["bus", "weight"])
    book.active["XFD5000"].number_format = "0.0"
    book.save(tmp_path / "w.xlsx")
    assert cells.read_sheets(tmp_path / "w.xlsx")[0].rows == [(1, ["bus", "weight"])]


def test_too_many_rows_are_counted_without_parsing(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b"<row><c><v>1</v></c></row>" * 1_100_000)
    with pytest.raises(gs.InputError, match="limit of 1,048,576 rows"):
        cells.read_sheets(tmp_path / "t.xlsx")


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("option", ["history", "covariance"])
def test_one_site_too_many_is_refused_by_the_first_rows(option, index, tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).random((40, 4001))).add_prefix("s").add_prefix("r", axis=0)
    (tmp_path / "t.csv").write_text(frame.to_csv(index=index) + '"a quote that is never closed' + "x" * 200_000)
    with pytest.raises(gs.InputError, match="4,001 sites"):
        gs.place(m=1, **{option: tmp_path / "t.csv"})
