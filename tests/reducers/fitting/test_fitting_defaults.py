"""Measured responses with no option, against the formulas that made them."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mor_cli
from mor_cli import MeasuredResponse, ReductionError, StateSpace
from mor_cli.reducers.fitting.fitter import Fitter
from mor_cli.reducers.fitting.noise import noise_levels
from mor_cli.reducers.fitting.outliers import outliers
from mor_cli.response.rational.fit_data import FitData
from mor_cli.response.rational.vector_fitting import CommonPoles
from tests.references import response

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OMEGA = np.geomspace(0.1, 100, 200)
S = 1j * OMEGA


def scatter(count):
    return np.random.default_rng(1).standard_normal((count, 2)) @ [1, 1j] / np.sqrt(2)


def values_of(model, frequencies):
    return np.array([response(model, w) for w in frequencies]).squeeze()


def capacitor():
    omega = np.geomspace(1e3, 1e10, 140)
    return omega, 0.02 + 1 / (4.7e-7j * omega) + 2e-9j * omega


@pytest.mark.parametrize("kind", ["impedance", "scattering"])
@pytest.mark.parametrize("order", [None, 4])
def test_one_impedance_is_right_at_each_point(kind, order):
    omega, truth = capacitor()
    noisy = truth * (1 + 0.002 * scatter(140))
    data = MeasuredResponse(omega, noisy if kind == "impedance" else (noisy - 50) / (noisy + 50), kind=kind)
    result = mor_cli.reduce(data, order)
    found = values_of(result.model, omega)
    assert_allclose(found if kind == "impedance" else 50 * (1 + found) / (1 - found), truth, rtol=0.01)
    assert result.report["passive"] and result.model.order <= 3 and mor_cli.check(data, result.model)


def test_a_table_in_ohms_is_one_impedance():
    omega, truth = capacitor()
    np.savetxt(
        "z.csv", np.c_[omega, truth.real, truth.imag], delimiter=",", header="omega,Re (Ohm),Im (Ohm)", comments=""
    )
    assert mor_cli.load("z.csv").ports.kind == "impedance"


def test_the_noise_of_large_points_takes_no_states_from_small_ones():
    omega, truth = capacitor()
    result = mor_cli.reduce(MeasuredResponse(omega, truth * (1 + 0.002 * scatter(140))), 4)
    assert_allclose(values_of(result.model, omega), truth, rtol=0.01)


@pytest.mark.parametrize("is_added", [True, False])
def test_noise_beyond_the_accuracy_leaves_the_true_order(is_added):
    truth = 4 / (S**2 + 0.8 * S + 4) + 300 / (S**2 + 6 * S + 900)
    data = MeasuredResponse(OMEGA, truth + 0.03 * scatter(200) * (1 if is_added else truth))
    result = mor_cli.reduce(data)
    assert result.model.order == 4 and mor_cli.check(data, result.model)
    model = result.model
    assert not mor_cli.check(data, StateSpace(model.A, 1.1 * model.B, model.C, model.D))


def test_neither_a_delay_nor_sharp_resonances_are_noise():
    s = 1j * np.linspace(1, 100, 400)
    delay = np.exp(-4 * s)
    modes = sum(0.1 * w / (s**2 + 0.1 * s + w**2) for w in np.linspace(3, 97, 30))
    for clean in (delay, modes):
        gaps = 0.05 * clean[:, None]
        assert noise_levels(clean[:, None], gaps).max() < 0.05 * np.abs(gaps).max()
    noise = 0.01 * scatter(400)[:, None]
    assert_allclose(np.median(noise_levels(delay[:, None] + noise, noise)), 0.01, rtol=0.4)


def test_a_weak_output_and_the_steady_state_are_kept():
    omega = np.geomspace(1e-3, 100, 150)
    s = 1j * omega
    truth = np.stack([1e4 / (s + 1), 1e-3 / (s**2 + 0.2 * s + 25)], axis=1)
    result = mor_cli.reduce(MeasuredResponse(omega, truth[:, :, None]))
    assert result.model.order == 3
    assert_allclose(values_of(result.model, [0, 5]), [[1e4, 4e-5], [1e4 / (1 + 5j), -1e-3j]], rtol=1e-4)


def test_a_refusal_names_passivity_as_its_cause():
    data = MeasuredResponse(OMEGA, 1.1 * S / (S**2 + S + 4), kind="scattering")
    with pytest.raises(ReductionError, match=r"not quite passive.*--no-passive"):
        mor_cli.reduce(data, passive=True)


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize(
    ("truth", "growing"),
    [(1 / (S - 2), [2]), ((S + 3) / (S**2 - 0.4 * S + 16.04) / (S + 1), [0.2 - 4j, 0.2 + 4j]), (1 / S / (S + 1), [])],
    ids=range(3),
)
def test_data_get_the_unstable_poles_that_they_need(truth, growing, noise):
    data = MeasuredResponse(OMEGA, truth * (1 + noise * scatter(200)))
    model = mor_cli.reduce(data).model
    poles = np.linalg.eigvals(model.A)
    assert_allclose(np.sort_complex(poles[poles.real > 0]), growing, rtol=0.02)
    assert mor_cli.check(data, model)


def test_data_that_may_be_conjugated_are_refused_with_both_readings():
    with pytest.raises(ReductionError, match=r"exp.*unstable system"):
        mor_cli.reduce(MeasuredResponse(OMEGA, 1 / (S**2 - 0.3 * S + 4)))


def test_a_large_fit_that_is_far_off_at_a_few_frequencies_is_cut_again(monkeypatch):
    omega = np.linspace(0.001, 1, 1000)
    s = 1j * omega
    truth = 1 / (s + 0.3) + 0.05 / (s**2 + 0.1 * s + 0.25) + 1e-3 / (s**2 + 2e-3 * s + 1.002)
    data = FitData(omega, (truth + 1e-4 * scatter(1000))[:, None, None], np.ones(1000))
    without_the_edge = CommonPoles(data, np.array([-0.3, -0.05 + 0.4975j, -5, -20])).terms
    monkeypatch.setattr(Fitter, "affordable_steps", lambda self, order: 1)
    monkeypatch.setattr(Fitter, "starts", lambda self, order: [without_the_edge])
    assert_allclose(Fitter(data, print).fit(5).at(s).ravel(), truth, atol=1e-3)


def test_a_crystal_is_open_at_dc():
    omega = np.linspace(0.998e8, 1.004e8, 200)
    s = 1j * omega
    admittance = 3e-12 * s + 1 / (30 + 5e-3 * s + 1 / (2e-14 * s))
    data = MeasuredResponse(omega, (1 - 50 * admittance) / (1 + 50 * admittance), kind="scattering")
    assert values_of(mor_cli.reduce(data).model, [0]) == pytest.approx(1, abs=1e-9)


def test_an_impedance_that_is_infinite_at_dc_is_refused():
    data = MeasuredResponse(np.append(0, OMEGA), np.append(1e15, 1 + 1 / S), kind="impedance")
    with pytest.raises(ReductionError, match="infinite at 0 Hz; say --port-kind scattering"):
        mor_cli.reduce(data, 3)


def spectrum(omega):
    return 50 + 4e3 / (1 + 1e-3j * omega) + 2e4 / (1 + (3j * omega) ** 0.8)


def drifting_spectrum(drift):
    """The slowest samples are taken last, when the cell has changed."""
    omega = np.geomspace(0.1, 1e5, 61)
    return MeasuredResponse(omega, spectrum(omega) * (1 + drift / (1 + omega) + 0.002 * scatter(61)), kind="impedance")


@pytest.mark.parametrize("options", [{}, {"passive": False}, {"order": 30, "passive": False}], ids=str)
def test_drift_counts_as_noise_and_is_not_followed_by_ringing(options):
    data = drifting_spectrum(0.25)
    model = mor_cli.reduce(data, **options).model
    peaks = np.linalg.eigvals(model.A).imag
    between = np.append(np.geomspace(0.1, 1e5, 400), peaks[(peaks > 0.1) & (peaks < 1e5)])
    assert_allclose(values_of(model, between), spectrum(between) * (1 + 0.25 / (1 + between)), rtol=0.1)
    assert mor_cli.check(data, model)
    assert not mor_cli.check(data, StateSpace(model.A, 1.03 * model.B, model.C, 1.03 * model.D))


def test_the_accuracy_that_a_refusal_proposes_is_reached():
    data = drifting_spectrum(0.4j)
    with pytest.raises(ReductionError, match="Try --accuracy") as refusal:
        mor_cli.reduce(data)
    proposed = float(re.search(r"--accuracy ([\d.]+)", str(refusal.value))[1])
    assert mor_cli.reduce(data, accuracy=proposed).report["accuracy"]["found"] <= proposed


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_a_sharp_resonance_between_two_samples_is_kept(noise):
    middle = np.sqrt(OMEGA[120] * OMEGA[121])

    def truth(s):
        return 1 / (s + 1) + 0.1 / (s**2 + 2e-3 * middle * s + middle**2)

    model = mor_cli.reduce(MeasuredResponse(OMEGA, truth(S) + noise * scatter(200))).model
    assert model.order == 3
    assert values_of(model, [middle]) == pytest.approx(truth(1j * middle), rel=0.05)


def test_noisy_data_show_an_unstable_pole_below_their_band():
    s = 1j * np.geomspace(0.6, 600, 150)
    model = mor_cli.reduce(MeasuredResponse(s.imag, 10 / (s - 0.3) / (s + 10) * (1 + 0.01 * scatter(150)))).model
    assert_allclose(np.sort(np.linalg.eigvals(model.A)), [-10, 0.3], rtol=0.05)


@pytest.mark.parametrize(
    ("truth", "order"),
    [
        (lambda s: 1 / (s + 0.02) / (s + 0.05) + 0.3 / (s**2 + 2 * s + 2500), 4),
        (lambda s: 1e3 / (1 + s / 0.2) / (1 + s / 150), 2),
    ],
    ids=["servo", "amplifier"],
)
def test_slow_poles_set_no_peak(truth, order):
    model = mor_cli.reduce(MeasuredResponse(OMEGA, truth(S) * (1 + 0.001 * scatter(200)))).model
    assert model.order == order
    assert_allclose(values_of(model, [1, 50]), truth(1j * np.array([1, 50])), rtol=0.01)


def test_a_shorted_cable_with_a_gain_just_above_one_gets_a_passive_fit():
    omega = np.linspace(6e8, 3e9, 101)
    truth = -np.exp(-2.9e-9j * omega)
    data = MeasuredResponse(
        omega, truth * (1 + 0.012 * np.cos(2.4e-9 * omega) + 0.001 * scatter(101)), kind="scattering"
    )
    result = mor_cli.reduce(data)
    assert result.report["passive"] and "held only between loads of 50 Ω" in result.report["chosen"][-1]
    assert_allclose(values_of(result.model, omega), truth, atol=0.03)


def test_what_a_table_derives_from_an_impedance_is_left_out():
    impedance = spectrum(OMEGA)
    capacitance, modulus = 1e9 / (S * impedance), 1e-12 * S * impedance
    columns = [part for each in (impedance, capacitance, modulus) for part in (each.real, -each.imag)]
    heading = "omega,Re(Z)/Ohm,-Im(Z)/Ohm,Re(C)/nF,Im(C)/nF,Re(M),Im(M)"
    np.savetxt("z.csv", np.column_stack([OMEGA, *columns]), delimiter=",", header=heading, comments="")
    data = mor_cli.load("z.csv")
    assert data.ports.kind == "impedance"
    assert_allclose(data.values.ravel(), impedance)


def two_lags(s):
    return 1 / (s + 1) / (s / 30 + 1)


def steady_state(model):
    return values_of(model, [0]).real


@pytest.mark.parametrize(("place", "noise"), [(0, 0.002), (40, 0.002), (90, 0.0)])
def test_an_outlier_is_left_out(place, noise):
    values = two_lags(S) * (1 + noise * scatter(200))
    values[place] *= 1.1
    data = MeasuredResponse(OMEGA, values)
    result = mor_cli.reduce(data)
    assert result.model.order == 2 and any("outlier" in note for note in result.report["notes"])
    assert_allclose(values_of(result.model, OMEGA), two_lags(S), atol=0.003)
    assert mor_cli.check(data, StateSpace([[-1, 0], [30, -30]], [1, 0], [0, 1]))


@pytest.mark.parametrize(("damping", "noise"), [(1e-5, 0.0), (1e-3, 0.002), (0.03, 0.002)])
def test_a_resonance_on_a_sample_is_no_outlier(damping, noise):
    w = OMEGA[100]
    values = (two_lags(S) + 2 * damping * w**2 / (S**2 + 2 * damping * w * S + w**2)) * (1 + noise * scatter(200))
    assert not outliers(OMEGA, values).any()


def test_an_outlier_on_a_peak_is_found_and_a_sample_at_dc_is_none():
    omega = np.append(0, OMEGA)
    values = (1 + 0.002 * scatter(201)) / (1 - (omega / OMEGA[99]) ** 2 + 0.06j * omega / OMEGA[99])
    values[[0, 100]] *= 1.08
    assert list(np.flatnonzero(outliers(omega, values))) == [100]


@pytest.mark.parametrize("phase", [0, 2, 4])
def test_ripple_does_not_move_the_steady_state(phase):
    ripple = 0.025 * np.sin(np.linspace(0, 60, 200) + phase)
    model = mor_cli.reduce(MeasuredResponse(OMEGA, two_lags(S) * (1 + ripple + 0.002 * scatter(200)))).model
    assert steady_state(model) == pytest.approx(1, abs=0.025)


def test_a_slow_pole_that_the_data_show_is_kept():
    model = mor_cli.reduce(MeasuredResponse(OMEGA, two_lags(S) + 0.1 / (1 + 30 * S))).model
    assert steady_state(model) == pytest.approx(1.1, rel=0.01)
