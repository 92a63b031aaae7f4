from dataclasses import replace

import numpy as np
import pytest

import mor_cli
from mor_cli import ReductionError
from mor_cli.reducers.lti import algorithm
from mor_cli.reducers.lti.algorithm import Approximation
from tests.generators import oscillators, stable_model


@pytest.mark.parametrize("method", ["bt", "bspa", "hankel"])
def test_tol_takes_the_smallest_order_whose_bound_meets_it(method):
    model = stable_model(0, 14)
    report = mor_cli.reduce(model, tol=0.05, method=method, verify="none").report
    lower = mor_cli.reduce(model, report["reduced_order"] - 1, method=method, verify="none").report
    assert report["error_bound"] <= 0.05 < lower["error_bound"]


def test_rtol_is_relative_to_the_peak_gain():
    model = stable_model(1, 14)
    report = mor_cli.reduce(model, rtol=1e-2).report
    gain = report["errors"]["hinf"] / report["errors"]["relative"]
    assert report["reduced_order"] == mor_cli.reduce(model, tol=1e-2 * gain).model.order


@pytest.mark.parametrize("method", ["bt", "bspa", "hankel"])
def test_max_error_passes_where_the_next_order_down_fails(method):
    model = oscillators(15)
    report = mor_cli.reduce(model, max_error=1.0, method=method).report
    lower = mor_cli.reduce(model, report["reduced_order"] - 1, method=method).report
    assert report["errors"]["hinf"] <= 1.0 < lower["errors"]["hinf"]
    assert report["reduced_order"] < mor_cli.reduce(model, tol=1.0).model.order


@pytest.mark.parametrize("target", ["tol", "rtol", "max_error"])
def test_a_target_below_rounding_is_refused(target):
    with pytest.raises(ReductionError, match="no order"):
        mor_cli.reduce(stable_model(2), **{target: 1e-30})


def test_an_order_above_the_minimal_one_warns(mor, inputs):
    report = mor("reduce", inputs / "nonminimal.mat", "--order", 9, "--json").report
    assert report["reduced_order"] == 6
    assert "minimal order" in report["warnings"][0]
    assert report["errors"]["hinf"] < 1e-11


def test_hsv_lists_the_bound_at_each_order(mor, model_file):
    report = mor("hsv", model_file, "--json").report
    assert [row["reduced_order"] for row in report["bounds"]] == list(range(9))
    tails = [2 * sum(report["hsv"][order:]) for order in range(9)]
    assert [row["error_bound"] for row in report["bounds"]] == pytest.approx(tails, abs=1e-10)


def test_an_error_above_the_bound_is_exit_3_and_writes_nothing(mor, model_file, monkeypatch, tmp_path):
    def spoiled(balancing, task):
        system = balancing.truncated(task.order)
        return Approximation(system._replace(D=system.D + np.ones((2, 2))), 1e-3)

    monkeypatch.setattr(algorithm, "TRUNCATION", replace(algorithm.TRUNCATION, reduce=spoiled))
    assert mor("reduce", model_file, "--order", 6).refuses(3, "above the bound")
    assert [path.name for path in tmp_path.iterdir()] == ["model.mat"]
