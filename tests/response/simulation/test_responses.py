"""Simulations beside closed forms, SciPy's lsim, plain recursions and ngspice."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.signal
from scipy import sparse

import mor_cli
from mor_cli import StateSpace
from mor_cli.linalg.staircase import separate_infinite
from mor_cli.models.mechanical import Mechanical, Structure
from mor_cli.response.simulation.implicit import _STEP_END, _WEIGHTS
from tests.exports.simulators import ngspice
from tests.generators import canonical_periodic, extended, scrambled_periodic, second_difference, stable_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def random_signal(seed, count, span, inputs, is_even=True):
    random = np.random.default_rng(seed)
    times = np.linspace(0, span, count) if is_even else np.append(0, np.sort(span * random.random(count - 1) ** 2))
    return times, 1 + random.standard_normal((count, inputs))


def by_modes(poles, B, C, times, values):
    """Each mode's exact response to straight lines, one interval after another."""
    state, outputs = np.zeros(len(poles), complex), [np.zeros(len(C))]
    for width, start, end in zip(np.diff(times), values @ B.T, values[1:] @ B.T):
        z = poles * width
        first = np.expm1(z) / np.where(z == 0, 1, z) + (z == 0)
        second = np.where(abs(z) < 1e-4, 0.5 + z / 6, (first - 1) / np.where(z == 0, 1, z))
        state = np.exp(z) * state + width * (first * start + second * (end - start))
        outputs.append((C @ state).real)
    return np.array(outputs)


def on_rows(result, times):
    """The outputs at the signal's own rows, without the rows that the table has gained at peaks."""
    return result.outputs[np.isin(result.times, times)]


def gap(found, true):
    return (np.abs(found - true).max(axis=0) / np.abs(true).max(axis=0)).max()


@pytest.mark.parametrize("count", [7, 3000])
@pytest.mark.parametrize("seed", range(3))
def test_even_times_beside_lsim(seed, count):
    model, (times, values) = stable_model(seed, with_e=bool(seed)), random_signal(seed, count, 9, 2)
    E = np.eye(8) if model.E is None else model.E
    true = scipy.signal.lsim((la.solve(E, model.A), la.solve(E, model.B), model.C, model.D), values, times)[1]
    assert gap(on_rows(mor_cli.simulate(model, signal=(times, values)), times), true) < 1e-10


@pytest.mark.parametrize("is_even", [True, False])
def test_a_stiff_model_with_an_undamped_pair_and_an_integrator(is_even):
    A = la.block_diag([[0, 40.0], [-40, 0]], np.diag([0, -1e-3, -1, -1e6, -1e11]))
    B, C = np.array([[0, 9, 1, 1, 1, 1e6, 1e11]]).T, np.ones((1, 7))
    (poles, vectors), signal = np.linalg.eig(A), random_signal(0, 1500, 30, 1, is_even)
    true = by_modes(poles, la.solve(vectors, B), C @ vectors, *signal)
    assert gap(on_rows(mor_cli.simulate(StateSpace(A, B, C), signal=signal), signal[0]), true) < 1e-9


def test_a_jordan_block_at_uneven_times():
    times = np.append(0, np.geomspace(1e-4, 20, 1200))
    model = StateSpace(np.eye(4, k=1) - np.eye(4), np.eye(4)[:, 3:], np.eye(4)[:1])
    true = 1 - np.exp(-times) * (1 + times + times**2 / 2 + times**3 / 6)
    assert gap(mor_cli.simulate(model, signal=(times, np.ones(len(times)))).outputs, true[:, None]) < 1e-12


@pytest.mark.parametrize("solver", ["dense", "sparse"])
def test_a_repeated_time_is_a_jump(solver):
    result = mor_cli.simulate(StateSpace(-1, 1, 1, 2), signal=([0, 1, 1, 3], [0, 0, 1, 1]), solver=solver)
    assert result.outputs.ravel() == pytest.approx([0, 0, 2, 3 - np.exp(-2)], abs=1e-6)


