import numpy as np
import pandas as pd
import pytest

import gridsense as gs
from gridsense.inputs.history import read_history
from tests.helpers import CASES, random_covariance
from tests.plain import PlainProblem

NAMES = ["north", "Süd", "=east", "west"]
COVARIANCE = random_covariance(4, 4) + np.eye(4)
FRAME = pd.DataFrame(COVARIANCE, NAMES, NAMES)
PLAIN = PlainProblem(COVARIANCE, 0.5)


@pytest.mark.parametrize(
    ("name", "save", "sites"),
    [
        ("c.npy", lambda path: np.save(path, COVARIANCE), range(4)),
        ("c.csv", lambda path: np.savetxt(path, COVARIANCE, delimiter=","), range(4)),
        ("c.txt", lambda path: np.savetxt(path, COVARIANCE), range(4)),
        ("c.csv", lambda path: FRAME.to_csv(path), NAMES),
        (
            "c.csv",
            lambda path: FRAME.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16"),
            NAMES,
        ),
        ("c.csv", lambda path: FRAME.iloc[::-1].to_csv(path), NAMES),
        (
            "c.csv",
            lambda path: pd.DataFrame(COVARIANCE, columns=[5, 6, 7, 9]).to_csv(path, index=False),
            [5, 6, 7, 9],
        ),
    ],
)
def test_a_covariance_file_keeps_its_site_names(name, save, sites, tmp_path):
    save(tmp_path / name)
    result, best = gs.place(covariance=tmp_path / name, m=2, sigma=0.5), PLAIN.exhaustive(2)
    assert set(result.buses) == {sites[site] for site in best}
    assert result.efficacy == pytest.approx(PLAIN.efficacy(best))


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        ([[1, 2], [2, 1]], "not positive semidefinite"),
        ([[1e6, 0, 0], [0, 1e-6, 2e-6], [0, 2e-6, 1e-6]], "not positive semidefinite"),
        ([[1, 0.5], [0.1, 1]], "not symmetric"),
        ([[1, 0], [0, -1]], "variance is negative"),
        ([[1, np.nan], [np.nan, 1]], "finite"),
        ([[1, 0, 0], [0, 1, 0]], "not square"),
        ([[0, 0], [0, 0]], "nothing varies"),
    ],
)
def test_a_matrix_that_is_no_covariance_is_refused_with_the_reason(matrix, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.place(np.array(matrix), 1)


def test_an_npy_file_of_objects_is_not_unpickled(tmp_path):
    np.save(tmp_path / "c.npy", np.array([{}], object))
    with pytest.raises(gs.InputError, match="cannot be read"):
        gs.place(covariance=tmp_path / "c.npy", m=1)


def history(rows, seed=0):
    values = np.random.default_rng(seed).multivariate_normal(np.full(4, 100.0), COVARIANCE, rows)
    return pd.DataFrame(values, pd.date_range("2025-01-01", periods=rows, name="time"), NAMES)


def test_a_long_whole_history_gives_the_sample_covariance(tmp_path):
    table = history(200)
    table.to_csv(tmp_path / "h.csv")
    found = read_history(tmp_path / "h.csv")
    assert found.sites == NAMES and found.matrix == pytest.approx(table.cov().to_numpy())


def test_gaps_that_depend_on_other_sites_do_not_bias_the_estimate():
    whole = history(20_000)
    gappy = whole.copy()
    gappy.loc[whole["north"] > 100, ["Süd", "west"]] = np.nan
    truth = whole.cov().to_numpy()
    assert np.abs(read_history(gappy).matrix - truth).max() < 0.25 * np.abs(gappy.cov().to_numpy() - truth).max()


def test_a_short_history_is_shrunk_and_said_to_be():
    values = np.random.default_rng(0).standard_normal((8, 20))
    found = read_history(values)
    assert np.linalg.norm(found.matrix - np.eye(20)) < 0.6 * np.linalg.norm(np.cov(values.T) - np.eye(20))
    assert "shrunk" in found.method and "short" in found.notes[0]


@pytest.mark.parametrize(("cell", "cause"), [("-9999", "code for a gap"), ("n.d.", "row 3, town_1")])
def test_a_doubtful_cell_in_a_history_is_refused(cell, cause, tmp_path):
    table = pd.read_csv(CASES / "solar_history.csv", dtype=str)
    table.loc[1, "town_1"] = cell
    table.to_csv(tmp_path / "h.csv", index=False)
    with pytest.raises(gs.InputError, match=cause):
        gs.place(history=tmp_path / "h.csv", m=2)


def test_options_go_by_name_and_the_callers_frame_stays():
    before = FRAME.copy()
    result = gs.place(covariance=FRAME, m=2, require=["west"], exclude=["Süd"], weights={"north": 0.0, "west": 0.0})
    assert result.buses == ["west", "=east"] and FRAME.equals(before)
    with pytest.raises(gs.InputError, match="no grid"):
        gs.place(covariance=FRAME, m=2, meter="pmu")


@pytest.mark.parametrize("label", ["Total", "mean"])
def test_a_summary_row_is_not_taken_for_a_reading(label, tmp_path):
    (tmp_path / "h.csv").write_text(history(50).to_csv() + f"{label},1,2,3,4\n")
    with pytest.raises(gs.InputError, match=r"row 52: .* summary"):
        read_history(tmp_path / "h.csv")


def test_a_damaged_corner_does_not_turn_the_first_row_into_names(tmp_path):
    (tmp_path / "c.csv").write_text("#DIV/0!,0.5,0.25\n0.5,2,0\n0.25,0,3\n")
    with pytest.raises(gs.InputError, match="row 1, column 1"):
        gs.place(covariance=tmp_path / "c.csv", m=1)


@pytest.mark.parametrize(
    "save",
    [
        lambda table, path: np.savetxt(path, table, header=" ".join(NAMES), encoding="utf-8"),
        lambda table, path: np.savetxt(path, table, header=",".join(NAMES), delimiter=",", encoding="utf-8"),
        lambda table, path: table.assign(HE=np.arange(50) % 24 + 1, ms=1e3 * np.arange(50)).to_csv(path),
        lambda table, path: path.write_text("Export,2025\n" + table.to_csv(), "utf-8"),
        lambda table, path: path.write_text("a, b\nc, d\n" + table.to_csv(sep=";", decimal=","), "utf-8"),
        lambda table, path: table.to_csv(path, index_label=False),
    ],
)
def test_a_history_as_other_programs_write_it(save, tmp_path):
    save(history(50), tmp_path / "h.csv")
    found = read_history(tmp_path / "h.csv")
    assert found.sites == NAMES and found.matrix == pytest.approx(history(50).cov().to_numpy())


def test_a_history_with_a_wild_value_is_refused(tmp_path):
    table = history(50)
    table.replace(table.iloc[3, 0], 99999.0).to_csv(tmp_path / "h.csv")
    with pytest.raises(gs.InputError, match="north holds 99999"):
        read_history(tmp_path / "h.csv")
