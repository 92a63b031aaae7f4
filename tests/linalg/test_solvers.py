import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose
from scipy import sparse

from mor_cli.linalg.factorization import LU
from mor_cli.linalg.sparse.columns import GrowingColumns
from mor_cli.linalg.sparse.eigen import largest_eigenpairs
from mor_cli.linalg.sparse.nullspace import null_space
from mor_cli.linalg.square_root import SquareRoot
from mor_cli.linalg.triangular import solve_shifted, solve_sylvester
from mor_cli.models.polynomial import realize_polynomial
from mor_cli.models.realization import Realization
from mor_cli.response.schur_model import SchurModel
from tests.generators import normal, stable_model


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(
    ("order", "ports", "real"), [(1, 1, True), (7, 9, True), (130, 2, True), (130, 2, False), (300, 40, True)]
)
def test_gramian_factors_solve_their_equations(order, ports, real, discrete):
    model = stable_model(order, order, ports, ports, discrete=discrete, real=real)
    schur = SchurModel.of(Realization(model.A, model.B, model.C, model.D), discrete)
    T, B, C, _ = schur.system
    for A, F, Z in ((T, B, schur.square_root.reach), (T.conj().T, C.conj().T, schur.square_root.observe)):
        P = Z @ Z.conj().T
        residual = A @ P @ A.conj().T - P if discrete else A @ P + P @ A.conj().T
        assert la.norm(residual + F @ F.conj().T) < 1e-13 * la.norm(P) * max(1, la.norm(A, 2))
        assert np.isrealobj(Z) == real


def test_sylvester_never_splits_a_two_by_two_block():
    random = np.random.default_rng(0)
    left, right = (la.schur(normal(random, size, size) + 20 * np.eye(size))[0] for size in (131, 117))
    rhs = normal(random, 131, 117)
    assert_allclose(solve_sylvester(left, right, rhs), la.solve_sylvester(left, right, rhs), atol=1e-13)


@pytest.mark.parametrize("smallest", [1e-1, 1e-6, 1e-11])
def test_a_large_product_has_its_known_values_and_balanced_bases(smallest):
    random, values = np.random.default_rng(0), np.geomspace(1, smallest, 1010)
    reach, observe = (np.sqrt(values)[:, None] * np.linalg.qr(normal(random, 1010, 1010))[0] for _ in range(2))
    root = SquareRoot(reach, observe)
    assert_allclose(root.values, values, rtol=0, atol=2e-13)
    for factor, basis in zip((reach, observe), root.bases(900)):
        assert_allclose(basis.T @ factor @ factor.T @ basis, np.diag(values[:900]), atol=1e-9)


@pytest.mark.parametrize("chains", [(2,), (3,), (3, 2), (4, 2, 2)])
def test_polynomial_realization_is_minimal_and_exactly_nilpotent(chains):
    random = np.random.default_rng(0)
    N = la.block_diag(*(np.eye(length, k=1) for length in chains))
    B, C = normal(random, len(N), 3), normal(random, 4, len(N))
    coefficients = [C @ np.linalg.matrix_power(N / 1e3, degree) @ B for degree in range(1, max(chains))]
    part = realize_polynomial(coefficients, 4, 3)
    assert part.order == len(N)
    assert not np.tril(part.N).any()
    assert_allclose(part.coefficients, coefficients, rtol=1e-9)


@pytest.mark.parametrize("size", [30, 900])
def test_null_space_finds_floating_groups(size):
    branches = sparse.eye_array(size - 1, size) - sparse.eye_array(size - 1, size, k=1)
    matrix = sparse.block_diag([branches.T @ branches, sparse.csc_array((2, 2)), branches, sparse.eye_array(3)])
    found = null_space(matrix)
    assert found.basis.shape[1] == 4
    assert abs(matrix @ found.basis).max() < 1e-9
    assert LU(sparse.hstack([found.basis, found.complement], "csc")).condition() < 1e6


@pytest.mark.parametrize("reserved", [0, 4, 50])
def test_growing_columns_hold_what_was_appended(reserved):
    random = np.random.default_rng(0)
    blocks = [random.standard_normal((7, width)) * 1j for width in (3, 0, 1, 9, 2)]
    columns = GrowingColumns(7, reserved, complex)
    for block in blocks:
        columns.append(block)
    assert np.array_equal(columns.matrix, np.hstack(blocks))
    columns.replace(blocks[0])
    columns.append(blocks[2])
    assert np.array_equal(columns.matrix, np.hstack([blocks[0], blocks[2]]))


@pytest.mark.parametrize("copies", [1, 3])
def test_the_eigen_search_finds_every_copy_of_a_strings_modes(copies):
    size = 300
    string = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size, size))
    K = sparse.block_diag([string] * copies, format="csc")
    squares = np.repeat(4 * np.sin(np.arange(1, 8) * np.pi / (2 * size + 2)) ** 2, copies)
    found = largest_eigenpairs(LU(K).solve, K.shape[0], 1, down_to=0.99 / squares[-1], block=4)
    assert found.is_converged.all()
    assert_allclose(1 / found.values[:-1], squares, rtol=1e-9)
    assert_allclose(K @ found.vectors * found.values, found.vectors, atol=1e-6)


def test_the_two_level_svd_keeps_small_values_and_pairs_their_vectors(monkeypatch):
    monkeypatch.setattr("mor_cli.linalg.square_root._SMALLEST_TWO_LEVEL_SVD", 10)
    random, values = np.random.default_rng(0), np.geomspace(1, 1e-12, 50)
    left, right = (np.linalg.qr(random.standard_normal((rows, 50)))[0] for rows in (50, 60))
    root = SquareRoot((left * values) @ right.T, np.eye(50))
    W, V = root.raw_bases(40)
    assert_allclose(root.values, values, rtol=1e-9, atol=1e-15)
    assert_allclose(W.T @ V, np.eye(40), atol=1e-5)


@pytest.mark.parametrize("coupled", [[0, 5, 17], [3, 4]])
def test_shifted_solves_with_states_in_pairs(coupled):
    random = np.random.default_rng(1)
    T, shifts, loads = np.diag(-1 + 1j * random.random(20)), 1j * random.random(3), random.random((20, 3))
    T[coupled, np.add(coupled, 1)] = 2.0
    X = solve_shifted(T, shifts, loads)
    assert_allclose(X * shifts - T @ X, loads, atol=1e-13)
