from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose
from scipy import sparse

import mor_cli
from mor_cli.linalg.extended import DoubleDouble, wide_product, wide_solve
from mor_cli.response.direct import DirectResponse

exact = np.frompyfunc(Fraction, 1, 1)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("seed", range(3))
def test_a_wide_product_has_thirty_digits(storage, seed):
    random = np.random.default_rng(seed)
    matrix = random.standard_normal((9, 40)) * (random.random((9, 40)) < 0.5) * 10.0 ** random.integers(-90, 90, (9, 1))
    matrix[-1] = 0
    vectors = random.standard_normal((40, 3))
    found = wide_product(storage(matrix), DoubleDouble.of(vectors))
    gaps = (exact(found.high) + exact(found.low) - exact(matrix) @ exact(vectors)).astype(float)
    assert np.all(np.abs(gaps) <= 1e-30 * np.abs(matrix) @ np.abs(vectors))


def test_a_wide_solve_inverts_a_hilbert_matrix():
    matrix = la.hilbert(9)
    found = wide_solve(DoubleDouble.of(matrix), DoubleDouble.of(matrix[:, :1]))
    assert np.abs(found.high - np.eye(9, 1)).max() < 1e-18


def test_the_stored_response_survives_a_singular_factorization():
    """1/((s + 1)^24) in companion form, beside its poles, where doubles have no digit left."""
    model = mor_cli.StateSpace(la.companion(np.poly(-np.ones(24))), np.eye(24, 1), np.eye(24)[-1])
    points = np.array([-0.5, -0.75 + 0.125j, -0.96875])
    samples = DirectResponse(model).at(points, 1e-300, insist=True)
    assert_allclose(samples.values.ravel(), (points + 1) ** -24, rtol=1e-13)
