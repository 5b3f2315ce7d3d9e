"""Each shape of meter export gives the powers that it was made from, or a message that names the cause."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import gridsense as gs
from gridsense.files import streams
from tests.helpers import VALLEY, grid
from tests.studies.exports import BUSES, TIMES, assert_powers, green_button, kilowatts, long, nem12


def day_rows(headings):
    rows = [[bus, day.date(), *part] for bus in BUSES for day, part in (kilowatts()[bus] / 2).resample("D")]
    return pd.DataFrame(rows, columns=["Meter ID", "Date", *headings])


def in_and_out(column, words, leaves_out_zeros=False):
    """The net power, as 500 kW of import in even rows and what is then exported."""
    net = long()
    taken = net.assign(kwh=net["kwh"] + 250 * (net.index % 2), **{column: words[0]})
    given = net.assign(kwh=250.0 * (net.index % 2), **{column: words[1]})
    both = pd.concat([taken, given], ignore_index=True)
    return both[both["kwh"] > 0] if leaves_out_zeros else both


def stamped(pattern, shift="0s", **columns):
    table = long()
    times = table.pop("time") + pd.Timedelta(shift)
    return table.assign(**{name: times.dt.strftime(own) for name, own in {"time": pattern, **columns}.items() if own})


def with_offsets():
    table = long()
    local = table["time"].dt.tz_localize("Australia/Brisbane")
    return table.assign(time=local.astype(str).where(table["bus"] != "9", local.dt.tz_convert("UTC").astype(str)))


def staggered(seconds):
    table = long()
    return table.assign(time=table["time"] + pd.to_timedelta(seconds(table), "s"))


ENDS = [f"{minutes // 60 % 24}:{minutes % 60:02}" for minutes in range(30, 1441, 30)]
KWH = {"profile_unit": "kWh"}
SHAPES = {
    "consumption": lambda: long(value="Consumption (kWh)", name="meter_id"),
    "London": lambda: long(value="KWH/hh (per half hour) ", name="LCLid").assign(stdorToU="Std"),
    "load": lambda: (long(kilowatts(), "load"), {"profile_unit": "kW"}),
    "meter beside node": lambda: long(name="node").assign(meter=lambda table: table["node"].astype(int) % 5 + 3),
    "two meters a bus": lambda: pd.concat([long(kilowatts() * share).assign(meter=share) for share in (0.2, 0.3)]),
    "phases as rows": lambda: pd.concat([long(kilowatts() / 6).assign(phase=phase) for phase in "ABC"]),
    "phases as columns": lambda: long(kilowatts() / 2, "L1 (kW)").assign(**{"L2 (kW)": lambda own: own["L1 (kW)"]}),
    "power beside energy": lambda: long().assign(max_kw=999.5, demand_kw=3.0, cost=0.3),
    "units in a column": lambda: (long(value="value").assign(unit="kWh"), {"profile_unit": "MW"}),
    "volts among the rows": lambda: pd.concat([long(value="value").assign(uom=unit) for unit in ("kWh", "V")]),
    "export as a column": lambda: long(kilowatts() / 2 + 3).assign(export_kwh=3),
    "export with its sign": lambda: long(kilowatts() / 2 + 3, "kWh delivered").assign(**{"kWh received": -3}),
    "export in wide headings": lambda: pd.concat(
        [(kilowatts() + 3).add_suffix("_import_kW"), (0 * kilowatts() + 3).add_suffix(" export (kW)")], axis=1
    ),
    "generation beside export": lambda: long(kilowatts() / 2 + 3, "import_kwh").assign(export_kwh=3, solar_kwh=9),
    "a total beside its tariffs": lambda: pd.concat(
        [
            long(kilowatts() * share).assign(register=code)
            for code, share in (("1.8.1", 0.1), ("1.8.0", 0.5), ("1.8.2", 0.4))
        ]
    ),
    "a total beside its phases": lambda: pd.concat(
        [long().assign(phase="Total"), long(kilowatts() / 9).assign(phase="A")]
    ),
    "the grid beside solar": lambda: long(kilowatts(), "Grid (kW)").assign(**{"Home (kW)": 9.5, "Solar (kW)": 2.5}),
    "a type beside both ways": lambda: long(kilowatts() / 2 + 3, "A+ (kWh)").assign(**{"A- (kWh)": 3, "TYPE": "Usage"}),
    "a row of units": lambda: "time,9,11,17\n" + kilowatts().set_axis(["kW"] * 3, axis=1).rename_axis("").to_csv(),
    "dots and ranges": lambda: stamped("%d.%m.%Y %H.%M - %d.%m.%Y"),
    "export as rows": lambda: in_and_out("channel", ["import", "export"]),
    "export as codes": lambda: in_and_out("OBIS", ["1.8.0", "2.8.0"]),
    "export with no zeros": lambda: in_and_out("type", ["Delivered", "Received"], leaves_out_zeros=True),
    "day rows by their ends": lambda: (day_rows(ENDS), KWH),
    "day rows by their starts": lambda: day_rows([f"kWh {time:%H:%M}" for time in TIMES[:48]]),
    "day rows by number": lambda: (day_rows([f"hh_{number}" for number in range(48)]), KWH),
    "day rows under a title": lambda: ("Solar homes,,\n" + day_rows(range(1, 49)).to_csv(index=False), KWH),
    "a row for each meter": lambda: (kilowatts().T.reset_index(names="meter"), {"profile_unit": "kW"}),
    "start and end": lambda: stamped("", date="%d/%m/%Y", start_time="%H:%M").assign(end_time="x"),
    "ends": lambda: stamped("", "30min", interval_end="%Y-%m-%d %H:%M"),
    "periods": lambda: stamped("", date="%Y%m%d").assign(period=np.arange(3 * len(TIMES)) % 48 + 1),
    "calendar": lambda: stamped("", year="%Y", month="%m", day="%d", hour="%H", minute="%M"),
    "offsets": with_offsets,
    "minutes apart": lambda: staggered(lambda table: 300 * (table.index // len(TIMES))),
    "jitter": lambda: staggered(lambda table: np.where(table.index % 5 == 1, -4, 0)),
    "NEM12": nem12,
    "Green Button": lambda: green_button(kilowatts().tz_localize("America/New_York")),
    "no times": lambda: (
        kilowatts().reset_index(drop=True),
        {"profile_start": "2025-06-02", "profile_step": "30min", "profile_unit": "kW"},
    ),
    "no times, and a row for each meter": lambda: (
        kilowatts().set_axis([f"V{number:03}" for number in range(1, len(TIMES) + 1)]).T.reset_index(names="VID"),
        {"profile_start": "2025-06-02", "profile_step": "0.5h", "profile_unit": "kW"},
    ),
}


@pytest.mark.parametrize("in_pieces", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_powers(shape, in_pieces, read, monkeypatch):
    if in_pieces:
        monkeypatch.setattr(streams, "_HEAD_BYTES", 8000)
        monkeypatch.setattr(streams, "_CELLS_AT_ONCE", 1500)
    made = SHAPES[shape]()
    source, options = made if isinstance(made, tuple) else (made, {})
    assert_powers(read(source, **options)[0], kilowatts())


def test_files_add_up_by_bus_and_by_time_and_one_may_hold_the_q(read, tmp_path):
    wide = kilowatts()
    (wide / 4).to_csv(tmp_path / "feeder_Q.csv")
    parts = wide[["9"]], wide[["11", "17"]][:200], wide[["11", "17"]][150:], tmp_path / "feeder_Q.csv"
    found, profiles = read(*parts, profile_unit="kW")
    assert_powers(found, wide)
    assert 4000 * profiles.series[0].q == pytest.approx(wide["9"].to_numpy())


def test_a_file_of_one_meter_goes_by_its_name_and_a_zip_is_opened(read, tmp_path):
    table = stamped("", DATE="%Y-%m-%d", **{"START TIME": "%H:%M"}).rename(columns={"kwh": "USAGE"})
    table = table[table.pop("bus") == "9"].assign(TYPE="Electric usage", UNITS="kWh", COST="$0.10")
    (tmp_path / "9.csv").write_text("Name,A Customer\nAccount Number,123\n\n" + table.to_csv(index=False))
    assert_powers(read(tmp_path / "9.csv")[0], kilowatts()[["9"]])
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("data.csv", nem12())
    assert_powers(read(tmp_path / "data.zip")[0], kilowatts())


@pytest.mark.parametrize("zone", ["America/Santiago", "Africa/Cairo", "America/New_York", "Australia/Lord_Howe"])
@pytest.mark.parametrize("form", ["offsets", "wall", "one in UTC"])
def test_every_country_s_clock_change_keeps_every_reading(zone, form, read):
    days = {"America/Santiago": "04-03", "Africa/Cairo": "10-28", "America/New_York": "10-30"}
    times = pd.date_range(f"2025-{days.get(zone, '04-03')}", periods=len(TIMES), freq="30min", tz=zone, name="time")
    wide = kilowatts(times).add(np.arange(len(times)) % 4 / 4, axis=0)  # so that no repeated time has the same value
    sources = {
        "offsets": [wide],
        "wall": [wide.tz_localize(None)],
        "one in UTC": [wide[["9"]].tz_convert("UTC"), wide[["11", "17"]]],
    }
    found, _ = read(*sources[form], profile_unit="kW")
    assert found.index.has_duplicates
    assert_powers(found, wide.tz_localize(None).sort_index(kind="stable"))


def test_green_button_follows_its_own_rule_of_summer_time(read):
    wide = kilowatts(pd.date_range("2025-10-30", periods=len(TIMES), freq="30min", tz="America/New_York"))
    assert_powers(read(green_button(wide))[0], wide.tz_localize(None).sort_index(kind="stable"))


def test_a_forecast_is_joined_on_the_instant():
    wide = (kilowatts() / 1000).tz_localize("Asia/Tokyo")
    found = gs.estimate(grid(VALLEY), profiles=wide, profile_forecast=1.03 * wide.tz_convert("UTC"))
    assert found.to_dict()["profiles"]["typical_error"] == pytest.approx(0.031, abs=0.002)


def test_each_reading_counts_for_its_own_step(read):
    wide = kilowatts()
    hourly = wide.resample("h").mean()
    changing = pd.concat([hourly[["9"]][:72], wide[["9"]][144:] / 2])
    found, profiles = read(pd.concat([long(changing), long(hourly[["11"]]), long(wide[["17"]] / 2)]))
    held = hourly.reindex(TIMES, method="ffill")
    assert_powers(found, wide.assign(**{"9": np.r_[held["9"][:144], wide["9"][144:]], "11": held["11"]}))
    assert any("step changes" in note and "'9'" in note for note in profiles.notes)


@pytest.mark.parametrize("share", [0.1, 0.6])
def test_gaps_are_not_taken_for_a_longer_step(share, read):
    holed = kilowatts().mask(np.random.default_rng(1).random((len(TIMES), 3)) < share)
    assert_powers(read(long(holed / 2).dropna())[0], holed.dropna(how="all"))


def test_registers_are_differenced_through_a_reset_and_a_wrong_total(read):
    energy = kilowatts() / 2
    registers = energy.assign(**{"9": energy["9"].cumsum() + 1e7, "11": energy["11"].groupby(TIMES.date).cumsum()})
    registers.iloc[100, 0] = 0
    expected = kilowatts()
    expected.iloc[0, :2] = expected.iloc[99:102, 0] = np.nan
    assert_powers(read(registers, **KWH)[0], expected)


def catching_up(column):
    return np.r_[np.full(23, np.nan), column[100:124].sum()]


@pytest.mark.parametrize(
    ("spoilt", "cause"),
    [
        (lambda column: [-999] * 30, "gap_code"),
        (lambda column: [32767], "gap_code"),
        (lambda column: [1e6], "spike"),
        (catching_up, "catch_up"),
        (lambda column: np.nan_to_num(catching_up(column)), "catch_up"),
        (lambda column: [0] * 60, "flat_run"),
        (lambda column: [200.5] * 60, "flat_run"),
    ],
)
def test_what_no_load_gives_is_set_aside_by_name(spoilt, cause, read):
    wide, expected = kilowatts(), kilowatts()
    values = spoilt(wide["17"])
    wide.iloc[100 : 100 + len(values), 2] = values
    expected.iloc[100 : 100 + len(values), 2] = np.nan
    found, profiles = read(wide, profile_unit="kW")
    assert_powers(found, expected)
    assert profiles.readings.set_aside == [(cause, np.isfinite(values).sum(), ["'17'"])]


@pytest.mark.parametrize(
    ("column", "good", "bad"), [("quality", "A", "S14"), ("estimated", 0, 1), ("x", "ok", "missing")]
)
def test_flagged_readings_are_gaps(column, good, bad, read):
    table = long().assign(**{column: good})
    table.loc[5:9, ["kwh", column]] = 0, bad
    expected = kilowatts()
    expected.iloc[5:10, 0] = np.nan
    assert_powers(read(table)[0], expected)


def test_nem12_gives_the_quality_of_part_of_a_day(read):
    text = nem12("V").replace("20250612000000,", "20250612000000,\n400,1,3,E52,,\n400,4,48,A,,", 1)
    expected = kilowatts()
    expected.iloc[:3, 0] = np.nan
    assert_powers(read(text)[0], expected)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (lambda: long().assign(flag=lambda table: table.index % 2), "flag '1', '0' are used"),
        (lambda: (kilowatts() * [1, 1, 0.001]).add_suffix(" kW"), "check the unit and the bus: '17'"),
        (lambda: long(), "lacks most seasons"),
        (lambda: long(kilowatts().resample("6h").sum() / 2), "6 h, which is coarse"),
    ],
)
def test_a_doubtful_history_gets_a_note(source, words, read):
    assert any(words in note for note in read(source())[1].notes)


def test_a_whole_year_of_hours_gets_no_note(read):
    assert not read(kilowatts(pd.date_range("2025", periods=8760, freq="h", name="time")), profile_unit="kW")[1].notes


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda: in_and_out("channel", [1, 2]), "write import or export"),
        (lambda: in_and_out("side", ["left", "right"]), "The column 'side' may tell them apart"),
        (lambda: long().assign(ev_kwh=1), "not clear whether the columns 'kwh', 'ev_kwh' add up"),
        (lambda: long().assign(multiplier=40), "multiplier is 40"),
        (lambda: long(value="value").assign(unit="joule"), "the unit 'joule' is not known"),
        (lambda: long(kilowatts() - 200).assign(export_kwh=1), "may be net of it already"),
        (lambda: kilowatts().reset_index(drop=True), "`profile_start` and `profile_step`"),
        (lambda: long(name="meter").replace("9", "M9"), "no bus or device 'M9'"),
        (lambda: nem12().replace(",30,", ",15,"), "row 3: a day of 15-minute intervals has 96"),
        (lambda: '<!DOCTYPE a [<!ENTITY b "c">]><feed/>', "cannot be read as Green Button"),
    ],
)
def test_what_is_ambiguous_is_refused_by_its_cause(source, message, read):
    with pytest.raises(gs.InputError, match=message):
        read(source())


@pytest.mark.parametrize("in_pieces", [False, True])
def test_a_few_bad_rows_in_a_long_file_are_set_aside(in_pieces, read, monkeypatch):
    if in_pieces:
        monkeypatch.setattr(streams, "_HEAD_BYTES", 8000)
        monkeypatch.setattr(streams, "_CELLS_AT_ONCE", 9000)
    wide = kilowatts(pd.date_range("2025", periods=3000, freq="h", name="time"))
    lines = long(wide).to_csv(index=False).splitlines()
    bad = [
        "2025-01-02 00:00,9,1,2,3,4",
        "2025-01-02 00:00,9,1,2",
        "soon,9,1",
        "1970-01-01 00:00,9,1",
        "2025-01-02 00:00,,7",
    ]
    lines[4000:4000] = [*bad, "2025-01-02 00:00,9,high", "2025-01-02 00:00,9x,1"]
    found, profiles = read("\n".join(lines))
    assert_powers(found, wide)
    assert [own[:2] for own in profiles.readings.set_aside] == [("unreadable", 7)]


def test_a_map_adds_scales_and_shares_meters_and_leaves_out_strangers(read):
    wide = kilowatts().set_axis(["0012", "541448800000000001", "9"], axis=1).assign(**{"541448800000000002": 50.0})
    meter_map = pd.DataFrame(
        {
            "meter": ["12", "12", "541448800000000001", "541448800000000002"],
            "bus": [3, 5, 5, 6],
            "scale": [0.25, 0.75, 2, None],
        }
    )
    found, profiles = read(long(wide, "kw", "EAN"), meter_map=meter_map)
    assert_powers(found, pd.DataFrame({"3": wide["0012"] / 4, "5": wide.iloc[:, :2] @ [0.75, 2], "6": 50.0}))
    assert list(found) == ["3", "5", "6"] and profiles.readings.set_aside == [("not_in_the_map", 288, ["'9'"])]


def test_a_bus_survives_the_exchange_of_a_meter_and_a_small_one_s_gap(read):
    big = kilowatts()["9"]
    wide = pd.DataFrame({"old": big[:100], "new": big[100:], "small": 5.0 + TIMES.hour.to_series(index=TIMES)})
    expected = (big + wide["small"]).to_frame("9")
    wide.iloc[30, 2] = wide.iloc[200, 1] = expected.iloc[200, 0] = np.nan
    meter_map = pd.DataFrame({"meter": list(wide), "bus": 9})
    assert_powers(read(wide.rename_axis("time"), meter_map=meter_map, profile_unit="kW")[0], expected.dropna())


def street(folder):
    (folder / "street.dss").write_text(
        """New Circuit.street basekv=11 bus1=top
        New Line.one top bus7 r1=1 x1=1 r0=2 x0=3
        New Transformer.service buses=[bus7 low] kvs=[11 0.4] kvas=[900 900] conns=[delta wye]
        New Line.drop low far r1=0.001 x1=0.001 r0=0.002 x0=0.003
        New Load.a bus1=low.1 phases=1 kv=0.23 kw=100
        New Load.b bus1=far.2 phases=1 kv=0.23 kw=100
        Set voltagebases=[11 0.4]
        Calcv"""
    )
    return gs.load_case(folder / "street.dss")


def test_a_bus_stands_for_the_loads_behind_its_service_transformer_and_a_phase_picks_among_them(read, tmp_path):
    case = street(tmp_path)
    _, whole = read(kilowatts()[["9"]].set_axis(["Bus 7 (kW)"], axis=1), case=case)
    assert [own.devices for own in whole.series] == [(0, 1)]
    meter_map = pd.DataFrame({"meter": BUSES, "bus": "bus7", "phase": ["b", "L1", "A"]})
    found, _ = read(kilowatts(), case=case, meter_map=meter_map, profile_unit="kW")
    assert_powers(found, pd.DataFrame({"far": kilowatts()["9"], "low": kilowatts()["11"] + kilowatts()["17"]}))


def test_the_output_says_what_was_read_and_a_saved_layout_names_every_file(tmp_path):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path, buses in zip(paths, (["9"], ["11", "17"]), strict=True):
        kilowatts()[buses].replace(kilowatts().iloc[3, 0], -999).to_csv(path)
    result = gs.place(grid(VALLEY), 1, profiles=paths, profile_unit="kW")
    assert "3 meters from 2025-06-02 00:00 to 2025-06-07 23:30, at a step of 30 min" in result.to_text()
    assert result.to_dict()["profiles"]["set_aside"][0]["meters"][0] == "9"
    result.save(tmp_path / "layout.json")
    assert '"profiles 2"' in (tmp_path / "layout.json").read_text()


def test_a_plant_that_shuts_every_weekend_and_a_standby_pump_keep_their_readings(read):
    wide = kilowatts(pd.date_range("2025-06-02", periods=28 * 24, freq="h", name="time"))
    wide.loc[wide.index.dayofweek > 4, "9"] = 0
    wide["11"] /= 400
    wide.iloc[50, 1] = 150
    assert_powers(read(wide, profile_unit="kW")[0], wide)


def test_gross_consumption_is_told_from_import(read):
    table = long(kilowatts(), "consumption_kw").assign(production_kw=250.0)
    table["export_kw"] = (250 - table["consumption_kw"]).clip(lower=0)
    assert_powers(read(table)[0], kilowatts() - 250)


def test_a_day_of_fifty_periods_repeats_an_hour(read):
    times = pd.date_range("2025-10-24", periods=len(TIMES), freq="30min", tz="Europe/London", name="time")
    wide = kilowatts(times).add(np.arange(len(times)) % 4 / 4, axis=0)
    table = long(wide / 2)
    table["date"] = table.pop("time").dt.strftime("%d/%m/%Y")
    table["period"] = table.groupby(["bus", "date"]).cumcount() + 1
    assert_powers(read(table)[0], wide.tz_localize(None).sort_index(kind="stable"))
