"""What happens between the rows of a signal, beside closed forms and SciPy's lsim on a fine grid."""

import pickle

import numpy as np
import pytest
import scipy.linalg as la
import scipy.signal
import scipy.stats

import mor_cli
from mor_cli import StateSpace
from mor_cli.response.simulation import exact, peaks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FINE_STEPS = 24_000


def resonator(speed, damping):
    return StateSpace([[0, speed], [-speed, -2 * damping * speed]], [0, speed], [1, 0])


def overshoot(damping):
    return np.exp(-np.pi * damping / np.sqrt(1 - damping**2))


def square_wave(edges):
    """It starts at 0, and jumps between 0 and 1 at each inner edge."""
    return np.repeat(edges, 2)[1:-1], np.repeat(np.arange(len(edges) - 1) % 2, 2)


def random_pair(random):
    """A model with a slow pole, ringing, a repeated pole and a feedthrough, and a copy that is a little off."""
    speeds = 10 ** random.uniform(-2.7, -1.4, 3)
    blocks = [resonator(speed, 10 ** random.uniform(-2.5, -0.5)).A for speed in speeds[:2]]
    blocks += [speeds[2] * (np.eye(3, k=1) - np.eye(3)), [[-(10 ** random.uniform(-5, -3))]]]
    A = la.block_diag(*blocks)
    B, C, D = A @ random.standard_normal((8, 2)), random.standard_normal((2, 8)), random.standard_normal((2, 2))
    changes = 1 + 10 ** random.uniform(-3, -1) * random.standard_normal(8) * (np.arange(8) < 7)
    return StateSpace(A, B, C, D), StateSpace(changes[:, None] * A, changes[:, None] * B, C, D)


