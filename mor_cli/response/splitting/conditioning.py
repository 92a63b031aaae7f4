"""Better coordinates for a model whose Schur form would not be accurate in its own.

A Schur form is exact for A + ΔA with ‖ΔA‖ ≈ ε‖A‖. That moves the poles of a companion matrix, or the rigid-body poles
of a stiff structure, by far more than the entries determine them. So the model is scaled to suit its response,
turned to its Schur vectors in extended precision, and scaled again, until doubles are enough.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, adjoint, norm, row_norms
from mor_cli.linalg.extended import DoubleDouble, wide_product, wide_solve
from mor_cli.linalg.factorization import LU
from mor_cli.linalg.scaling import balance_matrix, response_scales
from mor_cli.linalg.schur import schur_form, triangularize
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.response.poles import warped
from mor_cli.runtime.errors import SingularMatrix

_MOST_ROUNDS = 8
# A round that changes the effect of rounding by less than this factor is the last.
_WORTHWHILE_GAIN = 4.0
# Osborne's scales are worth taking if they shrink the norm of A by this factor.
_WORTHWHILE_BALANCING = 10
# The sizes of the states are sampled beside so many poles, from the slowest to the fastest.
_SAMPLED_POLES = 10
# The sample for a pole λ has the real part 1.1·|Re λ| + 0.02·|λ|, so it misses an unstable or an undamped pole too.
_BEYOND_MIRROR = 1.1
_OFF_AXIS = 0.02
# This keeps the image of the point 1 finite under the bilinear map.
_OFF_ONE = 1e-3j
# A pole this far below the fastest one, or in discrete time below a quarter of the sampling rate, is not told from
# zero, and gets no sample of its own.
_SLOWEST_SAMPLED = 1e-12


class WideSystem(NamedTuple):
    """x' = A x + B u, y = C x in extended precision."""

    A: DoubleDouble
    B: DoubleDouble
    C: DoubleDouble

    @classmethod
    def projected(cls, model: StateSpace, left: Array, right: Array) -> "WideSystem":
        """The model on the bases W and V: (Wᴴ E V)⁻¹ Wᴴ A V, (Wᴴ E V)⁻¹ Wᴴ B and C V. O(n³).

        It is made from the stored matrices, so errors in the bases move its poles only to second order.
        """
        test, basis = adjoint(left), DoubleDouble.of(right)
        mass = wide_product(test, basis if model.E is None else wide_product(model.E, basis))
        A, B = wide_product(test, wide_product(model.A, basis)), wide_product(test, DoubleDouble.of(model.B))
        return cls(wide_solve(mass, A), wide_solve(mass, B), wide_product(model.C, basis))

    def project(self, left: Array, right: Array) -> "WideSystem":
        """The system ((Wᴴ V)⁻¹ Wᴴ A V, (Wᴴ V)⁻¹ Wᴴ B, C V), so that W and V need not be biorthogonal."""
        basis = DoubleDouble.of(right)
        test = wide_solve(wide_product(adjoint(left), basis), DoubleDouble.of(adjoint(left)))
        return WideSystem(test @ (self.A @ basis), test @ self.B, self.C @ basis)

    def scale(self, scales: Array) -> "WideSystem":
        """The system (D⁻¹ A D, D⁻¹ B, C D) for D = diag(scales). The scales must be powers of two."""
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

    Each round scales the states so that a rounding of A moves the response least, and then turns them to the Schur
    vectors, in which the next scaling can do more. The rounds end when the effect of rounding has stopped changing.

    Poles within `scatter` of s = 0 or z = 1 are integrators. Coordinates that told them apart would give each a huge
    residue, so the response is not sampled beside them.
    """
    scales = _starting_scales(system)
    system, left, right = system.scale(scales), np.diag(1 / scales), np.diag(scales)
    poles = np.linalg.eigvals(system.A.high)
    previous_effect = np.inf
    for round_number in range(_MOST_ROUNDS):
        sampled = poles[np.abs(poles - float(discrete)) > scatter]
        scales, effect = response_scales(system.A.high, *_state_sizes(system, sampled, discrete))  # a logarithm
        system, left, right = system.scale(scales), left / scales, right * scales
        # The first two rounds may sample at poles that are only rounding, so their figures do not compare.
        has_settled = round_number > 1 and abs(previous_effect - effect) < np.log(_WORTHWHILE_GAIN)
        if has_settled or round_number == _MOST_ROUNDS - 1:
            break
        T, Q = schur_form(system.A.high)
        system, left, right = system.project(Q, Q), left @ Q, right @ Q
        poles = triangularize(T)[0].diagonal()
        previous_effect = effect
    return system, left, right


def _starting_scales(system: WideSystem) -> Array:
    """Osborne's scales, unless they are extreme and gain little, as they are where entries are only rounding."""
    A = system.A.high
    balanced, scales = balance_matrix(np.abs(A))
    gains_little = norm(A) < _WORTHWHILE_BALANCING * norm(balanced)
    is_extreme = scales.max() > scales.min() / EPS
    return np.ones(len(A)) if gains_little and is_extreme else scales


def _state_sizes(system: WideSystem, poles: Array, discrete: bool) -> tuple[Array, Array]:
    """Rough square roots of the diagonals of the two Gramians, from solves at a few points z. O(n³) a point.

    A state's size is the largest norm of its row in √d·(z − A)⁻¹ B, where d is the distance of z from the stability
    boundary; and likewise in the dual. That is one ADI step, which for a stable A underestimates the Gramian. A state
    that no input reaches gets the size 0. The points lie on the unstable side, a little beyond some of the poles or
    their mirror images, so the poles need not be accurate or stable.
    """
    A, B, C = (matrix.high for matrix in system)
    poles = warped(poles.astype(complex), discrete)
    fastest = 1.0
    if not discrete:
        fastest = np.abs(poles).max(initial=0.0) or norm(A) or 1.0
    poles = poles[np.abs(poles) > _SLOWEST_SAMPLED * fastest]
    poles = poles[np.argsort(np.abs(poles))] if poles.size else np.array([-fastest + 0j])
    poles = poles[np.unique(np.linspace(0, len(poles) - 1, _SAMPLED_POLES).round().astype(int))]
    reached, seen = np.zeros(len(A)), np.zeros(len(A))
    for point in _BEYOND_MIRROR * np.abs(poles.real) + _OFF_AXIS * np.abs(poles) + 1j * poles.imag:
        if discrete:
            z = (1 + point) / (1 - point + _OFF_ONE * abs(point))
            weight = np.sqrt(abs(abs(z) - 1))
        else:
            z = point
            weight = np.sqrt(z.real)
        # In a model with several unstable poles, the point for one can fall on another. That point is skipped.
        with suppress(SingularMatrix), np.errstate(all="ignore"):
            factors = LU(z * np.eye(len(A)) - A)
            for sizes, states in ((reached, factors.solve(B)), (seen, factors.solve(adjoint(C), adjoint=True))):
                np.maximum(sizes, np.nan_to_num(weight * row_norms(states), posinf=0.0), out=sizes)
    return reached, seen
