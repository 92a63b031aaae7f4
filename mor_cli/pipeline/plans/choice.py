"""From a request to its plan."""

from mor_cli.analysis.goal import Goal
from mor_cli.errors import ReductionError
from mor_cli.methods import METHODS
from mor_cli.options import Request
from mor_cli.pipeline.plans.base import Plan
from mor_cli.pipeline.plans.time_invariant import TimeInvariantPlan
from mor_cli.pipeline.reducers.base import Reducer
from mor_cli.pipeline.reducers.time_invariant import TimeInvariantReducer


def plan_for(reducer: Reducer, request: Request, goal: Goal) -> Plan:
    method = METHODS[request.method]
    if not isinstance(reducer, TimeInvariantReducer):
        from mor_cli.pipeline.plans.periodic import PeriodicPlan

        if not (method.is_periodic or method.counterpart) or request.second_order:
            what = "--second-order" if request.second_order else request.method
            raise ReductionError(f"{what} does not apply to a periodic model; use --method periodic-bt")
        return PeriodicPlan(reducer, method if method.is_periodic else METHODS[method.counterpart or ""], goal)
    if method.is_periodic:
        if not reducer.parts.model.is_discrete:
            raise ReductionError("periodic-bt does not apply to a continuous time-invariant model; use --method bt")
        reducer.journal.warn("the model is time-invariant, where periodic-bt is the same as bt")
        method = METHODS[method.counterpart or ""]
    if request.second_order:
        from mor_cli.pipeline.plans.second_order import SecondOrderPlan

        return SecondOrderPlan(reducer, method, goal)
    return TimeInvariantPlan(reducer, method.stepwise if request.stepwise and method.stepwise else method, goal)
