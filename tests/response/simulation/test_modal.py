"""Structures that are stepped by their modes, against closed forms and SciPy."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.signal
from scipy import sparse

import mor_cli
from mor_cli.models.mechanical import Mechanical, Structure


def chain(size, is_held):
    K = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    K[-1, -1], K[0, 0] = 1, 1 + is_held
    return K


@pytest.mark.parametrize("is_held", [True, False])
@pytest.mark.parametrize(("alpha", "beta"), [(0, 0), (0.2, 0), (0, 0.01), (0.1, 3)])
def test_rayleigh_damping_gives_scipys_response(alpha, beta, is_held):
    random = np.random.default_rng(1)
    M, K = np.diag(random.uniform(1, 3, 8)), 40 * chain(8, is_held)
    B, Cp, Cv = random.standard_normal((8, 2)), *random.standard_normal((2, 3, 8))
    model = Structure(Mechanical(M, alpha * M + beta * K, K, B, Cp, Cv, np.ones((3, 2))))
    times, forces = np.linspace(0, 10, 101), random.standard_normal((101, 2))
    A = np.block([[0 * K, np.eye(8)], [-np.linalg.solve(M, np.hstack([K, alpha * M + beta * K]))]])
    system = A, np.vstack([0 * B, np.linalg.solve(M, B)]), np.hstack([Cp, Cv]), model.D
    result = mor_cli.simulate(model, signal=(times, forces))
    assert result.outputs[np.isin(result.times, times)] == pytest.approx(
        scipy.signal.lsim(system, forces, times)[1], abs=1e-9
    )


def test_a_long_chain_without_damping_is_stepped_exactly():
    size, times = 600, np.linspace(0, 3000, 61)
    tip = np.eye(size)[-1:]
    K = chain(size, True)
    model = Structure(Mechanical(np.eye(size), 0 * K, K, tip.T, tip, 0 * tip, np.zeros((1, 1))))
    angles = (2 * np.arange(size) + 1) * np.pi / (2 * size + 1)
    speeds, residues = 2 * np.sin(angles / 2), 4 * np.sin(size * angles) ** 2 / (2 * size + 1)
    result = mor_cli.simulate(model, signal=(times, np.ones(61)))
    wanted = (1 - np.cos(np.outer(result.times, speeds))) @ (residues / speeds**2)
    assert result.outputs.ravel() == pytest.approx(wanted, abs=1e-7)


@pytest.mark.parametrize("is_held", [True, False])
@pytest.mark.parametrize("ratio", [0, 0.02])
def test_a_large_chain_needs_only_the_modes_that_a_slow_load_reaches(ratio, is_held):
    size, times = 1200, np.linspace(0, 4000, 201)
    K, load = chain(size, is_held), np.sin(np.arange(size) / 500)[:, None]
    tip, forces = np.eye(size)[-1:], np.sin(times / 300) ** 2
    mass = sparse.eye_array(size, format="csc")
    model = Structure(Mechanical(mass, 0 * mass, sparse.csc_array(K), load, tip, 0 * tip, np.zeros((1, 1)), ratio))
    squares, shapes = la.eigh_tridiagonal(K.diagonal(), K.diagonal(1))
    wanted = sum(
        residue * scipy.signal.lsim(([1], [1, 2 * ratio * np.sqrt(square), square]), forces, times)[1]
        for square, residue in zip(squares.clip(min=0)[:150], shapes[-1] * (load.T @ shapes)[0])
    )
    result = mor_cli.simulate(model, signal=(times, forces))
    assert result.report["signal"]["modes"] < 200
    assert np.abs(result.outputs[np.isin(result.times, times), 0] - wanted).max() < 2e-5 * np.abs(wanted).max()


@pytest.mark.parametrize("beta", [0, 0.05])
def test_deflections_without_mass_follow_their_load(beta):
    """Two point masses share each pair of degrees of freedom, so M is singular though its diagonal is not."""
    M, K = np.kron(np.eye(4), np.ones((2, 2))), 40 * chain(8, True)
    B, times = np.eye(8)[:, 4:5], np.linspace(0, 5, 51)
    model = Structure(Mechanical(M, beta * K, K, B, B.T, 0 * B.T, np.zeros((1, 1))))
    inverses, shapes = la.eigh(M, K)
    wanted = sum(
        weight**2 * scipy.signal.lsim(([1], [mass, beta, 1]), np.sin(times), times)[1]
        for mass, weight in zip(np.where(inverses > 1e-12, inverses, 0), shapes[4])
    )
    result = mor_cli.simulate(model, signal=(times, np.sin(times)))
    assert result.outputs[np.isin(result.times, times), 0] == pytest.approx(wanted, abs=1e-9)


def test_a_sensor_that_symmetry_holds_at_rest_is_no_reason_to_refuse():
    K = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(1201, 1201), format="csc")
    mass, places = sparse.eye_array(1201, format="csc"), np.linspace(-1, 1, 1201)
    Cp = np.vstack([np.eye(1201)[600], places**3])
    model = Structure(Mechanical(mass, 0 * mass, K, np.cos(places)[:, None], Cp, 0 * Cp, np.zeros((2, 1)), 0.02))
    moving, still = np.abs(mor_cli.simulate(model, duration=3000).outputs).max(axis=0)
    assert still < 1e-9 * moving
