"""Balanced truncation."""

from mor_cli.methods.declaration import Method

METHOD = Method(
    "bt",
    "is exact at high frequency",
    position=1,
    is_projection=True,
    compared_by_default=True,
    counterpart="periodic-bt",
)
