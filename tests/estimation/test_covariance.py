import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

import gridsense as gs
from gridsense.estimation.linear import covariance, system
from gridsense.estimation.linear.covariance import METHODS, BlockCovariance
from gridsense.estimation.linear.factor import Factor
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from tests.helpers import estimator_of, grid, load_measurements, stable_covariance

pytestmark = pytest.mark.delicate


@pytest.fixture(params=["solves", "kernels"])
def either_way(request, monkeypatch):
    if request.param == "kernels":
        monkeypatch.setattr(system, "STATES_WITHOUT_KERNELS", 0)


def linearised(name, **options):
    estimator = estimator_of(grid(name), **options)
    magnitudes = estimator.jacobian(Measurements.of(Quantity.V, estimator.model.magnitude_nodes))
    return estimator.jacobian(estimator.measurements), estimator.measurements.sigma, magnitudes


def columns_of(blocks, rows):
    both = np.empty((2, *rows.T.shape))

    def keep(run, k, q):
        both[:, :, run] = k, q

    blocks.use_columns(rows, np.arange(rows.shape[1]), keep)
    return both


def assert_blocks_are_right(jacobian, sigma, rows, methods=METHODS):
    group = np.arange(rows.shape[0]) // 3
    blocks = BlockCovariance(system.Equations(jacobian, sigma**2), rows, group, np.zeros(len(group)), rows, methods)
    whole = rows @ stable_covariance(jacobian.toarray(), sigma) @ rows.T
    within = group[:, None] == group
    assert np.allclose(blocks.covariance.toarray(), whole * within, rtol=1e-6, atol=1e-9 * whole.max())
    assert np.allclose(blocks.influence.toarray(), whole @ whole * within, rtol=1e-6, atol=1e-9 * whole.max() ** 2)
    for count in (1, 7):
        k, q = columns_of(blocks, rows[:count])
        assert np.allclose(rows @ k, whole[:, :count], rtol=1e-6, atol=1e-9 * whole.max())
        assert np.allclose(rows @ q, whole @ whole[:, :count], rtol=1e-6, atol=1e-9 * whole.max() ** 2)
    return blocks.method


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("method", METHODS)
def test_every_method_equals_the_dense_inverse(method):
    assert assert_blocks_are_right(*linearised("ieee118"), [method]) == method


@pytest.mark.usefixtures("either_way")
def test_an_ill_conditioned_feeder_falls_back_and_is_right():
    assert assert_blocks_are_right(*linearised("case141", measurements=load_measurements("case141"))) != METHODS[0]
    assert assert_blocks_are_right(*linearised("case141")) != METHODS[0]


@pytest.mark.usefixtures("either_way")
def test_a_factor_whose_entries_cancel_to_zero_keeps_its_pattern():
    lower = np.array([[1.0, 0, 0, 0], [1, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 1]])
    assert_blocks_are_right(sparse.csr_array(lower.T), np.ones(4), sparse.eye_array(4, format="csr"))


def test_digits_that_are_not_there_are_refused():
    jacobian = sparse.csr_array([[1.0, 1.0, 0], [1.0, 1.0, 0], [0, 0, 1.0]])
    with pytest.raises(gs.NumericalError, match="ill-conditioned"):
        covariance.variances(system.Equations(jacobian, np.ones(3)), sparse.eye_array(3, format="csr"))


def test_a_reading_that_exact_measurements_determine_has_no_variance():
    jacobian, sigma, _ = linearised("ieee69")
    root = system.LeastSquares(system.Equations(jacobian, sigma**2), augmented=True).square_root(jacobian)
    assert np.array_equal(root.any(axis=0), sigma > 0)


@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_our_solves_with_a_pivoted_factor_are_the_dense_ones(count, imaginary):
    random = np.random.default_rng(0)
    entries = random.normal(size=(30, 30)) + imaginary * random.normal(size=(30, 30))
    matrix = entries * (random.random((30, 30)) < 0.1) + 3 * np.eye(30)[random.permutation(30)]
    factor = Factor(splu(sparse.csc_array(matrix)), of_symmetric_matrix=False)
    right = random.normal(size=(30, count)) * (np.arange(30) < 20)[:, None]
    expected = np.linalg.solve(matrix, right)
    assert np.allclose(factor.solve(right), expected)
    wanted = np.array([17, 3, 25])
    assert np.allclose(factor.solve_for_rows(sparse.csr_array(right[:20].T), wanted), expected[wanted])


@pytest.mark.parametrize("method", METHODS[:2])
def test_rows_that_are_paired_at_a_hub_give_the_dense_inverse(method, monkeypatch):
    monkeypatch.setattr(system, "STATES_WITHOUT_KERNELS", 0)
    monkeypatch.setattr(system, "_ENTRIES_AT_A_HUB", 1)
    estimator = estimator_of(grid("ieee69"))
    jacobian, variance, _ = estimator.equations
    equations = system.Equations(jacobian, variance)
    rows = sparse.eye_array(jacobian.shape[1], format="csr")
    count = rows.shape[0]
    blocks = BlockCovariance(equations, rows, np.arange(count), np.zeros(count), methods=[method])
    assert blocks.system._has_a_hub and not variance.all()
    expected = stable_covariance(jacobian.toarray(), np.sqrt(variance)).diagonal()
    assert blocks.covariance.diagonal() == pytest.approx(expected, rel=1e-7)


def test_rough_blocks_serve_only_where_solves_are_dear_and_say_how_rough(monkeypatch):
    estimator = estimator_of(grid("ieee14"))
    rows = sparse.eye_array(estimator.model.size, format="csr")
    arguments = estimator.equations, rows, np.arange(rows.shape[0]), np.zeros(rows.shape[0]), rows
    exact = covariance._LocalStates.blocks
    monkeypatch.setattr(covariance._LocalStates, "blocks", lambda *given: (1 + 3e-6) * exact(*given))
    assert BlockCovariance(*arguments, first_target=0).method == METHODS[-1]
    monkeypatch.setattr(covariance, "_DEAR_SOLVES", 0)
    rough = BlockCovariance(*arguments, first_target=0)
    assert rough.is_rough and rough.error == pytest.approx(3e-6, rel=0.01)
    assert not BlockCovariance(*arguments).is_rough
