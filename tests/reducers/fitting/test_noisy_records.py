"""Records with the noise of real instruments, reduced with no option and held to the curves that made them."""

import numpy as np
import pytest
from scipy.signal import lfilter

import mor_cli
from mor_cli import StateSpace, TimeResponse
from tests.trials.campaign.in_time import response_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EVEN = np.linspace(0, 100, 501)


def lags(gains, constants):
    rates = 1 / np.array(constants, float)
    return StateSpace(np.diag(-rates), gains * rates, np.ones(len(rates)))


def curve(model, times):
    return response_of(model, times).ravel()


def steady_state(model):
    return (model.D - model.C @ np.linalg.solve(model.A, model.B)).item()


def noise(seed, count, correlation=0.0):
    white = np.random.default_rng(seed).standard_normal(count)
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white)


def assert_recovered(data, truth, error):
    """The fit is near the truth, which passes the check. A model with a tenth more gain does not."""
    small, clean = mor_cli.reduce(data).model, curve(truth, data.times)
    assert np.abs(curve(small, data.times) - clean).max() < error * clean.max()
    assert steady_state(small) == pytest.approx(steady_state(truth), rel=error)
    assert mor_cli.check(data, truth).passed
    assert not mor_cli.check(data, StateSpace(truth.A, truth.B, 1.1 * truth.C)).passed


def test_noise_does_not_hide_that_a_record_still_drifts():
    drifting, settled = (curve(lags([1, 0.3], [2, slow]), EVEN) + 0.02 * noise(0, 501) for slow in (400, 10))
    with pytest.raises(mor_cli.ReductionError, match="before it settles"):
        mor_cli.reduce(TimeResponse(EVEN, drifting))
    assert steady_state(mor_cli.reduce(TimeResponse(EVEN, settled)).model) == pytest.approx(1.3, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "correlation"), [(1, 0.8), (2, 0.9)])
def test_filtered_noise_is_noise(seed, correlation):
    truth = lags([2], [10])
    assert_recovered(TimeResponse(EVEN, curve(truth, EVEN) + 0.04 * noise(seed, 501, correlation)), truth, 0.02)


def test_fast_ringing_is_no_filtered_noise():
    lag = lags([1], [5])
    values = curve(lag, EVEN) + 0.03 * np.sin(5 * EVEN) + 0.002 * noise(0, 501)
    assert not mor_cli.check(TimeResponse(EVEN, values, offset=0), lag).passed


@pytest.mark.parametrize(("step", "flicker"), [(0.25, 0), (0.3223, 0.05)])
def test_the_steps_of_a_sensor_are_noise(step, flicker):
    truth = lags([8, 2], [10, 1])
    readings = (step * np.round((curve(truth, EVEN) + flicker * noise(0, 501)) / step)).round(2)
    assert_recovered(TimeResponse(EVEN, readings, offset=0), truth, 0.015)


@pytest.mark.parametrize(("count", "rms", "correlation"), [(200, 2e-3, 0), (800, 5e-3, 0.6)])
def test_a_thermal_impedance_may_start_in_its_noise(count, rms, correlation):
    truth, times = lags([0.05, 0.2, 0.5, 1], [3e-4, 5e-3, 0.1, 8]), np.geomspace(1e-5, 100, count)
    values = curve(truth, times) + rms * noise(0, count, correlation)
    assert_recovered(TimeResponse(times, values, kind="thermal"), truth, 0.005)


def test_noise_does_not_hide_that_an_impedance_is_mutual():
    truth, times = lags([0.4, -0.1], [4, 1]), np.geomspace(1e-4, 100, 120)
    assert_recovered(TimeResponse(times, curve(truth, times) + 9e-4 * noise(0, 120), kind="thermal"), truth, 0.005)


def test_a_table_with_three_decimals_is_fitted_to_its_rounding():
    truth, times = lags([0.01, 0.05, 0.2, 0.5], [1e-4, 3e-3, 5e-2, 0.5]), np.geomspace(1e-5, 10, 25)
    assert_recovered(TimeResponse(times, curve(truth, times).round(3), kind="thermal"), truth, 0.01)


def test_a_rounded_record_that_never_flickers_has_no_noise_to_hide_an_error():
    times, truth = np.linspace(0, 60, 301), lags([2.0], [6.0])
    data = TimeResponse(times, curve(truth, times).round(2), offset=0)
    assert mor_cli.check(data, truth, accuracy=0.002).passed
    assert not mor_cli.check(data, lags([2.0, 0.06, -0.06], [6.0, 0.1, 0.3]), accuracy=0.002).passed


def test_a_dead_time_is_no_jump():
    times = np.arange(600.0)
    rise = curve(lags([30], [80]), np.maximum(times - 8, 0)) + 0.2 * np.sin(times / 25) + 0.1 * noise(0, 600)
    data = TimeResponse(times, 21 + 0.32 * np.round(rise / 0.32), offset=21)
    assert not mor_cli.reduce(data, accuracy=0.05).model.D.any()


def test_a_curve_from_a_graph_keeps_its_end_and_its_scatter_is_told(mor):
    times = np.geomspace(1e-5, 0.1, 18)
    values = curve(lags([0.12, 0.58], [2.4e-4, 5e-3]), times) * (
        1 + 0.025 * np.cos(2.0 * np.arange(18)) * (times < 0.02)
    )
    np.savetxt("zth.csv", np.column_stack([times, values]), delimiter=",", header="t (s),Zth (K/W)", comments="")
    words = " ".join(mor("reduce", "zth.csv", "-o", "fit.mat").out.split())
    small = mor_cli.load("fit.mat")
    gap = 100 * np.abs(curve(small, times) / values - 1).max()
    assert f"Accuracy up to {gap:.2g} % off the data, which scatter that much; beyond that, within 1 %" in words
    assert steady_state(small) == pytest.approx(values[-1], rel=0.01)


@pytest.mark.parametrize("heading", ["f (Hz),Re,Im", "f (Hz),Re Z (Ohm),Im Z (Ohm)"])
def test_the_scatter_of_a_sweep_is_told(mor, heading):
    hertz = np.geomspace(1, 1e4, 150)
    values = (0.1 + 1 / (1 + 1j * hertz / 100)) * (1 + 0.01 * (noise(0, 150) + 1j * noise(1, 150)))
    np.savetxt(
        "sweep.csv", np.column_stack([hertz, values.real, values.imag]), delimiter=",", header=heading, comments=""
    )
    words = " ".join(mor("reduce", "sweep.csv", "-o", "fit.mat").out.split())
    small = mor_cli.load("fit.mat")
    gaps = np.abs(values - small.D.item() - (small.C @ small.B).item() / (2j * np.pi * hertz - small.A.item()))
    sizes = np.abs(values) if "Z" in heading else np.abs(values).max()
    assert f"Accuracy up to {100 * (gaps / sizes).max():.2g} % off the data" in words


@pytest.mark.parametrize(
    ("spoil", "wrong"),
    [
        (lambda clean: clean + 0.1 * noise(3, 1001), lags([1], [10])),
        (lambda clean: clean + 0.05 * noise(3, 1001, 0.88), lags([1.05], [8])),
        (lambda clean: clean.round(1), lags([1.04], [8])),
    ],
    ids=["white", "filtered", "rounded"],
)
def test_a_bias_that_a_long_stretch_shows_counts(spoil, wrong):
    times, truth = np.linspace(0, 100, 1001), lags([1], [8])
    data = TimeResponse(times, spoil(curve(truth, times)))
    assert mor_cli.check(data, truth).passed and not mor_cli.check(data, wrong).passed
