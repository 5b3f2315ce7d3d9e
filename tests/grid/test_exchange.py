"""PSS/E and CGMES files against the same network as MATPOWER tables."""

import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridsense as gs
from gridsense.formats.cgmes import files as cgmes_files
from gridsense.grid.geography import why_not_geographic
from tests.grid.spellings import cgmes, mrid, raw, rawx, solution, tables


def saved(folder, text, name="case.raw"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode("cp1252"))
    return folder / name


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name if "." in name else f"{name}.xml", content)
    return data.getvalue()


def assert_is_the_same_study(case, name_of=lambda bus: bus, reference=None):
    reference = reference or tables()
    found, expected = gs.estimate(case), gs.estimate(reference)
    buses = list(solution())
    voltages = found.to_frame().set_index("bus").loc[list(map(name_of, buses))]
    assert voltages.to_numpy() == pytest.approx(expected.to_frame().set_index("bus").loc[buses].to_numpy(), abs=1e-6)
    assert found.covariance(list(map(name_of, buses))).to_numpy() == pytest.approx(expected.covariance(buses), rel=1e-4)
    assert gs.place(case, 2).buses == list(map(name_of, gs.place(reference, 2).buses))
    return found.notes


@pytest.mark.parametrize("version", range(29, 37))
def test_every_version_of_raw_gives_the_same_study(version, tmp_path):
    path = saved(tmp_path, raw(version, code=1 + version % 3, separator=", " if version % 2 else "  "))
    assert assert_is_the_same_study(path) == []
    assert gs.load_case(path).bus("süd, 3/a") == 3


def test_rawx_gives_the_same_study(tmp_path):
    assert assert_is_the_same_study(saved(tmp_path, rawx(), "case.rawx")) == []


def test_a_circuit_keeps_its_id_in_layouts_and_scenarios(tmp_path):
    path, out = saved(tmp_path, raw(33)), tables()
    gs.place(path, 1, meter="flow", candidates="4-5/bl").save(tmp_path / "layout.csv")
    assert gs.compare(path, [tmp_path / "layout.csv"], solver="greedy").layouts[0].meters[0].circuit == "BL"
    out["branch"][4, 10] = 0
    outage = pd.DataFrame([{"scenario": "out", "outage": "5-4/BL"}])
    assert gs.place(path, 1, scenarios=outage).prior_error == pytest.approx(gs.place(out, 1).prior_error, rel=1e-6)


def test_a_flat_file_is_solved_from_its_set_points_within_reactive_limits(tmp_path):
    assert "flat" in assert_is_the_same_study(saved(tmp_path, raw(33, flat=True)))[0]
    limited = saved(tmp_path, raw(33, flat=True).replace("999, -999, 1.02", "999, -2, 1.02"))
    assert gs.estimate(limited).injections[1].q_mvar == pytest.approx(2)
    remote = saved(tmp_path, raw(33, flat=True).replace("-999, 1.02", "-999, 1.0, 3"))
    assert gs.estimate(remote).buses[2].vm_pu == pytest.approx(1.0, abs=1e-6)


def test_a_stale_file_is_named_so_with_its_buses(tmp_path):
    (note,) = gs.load_case(saved(tmp_path, raw(33).replace("30, 12", "45, 12"))).notes
    assert "stale" in note and "most at bus 5" in note


def test_a_stale_file_gives_the_distance_of_the_voltages_that_are_used(tmp_path):
    case = saved(tmp_path, raw(33).replace("30, 12", "45, 12").replace("-999, 1.02", "-999, 1.09"))
    result = gs.estimate(case)
    distance = max(abs(bus.vm_pu - solution()[bus.bus][0]) for bus in result.buses)
    assert distance > 0.06 and f"by up to {distance:.2g} pu" in result.notes[0]


def test_an_error_says_which_version_was_guessed(tmp_path):
    _, rest = raw(33).split("\n", 1)
    with pytest.raises(gs.InputError, match="read as version 30, by its layout"):
        gs.load_case(saved(tmp_path, "0, 100.0 / PSS/E-30\n" + rest))


