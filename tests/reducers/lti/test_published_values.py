"""Against values computed elsewhere: tests/inputs/expected.json, the benchmark collection, and Slycot."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import mor_cli
from tests.generators import stable_model
from tests.references import error_at, swept_error

pytestmark = pytest.mark.filterwarnings("ignore:the file has no C")

# Order, σ_{r+1}, 2·Σ tail, and the H∞ errors of SLICOT's AB09AD and AB09ND and of Octave's hnamodred.
PUBLISHED = {
    "build": (18, 1.005155e-4, 1.077942e-3, 2.020486e-4, 1.983243e-4, 1.629460e-4),
    "pde": (4, 2.700259e-5, 6.249504e-5, 4.991866e-5, 4.558565e-5, 2.700891e-5),
    "CDplayer": (8, 14.31834, 117.6031, 25.31516, 24.18083, 26.98343),
    "iss": (26, 3.237697e-4, 5.793938e-3, 6.483361e-4, 6.484567e-4, 4.268842e-4),
    "heat-cont": (5, 1.968383e-6, 4.482567e-6, 3.695048e-6, 3.862067e-6, 2.014806e-6),
}


def test_close_values_each_count_in_the_bound(mor, inputs):
    report = mor("reduce", inputs / "close_values.mat", "--order", 0, "--json").report
    assert report["errors"]["hinf"] == pytest.approx(5)
    assert report["errors"]["hinf"] <= report["error_bound"] == pytest.approx(5)


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_errors(name, mor, collection):
    order, lower, bound, *errors = PUBLISHED[name]
    bt, bspa, hankel = mor("compare", collection / f"{name}.mat", "--order", order, "--json").report["results"]
    assert [bt["error_lower_bound"], bt["error_bound"]] == pytest.approx([lower, bound], rel=2e-6)
    assert [bt["errors"]["hinf"], bspa["errors"]["hinf"]] == pytest.approx(errors[:2], rel=1e-5)
    assert hankel["errors"]["hinf"] <= errors[2] * (0.9 if name in ("CDplayer", "iss") else 1)
    assert hankel["errors"]["hankel"] == pytest.approx(lower, rel=1e-5)


def test_the_pde_error_is_that_of_slycots_own_result(collection):
    """An H∞ solver can stop short on this error model, so the reference above comes from this sweep."""
    slycot = pytest.importorskip("slycot")
    model = mor_cli.load(collection / "pde.mat")
    _, A, B, C, _ = slycot.ab09ad("C", "B", "N", 84, 1, 1, model.A.toarray(), model.B.copy(), model.C.copy(), nr=4)
    assert swept_error(model, mor_cli.StateSpace(A, B, C)) == pytest.approx(PUBLISHED["pde"][3], rel=1e-6)


@pytest.mark.parametrize("name", [*PUBLISHED, "heat-disc"])
def test_stored_values(name, mor, collection):
    stored = np.sort(scipy.io.loadmat(collection / f"{name}.mat")["hsv"].ravel())[::-1]
    found = np.array(
        mor("hsv", collection / f"{name}.mat", "--json", *["--dt", 1] * (name == "heat-disc")).report["hsv"]
    )
    assert_allclose(found, stored, rtol=0, atol=1e-10 * stored[0])
    if name != "heat-disc":
        assert_allclose(found[stored > 1e-10 * stored[0]], stored[stored > 1e-10 * stored[0]], rtol=1e-6)


@pytest.mark.parametrize("discrete", [False, True])
def test_agrees_with_slycot(discrete):
    slycot, control = pytest.importorskip("slycot"), pytest.importorskip("control")
    model = stable_model(0, 30, 2, 3, discrete=discrete)
    matrices = [matrix.copy() for matrix in (model.A, model.B, model.C, model.D)]
    if discrete:
        _, *peer, values = slycot.ab09ad("D", "B", "N", 30, 2, 3, *matrices[:3], nr=6)
        peer.append(model.D)
    else:
        _, *peer, _, values = slycot.ab09nd("C", "B", "N", 30, 2, 3, *matrices, nr=6)
    result = mor_cli.reduce(model, 6, method="bt" if discrete else "bspa")
    assert_allclose(result.report["hsv"], values, atol=1e-12 * values[0])
    assert error_at(result.model, mor_cli.StateSpace(*peer, dt=model.dt), 0.7) < 1e-10 * values[0]
    norm = control.linfnorm(control.ss(model.A, model.B, model.C, model.D, model.dt) - control.ss(*peer, model.dt))[0]
    assert result.report["errors"]["hinf"] == pytest.approx(norm, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "var", "order", "band"),
    [
        ("g600", ["D=0"], 10, (1e-3, 1e2)),
        ("MNA_1", [], 80, (1e3, 1e16)),
        ("peec", [], 60, (1e-1, 1e4)),
        ("rail5177", [], 30, (1e-7, 1e3)),
    ],
)
@pytest.mark.slow
def test_direct_solves_confirm_the_error_of_real_models(name, var, order, band, collection):
    model = mor_cli.load(collection / f"{name}.mat", var=var)
    result = mor_cli.reduce(model, order)
    errors = result.report["errors"]
    assert result.report["stable"]
    assert (result.model.E is not None) == (name == "MNA_1")
    assert error_at(model, result.model, errors["peak_frequency"]) == pytest.approx(errors["hinf"], rel=1e-3)
    assert swept_error(model, result.model, np.geomspace(*band, 60)) <= errors["hinf"] * (1 + 1e-3)


@pytest.mark.slow
def test_max_error_is_far_smaller_than_tol_on_iss(collection):
    model = mor_cli.load(collection / "iss.mat")
    assert mor_cli.reduce(model, max_error=1e-3).model.order <= 26 < 40 < mor_cli.reduce(model, tol=1e-3).model.order
