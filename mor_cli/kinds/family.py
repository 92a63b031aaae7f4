"""Families. A result has the same parameters, and its error is that of its worst member."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from itertools import chain, repeat
from typing import Any

import numpy as np

from mor_cli.analysis.peaks import WHOLE_AXIS
from mor_cli.balancing.values import HankelValues, Truncation
from mor_cli.curves.traces import Curves, Detail
from mor_cli.errors import ReductionError, UnusableOrder, listed
from mor_cli.judge.family import FamilyJudge, proved
from mor_cli.judge.goal import Goal
from mor_cli.kinds.base import Prepared
from mor_cli.kinds.plan import Candidate, Plan, Projection
from mor_cli.linalg.arrays import Array
from mor_cli.methods.catalog import METHODS, Method
from mor_cli.methods.common_basis import Training, Trial
from mor_cli.methods.family_coordinates import normalized
from mor_cli.methods.sweep_basis import SweepBasis
from mor_cli.models.base import with_labels
from mor_cli.models.energy import at_corners, is_dissipative
from mor_cli.models.family import Family
from mor_cli.models.mechanical import Structure
from mor_cli.options import GoalOptions, Limits, Request, Settings, flag
from mor_cli.response.members import Axis
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.resources import require_memory
from mor_cli.splitting.dense import split_dense
from mor_cli.surrogates.accuracy import Accuracy
from mor_cli.surrogates.families.axis import LARGEST_SPLIT, axis_of
from mor_cli.surrogates.families.greedy import GreedyBasis
from mor_cli.transfers.family import Members
from mor_cli.transfers.parts import Boundary, Parts

# A family with up to so many states is no larger than its surrogate would be.
_OWN_SURROGATE = 80
# Tuning seldom leaves less than this share of the error of the principal directions.
_MOST_TUNED = 0.25
# The orders that a search tries are this share apart.
_ORDER_STEP = 0.08
# A tuning toward a target is given up if its first stages leave so many times that.
_HOPELESS = (np.inf, 2.5, 1.5, 1.2)
# A tuning toward a target ends at this share of it, since the judge tests other members.
_ENOUGH = 0.7
# Each member that is trained on or tested holds a few dense matrices.
_BYTES_AN_ENTRY = 5000


def completed_goal(model: Family, options: GoalOptions) -> GoalOptions:
    if others := sorted(options.given - {"band", "per_output"}):
        raise ReductionError(
            f"{flag(others[0])} does not apply to a family; its goals are --band and --per-output. Drop it, or choose "
            "one member with --at"
        )
    return options


def accuracy_for(model: Family, goal: Goal, request: Request, limits: Limits | None) -> Accuracy:
    if limits:
        limits.refuse_those_of_one_model("a family; use --max-error, or choose a member with --at")
    return Accuracy(request.largest_order, request.max_error or request.tol or request.rtol, goal=goal)


class PreparedFamily(Prepared):
    judge: FamilyJudge
    transfer: Members

    def __init__(self, model: Family, settings: Settings, journal: Journal, accuracy: Accuracy) -> None:
        """Without a goal it is only described."""
        members = Members(model=model, small=model, axis=Axis(WHOLE_AXIS, 1.0))
        if accuracy.goal:
            with journal.stage("split", "finding a basis for all members"):
                members = _members_of(model, settings, journal, accuracy)
        super().__init__(FamilyJudge(members), settings, journal, accuracy)

    @property
    def values(self) -> HankelValues:
        return HankelValues.none()

    @property
    def minimal_order(self) -> int:
        return self.transfer.small.order

    @property
    def working_order(self) -> int:
        return self.transfer.small.order

    @cached_property
    def training(self) -> Training:
        return Training(self.transfer)

    @property
    def splits(self) -> list[Parts]:
        return [] if self.transfer.surrogate else _splits(self.transfer.model, self.settings)

    @cached_property
    def sweep_basis(self) -> SweepBasis:
        return SweepBasis(self.transfer.model, self.splits, self.transfer.axis)

    @property
    def kept_poles(self) -> int:
        return max((parts.kept_order for parts in self.splits), default=0)

    def offers(self, method: Method) -> bool:
        return method.name == "bt"

    def plan(self, request: Request, goal: Goal) -> Plan:
        if request.method != "bt":
            raise ReductionError(
                f"a family is projected onto one basis, and has no other method; drop --method {request.method}, or "
                "choose one member with --at"
            )
        if request.second_order and not self.transfer.model.is_second_order:
            raise ReductionError("--second-order needs a family that is given as M and K; drop it")
        if self.kept_poles:
            self.journal.note(f"up to {self.kept_poles} poles of a member are unstable or marginal, and kept exactly")
        return _FamilyPlan(self, goal)

    def wants_passivity(self, goal: Goal) -> bool:
        """No result is corrected. The projection keeps passivity, or the plan says that it has not."""
        return False

    def transfer_of(self, model: Family) -> Members:
        return self._latest_transfer(model)

    @cached_property
    def _latest_transfer(self) -> Callable[[Family], Members]:
        """A search asks twice about each result, and the judge remembers what it has tested of a Transfer."""
        return lru_cache(1)(self._members_like)

    def _members_like(self, model: Family) -> Members:
        if model.order > max(LARGEST_SPLIT, self.transfer.small.order):
            raise model.needs_member(f"the second model has over {LARGEST_SPLIT} states")
        own, theirs = self.transfer.model.ranges, model.ranges
        places = [list(map(str.lower, theirs)).index(name.lower()) for name in own]
        if places != sorted(places):
            pieces = [model.pieces[0], *(model.pieces[1 + k] for k in places)]
            model = model.with_pieces(pieces, [model.parameters[k] for k in places])
        wider = [
            a for a, b in zip(self.transfer.model.parameters, model.parameters) if a.low < b.low or a.high > b.high
        ]
        notice = f"the reduced family was made for a narrower range of {listed(each.name for each in wider)}"
        axis, warnings = self.transfer.axis, (notice,) * bool(wider)
        return Members(model=model, small=model, axis=axis, kept_poles=self.kept_poles, warnings=warnings)

    def curves(self, reduced: Sequence[Any], objectives: object, detail: Detail) -> Curves:
        raise self.transfer.model.needs_member("a page of responses takes one model")

    def properties(self) -> dict[str, Any]:
        return {"minimal_order": None}


class _FamilyPlan(Plan):
    """A cut counts states, of which a structure has two for each vector."""

    prepared: PreparedFamily
    has_bound, indivisible = False, "a degree of freedom from its velocity"
    unsound = "some member is unstable where the model's is not"

    def __init__(self, prepared: PreparedFamily, goal: Goal) -> None:
        super().__init__(prepared, METHODS["bt"], goal)
        self._small = prepared.transfer.small
        self._width, self._target = 1 + self._small.is_second_order, prepared.accuracy.error or 0.0
        self._principal = cache(lambda count, is_two_sided: prepared.training.principal(count, is_two_sided))

    @property
    def fixed_orders(self) -> list[int]:
        return [max(self._width, self.prepared.sweep_basis.kept.shape[1] if self.prepared.kept_poles else 0)]

    def too_low(self, order: int) -> ReductionError:
        needs = "the unstable and marginal modes of all members take" if self.prepared.kept_poles else "a family needs"
        return ReductionError(f"order {order} is too low: {needs} at least --order {self.fixed_orders[0]}")

    @property
    def largest_cut(self) -> Truncation:
        if self.prepared.kept_poles:
            return (self.prepared.sweep_basis.others.shape[1],)
        return (self._small.order - self.fixed_orders[0],)

    def admissible(self, cut: Truncation) -> Truncation:
        return (min(cut[0], self.largest_cut[0]) // self._width * self._width,)

    def cuts(self) -> Sequence[Truncation]:
        """Each tuning takes seconds, so they are some percent apart, and start where a tuning could meet the target."""
        cuts, target = list[Truncation]([(0,)]), self._target
        while cuts[-1] < self.largest_cut:
            step = max(self._width, int(_ORDER_STEP * self.total_orders(cuts[-1])[0]))
            cuts.append(self.admissible((cuts[-1][0] + step,)))
        if self.prepared.kept_poles or not target:
            return cuts

        def is_within_reach(cut: Truncation) -> bool:
            count = self.total_orders(cut)[0] // self._width
            return any(_MOST_TUNED * self._principal(count, sides)[0] <= target for sides in self._sides)

        return cuts[bisect_left(cuts, True, hi=len(cuts) - 1, key=is_within_reach) :]

    def reduce(self, cut: Truncation, tune: bool) -> Candidate:
        order, full = self.total_orders(cut)[0], self.prepared.transfer
        with self.journal.stage("reduce", f"choosing a basis of order {order}"):
            trials = list(self._trials(order))
        if not trials:
            raise UnusableOrder(f"no basis of order {order} gives regular equations; choose another order")
        trial, W, V = min(trials, key=lambda found: found[0][:2])
        if trial.error:
            self.journal.progress(f"order {order} has an error of about {trial.error:.1e}")
        if self._target and trial.error > self._target and cut < self.largest_cut:
            raise UnusableOrder(f"the error is about {trial.error:.3g}")
        variant = "one basis for all members" if W is V or isinstance(W, list) else "two bases for all members"
        model, W, V = (trial.family, W, V) if isinstance(W, list) else normalized(full, W, V)
        model = with_labels(model, source=None, dof_names=())

        def projection() -> Projection:
            return Projection(W, V) if full.basis is None else Projection(full.basis @ W, full.basis @ V)

        return Candidate(model, projection=projection, variant=variant, notes=self._on_passivity(model))

    def _trials(self, order: int) -> Iterator[tuple[Trial, Any, Array]]:
        """Each with its bases. A sweep's own has a list of W."""
        prepared, count, target = self.prepared, order // self._width, self._target
        best = np.inf
        if prepared.kept_poles or (prepared.splits and len(self._sides) > 1):
            with suppress(np.linalg.LinAlgError):
                family, lefts = prepared.sweep_basis.reduced(order)
                trial = Trial(0, 0.0, family, np.zeros(0)) if prepared.kept_poles else prepared.training.trial(family)
                yield trial, lefts, prepared.sweep_basis.basis(order)
        for is_two_sided in () if prepared.kept_poles else self._sides:
            with suppress(np.linalg.LinAlgError, ArithmeticError):
                stages = prepared.training.tuned(self._principal(count, is_two_sided)[1], count)
                for (trial, W, V), hopeless in zip(stages, chain(_HOPELESS, repeat(_HOPELESS[-1]))):
                    yield trial, W, V
                    best = best if trial.destabilized else min(best, trial.error)
                    if best < _ENOUGH * target or _MOST_TUNED * trial.error > best:
                        return
                    if target and trial.error > hopeless * target:
                        break

    @cached_property
    def _sides(self) -> tuple[bool, ...]:
        """Whether to try two bases. One keeps the signs of energy and loss, so a dissipative family gets only it.

        The surrogate is quicker to ask, but its rounding can hide that a loss is semidefinite.
        """
        dissipates = any(at_corners(is_dissipative, each) for each in (self._small, self.prepared.transfer.model))
        return (False,) if dissipates else (True, False)

    def _on_passivity(self, model: Family) -> tuple[str, ...]:
        if not Prepared.wants_passivity(self.prepared, self.asked) or proved(model)[1].value:
            return ()
        reason = "the signs of its matrices do not show the result to be passive for every value"
        if self.asked.passive:
            raise ReductionError(f"{reason}; drop --passive, or choose one member with --at")
        return (reason,)


