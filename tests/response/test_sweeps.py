"""The quick ways to a response at many frequencies, held to plain solves and SVDs."""

import numpy as np
import pytest
import scipy.linalg as la

from mor_cli.linalg.arrays import largest_singular_values
from mor_cli.linalg.triangular import eigenvectors
from mor_cli.models.realization import Realization
from mor_cli.response.schur_model import SchurModel

ORDER = 120
POINTS = 1j * np.geomspace(0.03, 300, 200)


def modes(random):
    A = la.block_diag(*(w * np.array([[-0.01, 1], [-1, -0.01]]) for w in np.geomspace(1, 100, ORDER // 2)))
    change = np.eye(ORDER) + 0.03 * random.standard_normal((ORDER, ORDER))
    return change @ A @ np.linalg.inv(change)


def twins(random):
    half = modes(random)
    return la.block_diag(half, half)


def chain_of_equal_lags(_):
    return np.eye(ORDER, k=1) - np.eye(ORDER)


def convection(_):
    return 1.6 * np.eye(ORDER, k=1) - 2 * np.eye(ORDER) + 0.4 * np.eye(ORDER, k=-1)


def with_ports(A, shape, random):
    outputs, inputs = shape
    return Realization(A, *(random.standard_normal(size) for size in ((len(A), inputs), (outputs, len(A)), shape)))


def solved(system):
    A, B, C, D = system
    return np.array([C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D for point in POINTS])


@pytest.mark.parametrize("shape", [(1, 3), (3, 2)])
@pytest.mark.parametrize("matrix", [modes, twins, chain_of_equal_lags, convection])
def test_a_long_sweep_keeps_its_digits_whether_or_not_the_modes_are_independent(matrix, shape):
    random = np.random.default_rng(0)
    system = with_ports(matrix(random), shape, random)
    true = solved(system)
    assert np.abs(SchurModel.of(system, False).at(POINTS) - true).max() < 1e-11 * np.abs(true).max()


def test_a_difference_has_the_response_of_its_own_matrices():
    random = np.random.default_rng(1)
    first, second = (SchurModel.of(with_ports(A, (2, 2), random), False) for A in (modes(random), convection(random)))
    difference = first.minus(second).shifted(np.eye(2))
    assert np.allclose(difference.at(POINTS), solved(difference.system), rtol=1e-9, atol=1e-9)


def test_the_eigenvectors_of_a_triangular_matrix():
    T = la.schur(modes(np.random.default_rng(2)), "complex")[0]
    X = eigenvectors(T)
    assert np.abs(T @ X - X * T.diagonal()).max() < 1e-12


@pytest.mark.parametrize("scale", [0, 1e-200, 1, 1e200])
@pytest.mark.parametrize("shape", [(20, 30), (30, 20)])
def test_the_gains_of_many_ports_are_those_of_an_svd(shape, scale):
    stack = scale * np.random.default_rng(3).standard_normal((4, *shape, 2)).view(complex)[..., 0]
    assert np.allclose(largest_singular_values(stack), np.linalg.svd(stack)[1][:, 0], rtol=1e-13, atol=0)
