"""`mor balance`: balanced truncation at the minimal order."""

from mor_cli.options import Request
from mor_cli.pipeline.reduce import Outcome, verified, warn_of_kept_states
from mor_cli.pipeline.reducers.base import Reducer


def run_balance(reducer: Reducer) -> Outcome:
    warn_of_kept_states(reducer)
    method = reducer.method_for(Request(order=0))
    return verified(reducer, method, reducer.reduce(method, reducer.values.minimal, False))
