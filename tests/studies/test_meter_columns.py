"""How each column of an export was read is shown, what was guessed is doubted, and the user can say it."""

import gzip
import re
import shlex
import zipfile

import numpy as np
import pandas as pd
import pytest

import gridsense as gs
from gridsense.files import streams
from gridsense.notes import is_doubt
from gridsense.question.spelling import with_flags
from tests.helpers import VALLEY, command, grid
from tests.studies.exports import BUSES, TIMES, assert_powers, kilowatts, long


def doubts(profiles):
    return " ".join(filter(is_doubt, profiles.notes))


def offered(text):
    """The first --profile-columns that a message offers, as a shell would pass it on."""
    return shlex.split(re.search(r"(?:--profile-columns |profile_columns=)('.*?')[.;]", with_flags(text))[1])[0]


def test_each_column_is_shown_with_its_role_direction_unit_and_mean():
    table = long(kilowatts() / 2 + 3, "import_kwh").assign(export_kwh=3, quality="A", tariff="x")
    result = gs.estimate(grid(VALLEY), profiles=table)
    columns = {own["heading"]: own for own in result.to_dict()["profiles"]["columns"]}
    roles = {"time": "time", "bus": "bus", "quality": "quality", "tariff": "not used"}
    assert {name: own["role"] for name, own in columns.items()} == roles | {"import_kwh": "P", "export_kwh": "P"}
    assert columns["import_kwh"]["mean"] == pytest.approx(kilowatts().mean(axis=None) + 6)
    assert "'export_kwh': export in kWh, mean 6 kW" in " ".join(result.to_text().split())
    assert "How each column was read" in result.to_text(verbose=True) and not result.to_dict()["cautions"]


@pytest.mark.parametrize(
    ("source", "word"),
    [
        (lambda: long(value="Produktion (kWh)"), "'produktion' is not known"),
        (lambda: long(value="AE_kWh"), "'ae' has two meanings"),
        (lambda: long(value="Supply (kWh)"), "'supply' has two meanings"),
        (lambda: long().assign(channel="AE"), "'ae' has two meanings"),
        (lambda: long().assign(direction="Salida"), "'Salida' is not known"),
        (lambda: kilowatts().add_suffix(" delivered (kW)"), "'delivered' has two meanings"),
        (lambda: long(value="Määrä").assign(tuote=8716867000030, x="kWh"), "'määrä' is not known"),
    ],
)
def test_a_guessed_direction_is_doubted_and_the_offered_option_turns_it(source, word, read):
    found, profiles = read(source())
    assert_powers(found, kilowatts())
    assert word in doubts(profiles)
    option = offered(doubts(profiles))
    turned, profiles = read(source(), profile_columns=option)
    assert_powers(turned, -kilowatts())
    confirmed, profiles = read(source(), profile_columns=option.replace("=export", "=import"))
    assert_powers(confirmed, kilowatts())
    assert not doubts(profiles)


@pytest.mark.parametrize(
    "source",
    [
        lambda: long(kilowatts() / 2 + 3, "AI kWh").assign(**{"AE kWh": 3}),
        lambda: pd.concat(
            [long(0 * kilowatts() + 3).assign(channel="AE"), long(kilowatts() / 2 + 3).assign(channel="AI")]
        ),
        lambda: long(kilowatts() / 2 + 3, "Net consumption (kWh)").assign(**{"Net production (kWh)": 3}),
        lambda: pd.concat(
            [
                long(kilowatts() / 2 + 3).assign(x="Consumption"),
                long(0 * kilowatts() + 3).assign(x="Surplus Generation"),
            ]
        ).sort_values("time"),
        lambda: long(kilowatts() / 2 + 3, "Imported from Grid (kWh)").assign(
            **{"Exported to Grid (kWh)": 3, "Energy Consumed (kWh)": 500, "Energy Produced (kWh)": 9}
        ),
        lambda: long(kilowatts() / 2 + 3, "Consumed (kWh)").assign(**{"From grid (kWh)": 7, "Produced (kWh)": 3}),
    ],
)
def test_a_word_beside_its_opposite_needs_no_doubt(source, read):
    found, profiles = read(source())
    assert_powers(found, kilowatts())
    assert not doubts(profiles)


def test_a_net_channel_that_is_never_negative_may_not_hold_the_generation(read):
    assert "never negative" in doubts(read(long(value="net (kWh)").assign(solar_kwh=3))[1])


