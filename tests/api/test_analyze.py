"""`mor_cli.analyze`: many questions on one balancing."""

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose

import mor_cli
from mor_cli.models.samples import generate


def test_the_answers_are_those_of_the_single_calls_on_one_balancing():
    model, heard = generate("building"), []
    analysis = mor_cli.analyze(model, progress=heard.append)
    P = la.solve_continuous_lyapunov(model.A, -model.B @ model.B.T)
    Q = la.solve_continuous_lyapunov(model.A.T, -model.C.T @ model.C)
    assert_allclose(analysis.hsv[:20], np.sort(np.sqrt(np.abs(la.eigvals(P @ Q))))[::-1][:20], rtol=1e-6)
    preparation = set(heard)
    heard.clear()
    for options in ({"order": 6}, {"rtol": 0.1, "method": "bspa"}, {"order": 4, "band": (1, 10)}):
        mine, alone = analysis.reduce(**options).report, mor_cli.reduce(model, **options).report
        assert (mine["errors"], mine["warnings"]) == (alone["errors"], alone["warnings"])
    assert [row["reduced_order"] for row in analysis.compare([4, 8], "bt,hankel").report["results"]] == [4, 4, 8, 8]
    assert analysis.info().report["stable"]
    assert preparation and not preparation & set(heard)


def test_a_warning_belongs_to_its_own_question():
    analysis = mor_cli.analyze(generate("building"))
    assert analysis.reduce(500).report["warnings"]
    assert analysis.reduce(4).report["warnings"] == []
    with pytest.raises(TypeError, match="analyze"):
        analysis.reduce(4, solver="dense")


def test_results_show_a_summary_in_a_notebook():
    model = mor_cli.StateSpace(np.diag([-1.0, -2]), [[1], [1]], [[1, 1]], input_names=["<b>"])
    analysis = mor_cli.analyze(model)
    result = analysis.reduce(1)
    for shown in (result, analysis.compare(1), mor_cli.check(model, result.model, max_error=1)):
        assert f"{result.report['errors']['hinf']:.3e}" in shown._repr_html_()
    assert "&lt;b&gt;" in analysis._repr_html_()
