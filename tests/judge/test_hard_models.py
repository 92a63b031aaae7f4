"""Models on which a bound is easily false. True errors come from the campaign's multiprecision judge."""

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose
from scipy import signal

import mor_cli
from mor_cli import StateSpace
from mor_cli.linalg.extended import DoubleDouble
from mor_cli.linalg.multiprecision import multiprecision_transfer
from mor_cli.models.realization import Realization
from mor_cli.response.schur_model import SchurModel
from mor_cli.response.splitting import proper
from mor_cli.response.splitting.conditioning import WideSystem
from tests.references import error_at, full, response
from tests.trials.campaign.claims import first_fault, rational
from tests.trials.campaign.judge import error_and_gain, peak_error
from tests.trials.campaign.trials import ALL_FAMILIES, run_trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def hard(inputs):
    return lambda name: mor_cli.load(inputs / "hard" / f"{name}.mat")


@pytest.mark.parametrize(
    ("name", "request_", "order", "largest_bound"),
    [
        ("chebyshev22", {"rtol": 1e-3}, 22, 1e-9),
        ("chebyshev20_highpass", {"order": 18}, 18, 0.22),
        ("butterworth20", {"order": 14}, 14, 3e-6),
        ("near_cancelling", {"tol": 1e-8, "method": "bspa"}, 8, 1e-8),
        ("hidden_peak", {"max_error": 0.116, "method": "hankel"}, 10, 0.116),
        ("delay3", {"order": 3, "delay": "none"}, 3, 1e-12),
        ("delay3", {"rtol": 0.01, "delay": "none"}, 3, 1e-12),
        ("velocity_modes", {"order": 3}, 2, 1e5),
        ("elliptic13", {"rtol": 0.041}, 13, 1e-9),
    ],
)
def test_stable_models_come_back_right(name, request_, order, largest_bound, hard):
    model = hard(name)
    result = mor_cli.reduce(model, **request_)
    report = result.report
    assert first_fault(rational(model), model.dt, result) is None
    assert (report["reduced_order"], report["stable"], report["unstable_order"]) == (order, True, 0)
    assert report["error_bound"] <= largest_bound
    assert report["errors"]["hinf"] <= request_.get("max_error", np.inf)
    checked = mor_cli.check(model, result.model, require_stable=True)
    assert checked.passed
    assert checked.report["errors"] == report["errors"]


def test_a_bound_that_is_attained_is_not_refused(hard):
    model = hard("bound_attained")
    result = mor_cli.reduce(model, 7)
    assert first_fault(rational(model), 0, result) is None
    assert result.report["errors"]["hinf"] == pytest.approx(0.00473524, rel=1e-5)


@pytest.mark.parametrize("cutoff", [1e-3, 1.0, 1e9])
def test_a_companion_form_has_the_same_values_at_every_cutoff(cutoff):
    def values(cutoff):
        denominator = signal.butter(24, cutoff, analog=True)[1]
        model = StateSpace(la.companion(denominator), np.eye(24, 1), denominator[-1] * np.eye(24)[-1])
        return mor_cli.reduce(model, 10).report["hsv"][:16]

    assert_allclose(values(cutoff), values(7.0), rtol=1e-5)


def test_info_calls_a_companion_form_stable(mor, inputs):
    assert mor("info", inputs / "hard" / "butterworth24.mat", "--json").report["stable"]


@pytest.mark.slow
def test_every_pure_delay_is_reproduced():
    for length in range(2, 41):
        delay = StateSpace(np.eye(length, k=-1), np.eye(length, 1), np.eye(length)[-1], dt=1.0)
        assert mor_cli.reduce(delay, length).report["errors"]["hinf"] < 1e-12


def test_the_level_set_method_keeps_a_peak_of_a_badly_scaled_model(hard):
    model = hard("hidden_peak")
    reduced = mor_cli.reduce(model, 9, method="hankel", verify="none").model
    found = mor_cli.check(model, reduced).report["errors"]
    assert found["hinf"] == pytest.approx(peak_error(rational(model), rational(reduced)), rel=1e-6)


def direct_error(model, reduced, frequency):
    """By mpmath's own elimination, for models too large for the judge's polynomials."""
    from mpmath import mp

    def value(each):
        E = np.eye(each.order) if each.E is None else full(each.E)
        pencil = mp.mpc(0, frequency) * mp.matrix(E.tolist()) - mp.matrix(full(each.A).tolist())
        return (mp.matrix(each.C.tolist()) * mp.lu_solve(pencil, mp.matrix(each.B.tolist())))[0] + each.D[0, 0]

    with mp.workdps(50):
        return float(abs(value(model) - value(reduced)))