@lru_cache(maxsize=1)
def _splits(family: Family, settings: Settings) -> list[Parts]:
    """Of the members of a first-order sweep that is small enough, and whose E is invertible. Otherwise none."""
    is_small = family.order <= LARGEST_SPLIT or settings.effective_solver == "dense"
    if not is_small or family.is_second_order or settings.solver == "sparse":
        return []
    splits = [split_dense(family.member(np.array([knot])), Boundary(settings.offset)) for knot in family.knots]
    return [] if any(parts.infinite.index for parts in splits) else splits


def _members_of(family: Family, settings: Settings, journal: Journal, accuracy: Accuracy) -> Members:
    assert accuracy.goal is not None
    middle = family.member(family.middle)
    if not (family.is_real or (isinstance(middle, Structure) and middle.mechanical.has_loss_factor)):
        raise ReductionError("a complex family is not reduced, but for a loss factor; choose one member with --at")
    if settings.offset and not _splits(family, settings):
        raise ReductionError("--offset keeps poles exactly, which only a sweep of small members can; drop it")
    axis, notes = axis_of(family, accuracy.goal)
    is_own = family.order <= _OWN_SURROGATE or any(parts.kept_order for parts in _splits(family, settings))
    if settings.effective_solver == "dense" or (is_own and settings.solver == "auto"):
        require_memory(_BYTES_AN_ENTRY * family.order**2, "holding hundreds of dense members", "drop --solver dense")
        members = Members(model=family, small=family, axis=axis, band=axis.band, warnings=tuple(notes))
    else:
        members = GreedyBasis(family, axis, notes, journal.progress).members(accuracy)
    if not members.member(np.full(len(family.parameters), 0.5)).sampled.any():
        raise ReductionError("no input reaches an output, so there is nothing to reduce; check B and C")
    return members
