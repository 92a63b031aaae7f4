"""The reduction methods. Each takes a balancing and an order, and returns a stable part with its bound."""

from collections.abc import Callable
from dataclasses import dataclass

from mor_cli.balancing.balancing import Balancing
from mor_cli.methods.approximation import Approximation
from mor_cli.methods.bspa import singular_perturbation
from mor_cli.methods.bt import balanced_truncation
from mor_cli.methods.hankel import hankel_optimal
from mor_cli.methods.stepwise import stepwise_hankel


@dataclass(frozen=True)
class Method:
    """`run` takes the balancing, the order, and whether it may spend time measuring to improve the result."""

    run: Callable[[Balancing, int, bool], Approximation]
    # The bound is at most this many times the sum of the dropped values, plus the rounding floor.
    tail_factor: float


METHODS = {
    "bt": Method(lambda balancing, order, _: balanced_truncation(balancing, order), 2.0),
    "bspa": Method(lambda balancing, order, _: singular_perturbation(balancing, order), 2.0),
    "hankel": Method(hankel_optimal, 1.0),
    "hankel-stepwise": Method(stepwise_hankel, 1.0),
}
