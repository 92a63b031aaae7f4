"""Balanced truncation."""

from mor_cli.methods.declaration import ALL_GOALS, Method, deferred

METHOD = Method(
    "bt",
    "is exact at high frequency",
    position=1,
    options=ALL_GOALS | {"second_order"},
    structure_bases=deferred("methods.algorithms.structures", "balanced_bases"),
    uses_goal_gramians=True,
    is_projection=True,
    compared_by_default=True,
    counterpart="periodic-bt",
)
