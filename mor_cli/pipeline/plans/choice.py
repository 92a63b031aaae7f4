"""From a request to its plan."""

from mor_cli.errors import ReductionError
from mor_cli.goals.goal import Goal
from mor_cli.methods.catalog import METHODS
from mor_cli.methods.table import ALGORITHMS, STEPWISE
from mor_cli.options import Request
from mor_cli.pipeline.plans.base import Plan
from mor_cli.pipeline.plans.periodic import PeriodicPlan
from mor_cli.pipeline.plans.second_order import SecondOrderPlan
from mor_cli.pipeline.plans.time_invariant import TimeInvariantPlan
from mor_cli.pipeline.prepared.base import Prepared
from mor_cli.pipeline.prepared.time_invariant import PreparedTimeInvariant


def plan_for(prepared: Prepared, request: Request, goal: Goal) -> Plan:
    name = request.method
    if not isinstance(prepared, PreparedTimeInvariant):
        if name not in ("bt", "periodic-bt") or request.second_order:
            what = "--second-order" if request.second_order else name
            raise ReductionError(f"{what} does not apply to a periodic model; use --method periodic-bt")
        return PeriodicPlan(prepared, METHODS["periodic-bt"], ALGORITHMS["periodic-bt"], goal)
    if name == "periodic-bt":
        if not prepared.parts.model.is_discrete:
            raise ReductionError("periodic-bt does not apply to a continuous time-invariant model; use --method bt")
        prepared.journal.warn("the model is time-invariant, where periodic-bt is the same as bt")
        name = "bt"
    kind = SecondOrderPlan if request.second_order else TimeInvariantPlan
    return kind(prepared, METHODS[name], STEPWISE if request.stepwise else ALGORITHMS[name], goal)
