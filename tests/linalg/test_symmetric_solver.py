"""L D Lᵀ of sparse symmetric matrices, against dense solves and eigenvalues."""

import multiprocessing

import numpy as np
import pytest
from scipy import sparse

from mor_cli.linalg.factorization import LU
from mor_cli.linalg.sparse import symmetric
from mor_cli.linalg.sparse.direct import Pattern, negative_pivots
from mor_cli.runtime.errors import ReductionError, SingularMatrix

pytest.importorskip("rslab")


def grid(side):
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.csc_array(sparse.kronsum(line, 1.3 * line))


def saddle(random):
    G = sparse.random_array((30, 144), density=0.03, rng=random) + sparse.eye_array(30, 144)
    return sparse.block_array([[grid(12), G.T], [G, None]], format="csc")


KINDS = {
    "definite": lambda random: grid(12),
    "indefinite": lambda random: grid(12) - random.uniform(0.1, 8) * sparse.eye_array(144),
    "complex": lambda random: grid(12) - (random.uniform(0.1, 8) + 0.01j) * sparse.eye_array(144),
    "hermitian": lambda random: grid(12) + 0.2j * (sparse.eye_array(144, k=1) - sparse.eye_array(144, k=-1)),
    "nearly symmetric": lambda random: grid(12) + 1e-9 * sparse.eye_array(144, k=1),
    "saddle": saddle,
}


@pytest.mark.parametrize("decades", [0, 8])
@pytest.mark.parametrize("kind", KINDS)
def test_solves_and_inertia_are_those_of_the_full_matrix_in_any_units(kind, decades):
    for random in map(np.random.default_rng, range(4)):
        matrix = KINDS[kind](random)
        units = 10 ** random.uniform(-decades, decades, (matrix.shape[0], 1))
        scaled, full = sparse.csc_array(matrix * units * units.T), matrix.toarray()
        loads = random.standard_normal((len(full), 2))
        for rhs in (loads, loads @ [[1], [1j]]):
            for adjoint in (False, True):
                wanted = np.linalg.solve(full.conj().T if adjoint else full, rhs)
                found = units * LU(scaled).solve(units * rhs, adjoint)
                assert np.abs(found - wanted).max() <= 1e-10 * np.abs(wanted).max()
        if kind in ("definite", "indefinite", "hermitian"):
            assert negative_pivots(scaled, None) == np.count_nonzero(np.linalg.eigvalsh(full) < 0)


def test_a_pattern_is_analysed_once_for_all_its_shifts(monkeypatch):
    analysed, analyse = [], symmetric.Analysis.__init__
    monkeypatch.setattr(symmetric.Analysis, "__init__", lambda *given: analysed.append(analyse(*given)))
    K, M = sparse.eye_array(144, format="csc"), grid(12)
    pattern, ones = Pattern(abs(K) + abs(M)), np.ones((144, 1))
    for shift in (0, 2, 3j):
        matrix = sparse.csc_array(K + shift * M)
        assert matrix @ LU(matrix, pattern=pattern).solve(ones) == pytest.approx(ones)
    assert len(analysed) == 1
    wider = sparse.csc_array(M @ M)
    assert wider @ LU(wider, pattern=pattern).solve(ones) == pytest.approx(ones)


def test_factors_that_fail_their_residual_are_not_used(monkeypatch):
    solve = symmetric.SymmetricFactors.solve
    monkeypatch.setattr(symmetric.SymmetricFactors, "solve", lambda *given: 1.000001 * solve(*given))
    ones = np.ones((144, 1))
    assert grid(12) @ LU(grid(12)).solve(ones) == pytest.approx(ones, rel=1e-10)


def test_a_singular_matrix_is_refused():
    with pytest.raises(SingularMatrix):
        LU(sparse.block_diag([grid(5), np.ones((2, 2))], format="csc"))


def test_factors_that_cannot_fit_are_refused_before_they_are_made(monkeypatch):
    monkeypatch.setattr("mor_cli.runtime.resources._ALWAYS_AVAILABLE", 0)
    monkeypatch.setattr("mor_cli.runtime.resources.available_memory", lambda: 1000)
    with pytest.raises(ReductionError, match="factoring 144 equations needs"):
        LU(grid(12))


def total_deflection(side):
    return LU(grid(side)).solve(np.ones((side**2, 1))).sum()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
def test_a_forked_process_does_not_wait_for_its_parents_threads():
    own = total_deflection(60)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(total_deflection, [60]).get(timeout=20) == pytest.approx(own)
