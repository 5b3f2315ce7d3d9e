import csv
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gridsense as gs
from gridsense.report import wording
from tests.helpers import CATALOGUE, DATA, VALLEY, grid

SUFFIXES = ["json", "csv", "xlsx"]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("options", [{"sigma": 0.003}, {"meter": "pmu"}, {"meter": CATALOGUE}])
def test_a_saved_layout_scores_the_same_with_no_options(suffix, options, tmp_path):
    result = gs.place(grid(VALLEY), 3, solver="greedy", **options)
    result.save(tmp_path / f"layout.{suffix}")
    (read,) = gs.compare(grid(VALLEY), [tmp_path / f"layout.{suffix}"], solver="greedy").layouts
    assert read.meters == result.meters and read.efficacy == pytest.approx(result.efficacy, rel=1e-9)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_format_version_1_still_opens(suffix):
    (read,) = gs.compare(grid(VALLEY), [DATA / f"layout_v1.{suffix}"], solver="greedy").layouts
    assert [(meter.device, meter.site) for meter in read.meters] == [
        ("monitor", "6-7"),
        ("smart", "20"),
        ("smart", "15"),
    ]
    assert (read.cost, read.efficacy) == pytest.approx((4000, 4.4143734e-04))


def test_a_later_format_is_refused(tmp_path):
    saved = json.loads((DATA / "layout_v1.json").read_text()) | {"format_version": 2}
    (tmp_path / "later.json").write_text(json.dumps(saved))
    with pytest.raises(gs.InputError, match="Upgrade gridsense"):
        gs.compare(grid(VALLEY), [tmp_path / "later.json"])


def test_json_records_what_made_it(tmp_path):
    gs.place(VALLEY, 2, sigma=0.004).save(tmp_path / "layout.json")
    saved = json.loads((tmp_path / "layout.json").read_text())
    assert saved["inputs"] == {"case": str(VALLEY), "m": 2, "sigma": 0.004}
    assert saved["versions"]["gridsense"] == gs.__version__ and len(saved["input_sha256"]["case"]) == 64


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_name_like_a_formula_stays_text_and_comes_back(suffix, tmp_path):
    names = ["=1+1", "'=quoted", "-Süd", "@x"]
    covariance, file = pd.DataFrame(np.diag([4.0, 3, 2, 1]), names, names), tmp_path / f"layout.{suffix}"
    result = gs.place(covariance=covariance, m=4)
    result.save(file)
    assert gs.compare(covariance=covariance, layouts=[file]).layouts[0].buses == result.buses
    assert result.buses[0] == "=1+1"
    if suffix == "xlsx":
        cell = openpyxl.load_workbook(file).active["B2"]
        assert (cell.value, cell.data_type) == ("=1+1", "s")
    elif suffix == "csv":
        assert next(csv.DictReader(file.read_text("utf-8-sig").splitlines()))["bus"] == "'=1+1"


def test_a_bound_is_rounded_to_its_safe_side():
    assert wording.floor_text(0.48999, "%") == "0.489 %"
