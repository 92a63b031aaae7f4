"""Reducing a structure to a smaller M, damping and K."""

from collections.abc import Sequence

import numpy as np

from mor_cli.analysis.norms import hinf_peaks
from mor_cli.balancing.values import Truncation
from mor_cli.errors import ReductionError, UnusableOrder
from mor_cli.goals.goal import Goal
from mor_cli.goals.objectives import WeightedError
from mor_cli.linalg.arrays import Array, adjoint, block_diagonal, dense, is_symmetric
from mor_cli.methods.algorithm import Algorithm
from mor_cli.methods.catalog import Method
from mor_cli.methods.structures import balanced_bases, modal_bases
from mor_cli.models.mechanical import Mechanical
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import SchurModel
from mor_cli.models.systems import StateSpace, labelled_like, with_labels
from mor_cli.pipeline.plans.base import Candidate, Projection
from mor_cli.pipeline.plans.time_invariant import TimeInvariantPlan
from mor_cli.pipeline.prepared.time_invariant import PreparedTimeInvariant
from mor_cli.splitting.structure import split_structure

# The result's mass matrix Wᴴ V must be this well conditioned.
_WORST_MASS = 1e10


class SecondOrderPlan(TimeInvariantPlan):
    def __init__(self, prepared: PreparedTimeInvariant, method: Method, algorithm: Algorithm, goal: Goal) -> None:
        super().__init__(prepared, method, algorithm, goal)
        with self.journal.stage("balance", "computing the second-order bases"):
            self._structure = split_structure(prepared.parts)
            self._flexible = self._structure.flexible
            self._bases = (modal_bases if method.selects_modes else balanced_bases)(self._flexible, self.objective)
            self._form = _schur_model(self._flexible)

    has_bound, indivisible = False, "a degree of freedom, which has two states"
    characteristic_values = None

    @property
    def fixed_orders(self) -> list[int]:
        return [2 * self._structure.rigid_modes]

    @property
    def largest_cut(self) -> Truncation:
        return (2 * max(V.shape[1] for _, V in self._bases.values()),)

    def admissible(self, cut: Truncation) -> Truncation:
        return (min(cut, self.largest_cut)[0] // 2 * 2,)

    def cuts(self) -> Sequence[Truncation]:
        return [(count,) for count in range(0 if self._structure.rigid_modes else 2, self.largest_cut[0] + 1, 2)]

    def least_error(self, cut: Truncation) -> float:
        return super().least_error((self.total_orders(cut)[0] - self.prepared.kept_order,))

    def order_of_band(self) -> int:
        speeds = np.sqrt(np.abs(np.linalg.eigvals(self._flexible.K)))
        return self.fixed_orders[0] + 2 * int(self.goal.warped_band(0).contains(speeds).sum())

    def reduce(self, cut: Truncation, tune: bool) -> Candidate:
        count, structure, full = cut[0] // 2, self._structure, self.prepared.parts
        if not count + structure.rigid_modes:
            raise ReductionError("a second-order result needs a degree of freedom; the minimum is --order 2")
        with self.journal.stage("reduce", f"trying {len(self._bases)} bases with {count} degrees of freedom"):
            pairs = {name: _orthonormal(W[:, :count], V[:, :count]) for name, (W, V) in self._bases.items()}
            errors = {name: self._error(*pair) for name, pair in pairs.items()}
            variant = min(errors, key=errors.__getitem__)
            if errors[variant] == np.inf:
                raise UnusableOrder(
                    f"no second-order result with {count} degrees of freedom is stable; choose another order"
                )
            W, V = (block_diagonal(basis, np.eye(structure.rigid_modes)) for basis in pairs[variant])
            reduced = structure.whole.project(W, V)
            if np.array_equal(W, V) and all(map(is_symmetric, structure.whole[:3])):
                M, damping, K = ((matrix + adjoint(matrix)) / 2 for matrix in reduced[:3])
                reduced = reduced._replace(M=M, damping=damping, K=K)
            reduced = reduced._replace(D=self._feedthrough(self._flexible.project(*pairs[variant])))
            model = with_labels(labelled_like(StateSpace(*reduced.first_order()), full.model), stores_second_order=True)
            parts = self.prepared.split_other(model)
        modes = np.append(parts.stable.poles, parts.kept.poles) if self.method.selects_modes else None
        return Candidate(
            parts, projection=lambda: Projection(structure.left @ W, structure.right @ V), variant=variant, modes=modes
        )

    def _feedthrough(self, reduced: Mechanical) -> Array:
        """Modal truncation adds the static flexibility of what it drops, unless modes below its band are among that."""
        if not self.method.selects_modes or self.goal.warped_band(0).low:
            return reduced.D
        mine, theirs = (each.Cp @ np.linalg.solve(each.K, each.B) for each in (self._flexible, reduced))
        return reduced.D + mine - theirs

    def _error(self, W: Array, V: Array) -> float:
        if len(self._bases) == 1 or not V.size:
            return 0.0
        if not np.linalg.cond(adjoint(W) @ V) < _WORST_MASS:
            return np.inf
        reduced = _schur_model(self._flexible.project(W, V))
        if not reduced.is_clearly_stable:
            return np.inf
        error = self._form.minus(reduced)
        if isinstance(self.objective, WeightedError):
            return hinf_peaks(self.objective.weighting.cascade(error), False, self.objective.band)[0].gain
        return hinf_peaks(error, False)[0].gain


def _orthonormal(W: Array, V: Array) -> tuple[Array, Array]:
    return np.linalg.qr(W)[0], np.linalg.qr(V)[0]


def _schur_model(structure: Mechanical) -> SchurModel:
    A, B, C, D, E = structure.first_order()
    return SchurModel.of(
        Realization(np.linalg.solve(dense(E), dense(A)), np.linalg.solve(dense(E), B), C, D), False, rescale=True
    )
