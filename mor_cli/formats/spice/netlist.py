"""Reading a netlist: from its cards, through a flat circuit, to the matrices of modified nodal analysis."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mor_cli.formats.answers import SIMULATORS
from mor_cli.formats.spice.cards import Files
from mor_cli.formats.spice.circuit import Circuit
from mor_cli.formats.spice.dialects import Dialects
from mor_cli.formats.spice.flattening import flattened
from mor_cli.formats.spice.free_parameters import prove_affine, with_terms
from mor_cli.formats.spice.nodal_analysis import descriptor_variables
from mor_cli.formats.spice.ports import chosen_definition, ports_of
from mor_cli.formats.spice.sorting import deck_of
from mor_cli.formats.tree import Tree
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed


def read_netlist(
    path: Path,
    subckt: str | None = None,
    ports: Sequence[str] = (),
    kind: str | None = None,
    at: Mapping[str, float] | None = None,
    read_as: Sequence[str] = (),
    ranges: Mapping[str, tuple[float, float]] | None = None,
) -> Tree:
    """The variables of the model. The parameters that have `ranges` stay free, and get terms such as E_name."""

    if len(told := set(read_as) & set(SIMULATORS)) > 1:
        raise InputError("--read-as names several simulators; give one")
    files = Files(dialects := Dialects(min(told, default=None)))
    # Any of the files may show the simulator, so all are read before their cards are sorted.
    deck = deck_of(list(files.cards(path)), dialects)
    if files.sections and not (deck.elements or deck.children):
        raise InputError(
            f"it holds only the sections {listed(files.sections)}; read a netlist that has the card "
            f".lib '{path.name}' {files.sections[0]}, or copy one section to a file of its own"
        )
    definition = chosen_definition(deck, subckt, bool(ports))
    pins = () if ports else definition.pins
    driven = frozenset(map(str.lower, ports)) if ports or pins else None

    def circuit_at(free: Mapping[str, Any]) -> Circuit:
        values = {**(at or {}), **{name.lower(): value for name, value in free.items()}}
        return dialects.agreed(lambda: flattened(deck, definition, values, driven))

    def member(free: Mapping[str, float]) -> Tree:
        circuit = circuit_at(free)
        name = definition.name or path.stem
        return descriptor_variables(circuit, ports_of(circuit, pins, ports, kind), name, pins, dialects.able)

    return with_terms(member, ranges, prove_affine(circuit_at, ranges)) if ranges else member({})
