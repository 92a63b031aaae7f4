"""Families. A result has the same parameters, and its error is that of its worst member."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, cached_property, lru_cache, partial
from itertools import chain, repeat
from typing import Any

import numpy as np

from mor_cli.judge.claims import Certificate
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import EPS, Array
from mor_cli.models.base import with_labels
from mor_cli.models.family import Family
from mor_cli.models.mechanical import Structure
from mor_cli.options.methods import COMMON_BASIS
from mor_cli.reducers.contract import Candidate, Job, Prepared, Projection, Reducer, resumed
from mor_cli.reducers.families.axis import LARGEST_SPLIT, axis_of
from mor_cli.reducers.families.common_basis import TrainedFamily, Training
from mor_cli.reducers.families.coordinates import normalized
from mor_cli.reducers.families.findings import family_drawing, family_keys
from mor_cli.reducers.families.greedy import GreedyBasis
from mor_cli.reducers.families.judge import FamilyJudge
from mor_cli.reducers.families.members import Axis
from mor_cli.reducers.families.poles import least_stable_of_full
from mor_cli.reducers.families.sweep_basis import SweepBasis
from mor_cli.reducers.families.theorems import proved
from mor_cli.reducers.families.transfer import Members
from mor_cli.reducers.large.accuracy import Accuracy
from mor_cli.reducers.orders import Orders, highest_order_of
from mor_cli.reports.drawings import Drawing
from mor_cli.response.energy import at_corners, is_dissipative
from mor_cli.response.parts import Boundary, Parts
from mor_cli.response.peaks import WHOLE_AXIS
from mor_cli.response.splitting import split_dense
from mor_cli.response.transfer import Transfer
from mor_cli.runtime.errors import ReductionError, UnusableOrder
from mor_cli.runtime.resources import require_memory

# A family with up to so many states is no larger than its surrogate would be.
_OWN_SURROGATE = 80
# Tuning seldom leaves less than this share of the error of the principal directions.
_MOST_TUNED = 0.25
# After a miss, the next tuning is expected to leave this part of the share that it left, up to so many times as much as
# was expected before. A tuning that is given up has not shown all its gain.
_HOPEFUL, _MOST_REVISED = 0.8, 2.0
# The orders that a search tries are this share apart.
_ORDER_STEP = 0.08
# A tuning toward a target is given up if its first stages leave so many times that.
_HOPELESS = (np.inf, 2.5, 1.5, 1.2)
# A tuning toward a target ends at this share of it, since the judge tests other members.
_ENOUGH = 0.7
# Each member that is trained on or tested holds a few dense matrices.
_BYTES_AN_ENTRY = 5000


def prepare(job: Job) -> "PreparedFamily":
    """`mor info` only describes a family, and needs no basis."""
    members = Members(model=job.model, small=job.model, axis=Axis(WHOLE_AXIS, 1.0))
    if job.command != "info":
        with job.journal.stage("split", "finding a basis for all members"):
            members = _members_of(job)
    return PreparedFamily(job, members, _accuracy_for(job))


class PreparedFamily(Prepared):
    """A family, with the members on which its bases are trained."""

    judge: FamilyJudge
    transfer: Members
    own_method = COMMON_BASIS

    def __init__(self, job: Job, members: Members, accuracy: Accuracy) -> None:
        super().__init__(job, FamilyJudge(members))
        self._accuracy = accuracy

    def refined(self) -> "PreparedFamily | None":
        finer = self._accuracy.finer()
        members = resumed(self, finer)
        return members and PreparedFamily(self.job, members, finer)

    def serves(self, job: Job) -> bool:
        is_alike = _accuracy_for(job) == _accuracy_for(self.job) and _asks_accuracy(job) == _asks_accuracy(self.job)
        return is_alike and (job.command == "info") == (self.job.command == "info")

    @property
    def minimal_order(self) -> int:
        return self.transfer.small.order

    @property
    def working_order(self) -> int:
        return self.transfer.small.order

    @cached_property
    def training(self) -> Training:
        least_stable = partial(least_stable_of_full, self.transfer, self.judge.member)
        return Training(self.transfer, least_stable, bool(self.job.goal.accuracy))

    @property
    def splits(self) -> list[Parts]:
        if self.transfer.surrogate:
            return []
        return _splits(self.transfer.model, self.job.settings.effective_solver, self.job.settings.offset)

    @cached_property
    def sweep_basis(self) -> SweepBasis:
        return SweepBasis(self.transfer.model, self.splits, self.transfer.axis, bool(self.job.goal.accuracy))

    @property
    def kept_poles(self) -> int:
        return max((parts.kept_order for parts in self.splits), default=0)

    def reducer(self, job: Job) -> Reducer:
        if self.kept_poles:
            self.journal.note(f"up to {self.kept_poles} poles of a member are unstable or marginal, and kept exactly")
        return _FamilyReducer(self, job)

    def transfer_of(self, model: Family) -> Members:
        """Another family, with its parameters in this one's order."""
        if model.order > max(LARGEST_SPLIT, self.transfer.small.order):
            raise model.needs_member(f"the second model has over {LARGEST_SPLIT} states")
        own, theirs = self.transfer.model.ranges, model.ranges
        places = [list(map(str.lower, theirs)).index(name.lower()) for name in own]
        if places != sorted(places):
            pieces = [model.pieces[0], *(model.pieces[1 + k] for k in places)]
            model = model.with_pieces(pieces, [model.parameters[k] for k in places])
        return Members(model=model, small=model, axis=self.transfer.axis, kept_poles=self.kept_poles)

    def report_keys(self, command: str) -> dict[str, Any]:
        if not self.job.goal.accuracy:
            return {}
        chosen = ["a basis for all members", "each output and input on its own scale in each member"]
        if loads := self.transfer.axis.loads:
            chosen.append(f"the error between loads of {loads[0][0]:g} Ω to {loads[-1][0]:g} Ω")
        return {"chosen": chosen}

    def result_keys(self, reduced: Members, certificate: Certificate) -> dict[str, Any]:
        claims = {"family.error": certificate.objective_error.basis.value}
        return {"family": family_keys(self.judge, reduced, certificate), "claims": claims}

    def own_drawing(self, reduced: dict[str, Members]) -> Drawing:
        return family_drawing(self.judge, reduced.values())


