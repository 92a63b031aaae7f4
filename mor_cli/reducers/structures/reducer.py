"""Reducing a structure to a smaller M, damping and K, by the best of several bases."""

from functools import cached_property

import numpy as np

from mor_cli.judge.whole import WholeJudge
from mor_cli.linalg.arrays import Array, adjoint, block_diagonal, dense, is_symmetric
from mor_cli.linalg.factorization import well_conditioned_lu
from mor_cli.linalg.free_modes import SoftModes, drag_on
from mor_cli.linalg.normal_modes import frequency_shifts
from mor_cli.models.base import labelled_like, with_labels
from mor_cli.models.mechanical import Mechanical, Structure, mechanical_form, why_no_gramians
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.contract import Candidate, Job, Projection
from mor_cli.reducers.lti.algorithm import Mode
from mor_cli.reducers.lti.base import PreparedTimeInvariant, TimeInvariantReducer
from mor_cli.reducers.orders import Orders, highest_order_of
from mor_cli.reducers.structures.bases import (
    RankedBasis,
    balanced_bases,
    complex_modes,
    modal_basis,
    modes_needed,
    snapshot_bases,
)
from mor_cli.reducers.structures.normal_coordinates import congruence, split_structure, without_springs
from mor_cli.response.free_body import soft_modes_of
from mor_cli.response.norms import hinf_peaks
from mor_cli.response.peaks import band_sweep
from mor_cli.response.schur_model import SchurModel
from mor_cli.response.whole import Whole, band_speed
from mor_cli.runtime.errors import ReductionError, UnusableOrder
from mor_cli.tolerances import RESONANCE_WINDOW, SINGULAR_CONDITION, TINY, WORST_PROJECTED_MASS

# The response is solved at up to about so many frequencies for a basis of snapshots.
_MOST_SNAPSHOTS = 80
# Where K is singular, the static response is taken at this fraction of the speed of the band.
_BESIDE_ZERO = 1e-3
DEGREE_OF_FREEDOM = "a degree of freedom, which has two states"


