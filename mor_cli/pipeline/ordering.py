"""Choosing the order: as given, by the bound, or by the measured error."""

from bisect import bisect_left
from contextlib import suppress

import numpy as np

from mor_cli.balancing.values import Truncation
from mor_cli.errors import InputError, PolesDiffer, ReductionError, UnstableLoop, UnusableOrder
from mor_cli.kinds.plan import Candidate, Plan
from mor_cli.pipeline.outcome import Outcome, judged
from mor_cli.tolerances import VANISHING_GAIN

# The error is not monotonic in the order, so the search looks this far below an order that fails.
_LOOK_BELOW = 3
# An order whose forecast is so many times the target is not verified.
_HOPELESS = 1.1
# How many orders are tried in place of one that rounding spoils, or whose bound it raises above the target.
_NEIGHBOURS = 20


def orders_text(orders: list[int]) -> str:
    if len(set(orders)) == 1:
        return str(orders[0])
    return ",".join(map(str, orders)) if len(orders) <= 12 else f"{min(orders)} to {max(orders)}"


def reduce_to_order(plan: Plan, order: int | tuple[int, ...], mode: str) -> Outcome:
    cut = _cut_for_order(plan, order)
    try:
        outcome = first_sound(plan, cut, mode)
    except UnstableLoop:
        raise ReductionError(
            f"every controller found at order {order} destabilizes the loop; {_nearest_stable_loop(plan, cut)}"
        ) from None
    found = int(np.max(outcome.candidate.model.order))
    is_unexplained = (plan.goal.kind or plan.method.selects_modes) and not outcome.candidate.notes
    if found < plan.total_orders(cut)[0] and is_unexplained:
        plan.journal.warn(f"the result has order {found}, since {_why_no_more(outcome)}")
    return outcome


def _why_no_more(outcome: Outcome) -> str:
    plan, error = outcome.plan, outcome.certificate.objective_error.value
    if plan.method.selects_modes:
        return "a complex pair or a multiple pole is kept whole"
    if plan.objective and error <= VANISHING_GAIN * plan.objective.scale:
        return "its error is near rounding, and more would add nothing for this goal"
    return "rounding hides any further states from this goal's Gramians"


