"""A model whose A is in Schur form: the one decomposition behind its poles, Gramians and frequency response.

Frequencies here are *warped*: ν stands for s = iν in continuous time and for z = (1 + iν)/(1 − iν) in
discrete time. So both have the frequency axis −∞ ≤ ν ≤ ∞, and one search serves them.

A *fragile* pole or point is one at which rounding moves the response most. At a point z, the *states* are
(z − A)⁻¹ B, and the *costates* are C (z − A)⁻¹.
"""

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from mor_cli.linalg.arrays import EPS, Array, Matrix, adjoint, is_hermitian, norm, row_norms, times
from mor_cli.linalg.lyapunov import lyapunov_factor, stein_factor
from mor_cli.linalg.scaling import state_scales
from mor_cli.linalg.schur import schur_form, triangularize
from mor_cli.linalg.square_root import SquareRoot
from mor_cli.linalg.triangular import eigenvectors, flipped_adjoint, solve_shifted
from mor_cli.models.realization import Realization
from mor_cli.response.poles import (
    StoredPencil,
    boundary_points,
    doubtful,
    margins,
    nearest_boundary_points,
    not_stable,
    rounding_level,
    warped,
)

# Maps left and right bases in the coordinates of a part to those of the model it came from.
Embedding = Callable[[Array, Array], tuple[Array, Array]]

# The states at many points are solved for together, up to so many numbers, which take 64 MB.
_ENTRIES_IN_A_BATCH = 4_000_000
# The fragile points belong to so many of the slowest poles, and to so many of the most fragile.
_SLOWEST_POLES = 4
_FRAGILE_POLES = 12
# A pole on the boundary is given this distance from it, whose square does not underflow.
_LEAST_MARGIN = 1e-150
# So many roundings of each entry are allowed for in the Schur form, and so many in the matrix that it came from.
_ROUNDINGS_OF_FORM = 20
_ROUNDINGS_OF_ORIGINAL = 5
# From this order, products with a modal form are quicker in sparse storage.
_SMALLEST_SPARSE = 100
# A sum over modes magnifies rounding by their condition numbers. Up to this one, it stays well below VALUE_ROUNDING.
_WORST_MODE_CONDITION = 100


def in_schur_form(system: Realization, discrete: bool, rescale: bool = True) -> tuple["SchurModel", Embedding]:
    """The model in Schur form, and the map that takes bases back to its own coordinates. O(n³).

    With `rescale`, the states are first scaled by powers of two. A balanced model is not to be rescaled: its entries
    that are only rounding would mislead the scaling.
    """
    A, B, C, D = system
    scales = (state_scales(A, B, C) if rescale and not is_hermitian(A) else np.ones(len(A)))[:, None]
    T, Q = schur_form(A * scales.T / scales)
    Q = _sparse_if_modal(Q)
    model = SchurModel(Realization(T, adjoint(Q) @ (B / scales), (C * scales.T) @ Q, D), discrete)
    return model, lambda left, right: (times(Q, left) / scales, times(Q, right) * scales)


