import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose

import mor_cli
from mor_cli import InputError, PeriodicSystem, ReductionError
from mor_cli.models.samples import generate
from tests.generators import canonical_periodic, scrambled_periodic, stable_model
from tests.references import cyclic_lift, error_at, gramians, hankel_values, simulate_periodic, swept_error

SHAPES = [([5], [2]), ([4, 6, 5], [2, 3, 1]), ([5, 0, 4, 3], [0, 2, 2, 1]), ([6, 6], [4, 4]), ([3, 5], [0, 0])]


def merged(values):
    return np.sort(np.concatenate(values))[::-1]


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize(("causal", "noncausal"), SHAPES)
def test_a_scrambled_model_has_the_values_of_its_canonical_lift(causal, noncausal, real):
    canonical = canonical_periodic(1, causal, real=real)
    model = scrambled_periodic(canonical, 1, noncausal)
    result = mor_cli.reduce(model, rtol=0.3)
    report = result.report
    assert report["method"] == "periodic-bt"
    assert [len(values) for values in report["hsv"]] == causal
    assert_allclose(merged(report["hsv"]), hankel_values(cyclic_lift(canonical)), atol=1e-6)
    assert max(max(gramian["residuals"]) for gramian in report["gramians"].values()) < 1e-11
    kept = np.subtract(report["reduced_order"], report["algebraic_order"])
    dropped = sum(sum(values[count:]) for values, count in zip(report["hsv"], kept))
    assert report["error_bound"] == pytest.approx(2 * dropped, abs=1e-9)
    assert swept_error(cyclic_lift(model), cyclic_lift(result.model)) == pytest.approx(
        report["errors"]["hinf"], rel=1e-4, abs=1e-10
    )


@pytest.mark.parametrize(("causal", "noncausal"), SHAPES)
def test_simulations_agree_within_the_bound(causal, noncausal):
    model = scrambled_periodic(canonical_periodic(2, causal), 2, noncausal)
    result = mor_cli.reduce(model, rtol=0.3)
    inputs = np.random.default_rng(2).standard_normal((30 * model.period, 2))
    gap = la.norm(simulate_periodic(model, inputs) - simulate_periodic(result.model, inputs))
    assert gap <= result.report["errors"]["hinf"] * la.norm(inputs) + 1e-10
    assert result.report["errors"]["hinf"] <= result.report["error_bound"]


def test_period_one_is_discrete_balanced_truncation():
    model = stable_model(3, discrete=True, with_e=True)
    periodic = PeriodicSystem([model.A], [model.B], [model.C], [model.D], [model.E], dt=model.dt)
    first, second = mor_cli.reduce(model, 3), mor_cli.reduce(periodic, 3)
    assert_allclose(second.report["hsv"][0], first.report["hsv"], rtol=1e-9)
    assert error_at(first.model, cyclic_lift(second.model), 4.0) < 1e-10
    for key in ("hinf", "h2", "dc_gain", "peak_frequency", "relative"):
        assert second.report["errors"][key] == pytest.approx(first.report["errors"][key], rel=1e-5)


def test_gramian_norms_are_those_of_the_lift():
    model = canonical_periodic(4, [3, 4, 2])
    found = mor_cli.reduce(model, 2).report["gramians"]
    blocks = [slice(0, 3), slice(3, 7), slice(7, 9)]
    for name, gramian in zip(("causal_reachability", "causal_observability"), gramians(cyclic_lift(model))):
        assert_allclose(found[name]["norms"], [la.norm(gramian[block, block], 2) for block in blocks])


@pytest.mark.parametrize("period", [3, pytest.param(150, marks=pytest.mark.slow)])
@pytest.mark.parametrize("growth", [(1.0,), (1.02, 200.0)])
def test_multipliers_on_or_outside_the_circle_are_kept(period, growth):
    canonical = canonical_periodic(5, [4] * period)
    model = scrambled_periodic(canonical, 5, [1] * period, growth)
    result, alone = mor_cli.reduce(model, 3 + len(growth)), mor_cli.reduce(canonical, 2)
    assert (result.report["unstable_order"], result.report["stable"]) == (len(growth), False)
    assert_allclose(result.report["hsv"], alone.report["hsv"], atol=1e-8)
    assert mor_cli.check(model, result.model).report["errors"]["hinf"] == pytest.approx(
        alone.report["errors"]["hinf"], rel=1e-3
    )
    assert not mor_cli.check(model, alone.model)


