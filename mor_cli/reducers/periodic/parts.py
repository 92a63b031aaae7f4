"""A periodic model as the sum of a stable part, a part that is kept exactly, and a noncausal part."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, block_diagonal
from mor_cli.models.base import labelled_like
from mor_cli.models.realization import Realization
from mor_cli.models.systems import PeriodicSystem
from mor_cli.reducers.periodic.noncausal import Noncausal
from mor_cli.reducers.periodic.steps import Steps
from mor_cli.response.periodic import PeriodicResponse
from mor_cli.response.transfer import Transfer


class StepFigures(NamedTuple):
    """By step, the norm of a Gramian and the relative residual of its equation."""

    norms: list[float]
    residuals: list[float]


# By the name that the report gives each of the four Gramians.
GramianFigures = dict[str, StepFigures]


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodicParts(Transfer):
    """`left[k]` and `right[k]` take the stable and then the kept states of step k to the model's coordinates.

    `left[k]` weighs the equations of step k − 1, so left[k+1]ᴴ E[k] right[k+1] = I.
    """

    model: PeriodicSystem
    stable: Steps
    kept: Steps
    noncausal: Noncausal
    left: list[Array]
    right: list[Array]
    gramian_figures: Callable[[], GramianFigures]
    index: int = 0

    @property
    def stable_orders(self) -> tuple[int, ...]:
        return tuple(self.stable.orders)

    @property
    def kept_order(self) -> int:
        return self.kept[0].order

    @property
    def algebraic_orders(self) -> list[int]:
        return self.noncausal.minimal.orders

    @cached_property
    def response(self) -> PeriodicResponse:  # type: ignore[override]
        """It takes inputs over a period in place of frequencies. `Trials` makes a `Response` of it."""
        return self.surrogate.response if self.surrogate else PeriodicResponse(self.model)

    @property
    def causal(self) -> Steps:
        """The stable part, with the instantaneous gain of the algebraic states added to D."""
        return Steps(step._replace(D=step.D + gain) for step, gain in zip(self.stable, self.noncausal.markov(0)))

    def join(self, stable: Steps) -> PeriodicSystem:
        """The model with `stable` in place of its stable part. States: stable, kept, then noncausal."""
        tail, model = self.noncausal.minimal, self.model
        causal = [step.plus(kept) for step, kept in zip(stable, self.kept)]
        whole = [
            step.plus(Realization(np.eye(len(B)), B, C, np.zeros(step.D.shape)))
            for step, B, C in zip(causal, tail.B, tail.C)
        ]
        E = [block_diagonal(np.eye(len(step.A)), N) for step, N in zip(causal, tail.N)]
        A, B, C, D = zip(*whole)
        return labelled_like(PeriodicSystem(A, B, C, D, E, dt=model.dt), model)

    def retained(self) -> PeriodicSystem:
        """The kept and the noncausal part alone."""
        return self.join(self.stable.emptied())
