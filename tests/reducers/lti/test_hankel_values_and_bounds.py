"""Properties that every method must have, on seeded random models."""

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose

import mor_cli
from mor_cli import StateSpace
from tests.generators import mixing, stable_model, transformed
from tests.references import difference, error_at, explicit, gramians, hankel_values, response, swept_error

KINDS = [
    {"inputs": 1, "outputs": 1},
    {"inputs": 3, "outputs": 2},
    {"inputs": 1, "outputs": 3, "discrete": True},
    {"real": False},
    {"real": False, "discrete": True, "with_e": True},
    {"with_e": True},
]
METHODS = [{"method": "bt"}, {"method": "bspa"}, {"method": "hankel"}, {"method": "hankel", "stepwise": True}]

every_kind = pytest.mark.parametrize("kind", KINDS, ids=str)
every_method = pytest.mark.parametrize("method", METHODS, ids=str)


@every_kind
@every_method
@pytest.mark.parametrize("seed", range(2))
def test_error_lies_between_its_bounds_and_matches_a_sweep(kind, method, seed):
    model = stable_model(seed, **kind)
    result = mor_cli.reduce(model, 3 + seed, **method)
    report, poles = result.report, la.eigvals(result.model.A)
    assert result.model.order == 3 + seed
    assert result.model.is_real == model.is_real
    assert abs(poles).max() < 1 if model.dt else poles.real.max() < 0
    assert report["error_lower_bound"] <= report["errors"]["hinf"] * (1 + 1e-12) <= report["error_bound"] * (1 + 1e-12)
    swept = max(swept_error(model, result.model), *(error_at(model, result.model, w) for w in (0, 1e9)))
    assert swept <= report["errors"]["hinf"] * (1 + 1e-7)
    assert swept == pytest.approx(report["errors"]["hinf"], rel=1e-3)


@every_kind
def test_values_match_the_gramians_and_ignore_coordinates(kind):
    model, random = stable_model(1, **kind), np.random.default_rng(1)
    other = transformed(
        model,
        mixing(random, 8) * 10.0 ** random.uniform(-5, 5, (8, 1)),
        mixing(random, 8) * 10.0 ** random.uniform(-5, 5, 8),
    )
    first, second = (mor_cli.reduce(each, 4) for each in (model, other))
    assert_allclose(first.report["hsv"], hankel_values(model), atol=1e-7 * first.report["hsv"][0])
    assert_allclose(second.report["hsv"], first.report["hsv"], rtol=1e-8)
    assert error_at(first.model, second.model, 1.0) < 1e-9 * first.report["hsv"][0]


@every_kind
def test_singular_perturbation_keeps_the_dc_gain(kind):
    model = stable_model(2, **kind)
    assert_allclose(response(mor_cli.reduce(model, 2, method="bspa").model, 0), response(model, 0), rtol=1e-11)


@every_kind
@pytest.mark.parametrize("verify", ["auto", "none"])
def test_hankel_error_is_optimal_within_half_the_usual_bound(kind, verify):
    model = stable_model(3, **kind)
    result = mor_cli.reduce(model, 3, method="hankel", verify=verify)
    values = result.report["hsv"]
    assert hankel_values(difference(model, result.model))[0] == pytest.approx(values[3], rel=1e-6)
    assert swept_error(model, result.model) <= result.report["error_bound"] <= sum(values[3:]) * (1 + 1e-9)
    if verify == "auto":
        assert result.report["errors"]["hankel"] == pytest.approx(values[3], rel=1e-9)


@every_kind
def test_one_hankel_step_leaves_an_error_of_the_last_value(kind):
    result = mor_cli.reduce(stable_model(4, 5, **kind), 4, method="hankel", stepwise=True)
    assert result.report["errors"]["hinf"] == pytest.approx(result.report["hsv"][4], rel=1e-7)


@every_method
@pytest.mark.parametrize("discrete", [False, True])
def test_real_dynamics_with_complex_inputs(method, discrete):
    real = stable_model(11, discrete=discrete)
    model = StateSpace(real.A, real.B + 1j * real.B[::-1], real.C, dt=real.dt)
    result = mor_cli.reduce(model, 4, **method)
    assert_allclose(result.report["hsv"], hankel_values(model), atol=1e-6)
    errors = mor_cli.check(real, result.model).report["errors"]
    assert errors["hinf"] == pytest.approx(error_at(real, result.model, errors["peak_frequency"]))
    assert errors["hinf"] >= swept_error(real, result.model) * (1 - 1e-7)


def test_the_bound_covers_rounding_when_balancing_mixes_fast_and_slow_states():
    model = StateSpace(-np.eye(3), np.ones(3), np.ones(3), E=np.diag([1, 1e-6, 1e-12]))
    result = mor_cli.reduce(model, 3, verify="none")
    assert error_at(model, result.model, 0) <= result.report["error_bound"] < 1e-2


def test_stepwise_keeps_the_leading_values():
    result = mor_cli.reduce(stable_model(5), 3, method="hankel", stepwise=True)
    assert_allclose(hankel_values(result.model), result.report["hsv"][:3], rtol=1e-8)


