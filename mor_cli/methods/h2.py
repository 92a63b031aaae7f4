"""A locally H2-optimal model."""

from mor_cli.methods.declaration import Method, deferred

METHOD = Method(
    "h2",
    "optimizes the H2 error",
    position=6,
    reduce=deferred("methods.algorithms.h2_optimal", "h2_optimal"),
    bound=None,
    objective=lambda parts, goal: deferred("verification.objectives", "H2Error")("h2", parts),
    is_projection=True,
)
