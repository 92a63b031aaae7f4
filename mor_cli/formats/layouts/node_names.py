"""What a node's name tells: whether an extractor made it up, and for which net.

A designer's resistor of a few milliohms looks like a wire to every measure, yet a circuit may live on the voltage
across it. Only the names tell the two apart. So a terminal is joined to another node only if an extractor named it.
"""

import re
from collections.abc import Iterator

from mor_cli.formats.layouts.parts import Parts, rows_of
from mor_cli.models.layout import Role
from mor_cli.models.network import GROUND, Edges

# Magic's out.t3 and out.n12, and out:3 or out#3 of most others.
_OF_A_NET = re.compile(r"(.+?)(?:\.[nt]\d+|\\?[:#]\d+)")
# M1:d and M1#d, Calibre's N_out_M1_d, KLayout's out.$3 and \$3, and out_t3.
_OF_AN_EXTRACTOR = re.compile(r"(?i).+[:#].+|N_.+_.+|.*\$\w+|.+_[nt]\d+")


def net_in(name: str) -> str | None:
    """The net of which the name shows the node to be a part."""
    found = _OF_A_NET.fullmatch(name)
    return found[1].lower() if found else None


def is_from_a_designer(name: str) -> bool:
    return not (_OF_A_NET.fullmatch(name) or _OF_AN_EXTRACTOR.fullmatch(name))


def ends_of_designed_resistors(parts: Parts, resistors: Edges) -> Iterator[int]:
    """The nodes of the resistors that lead from a part of one net to a part of another."""
    nets = list(map(net_in, parts.names))
    known = set(nets)
    for node, role in parts.roles.items():
        if role != Role.INNER and (own := parts.names[node].lower().rstrip("#")) in known:
            nets[node] = own
    for a, b, _ in rows_of(resistors):
        if nets[a] != nets[b] and nets[a] and nets[b]:
            yield from (a, b)


def labels_at_the_top(parts: Parts, resistors: Edges) -> list[int]:
    """The top level declares no pins, but a bench may drive or watch any node there that has a designer's name.

    Of the numbered ones, such as n12, that holds for those that name a net or end a wire.
    """
    nodes = [node for node in parts.numbers[0].values() if node and is_from_a_designer(parts.names[node])]
    nets = {net_in(parts.names[node]) for node in parts.numbers[0].values()} if nodes else set()
    degrees = resistors.degrees(len(parts.names))
    return [
        node
        for node in nodes
        if not parts.names[node][-1].isdigit() or parts.names[node].lower() in nets or degrees[node] < 2
    ]


def possible_globals(parts: Parts, resistors: Edges) -> list[int]:
    """The nodes in subcircuits that bear the name of a net which has no pin, and is no plain signal either.

    A plain signal has a declared driver. Or it leads from some device to a gate, and to no transistor's bulk.
    """
    nets = resistors.where((resistors.a != GROUND) & (resistors.b != GROUND)).components(len(parts.names)).tolist()
    with_gates, with_bulks, with_others = set[int](), set[int](), set[int]()
    for device in parts.devices:
        for place, node in enumerate(device.nodes):
            kind = {1: with_gates, 3: with_bulks}.get(place, with_others) if device.transistor else with_others
            kind.add(nets[node])
    pins = [node for node, role in parts.roles.items() if role == Role.PIN]
    settled = {nets[node] for node in (*pins, *parts.drivers, GROUND)} | ((with_gates & with_others) - with_bulks)
    unsettled = (with_gates | with_bulks | with_others) - settled
    nodes = [node for node, net in enumerate(nets) if net in unsettled and parts.cell_of[node]]
    stems = {net_in(parts.names[node]) for node in nodes}

    def names_its_net(name: str) -> bool:
        """Extractors give a nameless net a number, or a name that ends with #."""
        return (
            is_from_a_designer(name) and not name.isdigit() and (name.lower() in stems or name[-1] not in "#0123456789")
        )

    return [node for node in nodes if names_its_net(parts.names[node])]