class _FamilyReducer(Reducer):
    """Projection of all members onto one basis. A structure has two states for each of its vectors."""

    prepared: PreparedFamily

    def __init__(self, prepared: PreparedFamily, job: Job) -> None:
        super().__init__(prepared, job)
        self._small = prepared.transfer.small
        self._states_a_vector = 2 if self._small.is_second_order else 1
        self._target = job.error or job.relative_error or 0.0
        self._best_trial = lru_cache(1)(self._chosen_trial)
        self._principal = cache(lambda count, is_two_sided: prepared.training.principal(count, is_two_sided))

    @cached_property
    def orders(self) -> Orders:
        """The orders of whole basis vectors, from those that hold the kept modes up to all of the small family."""
        prepared = self.prepared
        width = self._states_a_vector
        lowest, highest = width, self._small.order
        why_not_lower = "a family needs a basis"
        if prepared.kept_poles:
            lowest = max(width, prepared.sweep_basis.kept.shape[1])
            highest = lowest + prepared.sweep_basis.others.shape[1]
        else:
            lowest = width * max(1, min(map(self._kept_count, self._sides)))
        if lowest > width:
            why_not_lower = "the unstable and marginal modes of all members must be kept"
        return Orders(
            range(lowest, highest + 1, width),
            why_not_lower,
            highest=highest_order_of(prepared.transfer),
            indivisible="a degree of freedom from its velocity",
            why_unsound="some member has unstable poles that are not the model's",
        )

    @property
    def orders_to_search(self) -> Sequence[int]:
        """Orders some percent apart, since a tuning takes seconds. They start where one could meet the target."""
        listed = self.orders.listed
        orders = [listed[0]]
        while orders[-1] < listed[-1]:
            step = max(self._states_a_vector, int(_ORDER_STEP * orders[-1]))
            orders.append(self.orders.at_most(orders[-1] + step)[0])
        if self.prepared.kept_poles:
            return orders

        orders = self._within_reach(orders, _MOST_TUNED)
        if not self.job.goal.accuracy:
            return orders
        # Each tuning that misses shows how much tuning gains on this family, and so which order to try next.
        tuned_share = _MOST_TUNED
        with suppress(UnusableOrder):
            while len(orders) > 1 and (error := self._best_trial(orders[0])[0].error) > self._target:
                tuned_share = min(_HOPEFUL * error / self._principal_error(orders[0]), _MOST_REVISED * tuned_share)
                orders = self._within_reach(orders[1:], tuned_share)
        return orders

    def _principal_error(self, order: int) -> float:
        return max(min(self._principal(order // self._states_a_vector, side)[0] for side in self._sides), EPS)

    def _within_reach(self, orders: list[int], tuned_share: float) -> list[int]:
        """The orders from the first that meets the target, if tuning leaves this share of the error."""

        def is_within_reach(order: int) -> bool:
            return tuned_share * self._principal_error(order) <= self._target

        return orders[bisect_left(orders, True, hi=len(orders) - 1, key=is_within_reach) :]

    def candidate(self, order: int, tune: bool) -> Candidate:
        """The projection Wᵀ X V of each piece X, on the best of the bases that `_trials` gives.

        The best one has the model's growing poles in the most training members, and then the least error. Each step of
        a tuning costs O(r³) for each training point.
        """
        full = self.prepared.transfer
        trial, W, V = self._best_trial(order)
        if self._target and trial.error > self._target and order < self.orders.listed[-1]:
            raise UnusableOrder(f"the error is about {trial.error:.3g}")
        variant = "one basis for all members" if W is V or isinstance(W, list) else "two bases for all members"
        if isinstance(W, list):
            model = trial.family
        else:
            model, W, V = normalized(full, W, V, self.prepared.training.kept.at_zero)
        model = with_labels(model, source=None, dof_names=())

        def projection() -> Projection:
            return Projection(W, V) if full.basis is None else Projection(full.basis @ W, full.basis @ V)

        return Candidate(model, projection=projection, variant=variant, warnings=self._on_passivity(model))

    def finished(self, candidate: Candidate) -> tuple[Candidate, Transfer]:
        """Refuses a result that lacks an unstable or marginal pole, since no lower order would have it either."""
        prepared = self.prepared
        transfer = prepared.transfer_of(candidate.model)
        if prepared.kept_poles or prepared.training.kept.both.size:
            poles = prepared.judge.poles(transfer)
            if (mismatch := poles.mismatch(poles.members)) and mismatch.is_loss:
                raise UnusableOrder(
                    f"{mismatch.reason}, so it was not written; raise the order, narrow the range, or reduce one "
                    "member with --at"
                )
        return candidate, transfer

    def _chosen_trial(self, order: int) -> tuple[TrainedFamily, Any, Array]:
        with self.journal.stage("reduce", f"choosing a basis of order {order}"):
            trials = list(self._trials(order))
        if not trials:
            raise UnusableOrder(f"no basis of order {order} gives regular equations; choose another order")
        trial, W, V = min(trials, key=lambda found: (found[0].mismatched, found[0].error))
        if trial.error:
            self.journal.progress(f"order {order} has an error of about {trial.error:.1e}")
        return trial, W, V

    def _kept_count(self, is_two_sided: bool) -> int:
        kept = self.prepared.training.kept
        return int((kept.right if is_two_sided else kept.both).shape[1])

    def _trials(self, order: int) -> Iterator[tuple[TrainedFamily, Any, Array]]:
        """The reduced families of this order that are worth comparing, each with its W and V.

        A sweep's own basis comes first, and has a W for each member. Then come the stages of tuning the principal
        directions, until the target is met or is out of reach.
        """
        prepared = self.prepared
        count = order // self._states_a_vector
        target = self._target
        best = np.inf
        if prepared.kept_poles or (prepared.splits and len(self._sides) > 1):
            with suppress(np.linalg.LinAlgError):
                family, lefts = prepared.sweep_basis.reduced(order)
                if prepared.kept_poles and not self.job.goal.accuracy:
                    trial = TrainedFamily(0, 0.0, family, np.zeros(0))
                else:
                    trial = prepared.training.trial(family, target or np.inf)
                yield trial, lefts, prepared.sweep_basis.basis(order)
        if prepared.kept_poles:
            return
        for is_two_sided in self._sides:
            if count < self._kept_count(is_two_sided):
                continue
            with suppress(np.linalg.LinAlgError, ArithmeticError):
                stages = prepared.training.tuned(self._principal(count, is_two_sided)[1], count)
                for (trial, W, V), hopeless in zip(stages, chain(_HOPELESS, repeat(_HOPELESS[-1]))):
                    yield trial, W, V
                    if not trial.mismatched:
                        best = min(best, trial.error)
                    if best < _ENOUGH * target or _MOST_TUNED * trial.error > best:
                        return
                    if target and trial.error > hopeless * target:
                        break

    @cached_property
    def _sides(self) -> tuple[bool, ...]:
        """Whether each attempt uses two bases. A dissipative family gets one, which keeps its energy and loss definite.

        The surrogate is quicker to ask, but its rounding can hide that a loss is semidefinite.
        """
        dissipates = any(at_corners(is_dissipative, each) for each in (self._small, self.prepared.transfer.model))
        return (False,) if dissipates else (True, False)

    def _on_passivity(self, model: Family) -> tuple[str, ...]:
        """A warning, or a refusal under --passive, if the projection has not kept passivity. Nothing is corrected."""
        asked, ports = self.job.goal.passive, model.ports
        is_wanted = bool(ports and ports.is_passive) if asked is None else asked
        if not is_wanted or proved(model, model.parameters)[1].value:
            return ()
        reason = "the signs of its matrices do not show the result to be passive for every value"
        if asked:
            raise ReductionError(f"{reason}; drop --passive, or choose one member with --at")
        return (reason,)


@lru_cache(maxsize=1)
def _splits(family: Family, solver: str, offset: float) -> list[Parts]:
    """The split of each member of a small first-order sweep whose E is invertible. Other families get none."""
    is_small = family.order <= LARGEST_SPLIT or solver == "dense"
    if not is_small or family.is_second_order or solver == "sparse":
        return []
    splits = [split_dense(family.member(np.array([knot])), Boundary(offset)) for knot in family.knots]
    return [] if any(parts.infinite.index for parts in splits) else splits


def _asks_accuracy(job: Job) -> bool:
    return bool(job.goal.accuracy or (job.limits and job.limits.accuracy))


def _accuracy_for(job: Job) -> Accuracy:
    """Every error of a family is relative."""
    return Accuracy(job.order, job.error or job.relative_error, goal=job.goal)


def _members_of(job: Job) -> Members:
    """The family with the small one that forecasts it: itself if it is small or keeps poles, else a projection."""
    family, settings = job.model, job.settings
    middle = family.member(family.middle)
    if not (family.is_real or (isinstance(middle, Structure) and middle.mechanical.has_loss_factor)):
        raise ReductionError("a complex family is not reduced, but for a loss factor; choose one member with --at")
    if settings.offset and not _splits(family, settings.effective_solver, settings.offset):
        raise ReductionError("--offset keeps poles exactly, which only a sweep of small members can; drop it")
    axis, notes = axis_of(family, job.goal, _asks_accuracy(job))
    is_own = family.order <= _OWN_SURROGATE or any(
        parts.kept_order for parts in _splits(family, settings.effective_solver, settings.offset)
    )
    if settings.effective_solver == "dense" or (is_own and settings.solver == "auto"):
        require_memory(_BYTES_AN_ENTRY * family.order**2, "holding hundreds of dense members", "drop --solver dense")
        members = Members(model=family, small=family, axis=axis, band=axis.band, notes=tuple(notes))
    else:
        basis = GreedyBasis(family, axis, notes, job.journal.progress)
        members = basis.members(_accuracy_for(job), for_each_channel=bool(job.goal.accuracy))
    # A gain may pass through zero in the middle of the range, but hardly at a random member.
    if not members.member(np.random.default_rng(0).random(len(family.parameters))).sampled.any():
        raise ReductionError("no input reaches an output, so there is nothing to reduce; check B and C")
    return members


def implied_goal(job: Job) -> Goal:
    """Nothing is implied: only a user who has asked for passivity is refused a result that is not shown to have it."""
    return job.goal
