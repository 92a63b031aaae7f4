"""Loewner models, held to the function that was sampled."""

import numpy as np
import pytest

from mor_cli.linalg import loewner


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("largest_svd", [0, 1200], ids=["by a Gram matrix", "by an SVD"])
def test_enough_samples_give_the_model_back(real, largest_svd, monkeypatch):
    monkeypatch.setattr(loewner, "_LARGEST_FULL_SVD", largest_svd)
    random = np.random.default_rng(0)
    skew = 2 * random.standard_normal((12, 12))
    A, B, C = skew - skew.T - 0.3 * np.eye(12), random.standard_normal((12, 3)), random.standard_normal((2, 12))

    def response(A, B, C, points, power=1):
        return np.array([C @ np.linalg.matrix_power(s * np.eye(len(A)) - A, -power) @ B for s in points])

    points = 0.5 + 1j * np.linspace(0.5 if real else -20, 20, 20)
    values, slopes = response(A, B, C, points), -response(A, B, C, points, 2)
    found = loewner.loewner_model(points, values, slopes, random.uniform(1, 2, 20), real)
    fresh = 1j * random.uniform(-30, 30, 9)
    assert len(found[0]) == 12
    assert np.isrealobj(found[0]) == real
    assert np.allclose(response(*found, fresh), response(A, B, C, fresh), rtol=1e-8, atol=1e-8)
