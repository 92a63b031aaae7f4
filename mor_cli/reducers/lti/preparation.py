"""From a time-invariant model and a job to the model as the methods need it: split into its parts, or whole."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mor_cli.judge.base import Objective
from mor_cli.judge.time_invariant import SplitJudge
from mor_cli.linalg.arrays import Array
from mor_cli.models.mechanical import NoGramians, Structure, mechanical_form, why_no_gramians
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.contract import Job, Prepared, Reducer, resumed, split_properties
from mor_cli.reducers.hankel_values import HankelValues
from mor_cli.reducers.large.accuracy import Accuracy, Focus, Route
from mor_cli.reducers.large.routes import is_large, split
from mor_cli.reducers.lti.algorithm import algorithm_for
from mor_cli.reducers.lti.balancing import Balancing
from mor_cli.reducers.lti.base import PreparedTimeInvariant
from mor_cli.reducers.lti.reducer import BalancedReducer
from mor_cli.reducers.orders import fixed_orders
from mor_cli.response.parts import Boundary, Parts
from mor_cli.response.peaks import WHOLE_AXIS
from mor_cli.response.schur_model import SchurModel
from mor_cli.response.splitting.probing import direct_dc_gain
from mor_cli.runtime.errors import ReductionError

if TYPE_CHECKING:
    from mor_cli.reports.drawings import Curves, Detail

# A search by the measured error may use at least so many modes.
_MODES_FOR_A_SEARCH = 40
# A model looks discrete if no pole lies further outside the unit circle than a rounded integrator does,
_ON_THE_CIRCLE = 1e-6
# and some pole has at least this real part.
_CLEARLY_GROWING = 1e-3


def prepare(job: Job) -> Prepared:
    """The model is split, unless it has no Gramians or is a large structure that needs none in its band."""
    model, settings, journal = job.model, job.settings, job.journal
    accuracy = accuracy_for(job)
    route = Route(settings.effective_solver, job.is_patient, accuracy)
    focus = accuracy.focus or Focus()
    no_gramians = why_no_gramians(model)
    large = is_large(model, route.solver)
    has_band = focus.band != WHOLE_AXIS or (focus.boundary and not job.goal.accuracy)
    would_keep_all = bool(job.goal.accuracy) and not job.method.takes_all_poles
    if no_gramians and not has_band and (large or would_keep_all or no_gramians is NoGramians.LOSS_FACTOR):
        raise ReductionError(_band_advice(model, no_gramians))
    stays_whole = has_band and (no_gramians or (large and accuracy.may_stay_whole))
    with journal.stage("split", "separating the stable part"):
        if not stays_whole:
            parts = _parts_of(model, lambda each: split(each, route, Boundary(settings.offset), journal.progress))
            if not (accuracy.may_stay_whole and focus.band != WHOLE_AXIS and _keeps_moving_poles(parts)):
                return PreparedSplit(job, parts, accuracy)
        from mor_cli.reducers.structures.preparation import prepare_whole

        return prepare_whole(job, route)


def _band_advice(model: StateSpace, reason: NoGramians) -> str:
    from mor_cli.reducers.structures.band_advice import band_advice

    return band_advice(model, reason)


def _parts_of(model: StateSpace, split_one: Callable[[StateSpace], Parts]) -> Parts:
    if not isinstance(model, Structure):
        return split_one(model)
    from mor_cli.response.free_body import split_free

    return split_free(model, split_one)


def _with_exact_rigid_modes(parts: Parts) -> Parts:
    if not (parts.kept_order and isinstance(parts.model, Structure)):
        return parts
    from mor_cli.response.free_body import with_exact_rigid_modes

    return with_exact_rigid_modes(parts)


def _keeps_moving_poles(parts: Parts) -> bool:
    """Whether any kept pole is not a rigid-body mode. A second-order result can keep only those exactly."""
    return bool(np.any(np.abs(parts.kept.poles) > parts.scatter + parts.boundary.noise))


def accuracy_for(job: Job) -> Accuracy:
    """How finely any command resolves a large model. A goal may need it where its gain is low, so it gets more."""
    model, goal, method, limits = job.model, job.remaining_goal, job.method, job.limits
    has_own_error = algorithm_for(method).objective is not None
    if goal.is_for_use and not goal.band:
        # The error counts where the gain is far below its peak, so the request does not say how fine is enough.
        return Accuracy()
    has_focus = goal.band or goal.input_weight or goal.output_weight or method.keeps_boundary
    if not has_focus or (limits and limits.needs_all_frequencies and not why_no_gramians(model)):
        if goal.kind or has_own_error:
            return Accuracy(job.order, is_for_goal=True)
        return Accuracy(job.order, job.error, job.relative_error)
    # The values within the focus are those of a band or of weights, and of no other goal or limit.
    is_for_goal = bool(limits or has_own_error or goal.kind not in (None, "band", "weighted"))
    is_second_order = method.keeps_boundary or (job.second_order and goal.kind == "band")
    may_stay_whole = is_second_order or bool(limits and why_no_gramians(model))
    error = None if goal.is_for_use else job.error
    return Accuracy(job.order, error, job.relative_error, is_for_goal, _focus_of(job), may_stay_whole)


def _focus_of(job: Job) -> Focus:
    """What a surrogate must resolve for this job: the band, the weights, and any modes or boundary."""
    from mor_cli.judge.weighting import emphasis_of

    goal, method = job.remaining_goal, job.method
    band = goal.warped_band(job.model.dt)
    mode_count = 0
    if method.selects_modes and job.order is not None:
        mode_count = job.order // 2
    elif method.selects_modes and (job.error or job.relative_error):
        mode_count = _MODES_FOR_A_SEARCH
    return Focus(
        band._replace(low=0.0) if goal.exact_dc else band,
        emphasis_of(goal),
        modes=method.selects_modes or why_no_gramians(job.model) is NoGramians.UNDAMPED,
        mode_count=mode_count,
        boundary=method.keeps_boundary,
        assumes_stable=goal.assumes_stable,
    )


class PreparedSplit(PreparedTimeInvariant):
    """`accuracy` says how finely the surrogate of a large model was made."""

    transfer: Parts

    def __init__(self, job: Job, parts: Parts, accuracy: Accuracy) -> None:
        super().__init__(job, SplitJudge(parts))
        self._accuracy = accuracy

    @cached_property
    def balancing(self) -> Balancing:
        with self.journal.stage("balance", "computing the Gramians and Hankel singular values"):
            return Balancing(self.transfer)

    @property
    def hankel_values(self) -> HankelValues:
        return self.balancing.values

    @property
    def minimal_order(self) -> int:
        full = self.transfer
        return self.hankel_values.minimal[0] + fixed_orders(full)[0] - full.hidden_order

    @cached_property
    def is_passive(self) -> bool:
        from mor_cli.judge.passivity import passivity

        return bool(passivity(self.transfer).value)

    def reducer(self, job: Job) -> Reducer:
        if job.method.keeps_boundary or job.second_order:
            from mor_cli.reducers.structures.component import second_order_reducer

            return second_order_reducer(self, job)
        prepared = self.without_hidden_modes() if self._drops_hidden_modes(job) else self
        return BalancedReducer(prepared, job, algorithm_for(job.method, job.stepwise, job.goal.exact_dc))

    def _drops_hidden_modes(self, job: Job) -> bool:
        """The smallest result has no hidden marginal states, but still shows one that grows.

        That of a large model keeps them, since the judge needs them to tell their rounding from an error.

        A node that floats inside a loaded circuit has a hidden pole at zero, on which a simulator would fail.
        """
        full = self.transfer
        if not full.hidden_order or job.goal.loads:
            return bool(full.hidden_order)
        wants_smallest = job.order is None and job.command in ("reduce", "balance") and not full.surrogate
        return wants_smallest and not full.hides_growth

    def transfer_of(self, model: StateSpace) -> Parts:
        """Another model, split so that the poles which are marginal in the full model are marginal in it too."""
        full = self.transfer
        route = Route("dense" if self.job.settings.effective_solver == "dense" else "auto")
        # A pole that is marginal in the full model is marginal here too, however precisely this model places it.
        alike = replace(full.boundary, offset=0.0, poles=full.kept.poles) if full.kept_order else Boundary()
        parts = split(model, route, alike, self.journal.progress)
        if 0 < full.kept_order < parts.kept_order:
            # A slow pole besides those is judged by this model's own digits.
            own = split(model, route, Boundary(), self.journal.progress)
            if own.kept_order == full.kept_order:
                parts = own
        return replace(parts, is_stable=parts.is_stable and (full.is_stable or not parts.kept_order))

    def curves(self, reduced: Sequence[Parts], objectives: Sequence[Objective | None], detail: Detail) -> Curves:
        from mor_cli.reducers.lti.curves import time_invariant_curves

        return time_invariant_curves(self.transfer, [each.parts for each in reduced], objectives, detail)

    def report_keys(self, command: str) -> dict[str, Any]:
        infinite = self.transfer.infinite
        if command == "info":
            return split_properties(self) | {"index": infinite.index, "proper": not infinite.polynomial.order}
        return {} if infinite.values is None or command == "check" else {"noncausal_hsv": infinite.values}

    def refined(self) -> PreparedSplit | None:
        finer = self._accuracy.finer()
        parts = resumed(self, finer)
        return parts and PreparedSplit(self.job, _with_exact_rigid_modes(parts), finer)

    def serves(self, job: Job) -> bool:
        """Whether this split is fine enough for another job, and that job would not take the model whole."""
        parts, own, accuracy = self.transfer, self._accuracy, accuracy_for(job)
        if accuracy == own:
            return True
        if accuracy.focus and why_no_gramians(parts.model):
            return False
        if parts.surrogate:
            return not (accuracy.focus or own.focus) and accuracy.tolerance(parts) >= own.tolerance(parts)
        return not (
            accuracy.may_stay_whole and (parts.kept_order or is_large(parts.model, self.job.settings.effective_solver))
        )

    def plain_bt_error(self, objective: Objective, order: int) -> float | None:
        plain = self.balancing
        count = order - fixed_orders(self.transfer)[0]
        if count < 0 or self.transfer.is_focused:
            return None
        stable = SchurModel.of(plain.truncated(min(count, plain.minimal_order)), plain.discrete)
        return objective.estimate(self.transfer.with_stable(stable)) if stable.is_stable else None

    def dc_gain(self, transfer: Parts) -> Array:
        return direct_dc_gain(transfer)

    def without_hidden_modes(self) -> PreparedSplit:
        """The balancing is shared, since the stable part is the same."""
        prepared = PreparedSplit(self.job, self.transfer.without_hidden_modes(), self._accuracy)
        prepared.balancing = self.balancing
        return prepared

    def fewer_kept_states(self) -> str | None:
        suits_coprime_factors = not (self.transfer.is_stable or self.transfer.infinite.polynomial.order)
        if not self.transfer.is_stable and (reason := why_no_gramians(self.transfer.model)):
            return _band_advice(self.transfer.model, reason)
        return self.hint() or ("--method ncf reduces unstable modes too" if suits_coprime_factors else None)

    @cached_property
    def _negative_masses(self) -> int | None:
        """The number of negative eigenvalues of M. Counted only if a pole grows, since that takes a factorization."""
        structure = mechanical_form(self.transfer.model)
        grows = self.transfer.kept.poles.real > self.transfer.scatter
        from mor_cli.linalg.sparse.inertia import negative_eigenvalues

        return negative_eigenvalues(structure.M) if structure and grows.any() and structure.has_normal_modes else None

    def hint(self) -> str | None:
        """A likely cause of instability: negative masses, or a discrete model that was read as continuous."""
        poles = np.append(self.transfer.stable.poles, self.transfer.kept.poles)
        if self.transfer.model.is_discrete or self.transfer.is_stable or why_no_gramians(self.transfer.model):
            return None
        if self._negative_masses:
            return (
                f"M has {self._negative_masses} negative eigenvalues, each of which makes an unstable pole, whether or "
                "not it was found; check how M was exported"
            )
        if np.abs(poles).max() > 1 + _ON_THE_CIRCLE or poles.real.max() < _CLEARLY_GROWING:
            return None
        return (
            "the model is unstable in continuous time but would not be in discrete time; "
            "if it is discrete, give its sample time with --dt"
        )
