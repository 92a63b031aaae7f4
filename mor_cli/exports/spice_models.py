"""The model in a subcircuit that `mor` wrote, seen as its heading says.

Nodal analysis gives the equations, as for any netlist. The heading adds what SPICE cannot state: the kind of each port,
which pins are separate inputs and outputs, and the range of each parameter.
"""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mor_cli.exports.schedule import ABSOLUTE, ROLES, family_of, knots_in, model_of, own_name, weight_formulas
from mor_cli.exports.spice import MEANINGS, ports_at, signal_ports, start_in
from mor_cli.exports.spice_delays import without_lines
from mor_cli.formats.spice.cards import cards_in
from mor_cli.formats.spice.circuit import Circuit
from mor_cli.formats.spice.definitions import Deck
from mor_cli.formats.spice.dialects import Dialects
from mor_cli.formats.spice.flattening import flattened
from mor_cli.formats.spice.nodal_analysis import descriptor_variables
from mor_cli.formats.spice.sorting import deck_of
from mor_cli.formats.tree import PORTS, TERMS
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import with_labels
from mor_cli.models.family import Family
from mor_cli.models.ports import GROUND, SCATTERING, USUAL_REFERENCE, Ports
from mor_cli.models.systems import StateSpace

_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_RANGE = re.compile(rf"(?:holds for|,) (\w+) from ({_NUMBER}) to ({_NUMBER})")
_SIGNAL_PINS = re.compile(r"The first (\d+) pins sense the inputs")
# A member and the weighted sum of the pieces differ by rounding alone, which is below this share of the terms.
_SAME_MEMBER = 1e-9
# That is tested at this coordinate within each range, where no symmetry hides a difference.
_BETWEEN = 0.382


def subcircuit_model(text: str, at: Mapping[str, float]) -> StateSpace | Family | None:
    """The model at these values of its parameters. None if the text is no longer the subcircuit that its heading
    describes, and so is a netlist like any other.
    """
    if re.search(r"(?im)^\s*\.(inc|lib)", text):
        return None
    heading = " ".join(" ".join(re.findall(r"(?m)^\s*\*(.*)", text)).split())
    dialects = Dialects()
    deck = deck_of(cards_in(text, "the file"), dialects)
    if deck.elements or len(deck.children) != 1:
        return None
    subcircuit = _Subcircuit(deck, heading, dialects)
    if not subcircuit.has_its_ports:
        return None
    text, delays = without_lines(text, *subcircuit.shape)
    if delays:
        deck = deck_of(cards_in(text, "the file"), dialects)
        subcircuit = _Subcircuit(deck, heading, dialects)
    if re.search(r"(?im)^\s*[toy]\w* ", text):
        return None
    stated = {name: (float(low), float(high)) for name, low, high in _RANGE.findall(heading)}
    free = {own_name(key, heading): key for key in subcircuit.definition.parameters}
    free = {name: free[name] for name in stated}
    fixed = {key: value for key, value in at.items() if key not in {*map(str.lower, free), *free.values()}}
    if not free:
        piece, labels = subcircuit.member(fixed)
        start = start_in(text, flattened(deck, subcircuit.definition, {}), len(piece["B"])) if ".ic " in text else None
        return with_labels(model_of(piece, ABSOLUTE in heading), initial_state=start, delays=delays, **labels)
    # The weights of a sweep are named k, or w in older files.
    formulas = re.findall(r"""(?m)^\s*\.param \w+_[kw]\d+=[{'](.*)[}']""", text.replace("\n+ ", " "))
    family = _family(subcircuit, stated, list(free.values()), formulas, fixed)
    return family.at({name: at[key] for name in free for key in (free[name], name.lower()) if key in at})


