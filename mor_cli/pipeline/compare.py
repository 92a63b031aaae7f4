"""`mor compare`: several methods and orders on one balancing."""

from collections.abc import Sequence

from mor_cli.methods import METHODS
from mor_cli.models.systems import PeriodicSystem
from mor_cli.options import Request
from mor_cli.pipeline.outcome import Outcome
from mor_cli.pipeline.reduce import run_reduction
from mor_cli.pipeline.reducers.base import Reducer


def run_comparison(reducer: Reducer, orders: Sequence[int]) -> list[Outcome]:
    is_periodic = isinstance(reducer.parts.model, PeriodicSystem)
    names = [
        name for name, method in METHODS.items() if method.compared_by_default and method.is_periodic == is_periodic
    ]
    return [run_reduction(reducer, Request(order=order, method=name)) for order in orders for name in names]
