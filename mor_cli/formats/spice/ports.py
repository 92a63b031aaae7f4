"""Which subcircuit is meant, and where its ports are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mor_cli.formats.notes import note
from mor_cli.formats.spice.circuit import Circuit, IndependentSource, as_array
from mor_cli.formats.spice.definitions import Definition
from mor_cli.linalg.arrays import Array
from mor_cli.models.ports import ADMITTANCE, IMPEDANCE, USUAL_REFERENCE
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed

_RETURN_NAMES = ("gnd", "ground", "ref", "com", "common", "vss", "ret", "return")
# A part is the same without these: they serve one analysis, or are its noise.
_SMALL_SIGNALS = ("", "ac", "trnoise")


class Port(NamedTuple):
    """Current enters the circuit at `plus`. `branch` is the voltage source that drives an admittance port."""

    name: str
    kind: str
    plus: int
    minus: int
    branch: int = -1
    # The reference of a scattering port.
    ohms: float = USUAL_REFERENCE


def chosen_definition(deck: Definition, name: str | None, has_ports: bool) -> Definition:
    """The one that is named; else the deck, if it has sources or --ports; else its one outermost subcircuit."""
    names = listed((child.name for child in deck.children.values()), 20)
    if name:
        # One below a subcircuit that lacks its .ends seems to be nested.
        if found := deck.find(name) or next(
            (each for each in deck.descendants() if each.name.lower() == name.lower()), None
        ):
            return found
        raise InputError(f"--subckt {name} is not in the netlist, which has {names or 'no subcircuits'}")
    has_sources = any(card.text[0] in "vViI" for card in deck.elements)
    if has_sources or (has_ports and deck.elements):
        return deck
    if deck.fault and not deck.children:  # so that its fault is what gets reported
        return deck
    calls = (card for child in deck.children.values() for card in child.elements if card.text[0] in "xX")
    called = {card.fields()[0][-1].lower() for card in calls}
    outermost = [child for key, child in deck.children.items() if key not in called] or list(deck.children.values())
    if len(outermost) == 1 and len(deck.elements) <= 1:
        return outermost[0]
    if names:
        raise InputError(f"it has the subcircuits {names}; choose one with --subckt NAME, or give nodes with --ports")
    if deck.elements:
        raise InputError(
            "it has no subcircuit and no source; name the nodes of its ports with --ports, as in --ports in,out"
        )
    raise InputError("it holds no circuit; check the file")


def ports_of(circuit: Circuit, pins: Sequence[str], named: Sequence[str], kind: str | None) -> list[Port]:
    """The circuit's ports: those `named` by --ports, or else its pins, or else its sources.

    They are connected to the circuit, whose `sources` are then only those that are no ports.
    """
    parts = _parts(circuit)
    driving = [each for each in circuit.sources if each.is_own]
    if named:
        ports = [_listed_port(circuit, entry, kind) for entry in named]
    elif pins:
        shared = [name for name in circuit.global_nodes if name not in map(str.lower, pins)]
        ports = _pin_ports(circuit, [*pins, *shared], parts, kind)
        if shared:
            note(f"the subcircuit touches global nodes, which are terminals after its pins: {listed(shared)}")
    else:
        sensed = {row[-2] for letter in "fh" for row in circuit.controlled(letter)}
        driving = [
            each for each in driving if not (each.is_idle and circuit.branch_numbers.get(each.name.lower()) in sensed)
        ]
        ports = [_source_port(circuit, each) for each in [each for each in driving if not each.is_idle] or driving]
    if not ports:
        raise InputError("the circuit has no port; name some nodes with --ports")
    terminals = {node for port in ports for node in (port.plus, port.minus)}
    if loose := [name for name in circuit.global_nodes if circuit.nodes[name] not in terminals]:
        raise InputError(
            f"the subcircuit touches the global nodes {listed(loose)}, which may be driven or open; add them to "
            "--ports, and end those that you drop with --terminate"
        )
    used = {port.name.lower() for port in ports}
    circuit.sources = [each for each in circuit.sources if not each.is_idle and each.name.lower() not in used]
    if pins and (running := [each.name for each in circuit.sources if each.signal not in _SMALL_SIGNALS]):
        raise InputError(
            f"the subcircuit has waveforms of its own, in {listed(running)}, which may be inputs or be meant to be "
            "off; list the pins with --ports, and with them the sources that are inputs"
        )
    if signals := [each.name for each in circuit.sources if each.signal]:
        note(f"by superposition, the signals of sources that are no ports are off: {listed(signals)}")
    return connected(circuit, ports)


def connected(circuit: Circuit, ports: list[Port]) -> list[Port]:
    """The ports, after adding to the circuit the sources that drive them, and a tie for each part that floats."""
    ports = [
        port._replace(branch=circuit.add_branch(f"port {k}", port.plus, port.minus))
        if port.kind == ADMITTANCE and port.branch < 0
        else port
        for k, port in enumerate(ports)
    ]
    _tie_floating_parts(circuit, ports)
    return ports


def _source_port(circuit: Circuit, source: IndependentSource) -> Port:
    """A current source pushes its current into its second node."""
    if source.letter == "v":
        return Port(source.name, ADMITTANCE, source.plus, source.minus, circuit.branch_numbers[source.name.lower()])
    return Port(source.name, IMPEDANCE, source.minus, source.plus)


def _listed_port(circuit: Circuit, entry: str, kind: str | None) -> Port:
    source = next((each for each in circuit.sources if each.name.lower() == entry.lower()), None)
    if source and entry.lower() not in circuit.nodes:
        return _source_port(circuit, source)
    plus, _, minus = entry.lower().partition(":")
    known = circuit.nodes if "gnd" in circuit.nodes else circuit.nodes | {"gnd": 0}
    if plus not in known or (minus or "0") not in known or known[plus] == known[minus or "0"]:
        raise InputError(f"--ports {entry} is no source, node or pair of nodes of the circuit; correct it")
    return Port(entry, kind or IMPEDANCE, known[plus], known[minus or "0"])


def _pin_ports(circuit: Circuit, pins: Sequence[str], parts: Array, kind: str | None) -> list[Port]:
    """A port from each pin to ground. In a part with no path to ground, one of its pins takes the return current.

    A pin that has no impedance to ground, such as an amplifier's input, is driven by a voltage.
    """
    ports = []
    numbers = {pin: circuit.nodes[pin.lower()] for pin in pins if pin != "0"}
    controlled = {parts[int(node)] for node in _controlled_nodes(circuit, parts)}
    for pin, node in numbers.items():
        same_part = [other for other, number in numbers.items() if parts[number] == parts[node]]
        named = [other for other in same_part if other.lower().rstrip("!") in _RETURN_NAMES]
        if parts[node] == parts[0]:
            ports.append(Port(pin, kind or IMPEDANCE, node, 0))
        elif parts[node] in controlled:
            ports.append(Port(pin, kind if kind and kind != IMPEDANCE else ADMITTANCE, node, 0))
        elif pin != (back := (named or same_part)[-1]):
            ports.append(Port(pin, kind or IMPEDANCE, node, numbers[back]))
    return ports


def _controlled_nodes(circuit: Circuit, parts: Array) -> list[float]:
    """The nodes at which a controlled source senses or drives between two parts, or a constant current joins them."""
    elements = {letter: circuit.controlled(letter) for letter in "efg"}
    pairs = [row[-3:-1] for row in elements["e"] + elements["g"]] + [row[:2] for row in elements["g"] + elements["f"]]
    pairs += [(source.plus, source.minus) for source in circuit.sources if source.letter == "i" and source.constant]
    return [node for pair in pairs if parts[int(pair[0])] != parts[int(pair[1])] for node in pair]


def _parts(circuit: Circuit, links: Sequence[tuple[float, ...]] = ()) -> Array:
    """For each node, the number of the part that conducts to it at some frequency."""
    tables: list[Sequence[tuple[float, ...]]] = [
        circuit.elements["r"],
        circuit.elements["c"],
        circuit.branches,
        list(links),
    ]
    table = np.vstack([as_array(each, 3) for each in tables])
    # A conductance or a capacitance of zero is open, while an inductance of zero is a short.
    is_r_or_c = np.arange(len(table)) < len(tables[0]) + len(tables[1])
    is_open = is_r_or_c & (table[:, 2] == 0)
    ends = table[~is_open, :2].astype(np.int64)
    graph = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(circuit.nodes),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])


def _tie_floating_parts(circuit: Circuit, ports: list[Port]) -> None:
    """The potential of a part that floats is arbitrary, and no current flows in its one tie."""
    links: list[tuple[float, ...]] = [(port.plus, port.minus, 1.0) for port in ports if port.kind != IMPEDANCE]
    links += [(*row[:2], 1.0) for row in circuit.controlled("g")]
    parts = _parts(circuit, links)
    names = list(circuit.nodes)
    for port in ports:
        if parts[port.plus] != parts[port.minus]:
            raise InputError(
                f"no current can flow through the port {port.name}, so it has no impedance; give its return node, "
                "as in --ports PLUS:MINUS, or drive its node with --ports NODE --port-kind admittance"
            )
    controlled = {parts[int(node)] for node in _controlled_nodes(circuit, parts)}
    for node in np.unique(parts, return_index=True)[1]:
        if parts[node] != parts[0]:
            if parts[node] in controlled:
                raise InputError(f"the node {names[node]} floats, and a source uses it; connect it")
            circuit.add_branch(f"tie {node}", int(node), 0)
