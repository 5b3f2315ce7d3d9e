"""What `estimate` tells beyond the voltages, and results as tables."""

import numpy as np
import pandas as pd
import pytest

import gridsense as gs
from tests.helpers import CASES, VALLEY, grid
from tests.nets import chain, measure, metered, solved

READINGS = pd.read_csv(CASES / "valley_measurements.csv")


def test_injections_and_flows_are_pandapowers():
    truth = solved(chain())
    result = gs.estimate(metered(chain(loads={1: (0.1, 0)}), truth))
    injections, flows = (result.to_frame(name)[["p_mw", "q_mvar"]].to_numpy() for name in ("injections", "flows"))
    assert injections == pytest.approx(truth.res_bus[["p_mw", "q_mvar"]].to_numpy(), abs=1e-7)
    expected = truth.res_line[["p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"]].to_numpy().reshape(-1, 2)
    assert flows == pytest.approx(expected, abs=1e-7)


def test_deviations_redundancies_and_the_covariance_follow_from_nudging_each_reading():
    def estimated(table):
        result = gs.estimate(grid(VALLEY), measurements=table)
        powers = pd.concat([result.to_frame("injections"), result.to_frame("flows")])
        return result, np.r_[powers["p_mw"], powers["q_mvar"]], np.r_[powers["p_std_mw"], powers["q_std_mvar"]]

    clean = READINGS.assign(value=[row.estimate for row in estimated(READINGS)[0].readings])
    result, powers, deviations = estimated(clean)
    power_moves, voltage_moves = [], []
    for row in clean.index[clean["sigma"] > 0]:
        step = 1e-3 * clean.at[row, "sigma"]
        nudged, moved, _ = estimated(clean.assign(value=clean["value"] + step * (clean.index == row)))
        power_moves.append(1e3 * (moved - powers))
        voltage_moves.append(1e3 * (nudged.to_frame() - result.to_frame())[["vm_pu", "va_degree"]].to_numpy().T.ravel())
        reading = nudged.readings[row]
        assert reading.residual / step == pytest.approx(reading.redundancy, abs=1e-4)
        assert (reading.normalised_residual or 0) == pytest.approx(1e-3 * reading.redundancy**0.5, abs=1e-6)
    assert np.linalg.norm(power_moves, axis=0) == pytest.approx(deviations, rel=1e-3, abs=1e-7)
    covariance = np.transpose(voltage_moves) @ voltage_moves
    assert result.covariance(angles=True).to_numpy() == pytest.approx(covariance, rel=2e-3, abs=1e-10)
    assert result.covariance([9, 4]).loc[4, 9] == pytest.approx(covariance[3, 8], rel=1e-3)


def test_critical_readings_have_no_redundancy_and_their_errors_go_unseen():
    truth = solved(chain())
    net = measure(
        measure(chain(), truth, "p q", "line", [0, 1, 2], 0.02, "from"), truth, "p q", "line", [0], 0.02, "to"
    )
    net.measurement.loc[4, "value"] += 0.5
    result = gs.estimate(net)
    assert {row.place for row in result.critical} <= {f"measurement {row}" for row in (2, 3, 4, 5)}
    assert len(result.critical) == 4 and not result.fit.failed
    assert sum(row.redundancy for row in result.readings) == pytest.approx(result.fit.degrees_of_freedom)


def test_an_estimate_is_saved_as_tables(tmp_path):
    result = gs.estimate(grid(VALLEY), measurements=READINGS)
    result.save(tmp_path / "e.xlsx")
    result.save(tmp_path / "e.csv", table="flows")
    sheets = pd.read_excel(tmp_path / "e.xlsx", sheet_name=None)
    assert list(sheets) == ["buses", "injections", "flows", "readings", "notes"]
    for table in (sheets["flows"], pd.read_csv(tmp_path / "e.csv")):
        pd.testing.assert_frame_equal(table, pd.DataFrame(result.to_dict()["flows"]))


def test_a_sweep_and_a_comparison_are_saved_as_tables(tmp_path):
    gs.sweep(grid("ieee14"), 4).save(tmp_path / "s.csv")
    assert pd.read_csv(tmp_path / "s.csv")["efficacy_auto"].iloc[-1] == pytest.approx(1.785860e-04, rel=1e-6)
    gs.compare(grid("ieee14"), {"=1+1": [2, 6]}).save(tmp_path / "c.xlsx")
    assert pd.read_excel(tmp_path / "c.xlsx")[["name", "buses"]].to_numpy().tolist() == [["=1+1", "2, 6"]]
