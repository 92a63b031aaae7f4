"""Each way to a surrogate, reached through the table. Truth is a direct solve."""

import numpy as np
import pytest
import scipy.io
from scipy import sparse
from scipy.sparse.linalg import spsolve

import mor_cli
from mor_cli.models.samples import generate
from mor_cli.models.samples.solid import steel_bar
from mor_cli.reducers.large import ways
from tests.trials import fields

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def from_family(family, **sizes):
    matrices = family(np.random.default_rng(5), **sizes)[0]
    return mor_cli.StateSpace(*(matrices[role] for role in "ABC"), E=matrices.get("E"))


def solved(model, frequency):
    E = sparse.eye_array(model.order) if model.E is None else sparse.csc_array(model.E)
    return model.C @ spsolve(1j * frequency * E - sparse.csc_array(model.A), model.B).reshape(model.B.shape) + model.D


@pytest.mark.parametrize(
    ("way", "build", "request_"),
    [
        ("elimination", lambda: generate("grid", 1050), {"order": 20}),
        ("projection for the goal", lambda: generate("room", 1500), {"order": 20, "band": "10:70Hz"}),
        (
            "projection for the goal",
            lambda: from_family(fields.coupled_lines, sections=200),
            {"order": 20, "band": "0:1GHz"},
        ),
        ("projection of a structure", lambda: generate("bar", 1200), {"order": 12}),
        ("low-rank Gramians", lambda: generate("pde", 1200), {"order": 5}),
    ],
)
def test_the_table_picks_a_way_whose_error_is_true(way, build, request_, monkeypatch):
    taken = []

    def spied(row):
        return row._replace(build=lambda problem: taken.append(row.name) or row.build(problem))

    monkeypatch.setattr(ways, "WAYS", tuple(map(spied, ways.WAYS)))
    model = build()
    result = mor_cli.reduce(model, **request_)
    assert taken == [way]
    goal = result.report.get("objective") or result.report["errors"] | {"error": result.report["errors"]["hinf"]}
    frequency = goal["peak_frequency"]
    gap = np.linalg.norm(solved(model, frequency) - solved(result.model, frequency), 2)
    assert gap == pytest.approx(goal["error"], rel=1e-2)


def test_a_grid_keeps_its_one_integrator_and_invents_no_unstable_pole():
    result = mor_cli.reduce(generate("grid", 400), 20, solver="sparse")
    poles = np.sort(np.linalg.eigvals(result.model.A).real)
    assert (result.report["unstable_order"], abs(poles[-1]) < 1e-8, poles[-2] < -0.01) == (1, True, True)


def unstable_wake(size=1500):
    """The Ginzburg-Landau equation, whose least stable pole is known in closed form."""
    x, step = np.linspace(-60, 60, size, retstep=True)
    first, second = (
        sparse.diags_array(row, offsets=[-1, 0, 1], shape=(size, size)) for row in ([-0.5, 0, 0.5], [1.0, -2, 1])
    )
    speed, diffusion, growth, curvature = 2 + 0.2j, 1 - 1j, 0.5, 0.005
    A = -speed * first / step + diffusion * second / step**2 + sparse.diags_array(growth - curvature * x**2)
    pole = growth - speed**2 / (4 * diffusion) - np.sqrt(curvature * diffusion)
    return mor_cli.StateSpace(A, np.exp(-((x + 10) ** 2)), step * np.exp(-((x - 8) ** 2))), [pole]


@pytest.mark.parametrize(
    "build", [unstable_wake, lambda: (from_family(fields.battery, particles=40), [0.0])], ids=["wake", "battery"]
)
def test_a_band_keeps_the_poles_that_are_not_stable(build):
    model, poles = build()
    result = mor_cli.reduce(model, 12, band=(0, 2))
    found = np.linalg.eigvals(result.model.A)
    assert found[found.real > -1e-9] == pytest.approx(poles, abs=2e-3)
    gap = np.linalg.norm(solved(model, 0.7) - solved(result.model, 0.7), 2)
    assert gap <= result.report["objective"]["error"] < 1e-3 * np.linalg.norm(solved(model, 0.01))


def test_a_band_keeps_every_rigid_mode():
    assert mor_cli.reduce(steel_bar((20, 3, 2), clamped=False), 30, band="0:1kHz").report["unstable_order"] >= 6


def test_the_projection_converges_on_an_inlet(collection):
    """Nothing dissipates in its coordinates, so a Galerkin solution is no guide for the next step.

    Its stored matrices have over sixty growing poles, far beyond the band.
    """
    model = mor_cli.load(collection / "inlet.mat", var="A=-A")
    result = mor_cli.reduce(model, 10, band=(0, 8), assume_stable=True)
    gap = np.linalg.norm(solved(model, 5.0) - solved(result.model, 5.0), 2)
    assert gap <= result.report["objective"]["error"] < 1e-4


def test_a_full_matrix_with_two_integrators_needs_no_dense_solver():
    random = np.random.default_rng(0)
    Q = np.linalg.qr(random.standard_normal((1010, 1010)))[0]
    A = Q * np.append([0, 0], -np.geomspace(0.1, 1000, 1008)) @ Q.T
    model = mor_cli.StateSpace(A, random.standard_normal((1010, 2)), random.standard_normal((2, 1010)))
    report = mor_cli.reduce(model, 10, verify="none").report
    assert (report["solver"], report["unstable_order"]) == ("sparse", 2)


def test_gramians_that_stop_early_are_not_thrown_away():
    model = from_family(fields.channel_flow, sides=(80, 32))
    assert mor_cli.reduce(model, 8, solver="sparse").report["low_rank"]["method"] == "adi"


def test_more_integrators_than_one_search_takes_out():
    """Nine separate rings, each of which carries its contents around and loses none."""
    ring = np.roll(np.eye(14), 1, axis=0) - np.eye(14)
    A = sparse.block_diag([(1 + k / 7) * (2 * ring + ring.T) for k in range(9)], format="csc")
    model = mor_cli.StateSpace(A, np.arange(126) % 14 == 0, np.arange(126) % 14 == 5)
    by_sparse, by_dense = (mor_cli.reduce(model, 14, solver=solver).report for solver in ("sparse", "dense"))
    assert by_sparse["unstable_order"] == 9
    assert by_sparse["errors"]["hinf"] == pytest.approx(by_dense["errors"]["hinf"], rel=1e-3)


def test_a_band_warns_where_rounding_leaves_no_claim(monkeypatch):
    monkeypatch.setattr("mor_cli.judge.exclusion.CANCELLATION", 1e-30)  # so that no gain is high enough to explain it
    report = mor_cli.reduce(steel_bar((20, 3, 2), clamped=False), 30, band="0:1kHz").report
    assert report["errors"]["rounding_bands"]
    assert any("no claim is made there" in warning for warning in report["warnings"])


def test_a_stiffness_of_the_wrong_sign_is_named(mor):
    scipy.io.savemat("part.mat", {"M": np.eye(2), "K": np.diag([-1.0, -4]), "damping": np.eye(2), "B": np.ones((2, 1))})
    assert "--var K=-K" in mor("info", "part.mat").err
    assert "--var K=-K" not in mor("info", "part.mat", "--var", "K=-K").err
