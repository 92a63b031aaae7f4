"""Fits to measured responses, against the models that made the data and against plain sweeps."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose

import mor_cli
from mor_cli import MeasuredResponse, StateSpace
from mor_cli.models.realization import Realization
from mor_cli.reducers.fitting.fitter import Fitter
from mor_cli.reducers.fitting.pairing import SampledFractions
from mor_cli.response.rational import vector_fitting
from mor_cli.response.rational.fit_data import FitData, stacked
from mor_cli.response.rational.terms import Terms
from tests.references import response

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def known_model(seed, pairs, outputs, inputs, speed=1.0):
    random = np.random.default_rng(seed)
    speeds = np.linspace(1, 9, pairs) * random.uniform(0.95, 1.05, pairs)
    A = la.block_diag([[-2.0]], *([[-0.03 * w, w], [-w, -0.03 * w]] for w in speeds)) * speed
    B, C = (np.sign(each) + each / 2 for each in (random.standard_normal((len(A), k)) for k in (inputs, outputs)))
    return StateSpace(A, B * speed, C.T, random.standard_normal((outputs, inputs)))


def sampled(model, frequencies, noise=0.0, **labels):
    values = np.array([response(model, w) for w in frequencies])
    scatter = np.random.default_rng(1).standard_normal((*values.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return MeasuredResponse(frequencies, values + noise * scatter, **labels)


def swept(model, top):
    poles, vectors = la.eig(model.A)
    grid = np.concatenate([[0], np.geomspace(top * 1e-6, top * 1e6, 4000), np.linspace(0, 2 * top, 4000), poles.imag])
    return (model.C @ vectors / (1j * grid[:, None, None] - poles)) @ la.solve(vectors, model.B) + model.D


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 1e-2])
@pytest.mark.parametrize(("pairs", "outputs", "inputs", "speed"), [(3, 1, 1, 1e-3), (5, 3, 1, 1e10), (6, 2, 4, 50)])
def test_a_known_model_has_its_order_and_its_poles_found(pairs, outputs, inputs, speed, noise):
    model = known_model(pairs, pairs, outputs, inputs, speed)
    data = sampled(model, np.linspace(0, 11 * speed, 300), noise)
    assert mor_cli.analyze(data).info().report["minimal_order"] == model.order
    result = mor_cli.reduce(data, model.order + 7)
    assert any("only fit the data's noise" in warning for warning in result.report["warnings"])
    assert_allclose(
        np.sort_complex(la.eigvals(result.model.A)), np.sort_complex(la.eigvals(model.A)), rtol=noise + 1e-8
    )
    gaps = data.values - sampled(result.model, data.frequencies).values
    assert result.report["errors"]["rms"] == pytest.approx(np.sqrt(np.mean(abs(gaps) ** 2)), rel=1e-3, abs=1e-12)
    assert result.report["errors"]["hinf"] == pytest.approx(np.linalg.norm(gaps, 2, (1, 2)).max(), rel=1e-3, abs=1e-11)
    assert result.report["error_bound"] is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "order", "rms"),
    [
        ("ring_slot_measured.s1p", 5, 2.14e-2),
        ("resonator_36mm.s2p", 18, 2e-3),
        ("lfcn2352_lowpass.s2p", 118, 2.7e-2),
        ("agilent_e5071b.s4p", 114, 1.5e-3),
        ("hfss_32port.s32p", 32, 1e-3),
    ],
)
def test_passive_devices_get_passive_fits(name, order, rms, collection):
    data = mor_cli.load(collection / "responses" / name)
    result = mor_cli.reduce(data, order)
    assert result.report["passive"] and result.report["stable"]
    assert result.report["errors"]["rms"] <= 1.1 * rms
    assert np.linalg.norm(swept(result.model, data.frequencies[-1])[:: data.inputs], 2, (1, 2)).max() <= 1 + 1e-9


@pytest.mark.slow
def test_an_amplifier_keeps_its_gain_unless_told(collection, mor):
    path = collection / "responses" / "bfu520_noise.s2p"
    report = mor("reduce", path, "--order", 6, "--json").report
    assert (report["passive"], report["data"]["passive"]) == (None, False)
    assert report["errors"]["relative"] < 0.01
    assert mor("check", path, "bfu520_noise_reduced.mat", "--require-passive").code == 1
    assert mor("reduce", path, "--order", 6, "--passive", "--json").report["passive"]
    assert mor("check", path, "bfu520_noise_reduced.mat", "--require-passive").code == 0


def test_a_noisy_impedance_gets_a_positive_real_fit():
    model = known_model(0, 4, 2, 2)
    data = sampled(StateSpace(model.A, model.B, model.B.T), np.linspace(0.5, 10, 200), 0.03, kind="impedance")
    result = mor_cli.reduce(data, 9)
    values = swept(result.model, 10)
    assert np.linalg.eigvalsh(values + values.conj().transpose(0, 2, 1)).min() > -1e-9
    assert result.report["errors"]["rms"] < 0.035


def test_every_command_takes_data(mor):
    mor("sample", "filter")
    assert "7 states" in mor("info", "filter.s2p").out
    report = mor("reduce", "filter.s2p", "--max-error", 0.01, "--plot", "fit.svg", "--json").report
    assert (report["reduced_order"], mor_cli.load("filter_reduced.mat").ports.references) == (7, (50, 50))
    assert "Margin of passivity" in Path("fit.svg").read_text()
    limits = [report["errors"]["hinf"] * share for share in (1.001, 0.999)]
    assert [mor("check", "filter.s2p", "filter_reduced.mat", "--max-error", each).code for each in limits] == [0, 1]
    narrow = mor("reduce", "filter.s2p", "--order", 4, "--band", "0:300MHz", "--json").report
    assert narrow["objective"]["error"] < 0.01 < narrow["errors"]["hinf"]
    assert len(mor("compare", "filter.s2p", "--order", 7, "--method", "bt,modal", "--json").report["results"]) == 2
    assert mor("explore", "filter.s2p", "--order", 7, "--method", "bt").code == 0
    assert mor("batch", "filter.s2p", "--order", 7, "--out-dir", "out", "--format", "cir").code == 0
    assert json.loads(Path("out/filter_report.json").read_text())["export"]["format"] == "SPICE"
    assert mor("reduce", "filter.s2p", "--order", 4, "--band", "1:2").refuses(2, "none of the data's frequencies")
    assert mor("hsv", "filter.s2p").refuses(2, "mor reduce")


def test_a_long_delay_is_named():
    frequencies = np.linspace(0, 2e10, 500)
    data = MeasuredResponse(frequencies, 0.9 * np.exp(-5e-9j * frequencies))
    with pytest.raises(mor_cli.ReductionError, match="delay of about 5e-09 s"):
        mor_cli.reduce(data, 8, delay="none")
    assert mor_cli.reduce(data, 50, delay="none").report["errors"]["rms"] < 1e-4


@pytest.mark.parametrize("method", ["bt", "bspa", "hankel", "modal", "h2"])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_passive_mends_any_method(method, dt):
    known = known_model(3, 6, 2, 2)
    system = (known.A, known.B, known.B.T + 0.3 * known.C, 0 * known.D)
    if dt:
        from scipy.signal import cont2discrete

        system = cont2discrete(system, dt, "bilinear")[:4]
    model = StateSpace(*system, dt=dt)
    assert not mor_cli.check(model, mor_cli.reduce(model, 7, method=method).model, require_passive=True)
    result = mor_cli.reduce(model, 7, method=method, passive=True)
    values = np.array([response(result.model, w) for w in np.linspace(0, 31.4, 600)])
    assert np.linalg.eigvalsh(values + values.conj().transpose(0, 2, 1)).min() > -1e-9
    assert result.report["theorem_bound"] is None
    assert result.report["errors"]["hinf"] <= (result.report["error_bound"] or np.inf)


def test_passive_leaves_a_passive_result_alone(mor):
    mor("sample", "ladder")
    model = mor_cli.load("ladder.mat")
    plain, asked = (mor_cli.reduce(model, 8, method="prbt", passive=passive).model for passive in (None, True))
    assert np.array_equal(plain.C, asked.C)
    mor("sample", "room", "--size", 50)
    assert mor("reduce", "room.mat", "--order", 4, "--passive").refuses(2, "as many outputs as inputs")


@pytest.mark.parametrize("seed", range(3))
def test_the_real_form_gives_the_inner_products_over_both_signs(seed):
    terms, random = (
        Terms.of(Realization(*(getattr(known_model(seed, 3, 2, 3), role) for role in "ABCD"))),
        np.random.default_rng(seed),
    )
    data = FitData(np.linspace(0, 9, 31), np.zeros((31, 2, 3), complex), random.uniform(0.5, 2, 31))
    fractions = SampledFractions(terms, data)
    both = np.vstack([terms.fractions(sign * data.points) for sign in (1, -1)])
    weights = np.tile(data.weights, 2)[:, None]
    found = fractions.products(fractions.basis, fractions.slopes())[:-1, :-1]
    assert_allclose(found, (both * weights).conj().T @ (both**2 * weights), rtol=1e-12)
    assert_allclose(fractions.values(terms), stacked(terms.at(data.points).reshape(31, 6) * weights[:31]), atol=1e-12)


def test_normal_equations_move_the_poles_as_orthogonal_factors_do(monkeypatch):
    frequencies = np.linspace(0.01, 1, 300)
    values = sampled(known_model(0, 6, 2, 2, 0.1), frequencies, 1e-3).values
    data = FitData(frequencies, values, np.linspace(0.5, 1.5, 300))
    fit = vector_fitting.CommonPoles(data, np.append(np.linspace(0.1, 0.9, 6) * (1j - 0.02), -0.5))
    expected = fit.relocated(vector_fitting.mixtures_of(data))
    monkeypatch.setattr(vector_fitting, "_MANY_POLES", 0)
    assert_allclose(np.sort_complex(fit.relocated(vector_fitting.mixtures_of(data))), np.sort_complex(expected), 1e-7)


def test_a_search_starts_lower_orders_from_the_fits_that_it_has(monkeypatch):
    data, cold = sampled(known_model(2, 9, 2, 2), np.linspace(0.1, 10, 200), 1e-4), []
    starts = Fitter.starts
    monkeypatch.setattr(Fitter, "starts", lambda self, order: cold.append(order) or starts(self, order))
    result = mor_cli.reduce(data, max_error=2e-3)
    assert (result.model.order, cold) == (19, [1, 3, 7, 15, 31])
