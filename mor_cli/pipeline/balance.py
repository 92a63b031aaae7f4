"""`mor balance`: balanced truncation at the minimal order."""

from mor_cli.analysis.goal import Goal
from mor_cli.options import Request
from mor_cli.pipeline.ordering import first_sound
from mor_cli.pipeline.outcome import Outcome
from mor_cli.pipeline.plans.choice import plan_for
from mor_cli.pipeline.reduce import warn_of_kept_states
from mor_cli.pipeline.reducers.base import Reducer


def run_balance(reducer: Reducer) -> Outcome:
    warn_of_kept_states(reducer)
    outcome = first_sound(plan_for(reducer, Request(order=0), Goal()), reducer.values.minimal, tune=False)
    reducer.journal.warn(*outcome.warnings)
    return outcome
