"""`mor compare` and `mor explore`: several methods and orders on one preparation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mor_cli.models.base import Model
from mor_cli.options.commands import Comparison
from mor_cli.options.methods import COMPARED_BY_DEFAULT
from mor_cli.pipeline.driver import Setup, in_own_signals, reducer_for, run_request
from mor_cli.pipeline.outcome import Outcome
from mor_cli.pipeline.search import reduce_to_order
from mor_cli.pipeline.support import Call, kind_of, require_supported, why_unsupported
from mor_cli.reducers.contract import Reducer
from mor_cli.reducers.orders import fixed_orders
from mor_cli.runtime.errors import InputError, ReductionError
from mor_cli.runtime.journal import Journal

# The range of orders ends where the values fall below this share of the first, or near what the solver resolves,
# or at this many states: a model beyond any of them is hardly a reduced one.
_SMALLEST_VALUE, _ABOVE_FLOOR, _MOST_STATES = 1e-10, 100, 100
# A method that optimizes each result gets this many orders, unless all methods do.
_FEW_ORDERS = 3
# Every other method gets at least this many, where the model has them.
_MANY_ORDERS = 32


class Contender(NamedTuple):
    setup: Setup
    reducer: Reducer


def methods_to_compare(comparison: Comparison, call: Call, model: Model) -> list[str]:
    """A method that was named must apply. Of `all` or the usual ones, those that do not are left out."""
    if comparison.names_methods:
        for name in comparison.method:
            require_supported(call.with_method(name), model)
        return list(comparison.method)
    require_supported(call, model)
    able = [name for name in kind_of(model, call).methods if not why_unsupported(call.with_method(name), model)]
    usual = [name for name in able if name in COMPARED_BY_DEFAULT]
    if not able:
        raise InputError("no method applies to this model with these options; drop some of them")
    return able if comparison.method or not usual else usual


def contenders_for(
    setup_for: Callable[[str], Setup], methods: list[str], comparison: Comparison, journal: Journal
) -> list[Contender]:
    """A method may still fail on the model itself, as prbt does on one that is not passive."""
    contenders, left_out = [], []
    for name in methods:
        try:
            setup = setup_for(name)
            contenders.append(Contender(setup, reducer_for(setup)))
        except ReductionError as failure:
            if comparison.names_methods or not (contenders or comparison.method):
                raise
            left_out.append(f"{name} was left out: {failure}")
    if not contenders:
        raise ReductionError(left_out[0])
    journal.warn(*left_out)
    return contenders


def _verified(contender: Contender, comparison: Comparison, order: int) -> Outcome:
    setup, reducer = contender
    return run_request(setup, reducer.for_order(order), comparison.request(setup.job.method.name, order))


def run_comparison(contenders: list[Contender], comparison: Comparison, journal: Journal) -> list[tuple[int, Outcome]]:
    """Each result with the order that was asked for."""
    results = []
    for order in comparison.order:
        for contender in contenders:
            try:
                results.append((order, _verified(contender, comparison, order)))
            except ReductionError as failure:
                if comparison.method != ("all",) and not comparison.plant:
                    raise
                journal.warn(f"{contender.setup.job.method.name} has no result at order {order}: {failure}")
    if not results:
        raise ReductionError(journal.warnings[-1])
    return results


@dataclass(frozen=True)
class Attempt:
    """What `mor reduce` gives for a method and an order. With no outcome, the last of the notes says why."""

    method: str
    order: int
    outcome: Outcome | None
    notes: list[str]


def run_exploration(contenders: list[Contender], comparison: Comparison, most_results: int) -> list[Attempt]:
    """Verified results at the comparison's orders; or if it has none, forecasts at every useful order that has room."""
    attempts = []
    are_costly = list(map(_is_costly, contenders))
    room = (most_results - _FEW_ORDERS * sum(are_costly)) // max(1, len(contenders) - sum(are_costly))
    for contender, is_costly in zip(contenders, are_costly):
        count = _FEW_ORDERS if is_costly and not all(are_costly) else max(_MANY_ORDERS, room)
        orders = sorted(set(comparison.order) or _coarse_to_fine(_useful_orders(contender.reducer))[:count])
        attempts += [_attempt(contender, comparison, order) for order in orders]
    if not any(attempt.outcome for attempt in attempts):
        raise ReductionError(attempts[-1].notes[-1])
    return attempts


def _is_costly(contender: Contender) -> bool:
    method, values = contender.setup.job.method, contender.reducer.prepared.hankel_values
    return method.is_costly or bool(method.decomposes_anew and values and max(values.minimal) > _MOST_STATES)


def _attempt(contender: Contender, comparison: Comparison, order: int) -> Attempt:
    """Its warnings are its own, and not those of the page."""
    setup, reducer = contender
    journal, name = reducer.journal, setup.job.method.name
    shared, journal.warnings = journal.warnings, []
    try:
        if comparison.order:
            outcome = _verified(contender, comparison, order)
        else:
            outcome = in_own_signals(setup, reduce_to_order(reducer, order, "forecast"), "forecast")
        return Attempt(name, order, outcome, journal.warnings)
    except ReductionError as failure:
        return Attempt(name, order, None, [str(failure)])
    finally:
        journal.warnings = shared


def _useful_orders(reducer: Reducer) -> list[int]:
    full, values = reducer.prepared.transfer, reducer.prepared.hankel_values
    orders = sorted({int(np.max(order)) for order in reducer.orders.listed})
    highest = orders[0] + 2 * _MANY_ORDERS
    if values and not (full.is_focused or reducer.job.method.keeps_boundary):
        largest = max(step.max(initial=0.0) for step in values.by_step)
        least = max(_SMALLEST_VALUE * largest, _ABOVE_FLOOR * values.floor)
        count = max(int(np.count_nonzero(step > least)) for step in values.by_step)
        highest = max(fixed_orders(full)) + min(_MOST_STATES, count)
    return [order for order in orders if 1 <= order <= highest] or orders[-1:]


def _coarse_to_fine(orders: list[int]) -> list[int]:
    """Both ends first, and then always the order farthest from those before it, so that any start covers the range.

    Distances are between square roots, since one state matters more at a low order than at a high one.
    """
    places, chosen = np.sqrt(orders), [0]
    while len(chosen) < len(orders):
        chosen.append(int(np.abs(places[:, None] - places[chosen]).min(axis=1).argmax()))
    return [orders[position] for position in chosen]
