"""Writing out a subcircuit and all that it calls."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from mor_cli.formats.isolation import allow_for
from mor_cli.formats.notes import leave_out, note
from mor_cli.formats.spice.cards import DEEPEST_NESTING, Card
from mor_cli.formats.spice.changes import refusal
from mor_cli.formats.spice.circuit import Circuit
from mor_cli.formats.spice.definitions import Deck, Definition
from mor_cli.formats.spice.fixed_parameters import record_parameters
from mor_cli.formats.spice.frozen import GUARD, require_own_value
from mor_cli.formats.spice.functions import differs
from mor_cli.formats.spice.instance import Instance
from mor_cli.formats.spice.lines import add_line
from mor_cli.formats.spice.passives import add_coupling, add_passive
from mor_cli.formats.spice.scope import Scope
from mor_cli.formats.spice.sources import add_controlled, add_independent, control
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed
from mor_cli.runtime.resources import require_memory

_DEVICES = {
    "q": "a bipolar transistor", "m": "a MOS transistor", "j": "a JFET", "z": "a MESFET", "d": "a diode",
    "s": "a switch", "w": "a switch", "p": "a set of coupled lines",
    "u": "a distributed line or a digital part", "a": "a code model", "$": "encrypted",
}  # fmt: skip
_BYTES_AN_ELEMENT, _SECONDS_AN_ELEMENT = 700, 1e-4
_AS_A_LAYOUT = "To keep it and reduce the R and C around it, use `mor reduce FILE -o NAME.spice` with no reading option"
_COPIES = (
    "up to version 41 at least, ngspice does not carry this m into an inner m, an inner subcircuit, a coupling, a B "
    "source or a sensed current; write the copies as instances, or say --read-as hspice for whole copies"
)


def flattened(
    deck: Deck, definition: Definition, at: Mapping[str, Any], driven: frozenset[str] | None = frozenset()
) -> Circuit:
    """The circuit of a definition, with every subcircuit in it written out.

    `at` takes the place of the parameters' own values. For `driven`, see Circuit.
    """
    if deck.general_fault:
        raise deck.general_fault
    counts: dict[Definition, int] = {}
    count = _element_count(deck, definition, counts, ())
    require_memory(
        count * _BYTES_AN_ELEMENT, f"a circuit of {count:,} elements", "choose a part with --subckt", InputError
    )
    allow_for(count * _SECONDS_AN_ELEMENT, 2 * count * _BYTES_AN_ELEMENT)
    if unused := [each.name for each in deck.descendants() if each not in counts]:
        leave_out(f"the subcircuits {listed(unused, 4)}")
    circuit = Circuit(driven=driven)
    is_part = definition is not deck
    own = {name: value for name, value in at.items() if is_part and name in definition.parameters}
    scope = outer = Scope(deck, deck, None, {name: value for name, value in at.items() if name not in own})
    if is_part:
        scope = Scope(deck, definition, outer, own)
        if deck.elements:
            leave_out("the elements outside the subcircuit")
    else:
        for name, card in deck.changes.elements.items():
            if not (name[0] in "vi" and circuit.is_driven(name)):
                raise refusal(card, name, can_be_set=False)
    pins = {pin.lower(): circuit.node(pin.lower()) for pin in definition.pins}
    _expand(Instance(circuit, deck, definition, "", pins, scope, 1.0))
    _apply_options(circuit, outer)
    record_parameters(circuit, deck, definition, scope, outer, at)
    if not is_part:
        circuit.global_nodes = []
    if missing := listed(deck.missing_files):
        note(f"the circuit uses no subcircuit, model or parameter from {missing}, which cannot be found")
    return circuit


def _apply_options(circuit: Circuit, scope: Scope) -> None:
    """Apply the options that tie every node to ground, and refuse a resistor below HSPICE's least resistance."""
    if (least := scope.option("resmin")) and any(row[2] * least > 1 for row in circuit.elements["r"]):
        raise InputError("a resistor is below the option resmin, to which HSPICE raises it; change one of the two")
    for name, letter in (("rshunt", "r"), ("gshunt", "r"), ("cshunt", "c")):
        if value := scope.option(name):
            nodes = (number for node, number in circuit.nodes.items() if number and node[0] != " ")
            circuit.elements[letter] += [(node, 0, 1 / value if name == "rshunt" else value) for node in nodes]


def _element_count(
    deck: Deck, definition: Definition, counts: dict[Definition, int], callers: tuple[Definition, ...]
) -> int:
    """The number of elements, found without writing any out, so that a loop or an explosion is refused at once."""
    if definition.fault:
        raise definition.fault
    if definition not in counts:
        deck.require_fixed(definition.name.lower(), is_parameter=False)
        total = len(definition.elements)
        for card in (card for card in definition.elements if card.text[0] in "xX"):
            called = _called(deck, definition, card)[0]
            if called is definition or called in callers:
                raise card.refusal(f"{called.name} contains itself; remove that instance")
            if len(callers) >= DEEPEST_NESTING:
                raise card.refusal(f"subcircuits are nested more than {DEEPEST_NESTING} deep; flatten some of them")
            total += _element_count(deck, called, counts, (*callers, definition))
        counts[definition] = total
    return counts[definition]


