"""Balanced truncation of the normalized coprime factors, which is LQG balancing. It reduces unstable modes too."""

from mor_cli.methods.declaration import Method, deferred

METHOD = Method(
    "ncf",
    "also reduces unstable modes, for use in a loop",
    position=11,
    gramians=deferred("balancing.spectral", "coprime"),
    objective=lambda parts, goal: deferred("verification.objectives", "CoprimeError")(parts),
)
