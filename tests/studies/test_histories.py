"""A history in any shape of meter export, its dead and frozen meters, and its two back-tests."""

import numpy as np
import pandas as pd
import pytest

import gridsense as gs
from gridsense.files import streams
from gridsense.inputs.history import read_history
from tests.studies.exports import BUSES, TIMES, kilowatts, long, nem12

WIDE = kilowatts() / 2 + [0.25, 0.5, 0.75]


def workbook(path, sheets):
    with pd.ExcelWriter(path.with_suffix(".xlsx")) as book:
        for title, table in sheets.items():
            table.to_excel(book, sheet_name=title)
    path.with_suffix(".xlsx").rename(path)


def day_rows():
    rows = [[bus, day.date(), *part] for bus in BUSES for day, part in WIDE[bus].resample("D")]
    return pd.DataFrame(rows, columns=["Kunde", "Tag", *(f"hh_{number}" for number in range(48))])


SHAPES = {
    "by meter": lambda path: long(WIDE, name="meter_id").to_csv(path, index=False),
    "ids with a point": lambda path: long(WIDE).astype({"bus": float}).to_csv(path, index=False),
    "by time": lambda path: long(WIDE, name="meter_id").sort_values("time").to_csv(path, index=False),
    "foreign headings": lambda path: long(WIDE, "Arvo", "Tunnus").to_csv(path, index=False, sep=";", decimal=","),
    "volts": lambda path: long(WIDE, "voltage", "site").assign(unit="V").to_csv(path, index=False),
    "import and export": lambda path: long(WIDE + 3, "import_kwh").assign(export_kwh=3).to_csv(path, index=False),
    "a row for each meter": lambda path: WIDE.T.to_csv(path),
    "a row for each day": lambda path: day_rows().to_csv(path, index=False),
    "newest first": lambda path: WIDE[::-1].to_csv(path),
    "Parquet": WIDE.to_parquet,
    "long Parquet": lambda path: long(WIDE).set_index(["time", "bus"]).to_parquet(path),
    "gzip": lambda path: WIDE.to_csv(path, compression="gzip"),
    "a sheet for each month": lambda path: workbook(path, {"Late": WIDE[99:], "Early": WIDE[:100]}),
    "a sheet for each site": lambda path: workbook(path, {bus: WIDE[bus].rename("kWh") for bus in BUSES}),
}


@pytest.mark.parametrize("in_pieces", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_history(shape, in_pieces, tmp_path, monkeypatch):
    if in_pieces:
        monkeypatch.setattr(streams, "_HEAD_BYTES", 9000)
        monkeypatch.setattr(streams, "_CELLS_AT_ONCE", 900)
    SHAPES[shape](tmp_path / "history")
    found = read_history(tmp_path / "history")
    assert found.sites == [9, 11, 17] and found.history == pytest.approx(WIDE.to_numpy())
    assert found.matrix == pytest.approx(WIDE.cov().to_numpy())


def test_nem12_is_a_history_too(tmp_path):
    (tmp_path / "a.csv").write_text(nem12())
    assert read_history(tmp_path / "a.csv").history == pytest.approx(kilowatts().to_numpy() / 2)


def test_sites_may_be_called_as_the_columns_of_an_export_are():
    table = kilowatts().set_axis(["house", "load", "unit"], axis=1).assign(station="x")
    assert read_history(table).sites == ["house", "load", "unit"]


def test_the_user_can_say_which_column_holds_the_readings():
    table = long(WIDE, "Spannung", "Zähler").assign(Strom=np.arange(3 * len(TIMES)) % 7 / 3)
    with pytest.raises(gs.InputError, match=r"needs one column of readings.*profile_columns='.*Spannung=value"):
        gs.place(history=table, m=1)
    result = gs.place(history=table, m=1, profile_columns={"Spannung": "value"})
    assert result.prior_error == pytest.approx(WIDE.var().sum())
    assert [own["role"] for own in result.to_dict()["history"]["columns"]] == ["time", "meter", "not used", "value"]


def voltages(days=8, drift=0.0):
    random = np.random.default_rng(0)
    times = pd.date_range("2025", periods=48 * days, freq="30min", name="time")
    common = random.standard_normal((len(times), 1))
    values = 100 + common + 0.2 * random.standard_normal((len(times), 5))
    values[len(times) // 2 :, 1:] += drift * np.array([1, -1, 1, -1])
    return pd.DataFrame(values.round(3), times, list("abcde"))


@pytest.mark.parametrize("as_given", [lambda table: table, lambda table: long(table, "value", "site")])
@pytest.mark.parametrize(
    ("rows", "value", "cause"),
    [
        (slice(250), 0, "dead"),
        (slice(250), 9.1, "dead"),
        (slice(7, 8), 50, "dead"),
        (slice(60, 130), 100.5, "flat_run"),
    ],
)
def test_dead_and_frozen_stretches_are_gaps_and_are_named_first(rows, value, cause, as_given):
    spoilt, with_gaps = voltages(), voltages()
    spoilt.iloc[rows, 2], with_gaps.iloc[rows, 2] = value, np.nan
    record = gs.place(history=as_given(spoilt), m=1, sigma=0.05).to_dict()
    assert record["prior_error"] == pytest.approx(gs.place(history=with_gaps, m=1).prior_error)
    assert "of 'c'" in record["cautions"][0]
    assert record["history"]["set_aside"] == [
        {"cause": cause, "readings": with_gaps["c"].isna().sum(), "meters": ["c"]}
    ]


def test_nights_and_weekends_are_no_fault_and_a_site_that_never_moves_is_named():
    table = voltages(28)
    table = table.assign(a=table["a"] * table.index.hour.isin(range(8, 17)), b=table["b"] * (table.index.dayofweek < 5))
    found = read_history(table.assign(c=5.0, b=(table["b"] - 90) * (table["b"] > 0) * np.abs(table["d"] - 100)))
    assert np.isfinite(found.history).all() and "These never change" in found.notes[0] and "'c'" in found.notes[0]


def test_the_later_half_shows_a_drift_that_alternate_blocks_hide():
    table = voltages(40, drift=0.4)
    table.iloc[:1000, 4] = np.nan
    result = gs.place(history=table, m=1, sigma=0.05, require="a")
    record = result.to_dict()
    alternate, last = (
        record[key]["observed_rms"] / record[key]["predicted_rms"] for key in ("back_test", "back_test_last")
    )
    assert alternate == pytest.approx(1, abs=0.05) and last > 1.4
    checked = gs.validate(history=table, layout="a", sigma=0.05, hold_out="last").to_dict()
    assert record["back_test_last"]["observed_rms"] == checked["observed_rms"]
    assert "the data drifts" in result.to_text() and "leaves out e" in result.to_text()
