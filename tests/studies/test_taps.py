"""Taps that are read, taps that a visit could read, and taps that nobody has checked."""

import itertools

import pandapower as pp
import pandas as pd
import pytest

import gridsense as gs
from tests.helpers import grid
from tests.studies.test_controls import saved
from tests.studies.test_three_phases import ORCHARD

FIELD = {"preset": "field"}
PRICES = pd.DataFrame({"device": ["logger", "visit"], "kind": ["voltage", "tap"], "cost": [1000, 300]})


def village(positions=(0, 0, 0)):
    """Three secondary substations, with 1, 2 and 4 buses behind them."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0)
    for station, (size, position) in enumerate(zip((1, 2, 4), positions, strict=True), 1):
        pp.create_line(net, station - 1, station, 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
        buses = pp.create_buses(net, size, 0.4, index=range(10 * station, 10 * station + size))
        pp.create_transformer(net, station, buses[0], "0.4 MVA 20/0.4 kV", tap_pos=position)
        pp.create_loads(net, buses, 0.02, 0.005)
        for near, far in itertools.pairwise(buses):
            pp.create_line(net, near, far, 0.05, "NAYY 4x150 SE")
    return net


def taps(*rows, columns=("bus", "to_bus", "value", "sigma", "unit", "phase")):
    return pd.DataFrame([dict(zip(columns, row, strict=False)) for row in rows]).assign(kind="tap")


@pytest.mark.parametrize(
    "row", [(3, 30, -2, 0), (30, 3, -2, 0.01), (3, 30, 0.95, 0), (3, 30, "95%", "0.01%"), (3, 30, -2, 0, "position")]
)
def test_a_tap_that_is_read_sets_the_voltages_behind_it(row):
    truth = village((0, 0, -2))
    pp.runpp(truth)
    found = gs.estimate(village(), measurements=[taps(row), "forecasts"])
    assert [own.vm_pu for own in found.buses] == pytest.approx(truth.res_bus["vm_pu"].tolist(), abs=1e-4)
    (parameter,) = found.parameters
    assert (parameter.bus, parameter.to_bus, parameter.tap.position) == (3, 30, -2)
    assert found.readings[0].value == pytest.approx(-2 if row[2] == -2 else 0.95)
    assert "position -2, where the case has 0" in repr(found)


def test_a_tap_of_one_goes_by_its_unit_or_by_the_other_taps():
    def read(*rows):
        found = gs.estimate(village(), measurements=[taps(*rows), "forecasts"])
        return found.parameters[0].tap.position, len(found.to_dict()["cautions"])

    assert read((1, 10, 1, 0)) == (0, 1)
    assert read((1, 10, 1, 0, "position")) == read((1, 10, 1, 0), (2, 20, -1, 0)) == (1, 0)
    assert read((1, 10, 1, 0), (2, 20, 1.025, 0)) == (0, 0)


@pytest.mark.parametrize(
    ("case", "row", "message"),
    [
        (None, (1, 2, 2, 0), "no transformer joins bus 1 to bus 2"),
        (None, (1, None, 2, 0), "give its other bus as to_bus"),
        (None, (1, 10, 5, 0), "outside the case's range of -2 to 2"),
        (None, (1, 10, 2, 0, "ratio"), "not near 1"),
        (None, (1, 10, 2, 0, "kV"), "use position or ratio"),
        ("ieee14", (4, 7, 3, 0), "gives this transformer no steps"),
        (ORCHARD, ("regin", "regout", 3, 0, "", "4"), "write 1, 2, 3"),
    ],
)
def test_a_reading_that_cannot_be_of_a_tap_is_refused(case, row, message):
    with pytest.raises(gs.InputError, match=f"row .: .*{message}"):
        gs.estimate(grid(case) if case else village(), measurements=[taps(row), "forecasts"])


def test_a_table_of_the_regulators_positions_is_as_good_as_the_word_taps():
    rows = taps(("regin", "regout", None, 0))
    by_table, by_word = (gs.covariance(grid(ORCHARD), measurements=[own, "forecasts"]) for own in (rows, "taps"))
    assert by_table.to_numpy() == pytest.approx(by_word.to_numpy(), rel=1e-3, abs=1e-9)
    one = gs.estimate(grid(ORCHARD), measurements=[taps(("regout", "regin", 9, 0, "", "b")), "forecasts"])
    assert [(row.phase, row.tap.position_std < 0.01) for row in one.parameters] == [
        ("1", False),
        ("2", True),
        ("3", False),
    ]
    assert one.parameters[1].tap.ratio == pytest.approx(1 + 9 * 0.00625)


def test_one_budget_chooses_between_meters_and_visits():
    study = gs.Study(village(), meter=PRICES, tap_sigma="2.5%", **FIELD)
    placed = study.place(budget=1600)
    visits = ["visit:1-10", "visit:20-2", "visit:3-30"]
    loggers = [[f"logger:{bus}"] for bus in village().bus.index]
    layouts = [[*one, *two] for one in loggers for two in itertools.combinations(visits, 2)] + [visits]
    assert placed.optimal and placed.rms_after == pytest.approx(min(study.score(own).rms_after for own in layouts))
    assert sorted(meter.kind for meter in placed.meters) == ["tap", "tap", "voltage"]

    only_visits = study.place(budget=900)
    assert only_visits.to_dict()["tap_visits"] == ["3-30", "2-20", "1-10"]
    assert "first visit these transformers, in this order: 3-30, 2-20, 1-10." in repr(only_visits)
    exact = gs.Study(village(), tap_sigma=0, **FIELD).place(m=1).rms_before
    assert only_visits.rms_after == pytest.approx(exact, rel=1e-3) == only_visits.rms_if_ignored
    check = study.validate(placed, trials=200).overall
    assert check.observed_rms == pytest.approx(check.predicted_rms, rel=0.15)


def test_a_visit_is_priced_barred_and_saved_from_either_end(tmp_path):
    options = {"tap_sigma": 0.025, **FIELD}
    dear = pd.concat([PRICES, pd.DataFrame([{"device": "visit", "cost": 5000, "bus": 30, "to_bus": 3}])])
    assert [meter.site for meter in gs.place(village(), budget=300, meter=dear, **options).meters] == ["2-20"]
    placed = gs.place(village(), 1, meter="tap", exclude="30-3", **options)
    assert [meter.site for meter in placed.meters] == ["2-20"]
    placed.save(tmp_path / "layout.csv")
    again = gs.Study(village(), **options).score(tmp_path / "layout.csv")
    assert again.rms_after == pytest.approx(placed.rms_after)
    with pytest.raises(gs.InputError, match="0-1 is no transformer"):
        gs.compare(village(), ["tap:0-1"], **options)
    with pytest.raises(gs.InputError, match=r"No tap .* give tap_sigma"):
        gs.place(village(), 1, meter="tap")


def test_a_regulators_telemetry_reads_its_whole_bank():
    placed = gs.place(grid(ORCHARD), 1, meter="tap", **FIELD)
    assert "position reported at regout-regin" in repr(placed) and not placed.to_dict()["tap_visits"]
    assert placed.rms_after < gs.Study(grid(ORCHARD), measurements="taps", **FIELD).score("tap:regin-regout").rms_after
    assert placed.rms_if_ignored == pytest.approx(placed.rms_after)


STATIONS = """New Circuit.site basekv=11 bus1=s
New Line.in s a length=1
New XfmrCode.ranged kvs=[11 0.4] kvas=[500 500] wdg=1 numtaps=4 mintap=0.95 maxtap=1.05
New Transformer.coded xfmrcode=ranged buses=[a coded]
New Transformer.usual buses=[a usual] kvs=[11 0.4] numtaps=32
New Transformer.alike like=usual buses=[a alike]
New Transformer.low buses=[a low] kvs=[11 0.4] wdg=2 mintap=0.95
New Transformer.plain buses=[a plain] kvs=[11 0.4]
New Load.one bus1=coded kv=0.4 kw=100
Set voltagebases=[11 0.4]
Calcv
Solve
"""


def test_a_script_shows_taps_by_their_range_and_an_option_reaches_all(tmp_path):
    case = gs.load_case(saved(tmp_path, STATIONS))
    shown = [("a", "coded"), ("a", "usual"), ("a", "alike"), ("low", "a")]
    assert [row[1:3] for row in gs.estimate(case, tap_sigma=0.02).parameters] == shown
    everywhere = gs.estimate(case, tap_sigma=0.02, all_taps=True)
    assert [row[1:3] for row in everywhere.parameters] == [*shown, ("a", "plain")]
    assert everywhere.parameters[0].tap.position_std == pytest.approx(0.02 / 0.025)
    assert [row.vm_std_pu for row in everywhere.buses if row.bus == "plain"] == pytest.approx([0.02] * 3, rel=0.01)
    with pytest.raises(gs.InputError, match="all_taps"):
        gs.estimate(case, all_taps=True)


def test_a_step_of_doubt_is_warned_of_with_its_transformers():
    placed = gs.place(village(), 1, require=[30], impedance_uncertainty=0, **FIELD)
    (check,) = placed.to_dict()["tap_checks"]
    doubted = gs.Study(village(), tap_sigma=0.025, **FIELD).score([30])
    assert check["rms_if_uncertain"] == pytest.approx(doubted.rms_after) and check["transformers"][:2] == [
        "2-20",
        "1-10",
    ]
    warning = repr(placed).splitlines()[0]
    assert "assumes exact taps. If the taps of the transformers 2-20, 1-10" in warning
    assert warning.endswith("Plan with --tap-sigma 2.5%.")
    assert not gs.place(village(), 1, tap_sigma=0, **FIELD).to_dict()["cautions"]


def test_the_checks_make_one_warning_with_the_largest_first():
    record = gs.place(village(), 2, meter="voltage", sigma=0.001).to_dict()
    (warning,) = record["cautions"]
    assert warning.startswith("This answer assumes exact taps and an exact source voltage")
    assert warning.count("Plan with") == 1 and warning.endswith("--tap-sigma 2.5% --preset field.")
    assert record["tap_checks"][0]["rms_if_uncertain"] > record["field_check"]["rms_after"]