class _Subcircuit:
    """The one subcircuit of a deck, with the ports that the heading gives it."""

    def __init__(self, deck: Deck, heading: str, dialects: Dialects) -> None:
        self._deck = deck
        self._dialects = dialects
        self.heading = heading
        (self.definition,) = deck.children.values()
        pins = list(self.definition.pins)
        # The number of inputs, if the inputs and the outputs have separate pins.
        self._sensing = sum(map(int, _SIGNAL_PINS.findall(heading)))
        if self._sensing:
            self._ports = signal_ports(self._sensing, len(pins) - self._sensing)
            self._terminals = [(pin, GROUND) for pin in pins]
        else:
            self._ports, self._terminals = _described_ports(heading, pins)

    @property
    def has_its_ports(self) -> bool:
        reachable = {*map(str.lower, self.definition.pins), GROUND, *self._deck.global_nodes}
        nodes = {node.lower() for pair in self._terminals for node in pair}
        return len(self._terminals) > self._sensing and nodes <= reachable

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of inputs and of outputs."""
        return self._sensing or len(self._terminals), len(self._terminals) - self._sensing

    def member(self, values: Mapping[str, float]) -> tuple[dict[str, Array], dict[str, object]]:
        """The matrices and offsets by role at these values of the parameters, and the model's labels."""
        definition = self.definition
        own = dict(definition.parameters)
        # A family need not depend on each of its parameters, so these are set as an instance would.
        definition.parameters.update({key: (repr(values[key]), own[key][1]) for key in values if key in own})
        circuit = flattened(self._deck, definition, {key: values[key] for key in values if key not in own})
        definition.parameters.update(own)
        count = len(self._terminals)
        inputs, outputs = slice(self._sensing or count), slice(self._sensing, count)
        names = [plus for plus, _ in self._terminals]
        u0, y0 = _taken_offsets(circuit, len(names[inputs]), len(names[outputs]))
        ports = ports_at(circuit, self._ports, self._terminals)
        tree = descriptor_variables(circuit, ports, definition.name, definition.pins, self._dialects.able)
        if TERMS in tree:
            raise ValueError("it has a source that depends on frequency")
        matrices = (tree["A"], tree["B"][:, inputs], tree["C"][outputs], tree["D"][outputs, inputs], tree["E"], u0, y0)
        return dict(zip(ROLES, matrices)), {
            "input_names": tuple(names[inputs]),
            "output_names": tuple(names[outputs]),
            "ports": None if self._sensing else replace(tree[PORTS], references=self._ports.references),
        }


def _described_ports(heading: str, pins: list[str]) -> tuple[Ports, list[tuple[str, str]]]:
    """The ports and their terminals, from the heading's sentences. Those against ground are in the pins' order."""
    found = []
    for sentence in re.split(r"Port \d+: |network: ", heading)[1:]:
        if described := re.search(r"\(([^(),\s]+),([^(),\s]+)\)(?:, against (\S+) ohm)?", sentence):
            plus, minus = described[1], described[2]
            ohms = float(described[3] or USUAL_REFERENCE)
            found += [
                (kind, (plus, minus), ohms)
                for kind, meaning in MEANINGS.items()
                if sentence.startswith(meaning.format(plus, minus, ohms))
            ]
    if all(plus in pins and minus == GROUND for _, (plus, minus), _ in found):
        found.sort(key=lambda port: pins.index(port[1][0]))
    kinds = tuple(kind for kind, _, _ in found)
    references = tuple(ohms for _, _, ohms in found) if SCATTERING in kinds else ()
    return Ports(kinds, references), [terminals for _, terminals, _ in found]


def _taken_offsets(circuit: Circuit, inputs: int, outputs: int) -> tuple[Array, Array]:
    """The offsets u₀ and y₀, as columns. Their sources, which feed −u₀ and y₀ into nodes v and y, leave the circuit."""
    currents = {"v": np.zeros((inputs, 1)), "y": np.zeros((outputs, 1))}
    nodes = list(circuit.nodes)
    for source in circuit.sources:
        node = re.fullmatch(r"n+_([vy])(\d+)", nodes[source.minus])
        if source.letter != "i" or source.plus or not node:
            raise ValueError(f"the source {source.name} is no offset")
        currents[node[1]][int(node[2]) - 1] += source.constant
    circuit.sources = []
    return 0.0 - currents["v"], currents["y"]


def _family(
    subcircuit: _Subcircuit,
    ranges: dict[str, tuple[float, float]],
    keys: list[str],
    formulas: list[str],
    fixed: Mapping[str, float],
) -> Family:
    """The family whose parameters have these `keys` in SPICE, and whose weights, if it is a sweep, these `formulas`.

    A sweep's pieces are its members at the knots. An affine family's are its member at 0, and the slope from there to
    the far end of each range. It raises ValueError if the members in between are not the weighted sums of those.
    """

    def piece_at(values: Array) -> dict[str, Array]:
        return subcircuit.member({**fixed, **dict(zip(keys, values.tolist()))})[0]

    if knots := knots_in(formulas):
        pieces = [piece_at(np.array([knot])) for knot in knots]
    else:
        reaches = [max(ends, key=abs) for ends in ranges.values()]
        pieces = [piece_at(np.zeros(len(keys)))]
        for reach, far in zip(reaches, map(piece_at, np.diag(reaches))):
            pieces.append({role: (far[role] - pieces[0][role]) / reach for role in ROLES})
    family = family_of(pieces, ranges, knots, subcircuit.heading)
    if knots and [each.lower() for each in formulas] != weight_formulas(family, keys):
        raise ValueError("its weights are not those of a sweep")
    values = np.array([low + _BETWEEN * (high - low) for low, high in ranges.values()])
    member, labels = subcircuit.member({**fixed, **dict(zip(keys, values.tolist()))})
    for role in family.pieces[0]:
        if abs(member[role] - family.sum(role, values)).max() > _SAME_MEMBER * abs(member[role]).max():
            raise ValueError("its elements are not linear in its weights")
    return with_labels(family, **labels)
