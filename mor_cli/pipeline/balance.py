"""`mor balance`: balanced truncation at the minimal order."""

from mor_cli.goals.goal import Goal
from mor_cli.options import Request
from mor_cli.pipeline.ordering import first_sound
from mor_cli.pipeline.outcome import Outcome
from mor_cli.pipeline.plans.choice import plan_for
from mor_cli.pipeline.prepared.base import Prepared
from mor_cli.pipeline.reduce import warn_of_kept_states


def run_balance(prepared: Prepared) -> Outcome:
    warn_of_kept_states(prepared)
    outcome = first_sound(plan_for(prepared, Request(order=0), Goal()), prepared.values.minimal, tune=False)
    prepared.journal.warn(*outcome.warnings)
    return outcome
