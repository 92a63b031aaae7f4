"""A surrogate is no finer and no wider than its request needs. Sizes and steps are counted; nothing is timed."""

from contextlib import nullcontext

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose
from scipy import sparse

import mor_cli
from mor_cli.linalg.loewner import sampled_hankel_values
from mor_cli.linalg.sparse.adi_budget import Budget
from mor_cli.linalg.sparse.subspace import Subspace
from mor_cli.linalg.weighted_sums import weighted_sum
from mor_cli.models.mechanical import Mechanical, Structure
from mor_cli.models.samples.solid import steel_bar
from mor_cli.reducers.large import gramians
from mor_cli.reducers.large.ritz import ritz_modes, without_massless
from mor_cli.response.shifted_form import ShiftedForm
from mor_cli.response.sparse.constrained_pencil import ConstrainedPencil
from mor_cli.response.sparse.operators import StructureOperator
from mor_cli.runtime.errors import Stalled
from tests.generators import second_difference, sparse_model, stable_model
from tests.reducers.large.test_ways import from_family, solved
from tests.trials import fields

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def response(structure, point):
    M, damping, K = (each.toarray() if sparse.issparse(each) else each for each in structure[:3])
    return structure.Cp @ np.linalg.solve(point**2 * M + point * damping + K, structure.B) + structure.D


def structure_of(M, damping, K, B, C, ratio=0.0):
    return Mechanical(M, damping, K, B, C, 0 * C, np.zeros((len(C), B.shape[1])), ratio)


@pytest.mark.parametrize("seed", range(4))
def test_krylov_steps_match_moments_whatever_the_damping(seed):
    """After j steps on each side, the error beside the shift falls as the power 2j of the distance."""
    random = np.random.default_rng(seed)
    M, damping, K = (3 * np.eye(40) + random.standard_normal((40, 40)) / 4 for _ in range(3))
    structure = structure_of(M, damping, K, random.standard_normal((40, 1)), random.standard_normal((1, 40)))
    operator = StructureOperator(Structure(structure), structure)
    subspace, point = Subspace(operator, 40), [0.7 + 0j, 0.1 + 2j][seed % 2]
    for _ in range(3):
        subspace.step(operator.factorize(point), point, np.zeros((40, 0)))
    V = subspace.basis

    def error(distance):
        K = weighted_sum(operator.weights(np.array([point + distance]))[0], subspace.terms)
        small = operator.outputs[0] @ V @ np.linalg.solve(K, V.T @ operator.B)
        return abs(small - response(structure, point + distance)).item()

    assert subspace.width == 6 * (1 + seed % 2)
    assert error(0.08) / error(0.04) > 2**5.5


def test_the_side_with_many_ports_waits():
    model = sparse_model(40)
    outputs = np.random.default_rng(0).standard_normal((30, model.order))
    model = mor_cli.StateSpace(model.A, model.B[:, :1], outputs)
    result = mor_cli.reduce(model, 6, band=(0, 100))
    assert len(result.report["hsv"]) < 100
    gap = np.linalg.norm(solved(model, 60.0) - solved(result.model, 60.0), 2)
    assert gap <= result.report["objective"]["error"] * 1.01


@pytest.mark.parametrize("seed", range(6))
def test_directions_without_mass_leave_the_response_as_it_is(seed):
    random = np.random.default_rng(seed)
    roots = [random.standard_normal((12, rank)) for rank in (7, [0, 2, 12][seed % 3], 20)]
    M, damping, K = (root @ root.T for root in roots)
    structure = structure_of(M, damping, K, random.standard_normal((12, 2)), random.standard_normal((3, 12)))
    modes = ritz_modes(K, M, damping, 1.0)
    modal = structure.project(modes.shapes, modes.shapes)._replace(M=np.diag(modes.masses))
    system, left, right = without_massless(modal, modes.static)
    assert (modes.static, system.order) == ([5, 3, 0][seed % 3], 19 - modes.static)
    assert_allclose(solved(mor_cli.StateSpace(*system), 0.8), response(structure, 0.8j), atol=1e-9)
    A, _, _, _, E = modal.first_order()
    assert_allclose([left.T @ (E @ right), left.T @ (A @ right)], [np.eye(system.order), system.A], atol=1e-7)


