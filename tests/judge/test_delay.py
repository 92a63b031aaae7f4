"""The general judge holds models with delays, which the package does not know, to their closed forms."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from mor_cli import ReductionError, StateSpace
from mor_cli.judge.base import Judge, Question
from mor_cli.judge.claims import Basis
from mor_cli.judge.goal import Goal
from mor_cli.models.base import Model
from mor_cli.response.direct import DirectResponse
from mor_cli.response.equations import Equations, MatrixSum, delay
from mor_cli.response.peaks import Band
from mor_cli.response.transfer import Transfer


@dataclass(frozen=True, eq=False)
class DelayModel(Model):
    """x' = A x + A_τ x(t − τ) + B u(t − dead_time), y = C x."""

    A: np.ndarray
    A_tau: np.ndarray
    B: np.ndarray
    C: np.ndarray
    tau: float = 0.0
    dead_time: float = 0.0
    description = "model with delays"
    inputs = property(lambda self: self.B.shape[1])
    outputs = property(lambda self: len(self.C))


class Delayed(Transfer):
    @property
    def equations(self):
        model = self.model
        return Equations(
            K=MatrixSum([-model.A, np.eye(len(model.A))], [(delay(model.tau), -model.A_tau)]),
            B=MatrixSum([], [(delay(model.dead_time), model.B)]),
            C=MatrixSum([model.C]),
            D=MatrixSum([np.zeros((model.outputs, model.inputs))]),
        )


class DelayedWithHints(Delayed):
    @property
    def poles(self):
        return np.linalg.eigvals(self.model.A + self.model.A_tau)


def feedback_loop(unit=1.0, kind=DelayedWithHints):
    """x₁' = −x₁ − 2·x₁(t − 1) + u rings near 1.8 rad/s, and x₂' = −3·x₂ + x₁ follows it. `unit` speeds both up."""
    A, A_tau = np.array([[-1.0, 0], [1, -3]]), np.diag([-2.0, 0])
    model = DelayModel(unit * A, unit * A_tau, unit * np.eye(2, 1), np.eye(2), tau=1 / unit)
    return kind(model=model, delay=model.tau)


def loop_response(s):
    first = 1 / (s + 1 + 2 * np.exp(-s))
    return np.array([first, first / (s + 3)])


def two_lags(unit=1.0):
    return Transfer(model=StateSpace(unit * np.diag([-2.0, -5]), unit * np.ones(2), np.eye(2)))


def loop_error(s):
    return loop_response(s) - np.array([1 / (s + 2), 1 / (s + 5)])


def dead_time(seconds):
    """e^(−sτ)/(s + 1)."""
    one = np.ones((1, 1))
    return DelayedWithHints(model=DelayModel(-one, 0 * one, one, one, dead_time=seconds), delay=seconds)


def peak_of(function, low=0.0, high=40.0):
    """The height and the frequency, from a fine grid and then Brent's method."""
    grid = np.linspace(low, high, 40_001)
    k = function(1j * grid).argmax()
    bounds = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
    found = minimize_scalar(lambda w: -function(1j * w), bounds=bounds, options={"xatol": 1e-11})
    return max((-found.fun, found.x), (function(1j * grid[k]), grid[k]))


@pytest.mark.parametrize("kind", [DelayedWithHints, Delayed])
@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_a_delay_in_the_state(unit, kind):
    judge, reduced = Judge(feedback_loop(unit, kind)), two_lags(unit)
    certificate = judge.certify(reduced, Question())
    errors = certificate.errors
    height, frequency = peak_of(lambda s: np.linalg.norm(loop_error(s), axis=0))
    assert (errors.hinf.value, errors.hinf.basis) == (pytest.approx(height, rel=1e-7), Basis.SOLVED)
    assert errors.hinf.frequency == pytest.approx(unit * frequency, rel=1e-4)
    assert not errors.hinf.is_exact
    assert (errors.dc_gain.value, errors.dc_gain.basis) == (pytest.approx(np.linalg.norm(loop_error(0))), Basis.SOLVED)
    assert certificate.gain == pytest.approx(peak_of(lambda s: np.linalg.norm(loop_response(s), axis=0))[0], rel=1e-7)

    use = judge.use(reduced, errors, Goal())
    for k, claim in enumerate(use.by_output):
        error, gain = (peak_of(lambda s, f=f, k=k: abs(f(s)[k]))[0] for f in (loop_error, loop_response))
        assert (claim.value, claim.basis) == (pytest.approx(error / gain, rel=1e-3), Basis.SOLVED)
    assert use.dc_share.value == pytest.approx(np.linalg.norm(loop_error(0)) / np.linalg.norm(loop_response(0)))


