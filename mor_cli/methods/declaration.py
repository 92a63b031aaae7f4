"""What a method says about itself. Options, help, the schema and the pipeline all follow from it.

`mor --help` reads every declaration, so no method's file imports NumPy until its functions run.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from mor_cli.balancing.time_invariant import Balancing
    from mor_cli.models.realization import Realization
    from mor_cli.splitting.parts import Parts


class Approximation(NamedTuple):
    """A reduced stable part, and its H∞ error bound in exact arithmetic; the pipeline adds the rounding floor."""

    system: Realization
    bound: float


def truncate(balancing: Balancing, order: int, tune: bool) -> Approximation:
    """Keep the leading states of the balanced realization: ‖G − G_r‖∞ ≤ 2 Σ_{i>r} σ_i (Enns, Glover). O(n²·r)."""
    return Approximation(balancing.truncated(order), twice(balancing.values.tail((order,))))


def twice(tail: float) -> float:
    return 2 * tail


def deferred(module: str, function: str) -> Callable[..., Any]:
    """A function of this package that is imported when it is first called."""
    return lambda *arguments: getattr(import_module(f"mor_cli.{module}"), function)(*arguments)


lyapunov_gramians = deferred("balancing.time_invariant", "Balancing")


@dataclass(frozen=True)
class Method:
    """The defaults describe balanced truncation, so a variant states only where it differs."""

    name: str
    # Completes the sentence that starts with the name, in --help.
    summary: str
    # Methods are listed in ascending order of this.
    position: int
    gramians: Callable[[Parts], Balancing] = lyapunov_gramians
    # Takes the balancing, the order, and whether it may spend time on measuring to improve the result.
    reduce: Callable[[Balancing, int, bool], Approximation] = truncate
    # The a-priori bound, from the sum of the dropped values.
    bound: Callable[[float], float] = twice
    # Whether the bound that comes with a result can be lower than the a-priori one.
    sharpens_bound: bool = False
    is_projection: bool = False
    reports_hankel_norm: bool = False
    compared_by_default: bool = False
    # Whether it is made for periodic models, and the method that takes its place on the other kind.
    is_periodic: bool = False
    counterpart: str | None = None
    # What --stepwise selects.
    stepwise: Method | None = None
