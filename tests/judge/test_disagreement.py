"""The verifier can disagree: each stage is broken on purpose, and the stored matrices catch it."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.linalg as la

import mor_cli
from mor_cli import ReductionError, StateSpace
from mor_cli.models.polynomial import PolynomialPart
from mor_cli.models.samples.solid import steel_bar
from mor_cli.reducers.lti import algorithm, preparation
from mor_cli.reducers.lti.perturbation import singular_perturbation
from mor_cli.response.parts import InfinitePart
from mor_cli.response.schur_model import SchurModel


def modes(*pairs):
    A = la.block_diag(*([[-ratio * speed, speed], [-speed, -ratio * speed]] for speed, ratio in pairs))
    return StateSpace(A, np.ones(len(A)), np.ones(len(A)))


def without_mode(parts, speed):
    """The stable part loses the pole nearest to this frequency, and its conjugate."""
    poles = np.abs(parts.stable.poles.imag)
    others = np.eye(len(poles))[:, ~np.isclose(poles, poles[np.abs(poles - speed).argmin()])]
    return replace(parts, stable=SchurModel(parts.stable.system.project(others, others), False), stable_bases=None)


@pytest.fixture
def spoil_split(monkeypatch):
    """Only the split of the full model is spoiled, which is the first that comes."""
    split, models = preparation.split, []

    def spoiled(spoil, model, *rest):
        models.append(model)
        return spoil(split(model, *rest)) if model is models[0] else split(model, *rest)

    return lambda spoil: monkeypatch.setattr(preparation, "split", partial(spoiled, spoil))


def test_a_split_that_drops_a_narrow_mode(spoil_split):
    model = modes((1, 0.1), (7.3, 1e-9), (40, 0.1))
    model = StateSpace(model.A, model.B * np.array([[1, 1, 1e-7, 1e-7, 1, 1]]).T, model.C)
    spoil_split(lambda parts: without_mode(parts, 7.3))
    with pytest.raises(ReductionError, match="cannot be trusted"):
        mor_cli.reduce(model, 4)
    assert not mor_cli.check(model, modes((1, 0.1), (40, 0.1)), max_error=1).passed


def test_a_split_that_drops_the_polynomial_part(spoil_split):
    model = StateSpace(
        la.block_diag(-1, -2, np.eye(2)), [1, 1, 0, 1e-6], [1, 1, 1, 0], E=la.block_diag(1, 1, np.eye(2, k=1))
    )
    spoil_split(lambda parts: replace(parts, infinite=InfinitePart(PolynomialPart.zero(1, 1))))
    with pytest.raises(ReductionError, match="cannot be trusted"):
        mor_cli.reduce(model, 2)


@pytest.mark.parametrize("ratio", [0.0, -0.1])
def test_a_split_that_moves_a_kept_pole(ratio, spoil_split):
    def moved(parts):
        kept = parts.kept_part
        return replace(parts, kept_part=replace(kept, system=kept.system._replace(A=1.0001 * kept.system.A)))

    spoil_split(moved)
    with pytest.raises(ReductionError, match="not written"):
        mor_cli.reduce(modes((1, 0.1), (5, ratio)), 4)


@pytest.mark.parametrize("cheap", [0, 10**9])
def test_a_surrogate_that_drops_a_mode(cheap, spoil_split, monkeypatch):
    monkeypatch.setattr("mor_cli.reducers.large.projector.CHEAP_FACTORS", cheap)
    model = steel_bar((20, 3, 2))
    expected = mor_cli.reduce(model, 12).report["errors"]["hinf"]
    spoil_split(lambda parts: without_mode(parts, 0))
    assert mor_cli.reduce(model, 12).report["errors"]["hinf"] == pytest.approx(expected, rel=1e-3)  # it was resumed
    monkeypatch.setattr("mor_cli.pipeline.driver._MOST_REFINED", 0)
    with pytest.raises(ReductionError, match="cannot be trusted"):
        mor_cli.reduce(model, 12)


def test_a_method_that_keeps_the_wrong_states(monkeypatch):
    def careless(balancing, task):
        honest = singular_perturbation(balancing, task)
        return honest._replace(system=honest.system._replace(A=1.2 * honest.system.A))

    monkeypatch.setattr(algorithm, "TRUNCATION", replace(algorithm.TRUNCATION, reduce=careless))
    with pytest.raises(ReductionError, match="above the bound"):
        mor_cli.reduce(modes((1, 0.01), (50, 0.3)), 2)


def test_figures_are_confirmed_or_called_forecasts(mor, model_file, inputs):
    report = mor("reduce", model_file, "--order", 3, "--json").report
    assert {"hinf", "peak_frequency", "dc_gain", "h2", "step_ise"} <= set(report["errors"]["confirmed"])
    assert report["theorem_bound"] == pytest.approx(2 * sum(report["hsv"][3:]), rel=1e-12)
    assert report["error_lower_bound"] == report["hsv"][3]
    assert "forecast: H2" in " ".join(mor("reduce", inputs / "integrators.mat", "--order", 4).out.split())


def test_a_band_that_rounding_swallows_is_no_verdict(mor, inputs):
    path = inputs / "poles" / "free_chain.mat"
    mor("reduce", path, "--order", 6, "-o", "small.mat")
    checked = mor("check", path, "small.mat", "--band", "0:1e-7", "--max-error", 100, "--json")
    assert checked.code == 1
    assert "no verdict" in checked.report["checks"][0]["message"]
    assert "hinf" not in checked.report["errors"]["confirmed"]