def random_load(random, kind):
    """Its times are whole numbers, so that it is the same signal on the fine grid."""
    times = np.unique(np.append(random.integers(1, FINE_STEPS, 60), [0, FINE_STEPS]))
    if kind == "even noise":
        times = np.arange(0, FINE_STEPS + 1, 200)
    values = random.standard_normal((len(times), 2))
    if kind == "pulses":
        times = np.unique([times[:-1], times[1:] - 1])
        values = np.round(random.random((len(times) // 2 + 1, 2))).repeat(2, axis=0)[: len(times)]
    return times, values


def compare_with_lsim(seed, kind, solver):
    random = np.random.default_rng(seed)
    models, (times, values) = random_pair(random), random_load(random, kind)
    fine = np.arange(times[-1] + 1.0)
    inputs = np.column_stack([np.interp(fine, times, column) for column in values.T])
    full, reduced = (scipy.signal.lsim((each.A, each.B, each.C, each.D), inputs, fine)[1] for each in models)
    sizes = np.abs(full).max(axis=0)
    result = mor_cli.simulate(*models, signal=(times, values), solver=solver)
    # The fine grid misses a peak by up to (0.04)²/8 of the oscillation.
    assert np.abs(result.report["signal"]["peaks"]) == pytest.approx(sizes, rel=3e-4)
    errors = np.abs(reduced - full).max(axis=0) / sizes
    assert result.report["signal"]["by_output"] == pytest.approx(errors, rel=1e-3, abs=1e-6)
    assert np.abs(result.outputs).max(axis=0) == pytest.approx(sizes, rel=1.3e-3)
    assert np.abs(result.reduced_outputs).max(axis=0) == pytest.approx(np.abs(reduced).max(axis=0), rel=1.3e-3)
    assert np.abs(result.reduced_outputs - result.outputs).max(axis=0) / sizes == pytest.approx(errors, rel=0.011)


@pytest.mark.parametrize("solver", ["dense", "sparse"])
@pytest.mark.parametrize(("seed", "kind"), enumerate(["even noise", "ramps", "pulses"]))
def test_peaks_and_gaps_beside_lsim(seed, kind, solver):
    compare_with_lsim(seed, kind, solver)


def test_states_that_are_kept_only_at_some_rows(monkeypatch):
    monkeypatch.setattr(exact, "_KEPT_STATES", 100)
    compare_with_lsim(3, "ramps", "dense")


@pytest.mark.parametrize("unit", [1e-9, 1e4])
def test_a_long_square_wave_on_whose_edges_both_models_have_settled(unit):
    times, values = square_wave(unit * np.cumsum(np.random.default_rng(0).uniform(1, 2, 1500)))
    models = resonator(300 / unit, 0.1), StateSpace(-1e9 / unit, 1e9 / unit, 1)
    report = mor_cli.check(*models, signal=(times, values), max_signal_error=0.01).report
    assert report["signal"]["peaks"] == pytest.approx([1 + overshoot(0.1)], rel=1e-5)
    assert report["signal"]["error"] == pytest.approx(1 / (1 + overshoot(0.1)), rel=1e-5)
    assert not report["passed"]


@pytest.mark.parametrize("solver", ["dense", "sparse"])
def test_an_output_that_is_at_rest_at_every_row(solver):
    """y = e⁻ᵗ − e⁻²ᵗ peaks at 1/4."""
    result = mor_cli.simulate(StateSpace(np.diag([-1, -2]), [1, 2], [-1, 1]), signal=([0, 1e5], [1, 1]), solver=solver)
    assert np.c_[result.times, result.outputs][1] == pytest.approx([np.log(2), 0.25], rel=2e-3)


def test_the_default_step_shows_a_fast_overshoot_beside_a_slow_drift():
    fast = resonator(1e5, 0.05)
    result = mor_cli.simulate(StateSpace(la.block_diag(fast.A, -1e-3), [0, 1e5, 1e-4], [1, 0, 1]))
    assert result.outputs.max() == pytest.approx(1 + overshoot(0.05), rel=1e-5)
    assert len(result.times) == 5002 and np.all(np.diff(result.times) > 0)


def test_a_resonance_that_is_zero_at_every_row():
    """A triangle wave, whose fundamental is 8/π², drives it with a lag of a quarter period."""
    model, rows = resonator(np.pi, 1e-3), np.arange(6000)
    report = mor_cli.simulate(model, signal=(rows, (-1.0) ** rows)).report
    assert np.abs(report["signal"]["peaks"]) == pytest.approx([500 * 8 / np.pi**2], rel=1e-4)


def test_a_narrow_pulse_after_a_long_delay():
    """The impulse response of a chain of equal lags is the density of a gamma distribution."""
    size = 200
    A = np.eye(size, k=-1) - np.eye(size)
    report = mor_cli.simulate(StateSpace(A, np.eye(size)[0], A[-1]), signal=([0, 1e4], [1, 1])).report
    assert report["signal"]["peaks"] == pytest.approx([scipy.stats.gamma(size).pdf(size - 1)], rel=1e-5)


def test_a_complex_model_peaks_in_its_modulus():
    pole = -0.1 + 5j
    true = np.abs(np.expm1(pole * np.linspace(0, 1, 10_000)) / pole).max()
    assert np.abs(mor_cli.simulate(StateSpace(pole, 1, 1), signal=([0, 500], [1, 1])).outputs).max() == pytest.approx(
        true
    )


def with_slope(gain):
    """y = gain·u' − u/(s + 1)."""
    return StateSpace(np.diag([1, 1, -1]), [0, -1, 1], [gain, 0, -1], E=la.block_diag(np.eye(2, k=1), 1))


def test_a_slope_counts_from_the_start_of_its_interval():
    result = mor_cli.simulate(with_slope(1), signal=([0, 1, 1.5], [0, 0, 1]))
    assert result.outputs.max() == pytest.approx(2)


def test_impulses_that_differ_are_no_pass():
    signal = square_wave(np.arange(4.0))
    assert mor_cli.check(with_slope(1), with_slope(1), signal=signal, max_signal_error=0.01).passed
    assert not mor_cli.check(with_slope(1), with_slope(2), signal=signal, max_signal_error=0.01).passed


@pytest.mark.parametrize("solver", ["dense", "sparse"])
def test_the_drawing_shows_the_overshoot_of_every_edge_even_after_pickling(solver):
    result = mor_cli.simulate(resonator(300, 0.1), signal=square_wave(np.arange(41.0)), solver=solver)
    (outputs,) = pickle.loads(pickle.dumps(result)).drawing().outputs
    assert np.count_nonzero(outputs > 1 + 0.9999 * overshoot(0.1)) >= 20


def test_a_smooth_run_keeps_the_rows_of_its_signal():
    times = np.linspace(0, 20, 2000)
    result = mor_cli.simulate(resonator(1, 0.3), resonator(1.1, 0.3), signal=(times, np.sin(times)))
    assert np.array_equal(result.times, times)


def test_ringing_that_cannot_be_followed_gives_no_verdict_near_the_limit(monkeypatch):
    monkeypatch.setattr(peaks, "_MOST_LAGS", 1000)
    models, signal = (resonator(1, 0), resonator(1.01, 0)), ([0, 1e7], [1, 1])
    (verdict,) = mor_cli.check(*models, signal=signal, max_signal_error=1.01).report["checks"][-1:]
    assert not verdict["passed"] and "no verdict" in verdict["message"]
