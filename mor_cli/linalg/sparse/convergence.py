"""The outcomes of the iterative solvers."""

from dataclasses import dataclass

import numpy as np

from mor_cli.linalg.arrays import Array


@dataclass(frozen=True)
class Convergence:
    """How an iteration went. Residuals are relative, by what they measure; `work` is in factorizations."""

    method: str
    residuals: dict[str, float]
    steps: int
    factorizations: int
    work: float
    stability_shown: bool


class NotConverged(Exception):
    """An iteration gave up. The subclass says why, and `poles` are estimates of those that held it up."""

    poles: Array = np.zeros(0)

    def __init__(self, cause: str, residual: float) -> None:
        super().__init__(f"the low-rank iteration {cause} at a relative residual of {residual:.1e}")
        self.residual = residual


class Stalled(NotConverged):
    """It made too little progress for its cost, as it does on many lightly damped modes."""


class Diverged(NotConverged):
    """It met signs of unstable poles."""


class UnsupportedStructure(Exception):
    """The matrices have a structure that the sparse route cannot handle; the message says which."""


UNPROVEN_STABILITY = "modes that the inputs and outputs do not reach could not be shown to be stable; they were dropped"