def test_the_rigid_body_poles_of_a_free_beam_are_exact(hard):
    """The ten digits of K put them at 10 rad/s. At zero, the one port sees only one motion of the two."""
    model = hard("free_beam")
    result = mor_cli.reduce(model, rtol=1e-2)
    assert (result.report["unstable_order"], result.report["stable"]) == (2, False)
    assert not np.linalg.eigvals(result.model.A[-2:, -2:]).any()
    assert max(direct_error(model, result.model, w) for w in (5e3, 1e4)) <= result.report["errors"]["hinf"] < 1e-5
    assert mor_cli.check(model, result.model, max_error=1e-5).passed
    small = result.model
    moved = StateSpace(small.A + np.diag(np.arange(small.order) >= 5) * 1e-2, small.B, small.C, small.D)
    assert not mor_cli.check(model, moved, max_error=1e-5).passed


@pytest.mark.slow
def test_a_free_actuator(collection):
    model = mor_cli.load(collection / "actuator.mat")
    result = mor_cli.reduce(model, rtol=1e-2)
    bound, bands = result.report["error_bound"], result.report["errors"]["excluded_bands"]
    assert result.report["unstable_order"] == 12
    assert not any(low <= 0.1 <= high for low, high in bands)
    matrices = (full(model.E), full(model.A), model.B, model.C, model.D)
    assert abs(multiprecision_transfer(*matrices, 0.1j) - response(result.model, 0.1)) <= bound < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_a_stiffness_matrix_with_few_digits_keeps_both_poles_of_each_rigid_body_mode(seed):
    random = np.random.default_rng(seed)
    shapes = la.qr(random.standard_normal((9, 9)))[0]
    K = shapes * [-3e-3, -1e-3, 2e-3, *np.geomspace(1e4, 1e9, 6)] @ shapes.T
    force = np.append(np.zeros(9), random.standard_normal(9))
    model = StateSpace(np.block([[0 * K, np.eye(9)], [-K, -1e-5 * K]]), force, force[::-1])
    result = mor_cli.reduce(model, rtol=1e-2)
    assert (result.report["unstable_order"], result.report["hidden_order"]) == (6, 0)
    assert direct_error(model, result.model, 100.0) <= result.report["error_bound"] < 1e-2 * abs(response(model, 100.0))


def test_exact_integrators_stay_exact():
    springs = np.diff(np.eye(5), axis=0)
    K = springs.T @ np.diag([3.0, 5, 7, 2]) @ springs
    model = StateSpace(np.block([[0 * K, np.eye(5)], [-K, -K / 8]]), np.eye(10)[5], np.eye(10)[4])
    kept = mor_cli.reduce(model, 6).model.A[4:, 4:]
    assert kept.any()
    assert not (kept @ kept).any()


def test_excluded_bands_are_narrow_and_are_said(mor, inputs):
    path = inputs / "integrators.mat"
    report = mor("reduce", path, "--order", 4, "-o", "small.mat", "--json").report
    ((low, high),) = report["errors"]["excluded_bands"]
    full, reduced = (rational(mor_cli.load(each)) for each in (path, "small.mat"))
    error, gain = error_and_gain(full, reduced, high)
    assert low == 0
    assert error <= report["errors"]["hinf"] * (1 + 1e-9)
    assert gain > 1e6 * report["error_bound"]
    assert error_and_gain(full, reduced, high / 10)[0] > report["errors"]["hinf"]
    assert "no claim below" in mor("reduce", path, "--order", 4).out
    assert "except below" in mor("check", path, "small.mat", "--max-error", 1, "--json").report["checks"][1]["message"]


def test_hidden_modes_go_by_a_tolerance_or_when_the_order_needs_their_room(mor, inputs):
    path = inputs / "hard" / "redundant_integrators.mat"
    found = mor("info", path, "--json").report
    assert (found["minimal_order"], found["unstable_order"], found["hidden_order"]) == (3, 8, 6)
    assert mor("reduce", path, "--rtol", 0.1, "--json").report["reduced_order"] == 3
    assert mor("reduce", path, "--order", 9, "--json").report["reduced_order"] == 9
    dropped = mor("reduce", path, "--order", 3, "-o", "small.mat", "--json").report
    assert (dropped["reduced_order"], dropped["unstable_order"]) == (3, 2)
    assert "dropped" in dropped["warnings"][0]
    assert error_at(mor_cli.load(path), mor_cli.load("small.mat"), 0.5) < 1e-12
    assert mor("check", path, "small.mat", "--max-error", 1e-9).code == 0
    assert mor("reduce", path, "--order", 1).refuses(3, "minimum is --order 2")