class SchurModel:
    """A `system` whose A is in real or complex Schur form already. `of` brings any other to that form.

    `T` is the triangular form of that A, which is complex if the poles are. Gramians are computed with A, so that those
    of a real model are real. The response is computed with T.
    """

    def __init__(self, system: Realization, discrete: bool) -> None:
        self.system = system
        self.discrete = discrete
        self.order = system.order
        self.is_real = system.is_real
        self.T, self._rotation = triangularize(system.A)
        self._B, self._C = adjoint(self._rotation) @ system.B, system.C @ self._rotation
        self.poles: Array = self.T.diagonal().astype(complex)
        self._operands: tuple[SchurModel, SchurModel] | None = None
        self._is_swept = False

    @classmethod
    def of(cls, system: Realization, discrete: bool, rescale: bool = False) -> "SchurModel":
        return in_schur_form(system, discrete, rescale)[0]

    @property
    def is_stable(self) -> bool:
        return bool(np.all(margins(self.poles, self.discrete) > 0))

    @property
    def is_clearly_stable(self) -> bool:
        """Stable by more than the rounding of this form could undo, so that it has accurate Gramians."""
        return not doubtful(self.T, self.discrete, rounding_level(self.T)).any()

    def not_stable(self, A: Matrix, E: Matrix | None, embed: Embedding, suspects: Array | None = None) -> Array:
        """Mark the poles that are unstable or marginal on the matrices that `embed` leads to."""
        suspects = doubtful(self.T, self.discrete, rounding_level(self.T)) if suspects is None else suspects
        stored = StoredPencil(A, E, lambda left, right: embed(self._rotation @ left, self._rotation @ right))
        return not_stable(self.T, self.discrete, stored, suspects)

    @property
    def warped_poles(self) -> Array:
        return warped(self.poles, self.discrete)

    def minus(self, other: "SchurModel") -> "SchurModel":
        """The difference of the two models. Its response is taken from theirs, which may be in modal form already.

        Each is first given B and C of like size, or the Gramians of one would be lost beside the other's.
        """
        system = self.system.with_balanced_ports().minus(other.system.with_balanced_ports())
        difference = SchurModel(system, self.discrete)
        difference._operands = self, other
        return difference

    def shifted(self, constant: Array) -> "SchurModel":
        """This model plus a constant. It shares whatever has been computed, none of which depends on D."""
        model = copy.copy(self)
        model.system = self.system._replace(D=self.system.D + constant)
        return model

    @cached_property
    def reach_factor(self) -> Array:
        """Z with reachability Gramian Z Zᴴ, for a stable model."""
        return self._gramian_factor(self.system.A, self.system.B)

    @property
    def observe_factor(self) -> Array:
        """L with observability Gramian L Lᴴ. The dual model with its states reversed is in Schur form again."""
        flipped = self._gramian_factor(flipped_adjoint(self.system.A), adjoint(self.system.C)[::-1])
        return np.ascontiguousarray(flipped[::-1])

    @cached_property
    def square_root(self) -> SquareRoot:
        return SquareRoot(self.reach_factor, self.observe_factor)

    def rough_gain(self) -> float:
        """The largest gain at the fragile points and at infinity: a scale, and no more."""
        return float(np.linalg.norm(self.at(np.append(self.fragile_points(), np.inf)), axis=(1, 2)).max())

    def _gramian_factor(self, T: Array, B: Array) -> Array:
        return (stein_factor if self.discrete else lyapunov_factor)(T, B)

    def balanced(self, order: int) -> Realization:
        """The leading `order` states of the balanced realization."""
        return self.system.project(*self.square_root.bases(order))

    def response(self, frequencies: Array) -> Array:
        """The transfer function at each warped frequency."""
        return self.at(boundary_points(frequencies, self.discrete))

    def dc_gain(self) -> Array:
        gain = self.response(np.zeros(1))[0]
        return gain.real if self.is_real else gain

    def at(self, points: Array) -> Array:
        """The transfer function at each point, stacked along the first axis."""
        values = np.repeat(self.system.D[None], len(points), axis=0).astype(complex)
        finite = np.flatnonzero(np.isfinite(points))
        batch = max(1, _ENTRIES_IN_A_BATCH // max(1, self.order * min(self.system.D.shape)))
        for start in range(0, len(finite), batch):
            chosen = finite[start : start + batch]
            values[chosen] += self._strictly_proper(points[chosen])
        return values

    def _strictly_proper(self, points: Array) -> Array:
        """C (z − T)⁻¹ B, by back substitution in O(n²·min(m, p)) a point.

        Once a sweep would cost more than the eigenvectors of T, it is summed over the modes, in O(n·m·p) a point.
        """
        if self._operands:
            return self._operands[0]._strictly_proper(points) - self._operands[1]._strictly_proper(points)
        outputs, inputs = self.system.D.shape
        self._is_swept |= _SMALLEST_SPARSE < self.order <= 2 * len(points) * min(inputs, outputs)
        if not (self._is_swept and self._modal_ports):
            return self._C @ self._states(points) if inputs <= outputs else self._costates(points) @ self._B
        B, C = self._modal_ports
        fractions = 1 / (points[:, None, None] - self.poles)
        if inputs < outputs:
            return np.tensordot(fractions * B.T, C.T, 1).transpose(0, 2, 1)
        return np.tensordot(fractions * C, B, 1)

    @cached_property
    def _modal_ports(self) -> tuple[Array, Array] | None:
        """X⁻¹ B and C X for the eigenvectors X of T. None if the modes would cancel each other, and so lose digits."""
        with np.errstate(all="ignore"):
            right = eigenvectors(self.T)
            left = get_lapack_funcs("trtri", (right,))(right.T, lower=True, unitdiag=True)[0].T
            conditions = np.linalg.norm(left, axis=1) * np.linalg.norm(right, axis=0)
        return (left @ self._B, self._C @ right) if conditions.max() <= _WORST_MODE_CONDITION else None

    def sensitivity(self, points: Array) -> Array:
        """‖C (z − A)⁻¹‖·‖(z − A)⁻¹ B‖: how far a unit perturbation of A can move the response at each point."""
        return np.linalg.norm(self._states(points), axis=(1, 2)) * np.linalg.norm(self._costates(points), axis=(1, 2))

    def modal_residues(self) -> Array:
        """The size of each pole's residue."""
        from mor_cli.response.rational.terms import diagonalized

        terms = diagonalized(Realization(self.T, self._B, self._C, self.system.D))[0]
        if np.array_equal(terms.poles, self.poles):
            return terms.residue_norms
        return terms.residue_norms[np.abs(terms.poles - self.poles[:, None]).argmin(axis=1)]

    def transient_sizes(self) -> Array:
        """The size of each pole's term in the step response: its residue over its distance from s = 0 or z = 1."""
        return self.modal_residues() / np.abs(self.poles - float(self.discrete))

    def fragile_poles(self, count: int) -> Array:
        """The `count` poles whose peaks change most when rounding moves them; one of each conjugate pair.

        A peak has the height ‖residue‖/d for a pole λ at the distance d from the boundary. Moving the pole by ε·|λ|
        changes that by ε·|λ|·‖residue‖/d². The residues are estimated as if T were diagonal.
        """
        margin = np.maximum(np.abs(margins(self.poles, self.discrete)), _LEAST_MARGIN)
        with np.errstate(over="ignore", invalid="ignore"):
            fragility = row_norms(self._B) * row_norms(self._C.T) * np.abs(self.poles) / margin**2
        poles = self.poles[np.argsort(-fragility)]
        return (poles[poles.imag >= 0] if self.is_real else poles)[:count]

    def fragile_points(self) -> Array:
        """Where rounding moves the response most: DC, the most fragile peaks, and the slowest poles' corners."""
        slowest = self.poles[np.argsort(margins(self.poles, self.discrete))[:_SLOWEST_POLES]]
        peaks = nearest_boundary_points(np.append(slowest, self.fragile_poles(_FRAGILE_POLES)), self.discrete)
        corners = np.abs(warped(slowest[slowest.imag == 0], self.discrete))
        return np.unique(np.append(peaks, boundary_points(np.append(0, corners), self.discrete)))

    def resolvents(self, points: Array) -> tuple[Array, Array]:
        """(z − A)⁻¹ B and (C (z − A)⁻¹)ᴴ, each with the columns for all points side by side."""
        states, costates = self._states(points), self._costates(points).conj().transpose(0, 2, 1)
        return self._rotation @ np.hstack(list(states)), self._rotation @ np.hstack(list(costates))

    def rounding_error(self) -> float:
        """How far rounding the entries of this form can move the response. O(n²) for each fragile point z.

        To first order that is a few times ε·|C (z − T)⁻¹|·(|z| + |T|)·|(z − T)⁻¹ B|, with absolute values entry by
        entry.
        """
        points = self.fragile_points()
        states, costates = np.abs(self._states(points)), np.abs(self._costates(points))
        loads = np.hsplit(abs(_sparse_if_modal(self.T)) @ np.hstack(list(states)), len(points))
        forces = np.abs(points)[:, None, None] * states + loads
        return _ROUNDINGS_OF_FORM * EPS * float(np.linalg.norm(costates @ forces, axis=(1, 2)).max())

    def decomposition_error(self, original: Realization, embed: Embedding) -> float:
        """How far the decomposition of `original` has moved the response, measured at the fragile points.

        Let X = (z − T)⁻¹ B_T and Yᴴ = C_T (z − T)⁻¹ be this form's states and costates, and let `embed` take them to V
        and W in the original's coordinates. To first order, the response has moved by at most

            ‖Wᴴ A V − Yᴴ T X‖ + ‖C V − C_T X‖ + ‖Wᴴ B − Yᴴ B_T‖.

        The result is twice that, plus a few times ε·|W|ᵀ·|A|·|V| for the original's own rounding. O(n²) a point.
        """
        A, B, C, _ = original
        T, own_B, own_C, _ = self.system
        points = self.fragile_points()
        all_X, all_Y = self.resolvents(points)
        all_W, all_V = embed(all_Y, all_X)
        A, T = _sparse_if_modal(A), _sparse_if_modal(T)
        terms = (all_X, all_Y, all_W, all_V, times(A, all_V), times(T, all_X), abs(A) @ np.abs(all_V))
        worst = 0.0
        for X, Y, W, V, AV, TX, forces in zip(*(np.hsplit(term, len(points)) for term in terms)):
            moved = norm(adjoint(W) @ AV - adjoint(Y) @ TX)
            moved += norm(C @ V - own_C @ X) + norm(adjoint(W) @ B - adjoint(Y) @ own_B)
            worst = max(worst, 2 * moved + _ROUNDINGS_OF_ORIGINAL * EPS * norm(np.abs(W).T @ forces))
        return worst

    def _states(self, points: Array) -> Array:
        return _resolvent(self.T, points, self._B)

    def _costates(self, points: Array) -> Array:
        solved = _resolvent(self._flipped, points.conj(), adjoint(self._C)[::-1])
        return solved[:, ::-1].conj().transpose(0, 2, 1)

    @cached_property
    def _flipped(self) -> Array:
        return flipped_adjoint(self.T)


def _sparse_if_modal(matrix: Array) -> Matrix:
    """The matrix in sparse storage if it is large and has at most two entries a row on average, as a modal form has."""
    is_modal = len(matrix) > _SMALLEST_SPARSE and np.count_nonzero(matrix) <= 2 * len(matrix)
    return sparse.csr_array(matrix) if is_modal else matrix


def _resolvent(T: Array, points: Array, rhs: Array) -> Array:
    """(z − T)⁻¹ rhs for each point z, stacked along the first axis."""
    rows, width = rhs.shape
    solved = solve_shifted(T, np.repeat(points, width), np.tile(rhs, len(points)))
    return solved.reshape(rows, len(points), width).transpose(1, 0, 2)