def test_a_step_in_a_heading_is_not_taken_for_a_bus_in_silence(read, tmp_path):
    quarters = kilowatts(pd.date_range("2025", periods=500, freq="15min", name="time"))
    for name, bus in (("9", "9"), ("meter", "15")):
        quarters[["9"]].set_axis(["kW 15 Forbruk"], axis=1).to_csv(tmp_path / f"{name}.csv")
        found, profiles = read(tmp_path / f"{name}.csv")
        assert list(found) == [bus] and "could be a bus, or the minutes" in doubts(profiles)
    option = offered(doubts(read(tmp_path / "9.csv")[1]))
    assert read(tmp_path / "9.csv", profile_columns=option)[0]["15"].abs().tolist() == pytest.approx(
        quarters["9"].tolist()
    )


def foreign():
    both = [long(kilowatts() / 2 + 3, "c", "b").assign(d="zu"), long(0 * kilowatts() + 3, "c", "b").assign(d="ab")]
    noise = long(kilowatts() * 9, "c", "b").assign(d="egal")
    table = pd.concat([*both, noise], ignore_index=True).rename(columns={"time": "a, alt"})
    return table.assign(kwh=np.arange(len(table)) % 7, meter="x")


ROLES = {"a, alt": "time", "b": "bus", "c": "value kWh", "d": "channel", "meter": "skip"}
ROLES |= {"zu": "import", "ab": "export", "egal": "skip"}


def test_the_user_can_say_every_role_and_that_goes_before_the_headings(read):
    for roles in (ROLES, ",".join(f"{name}={role}" for name, role in ROLES.items())):
        found, profiles = read(foreign(), profile_columns=roles)
        assert_powers(found, kilowatts())
        assert not doubts(profiles)


def test_columns_that_the_user_gives_one_direction_add_up_and_one_word_serves_many_headings(read):
    table = long(kilowatts() / 8, "HT").assign(NT=lambda own: 3 * own["HT"])
    assert_powers(read(table, profile_columns="HT=import kWh,NT=import kWh")[0], kilowatts())
    wide = kilowatts().add_suffix(" Produktion (kW)")
    assert_powers(read(wide, profile_columns="produktion=export")[0], -kilowatts())


def test_a_refusal_offers_an_option_that_is_a_start(tmp_path):
    table = long(value="Menge (kWh)", name="Stelle").assign(Rest=np.arange(3 * len(TIMES)) % 5 / 3)
    table.assign(Stelle="bus " + table["Stelle"]).to_csv(tmp_path / "a.csv", index=False)
    words = ["estimate", VALLEY, "--profiles", tmp_path / "a.csv"]
    option = offered(command(*words).stderr)
    assert option == "time=time,Stelle=meter,Menge (kWh)=value,Rest=skip"
    assert command(*words, "--profile-columns", option).exit_code == 0


@pytest.mark.parametrize(
    ("roles", "message"),
    [("kwh", "takes pairs"), ("kwh=Menge", "'Menge', which is not known"), ("kwhh=export", "would have no effect")],
)
def test_a_wrong_option_is_refused(roles, message, read):
    with pytest.raises(gs.InputError, match=message):
        read(long(), profile_columns=roles)


@pytest.mark.parametrize("in_pieces", [False, True])
def test_packed_tables_read_as_they_would_unpacked(in_pieces, read, tmp_path, monkeypatch):
    if in_pieces:
        monkeypatch.setattr(streams, "_HEAD_BYTES", 3000)
    (tmp_path / "all.csv.gz").write_bytes(gzip.compress(long().to_csv(index=False).encode("utf-16")))
    with zipfile.ZipFile(tmp_path / "meters.zip", "w") as archive:
        archive.writestr("readme.txt", "Your readings\nare here.\n")
        for bus in BUSES:
            archive.writestr(f"june/{bus}.csv", kilowatts()[bus].rename("kW").to_csv())
    with zipfile.ZipFile(tmp_path / "days.zip", "w") as archive:
        for day, part in kilowatts().add_suffix(" kW").resample("D"):
            archive.writestr(f"{day:%a}.csv", part.to_csv(date_format="%d/%m/%Y %H:%M"))
    for name in ("all.csv.gz", "meters.zip", "days.zip"):
        found, profiles = read(tmp_path / name)
        assert_powers(found, kilowatts())
        assert ("readme.txt" in doubts(profiles)) == (name == "meters.zip")


def test_what_unpacks_to_too_much_is_refused(read, tmp_path, monkeypatch):
    monkeypatch.setattr("gridsense.files.packing.MAX_UNPACKED_BYTES", 1000)
    (tmp_path / "a.gz").write_bytes(gzip.compress(long().to_csv().encode()))
    with pytest.raises(gs.InputError, match="unpacks to over"):
        read(tmp_path / "a.gz")


