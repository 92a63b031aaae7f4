"""The projection route, against direct solves on the original matrices and against the dense route."""

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import eigsh

import mor_cli
from mor_cli import StateSpace
from mor_cli.linalg.factorization import LU
from mor_cli.models.mechanical import Mechanical
from mor_cli.models.samples.solid import steel_bar
from mor_cli.reducers.large import projection
from mor_cli.response.parts import Boundary
from mor_cli.response.splitting import split_dense
from mor_cli.runtime.errors import SingularMatrix
from tests.generators import sparse_model
from tests.references import error_at

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_error_is_confirmed(model, result, frequencies):
    errors = result.report["errors"]
    # Beside a kept pole, the test's own solves in doubles are not accurate enough.
    peak = [] if errors["excluded_bands"] else [errors["peak_frequency"] or 0]
    direct = [error_at(model, result.model, w) for w in (*frequencies, *peak)]
    assert max(direct) <= errors["hinf"] * 1.02
    assert errors["hinf"] <= result.report["error_bound"]


@pytest.mark.parametrize("solver", ["symmetric", "superlu", "no metis"])
def test_a_clamped_bar_has_its_reference_values(solver, monkeypatch):
    """σ₁, σ₃₁ and the error of this mesh, as another assembly and a separate projection gave them."""
    if solver != "symmetric":
        monkeypatch.setattr("mor_cli.linalg.sparse.direct.is_installed", lambda: False)
    monkeypatch.setattr("mor_cli.linalg.sparse.direct._SMALLEST_DISSECTED", 10**9 if solver == "no metis" else 0)
    monkeypatch.setattr("mor_cli.reducers.large.projector.CHEAP_FACTORS", 0)
    model = steel_bar((40, 4, 2))
    result = mor_cli.reduce(model, 30)
    report = result.report
    found = [report["hsv"][0], report["hsv"][30], report["errors"]["hinf"]]
    assert found == pytest.approx([7.020935e-5, 5.759617e-10, 1.15498e-9], rel=2e-4)
    assert report["low_rank"]["method"] == "projection"
    assert_error_is_confirmed(model, result, [0, 260, 3e4, 1e6])
    W, V = result.projection()
    assert_allclose(W.T @ (model.E @ V), np.eye(30), atol=1e-7)


@pytest.mark.parametrize("cheap", [0, 10**9])
def test_a_free_bar_keeps_its_six_rigid_body_modes(cheap, monkeypatch):
    monkeypatch.setattr("mor_cli.reducers.large.projector.CHEAP_FACTORS", cheap)
    model = steel_bar((24, 3, 2), clamped=False)
    result = mor_cli.reduce(model, 26)
    assert (result.report["unstable_order"], result.report["stable"]) == (6, False)
    assert_error_is_confirmed(model, result, [30, 1700, 5e4])


def test_an_insulated_plate_keeps_its_integrator_and_its_dynamics(inputs):
    model = mor_cli.load(inputs / "hard" / "insulated_plate.mat")
    result = mor_cli.reduce(model, 12)
    assert (result.report["unstable_order"], result.report["stable"]) == (1, False)
    assert_error_is_confirmed(model, result, [0.1, 10, 1000, 1e5])
    assert not mor_cli.check(model, StateSpace(-1e-9, [[1, 1]], [[1], [1]]), max_rel_error=0.01).passed


def test_unstable_poles_and_an_offset(inputs):
    model = mor_cli.load(inputs / "hard" / "reaction_diffusion.mat")
    poles = np.sort(eigsh(model.A, 6, sigma=1e3)[0])[::-1]
    for offset, count in ((0.0, 3), (-(poles[3] + poles[4]) / 2, 4)):
        result = mor_cli.reduce(model, 15, offset=offset)
        assert result.report["unstable_order"] == count
        assert_allclose(np.sort(la.eigvals(result.model.A[-count:, -count:]).real)[::-1], poles[:count], rtol=1e-8)
    assert_error_is_confirmed(model, result, [0, 30, 1e4])


@pytest.mark.parametrize("kind", [{}, {"discrete": True}, {"real": False}, {"with_e": True}], ids=str)
def test_an_unsymmetric_model_with_unstable_poles(kind):
    base = sparse_model(16, velocity=3.0, **kind)
    E = sparse.eye_array(base.order) if base.E is None else base.E
    model = StateSpace(base.A + (0.015 if base.dt else 30) * E, base.B, base.C, E=base.E, dt=base.dt)
    dense, projected = (mor_cli.reduce(model, 10, solver=solver).report for solver in ("dense", "sparse"))
    assert projected["unstable_order"] == dense["unstable_order"] > 0
    assert projected["errors"]["hinf"] == pytest.approx(dense["errors"]["hinf"], rel=2e-2)