@pytest.mark.parametrize("damping", ["modal", "stiffness", "dashpot"])
def test_a_singular_mass_costs_no_descriptor_split(damping, monkeypatch):
    """Each element's mass sits at its middle, as with one Gauss point, so no row of M is zero and M is singular."""
    size = 600
    middles = sparse.csc_array(sparse.kron(sparse.eye_array(size // 2), np.ones((1, 2))))
    M, K, B = middles.T @ middles, sparse.csc_array(-second_difference(size) / size**2), np.eye(size)[:, [200, 451]]
    loss = (
        0.3 * K
        if damping == "stiffness"
        else 0.004 * M
        + 2 * middles.T @ sparse.csc_array(-second_difference(size // 2) / size**2) @ middles * 40
        + sparse.diags_array(0.3 * B[:, 0])
    )
    structure = structure_of(M, 0 * K if damping == "modal" else loss, K, B, B.T, 0.05 * (damping == "modal"))
    monkeypatch.setattr("mor_cli.response.splitting.descriptor.separate_infinite", None)
    result = mor_cli.reduce(Structure(structure), 20)
    errors, explicit = result.report["errors"], structure.with_explicit_damping()
    gaps = [
        np.linalg.norm(response(explicit, 1j * w) - solved(result.model, w), 2)
        for w in (errors["peak_frequency"], 0.01, 0.3, 30)
    ]
    assert max(gaps) == pytest.approx(errors["hinf"], rel=0.03)


def test_far_poles_leave_only_their_steady_state():
    near, random = stable_model(3), np.random.default_rng(0)
    A, E = la.block_diag(near.A, -np.eye(3)), la.block_diag(np.eye(8), np.diag([0, 1e-13, 1e-11]))
    left, right = (np.linalg.qr(random.standard_normal((11, 11)))[0] for _ in range(2))
    B, C = np.vstack([near.B, np.ones((3, 2))]), np.hstack([near.C, np.ones((2, 3))])
    model = mor_cli.StateSpace(left @ A @ right, left @ B, C @ right, near.D, left @ E @ right)
    system, W, V = ShiftedForm(model, 1.0).without_far_poles(np.linspace(0.1, 3, 9), 1e-8)
    assert_allclose(np.sort_complex(np.linalg.eigvals(system.A)), np.sort_complex(np.linalg.eigvals(near.A)), 1e-8)
    assert_allclose(system.D, near.D + 3, 1e-8)
    assert_allclose(W.T @ model.E @ V, np.eye(8), atol=1e-9)


def test_samples_give_the_hankel_values():
    model, grid = stable_model(1, inputs=1, outputs=1), np.geomspace(1e-3, 1e4, 390)
    found = sampled_hankel_values(grid, np.array([solved(model, w) for w in grid]), True)
    assert_allclose(found[:5], mor_cli.reduce(model, 2).report["hsv"][:5], rtol=0.05)
    assert found[8] < 1e-12 * found[0]


@pytest.mark.parametrize("band", [None, "0:20kHz"])
def test_a_low_order_gets_a_narrower_basis(band):
    model = steel_bar((30, 3, 2))
    coarse, fine = (mor_cli.reduce(model, order, band=band).report for order in (4, 60))
    assert len(coarse["hsv"]) < 0.6 * len(fine["hsv"])


def test_six_networks_keep_their_integrators_and_unstable_poles_in_one_iteration(monkeypatch):
    model, starts = from_family(fields.islands, sides=(8, 8), machines=15, count=6), []
    start = gramians.LowRankGramians.__init__
    monkeypatch.setattr(gramians.LowRankGramians, "__init__", lambda *given: starts.append(start(*given)))
    by_sparse, by_dense = (mor_cli.reduce(model, 50, solver=solver).report for solver in ("sparse", "dense"))
    assert (by_sparse["low_rank"]["method"], by_sparse["unstable_order"]) == ("adi", by_dense["unstable_order"])
    assert by_sparse["unstable_order"] > 6
    assert by_sparse["errors"]["hinf"] == pytest.approx(by_dense["errors"]["hinf"], rel=1e-2)


def test_gramians_go_on_from_where_they_stopped():
    model = sparse_model(12)
    pencil = ConstrainedPencil(model)
    iteration = gramians.started_gramians(model, pencil, np.inf, print)
    A, residuals = pencil.matrices[1], []
    for level in (1e-3, 1e-12):
        iteration.iterate(lambda level=level: iteration.residual < level, level, print)
        P = iteration.factors[0] @ iteration.factors[0].T
        residuals.append(np.linalg.norm(A @ P + P @ A.T + pencil.B @ pencil.B.T) / np.linalg.norm(pencil.B) ** 2)
    assert residuals[1] < 1e-12 < residuals[0] < 1e-3


@pytest.mark.slow
def test_a_power_system_with_eight_poles_at_zero_beside_a_slow_one(collection):
    model = mor_cli.load(collection / "bips07_3078.mat")
    result = mor_cli.reduce(model, 90, verify="none")
    assert result.report["unstable_order"] == 8
    for frequency in (1e-3, 0.3, 6.0):
        assert np.linalg.norm(solved(model, frequency) - solved(result.model, frequency), 2) < 2.2e-3


@pytest.mark.slow
def test_a_piston_needs_few_vectors(collection):
    model = mor_cli.load(collection / "structures" / "piston.mat")
    result = mor_cli.reduce(model, 80, band=(1, 3000))
    assert len(result.report["hsv"]) < 200
    assert abs(solved(model, 1234.0) - solved(result.model, 1234.0)) < 2e-8


@pytest.mark.parametrize("seed", range(4))
def test_a_search_in_a_band_skips_the_orders_below_its_lower_bound(seed):
    model, band, messages = stable_model(seed, 14), (0.2, 3), []
    errors = [mor_cli.reduce(model, order, band=band).report["objective"]["error"] for order in range(1, 8)]
    report = mor_cli.reduce(model, max_error=1.01 * errors[-1], band=band, progress=messages.append).report
    assert np.all(report["characteristic_values"][1:8] <= np.array(errors))
    assert report["reduced_order"] <= 7
    assert "reducing to 0 states by bt" not in messages


@pytest.mark.parametrize(("residual", "goes_on"), [(1e-5, True), (0.1, False)])
def test_a_wide_factor_is_given_up_only_while_its_residual_is_poor(residual, goes_on):
    budget = Budget(3000, True, 60 * 3000.0**3, 1e6, 1e-7, has_ports=True)
    budget.charge([-1.0], [-1.0] * 8, 100_000, 10)
    with nullcontext() if goes_on else pytest.raises(Stalled):
        assert not budget.is_done(residual, residual**0.5 / 1e-7, 700)


def test_a_mass_matrix_that_is_not_definite_is_named_as_the_cause():
    M, K = la.block_diag([[1.0, 2], [2, 1]], [[1.0, 3], [3, 1]], np.eye(2)), -second_difference(6).toarray()
    model = Structure(Mechanical(M, 0.01 * K, K, np.ones((6, 1)), np.eye(6)[:1], np.zeros((1, 6)), np.zeros((1, 1))))
    report = mor_cli.reduce(model, 6).report
    assert report["unstable_order"] == 2
    assert any("M has 2 negative eigenvalues" in note for note in report["notes"])
