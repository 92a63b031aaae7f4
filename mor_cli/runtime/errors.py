"""The ways a job can fail. Each message names the cause and the way out."""

from collections.abc import Iterable


class MorError(Exception):
    """Base of every error that mor raises on purpose."""

    exit_code = 3


class InputError(MorError):
    """Bad usage, or a file that cannot be read or written."""

    exit_code = 2


class TransposedMatrix(InputError):
    """A matrix would fit the others if it were transposed."""


class NoParameters(InputError):
    """A parameter is named, and the model has none at all."""


class ReductionError(MorError):
    """The model is valid, but the request cannot be met or its result cannot be trusted."""

    exit_code = 3


class UnusableOrder(ReductionError):
    """No sound result exists at this order, though one may at its neighbours."""


class CoarseSurrogate(ReductionError):
    """The stored matrices show that the small model which stood in for a large one is not accurate enough."""


class PolesDiffer(UnusableOrder):
    """The result's unstable or marginal poles are not the model's."""


class UnstableLoop(UnusableOrder):
    """The reduced controller destabilizes the closed loop."""


def listed(names: Iterable[str], most: int = 8) -> str:
    """For a message."""
    every = list(names)
    return ", ".join(every[:most]) + f" and {len(every) - most} more" * (len(every) > most)
