"""Better coordinates for a model whose Schur form would not be accurate in its own.

A Schur form is exact for A + ΔA with ‖ΔA‖ ≈ ε‖A‖. That moves the poles of a companion matrix, or the rigid-body poles
of a stiff structure, by far more than the entries determine them. So the model is scaled to suit its response,
turned to its Schur vectors in extended precision, and scaled again, until doubles are enough.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, adjoint, norm, row_norms
from mor_cli.linalg.dense.schur import schur_form, triangularize
from mor_cli.linalg.extended import Wide, wide_product, wide_solve
from mor_cli.linalg.factorization import LU
from mor_cli.linalg.scaling import balance_matrix, response_scales
from mor_cli.linalg.sparse.direct import SingularMatrix
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.poles.boundary import warped

_MOST_ROUNDS = 8
# A round that does not shrink the effect of rounding by this factor is the last.
_WORTHWHILE_GAIN = 4.0
_SAMPLED_POLES = 10
# A pole this far below the fastest one is not told from zero, and gets no sample of its own.
_SLOWEST_SAMPLED = 1e-12


class WideSystem(NamedTuple):
    """x' = A x + B u, y = C x in extended precision."""

    A: Wide
    B: Wide
    C: Wide

    @classmethod
    def projected(cls, model: StateSpace, left: Array, right: Array) -> "WideSystem":
        """(Wᴴ E V)⁻¹ Wᴴ A V and its ports, from the stored matrices. Errors in the bases move poles to second order."""
        test, basis = adjoint(left), Wide.of(right)
        mass = wide_product(test, basis if model.E is None else wide_product(model.E, basis))
        A, B = wide_product(test, wide_product(model.A, basis)), wide_product(test, Wide.of(model.B))
        return cls(wide_solve(mass, A), wide_solve(mass, B), wide_product(model.C, basis))

    def project(self, left: Array, right: Array) -> "WideSystem":
        basis = Wide.of(right)
        test = wide_solve(wide_product(adjoint(left), basis), Wide.of(adjoint(left)))
        return WideSystem(test @ (self.A @ basis), test @ self.B, self.C @ basis)

    def scale(self, scales: Array) -> "WideSystem":
        column = scales[:, None]
        return WideSystem(
            self.A.map(lambda A: A / column * scales),
            self.B.map(lambda B: B / column),
            self.C.map(lambda C: C * scales),
        )

    def rounded(self, D: Array) -> Realization:
        return Realization(self.A.high, self.B.high, self.C.high, D)


def well_conditioned(system: WideSystem, discrete: bool, scatter: float) -> tuple[WideSystem, Array, Array]:
    """An equivalent system in which rounding matters little, with its left and right bases. O(n³) a round.

    Poles within `scatter` of s = 0 or z = 1 are integrators. Coordinates that told them apart would give each a huge
    residue, so they are not sampled.
    """
    scales = _starting_scales(system)
    system, left, right = system.scale(scales), np.diag(1 / scales), np.diag(scales)
    poles, normwise = np.linalg.eigvals(system.A.high), np.inf
    for round_number in range(_MOST_ROUNDS):
        sampled = poles[np.abs(poles - float(discrete)) > scatter]
        scales, reached = response_scales(system.A.high, *_state_sizes(system, sampled, discrete))
        system, left, right = system.scale(scales), left / scales, right * scales
        # The first two rounds may sample at poles that are only rounding, so their figures do not compare.
        if round_number == _MOST_ROUNDS - 1 or (
            round_number > 1 and abs(normwise - reached) < np.log(_WORTHWHILE_GAIN)
        ):
            break
        T, Q = schur_form(system.A.high)
        system, left, right = system.project(Q, Q), left @ Q, right @ Q
        poles, normwise = triangularize(T)[0].diagonal(), reached
    return system, left, right


def _starting_scales(system: WideSystem) -> Array:
    """Osborne's scales, unless they gain nothing: they can be extreme where entries are only rounding."""
    A = system.A.high
    balanced, scales = balance_matrix(np.abs(A))
    is_in_range = norm(A) < 10 * norm(balanced) and scales.max() > scales.min() / EPS
    return np.ones(len(A)) if is_in_range else scales


def _state_sizes(system: WideSystem, poles: Array, discrete: bool) -> tuple[Array, Array]:
    """Rough square roots of the Gramians' diagonals, from the mirror images of a few poles. Any poles will do."""
    A, B, C = (matrix.high for matrix in system)
    poles = warped(poles.astype(complex), discrete)
    fastest = 1.0 if discrete else np.abs(poles).max(initial=0.0) or norm(A) or 1.0
    poles = poles[np.abs(poles) > _SLOWEST_SAMPLED * fastest]
    poles = poles[np.argsort(np.abs(poles))] if poles.size else np.array([-fastest + 0j])
    poles = poles[np.unique(np.linspace(0, len(poles) - 1, _SAMPLED_POLES).round().astype(int))]
    sizes: tuple[list[Array], list[Array]] = ([np.zeros(len(A))], [np.zeros(len(A))])
    for point in 1.1 * np.abs(poles.real) + 0.02 * np.abs(poles) + 1j * poles.imag:
        z = (1 + point) / (1 - point + 1e-3j * abs(point)) if discrete else point
        weight = np.sqrt(abs(abs(z) - 1) if discrete else z.real)
        with suppress(SingularMatrix), np.errstate(all="ignore"):
            factors = LU(z * np.eye(len(A)) - A)
            for found, states in zip(sizes, (factors.solve(B), factors.solve(adjoint(C), adjoint=True))):
                found.append(np.nan_to_num(weight * row_norms(states), posinf=0.0))
    return np.max(sizes[0], axis=0), np.max(sizes[1], axis=0)
