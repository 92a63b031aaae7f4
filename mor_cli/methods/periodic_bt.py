"""Periodic descriptor balanced truncation.

This is balanced truncation of the cyclic lift, so its error is at most twice the sum of all dropped values.
Noncausal states are never dropped: they are constraints, and a model without one can be unstable.
"""

from mor_cli.methods.declaration import Method

METHOD = Method(
    "periodic-bt",
    "is bt for periodic models",
    position=4,
    is_projection=True,
    compared_by_default=True,
    is_periodic=True,
    counterpart="bt",
)
