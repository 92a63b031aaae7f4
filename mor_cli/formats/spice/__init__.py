"""Linear SPICE netlists: from cards, through a flat circuit, to the matrices of modified nodal analysis."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from mor_cli.formats.plugin import Format
from mor_cli.formats.spice.cards import included_files, read_deck
from mor_cli.formats.tree import Tree

__all__ = ["NETLIST", "included_files", "read_netlist"]


def read_netlist(
    path: Path,
    subckt: str | None = None,
    ports: Sequence[str] = (),
    kind: str | None = None,
    at: Mapping[str, float] | None = None,
) -> Tree:
    from mor_cli.formats.spice.circuit import flattened
    from mor_cli.formats.spice.nodal_analysis import descriptor_variables
    from mor_cli.formats.spice.ports import chosen_definition, ports_of

    deck = read_deck(path)
    definition = chosen_definition(deck, subckt, bool(ports))
    circuit = flattened(deck, definition, at or {})
    pins = definition.pins if not ports else ()
    return descriptor_variables(circuit, ports_of(circuit, pins, ports, kind), definition.name or path.stem, pins)


NETLIST = Format(
    "SPICE", (".cir", ".sp", ".spi", ".spice", ".net", ".ckt", ".sub", ".subckt", ".lib", ".inc"), read_netlist
)