def test_a_wrong_decomposition_cannot_pass_a_check(monkeypatch):
    """The forecast is told that both models are the same; the stored matrices are not."""
    monkeypatch.setattr(SchurModel, "minus", lambda self, other: SchurModel(self.system.minus(self.system), False))
    errors = mor_cli.check(StateSpace(-1, 1, 1), StateSpace(-2, 1, 1)).report["errors"]
    assert (errors["hinf"], errors["hinf_kind"]) == (pytest.approx(0.5), "sampled")


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.slow] * (k >= len(ALL_FAMILIES))) for k in range(2 * len(ALL_FAMILIES))]
)
def test_a_slice_of_the_campaign(seed):
    trial = run_trial(seed)
    assert trial.verdict == "right", trial


def test_a_bound_at_the_level_of_rounding_holds_up_to_the_excluded_band():
    trial = run_trial(20699, family="integrators")
    assert trial.verdict == "right", trial


def test_an_error_that_rises_slightly_beside_a_kept_pole_is_not_called_exact():
    trial = run_trial(2061, family="free structure")
    assert trial.verdict == "right", trial


def test_few_solves_still_look_beside_scattered_rigid_poles():
    trial = run_trial(97, family="free body")
    assert trial.verdict == "right", trial


def test_the_error_in_a_band_counts_the_rise_beside_a_hidden_mode():
    trial = run_trial(639, family="undamped structure")
    assert ("band" in trial.request, trial.verdict) == (True, "right"), trial


def test_an_error_that_no_replay_resolves_is_not_called_exact():
    trial = run_trial(3374, family="periodic")
    assert trial.verdict == "right", trial


def test_bst_refuses_a_filter_whose_gain_spans_too_many_decades():
    """Its result would have a relative error far above its bound. The campaign counts this as refused."""
    trial = run_trial(45, family="analog filter")
    assert (trial.request["method"], trial.verdict) == ("bst", "refused")
    assert "--method bt" in trial.detail


def test_modal_truncation_keeps_the_plant_behind_a_delay():
    model = StateSpace(*signal.tf2ss([1.0], np.append([1, -0.9], np.zeros(20))), dt=1.0)
    row = mor_cli.analyze(model).compare(6, "modal", delay="none").report["results"][0]
    assert [mode["frequency"] for mode in row["modes"]] == [pytest.approx(-np.log(0.9))]
    assert row["errors"]["dc_gain"] < 1e-12
    with pytest.raises(mor_cli.ReductionError, match="no better than a model of zero"):
        mor_cli.reduce(model, 6, method="modal", delay="none")
    assert mor_cli.reduce(model, 1, method="modal").report["errors"]["hinf"] < 1e-12


@pytest.mark.parametrize("seed", [2557, 9053])
def test_the_error_is_measured_across_the_ring_of_a_scattered_integrator(seed):
    trial = run_trial(seed, family="integrators")
    assert trial.verdict == "right", trial


def test_an_integrator_that_cancels_a_slow_pole_does_not_flatter_the_share():
    """1/s − 1/(s + 1) is a hundred times smaller at 100 rad/s than its stable part."""
    full = StateSpace(np.diag([0.0, -1, -150]), np.ones(3), [1, -1, 1e-3])
    reduced, frequencies = StateSpace(np.diag([0.0, -1]), np.ones(2), [1, -1]), np.linspace(100, 300, 50)
    gain = max(abs(response(full, w)).item() for w in frequencies)
    share = mor_cli.check(full, reduced, band=(100, 300)).report["errors"]["by_output"][0]
    assert share == pytest.approx(error_at(full, reduced, 100) / gain, rel=1e-2)


def test_conjugates_that_are_judged_differently_are_kept_together():
    form = SchurModel(
        Realization(np.array([[-1e-9, 1, 1], [-1, -1e-9, 1], [0, 0, -1]]), *np.ones((2, 3, 3)), np.eye(3)), False
    )
    wide = WideSystem(*map(DoubleDouble.of, form.system[:3]))
    parts = proper._assembled(
        StateSpace(*form.system), wide, form, np.array([True, False, False]), lambda *bases: bases
    )
    assert (parts.kept_order, parts.stable.poles) == (2, pytest.approx([-1]))


def test_a_resonance_that_rounding_made_of_a_rigid_mode_is_left_out_of_the_claim():
    """The stored result rings at 3e-7 rad/s, where both decompositions show a double integrator."""
    trial = run_trial(2514, family="free structure")
    assert trial.verdict == "right", trial
