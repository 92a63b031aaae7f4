"""`mor balance`: balanced truncation at the minimal order."""

from mor_cli.options import Request
from mor_cli.pipeline.ordering import first_sound
from mor_cli.pipeline.outcome import Outcome
from mor_cli.pipeline.reduce import warn_of_kept_states
from mor_cli.pipeline.reducers.base import Reducer


def run_balance(reducer: Reducer) -> Outcome:
    warn_of_kept_states(reducer)
    method = reducer.method_for(Request(order=0))
    outcome = first_sound(reducer, method, reducer.values.minimal, tune=False)
    reducer.journal.warn(*outcome.warnings)
    return outcome
