import numpy as np
import openpyxl
import pandas as pd
import pytest

import gridsense as gs
from tests.helpers import CASES, DATA, VALLEY, grid, load_measurements, substation_net

READINGS = CASES / "valley_measurements.csv"


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_the_example_as_a_file_equals_the_built_in_set(suffix, tmp_path):
    pd.read_csv(DATA / "matpower14.csv").to_excel(tmp_path / "m.xlsx", index=False)
    file = DATA / "matpower14.csv" if suffix == ".csv" else tmp_path / "m.xlsx"
    own, built_in = gs.place(grid("ieee14"), 4, measurements=file), gs.place(grid("ieee14"), 4)
    assert own.buses == built_in.buses and own.efficacy == pytest.approx(built_in.efficacy, rel=1e-10, abs=0)


def test_each_kind_is_read_in_its_unit():
    """Exact readings of another operating point lead back to it, with no residual."""
    from gridsense.grid.parts import BranchEnd
    from gridsense.grid.source import Change

    other = grid(VALLEY).changed("other", Change(load_scale=1.3))
    power = other.drawn_power * 10
    rows = [
        (kind, bus, None, 0.1, getattr(power[bus - 1], part))
        for bus in other.buses
        for kind, part in (("p", "real"), ("q", "imag"))
    ]
    flow = other.terminal_power[other.branches.terminal(BranchEnd(12, 4))] * 10
    rows += [
        ("v", 9, None, 1e-4, abs(other.voltage[8])),
        ("va", 9, None, 1e-3, np.angle(other.voltage[8], deg=True)),
        ("p", 12, 4, 1e-3, flow.real),
        ("i", 12, 4, 1e-5, abs(flow) / (3**0.5 * 11 * abs(other.voltage[11]))),
    ]
    result = gs.estimate(
        grid(VALLEY), measurements=pd.DataFrame(rows, columns=["kind", "bus", "to_bus", "sigma", "value"])
    )
    assert result.fit.chi_squared < 1e-8
    assert result.to_frame()["vm_pu"].to_numpy() == pytest.approx(np.abs(other.voltage), abs=1e-9)


def test_a_bad_reading_is_named_by_its_row(tmp_path):
    assert gs.estimate(grid(VALLEY), measurements=READINGS).bad_data == []
    table = pd.read_csv(READINGS)
    table.loc[1, "value"] += 0.06
    table.to_csv(tmp_path / "bad.csv", index=False)
    result = gs.estimate(grid(VALLEY), measurements=tmp_path / "bad.csv")
    assert result.fit.failed and [(item.place, item.kind, item.bus) for item in result.bad_data] == [("row 3", "v", 11)]
    assert "chi-squared" in gs.place(grid(VALLEY), 1, measurements=tmp_path / "bad.csv").notes[-1]


def test_critical_measurements_are_those_whose_loss_blinds_the_grid():
    table, blinding = pd.read_csv(DATA / "matpower14.csv"), []
    for row in table.index:
        try:
            gs.estimate(grid("ieee14"), measurements=table.drop(row))
        except gs.UnobservableError:
            blinding.append(f"row {row + 2}")
    assert blinding
    assert [item.place for item in gs.estimate(grid("ieee14"), measurements=table).critical] == blinding


def test_observability_is_judged_by_rank_and_holes_can_be_filled():
    loads = load_measurements("ieee33")
    many = pd.concat([loads[loads["bus"] != 22]] * 2)
    with pytest.raises(gs.UnobservableError, match="fill_gaps=True") as caught:
        gs.place(grid("ieee33"), 2, measurements=many)
    assert 22 in caught.value.buses
    filled = gs.place(grid("ieee33"), 2, measurements=loads[loads["bus"] != 22], fill_gaps=True)
    assert filled.prior_error == pytest.approx(5.581458634e-04, rel=1e-6) and "at bus 22" in filled.notes[-1]


def test_only_the_unseen_buses_are_named():
    table = pd.read_csv(DATA / "matpower14.csv")
    with pytest.raises(gs.UnobservableError) as caught:
        gs.estimate(grid("ieee14"), measurements=table[(table["bus"] != 14) & (table["to_bus"] != 14)])
    assert caught.value.buses == [14]


def test_all_of_a_files_problems_come_at_once(tmp_path):
    (tmp_path / "m.csv").write_text("kind,bus,to_bus,sigma\nz,2,,1\nv,99,,1\np,2,14,1\nv,2,,0\nv,2,3,1\n")
    causes = r"(?s)row 2: the kind.*row 3: .*no bus 99.*row 4: .*no branch.*row 5: sigma is 0.*row 6: .*one bus"
    with pytest.raises(gs.InputError, match=causes):
        gs.estimate(grid("ieee14"), measurements=tmp_path / "m.csv")


def test_parallel_circuits_must_be_told_apart():
    table = pd.DataFrame({"kind": ["p"], "bus": [40], "to_bus": [41], "sigma": [0.1]})
    with pytest.raises(gs.InputError, match="40-41 circuit 1; 40-41 circuit 2"):
        gs.estimate(substation_net(), measurements=table, fill_gaps=True)
    assert gs.estimate(substation_net(), measurements=table.assign(circuit=2), fill_gaps=True).buses


def test_the_feeder_set_follows_its_options():
    tight, usual = (gs.place(grid("ieee33"), 1, load_uncertainty=share) for share in (0.1, 0.3))
    assert usual.context.measurements == "feeder" and 6 < usual.prior_error / tight.prior_error < 9
    source = gs.estimate(grid("ieee33"), free_swing=True).buses[0]
    assert source.vm_std_pu == pytest.approx(0.01, rel=0.01) and source.va_std_degree == 0


def test_a_reading_that_the_pinned_swing_bus_overrules_is_noted():
    table = pd.read_csv(READINGS)
    table.loc[0, ["bus", "value"]] = 1, 1.04
    assert "--free-swing" in gs.estimate(grid(VALLEY), measurements=table).notes[0]


@pytest.mark.parametrize("sigma", [1e-6, 1e-9])
def test_a_tiny_sigma_serves_for_a_zero_injection(sigma):
    table = pd.read_csv(READINGS)
    exact = gs.estimate(grid(VALLEY), measurements=table)
    nearly = gs.estimate(grid(VALLEY), measurements=table.replace({"sigma": {0.0: sigma}}))
    assert nearly.fit.chi_squared == pytest.approx(exact.fit.chi_squared, rel=1e-5)


@pytest.mark.parametrize(("name", "meter"), [("case16am", "voltage"), ("case141", "pmu")])
def test_branches_with_almost_no_impedance_allow_a_free_swing_bus(name, meter):
    pinned, free = (gs.place(grid(name), 1, meter=meter, free_swing=flag) for flag in (False, True))
    assert free.rms_before == pytest.approx(np.hypot(pinned.rms_before, 1.0), rel=0.08)


def test_a_sigma_in_per_cent_is_of_the_reading_or_the_nominal_voltage(tmp_path):
    book = openpyxl.Workbook()
    for row in (["kind", "bus", "sigma", "value"], ["v", 9, "0.5%", "99%"], ["p", 5, 0.02, -0.4]):
        book.active.append(row)
    book.active["C3"].number_format = "0%"
    book.save(tmp_path / "m.xlsx")
    voltage, power, *_ = gs.estimate(grid(VALLEY), measurements=tmp_path / "m.xlsx", fill_gaps=True).readings
    assert (voltage.sigma, voltage.value, power.sigma) == pytest.approx((0.005, 0.99, 0.008))
