"""Balanced singular perturbation approximation."""

from mor_cli.methods.declaration import ALL_GOALS, Method, deferred

METHOD = Method(
    "bspa",
    "matches the DC gain",
    position=2,
    options=ALL_GOALS,
    uses_goal_gramians=True,
    reduce=deferred("methods.algorithms.perturbation", "singular_perturbation"),
    compared_by_default=True,
)
