"""Growing poles of large models, against all eigenvalues by SciPy."""

import numpy as np
import pytest
import scipy.linalg as la
from scipy import sparse

import mor_cli
from mor_cli import StateSpace
from mor_cli.linalg.arrays import dense
from mor_cli.linalg.sparse.inertia import is_mass
from mor_cli.models.mechanical import Mechanical, Structure, mechanical_form
from mor_cli.models.samples.solid import steel_bar
from mor_cli.reducers.large import growing
from mor_cli.reducers.large.growing import growing_poles
from tests.trials import fields

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def line(size, below=1.0, centre=-2.0, above=1.0):
    return sparse.diags_array([below, centre, above], offsets=[-1, 0, 1], shape=(size, size), format="lil")


def with_ports(A, E=None, dt=0.0):
    size = A.shape[0]
    return StateSpace(sparse.csc_array(A), np.eye(size, 1, -3), np.eye(1, size, 12), E=E, dt=dt)


def flow(*blocks, size=320):
    """A flow with these blocks coupled into it, far from its ports."""
    A = sparse.block_diag([line(size, 1.3, -2.35, 1.0), *blocks], format="lil")
    for state in range(size, A.shape[0]):
        A[state, state - 40], A[state - 90, state] = 0.3, -0.2
    return A


def oscillator(growth, frequency):
    return np.array([[growth, frequency], [-frequency, growth]])


def with_algebraic_states():
    masses = np.where(np.arange(642) % 2, 2.0, 0.0)
    masses[-2:] = 1
    return with_ports(flow(oscillator(4, 700), size=640), sparse.diags_array(masses, format="csc"))


def sampled():
    return with_ports(sparse.eye_array(323) + 0.2 * flow([[-11.0]], oscillator(-5, 5.2)), dt=0.1)


def chain(size=170, damper=0.0, follower=0.0, spring=0.0, loss=0.0):
    """Masses on springs, with a light one far from the ports that has a damper, a follower force and a spring."""
    K, masses = -1e4 * line(size, centre=-2.01), np.ones(size)
    masses[-20:-18] = 0.01
    damping = sparse.lil_array(sparse.diags_array(2 * masses))
    damping[-20, -20] += damper
    K[-20, -20] += spring
    K[-20, -19] += follower
    K[-19, -20] -= follower
    K = sparse.csc_array(K) * (1 + 1j * loss) if loss else sparse.csc_array(K)
    B, C = np.eye(size, 1, -3), np.eye(1, size, 12)
    return Structure(Mechanical(sparse.diags_array(masses).tocsc(), damping.tocsc(), K, B, C, 0 * C, np.zeros((1, 1))))


def hot_spots():
    A = line(320, centre=-2.01)
    A[200, 200], A[300, 300] = 50, 3e4
    return with_ports(A)


UNSTABLE = {
    "a fast real pole": lambda: with_ports(flow([[5e4]])),
    "a fast oscillation": lambda: with_ports(flow(oscillator(20, 3000))),
    "several": lambda: with_ports(flow([[90.0]], oscillator(0.5, 900), oscillator(300, 4e4), oscillator(-1, 2e3))),
    "copies": lambda: with_ports(sparse.block_diag([flow(oscillator(2, 500), size=160)] * 2)),
    "complex": lambda: with_ports(flow([[3 - 800j]])),
    "algebraic states": with_algebraic_states,
    "discrete": sampled,
    "hot spots": hot_spots,
    "negative damper": lambda: chain(damper=-1.0),
    "follower force": lambda: chain(follower=2e4),
    "buckled": lambda: chain(spring=-9e4),
    "buckled with a damper": lambda: chain(spring=-9e4, damper=30.0),
}


def all_growing(model):
    poles = la.eigvals(dense(model.A), None if model.E is None else dense(model.E))
    poles = poles[np.isfinite(poles)]
    return poles[np.abs(poles) > 1] if model.dt else poles[poles.real > 0]


def assert_same_poles(found, expected):
    assert len(found) == len(expected) > 0
    assert all(np.abs(found - pole).min() < 1e-7 * abs(pole) for pole in expected)


@pytest.mark.parametrize("name", UNSTABLE)
def test_growing_poles_are_found(name):
    model = UNSTABLE[name]()
    assert_same_poles(growing_poles(model, lambda _: None), all_growing(model))


