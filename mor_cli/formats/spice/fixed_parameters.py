"""The parameters that a circuit was written out for: which values it holds for, and whether --at had any effect."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from mor_cli.formats.notes import collected, note
from mor_cli.formats.spice.circuit import Circuit
from mor_cli.formats.spice.definitions import Deck, Definition
from mor_cli.formats.spice.expressions import plain_number
from mor_cli.formats.spice.frozen import GUARD
from mor_cli.formats.spice.scope import Scope
from mor_cli.formats.spice.varying import NotAffine
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed


def record_parameters(
    circuit: Circuit, deck: Deck, definition: Definition, scope: Scope, top: Scope, at: Mapping[str, Any]
) -> None:
    """Record in a circuit that has been written out the values of the parameters for which it holds.

    `scope` is that of the `definition`, and `top` is that of the deck.
    """
    _require_effect(deck, definition, scope.asked | top.asked | top.passed_over, at)
    used = scope.used
    shared = {name: value for name, value in top.used.items() if name in at or _stated(deck, name) is not None}
    frozen = dict(shared)
    if definition is not deck:
        for name, (_, card) in definition.parameters.items():
            # Those of a .param card count too, unless they are derived from others.
            if name in definition.declared or name in at or _stated(definition, name) is not None:
                with collected(), suppress(InputError, NotAffine):  # one that nothing uses may have no value
                    circuit.parameters[name] = scope.value(name, card)
        circuit.idle_parameters = [name for name in circuit.parameters if name not in used]
        frozen |= {name: value for name, value in circuit.parameters.items() if name in used}
        # What no card defines is for each instance to give.
        circuit.parameters |= {name: value for name, value in shared.items() if name not in (*deck.parameters, "temp")}
        if not deck.elements:
            circuit.global_parameters = {name: value for name, value in shared.items() if name in deck.parameters}
    own = [f"{name}={value:g}" for name, value in frozen.items() if name not in at and isinstance(value, float)]
    # A written subcircuit that guards its values takes no others.
    if own and not any(card.text.lower().startswith(GUARD) for card in definition.elements):
        note(f"the model holds for the file's own {listed(own)}; --at sets other values, and --param keeps one free")
    if "temp" in top.asked and "temp" not in shared and "temp" not in at:
        note("the model holds for the netlist's temperature, or else the nominal one; --at temp=CELSIUS sets another")


def _require_effect(deck: Deck, definition: Definition, mentioned: set[str], at: Mapping[str, Any]) -> None:
    for name, value in at.items():
        owner = definition if name in definition.parameters else deck
        if name in mentioned or _stated(owner, name) == value:
            continue
        if name in owner.parameters:
            raise InputError(f"nothing in the circuit depends on {name}, so another value has no effect; drop it")
        names = listed(definition.parameters | deck.parameters, 20)
        raise InputError(f"--at {name} names no parameter; the circuit has {names or 'none'}")


def _stated(definition: Definition, name: str) -> float | None:
    """A parameter's value, if it is a plain number."""
    text, _ = definition.parameters.get(name, ("", None))
    return plain_number(text.lower().strip("{}' "))
