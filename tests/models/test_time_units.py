"""Options that meet a model's own unit of time, or the report of a check."""

from pathlib import Path

import pytest

import mor_cli
from mor_cli import StateSpace
from mor_cli.models.base import with_labels
from tests.generators import stable_model


def test_a_sample_time_with_a_unit_is_converted():
    mor_cli.save(with_labels(StateSpace(0.5, 1, 1, dt=-1), time_unit="minutes"), "a.mat")
    assert mor_cli.load("a.mat", dt="30s").dt == mor_cli.load("a.mat", dt=0.5).dt == 0.5


def test_a_horizon_with_a_unit_is_converted():
    model = with_labels(stable_model(0), time_unit="hours")
    with_unit, plain = (mor_cli.reduce(model, 2, horizon=each).model.A for each in ("30min", 0.5))
    assert with_unit == pytest.approx(plain)


def test_a_check_in_frequency_and_in_time_records_how_the_signal_was_read():
    Path("load.csv").write_text("1\n2\n")
    lag = StateSpace(-1, 1, 1)
    report = mor_cli.check(lag, lag, max_error=1, signal="load.csv", signal_step="1ms").report
    assert report["provenance"]["options"].items() >= {"max_error": 1, "signal_step": 0.001}.items()
