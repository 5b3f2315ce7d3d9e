"""The columns of a table of measurements that change what its rows mean."""

import pandas as pd
import pytest

import gridsense as gs
from tests.helpers import CASES, VALLEY, grid

ORCHARD = CASES / "orchard" / "Master.dss"
COLUMNS = ["kind", "bus", "to_bus", "phase", "sigma", "value", "unit"]


def estimate(case, rows, **more):
    table = pd.DataFrame(rows, columns=COLUMNS).assign(**more)
    return gs.estimate(grid(case), measurements=[table, "forecasts"], preset="field")


def figures(result):
    return [figure for reading in result.readings[:1] for figure in (reading.value, reading.sigma)]


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (("p", 1, 2, None, 20, 1500, "kW"), [1.5, 0.02]),
        (("q", 1, 2, None, "1%", 6e5, "var"), [0.6, 0.006]),
        (("p", 1, 2, None, 0.002, 0.15, "pu"), [1.5, 0.02]),
        (("i", 2, 3, None, 2, 40, "A"), [0.04, 0.002]),
        (("v", 9, None, None, 0.022, 11.11, "kV"), [1.01, 0.002]),
        (("v", 9, None, None, "0.2%", 11110, "V"), [1.01, 0.002]),
        (("v", 9, None, "a", 22 / 3**0.5, 11110 / 3**0.5, "V"), [1.01, 0.002]),
        (("v", 9, None, None, 0.002, 1.01, None), [1.01, 0.002]),
    ],
)
def test_a_row_in_its_own_unit_is_the_row_converted_by_hand(row, expected):
    result = estimate(VALLEY, [row])
    assert figures(result) == pytest.approx(expected) and not result.to_dict()["cautions"]


def test_volts_are_those_that_the_meter_reads(tmp_path):
    (tmp_path / "a.dss").write_text(
        """New Circuit.a basekv=11 bus1=top
        New Transformer.earthed buses=[top wye] kvs=[11 0.4] kvas=[900 900] conns=[delta wye]
        New Transformer.floating buses=[top delta] kvs=[11 0.4] kvas=[900 900] conns=[delta delta]
        New Load.a bus1=wye kv=0.4 kw=10
        New Load.b bus1=delta conn=delta kv=0.4 kw=10
        Set voltagebases=[11 0.4]
        Calcv"""
    )
    case = tmp_path / "a.dss"
    assert figures(estimate(case, [("v", "wye", None, "1", 0.4 / 3**0.5, 404 / 3**0.5, "V")])) == pytest.approx(
        [1.01, 0.001]
    )
    assert figures(estimate(case, [("v", "delta", None, "1-2", 0.4, 404, "V")])) == pytest.approx([1.01, 0.001])
    with pytest.raises(gs.InputError, match="nominal to neutral"):
        estimate(case, [("v", "wye", None, "1", 0.4, 404, "V")])


@pytest.mark.parametrize(("value", "way"), [(None, "between phases"), (6400, "to neutral")])
def test_volts_that_a_balanced_grid_leaves_open_are_doubted(value, way):
    assert f"taken to be {way}" in estimate(VALLEY, [("v", 9, None, None, 20, value, "V")]).to_dict()["cautions"][0]


HEAD = [("p", 1, 2, None, 0.04, 1.5, None)]


@pytest.mark.parametrize(
    ("rows", "more", "message"),
    [
        ([("v", 9, None, None, 1, 1, "kW")], {}, "'kW' is not one of a 'v' measurement"),
        (HEAD, {"Einheit": "kW"}, "'einheit' holds units"),
        (HEAD * 2, {"time": [1, 2]}, "at 2 times"),
        (HEAD * 2, {"Zeitpunkt": ["01.02.2025", "02.02.2025"]}, "at 2 times"),
    ],
)
def test_a_column_that_would_make_the_answer_wrong_is_refused(rows, more, message):
    with pytest.raises(gs.InputError, match=message):
        estimate(VALLEY, rows, **more)


@pytest.mark.parametrize(("column", "is_first"), [("time", True), ("scale", True), ("owner", False)])
def test_a_column_that_may_change_the_meaning_is_named_before_the_answer(column, is_first):
    record = estimate(VALLEY, HEAD, **{column: "x"}).to_dict()
    assert any(f"'{column}' is not used" in note for note in record["cautions"]) == is_first


def test_values_that_are_dropped_are_named_before_the_answer():
    result = gs.estimate(grid(VALLEY), measurements=[pd.DataFrame(HEAD, columns=COLUMNS), "feeder"])
    assert result.to_text().startswith("The readings' values are not used")
