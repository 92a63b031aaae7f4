"""Completing a matrix that was declared symmetric."""

from scipy import sparse

from mor_cli.linalg.arrays import Matrix, adjoint
from mor_cli.runtime.errors import InputError

# An entry that a program prints on both sides agrees to this share of the largest.
_SAME_ENTRY = 1e-12


def mirrored(listed: Matrix, symmetry: str, name: str) -> Matrix:
    """The matrix with each entry also across the diagonal: the same, conjugated or negated, as the `symmetry` says.

    An entry that is listed on both sides must agree with its image, and is not doubled.
    """
    listed = sparse.csc_array(listed)
    image = adjoint(listed) if symmetry == "hermitian" else listed.T
    if symmetry.startswith("skew"):
        image = -image
    image = sparse.csc_array(sparse.triu(image, 1) + sparse.tril(image, -1))
    twice = image.multiply(listed != 0)
    gaps = abs(twice - listed.multiply(twice != 0))
    if gaps.nnz and gaps.max() > _SAME_ENTRY * abs(listed).max():
        raise InputError(
            f"{name} is declared {symmetry}, but lists entries on both sides that disagree; declare it general"
        )
    return sparse.coo_array(listed + (image - twice))
