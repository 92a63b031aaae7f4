"""The methods as the commands see them. `mor --help` reads this, so it imports nothing numerical."""

from dataclasses import dataclass

# The options that state a goal.
FREQUENCY_GOALS = frozenset({"band", "input_weight", "output_weight", "plant"})
ALL_GOALS = FREQUENCY_GOALS | {"horizon"}
# Those that say how the result will be used. The first two change only the signals that a method sees.
_OTHER_SIGNALS, _EXACT_DC = frozenset({"per_output", "load"}), frozenset({"exact_dc"})
USE_GOALS = _OTHER_SIGNALS | _EXACT_DC | {"relative"}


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
    # Whether the ports' degrees of freedom stay, which makes the result second-order.
    keeps_boundary: bool = False
    # Whether it reduces the unstable poles too.
    takes_all_poles: bool = False
    # Whether it can cut a fit to measured data.
    takes_data: bool = True
    is_periodic: bool = False
    # Whether each result costs about as much as a whole reduction.
    is_costly: bool = False
    # The key of the figure that it optimizes, if a report would not show that anyway.
    shows: str = ""


_IN_A_BAND = frozenset({"band", "second_order", "per_output"}) | _EXACT_DC
_EVERY_GOAL, _AROUND = ALL_GOALS | USE_GOALS | {"regularization"}, _OTHER_SIGNALS | _EXACT_DC
_LISTED = (
    Method("bt", "is exact at high frequency", _EVERY_GOAL | {"second_order"}, is_projection=True),
    Method("bspa", "matches the DC gain", _EVERY_GOAL),
    Method("hankel", "has half the bound of bt", _AROUND | {"stepwise"}, shows="hankel"),
    Method("periodic-bt", "is bt for periodic models", is_projection=True, is_periodic=True),
    Method("hinf", "optimizes the peak error", FREQUENCY_GOALS | _AROUND, is_costly=True, shows="over_lower_bound"),
    Method("h2", "optimizes the H2 error", is_projection=True, is_costly=True),
    Method(
        "modal",
        "keeps the dominant poles, or those in --band",
        _IN_A_BAND | _AROUND,
        is_projection=True,
        selects_modes=True,
    ),
    Method(
        "craig-bampton",
        "keeps the ports' degrees of freedom, and adds fixed-interface modes",
        _IN_A_BAND,
        is_projection=True,
        selects_modes=True,
        keeps_boundary=True,
        takes_data=False,
    ),
    Method("bst", "keeps the relative error small", _EXACT_DC | {"regularization"}, takes_data=False),
    Method("prbt", "keeps a model passive", _EXACT_DC, takes_data=False, is_costly=True),
    Method("brbt", "keeps the gain within --gain-limit", _EXACT_DC | {"gain_limit"}, takes_data=False, is_costly=True),
    Method(
        "ncf", "also reduces unstable modes, for use in a loop", takes_all_poles=True, takes_data=False, is_costly=True
    ),
)
METHODS = {method.name: method for method in _LISTED}
COMPARED_BY_DEFAULT = ("bt", "bspa", "hankel", "periodic-bt")