@pytest.mark.parametrize(
    "sheets",
    [
        lambda: {"Early": long()[:400], "Late": long()[400:], "About": pd.DataFrame({"Made by": ["a program"]})},
        lambda: {bus: kilowatts()[bus].rename("kW").reset_index() for bus in BUSES},
        lambda: {"Import": long(kilowatts() / 2 + 3), "Export": long(0 * kilowatts() + 3)},
    ],
)
def test_every_sheet_of_a_workbook_is_read(sheets, read, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for title, table in sheets().items():
            table.to_excel(book, sheet_name=title, index=False)
    assert_powers(read(tmp_path / "book.xlsx")[0], kilowatts())


def test_a_code_page_is_found_wherever_its_first_letter_comes(read, tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "_HEAD_BYTES", 3000)
    names = ["a", "b", "Groß–Mühle"]
    table = long(kilowatts().set_axis(names, axis=1) / 2, name="meter")
    (tmp_path / "a.csv").write_bytes(table.to_csv(index=False).encode("cp1252"))
    assert_powers(read(tmp_path / "a.csv", meter_map=pd.DataFrame({"meter": names, "bus": BUSES}))[0], kilowatts())


def test_long_numbers_of_meters_stay_whole_beside_a_null_and_a_duration_has_any_type(read, tmp_path):
    import pyarrow as pa
    from pyarrow import parquet

    numbers = [871687120012345671 + number for number in range(3)]
    wide = kilowatts(pd.date_range("2025", periods=400, freq="h", name="time"))
    table = long(wide.set_axis(numbers, axis=1), name="meter").astype({"meter": "Int64"})
    table = pd.concat([table, table[:1].assign(meter=pd.array([None], "Int64"))]).assign(duration=pd.Timedelta("1h"))
    parquet.write_table(pa.Table.from_pandas(table, preserve_index=False).replace_schema_metadata(), tmp_path / "a.pq")
    assert_powers(read(tmp_path / "a.pq", meter_map=pd.DataFrame({"meter": numbers, "bus": BUSES}))[0], wide)


def test_an_estimate_says_that_it_uses_the_mean_of_all_times():
    readings = pd.DataFrame({"kind": "v", "bus": [9], "sigma": 0.002, "value": 1.01})
    result = gs.estimate(grid(VALLEY), profiles=long(), measurements=[readings, "forecasts"])
    assert (
        "the mean of all times" in result.context.lines["Voltages"] and "The readings have no time" in result.notes[0]
    )


@pytest.mark.parametrize("title", ["Export", "Generation", "Einspeisung"])
def test_a_lone_sheet_that_may_name_a_direction_is_doubted(title, read, tmp_path):
    long().to_excel(tmp_path / "a.xlsx", sheet_name=title, index=False)
    found, profiles = read(tmp_path / "a.xlsx")
    assert_powers(found, kilowatts())
    assert_powers(read(tmp_path / "a.xlsx", profile_columns=offered(doubts(profiles)))[0], -kilowatts())
    long(value="consumption kWh").to_excel(tmp_path / "b.xlsx", sheet_name=title, index=False)
    assert not doubts(read(tmp_path / "b.xlsx")[1])


def test_the_folders_of_a_zip_give_the_direction(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for folder, energies in (("import", kilowatts() / 2 + 3), ("export", 0 * kilowatts() + 3)):
            for bus, rows in long(energies).groupby("bus"):
                archive.writestr(f"{folder}/{bus}.csv", rows.drop(columns="bus").to_csv(index=False))
    assert_powers(read(tmp_path / "a.zip")[0], kilowatts())


def test_a_unit_above_the_header_is_heeded(read, tmp_path):
    (tmp_path / "a.csv").write_text("Active energy,,\nkWh,,\n" + long(value="VALUE").to_csv(index=False))
    assert_powers(read(tmp_path / "a.csv")[0], kilowatts())


def test_an_offer_keeps_the_columns_that_are_understood_and_names_the_others(read):
    table = long(kilowatts() / 2 + 3, "a kWh x").assign(**{"b kWh y": 1, "b kWh z": 2, "export kWh": 3, "Art": "R"})
    table.loc[0, "Art"] = "E"
    with pytest.raises(gs.InputError, match="leaves out 'b kWh y', 'b kWh z'") as caught:
        read(table)
    assert "export kWh=export,Art=quality" in offered(str(caught.value))


def test_the_rarest_unknown_flag_is_offered_as_missing(read):
    table = long().assign(status="gültig")
    table.loc[5, "status"] = "Ersatzwert"
    assert offered(doubts(read(table)[1])) == "Ersatzwert=missing"
