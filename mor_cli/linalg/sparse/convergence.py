"""The outcomes of the iterative solvers."""

from dataclasses import dataclass

# Cost of complex arithmetic for a real model, in real steps or real factorizations.
COMPLEX_COST = 2.5


@dataclass(frozen=True)
class Convergence:
    """How an iteration went. Residuals are relative, by what they measure; `work` is in factorizations."""

    method: str
    residuals: dict[str, float]
    steps: int
    factorizations: int
    work: float
    stability_shown: bool
    # The model's own growing poles as values of s or z, if they were searched for. A projection may have others.
    growing_poles: tuple[complex, ...] | None = None

    @property
    def worth_in_points(self) -> int:
        """How many direct solves on the imaginary axis cost half as much; at least one."""
        return max(1, int(self.work / COMPLEX_COST / 2 - 1))
