"""Modal truncation with a static correction."""

from mor_cli.methods.declaration import Method, deferred

METHOD = Method(
    "modal",
    "keeps the dominant poles, or those in --band",
    position=7,
    reduce=deferred("methods.algorithms.modes", "dominant_modes"),
    bound=None,
    options=frozenset({"band", "second_order"}),
    selects_modes=True,
    is_projection=True,
    structure_bases=deferred("methods.algorithms.structures", "modal_bases"),
)
