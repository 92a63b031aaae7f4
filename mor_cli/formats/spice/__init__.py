"""Linear SPICE netlists: from cards, through a flat circuit, to the matrices of modified nodal analysis."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from mor_cli.errors import InputError, listed
from mor_cli.formats.plugin import Format
from mor_cli.formats.spice.cards import Files, included_files
from mor_cli.formats.spice.dialects import TITLES, Dialects
from mor_cli.formats.tree import Tree

__all__ = ["NETLIST", "included_files", "read_netlist"]


def read_netlist(
    path: Path,
    subckt: str | None = None,
    ports: Sequence[str] = (),
    kind: str | None = None,
    at: Mapping[str, float] | None = None,
    read_as: Sequence[str] = (),
) -> Tree:
    from mor_cli.formats.spice.deck import deck_of
    from mor_cli.formats.spice.flattening import flattened
    from mor_cli.formats.spice.nodal_analysis import descriptor_variables
    from mor_cli.formats.spice.ports import chosen_definition, ports_of

    if len(told := set(read_as) & set(TITLES)) > 1:
        raise InputError("--read-as names several simulators; give one")
    files = Files(dialects := Dialects(min(told, default=None)))
    deck = deck_of(files.cards(path), dialects)
    if files.sections and not (deck.elements or deck.children):
        raise InputError(
            f"it holds only the sections {listed(files.sections)}; read a netlist that has the card "
            f".lib '{path.name}' {files.sections[0]}"
        )
    definition = chosen_definition(deck, subckt, bool(ports))
    circuit = flattened(deck, definition, at or {})
    pins = definition.pins if not ports else ()
    return descriptor_variables(circuit, ports_of(circuit, pins, ports, kind), definition.name or path.stem, pins)


NETLIST = Format(
    "SPICE",
    (".cir", ".sp", ".spi", ".spice", ".net", ".ckt", ".sub", ".subckt", ".lib", ".inc", ".mod", ".cki", ".hsp"),
    read_netlist,
)