@pytest.mark.parametrize("solver", ["dense", "sparse"])
def test_a_capacitor_across_a_source_draws_the_slope(solver):
    """The states are the node's voltage, the source's current and an inductor's current."""
    A, E = np.array([[0, 1.0, -1], [1, 0, 0], [1, 0, -1]]), np.diag([3.0, 0, 1])
    A, E = (sparse.block_diag([each, factor * sparse.eye_array(120)]) for each, factor in ((A, -1), (E, 1)))
    model, times = StateSpace(A, -np.eye(123)[:, 1:2], np.eye(123)[1:2], E=E), np.linspace(0, 4, 41)
    result = mor_cli.simulate(model, signal=(times, 2 * times), solver=solver)
    assert gap(result.outputs, 2 * (3 + times - 1 + np.exp(-times))[:, None]) < 1e-6
    assert "derivatives of the inputs" in result.report["notes"][0]
    assert result.report["warnings"] == []


def test_the_implicit_step_is_l_stable_and_of_order_eight():
    def amplification(z):
        euler = 1 / (1 - z / _STEP_END)
        return euler * np.polynomial.polynomial.polyval(1 - euler, _WEIGHTS)

    assert np.abs(amplification(1j * np.geomspace(1e-3, 1e6, 20_000))).max() <= 1 + 1e-14
    errors = [abs(amplification(z) - np.exp(z)) for z in (0.4j, 0.2j)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(9, abs=0.2)


@pytest.mark.parametrize(("count", "is_even"), [(2500, True), (1500, False), (12, False)])
def test_a_large_rod_beside_its_modes(count, is_even):
    size = 1200
    angles = np.pi * np.arange(1, size + 1) / (size + 1)
    shapes = np.sqrt(2 / (size + 1)) * np.sin(np.outer(np.arange(1, size + 1), angles))
    B, C = np.eye(size)[:, [100, 700]], np.eye(size)[[100, 400, 1190]]
    signal = random_signal(1, count, 0.5, 2, is_even)
    result = mor_cli.simulate(StateSpace(second_difference(size), B, C), signal=signal)
    true = by_modes(-4 * (size + 1) ** 2 * np.sin(angles / 2) ** 2 + 0j, shapes.T @ B, C @ shapes, *signal)
    assert gap(on_rows(result, signal[0]), true) < 1e-6
    assert result.report["claims"]["signal.peaks"] == "iterated"
    assert result.report["signal"]["factorizations"] < result.report["signal"]["steps"] / 2


@pytest.mark.parametrize("damping", [0, 0.02])
def test_a_wave_along_a_large_string_reaches_its_far_end(damping):
    size = 600
    K, unit, B = -second_difference(size) / (size + 1) ** 2, sparse.eye_array(size, format="csc"), np.eye(size)[:, :1]
    Cp, Cv = np.eye(size)[[60, 0]] * [[1], [0]], np.eye(size)[[0, 0]] * [[0], [1]]
    model = Structure(Mechanical(unit, damping * K, K, B, Cp, Cv, np.zeros((2, 1))))
    times, values = random_signal(2, 40, 90, 1)
    squares, shapes = la.eigh(K.toarray())
    poles = -damping * squares / 2 + 1j * np.sqrt(squares - (damping * squares / 2) ** 2)
    true = by_modes(poles, shapes.T @ B, (Cp @ shapes + Cv @ shapes * poles) / (1j * poles.imag), times, values)
    assert gap(on_rows(mor_cli.simulate(model, signal=(times, values)), times), true) < 1e-5


@pytest.mark.parametrize("solver", ["dense", "sparse"])
def test_a_netlist_beside_ngspice(solver, tmp_path):
    stages = "".join(f"R{k} n{k} m{k} 2\nL{k} m{k} n{k + 1} 1u\nC{k} n{k + 1} 0 1n\n" for k in range(40))
    (tmp_path / "line.cir").write_text(f".subckt line n0\nRin n0 0 50\n{stages}Rend n40 0 80\n.ends\n")
    times, currents = np.array([0, 0.3, 0.9, 1.0, 4]) * 1e-6, np.array([0, 1, 1, -0.5, 0])
    source = " ".join(f"{time} {current}" for time, current in zip(times, currents))
    bench = f".include line.cir\nX1 a line\nI1 0 a PWL({source})\n.options reltol=1e-9"
    instants, voltages = ngspice(bench, "tran 0.1n 4u 0 0.1n", ["v(a)"])
    instants, voltages = instants[::97], voltages[::97]
    rows = np.union1d(instants, times)
    result = mor_cli.simulate(mor_cli.load("line.cir"), signal=(rows, np.interp(rows, times, currents)), solver=solver)
    assert gap(on_rows(result, instants), voltages) < 1e-5


@pytest.mark.parametrize("solver", ["dense", "sparse"])
def test_a_discrete_model_beside_dlsim(solver):
    model, (times, values) = stable_model(3, discrete=True), random_signal(3, 2001, 200, 2)
    true = scipy.signal.dlsim((model.A, model.B, model.C, model.D, 0.1), values)[1]
    assert gap(mor_cli.simulate(model, signal=(times, values), solver=solver).outputs, true) < 1e-11


def test_a_noncausal_model_looks_ahead():
    model = StateSpace(np.eye(2), [[0], [-1]], [[1, 0]], E=np.eye(2, k=1), dt=1)
    assert mor_cli.simulate(model, signal=(range(4), [5, 6, 8, 9])).outputs.ravel().tolist() == [6, 8, 9, 9]


@pytest.mark.parametrize("solver", ["dense", "sparse"])
def test_a_periodic_descriptor_model_beside_its_recursion(solver):
    causal, values = canonical_periodic(0, [3, 5, 4]), random_signal(0, 700, 1, 2)[1]
    state, true = np.zeros(3), []
    for count, load in enumerate(values):
        A, B, C, D = (steps[count % 3] for steps in (causal.A, causal.B, causal.C, causal.D))
        true.append(C @ state + D @ load)
        state = A @ state + B @ load
    for model in (causal, scrambled_periodic(causal, 1)):
        found = mor_cli.simulate(model, signal=(np.arange(700), values), solver=solver).outputs
        assert gap(found, np.array(true)) < 1e-10


def test_a_periodic_model_is_not_run_after_a_wrong_rank_decision(monkeypatch):
    def careless(E, A):
        return separate_infinite(E, A, noise=0.5 * max(np.linalg.norm(matrix, 2) for matrix in E))

    monkeypatch.setattr("mor_cli.response.splitting.causal_split.separate_infinite", careless)
    A, E = np.diag([0.5, 0.3]), np.diag([1.0, 0.01])
    model = mor_cli.PeriodicSystem([A, A], [np.ones((2, 1))] * 2, [np.ones((1, 2))] * 2, E=[E, E], dt=1)
    with pytest.raises(mor_cli.ReductionError, match="cannot be split reliably"):
        mor_cli.simulate(model, signal=(range(4), [1, 1, 1, 1]))


def test_a_complex_model():
    result = mor_cli.simulate(StateSpace(-1 + 5j, 1, 2j))
    assert gap(result.outputs, 2j * np.expm1((-1 + 5j) * result.times[:, None]) / (-1 + 5j)) < 1e-12


def test_a_descriptor_model_of_index_one_is_its_proper_part():
    model, signal = extended(stable_model(4), 1, chains=[1, 1]), random_signal(4, 50, 5, 2, False)
    proper = mor_cli.reduce(model, 8).model
    assert proper.E is None
    assert gap(*(on_rows(mor_cli.simulate(each, signal=signal), signal[0]) for each in (model, proper))) < 1e-9


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e7])
@pytest.mark.parametrize("size", [30, 1100])
def test_the_step_is_shown_until_it_has_settled(size, unit):
    model = StateSpace(unit * second_difference(size), np.ones((size, 1)), np.ones((1, size)))
    outputs = mor_cli.simulate(model).outputs.ravel()
    steady = np.sum(la.solve(-sparse.csc_array(model.A).toarray(), np.ones(size)))
    assert 0.99 < outputs[-1] / steady < 1
    assert outputs[len(outputs) // 4] < 0.95 * steady


def test_the_rail_under_a_load_agrees_with_its_reduction(collection):
    model, signal = mor_cli.load(collection / "rail5177.mat", inputs=[1, 2]), random_signal(0, 2000, 4500, 2)
    result = mor_cli.reduce(model, 70, verify="none")
    assert result.report["low_rank"]["steps"] < 100, "the basis grew on, though only rounding still changed"
    # These inputs hardly reach the first two outputs, which stay below the reduction's own bound.
    assert max(mor_cli.simulate(model, result.model, signal=signal).report["signal"]["by_output"][2:]) < 1e-5