@pytest.mark.parametrize("driven", [False, True])
def test_dirichlet_rows(driven, mor, inputs, capfd):
    model = mor_cli.load(inputs / "hard" / "dirichlet_rows.mat")
    boundary = np.ravel(abs(model.E).sum(axis=1) == 0)[:, None]
    model = StateSpace(model.A, model.B + driven * boundary * model.A.diagonal()[:, None], model.C, E=model.E)
    result = mor_cli.reduce(model, rtol=1e-2)
    assert result.report["solver"] == "sparse"
    assert_error_is_confirmed(model, result, [0, 10, 1e3, 1e7])
    assert capfd.readouterr().out == ""


def chain(size, massless=False):
    K = 1e4 * sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    M = sparse.diags_array(np.where(np.arange(size) % 2, 1.0 - massless, 1.0))
    return Mechanical(
        M, 5 * M + 1e-3 * K, K, np.eye(size, 1, -1), np.eye(1, size, 4), np.zeros((1, size)), np.zeros((1, 1))
    )


def test_a_singular_mass_matrix():
    model = StateSpace(*chain(3000, massless=True).first_order())
    result = mor_cli.reduce(model, 8)
    assert result.report["solver"] == "sparse"
    assert_error_is_confirmed(model, result, [0, 40, 150, 1e4])


def test_constrained_mechanics_of_index_3(collection):
    model = mor_cli.load(collection / "g6000.mat", var="D=0")
    result = mor_cli.reduce(model, 12)
    assert (result.report["solver"], result.model.E) == ("sparse", None)
    assert_error_is_confirmed(model, result, [0, 0.1, 0.3, 10])


def test_a_power_grid_keeps_its_unstable_pole(collection):
    result = mor_cli.reduce(mor_cli.load(collection / "bips98_606.mat"), 60)
    assert (result.report["unstable_order"], result.model.A[-1, -1]) == (1, pytest.approx(0.00294, abs=5e-6))


def test_a_surrogate_that_the_judge_contradicts_is_resumed(monkeypatch):
    model, started = steel_bar((30, 3, 2)), []
    expected = mor_cli.reduce(model, 30).report["errors"]["hinf"]
    honest, start = projection._changes, projection.Projector.__init__
    messages = []

    def changes(*arguments):
        grid, sizes = honest(*arguments)
        return grid, sizes * ("refining the surrogate" in messages)

    monkeypatch.setattr(projection, "_changes", changes)
    monkeypatch.setattr(projection.Projector, "__init__", lambda *arguments: started.append(start(*arguments)))
    result = mor_cli.reduce(model, 30, progress=messages.append)
    assert (messages.count("refining the surrogate"), len(started)) == (1, 1)
    assert result.report["errors"]["hinf"] == pytest.approx(expected, rel=1e-3)


def test_a_surrogate_that_stays_inaccurate_is_refused(monkeypatch):
    monkeypatch.setattr("mor_cli.pipeline.driver._MOST_REFINED", 0)
    monkeypatch.setattr(projection, "_changes", lambda *_: (np.array([1e2, 1e3, 1e4]), np.zeros(3)))
    with pytest.raises(mor_cli.ReductionError, match=r"cannot be trusted|only estimate"):
        mor_cli.reduce(steel_bar((30, 3, 2)), 30)


def test_hsv_says_what_is_not_resolved(mor):
    mor("sample", "bar")
    assert "are not resolved" in mor("hsv", "bar.mat").out


def test_a_structurally_singular_matrix_never_reaches_superlu():
    with pytest.raises(SingularMatrix):
        LU(sparse.csc_array(np.array([[1.0, 1, 1], [1, 0, 0], [1, 0, 0]])))


def test_a_long_wait_is_announced(mor, model_file, monkeypatch):
    monkeypatch.setattr("mor_cli.reducers.large.routes._LONG_WAIT", 0)
    assert "note: the dense solver takes about" in mor("reduce", model_file, "--order", 3).err


def test_rounding_at_a_sharp_slow_resonance_does_not_keep_the_basis_growing():
    def parts(speeds):
        A = la.block_diag(*([[-0.01 * speed, speed], [-speed, -0.01 * speed]] for speed in speeds))
        return split_dense(StateSpace(A, np.ones((4, 1)), np.ones((1, 4))), Boundary())

    exact = parts([1.0, 1e7])
    for other, is_rounding in ((parts([1 + 1e-10, 1e7]), True), (parts([1.0, 1.0001e7]), False)):
        change = projection._changes(exact, other, 1e7, aim=np.inf)[1].max()
        left = projection._changes(exact, other, 1e7, aim=change / 5)[1].max()
        assert change > 0 and left == pytest.approx(0 if is_rounding else change, abs=1e-3 * change)
        assert projection._changes(exact, other, 1e7, aim=change / 50)[1].max() == change
