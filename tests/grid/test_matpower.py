import copy

import numpy as np
import pytest
from scipy.io import savemat

import gridsense as gs
from gridsense.formats.matpower.files import read_m_file
from tests.helpers import VALLEY, grid, reference_rows, tables


@pytest.mark.parametrize("row", reference_rows("power_flows.csv"), ids=lambda row: row["case"])
def test_voltages_equal_matpowers(row):
    case = gs.load_case(row["case"])
    lowest, farthest = (case.voltage[case.node(int(row[key]))] for key in ("lowest_bus", "farthest_bus"))
    assert len(case.buses) == int(row["buses"])
    assert np.abs(case.voltage).mean() == pytest.approx(float(row["mean_vm_pu"]), abs=1e-6)
    assert abs(lowest) == pytest.approx(float(row["lowest_vm_pu"]), abs=1e-6)
    assert np.angle(farthest, deg=True) == pytest.approx(float(row["farthest_va_degree"]), abs=1e-4)


def test_the_listed_sizes_are_those_of_the_cases():
    listed = {case["name"]: case for case in gs.cases()}
    assert listed["case33bw"] == {"name": "case33bw", "alias": "ieee33", "bus_count": 33}
    for name, case in listed.items():
        assert case["bus_count"] > 3000 or len(tables(name)["bus"]) == case["bus_count"]


@pytest.fixture
def edited(tmp_path):
    def load(statements):
        (tmp_path / "edited.m").write_text(VALLEY.read_text() + statements)
        return gs.load_case(tmp_path / "edited.m")

    return load


def test_the_solution_balances_a_tapped_shifted_and_charged_transformer(edited):
    case = edited("mpc.branch(1, [F_BUS T_BUS BR_B TAP SHIFT]) = [2 1 0.02 1.04 30];")
    low, high = case.voltage[1] / (1.04 * np.exp(1j * np.pi / 6)), case.voltage[0]
    current = (high - low) / ((0.06 + 0.97j) / 12.1) + 0.01j * high
    assert high * np.conj(current) == pytest.approx(-case.drawn_power[0])
    assert abs(case.drawn_power[1]) < 1e-9 and abs(case.voltage[1]) > 1


def test_statements_after_the_tables_change_the_network(edited):
    case = edited("mpc.bus(:, PD) = 1.5 * mpc.bus(:, PD);\nmpc.branch(18, BR_STATUS) = 0;")
    assert case.drawn_power[case.node(3)] * 10 == pytest.approx(0.465 + 0.1j)
    assert case.dead_buses == (19, 20) and "not energised: 2 buses (19, 20)" in case.notes[0]


def test_a_generator_that_is_off_does_not_set_the_voltage(edited):
    case = edited("mpc.gen = [1 0 0 10 -10 0.9 10 0 10 -10; mpc.gen];")
    assert case.voltage == pytest.approx(grid(VALLEY).voltage)


def test_what_is_not_modelled_is_reported(edited):
    assert "1 DC line" in edited("mpc.dcline = [3 5 1 10 10];").notes[0]


def test_a_power_flow_that_fails_says_where(edited):
    with pytest.raises(gs.NumericalError, match=r"does not converge.*MVA at bus 11"):
        edited("mpc.bus(11, PD) = 60;")


def test_all_faulty_rows_are_named(edited):
    with pytest.raises(gs.InputError, match=r"(?s)2 problems.*branch row 4: bus 99.*branch row 2.*no impedance"):
        edited("mpc.branch(4, T_BUS) = 99; mpc.branch(2, [BR_R BR_X]) = 0;")


@pytest.mark.parametrize("compressed", [False, True])
def test_a_mat_file_equals_the_m_file(compressed, tmp_path):
    case = read_m_file(VALLEY)[0]
    savemat(
        tmp_path / "v.mat",
        {"grid": case | {"bus_name": np.array(case["bus_name"], object)}},
        do_compression=compressed,
    )
    loaded = gs.load_case(tmp_path / "v.mat")
    assert loaded.voltage == pytest.approx(grid(VALLEY).voltage) and loaded.bus_names[5] == "School"


def test_buses_keep_their_numbers_in_any_order_and_the_callers_tables_stay():
    case = tables("case9")
    case["bus"] = case["bus"][::-1]
    for table, columns in (("bus", [0]), ("gen", [0]), ("branch", [0, 1])):
        case[table][:, columns] *= 100
    before = copy.deepcopy(case)
    assert gs.place(case, 3).buses == [100 * bus for bus in gs.place(grid("case9"), 3).buses]
    assert all(np.array_equal(case[name], before[name]) for name in ("bus", "gen", "branch"))


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(gs.InputError, match="Did you mean ieee14"):
        gs.load_case("iee14")


def test_a_placeholder_dispatch_that_fails_is_balanced_and_a_real_one_is_not():
    case = tables("case9")
    case["gen"][:, [1, 8, 9]] = 2000, 4000, 0
    solved = gs.load_case(case)
    assert "meet the load" in solved.notes[0] and -solved.drawn_power[1].real * 100 == pytest.approx(1.02 * 315 / 3)
    case["gen"][:, 1] = 1900
    with pytest.raises(gs.NumericalError, match="does not converge"):
        gs.load_case(case)
