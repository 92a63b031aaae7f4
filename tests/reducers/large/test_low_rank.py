import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import mor_cli
from mor_cli import ReductionError, StateSpace
from mor_cli.reducers.large.interpolation import interpolating_surrogate
from mor_cli.response.sparse.constrained_pencil import ConstrainedPencil
from mor_cli.response.splitting.probing import mismatch
from mor_cli.runtime.errors import NotConverged
from tests.generators import (
    constrained_model,
    extended,
    oscillators,
    second_difference,
    sparse_model,
    stable_model,
    stokes,
)
from tests.references import error_at, response, swept_error


def penzl(size=300):
    resonances = [np.array([[-1.0, w], [-w, -1.0]]) for w in (100, 200, 400)]
    B = np.append(np.full(6, 10.0), np.ones(size))
    return StateSpace(sparse.block_diag([*resonances, sparse.diags_array(-np.arange(1.0, size + 1))]), B, B)


def floating_capacitors(size=150):
    """An RC chain whose capacitors join neighbouring nodes only, so that E is singular with no zero row."""
    branches = sparse.eye_array(size - 1, size) - sparse.eye_array(size - 1, size, k=1)
    leaks = sparse.diags_array(np.geomspace(1, 100, size))
    return StateSpace(-leaks, np.eye(size, 2), np.eye(1, size, 3), E=branches.T @ branches)


def rescaled():
    model, units = sparse_model(), sparse.diags_array(10.0 ** np.random.default_rng(0).uniform(-4, 4, 196))
    return StateSpace(units @ model.A @ units.power(-1), units @ model.B, model.C @ units.power(-1))


MODELS = {
    "continuous": sparse_model,
    "strong convection": lambda: sparse_model(velocity=150),
    "with E": lambda: sparse_model(with_e=True),
    "complex": lambda: sparse_model(real=False),
    "discrete": lambda: sparse_model(discrete=True),
    "discrete with E": lambda: sparse_model(discrete=True, with_e=True),
    "badly scaled": rescaled,
    "full matrix": lambda: stable_model(0, 120),
    "penzl": penzl,
    "index 1": lambda: constrained_model(1),
    "index 2": lambda: constrained_model(2),
    "discrete index 1": lambda: constrained_model(1, discrete=True),
    "discrete index 2": lambda: constrained_model(2, discrete=True),
    "stokes": lambda: stokes(10),
    "floating capacitors": floating_capacitors,
}


@pytest.mark.parametrize("name", MODELS)
def test_the_two_solvers_agree(name):
    model = MODELS[name]()
    dense, low_rank = (mor_cli.reduce(model, 10, solver=solver) for solver in ("dense", "sparse"))
    direct, report = np.array(dense.report["hsv"]), low_rank.report
    count = np.count_nonzero(direct > 1e-8 * direct[0])
    assert (report["solver"], report["bound_kind"], report["errors"]["hinf_kind"]) == ("sparse", "estimate", "sampled")
    assert max(report["low_rank"]["residuals"].values()) < 1e-14
    assert_allclose(report["hsv"][:count], direct[:count], rtol=1e-5)
    assert report["errors"]["hinf"] == pytest.approx(dense.report["errors"]["hinf"], rel=1e-4)
    assert error_at(dense.model, low_rank.model, 3.0) < 1e-7 * direct[0]
    W, V = low_rank.projection()
    assert_allclose(
        W.conj().T @ model.A @ V, low_rank.model.A[: V.shape[1], : V.shape[1]], atol=1e-6 * abs(low_rank.model.A).max()
    )


@pytest.mark.parametrize("name", ["with E", "discrete", "index 2"])
def test_bspa_and_hankel_on_low_rank_factors(name):
    model = MODELS[name]()
    assert_allclose(
        response(mor_cli.reduce(model, 8, solver="sparse", method="bspa").model, 0), response(model, 0), rtol=1e-10
    )
    result = mor_cli.reduce(model, 8, solver="sparse", method="hankel")
    assert result.report["errors"]["hankel"] == pytest.approx(result.report["error_lower_bound"], rel=1e-6)
    assert swept_error(model, result.model) <= result.report["errors"]["hinf"] * (1 + 1e-4)


def test_a_repeated_pole_gives_one_value_and_no_noise():
    report = mor_cli.reduce(StateSpace(-sparse.eye_array(6000), np.ones(6000), np.ones(6000)), 3).report
    assert (report["hsv"][0], report["minimal_order"]) == (pytest.approx(3000, rel=1e-12), 1)


