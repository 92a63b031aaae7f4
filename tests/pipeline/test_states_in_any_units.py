"""No unit, order of rows or choice of coordinates changes what a start or a field means."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
from scipy import sparse

import mor_cli
from tests.started_models import chain, frame, rod


def saved(variables, name="model.mat", **reading):
    scipy.io.savemat(name, variables)
    return mor_cli.load(name, **reading)


def test_a_faint_output_that_only_the_start_moves_counts_by_its_own_size():
    A = la.block_diag(-chain(np.random.default_rng(0), 20), -0.1 * chain(np.random.default_rng(1), 20))
    B, C = np.eye(40, 1), np.eye(40)[[5, 30]] * [[1], [1e-7]]
    variables = {"A": A, "B": B, "C": C, "x0": np.linspace(1, 2, 40)}
    full, flipped = saved(variables), saved(variables | {"C": C * [[1], [-1]]}, "flipped.mat")
    assert not mor_cli.check(full, flipped)
    result = mor_cli.reduce(full).model
    times = np.linspace(0, 500, 51)
    own, other = (np.array([m.C[1] @ la.expm(m.A * t) @ m.initial_state for t in times]) for m in (full, result))
    assert np.abs(own - other).max() <= 0.01 * np.abs(own).max()


@pytest.mark.parametrize("size", [300, 600])
def test_each_quantity_of_a_field_is_right_by_its_own_size(size):
    line = size**2 / 100 * (np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size))
    A, B = la.block_diag(line, 0.03 * line), np.zeros((2 * size, 1))
    B[0], B[size] = 1e5, 1e-2
    mor_cli.simulate(saved({"A": sparse.csc_array(A), "B": B, "C": B.T}), duration=10, samples=11, fields="f.npz")
    found = np.load("f.npz")
    rates, V = la.eigh(A)
    exact = (np.expm1(np.outer(found["time"], rates)) / rates * (V.T @ B[:, 0])) @ V.T
    for own, right in zip(np.hsplit(found["states"], 2), np.hsplit(exact, 2)):
        assert np.abs(own - right).max() <= 1e-3 * np.abs(right).max()


def test_ignoring_x0_starts_a_structure_from_rest():
    assert saved(frame(0), var="x0=0").initial_state is None


@pytest.mark.parametrize("file", ["rows.csv", "heading.csv", "named.npz"])
def test_a_start_is_matched_to_the_states_by_name(file):
    variables = rod(0, 12)
    names, start = [f"T{k}" for k in range(12)], variables.pop("x0")
    model = saved(variables | {"StateName": np.array(names, object)})
    np.savetxt("rows.csv", np.column_stack([names, start])[::-1], "%s", ",")
    np.savetxt("heading.csv", np.vstack([names, start])[:, ::-1], "%s", ",")
    np.savez("named.npz", x0=start[::-1], StateName=names[::-1])
    assert mor_cli.simulate(model, initial=file).outputs[0] == pytest.approx(variables["C"] @ start)


def test_a_model_whose_output_is_zero_at_dc_has_a_steady_state():
    T = np.array([[1.0, 0.3], [-0.7, 2.0]])
    model = mor_cli.StateSpace(T @ [[0, 1], [-4, -0.5]] @ la.inv(T), T @ [[0], [1]], [[0, 1]] @ la.inv(T))
    assert np.abs(mor_cli.simulate(model, initial="steady").outputs).max() < 1e-12


def test_a_nearly_triangular_model_is_stepped_without_cancellation():
    random = np.random.default_rng(0)
    rates = np.diag(-np.geomspace(0.01, 300, 60)) + np.diag(np.geomspace(0.01, 300, 59), -1)
    Q = la.qr(random.standard_normal((60, 60)))[0]
    A, B, C = Q @ la.expm(rates) @ Q.T, random.standard_normal((60, 1)), random.standard_normal((1, 60))
    found = mor_cli.simulate(mor_cli.StateSpace(A, B, C, dt=1), duration=20).outputs[1:, 0]
    exact = np.cumsum([(C @ np.linalg.matrix_power(A, k) @ B).item() for k in range(20)])
    assert found == pytest.approx(exact, rel=1e-8)
