"""Choosing the order: as given, by a band, by the bound, or by the measured error."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from mor_cli.pipeline.outcome import Outcome, judged
from mor_cli.reducers.contract import Reducer
from mor_cli.reducers.orders import Order
from mor_cli.runtime.errors import PolesDiffer, ReductionError, UnstableLoop, UnusableOrder
from mor_cli.runtime.phrases import orders_text
from mor_cli.tolerances import VANISHING_GAIN

# The error is not monotonic in the order, so the search looks this far below an order that fails.
_LOOK_BELOW = 3
# How many orders are tried in place of one that rounding spoils, or whose bound it raises above the target.
_NEIGHBOURS = 20


def reduce_to_order(reducer: Reducer, asked: int | tuple[int, ...], mode: str) -> Outcome:
    """The order is lowered, with a warning, where it cannot be kept. `mode` is that of the judge's Question."""
    order, reasons = reducer.orders.at_most(asked)
    try:
        outcome = first_sound(reducer, order, mode)
    except UnstableLoop:
        raise ReductionError(
            f"every controller found at order {asked} destabilizes the loop; {_nearest_stable_loop(reducer, order)}"
        ) from None
    job, found = reducer.job, outcome.candidate.model.order
    # A method that has stopped lower still gives its own reason, which is the one that counts.
    if not (outcome.candidate.warnings and np.max(found) < np.max(order)):
        job.journal.warn(*(f"{reason}; the result has order {orders_text(found)}" for reason in reasons))
    may_give_fewer = job.remaining_goal.kind or job.method.selects_modes
    if may_give_fewer and np.max(found) < np.max(order) and not outcome.candidate.warnings:
        job.journal.warn(f"the result has order {orders_text(found)}, since {_why_no_more(outcome)}")
    return outcome


def _why_no_more(outcome: Outcome) -> str:
    if outcome.job.method.selects_modes:
        return "a complex pair or a multiple pole is kept whole"
    if outcome.objective and outcome.certificate.objective_error.value <= VANISHING_GAIN * outcome.objective.scale:
        return "its error is near rounding, and more would add nothing for this goal"
    return "rounding hides any further states from this goal's Gramians"


def first_sound(reducer: Reducer, order: Order, mode: str) -> Outcome:
    """The result of this order, or of the next lower one if rounding leaves this one with no margin of stability."""
    lower, failures = order, dict[Order, UnusableOrder]()
    while lower not in failures and len(failures) < _NEIGHBOURS:
        candidate = None
        try:
            candidate = reducer.candidate(lower, tune=mode != "none")
            outcome = judged(reducer, candidate, mode)
        except UnusableOrder as failure:
            is_from_rounding = isinstance(failure, PolesDiffer) or (
                candidate is None and not isinstance(failure, UnstableLoop)
            )
            if not is_from_rounding:
                raise
            failures[lower] = failure
            lower = reducer.orders.below(lower)
            continue
        if lower != order:
            reducer.journal.warn(
                f"at order {orders_text(order)} {reducer.orders.why_unsound}, so it was lowered to {orders_text(lower)}"
            )
        return outcome
    raise failures[order]


def _nearest_stable_loop(reducer: Reducer, order: int) -> str:
    for other in sorted(reducer.orders.listed, key=lambda other: (abs(other - order), -other))[1:]:
        with suppress(UnusableOrder):
            judged(reducer, reducer.candidate(other, tune=False), "none")
            return f"the nearest that does not is --order {other}"
    return "so does every other order, so use the controller as it is"