def test_records_that_change_the_network_match_their_matpower_twins(tmp_path):
    """A zero impedance, a ZIP load, and a three-winding transformer with a correction table and a magnetising loss."""
    rates = "0, 0, 0, 0, 0, 1.1, 0.9, 1.1, 0.9, 33"
    extra = {
        "bus": ["6, 'joined', 110, 1", "7, 'tertiary', 20, 1"],
        "load": ["6, '1', 1, 1, 1, 0, 0, 0, 0, 8, -3", "7, '1', 1, 1, 1, 5, 1"],
        "acline": ["5, 6, '1', 0, 0.0001"],
        "transformer": ["2, 5, 7, '1', 1, 1, 2, 1e5, 0.001", "0, 0.2, 100, 0, 0.3, 100, 0, 0.4, 100"],
        "impcor": ["1, 0.9, 1.0, 1.1, 2.0"],
    }
    extra["transformer"] += [f"1, 0, 0, {rates}, 1", "1", "1"]
    twin = tables()
    twin["bus"][1, 4], twin["bus"][4, 4:6] = 0.1, twin["bus"][4, 4:6] + (8, -3)
    twin["bus"] = np.r_[
        twin["bus"], [[n, 1, *load, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9] for n, load in ((7, (5, 1)), (8, (0, 0)))]
    ]
    legs = [[bus, 8, 0, x, 0, 0, 0, 0, 0, 0, 1] for bus, x in ((2, 0.15 * 1.5), (5, 0.05), (7, 0.25))]
    twin["branch"] = np.r_[twin["branch"], legs]
    found = gs.estimate(saved(tmp_path, raw(33, flat=True, extra=extra))).to_frame().set_index("bus")
    expected = gs.estimate(twin).to_frame().set_index("bus").loc[[1, 2, 3, 4, 5, 5, 7]]
    assert found.iloc[:, :2].to_numpy() == pytest.approx(expected.iloc[:, :2].to_numpy(), abs=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("100.0, 33", "100.0, 22", "version 22 is not read"),
        ("60, 20", "6O, 20", "line 10: PL is '6O'"),
        ("1, -3, '1'", "1, -9, '1'", "bus 9 is not in the bus data"),
    ],
)
def test_a_fault_in_raw_is_named_with_its_line(old, new, message, tmp_path):
    with pytest.raises(gs.InputError, match=message):
        gs.load_case(saved(tmp_path, raw(33).replace(old, new)))


@pytest.mark.parametrize("packing", ["zip", "nested", "folder"])
def test_cgmes_gives_the_same_study(packing, tmp_path):
    files = cgmes()
    if packing == "folder":
        for name, text in files.items():
            (tmp_path / f"{name}.xml").write_text(text, encoding="utf-16")
    elif packing == "nested":
        files = {f"{name}.zip": zipped({name: text}) for name, text in files.items()}
    case = tmp_path if packing == "folder" else saved(tmp_path, zipped(files), "model.zip")
    assert assert_is_the_same_study(case, mrid) == []
    result = gs.place(case, 2, require=["süd 4", f"_{mrid(2)}"])
    assert result.buses == [mrid(4), mrid(2)]
    assert "at buses Süd 4, Süd 2" in str(result) and not any(mrid(bus) in str(result) for bus in (1, 4))
    assert result.context.grid.coordinates[mrid(3)] == (3, 51) and not why_not_geographic(result.context.grid)


def test_the_taps_that_fit_the_voltages_are_used_and_a_model_with_no_sv_is_solved(tmp_path):
    assert "SSH" in assert_is_the_same_study(saved(tmp_path, zipped(cgmes(solved_step=4)), "a.zip"), mrid)[0]
    unsolved = {name: text for name, text in cgmes().items() if name != "SV"}
    assert "SV" in assert_is_the_same_study(saved(tmp_path, zipped(unsolved), "b.zip"), mrid)[0]


def test_xml_in_a_declared_legacy_encoding_is_read(tmp_path):
    head = '<?xml version="1.0" encoding="GBK"?>'
    files = {name: (head + text.replace("Süd", "南站")).encode("gbk") for name, text in cgmes().items()}
    assert gs.load_case(saved(tmp_path, zipped(files), "a.zip")).bus("南站 3") == mrid(3)


