"""From a request to its plan."""

from mor_cli.errors import ReductionError
from mor_cli.goals.goal import Goal
from mor_cli.methods.catalog import METHODS
from mor_cli.methods.table import ALGORITHMS, STEPWISE
from mor_cli.models.mechanical import mechanical_form
from mor_cli.models.systems import PeriodicSystem
from mor_cli.options import Request
from mor_cli.pipeline.plans.base import Plan
from mor_cli.pipeline.plans.component import ComponentPlan
from mor_cli.pipeline.plans.fit import FitPlan
from mor_cli.pipeline.plans.lossless import LosslessPlan
from mor_cli.pipeline.plans.periodic import PeriodicPlan
from mor_cli.pipeline.plans.structure import StructurePlan
from mor_cli.pipeline.plans.time_invariant import TimeInvariantPlan
from mor_cli.pipeline.prepared.base import Prepared
from mor_cli.pipeline.prepared.measured import PreparedMeasured
from mor_cli.pipeline.prepared.time_invariant import PreparedTimeInvariant
from mor_cli.pipeline.prepared.unsplit import PreparedUnsplit


def plan_for(prepared: Prepared, request: Request, goal: Goal) -> Plan:
    name = request.method
    if isinstance(prepared.parts.model, PeriodicSystem):
        if name not in ("bt", "periodic-bt") or request.second_order:
            what = "--second-order" if request.second_order else name
            raise ReductionError(f"{what} does not apply to a periodic model; use --method periodic-bt")
        return PeriodicPlan(prepared, METHODS["periodic-bt"], ALGORITHMS["periodic-bt"], goal)
    if name == "periodic-bt":
        if not prepared.parts.model.is_discrete:
            raise ReductionError("periodic-bt does not apply to a continuous time-invariant model; use --method bt")
        prepared.journal.warn("the model is time-invariant, where periodic-bt is the same as bt")
        name = "bt"
    method, algorithm = METHODS[name], STEPWISE if request.stepwise else ALGORITHMS[name]
    if isinstance(prepared, PreparedMeasured):
        if request.second_order:
            raise ReductionError("--second-order needs a model given as M and K; drop it")
        return FitPlan(prepared, method, algorithm, goal)
    if name == "craig-bampton":
        return ComponentPlan(prepared, method, algorithm, goal)
    if isinstance(prepared, PreparedUnsplit):
        if name not in ("bt", "modal") or goal.kind == "weighted":
            what = name if goal.kind == "band" else "a weight"
            raise ReductionError(
                f"{what} needs Gramians, which this model has not; use --band with --method bt, modal or craig-bampton"
            )
        if mechanical_form(prepared.parts.model) is None and not request.second_order:
            return LosslessPlan(prepared, method, algorithm, goal)
    if isinstance(prepared, PreparedTimeInvariant) and not request.second_order:
        return TimeInvariantPlan(prepared, method, algorithm, goal)
    return StructurePlan(prepared, method, algorithm, goal, is_first_order=not request.second_order)
