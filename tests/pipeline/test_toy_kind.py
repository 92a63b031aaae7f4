"""A kind of model that the package does not know passes through every command, by the contract alone.

It is a lag with a dead time, G(s) = e^(−sτ)/(s + 1). It has no states and no Hankel values.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import mor_cli
from mor_cli.formats import files
from mor_cli.judge.base import Judge
from mor_cli.models.base import Model
from mor_cli.pipeline import support
from mor_cli.reducers.contract import Candidate, Prepared, Reducer
from mor_cli.reducers.orders import Orders
from mor_cli.response.equations import Equations, MatrixSum, delay
from mor_cli.response.transfer import Transfer

DEAD_TIME = 0.8


@dataclass(frozen=True, eq=False)
class DelayedLag(Model):
    dead_time: float
    description, inputs, outputs = "delayed lag", 1, 1


class LagTransfer(Transfer):
    poles = np.array([-1.0 + 0j])

    @property
    def equations(self):
        one = np.ones((1, 1))
        B = MatrixSum([], [(delay(self.model.dead_time), one)])
        return Equations(K=MatrixSum([one, one]), B=B, C=MatrixSum([one]), D=MatrixSum([0 * one]))


class PreparedLag(Prepared):
    def __init__(self, job):
        super().__init__(job, Judge(LagTransfer(model=job.model, delay=job.model.dead_time)))

    def reducer(self, job):
        return Pade(self, job)

    def transfer_of(self, model):
        return Transfer(model=model, is_stable=bool(np.linalg.eigvals(model.A).real.max() < 0))


class Pade(Reducer):
    orders = Orders(range(1, 9), "the lag takes a state")

    def candidate(self, order, tune):
        return Candidate(mor_cli.StateSpace(*signal.tf2ss(*pade_with_lag(order, self.job.model.dead_time))))


def pade_with_lag(order, dead_time=DEAD_TIME):
    n = order - 1
    terms = np.array([math.comb(n, k) / math.perm(2 * n, k) * dead_time**k for k in range(n + 1)])
    return (terms * (-1) ** np.arange(n + 1))[::-1], np.polymul(terms[::-1], [1, 1])


def true_error(order):
    s = 1j * np.linspace(0, 100, 200_001)
    numerator, denominator = pade_with_lag(order)
    return np.abs(np.exp(-s * DEAD_TIME) / (s + 1) - np.polyval(numerator, s) / np.polyval(denominator, s)).max()


@pytest.fixture(autouse=True)
def toy_kind(monkeypatch):
    commands = frozenset({"reduce", "check", "compare"})
    kind = support.Kind("delayed lag", f"{__name__}:DelayedLag", f"{__name__}:PreparedLag", commands, ("bt",))
    monkeypatch.setattr(support, "KINDS", [*support.KINDS, kind])
    read_model = files.read_model

    def read(path, reading):
        return DelayedLag(float(path.read_text())) if path.suffix == ".lag" else read_model(path, reading)

    monkeypatch.setattr("mor_cli.pipeline.result_files.read_model", read)
    monkeypatch.setattr("mor_cli.pipeline.session.read_model", read)
    monkeypatch.setattr(files, "read_model", read)
    Path("toy.lag").write_text(str(DEAD_TIME))


def test_reduce_and_check(mor):
    report = mor("reduce", "toy.lag", "--order", 3, "-o", "small.mat", "--json").report
    assert (report["reduced_order"], report["hsv"], report["claims"]["errors.hinf"]) == (3, [], "solved")
    assert report["errors"]["hinf"] == pytest.approx(true_error(3), rel=1e-5)
    for factor, code in ((1.01, 0), (0.99, 1)):
        assert mor("check", "toy.lag", "small.mat", "--max-error", factor * true_error(3)).code == code


def test_a_search_finds_the_lowest_order():
    target = (true_error(4) + true_error(5)) / 2
    assert mor_cli.reduce(DelayedLag(DEAD_TIME), max_error=target).model.order == 5


def test_compare(mor):
    rows = mor("compare", "toy.lag", "--order", "2,4", "--json").report["results"]
    assert_allclose([row["errors"]["hinf"] for row in rows], [true_error(2), true_error(4)], rtol=1e-5)
    assert "H∞ error" in mor("compare", "toy.lag", "--order", "2,4").out


def test_the_summary_and_the_page(mor):
    ran = mor("reduce", "toy.lag", "--order", 3, "-o", "small.mat", "--report", "page.html")
    assert "3 states, stable" in ran.text
    page = Path("page.html").read_text(encoding="utf-8")
    assert f"{true_error(3):.3e}" in page and "data:image/svg+xml" in page


def test_what_its_row_does_not_list_is_refused(mor):
    assert mor("reduce", "toy.lag", "--order", 3, "--band", "0:1").refuses(2, "--band does not apply to a delayed lag")
    assert mor("hsv", "toy.lag").refuses(2, "`mor hsv` does not apply")
    assert mor("reduce", "toy.lag", "--order", 0).refuses(3, "the lag takes a state", "--order 1")