def test_a_tap_table_corrects_the_impedance_on_the_other_end(tmp_path):
    files = cgmes(table_percent=25)
    assert assert_is_the_same_study(saved(tmp_path, zipped(files), "a.zip"), mrid) == []


@pytest.mark.parametrize("lost", ["EQ", "SSH", "TP", "EQ_BD"])
def test_a_missing_profile_is_named(lost, tmp_path):
    with pytest.raises(gs.InputError, match=rf"\b{lost}\b"):
        gs.load_case(saved(tmp_path, zipped({name: text for name, text in cgmes().items() if name != lost}), "a.zip"))


def test_entities_and_sizes_past_the_limit_are_refused(tmp_path, monkeypatch):
    with pytest.raises(gs.InputError, match="DOCTYPE"):
        gs.load_case(saved(tmp_path, zipped({"EQ": '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'}), "a.zip"))
    monkeypatch.setattr(cgmes_files, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(gs.InputError, match="past the limit"):
        gs.load_case(saved(tmp_path, zipped(cgmes()), "a.zip"))


def spoilt(text, edits):
    words = re.split(r"([ ,<>\n\"])", text)
    for at, word in edits:
        words[2 * (at % (len(words) // 2))] = word
    return "".join(words)


WORDS = ["", "0", "-1", "4", "1e9", "1e-30", "nan", "x", "'", "/", "\n", "Q", "[]", "null", "#_t", "true"]
edits = st.lists(st.tuples(st.integers(0, 5000), st.sampled_from(WORDS)), min_size=1, max_size=3)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.sampled_from([30, 33, 35, "rawx", "EQ", "SSH", "TP", "SV"]), edits)
def test_a_spoilt_file_gives_a_case_or_our_own_error(tmp_path_factory, kind, changes):
    if kind in cgmes():
        content, name = zipped(cgmes() | {kind: spoilt(cgmes()[kind], changes)}), "fuzz.zip"
    else:
        content, name = spoilt(rawx() if kind == "rawx" else raw(kind), changes), "fuzz.raw"
    try:
        case = gs.load_case(saved(tmp_path_factory.getbasetemp(), content, name))
    except gs.GridsenseError as error:
        assert "fuzz." in str(error)
    else:
        assert np.isfinite(case.voltage).all()


@pytest.mark.parametrize("kind", [30, 33, 35, "rawx", "EQ"])
def test_the_files_that_are_spoilt_above_open_when_whole(kind, tmp_path):
    """Were every one refused, the test above would pass without ever seeing a case."""
    if kind in cgmes():
        content, name = zipped(cgmes() | {kind: spoilt(cgmes()[kind], [])}), "fuzz.zip"
    else:
        content, name = spoilt(rawx() if kind == "rawx" else raw(kind), []), "fuzz.raw"
    assert np.abs(gs.load_case(saved(tmp_path, content, name)).voltage).min() > 0.8


@pytest.mark.parametrize(("amperes", "mva"), [(100, 3**0.5 * 22), (1000, 200)])
def test_the_tighter_of_a_limit_in_amperes_and_one_in_mva_is_the_rating(amperes, mva, tmp_path):
    files = cgmes(limits=[("CurrentLimit", amperes), ("ApparentPowerLimit", 200)])
    case = gs.load_case(saved(tmp_path, zipped(files), "a.zip"))
    assert case.terminals.ratings.max() * case.base_mva == pytest.approx(mva)


def test_branches_are_shown_by_the_names_of_their_buses(tmp_path):
    case = gs.load_case(saved(tmp_path, zipped(cgmes(limits=[("CurrentLimit", 10)])), "a.zip"))
    study = gs.Study(case, meter="flow", target="flow", limits="0.99,1.0")
    placed = study.place(2)
    for result in (
        placed,
        study.score(placed),
        study.compare([placed]),
        study.sweep(2),
        study.estimate(),
        study.cover(),
    ):
        text = result.to_text(verbose=True)
        assert "Süd" in text and not any(mrid(bus) in text for bus in range(1, 6))
    assert placed.to_dict()["worst_after_at"].count('"') == 4