def _called(deck: Deck, definition: Definition, card: Card) -> tuple[Definition, list[str]]:
    """The subcircuit of an X card, and the nodes at its pins."""
    words = card.fields()[0]
    if (called := definition.find(words[-1])) is None:
        lack = f", perhaps for want of {deck.missing_files[0]}" if deck.missing_files else ""
        raise card.refusal(
            f"there is no subcircuit {words[-1][:60]}{lack}; add it, or .include its file. {_AS_A_LAYOUT}"
        )
    nodes = words[1:-2] if words[-2:-1] == ["/"] else words[1:-1]
    if len(nodes) != len(called.pins):
        raise card.refusal(f"{called.name} has {len(called.pins)} pins, and {len(nodes)} nodes are given; correct them")
    return called, nodes


def _expand(instance: Instance) -> None:
    """Add an instance's elements to the circuit. Couplings and controls come last, since they name other elements."""
    cards = list(_active(instance))
    seen = set[str]()
    couplings = [card for card in cards if card.text[0] in "kK"]
    controlled = []
    coupled = {word.lower() for card in couplings for word in card.fields()[0]}
    for card in cards:
        name = card.text.split(None, 1)[0].lower()
        if name in seen:
            raise card.refusal(f"there are two elements named {card.name}; rename one, or delete it")
        seen.add(name)
        if name[0] in "rcl":
            add_passive(instance, card, name in coupled)
        elif name[0] in "toy":
            add_line(instance, card, name)
        elif name[0] == "x":
            _add_subcircuit(instance, card, name)
        elif name[0] in "vi":
            add_independent(instance, card)
        elif name.startswith(GUARD):
            require_own_value(instance.scope, card)
        elif name[0] in "efghb":
            controlled.append((card, add_controlled(instance, card)))
        elif name[0] != "k":
            what = _DEVICES.get(name[0], "no linear element")
            way_out = "replace it by R, L, C, K, T, E, F, G and H elements"
            raise card.refusal(
                f"{card.name} is {what}; {way_out}" + (f". {_AS_A_LAYOUT}" if name[0] in "mqjzdn" else "")
            )
    for card in couplings:
        add_coupling(instance, card)
    for card, driven in controlled:
        control(instance, card, driven)


def _active(instance: Instance) -> Iterator[Card]:
    """The elements that no .if rules out."""
    # For each open .if: whether its present branch holds, and whether any has.
    branches: list[tuple[bool, bool]] = []
    for card in instance.definition.elements:
        if card.text[0] != ".":
            if not branches or branches[-1][0]:
                yield card
            else:
                instance.scope.passed_over.update(re.findall(r"[a-z_][\w.]*", card.text.lower()))
            continue
        keyword, condition = re.findall(r"(?s)\.([a-z]+)(.*)", card.text.lower())[0]
        if keyword != "if" and not branches:
            raise card.refusal(f".{keyword} follows no .if; delete it")
        is_within_false_branch = bool(branches) and not branches[-1][0]
        is_settled = is_within_false_branch if keyword == "if" else branches.pop()[1]
        if keyword != "endif":
            holds = not is_settled and (keyword == "else" or differs(instance.scope.value(condition, card), 0))
            branches.append((holds, is_settled or holds))
    if branches:
        raise InputError(f"an .if in {instance.definition.name or 'the netlist'} has no .endif; add it")


def _add_subcircuit(instance: Instance, card: Card, name: str) -> None:
    """Expand the subcircuit that an X card calls, with its arguments, its copies, and its pins joined to the nodes."""
    called, nodes = _called(instance.deck, instance.definition, card)
    named = card.fields()[1]
    deck = instance.deck
    copies = instance.copies if called.has_own_m else instance.parallel(named, card)
    if not copies:
        return
    arguments = named if "m" not in named or called.has_own_m else {key: named[key] for key in named if key != "m"}
    is_multiplied = copies != 1 or called.name.lower() in deck.multiplied
    if is_multiplied and "ngspice" in deck.dialects.possible and any(map(_is_not_multiplied, called.elements)):
        deck.dialects.reject(card, "the m of a subcircuit", _COPIES, "ngspice")
    scope = instance.scope.within(called, arguments, card)
    inner = Instance(instance.circuit, deck, called, f"{instance.prefix}{name}.", {}, scope, copies)
    for pin, node in zip(map(str.lower, called.pins), nodes):
        outside = instance.node(node, card)
        # A node of the pin's own name is the same node in every simulator.
        shared = None if node.lower() == pin != "0" else inner.shared_node(pin, card)
        if shared is not None and shared != outside and _is_shared_inside(inner, pin, card):
            outside = shared
        if inner.local.setdefault(pin, outside) != outside:
            raise card.refusal(f"{called.name} has two pins named {pin}, which are given different nodes; rename one")
    _expand(inner)
    if arguments.keys() - called.parameters.keys() - scope.asked:
        leave_out(f"arguments that {called.name} does not use")


def _is_not_multiplied(card: Card) -> bool:
    """Whether ngspice fails to apply the m of a subcircuit to this card within it."""
    letter = card.text[0].lower()
    named = card.fields()[1]
    senses_current = letter in "fh" or bool(re.search(r"(?i)\bi\s*\(", card.text))
    return letter in "xk" or senses_current or "m" in named or (letter == "b" and "v" not in named)


def _is_shared_inside(inner: Instance, pin: str, card: Card) -> bool:
    """Whether a pin with the name of ground or of a global node is that node, though it is connected elsewhere."""
    others = dict.fromkeys(("ltspice", "pspice"), "a pin") if pin != "0" else {}
    return inner.deck.dialects.choose(card, f"a pin named {pin}", "that node everywhere", **others) != "a pin"
