from xml.etree import ElementTree

import numpy as np
import pytest

import mor_cli
from mor_cli import StateSpace
from tests.generators import canonical_periodic, extended, stable_model
from tests.references import swept_error


@pytest.fixture
def lags():
    """G = 1/(s + 1) against 1/(s + 2): the error is 1/((s + 1)(s + 2)), with its peak of 1/2 at DC."""
    mor_cli.save(StateSpace(-1, 1, 1), "full.mat")
    mor_cli.save(StateSpace(-2, 1, 1), "small.npz")
    return "check", "full.mat", "small.npz"


@pytest.mark.parametrize("option", ["--max-error", "--max-rel-error", "--max-dc-error"])
def test_limits_decide_the_exit_code(option, mor, lags):
    assert mor(*lags, option, 0.501, "--require-stable").code == 0
    failed = mor(*lags, option, 0.499)
    assert failed.code == 1
    assert "error 0.5 at 0 rad/s exceeds the limit 0.499" in failed.out
    assert "exceeds the limit" in mor(*lags, option, 0.499, "--quiet").err


def test_a_band_is_judged_alone(mor, lags):
    errors = mor(*lags, "--band", "3:50", "--json").report["errors"]
    assert [errors["hinf"], errors["peak_frequency"]] == pytest.approx([1 / np.sqrt(130), 3])
    assert errors["relative"] == pytest.approx(1 / np.sqrt(13))
    assert mor(*lags, "--band", "5:1").refuses(2, "--band")


@pytest.mark.parametrize("discrete", [False, True])
def test_a_band_matches_a_sweep(discrete):
    model = stable_model(1, discrete=discrete)
    reduced = mor_cli.reduce(model, 2).model
    found = mor_cli.check(model, reduced, band=(2, 9)).report["errors"]["hinf"]
    assert found == pytest.approx(swept_error(model, reduced, np.linspace(2, 9, 200)), rel=1e-6)


def test_junit(mor, lags):
    mor(*lags, "--max-error", 0.1, "--max-dc-error", 1, "--junit", "out.xml")
    suite = ElementTree.parse("out.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("3", "1")
    assert "0.5" in suite.find("testcase[@name='max-error']/failure").get("message")


def test_a_sampled_pass_says_so(mor, lags):
    ran = mor(*lags, "--max-error", 1, "--verify", "sampled")
    assert (ran.code, "a narrower peak could have been missed" in ran.text, ran.err) == (0, True, "")


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (StateSpace(-1, [[1, 1]], 1), "size 1×2"),
        (StateSpace(0.5, 1, 1, dt=0.1), "sample time"),
        (canonical_periodic(0, [2], inputs=1, outputs=1), "period"),
    ],
)
def test_models_that_do_not_match_never_pass(other, cause, mor, lags):
    mor_cli.save(other, "small.npz")
    assert mor(*lags, "--junit", "out.xml").refuses(2, cause)
    assert ElementTree.parse("out.xml").getroot().get("errors") == "1"


@pytest.mark.parametrize(
    ("mine", "theirs", "cause"),
    [
        ({"poles": [[1.0]]}, {}, "lost unstable"),
        ({}, {"poles": [[0.0]]}, "gained unstable"),
        ({"poles": [[1.0]]}, {"poles": [[1.001]]}, "parts of the two models differ"),
        ({"poles": [[0.0, 1], [0, 0]]}, {"poles": [[0.0, 1.01], [0, 0]]}, "parts of the two models differ"),
        ({"chains": (2,)}, {"chains": (1,)}, "improper parts"),
    ],
)
def test_parts_that_do_not_cancel_never_pass(mine, theirs, cause):
    full, reduced = (extended(stable_model(2), 2, **extra) for extra in (mine, theirs))
    result = mor_cli.check(full, reduced, max_error=1e9, band=(100, 200))
    assert not result.passed
    assert cause in result.report["checks"][0]["message"]
    assert result.report["errors"]["hinf"] is None


def test_require_stable(mor, inputs):
    mor("reduce", inputs / "integrators.mat", "--order", 4)
    assert mor("check", inputs / "integrators.mat", "integrators_reduced.mat", "--max-error", 10).code == 0
    assert mor("check", inputs / "integrators.mat", "integrators_reduced.mat", "--require-stable").code == 1
