"""The cards by which a written subcircuit stops a simulator, if a parameter has another value than it was made for.

SPICE has no assertion. So a parameter `near` is above 0 only close to the right value, and a voltage source that
controls itself gets the gain 1 − near/near. That is 0 for the right value, and otherwise 0/0, at which ngspice stops.
A simulator that takes 0/0 for 0 gets a gain of 1, and with it a singular matrix.
"""

from typing import TYPE_CHECKING

from mor_cli.formats.spice.cards import Card
from mor_cli.formats.spice.dialects import Rejected
from mor_cli.formats.spice.varying import NotAffine

if TYPE_CHECKING:
    from mor_cli.formats.spice.scope import Scope

# A simulator's message quotes the source's name.
GUARD = "eholds_only_for_its_own_"
# A value may be off by one part in this many, as when it is computed; and a zero by less than any physical value.
_SHARPNESS = 1e9
_SHARPNESS_AT_ZERO = "1e30"


def guard_cards(name: str, low: float, high: float, node: str, quotes: str) -> list[str]:
    """The cards that stop a simulator unless a parameter lies from `low` to `high`, which may be equal.

    `node` is a name that nothing else uses, and `quotes` are the two marks around an expression.
    """
    sharpness = f"{_SHARPNESS / max(abs(low), abs(high)):.3g}" if low or high else _SHARPNESS_AT_ZERO
    gap = f"{sharpness}*max(0,max(({low!r})-{name},{name}-({high!r})))"
    opening, closing = quotes[0], quotes[1]
    return [
        f".param {node}_near={opening}max(0,1-{gap}){closing}",
        f"{GUARD.capitalize()}{name} {node} 0 {node} 0 {opening}1-{node}_near/{node}_near{closing}",
    ]


def require_own_value(scope: "Scope", card: Card) -> None:
    """Refuse a subcircuit whose guard on this card would stop a simulator. The guard is no part of the circuit."""
    words = card.fields()[0]
    try:
        scope.value(words[-1], card)
    except (Rejected, NotAffine):
        name = words[0][len(GUARD) :][:30]
        raise card.refusal(
            f"the subcircuit holds only for the values of {name} that it states; reduce the full netlist again, with "
            f"--at {name}=VALUE or --param {name}=LO:HI"
        ) from None