def test_a_large_model_is_never_made_dense():
    import tracemalloc

    model = sparse_model(70)
    tracemalloc.start()
    result = mor_cli.reduce(model, 10)
    checked = mor_cli.check(model, result.model, max_rel_error=0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * model.order**2
    assert result.report["solver"] == "sparse"
    assert checked.passed
    assert "sampled" in checked.report["checks"][1]["message"]


@pytest.mark.parametrize("reached", [1.0, 0.0])
def test_an_unstable_mode_is_kept_even_if_no_port_reaches_it(reached):
    A = sparse.block_diag([second_difference(1001), [[3.0]]])
    model = StateSpace(A, np.append(np.ones(1001), reached), np.append(np.ones(1001), reached))
    result = mor_cli.reduce(model, 4)
    assert (result.report["solver"], result.report["unstable_order"]) == ("sparse", 1)
    assert result.model.A[-1, -1] == pytest.approx(3, rel=1e-9)


def test_a_slow_iteration_is_abandoned():
    model = oscillators(510, damping=1e-4)
    assert mor_cli.reduce(model, 20, verify="none").report["solver"] == "dense"


def test_a_higher_index_falls_back_or_is_refused(monkeypatch):
    chain = extended(stable_model(0, 2, 2, 3), 0, chains=(3,))
    base = sparse_model()
    model = StateSpace(
        sparse.block_diag([base.A, chain.A]), np.vstack([base.B, chain.B]), np.hstack([base.C, chain.C]),
        E=sparse.block_diag([sparse.eye_array(base.order), chain.E]),
    )  # fmt: skip
    assert mor_cli.reduce(model, 10, solver="sparse").report["solver"] == "dense"
    monkeypatch.setattr("mor_cli.reducers.large.routes.dense_memory", lambda model: 1e15)
    with pytest.raises(ReductionError, match=r"index above 2.*memory"):
        mor_cli.reduce(model, 10)


def test_factorizations_are_evicted_to_stay_in_budget(monkeypatch):
    wanted = mor_cli.reduce(penzl(), 10, solver="sparse").report["hsv"]
    monkeypatch.setattr("mor_cli.linalg.sparse.factor_cache._LARGEST_CACHE", 25_000)
    assert_allclose(mor_cli.reduce(penzl(), 10, solver="sparse").report["hsv"][:12], wanted[:12], rtol=1e-7)


@pytest.mark.parametrize("name", ["oscillators", "discrete", "complex"])
def test_interpolation_recovers_the_values(name):
    model = oscillators(80, 1e-3) if name == "oscillators" else MODELS[name]()
    parts = interpolating_surrogate(model, ConstrainedPencil(model), lambda activity: None)
    direct = mor_cli.reduce(model, 4, solver="dense", verify="none").report["hsv"]
    assert_allclose(parts.stable.square_root.values[:8], direct[:8], atol=1e-4 * direct[0])
    assert mismatch(parts, 12)[1] < 1e-4


@pytest.mark.parametrize("unstable", [[], [[[0.5]]], [[[0.1, 2.0], [-2.0, 0.1]], [[3.0]]]])
def test_interpolation_keeps_the_unstable_poles_that_the_model_has_and_no_others(unstable):
    stable = oscillators(80)
    A = sparse.block_diag([stable.A, *unstable])
    ones = np.ones(A.shape[0] - stable.order)
    model = StateSpace(A, np.append(stable.B, ones), np.append(stable.C, ones))
    parts = interpolating_surrogate(model, ConstrainedPencil(model), lambda activity: None, may_be_unstable=True)
    poles = np.linalg.eigvals(A.toarray())
    assert_allclose(np.poly(parts.kept.poles), np.poly(poles[poles.real > 0]), rtol=1e-4)
    assert parts.is_stable == (not unstable)
    assert mismatch(parts, 12)[1] < 1e-4


def test_interpolation_does_not_pass_off_an_unstable_model_as_stable():
    stable = oscillators(80)
    model = StateSpace(sparse.block_diag([stable.A, [[0.5]]]), np.append(stable.B, 1), np.append(stable.C, 1))
    with pytest.raises(NotConverged, match="stalled"):
        interpolating_surrogate(model, ConstrainedPencil(model), lambda activity: None)
