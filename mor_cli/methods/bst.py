"""Balanced stochastic truncation: a small relative error. It keeps the zeros in the right half-plane."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from mor_cli.methods.declaration import Method, deferred

if TYPE_CHECKING:
    from mor_cli.analysis.goal import Goal
    from mor_cli.balancing.values import Cut, HankelValues
    from mor_cli.splitting.parts import Parts
    from mor_cli.verification.objectives import Objective


def _product_bound(values: HankelValues, cut: Cut) -> float:
    """Π (1 + σ)/(1 − σ) − 1 over the dropped values (Green). A zero in the right half-plane has the value 1."""
    dropped = values.by_step[0][cut[0] :].tolist()
    logarithm = sum(2 * math.atanh(value) if value < 1 - 1e-6 else math.inf for value in dropped)
    return math.expm1(logarithm) if logarithm < 700 else math.inf


def _relative_error(parts: Parts, goal: Goal) -> Objective:
    from mor_cli.balancing.spectral import regularization
    from mor_cli.verification.objectives import RelativeError

    return RelativeError(parts, regularization(parts, goal))


METHOD = Method(
    "bst",
    "keeps the relative error small",
    position=8,
    gramians=deferred("balancing.spectral", "stochastic"),
    bound=_product_bound,
    objective=_relative_error,
    options=frozenset({"regularization"}),
)
