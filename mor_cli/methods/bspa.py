"""Balanced singular perturbation approximation."""

from mor_cli.methods.declaration import Method, deferred

METHOD = Method(
    "bspa",
    "matches the DC gain",
    position=2,
    reduce=deferred("methods.algorithms.perturbation", "singular_perturbation"),
    compared_by_default=True,
)