def test_no_constant_improves_the_tuned_feedthrough():
    model = stable_model(6, 10, 1, 1)
    result = mor_cli.reduce(model, 2, method="hankel")
    small, error = result.model, result.report["errors"]["hinf"]
    for shift in (-0.01 * error, 0.01 * error):
        assert (
            mor_cli.check(model, StateSpace(small.A, small.B, small.C, small.D + shift)).report["errors"]["hinf"]
            > error
        )


@every_method
def test_repeated_values_are_removed_together(method):
    single = stable_model(7, 4, 1, 1)
    double = StateSpace(*(la.block_diag(matrix, matrix) for matrix in (single.A, single.B, single.C)))
    result = mor_cli.reduce(double, 5, **method)
    assert result.model.order == 4
    assert "equal Hankel singular values" in result.report["warnings"][0]
    if method["method"] == "hankel":
        assert result.report["error_bound"] <= hankel_values(single)[2:].sum() * (1 + 1e-6)


@pytest.mark.parametrize("discrete", [False, True])
def test_h2_and_step_errors_match_simulation(discrete):
    model = stable_model(8, discrete=discrete)
    result = mor_cli.reduce(model, 3)
    error, errors = difference(model, result.model), result.report["errors"]
    assert errors["h2"] == pytest.approx(np.sqrt(np.trace(error.C @ gramians(error)[0] @ error.C.T)), rel=1e-8)
    assert errors["dc_gain"] == pytest.approx(error_at(model, result.model, 0), rel=1e-9)
    interval = model.dt or 0.002
    advance = error.A if discrete else la.expm(error.A * interval)
    state, squares = la.solve(discrete * np.eye(error.order) - error.A, error.B), []
    for _ in range(400 if discrete else 20_000):
        squares.append(np.sum((error.C @ state) ** 2))
        state = advance @ state
    assert errors["step_ise"] == pytest.approx(interval * (np.sum if discrete else np.trapezoid)(squares), rel=1e-4)


def test_first_order_lag_in_closed_form():
    """G = 6/(s + 2) has σ = 1.5. Dropping its state leaves G itself, and the best constant leaves σ."""
    lag = StateSpace(-2, 3, 2)
    errors = mor_cli.reduce(lag, 0).report["errors"]
    assert [errors[key] for key in ("hinf", "h2", "dc_gain", "step_ise")] == pytest.approx([3, 3, 3, 9 / 4])
    assert mor_cli.reduce(lag, 0, method="hankel").model.D[0, 0] == pytest.approx(1.5)


def test_level_set_finds_a_peak_that_the_sweep_misses(monkeypatch):
    damping = 1e-3
    resonator = StateSpace([[0, 1], [-49, -14 * damping]], [0, 49], [1, 0])
    monkeypatch.setattr("mor_cli.response.norms.sweep_frequencies", lambda poles, real: np.array([1e3, 1e4]))
    errors = mor_cli.reduce(resonator, 0, verify="exact").report["errors"]
    assert errors["hinf"] == pytest.approx(1 / (2 * damping * np.sqrt(1 - damping**2)), rel=1e-8)
    assert errors["peak_frequency"] == pytest.approx(7 * np.sqrt(1 - 2 * damping**2), rel=1e-6)


@every_kind
def test_projection_reproduces_the_reduced_model(kind):
    model = stable_model(9, **kind)
    result = mor_cli.reduce(model, 4)
    W, V = result.projection()
    E = np.eye(8) if model.E is None else model.E
    assert_allclose(W.conj().T @ E @ V, np.eye(4), atol=1e-11)
    for projected, stored in zip((W.conj().T @ model.A @ V, W.conj().T @ model.B, model.C @ V), explicit(result.model)):
        assert_allclose(projected, stored, atol=1e-10)


@every_kind
def test_balance_gives_equal_diagonal_gramians(kind, mor):
    mor_cli.save(stable_model(10, **kind), "model.npz")
    report = mor("balance", "model.npz", "-o", "balanced.npz", "--json").report
    for gramian in gramians(mor_cli.load("balanced.npz")):
        assert_allclose(gramian, np.diag(report["hsv"]), atol=1e-10 * report["hsv"][0])


@pytest.mark.parametrize("samples", [12, 27, 60])
def test_the_peak_gain_of_a_long_delay_with_an_echo(samples):
    """|z⁻ⁿ + 0.3·z⁻³| reaches 1.3 at frequency zero, and its bilinear image has one pole of high multiplicity."""
    taps = np.eye(samples)[-1] + 0.3 * np.eye(samples)[2]
    for C, peak in ((taps, 1.3), (np.eye(samples)[-1], 1.0)):
        delay = mor_cli.StateSpace(np.eye(samples, k=-1), np.eye(samples, 1), C, dt=1)
        errors = mor_cli.check(delay, mor_cli.StateSpace(0, 0, 0, dt=1), verify="exact").report["errors"]
        assert (errors["hinf"], errors["hinf_kind"]) == (pytest.approx(peak, rel=1e-9), "exact")
