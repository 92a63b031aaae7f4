"""Choosing the order: as given, by the bound, or by the measured error."""

import math
from bisect import bisect_left
from contextlib import suppress

import numpy as np

from mor_cli.balancing.values import AdmissibleCuts, Cut
from mor_cli.errors import InputError, ReductionError, UnusableOrder
from mor_cli.methods.declaration import Method
from mor_cli.models.systems import StateSpace
from mor_cli.pipeline.outcome import Outcome, judged
from mor_cli.pipeline.reducers.base import Reducer

# The error is not monotonic in the order, so the search looks this far below an order that fails.
_LOOK_BELOW = 3
# How many orders are tried in place of one that rounding spoils, or whose bound it raises above the target.
_NEIGHBOURS = 20


def orders_text(orders: list[int]) -> str:
    if len(set(orders)) == 1:
        return str(orders[0])
    return ",".join(map(str, orders)) if len(orders) <= 12 else f"{min(orders)} to {max(orders)}"


def reduce_to_order(reducer: Reducer, method: Method, order: int | tuple[int, ...]) -> Outcome:
    return first_sound(reducer, method, cut_for_order(reducer, order), reducer.settings.verify != "none")


def first_sound(reducer: Reducer, method: Method, cut: Cut, tune: bool) -> Outcome:
    """The result at this cut, or at the next lower one if rounding leaves this one with no margin of stability."""
    lower, first_failure = cut, None
    for _ in range(_NEIGHBOURS):
        try:
            candidate = reducer.reduce(method, lower, tune)
        except UnusableOrder as failure:
            first_failure = first_failure or failure
            lower = reducer.values.admissible(tuple(max(0, count - 1) for count in lower))
            continue
        if lower != cut:
            asked, given = (orders_text(np.ravel(reducer.total_order(each)).tolist()) for each in (cut, lower))
            reducer.journal.warn(
                f"at order {asked} the values are too close together or too small for a result that is safely stable, "
                f"so it was lowered to {given}"
            )
        return judged(reducer, method, candidate)
    assert first_failure is not None
    raise first_failure


def cut_for_order(reducer: Reducer, order: int | tuple[int, ...]) -> Cut:
    """`order` counts every state of the result. It is lowered, with a warning, where it cannot be kept."""
    fixed = reducer.fixed_orders
    orders = list(order) if isinstance(order, tuple) else [order]
    if len(orders) not in (1, len(fixed)):
        steps = "is not periodic" if isinstance(reducer.parts.model, StateSpace) else f"has {len(fixed)} time steps"
        raise InputError(
            f"--order lists {len(orders)} orders but the model {steps}; give one order, or one for each step"
        )
    orders *= len(fixed) // len(orders)
    if any(wanted < least for wanted, least in zip(orders, fixed)):
        kinds = {"unstable or marginal": [reducer.kept_order], "algebraic": reducer.algebraic_orders}
        kept = " and ".join(f"{orders_text(counts)} {kind}" for kind, counts in kinds.items() if any(counts))
        hint = reducer.hint()
        raise ReductionError(
            f"order {orders_text(orders)} is too low: {kept} states must be kept, "
            f"so the minimum is --order {orders_text(fixed)}" + (f". Note that {hint}" if hint else "")
        )
    values = reducer.values
    wanted = tuple(total - least for total, least in zip(orders, fixed))
    possible, cut = tuple(map(min, wanted, values.minimal)), values.admissible(wanted)
    result = orders_text([count + least for count, least in zip(cut, fixed)])
    if possible != wanted:
        limit = "order that the low-rank solver resolves" if reducer.parts.convergence else "minimal order"
        reducer.journal.warn(f"order {orders_text(orders)} is above the {limit}; the result has order {result}")
    if cut != possible:
        reducer.journal.warn(
            f"order {orders_text(orders)} would cut between equal Hankel singular values, so it was lowered to {result}"
        )
    return cut


def reduce_to_bound(reducer: Reducer, method: Method, target: float) -> Outcome:
    """The result of the lowest order whose bound is at most `target`."""
    cuts = reducer.values.admissible_cuts()
    position = bisect_left(
        range(len(cuts)), True, key=lambda position: reducer.a_priori_bound(method, cuts[position]) <= target
    )

    def meets_target(position: int) -> bool:
        with suppress(UnusableOrder):
            return reducer.reduce(method, cuts[position], False).bound <= target
        return False

    if method.sharpens_bound:
        # The bound proved for a Hankel model is often well below the a-priori one, so a lower order may do.
        position = bisect_left(
            range(min(position, len(cuts) - 1)),
            True,
            lo=min(position, _lowest_possible(reducer, cuts, target)),
            key=meets_target,
        )
    may_tune = method.sharpens_bound and reducer.settings.verify != "none"
    for higher in range(position, min(position + _NEIGHBOURS, len(cuts))):
        for tune in (True, False) if may_tune else (False,):
            with suppress(UnusableOrder):
                candidate = reducer.reduce(method, cuts[higher], tune)
                if candidate.bound <= target and (outcome := judged(reducer, method, candidate)).bound <= target:
                    return outcome
    raise ReductionError(
        f"no order has a bound of {target:.3g} or less: the accuracy of the computation itself is about "
        f"{reducer.values.floor:.1g} for this model. Ask for more than that"
    )


def _lowest_possible(reducer: Reducer, cuts: AdmissibleCuts, target: float) -> int:
    """The first position whose σ_{r+1} is within the target: no lower order can meet it."""
    return bisect_left(
        range(len(cuts)), True, key=lambda position: reducer.values.largest_dropped(cuts[position]) <= target
    )


def reduce_to_error(reducer: Reducer, method: Method, target: float) -> Outcome:
    """A result whose measured error is at most `target`, while that of the next order down is not.

    No order with σ_{r+1} above the target can pass, and none whose bound is below it can fail. The search gallops
    up from the first of these, then bisects.
    """
    cuts = reducer.values.admissible_cuts()
    outcomes: dict[int, Outcome] = {}
    measured: dict[int, float] = {}

    def passes(position: int) -> bool:
        if position not in measured:
            measured[position] = math.inf
            with suppress(UnusableOrder):
                outcomes[position] = judged(reducer, method, reducer.reduce(method, cuts[position], True), True)
                measured[position] = outcomes[position].measured
        return measured[position] <= target

    lowest = _lowest_possible(reducer, cuts, target)
    failing, passing, stride = lowest - 1, lowest, 1
    while not passes(passing):
        if passing == len(cuts) - 1:
            least = min(measured.values())
            raise ReductionError(
                f"no order reaches an error of {target:.3g}; the least measured is {least:.3g}. Ask for more than that"
            )
        failing, passing, stride = passing, min(passing + stride, len(cuts) - 1), 2 * stride
    passing = bisect_left(range(passing), True, lo=failing + 1, key=passes)
    while lower := [position for position in range(max(lowest, passing - _LOOK_BELOW), passing) if passes(position)]:
        passing = lower[0]
    return outcomes[passing]
