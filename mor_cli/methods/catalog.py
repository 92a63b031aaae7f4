"""The methods as the commands see them. `mor --help` reads this, so it imports nothing numerical."""

from dataclasses import dataclass

# The options that state a goal.
FREQUENCY_GOALS = frozenset({"band", "input_weight", "output_weight", "plant"})
ALL_GOALS = FREQUENCY_GOALS | {"horizon"}


@dataclass(frozen=True)
class Method:
    name: str
    # Completes the sentence that starts with the name.
    summary: str
    # The options that it takes beyond the order.
    options: frozenset[str] = frozenset()
    is_projection: bool = False
    # Whether it picks poles and not balanced states. Any count will then do, and a band alone can set the order.
    selects_modes: bool = False


_LISTED = (
    Method("bt", "is exact at high frequency", ALL_GOALS | {"second_order"}, is_projection=True),
    Method("bspa", "matches the DC gain", ALL_GOALS),
    Method("hankel", "has half the bound of bt", frozenset({"stepwise"})),
    Method("periodic-bt", "is bt for periodic models", is_projection=True),
    Method("hinf", "optimizes the peak error", FREQUENCY_GOALS),
    Method("h2", "optimizes the H2 error", is_projection=True),
    Method("modal", "keeps the dominant poles, or those in --band", frozenset({"band", "second_order"}), True, True),
    Method(
        "craig-bampton",
        "keeps the ports' degrees of freedom, and adds fixed-interface modes",
        frozenset({"band", "second_order"}),
        True,
        True,
    ),
    Method("bst", "keeps the relative error small", frozenset({"regularization"})),
    Method("prbt", "keeps a model passive"),
    Method("brbt", "keeps the gain within --gain-limit", frozenset({"gain_limit"})),
    Method("ncf", "also reduces unstable modes, for use in a loop"),
)
METHODS = {method.name: method for method in _LISTED}
COMPARED_BY_DEFAULT = ("bt", "bspa", "hankel", "periodic-bt")
