"""Positive-real balanced truncation: a passive model gives a passive result."""

from mor_cli.methods.declaration import Method, deferred

METHOD = Method(
    "prbt",
    "keeps a model passive",
    position=9,
    gramians=deferred("balancing.spectral", "positive_real"),
    reduce=deferred("methods.algorithms.passive", "passive_truncation"),
    bound=None,
    preserves=lambda parts, goal: deferred("verification.properties", "passivity")(parts),
)
