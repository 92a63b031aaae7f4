"""How far the natural frequencies of a reduced structure lie from the model's."""

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, row_norms

# Shapes that match within this fraction of the best match cannot be told apart, as those of an overdamped pair.
_SAME_SHAPE = 0.99


def frequency_shifts(true_poles: Array, true_shapes: Array, poles: Array, shapes: Array) -> Array:
    """For each pole, its relative distance in frequency from the true mode that its shape resembles most.

    The nearest frequency may be another mode's, so they are paired by the modal assurance criterion,
    |φᴴ ψ|²/(φᴴ φ·ψᴴ ψ). The shapes are columns, in coordinates where the mass is the identity.
    """
    if not true_poles.size:
        return np.zeros(len(poles))
    likeness = np.abs(adjoint(shapes) @ true_shapes / row_norms(true_shapes.T)) ** 2
    shifts = np.abs(poles)[:, None] / np.abs(true_poles) - 1
    is_alike = likeness >= _SAME_SHAPE * likeness.max(axis=1, keepdims=True)
    return shifts[np.arange(len(poles)), np.where(is_alike, np.abs(shifts), np.inf).argmin(axis=1)]