@pytest.mark.parametrize(("low", "high"), [(0, np.inf), (0, 0.1), (20, 30)])
@pytest.mark.parametrize("seconds", [0.5, 25.0])
def test_a_dead_time_at_the_input(seconds, low, high):
    """|e^(−iωτ) − 1| is 2·|sin(ωτ/2)|. The long delay ripples far faster than a sweep through the poles would see."""
    lag = Transfer(model=StateSpace(-1, 1, 1))
    errors = Judge(dead_time(seconds)).certify(lag, Question(band=Band(low, high))).errors
    height, frequency = peak_of(lambda s: 2 * abs(np.sin(s.imag * seconds / 2) / (s + 1)), low, min(high, 40))
    assert (errors.hinf.value, errors.hinf.basis) == (pytest.approx(height, rel=1e-7), Basis.SOLVED)
    assert errors.hinf.frequency == pytest.approx(frequency, rel=1e-4)
    assert low or errors.dc_gain.value < 1e-15


def test_a_goal_gets_its_own_error_beside_the_plain_one():
    judge, goal = Judge(feedback_loop()), Goal(band=(3.0, 10.0))
    certificate = judge.certify(two_lags(), Question(goal=goal, objective=judge.objective(goal)))
    whole, in_band = (peak_of(lambda s: np.linalg.norm(loop_error(s), axis=0), *band)[0] for band in ((), goal.band))
    assert (certificate.errors.hinf.value, certificate.objective_error.value) == pytest.approx((whole, in_band))
    with pytest.raises(ReductionError, match="needs Gramians"):
        judge.objective(Goal(horizon=1.0))


def test_two_models_with_delays():
    errors = Judge(dead_time(2.0)).certify(dead_time(1.5), Question()).errors
    assert errors.hinf.value == pytest.approx(peak_of(lambda s: 2 * abs(np.sin(s.imag / 4) / (s + 1)))[0], rel=1e-7)


@pytest.mark.parametrize(
    ("reduced", "reason"),
    [
        (StateSpace(np.diag([-1, 0.3]), [1, 1e-9], [1, 1]), "an unstable pole"),
        (StateSpace(np.diag([-1, 0.0]), [1, 1e-9], [1, 1]), "integrators"),
        (StateSpace([[-1, 0, 0], [0, 0, 2], [0, -2, 0]], [1, 1e-9, 0], [1, 1, 0]), "an undamped pole"),
        (StateSpace(np.diag([-1, 1, 1]), [1, 0, 1e-5], [1, 1, 0], E=[[1, 0, 0], [0, 0, 1], [0, 0, 0]]), "grows with"),
    ],
)
def test_a_weak_lasting_or_improper_term_is_unbounded(reduced, reason):
    errors = Judge(dead_time(0.1)).certify(Transfer(model=reduced), Question()).errors
    assert errors.hinf.value == np.inf
    assert reason in errors.unbounded_because


def test_a_slow_stable_pole_is_measured_down_to_dc():
    full, reduced = StateSpace(np.diag([-1e-6, -1]), [1e-6, 1], [1, 1]), StateSpace(-1, 1, 1)
    hinf = Judge(Transfer(model=full)).certify(Transfer(model=reduced), Question()).errors.hinf
    assert (hinf.value, hinf.frequency, hinf.domain.gaps) == (pytest.approx(1), 0, [])


@pytest.mark.parametrize("tolerance", [np.inf, 0.0])
@pytest.mark.parametrize("size", [3, 150])
def test_a_delay_in_each_of_the_four_matrices(size, tolerance):
    """The larger model is solved as a sparse one, and a tolerance of zero takes the refinement."""
    random = np.random.default_rng(size)
    A, A_tau = np.diag(-1 - random.random(size)), np.eye(size, k=1) / 2
    B, C, D = (random.standard_normal((2, *shape)) for shape in ((size, 2), (3, size), (3, 2)))
    K = MatrixSum([-A, np.eye(size)], [(delay(0.7), -A_tau)])
    equations = Equations(K, *(MatrixSum([now], [(delay(0.2), later)]) for now, later in (B, C, D)))
    points = np.array([0, 0.3j, 40j])
    samples = DirectResponse(equations).at(points, tolerance)
    for s, value in zip(points, samples.values):
        inputs, outputs, direct = (now + np.exp(-0.2 * s) * later for now, later in (B, C, D))
        expected = outputs @ np.linalg.solve(s * np.eye(size) - A - np.exp(-0.7 * s) * A_tau, inputs) + direct
        assert value == pytest.approx(expected, rel=1e-11)
    assert samples.uncertainty.max() < 1e-11