def reduce_to_band(reducer: Reducer, mode: str) -> Outcome:
    """The order that holds the band's modes, raised by a tenth at a time until its undamped resonances are the model's
    own.
    """
    if (order := reducer.order_of_band) is None:
        raise ReductionError("this method needs an order; give --order")
    if mode == "none" and not reducer.prepared.keeps_poles:
        mode = "forecast"
    outcome, highest = reduce_to_order(reducer, order, mode), reducer.orders.listed[-1]
    while (errors := outcome.certificate.errors) and errors.unbounded_because and order < highest:
        order = min(highest, order + 2 * (1 + order // 10))
        outcome = reduce_to_order(reducer, order, mode)
    return outcome


def reduce_to_bound(reducer: Reducer, target: float, mode: str) -> Outcome:
    """The result of the lowest order whose bound is at most `target`."""
    orders = reducer.orders.listed
    position = bisect_left(orders, True, key=lambda order: reducer.bound(order) <= target)

    def meets_target(order: Order) -> bool:
        with suppress(UnusableOrder):
            return reducer.candidate(order, tune=False).theorem.total <= target
        return False

    if reducer.sharpens_bound:
        last = min(position, len(orders) - 1)
        first = min(last, _first_possible(reducer, orders, target))
        position = bisect_left(orders, True, first, last, key=meets_target)
    tunings = (True, False) if reducer.sharpens_bound and mode != "none" else (False,)
    for higher in range(position, min(position + _NEIGHBOURS, len(orders))):
        for tune in tunings:
            with suppress(UnusableOrder):
                candidate = reducer.candidate(orders[higher], tune)
                may_meet = reducer.objective or candidate.theorem.total <= target
                if may_meet and (outcome := judged(reducer, candidate, mode)).bound.value <= target:
                    return outcome
    raise ReductionError(
        f"no order has a bound of {target:.3g} or less: the accuracy of the computation itself is about "
        f"{reducer.prepared.rounding_floor:.1g} for this model. Ask for more than that"
    )


def _first_possible(reducer: Reducer, orders: Sequence[Order], target: float) -> int:
    """The position of the first order whose lower bound, such as σ_{r+1}, is within the target."""
    return min(bisect_left(orders, True, key=lambda order: reducer.least_error(order) <= target), len(orders) - 1)


def reduce_to_error(reducer: Reducer, target: float, mode: str) -> Outcome:
    """A result whose measured error is at most `target`, while that of the next order down is not."""
    orders = reducer.orders_to_search
    last = len(orders) - 1
    lowest = _first_possible(reducer, orders, target)
    outcomes: dict[int, Outcome] = {}
    failures: dict[int, UnusableOrder] = {}

    def passes(position: int) -> bool:
        if position >= lowest and position not in outcomes | failures:
            try:
                candidate = reducer.candidate(orders[position], tune=True)
                # The last order is measured in any case, for the message that none will do.
                outcomes[position] = judged(reducer, candidate, mode, target if position < last else math.inf)
            except UnusableOrder as failure:
                failures[position] = failure
        return position in outcomes and outcomes[position].error.value <= target

    # A goal's error can lie far above its lower bound, which then only says which steps to skip.
    if (found := lowest_passing(passes, lowest, last, 0 if reducer.objective else lowest)) is None:
        raise _out_of_reach(target, list(outcomes.values()), outcomes.get(last) or failures[last])
    return outcomes[found]


def lowest_passing(passes: Callable[[int], bool], lowest: int, last: int, start: int) -> int | None:
    """A position that passes while those just below it do not, or None if not even the last one does.

    The search goes up from the start in doubling strides, and then bisects. If a position a little below passes too, it
    goes down from there likewise. That takes O(log r) results.
    """
    passing, failing, stride = start, start - 1, 1
    while not passes(passing):
        if passing == last:
            return None
        failing, passing, stride = passing, min(passing + stride, last), 2 * stride
    while True:
        passing = bisect_left(range(passing), True, lo=failing + 1, key=passes)
        if (lower := next(filter(passes, range(max(lowest, passing - _LOOK_BELOW), passing)), None)) is None:
            return passing
        passing, stride = lower, _LOOK_BELOW
        while (failing := max(lowest - 1, passing - stride)) >= lowest and passes(failing):
            passing, stride = failing, 2 * stride


def _out_of_reach(target: float, outcomes: list[Outcome], highest: Outcome | UnusableOrder) -> ReductionError:
    found = f"the least measured is {min(each.error.value for each in outcomes):.3g}" if outcomes else highest
    remarks = highest.candidate.warnings if isinstance(highest, Outcome) else ()
    way_out = ". Note that ".join(["Ask for more than that", *remarks])
    return ReductionError(f"no order reaches an error of {target:.3g}; {found}. {way_out}")