def reduce_to_band(plan: Plan, mode: str) -> Outcome:
    """The order that holds the band's modes, raised until its undamped resonances are the model's own."""
    order, measuring = plan.order_of_band(), "forecast" if mode == "none" and not plan.prepared.keeps_poles else mode
    outcome, highest = reduce_to_order(plan, order, measuring), plan.total_orders(plan.largest_cut)[0]
    while (errors := outcome.certificate.errors) and errors.unbounded_because and order < highest:
        order = min(highest, order + 2 * (1 + order // 10))
        outcome = reduce_to_order(plan, order, measuring)
    return outcome


def first_sound(plan: Plan, cut: Truncation, mode: str) -> Outcome:
    """The result at this cut, or at the next lower one if rounding leaves this one with no margin of stability."""
    lower, failures = cut, dict[Truncation, UnusableOrder]()
    while lower not in failures and len(failures) < _NEIGHBOURS:
        candidate = None
        try:
            outcome = judged(plan, candidate := plan.reduce(lower, mode != "none"), mode)
        except UnusableOrder as failure:
            if isinstance(failure, UnstableLoop) or (candidate and not isinstance(failure, PolesDiffer)):
                raise
            failures[lower] = failure
            lower = plan.admissible(tuple(max(0, count - 1) for count in lower))
            continue
        if lower != cut:
            asked, given = (orders_text(plan.total_orders(each)) for each in (cut, lower))
            plan.journal.warn(f"at order {asked} {plan.unsound}, so it was lowered to {given}")
        return outcome
    raise failures[cut]


def _nearest_stable_loop(plan: Plan, cut: Truncation) -> str:
    for other in sorted(plan.cuts(), key=lambda other: (abs(other[0] - cut[0]), -other[0]))[1:]:
        with suppress(UnusableOrder):
            judged(plan, plan.reduce(other, False), "none")
            return f"the nearest that does not is --order {plan.total_orders(other)[0]}"
    return "so does every other order, so use the controller as it is"


def _cut_for_order(plan: Plan, order: int | tuple[int, ...]) -> Truncation:
    """`order` counts every state of the result. It is lowered, with a warning, where it cannot be kept."""
    prepared, full, fixed = plan.prepared, plan.prepared.transfer, plan.fixed_orders
    orders = np.atleast_1d(order).tolist()
    if len(orders) not in (1, len(fixed)):
        steps = f"has {len(fixed)} time steps" if len(fixed) > 1 else "is not periodic"
        raise InputError(
            f"--order lists {len(orders)} orders but the model {steps}; give one order, or one for each step"
        )
    orders *= len(fixed) // len(orders)
    if any(wanted < least for wanted, least in zip(orders, fixed)):
        if refusal := plan.too_low(orders[0]):
            raise refusal
        kinds = {"unstable or marginal": [full.kept_order], "algebraic": full.algebraic_orders}
        kept = " and ".join(f"{orders_text(counts)} {kind}" for kind, counts in kinds.items() if any(counts))
        hint = prepared.fewer_kept_states()
        raise ReductionError(
            f"order {orders_text(orders)} is too low: {kept} states must be kept, "
            f"so the minimum is --order {orders_text(fixed)}" + (f". Note that {hint}" if hint else "")
        )
    wanted = tuple(total - least for total, least in zip(orders, fixed))
    possible, cut = tuple(map(min, wanted, plan.largest_cut)), plan.admissible(wanted)
    result = orders_text(plan.total_orders(cut))
    if possible != wanted:
        limit = "order that the low-rank solver resolves" if prepared.transfer.surrogate else "minimal order"
        plan.journal.warn(f"order {orders_text(orders)} is above the {limit}; the result has order {result}")
    if cut != possible:
        plan.journal.warn(f"order {orders_text(orders)} would cut {plan.indivisible}, so it was lowered to {result}")
    return cut


def reduce_to_bound(plan: Plan, target: float, mode: str) -> Outcome:
    """The result of the lowest order whose bound is at most `target`."""
    cuts, sharpens_bound = plan.cuts(), plan.algorithm.sharpens_bound
    position = bisect_left(cuts, True, key=lambda cut: plan.a_priori_bound(cut) <= target)

    def meets_target(cut: Truncation) -> bool:
        with suppress(UnusableOrder):
            return plan.reduce(cut, False).theorem.total <= target
        return False

    if sharpens_bound:
        last = min(position, len(cuts) - 1)
        position = bisect_left(cuts, True, min(last, _lowest_possible(plan, target)), last, key=meets_target)
    may_tune = sharpens_bound and mode != "none"
    for higher in range(position, min(position + _NEIGHBOURS, len(cuts))):
        for tune in (True, False) if may_tune else (False,):
            with suppress(UnusableOrder):
                candidate = plan.reduce(cuts[higher], tune)
                may_meet = plan.objective or candidate.theorem.total <= target
                if may_meet and (outcome := judged(plan, candidate, mode)).proved <= target:
                    return outcome
    raise ReductionError(
        f"no order has a bound of {target:.3g} or less: the accuracy of the computation itself is about "
        f"{plan.values.floor:.1g} for this model. Ask for more than that"
    )


def _lowest_possible(plan: Plan, target: float) -> int:
    """The position of the first cut whose σ_{r+1} is within the target: no lower order can meet it."""
    cuts = plan.cuts()
    return min(bisect_left(cuts, True, key=lambda cut: plan.least_error(cut) <= target), len(cuts) - 1)


def _require_a_chance(plan: Plan, candidate: Candidate, target: float) -> None:
    """A forecast of a goal's error costs far less than the solves that confirm it."""
    if plan.objective and not (plan.holds_dc or plan.wants_passivity):
        forecast = plan.objective.estimate(plan.prepared.transfer_of(candidate.model))
        if forecast > _HOPELESS * target:
            raise UnusableOrder(f"the error is about {forecast:.3g}")


def reduce_to_error(plan: Plan, target: float, mode: str) -> Outcome:
    """A result whose measured error is at most `target`, while that of the next order down is not.

    No order with σ_{r+1} above the target can pass. The search gallops up from the first that could, then bisects.
    If an order a little below passes too, it gallops down from there.
    """
    cuts = plan.cuts()
    outcomes: dict[int, Outcome] = {}
    failures: dict[int, UnusableOrder] = {}

    def passes(position: int) -> bool:
        if position >= lowest and position not in outcomes | failures:
            try:
                candidate = plan.reduce(cuts[position], True)
                if position < len(cuts) - 1:
                    _require_a_chance(plan, candidate, target)
                outcomes[position] = judged(plan, candidate, mode)
            except UnusableOrder as failure:
                failures[position] = failure
        return position in outcomes and outcomes[position].measured <= target

    lowest = _lowest_possible(plan, target)
    # A goal's error can lie far above its lower bound, which then only says which steps to skip.
    passing = 0 if plan.objective else lowest
    failing, stride = passing - 1, 1
    while not passes(passing):
        if passing == len(cuts) - 1:
            notes = outcomes[passing].candidate.notes if passing in outcomes else ()
            least = min((outcome.measured for outcome in outcomes.values()), default=None)
            found = failures[passing] if least is None else f"the least measured is {least:.3g}"
            raise ReductionError(
                f"no order reaches an error of {target:.3g}; {found}. "
                + ". Note that ".join(["Ask for more than that", *notes])
            )
        failing, passing, stride = passing, min(passing + stride, len(cuts) - 1), 2 * stride
    while True:
        passing = bisect_left(range(passing), True, lo=failing + 1, key=passes)
        if (lower := next(filter(passes, range(max(lowest, passing - _LOOK_BELOW), passing)), None)) is None:
            return outcomes[passing]
        passing, stride = lower, _LOOK_BELOW
        while (failing := max(lowest - 1, passing - stride)) >= lowest and passes(failing):
            passing, stride = failing, 2 * stride