class StructureReducer(TimeInvariantReducer):
    """For a structure with Gramians. The result is stored as M, damping and K unless `is_first_order`."""

    def __init__(self, prepared: PreparedTimeInvariant, job: Job, is_first_order: bool = False) -> None:
        super().__init__(prepared, job)
        full, goal = prepared.transfer, job.goal
        stored = mechanical_form(full.model)
        projected = full.surrogate and full.surrogate.structure
        assert stored is not None
        if full.surrogate and not projected:
            raise ReductionError("this structure could not be projected in second-order form; use --solver dense")
        self._stored = stored
        self._is_first_order = is_first_order and not stored.has_loss_factor
        self._band = goal.warped_band(0) if goal.band else full.band
        # The working structure is the stored one, or a surrogate whose basis in the stored one is `_shapes`.
        self._shapes: Array | None
        self._small, self._shapes = projected() if projected else (stored, None)
        with self.journal.stage("balance", "computing the normal modes"):
            self._structure = split_structure(self._small, self._shapes, stored, full.scatter)
            self._flexible = self._structure.flexible
        if full.kept_order > 2 * self._structure.rigid_modes:
            way_out = "say --solver sparse" if goal.band else "give a --band"
            raise ReductionError(
                "a second-order result keeps only rigid-body modes exactly, and this model has other unstable or "
                f"undamped ones; {way_out}, or add damping"
            )

    @property
    def _fixed(self) -> int:
        """The states of the rigid-body modes."""
        return 2 * self._structure.rigid_modes

    @property
    def orders(self) -> Orders:
        rigid, flexible = self._structure.rigid_modes, max(basis.V.shape[1] for basis in self._bases)
        return Orders(
            range(max(2, self._fixed), max(2, self._fixed + 2 * flexible) + 1, 2),
            f"{rigid} rigid-body modes must be kept" if rigid else "a second-order result needs a degree of freedom",
            highest=highest_order_of(self.prepared.transfer),
            indivisible=DEGREE_OF_FREEDOM,
        )

    def least_error(self, order: int) -> float:
        full, values = self.prepared.transfer, self.prepared.hankel_values
        if self.objective or full.is_focused or not values:
            return 0.0
        return values.largest_dropped((order - full.kept_order,))

    @property
    def order_of_band(self) -> int:
        """The order that holds the rigid-body modes, and every mode whose natural frequency is in the band."""
        (basis,) = self._bases
        if basis.is_undamped:
            count = int(self._band.contains(np.sqrt(np.abs(self._flexible.stiffness.diagonal()))).sum())
        else:
            poles, shapes = self._true_modes[:2]
            count = modes_needed(basis.V, shapes[:, self._band.contains(np.abs(poles))])
        if not count + self._structure.rigid_modes:
            slowest = np.abs(self._true_modes[0]).min(initial=np.inf)
            raise ReductionError(
                f"the band holds no mode; the first is at {slowest:.6g} rad/s, so widen it or give --order"
            )
        return self._fixed + 2 * count

    def candidate(self, order: int, tune: bool) -> Candidate:
        """The projection Wᴴ (M, damping, K) V onto the leading columns of the basis with the least forecast error.

        The rigid-body modes are kept beside those columns. The forecast of each basis costs a Schur form of the result,
        and a sweep of the error.
        """
        count = (order - self._fixed) // 2
        structure = self._structure
        with self.journal.stage("reduce", f"trying {len(self._bases)} bases with {count} degrees of freedom"):
            tried = [basis.leading(count) for basis in self._bases if min(basis.W.shape[1], basis.V.shape[1]) >= count]
            errors = list(map(self._error, tried))
            if min(errors, default=np.inf) == np.inf:
                raise UnusableOrder(
                    f"no second-order result with {count} degrees of freedom is stable; choose another order"
                )
            best = tried[int(np.argmin(errors))]
            W, V = (block_diagonal(side, np.eye(structure.rigid_modes)) for side in (best.W, best.V))
            if best.W is best.V:
                reduced = congruence(structure.whole, V)._replace(M=np.eye(V.shape[1]))
            else:
                reduced = structure.whole.project(W, V)
            reduced = reduced._replace(D=self._flexible_part(best).D)
            return self._candidate(reduced, Projection(structure.left @ W, structure.right @ V), best.name)

    def _candidate(
        self, reduced: Mechanical, projection: Projection, variant: str | None, names: tuple[str, ...] = ()
    ) -> Candidate:
        full = self.prepared.transfer.model
        if self._soft_modes:
            reduced = without_springs(reduced, projection.V, self._stored, self._soft_modes.free)
        model: StateSpace = labelled_like(Structure(reduced), full)
        model = with_labels(model, stores_second_order=not self._is_first_order, dof_names=names)
        modes = self._modes_of(reduced, projection.V) if self.method.selects_modes or why_no_gramians(full) else None
        return Candidate(model, projection=lambda: projection, variant=variant, modes=modes)

    def _modes_of(self, reduced: Mechanical, basis: Array) -> list[Mode]:
        """Those of the result within the band, each beside the model's mode of the same shape.

        `basis` leads to the model's degrees of freedom. Modal truncation lists all that are true.
        """
        structure = self._structure
        true_poles, true_shapes, _, _ = self._true_modes
        # Modal coordinates no longer show which modes are rigid, but no flexible one is slower than the model's.
        slowest = np.sqrt(np.abs(self._flexible.K.diagonal()).min(initial=np.inf))
        own = split_structure(reduced, None, reduced, slowest / 2 if structure.rigid_modes else 0.0)
        poles, shapes, _, heights = complex_modes(own.flexible)
        momenta = self._stored.M @ (basis @ own.right[:, : own.flexible.size])
        shapes = adjoint(structure.left[:, : self._flexible.size]) @ momenta @ shapes
        shifts = frequency_shifts(true_poles, true_shapes, poles, shapes)
        is_listed = self._band.contains(np.abs(poles))
        if self.method.selects_modes and not self.method.keeps_boundary and self._bases[0].is_undamped:
            is_listed[:] = True
        shares = heights[is_listed] / max(heights[is_listed].sum(), TINY)
        return [Mode(0j, np.nan)] * own.rigid_modes + list(
            map(Mode, poles[is_listed].tolist(), shares.tolist(), shifts[is_listed].tolist())
        )

    @cached_property
    def _soft_modes(self) -> SoftModes | None:
        """Those to free in a result. A split model with drag keeps its rounding, and so must a result, to cancel it."""
        if not (self._structure.rigid_modes and (modes := soft_modes_of(self._stored))):
            return None
        is_dragged = drag_on(modes.free, self._stored.damping, self._stored.stiffness).any()
        return None if is_dragged and self.prepared.keeps_poles else modes

    @cached_property
    def _true_modes(self) -> tuple[Array, Array, Array, Array]:
        return complex_modes(self._flexible)

    @cached_property
    def _bases(self) -> list[RankedBasis]:
        is_congruent = self._structure.left is self._structure.right
        with self.journal.stage("balance", "computing the second-order bases"):
            if self.method.selects_modes:
                return [modal_basis(self._flexible, self._band, is_congruent)]
            return self._ranked_bases(is_congruent)

    def _ranked_bases(self, is_congruent: bool) -> list[RankedBasis]:
        # A first-order file holds M⁻¹K and no M, so there may be no symmetry to keep.
        has_symmetry = isinstance(self.prepared.transfer.model, Structure) or is_symmetric(self._flexible.K)
        return balanced_bases(self._flexible, self.steering, is_congruent and has_symmetry)

    def _flexible_part(self, basis: RankedBasis) -> Mechanical:
        """The projected flexible part. For modes alone, or an exact DC gain, D gets the static response that is lost.

        That is Cp K⁻¹ B of the model less that of the result, without the dropped modes below the band. O(n³).
        """
        flexible = self._flexible
        reduced = flexible.project(basis.W, basis.V)
        has_only_modes = basis.is_modal and (self.method.selects_modes or not self.prepared.keeps_poles)
        is_corrected = has_only_modes and (basis.is_undamped or not self._band.low)
        if not (is_corrected or self.goal.exact_dc) or not flexible.size:
            return reduced
        if self._band.low and not self.goal.exact_dc:
            is_faster = np.abs(flexible.K.diagonal()) >= self._band.low**2
            chosen = np.eye(flexible.size)[:, is_faster | basis.V.any(axis=1)]
            flexible = flexible.project(chosen, chosen)
        # An unsymmetric structure's rigid modes are among the others, so its static response is taken just beside zero.
        s = 0.0 if well_conditioned_lu(flexible.K, SINGULAR_CONDITION) else _BESIDE_ZERO * band_speed(self._band)
        mine, theirs = (G.Cp @ np.linalg.solve(G.K + s * G.damping + s**2 * G.M, G.B) for G in (flexible, reduced))
        return reduced._replace(D=reduced.D + mine - theirs)

    def _error(self, basis: RankedBasis) -> float:
        """The forecast that ranks a basis: infinite if its mass matrix is singular, and 0 if there is no choice."""
        if not basis.V.size or (len(self._bases) == 1 and basis.W is basis.V):
            return 0.0
        is_regular = np.linalg.cond(adjoint(basis.W) @ basis.V) < WORST_PROJECTED_MASS
        return self._forecast(self._flexible_part(basis)) if is_regular else np.inf

    def _forecast(self, reduced: Mechanical) -> float:
        """The error that counts, of the flexible part alone; infinite if that is not stable."""
        if not (form := _schur_model(reduced)).is_clearly_stable:
            return np.inf
        error = self._form.minus(form)
        weightings = self.steering.weightings if self.steering else ()
        errors = [weighting.cascade(error) for weighting in weightings] or [error]
        return max(hinf_peaks(each, False, self._band)[0].gain for each in errors)

    @cached_property
    def _form(self) -> SchurModel:
        return _schur_model(self._flexible)


class WholeStructureReducer(StructureReducer):
    """For a structure that is taken whole. Its bases need no Gramians, and its poles may be undamped."""

    def _ranked_bases(self, is_congruent: bool) -> list[RankedBasis]:
        grid = band_sweep(self._true_modes[0], self._band, True, RESONANCE_WINDOW)
        grid = grid[np.isfinite(grid)][:: 1 + len(grid) // _MOST_SNAPSHOTS]
        return snapshot_bases(self._flexible, self._band, grid, is_congruent)

    def _forecast(self, reduced: Mechanical) -> float:
        whole = self._whole(reduced)
        return np.inf if self._judge.foreign_pole(whole) else self._judge.peaks(whole)[0].gain

    @cached_property
    def _judge(self) -> WholeJudge:
        return WholeJudge(self._whole(self._flexible))

    def _whole(self, structure: Mechanical) -> Whole:
        model = Structure(structure)
        return Whole(model=model, small=model, band=self._band)


def _schur_model(structure: Mechanical) -> SchurModel:
    A, B, C, D, E = structure.first_order()
    return SchurModel.of(
        Realization(np.linalg.solve(dense(E), dense(A)), np.linalg.solve(dense(E), B), C, D), False, rescale=True
    )
