"""The direct route from a time-invariant model to its parts."""

from mor_cli.linalg.arrays import dense
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.response.parts import Boundary, Parts
from mor_cli.response.splitting.proper import split_proper

# So many matrices of the model's order are held at once, without and with an E.
_HELD_MATRICES = 26
_HELD_MATRICES_WITH_E = 38


def dense_memory(model: StateSpace) -> float:
    """Peak bytes of the direct route, verification included."""
    matrices = _HELD_MATRICES_WITH_E if model.is_descriptor else _HELD_MATRICES
    entry_bytes = 8.0 if model.is_real else 14.0  # some of the matrices are complex or real in either case
    return matrices * entry_bytes * model.order**2


def split_dense(model: StateSpace, boundary: Boundary, accuracy: float = 0.0) -> Parts:
    """G = stable + kept + polynomial, by orthogonal decompositions. O(n³)."""
    if model.E is None:
        system = Realization(dense(model.A), model.B, model.C, model.D)
        return split_proper(model, system, boundary, lambda *bases: bases, accuracy)
    from mor_cli.response.splitting.descriptor import split_descriptor

    return split_descriptor(model, boundary)
