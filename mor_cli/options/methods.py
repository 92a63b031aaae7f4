"""The methods, and the options that each one takes."""

from dataclasses import dataclass

# The goals that weigh the error over frequency, and with those the one in time.
FREQUENCY_GOALS = frozenset({"band", "input_weight", "output_weight", "plant", "feedback"})
ALL_GOALS = FREQUENCY_GOALS | {"horizon"}
# These are met around a method, and not by it: by changing the model's signals before, or the result's D after.
_AROUND = frozenset({"per_output", "per_input", "load", "exact_dc"})
_EVERY_GOAL = ALL_GOALS | _AROUND | {"relative", "regularization"}
_IN_A_BAND = frozenset({"band", "second_order", "per_output", "per_input", "exact_dc"})
_PROJECTION = frozenset({"save_projection"})
# These are met by reducing a model with further inputs and outputs. The whole state takes a basis.
_START = frozenset({"initial"})
_STATES = _PROJECTION | _START | {"whole_state", "keep_states"}


@dataclass(frozen=True)
class Method:
    name: str
    # Completes the sentence that starts with the name.
    summary: str
    # Those that it takes, besides the options that every method does.
    options: frozenset[str] = frozenset()
    # Whether it picks poles and not balanced states. Any count will then do, and a band alone can set the order.
    selects_modes: bool = False
    # Whether the ports' degrees of freedom stay, which makes the result second-order.
    keeps_boundary: bool = False
    # Whether it reduces the unstable poles too.
    takes_all_poles: bool = False
    # Whether each result costs about as much as a whole reduction.
    is_costly: bool = False
    # Whether each result takes a decomposition of the whole model, which is costly unless that is small.
    decomposes_anew: bool = False
    # The key of the figure that it optimizes, if a report would not show that anyway.
    shows: str = ""

    @property
    def is_projection(self) -> bool:
        return "save_projection" in self.options


_LISTED = (
    Method("bt", "is exact at high frequency", _EVERY_GOAL | _STATES | {"second_order"}),
    Method("bspa", "matches the DC gain", _EVERY_GOAL | _STATES - {"keep_states"}),
    Method("hankel", "has half the bound of bt", _AROUND | _START | {"stepwise"}, decomposes_anew=True, shows="hankel"),
    Method("periodic-bt", "is bt for periodic models", _PROJECTION | _AROUND - {"load"}),
    Method(
        "hinf", "optimizes the peak error", FREQUENCY_GOALS | _AROUND | _START, is_costly=True, shows="over_lower_bound"
    ),
    Method("h2", "optimizes the H2 error", _STATES - {"whole_state"}, is_costly=True),
    Method("modal", "keeps the dominant poles, or those in --band", _IN_A_BAND | _AROUND | _STATES, selects_modes=True),
    Method(
        "craig-bampton",
        "keeps the ports' degrees of freedom, and adds fixed-interface modes",
        _IN_A_BAND | _PROJECTION,
        selects_modes=True,
        keeps_boundary=True,
    ),
    Method("bst", "keeps the relative error small", frozenset({"exact_dc", "regularization"})),
    Method("prbt", "keeps a model passive", frozenset({"exact_dc"}), is_costly=True),
    Method("brbt", "keeps the gain within --gain-limit", frozenset({"exact_dc", "gain_limit"}), is_costly=True),
    Method("ncf", "also reduces unstable modes, for use in a loop", takes_all_poles=True, is_costly=True),
)
METHODS = {method.name: method for method in _LISTED}
COMPARED_BY_DEFAULT = ("bt", "bspa", "hankel", "periodic-bt")
# What runs in place of the default method on a response in frequency, on one in time, and on a family.
VECTOR_FITTING, EXPONENTIAL_FITTING, COMMON_BASIS, NODE_ELIMINATION = OWN_METHODS = (
    "vector-fitting",
    "exponential-fitting",
    "common-basis",
    "node-elimination",
)
