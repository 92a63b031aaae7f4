"""Bounded-real balanced truncation: the gain stays within its limit, and the bound is twice the tail."""

from mor_cli.methods.declaration import Method, deferred

METHOD = Method(
    "brbt",
    "keeps the gain within --gain-limit",
    position=10,
    gramians=deferred("balancing.spectral", "bounded_real"),
    preserves=lambda parts, goal: deferred("verification.properties", "gain_within")(parts, goal.gain_limit),
    options=frozenset({"gain_limit"}),
)