@pytest.mark.slow
def test_a_long_period_neither_overflows_nor_loses_small_values():
    """Time-invariant modes of very different gains, in units that drift by 10¹²⁰ and back within the period."""
    poles, gains, period = np.array([0.999, 0.5, -0.3]), np.array([1, 1e-5, 1e-10]), 400
    units = 10.0 ** (120 * np.sin(2 * np.pi * np.arange(period) / period)[:, None] * [1, -1, 0.5])
    ahead = np.roll(units, -1, axis=0)
    model = PeriodicSystem(
        [np.diag(poles * b / a) for a, b in zip(units, ahead)],
        [np.diag(b) for b in ahead],
        [np.diag(gains / a) for a in units],
    )
    report = mor_cli.reduce(model, 1).report
    assert_allclose(report["hsv"], [gains / (1 - poles**2)] * period, rtol=1e-6)
    assert report["errors"]["hinf"] == pytest.approx(2e-5, rel=1e-2)


@pytest.mark.parametrize("radius", [0.8, 1.6])
def test_the_sampled_error_is_close_to_the_exact_one(radius):
    model = canonical_periodic(6, [6] * 12, radius=radius)
    exact, sampled = (mor_cli.reduce(model, 2, verify=mode).report["errors"] for mode in ("exact", "sampled"))
    assert (exact["hinf_kind"], sampled["hinf_kind"]) == ("exact", "sampled")
    assert exact["hinf"] * 0.999 <= sampled["hinf"] <= exact["hinf"] * (1 + 1e-8)


def test_orders_by_step_and_by_measured_error(mor, inputs):
    path = inputs / "periodic_k3.npz"
    assert mor("reduce", path, "--order", "7,8,8", "--json").report["reduced_order"] == [7, 8, 8]
    assert mor_cli.load("periodic_k3_reduced.npz").order == [7, 8, 8]
    assert mor("reduce", path, "--max-error", 0.3, "--json").report["errors"]["hinf"] <= 0.3
    assert mor("reduce", path, "--order", "7,8").refuses(2, "3 time steps")
    assert mor("reduce", path, "--order", 1).refuses(3, "minimum is --order 2")
    assert mor("reduce", path, "--order", 5, "--method", "hankel").refuses(2, "does not apply")
    assert mor("balance", path, "-o", "balanced.mat", "--json").report["errors"]["hinf"] < 1e-10
    assert mor("info", path, "--json").report["index"] == 2


def test_projection_by_step():
    model = scrambled_periodic(canonical_periodic(7, [4, 6, 5]), 7, [1, 2, 1])
    result = mor_cli.reduce(model, [3, 5, 4])
    W, V = result.projection()
    for k in range(3):
        ahead = (k + 1) % 3
        assert_allclose(W[ahead].T @ model.E[k] @ V[ahead], np.eye(V[ahead].shape[1]), atol=1e-10)
        assert_allclose(
            W[ahead].T @ model.A[k] @ V[k], result.model.A[k][: W[ahead].shape[1], : V[k].shape[1]], atol=1e-10
        )


def test_a_broken_chain_names_the_step_and_the_matrices():
    model = scrambled_periodic(canonical_periodic(8, [3, 3, 3]), 8)
    with pytest.raises(InputError, match=r"step 1: A_1 is 3×3 and A_2 is 3×3, so E_1 must be 3×3, not 3×2"):
        PeriodicSystem(model.A, model.B, model.C, E=[model.E[0], model.E[1][:, :2], model.E[2]])


def test_a_singular_periodic_pencil_is_refused():
    A, E = np.diag([0.5, 0.0]), np.diag([1.0, 0.0])
    with pytest.raises(ReductionError, match="singular"):
        mor_cli.reduce(PeriodicSystem([A, A], [np.ones((2, 1))] * 2, [np.ones((1, 2))] * 2, E=[E, E]), 1)


def test_low_rank_factors_agree_with_the_direct_route():
    model = generate("circuit", 120)
    dense, sparse = (mor_cli.reduce(model, 5, solver=solver) for solver in ("dense", "sparse"))
    assert (sparse.report["solver"], sparse.report["bound_kind"]) == ("sparse", "estimate")
    for direct, low_rank in zip(dense.report["hsv"], sparse.report["hsv"]):
        count = np.count_nonzero(np.array(direct) > 1e-8 * direct[0])
        assert_allclose(low_rank[:count], direct[:count], rtol=1e-5)
    assert sparse.report["errors"]["hinf"] == pytest.approx(dense.report["errors"]["hinf"], rel=1e-5)
    assert mor_cli.check(model, sparse.model, solver="dense").report["errors"]["hinf"] == pytest.approx(
        dense.report["errors"]["hinf"], rel=1e-5
    )
    W, V = sparse.projection()
    assert_allclose(W[1].T @ model.A[0] @ V[0], sparse.model.A[0][:4, :4], atol=1e-8)


def test_low_rank_route_refuses_an_unstable_model():
    model = generate("circuit", 120)
    with pytest.raises(ReductionError, match="unstable"):
        mor_cli.reduce(PeriodicSystem([3 * A for A in model.A], model.B, model.C, E=model.E), 5, solver="sparse")
