"""Reducing a structure to a smaller M, damping and K, by the best of several bases."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mor_cli.analysis.norms import hinf_peaks
from mor_cli.analysis.peaks import band_sweep
from mor_cli.balancing.values import Truncation
from mor_cli.errors import ReductionError, UnusableOrder
from mor_cli.goals.band import WINDOW, BandError
from mor_cli.goals.goal import Goal
from mor_cli.goals.objectives import WeightedError
from mor_cli.linalg.arrays import Array, adjoint, block_diagonal, dense, is_symmetric
from mor_cli.methods.algorithm import Algorithm, Mode
from mor_cli.methods.catalog import Method
from mor_cli.methods.structures import Bases, balanced_bases, complex_modes, modal_bases, modes_needed, snapshot_bases
from mor_cli.models.mechanical import Mechanical, Structure, mechanical_form, needs_band
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import SchurModel
from mor_cli.models.systems import StateSpace, labelled_like, with_labels
from mor_cli.pipeline.plans.base import Candidate, Plan, Projection
from mor_cli.pipeline.prepared.base import Prepared
from mor_cli.splitting.structure import congruence, split_structure
from mor_cli.tolerances import UNDAMPED
from mor_cli.transfers.parts import Parts
from mor_cli.transfers.whole import Whole

# The result's mass matrix Wᴴ V must be this well conditioned.
_WORST_MASS = 1e10
_MOST_SNAPSHOTS = 80


class StructurePlan(Plan):
    """The result is stored as M, damping and K unless `is_first_order`."""

    has_bound, indivisible = False, "a degree of freedom, which has two states"

    def __init__(
        self, prepared: Prepared, method: Method, algorithm: Algorithm, goal: Goal, is_first_order: bool = False
    ) -> None:
        super().__init__(prepared, method, algorithm, goal)
        parts = prepared.parts
        assert isinstance(parts, Parts | Whole)
        stored, projected = mechanical_form(parts.model), parts.surrogate and parts.surrogate.structure
        if stored is None:
            raise ReductionError("--second-order needs a continuous model given as M, damping and K; drop that option")
        if parts.surrogate and not projected:
            raise ReductionError("this structure could not be projected in second-order form; use --solver dense")
        self._parts, self._stored, self.objective = parts, stored, prepared.objective(goal)
        self._is_first_order = is_first_order and not stored.has_loss_factor
        self._band = parts.band if isinstance(parts, Whole) else goal.warped_band(0)
        self._shapes: Array | None
        self._small, self._shapes = projected() if projected else (stored, None)
        with self.journal.stage("balance", "computing the normal modes"):
            self._structure = split_structure(self._small, self._shapes, stored)
            self._flexible = self._structure.flexible
        if prepared.kept_order > 2 * self._structure.rigid_modes:
            raise ReductionError(
                "a second-order result keeps only rigid-body modes exactly, and this model has other unstable or "
                "undamped ones; use --method modal with --band, add damping, or drop --second-order"
            )

    @property
    def fixed_orders(self) -> list[int]:
        return [2 * self._structure.rigid_modes]

    @property
    def largest_cut(self) -> Truncation:
        return (2 * max(V.shape[1] for _, V in self._bases.values()),)

    def admissible(self, cut: Truncation) -> Truncation:
        return (min(cut, self.largest_cut)[0] // 2 * 2,)

    def cuts(self) -> Sequence[Truncation]:
        return [(count,) for count in range(0 if self.fixed_orders[0] else 2, self.largest_cut[0] + 1, 2)]

    def too_low(self, order: int) -> ReductionError:
        count = self._structure.rigid_modes
        return ReductionError(
            f"order {order} is too low: {count} rigid-body modes must be kept, so the minimum is --order {2 * count}"
        )

    def least_error(self, cut: Truncation) -> float:
        return super().least_error((self.total_orders(cut)[0] - self.prepared.kept_order,))

    def order_of_band(self) -> int:
        ((name, (_, V)),) = self._bases.items()
        if name == "undamped modes":
            count = int(self._band.contains(np.sqrt(np.abs(self._flexible.stiffness.diagonal()))).sum())
        else:
            poles, shapes = self._true_modes[:2]
            count = modes_needed(V, shapes[:, self._band.contains(np.abs(poles))])
        if not count + self._structure.rigid_modes:
            slowest = np.abs(self._true_modes[0]).min(initial=np.inf)
            raise ReductionError(
                f"the band holds no mode; the first is at {slowest:.6g} rad/s, so widen it or give --order"
            )
        return self.fixed_orders[0] + 2 * count

    def reduce(self, cut: Truncation, tune: bool) -> Candidate:
        count, structure = cut[0] // 2, self._structure
        if not count + structure.rigid_modes:
            raise ReductionError("a second-order result needs a degree of freedom; the minimum is --order 2")
        with self.journal.stage("reduce", f"trying {len(self._bases)} bases with {count} degrees of freedom"):
            pairs = {
                name: _leading(W, V, count)
                for name, (W, V) in self._bases.items()
                if min(W.shape[1], V.shape[1]) >= count
            }
            errors = {name: self._error(name, *pair) for name, pair in pairs.items()}
            variant = min(errors, key=errors.__getitem__, default="")
            if errors.get(variant, np.inf) == np.inf:
                raise UnusableOrder(
                    f"no second-order result with {count} degrees of freedom is stable; choose another order"
                )
            W, V = (block_diagonal(basis, np.eye(structure.rigid_modes)) for basis in pairs[variant])
            reduced = congruence(structure.whole, V) if np.array_equal(W, V) else structure.whole.project(W, V)
            reduced = reduced._replace(D=self._flexible_part(variant, *pairs[variant]).D)
            if np.array_equal(W, V):
                reduced = reduced._replace(M=np.eye(reduced.size))
            return self._candidate(reduced, Projection(structure.left @ W, structure.right @ V), variant)

    def _candidate(
        self, reduced: Mechanical, projection: Projection, variant: str | None, names: tuple[str, ...] = ()
    ) -> Candidate:
        model: StateSpace = labelled_like(Structure(reduced), self._parts.model)
        model = with_labels(model, stores_second_order=not self._is_first_order, dof_names=names)
        lists_modes = self.method.selects_modes or needs_band(self._parts.model)
        modes = self._modes_of(reduced) if lists_modes else None
        return Candidate(self.prepared.split_other(model), projection=lambda: projection, variant=variant, modes=modes)

    def _modes_of(self, reduced: Mechanical) -> list[Mode]:
        """Those of the result within the band, each beside the nearest of the model.

        Modal truncation lists all that are true.
        """
        own = split_structure(reduced, None, reduced, self._structure.rigid_modes)
        true = np.abs(self._true_modes[0])
        poles, _, _, heights = complex_modes(own.flexible)
        shifts = np.abs(poles)[:, None] / true - 1 if true.size else np.zeros((len(poles), 1))
        shifts = shifts[np.arange(len(poles)), np.abs(shifts).argmin(axis=1)]
        is_listed = self._band.contains(np.abs(poles))
        if self.method.name == "modal" and "undamped modes" in self._bases:
            is_listed[:] = True
        shares = heights[is_listed] / max(heights[is_listed].sum(), 1e-300)
        return [Mode(0j, np.nan)] * own.rigid_modes + list(
            map(Mode, poles[is_listed].tolist(), shares.tolist(), shifts[is_listed].tolist())
        )

    @cached_property
    def _true_modes(self) -> tuple[Array, Array, Array, Array]:
        return complex_modes(self._flexible)

    @cached_property
    def _bases(self) -> Bases:
        is_congruent = self._structure.left is self._structure.right
        with self.journal.stage("balance", "computing the second-order bases"):
            if self.method.selects_modes:
                return modal_bases(self._flexible, self._band, is_congruent)
            if isinstance(self._parts, Parts):
                # A first-order file holds M⁻¹K and no M, so there may be no symmetry to keep.
                has_symmetry = isinstance(self._parts.model, Structure) or is_symmetric(self._flexible.K)
                return balanced_bases(self._flexible, self.objective, is_congruent and has_symmetry)
            grid = band_sweep(self._true_modes[0], self._band, True, WINDOW)
            grid = grid[np.isfinite(grid)][:: 1 + len(grid) // _MOST_SNAPSHOTS]
            return snapshot_bases(self._flexible, self._band, grid, is_congruent)

    def _flexible_part(self, variant: str, W: Array, V: Array) -> Mechanical:
        """Modes alone get the static flexibility of those that they drop above the band's lower end."""
        flexible, reduced = self._flexible, self._flexible.project(W, V)
        is_corrected = variant.endswith("modes") and (self.method.selects_modes or isinstance(self._parts, Whole))
        if not is_corrected or (self._band.low and variant != "undamped modes") or not flexible.size:
            return reduced
        if self._band.low:
            is_faster = np.abs(flexible.K.diagonal()) >= self._band.low**2
            flexible = flexible.project(*[np.eye(flexible.size)[:, is_faster | V.any(axis=1)]] * 2)
        mine, theirs = (each.Cp @ np.linalg.solve(each.K, each.B) for each in (flexible, reduced))
        return reduced._replace(D=reduced.D + mine - theirs)

    def _error(self, variant: str, W: Array, V: Array) -> float:
        if not V.size or (len(self._bases) == 1 and W is V):
            return 0.0
        if not np.linalg.cond(adjoint(W) @ V) < _WORST_MASS:
            return np.inf
        model = self._flexible_part(variant, W, V)
        if isinstance(self._parts, Whole):
            reduced = Whole(model=Structure(model), small=Structure(model), band=self._band)
            is_growing = not model.has_loss_factor and _grows(reduced.form.poles) and not _grows(self._true_modes[0])
            return np.inf if is_growing else self._flexible_error.estimate(reduced)
        form = _schur_model(model)
        if not form.is_clearly_stable:
            return np.inf
        error = self._form.minus(form)
        if isinstance(self.objective, WeightedError):
            return hinf_peaks(self.objective.weighting.cascade(error), False, self.objective.band)[0].gain
        return hinf_peaks(error, False)[0].gain

    @cached_property
    def _flexible_error(self) -> BandError:
        return BandError(Whole(model=Structure(self._flexible), small=Structure(self._flexible), band=self._band))

    @cached_property
    def _form(self) -> SchurModel:
        return _schur_model(self._flexible)


def _grows(poles: Array) -> bool:
    return bool(np.any(poles.real > UNDAMPED * np.abs(poles)))


def _leading(W: Array, V: Array, count: int) -> tuple[Array, Array]:
    right = np.linalg.qr(V[:, :count])[0]
    return right if np.array_equal(W, V) else np.linalg.qr(W[:, :count])[0], right


def _schur_model(structure: Mechanical) -> SchurModel:
    A, B, C, D, E = structure.first_order()
    return SchurModel.of(
        Realization(np.linalg.solve(dense(E), dense(A)), np.linalg.solve(dense(E), B), C, D), False, rescale=True
    )