def test_a_symmetric_model_keeps_its_growing_modes_though_it_is_said_to_have_none():
    model = hot_spots()
    result = mor_cli.reduce(model, 8, band=(0, 0.1), solver="sparse", assume_stable=True)
    assert_same_poles(all_growing(result.model), all_growing(model))


def test_a_loss_factor_counts_at_positive_frequencies_only():
    model = chain(60, follower=2e4, loss=0.01)
    expected = all_growing(model)
    assert_same_poles(growing_poles(model, lambda _: None), expected[expected.imag > 0])


def divided_by_its_masses():
    matrices = fields.coupled_lines(np.random.default_rng(0), 60)[0]
    masses = np.random.default_rng(0).uniform(1e-12, 1e-9, matrices["A"].shape[0])
    return with_ports(sparse.diags_array(1 / masses) @ matrices["A"])


def string_on_air():
    matrices = fields.plate_on_air(np.random.default_rng(0), (14, 9 * 11))[0]
    M, damping, K, B, C = (matrices[role] for role in ("M", "damping", "K", "B", "Cp"))
    return Structure(Mechanical(*map(sparse.csc_array, (M, damping, K)), B, C, 0 * C, np.zeros((1, 1))))


def printed_free_bar():
    """Eleven digits leave the stiffness and the damping of its rigid-body modes slightly negative."""
    bar = mechanical_form(steel_bar((10, 2, 2), clamped=False))
    M, damping, K = (sparse.csc_array((each + each.T) / 2) for each in (bar.M, 1e-6 * bar.K, bar.K))
    for matrix in (M, damping, K):
        matrix.data = np.array([float(f"{entry:.10e}") for entry in matrix.data])
    return Structure(bar._replace(M=M, damping=damping, K=K))


@pytest.mark.parametrize(
    "build", [printed_free_bar, divided_by_its_masses, string_on_air, chain, lambda: with_ports(flow())]
)
def test_signs_decide_without_an_iteration(build, monkeypatch):
    monkeypatch.delattr(growing, "_dense_size")
    assert not growing_poles(build(), lambda _: None).size


def test_an_open_question_is_refused(monkeypatch):
    monkeypatch.setattr(growing, "LARGEST_PRACTICAL_DENSE", 0)
    monkeypatch.setattr("mor_cli.linalg.sparse.adi_budget._WORK_FOR_A_LONE_PROBE", 20)
    with pytest.raises(mor_cli.ReductionError, match="--solver dense"):
        growing_poles(chain(damper=-0.03), lambda _: None)


@pytest.mark.parametrize(("centre", "expected"), [(4.0, True), (2.0, True), (1.999, False)])
def test_a_negative_mass_is_seen(centre, expected):
    assert is_mass(sparse.csr_array(line(400, centre=centre))) is expected


@pytest.mark.parametrize("name", UNSTABLE)
def test_a_band_keeps_the_growing_poles_beyond_it(name):
    model = UNSTABLE[name]()
    result = mor_cli.reduce(model, 20, band=(0, 20 if isinstance(model, Structure) else 0.5), solver="sparse")
    assert result.report["solver"] == "sparse"
    assert_same_poles(all_growing(result.model), growing_poles(model, lambda _: None))


def test_weights_keep_them_too():
    model, low_pass = UNSTABLE["several"](), StateSpace(-0.1, 0.1, 1.0)
    result = mor_cli.reduce(model, 12, output_weight=low_pass, solver="sparse")
    assert_same_poles(all_growing(result.model), growing_poles(model, lambda _: None))


def test_a_surrogate_that_lacks_a_growing_pole_is_not_used(monkeypatch):
    monkeypatch.setattr("mor_cli.reducers.large.projector.modes_of", lambda *_: np.zeros(0))
    monkeypatch.setattr("mor_cli.reducers.large.routes.dense_memory", lambda model: 1e15)
    with pytest.raises(mor_cli.ReductionError, match="lacks the unstable pole"):
        mor_cli.reduce(UNSTABLE["a fast oscillation"](), 6, band=(0, 0.5), solver="sparse")


def test_the_search_goes_on_while_it_finds_poles(monkeypatch):
    monkeypatch.setattr(growing, "LARGEST_PRACTICAL_DENSE", 0)
    model = with_ports(flow(*(oscillator(1 + k, 300 * (k + 1)) for k in range(20))))
    assert_same_poles(growing_poles(model, lambda _: None), all_growing(model))
