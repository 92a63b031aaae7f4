"""The parts of the periodic route, one at a time."""

import numpy as np
from numpy.testing import assert_allclose

import mor_cli
from mor_cli.models.realization import Realization
from mor_cli.reducers.periodic.curves import harmonic_response
from mor_cli.reducers.periodic.periodic_stein import monodromy
from mor_cli.reducers.periodic.steps import Steps
from tests.generators import canonical_periodic


def test_monodromy_survives_growth_beyond_floating_point_range():
    steps = [np.diag([2.0**40, 2.0**-40])] * 50 + [np.diag([2.0**-40, 2.0**40])] * 50 + [np.diag([0.5, 0.25])]
    assert_allclose(monodromy(steps), np.diag([0.5, 0.25]), rtol=0, atol=0)


def test_a_modulator_moves_its_input_to_the_sidebands():
    """y_k = cos(2πk/K)·x_k with x_{k+1} = x_k/2 + u_k has half of 1/(z − ½) in each first sideband."""
    one, angles = np.ones((1, 1)), np.array([0.1, 1.0, 2.5])
    steps = Steps(Realization(one / 2, one, one * np.cos(2 * np.pi * k / 5), 0 * one) for k in range(5))
    expected = np.outer(1 / (np.exp(1j * angles) - 0.5), [0, 0.5, 0, 0, 0.5])
    assert_allclose(harmonic_response(steps, angles)[:, :, 0, 0], expected, atol=1e-13)


def test_a_periodic_forecast_that_is_too_low_is_overruled(monkeypatch):
    model = canonical_periodic(0, [4, 4], inputs=1, outputs=1)
    reduced = mor_cli.reduce(model, 2)
    monkeypatch.setattr(Steps, "minus", lambda self, other: Steps(step.minus(step) for step in self))
    report = mor_cli.check(model, reduced.model).report
    assert 0.01 * reduced.report["errors"]["hinf"] < report["errors"]["hinf"] <= reduced.report["errors"]["hinf"]
    assert (report["errors"]["hinf_kind"], "the stored matrices show" in report["warnings"][-1]) == ("sampled", True)
