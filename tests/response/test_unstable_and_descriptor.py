from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose

import mor_cli
from mor_cli import ReductionError, StateSpace
from tests.generators import extended, mixing, stable_model, transformed
from tests.references import error_at, hankel_values, response

METHODS = ["bt", "bspa", "hankel"]
KEPT = {
    "unstable": lambda z: np.diag([1.5, 2.0]),
    "integrator": lambda z: np.array([[z]]),
    "triple integrator": lambda z: np.eye(3, k=1) + z * np.eye(3),
    "oscillator": lambda z: np.array([[0, 1.0], [-1, 0]]),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("kind", KEPT)
def test_kept_poles_leave_the_error_of_the_stable_part(kind, discrete, method):
    stable, poles = stable_model(1, discrete=discrete), KEPT[kind](float(discrete))
    model = extended(stable, 1, poles=poles)
    result, alone = (mor_cli.reduce(model, 3 + len(poles), method=method), mor_cli.reduce(stable, 3, method=method))
    error = result.report["errors"]["hinf"]
    assert (result.report["unstable_order"], result.report["stable"]) == (len(poles), False)
    assert_allclose(result.report["hsv"], alone.report["hsv"], rtol=1e-7)
    assert error_at(model, result.model, 2.0) <= error * (1 + 1e-6)
    checked = mor_cli.check(model, result.model, max_error=result.report["error_bound"])
    assert checked.report["errors"]["hinf"] == pytest.approx(error, rel=1e-7)
    if method != "hankel":
        assert error == pytest.approx(alone.report["errors"]["hinf"], rel=1e-7)


def test_too_low_an_order_names_the_minimum(mor, inputs):
    assert mor("reduce", inputs / "unstable.mat", "--order", 1).refuses(3, "minimum is --order 2")
    assert mor("reduce", inputs / "index3.mat", "--order", 2).refuses(3, "3 algebraic")


def test_offset_keeps_slow_poles():
    model = extended(stable_model(2), 2, poles=[[-0.01]])
    result = mor_cli.reduce(model, 4, offset=0.05)
    assert (result.report["unstable_order"], result.report["stable"]) == (1, True)
    assert abs(la.eigvals(result.model.A) + 0.01).min() < 1e-12
    for offset in (0, 0.05):
        assert mor_cli.check(model, result.model, offset=offset).report["errors"]["hinf"] == pytest.approx(
            result.report["errors"]["hinf"]
        )


def test_a_stable_jordan_block_beside_an_integrator_is_stable():
    A = la.block_diag(np.eye(4, k=1) - np.eye(4), 0, -1e3)
    assert mor_cli.reduce(StateSpace(A, np.ones(6), np.ones(6)), 3).report["unstable_order"] == 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(("chains", "algebraic"), [((1, 1), 0), ((2,), 2), ((3, 1), 3), ((2, 2, 2), 4), ((4,), 4)])
def test_the_polynomial_part_is_kept_in_minimal_form(chains, algebraic, discrete, method):
    stable = stable_model(3, discrete=discrete)
    model = extended(stable, 3, chains=chains)
    result = mor_cli.reduce(model, 4 + algebraic, method=method)
    assert result.report["algebraic_order"] == algebraic
    assert (result.model.E is None) == (algebraic == 0)
    assert_allclose(result.report["hsv"], hankel_values(stable), atol=1e-6)
    assert max(error_at(model, result.model, w) for w in (0, 1, 20)) <= result.report["errors"]["hinf"] * (1 + 1e-5)
    assert mor_cli.check(model, result.model).report["errors"]["hinf"] == pytest.approx(
        result.report["errors"]["hinf"], rel=1e-6
    )


@pytest.mark.parametrize("seed", range(4))
def test_units_do_not_change_a_descriptor_model(seed):
    random = np.random.default_rng(seed)
    model = extended(stable_model(seed), seed, poles=[[0.5]], chains=(2, 1))
    rescaled = transformed(model, *(np.diag(10.0 ** random.uniform(-7, 7, model.order)) for _ in range(2)))
    first, second = (mor_cli.reduce(each, 6).model for each in (model, rescaled))
    assert_allclose(response(second, 3.0), response(first, 3.0), rtol=1e-8)


def test_an_ill_conditioned_e_keeps_the_slow_poles():
    random, speeds = np.random.default_rng(0), np.geomspace(1, 1e9, 6)
    modal = StateSpace(-np.eye(6), np.ones(6), np.ones(6), E=np.diag(1 / speeds))
    mixed = transformed(modal, mixing(random, 6, 1), mixing(random, 6, 1))
    assert_allclose(mor_cli.reduce(mixed, 3).report["hsv"], mor_cli.reduce(modal, 3).report["hsv"], rtol=1e-5)


def test_rounding_in_place_of_a_zero_in_e_is_taken_as_zero():
    base = stable_model(0)
    noisy, clean = (StateSpace(base.A, base.B, base.C, E=np.diag([1.0] * 7 + [last])) for last in (1e-18, 0))
    report = mor_cli.reduce(noisy, 4).report
    assert_allclose(report["hsv"], mor_cli.reduce(clean, 4).report["hsv"], rtol=1e-9)
    assert "taken as zero" in report["warnings"][0]


def test_projection_of_an_unstable_descriptor_model():
    model = extended(stable_model(4), 4, poles=[[1.0]], chains=(1, 1))
    result = mor_cli.reduce(model, 4)
    W, V = result.projection()
    assert_allclose(W.T @ model.E @ V, np.eye(4), atol=1e-10)
    assert_allclose(W.T @ model.A @ V, result.model.A, atol=1e-10)


def test_a_singular_pencil_is_refused(mor):
    random = np.random.default_rng(0)
    singular = StateSpace(np.diag([-1.0, -2, 0]), np.ones(3), np.ones(3), E=np.diag([1.0, 1, 0]))
    mor_cli.save(transformed(singular, mixing(random, 3), mixing(random, 3)), "singular.mat")
    assert mor("reduce", "singular.mat", "--order", 1).refuses(3, "singular")
    assert mor("info", "singular.mat", "--json").report["regular"] is False
    assert not Path("singular_reduced.mat").exists()


def test_a_wrong_rank_decision_cannot_pass(monkeypatch):
    from mor_cli.linalg.staircase import separate_infinite

    def careless(E, A):
        return separate_infinite(E, A, noise=0.05 * la.norm(E[0], 2))

    monkeypatch.setattr("mor_cli.response.splitting.descriptor.separate_infinite", careless)
    with pytest.raises(ReductionError, match="direct solves"):
        mor_cli.reduce(extended(stable_model(5), 5, chains=(2,)), 6, verify="none")
