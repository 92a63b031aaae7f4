"""The ways a job can fail. Each message names the cause and the way out."""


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


class UselessResult(ReductionError):
    """The result is sound as a computation, but of no use as a model."""


class CoarseSurrogate(ReductionError):
    """The stored matrices show that the small model which stood in for a large one is not accurate enough."""


class PolesDiffer(UnusableOrder):
    """The result's unstable or marginal poles are not the model's."""


class UnstableLoop(UnusableOrder):
    """The reduced controller destabilizes the closed loop."""


class SingularPencil(ReductionError):
    def __init__(self) -> None:
        super().__init__(
            "the pencil (E, A) is singular, not regular: the equations do not determine the states, so there is "
            "no transfer function. Look for a repeated or missing equation, or a floating node"
        )


# The failures below never reach a user. Whoever tried the route takes another, or says what it means.


class SingularMatrix(ArithmeticError):
    """A factorization met an exactly zero pivot."""


class NotConverged(Exception):
    """An iteration gave up. The subclass says why."""

    def __init__(self, cause: str, residual: float) -> None:
        super().__init__(f"the low-rank iteration {cause} at a relative residual of {residual:.1e}")
        self.residual = residual


class Stalled(NotConverged):
    """It made too little progress for its cost, as it does on many lightly damped modes."""


class Diverged(NotConverged):
    """It met signs of unstable poles."""


class UnsupportedStructure(Exception):
    """The matrices have a structure that the sparse route cannot handle; the message says which."""
