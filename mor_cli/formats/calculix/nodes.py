"""From a node and a direction of the deck to the rows of CalculiX's matrices.

job.dof lists first the rows that nodes have of their own, and then those of the nodes that beams, shells and plane
elements were expanded into, under the numbers of the nodes that they came from. Directions are global. A support or
an equation removes one row, and where that is an expanded one, only the deck tells which.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.formats.calculix.input_deck import TEMPERATURE, Deck
from mor_cli.formats.notes import note
from mor_cli.linalg.arrays import Array
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed


class _Factors(NamedTuple):
    """The factors on a node's first rows: in the value that CalculiX prints for it, and in a unit force there."""

    sensor: tuple[float, ...]
    force: tuple[float, ...]


_ONE_ROW, _TWO_FACES, _FOUR_CORNERS = (_Factors((1 / count,) * count, (1 / count,) * count) for count in (1, 2, 4))
# By the number of nodes in the expansion. A corner of a quadratic shell has three through the thickness.
_EXPANDED = {2: _TWO_FACES, 3: _Factors((1 / 6, 2 / 3, 1 / 6), (-1 / 2, 2, -1 / 2)), 4: _FOUR_CORNERS, 8: _FOUR_CORNERS}
# The same mean, where that corner's first row is its own: (u₁ + u₃)/2 at a joint, and (4 u₂ − u₁ − u₃)/2 at a load.
_JOINED_CORNER, _LOADED_CORNER = _Factors((1 / 3, 2 / 3), (1,)), _Factors((-1 / 3, 4 / 3), (1,))
_TRANSLATIONS, _ROTATIONS = (1, 2, 3), (4, 5, 6)
# The points of a *TRANSFORM are seldom typed with more digits.
_SAME_DIRECTION = 1e-6


class Nodes:
    """The nodes of a mesh. `names` are NODE:DIRECTION for each row, and `deck` is CalculiX's input, if there is one."""

    def __init__(self, names: Sequence[str], deck: Deck | None = None) -> None:
        self.names, self.deck = names, deck

    def weights(self, node: int, direction: int, is_load: bool) -> Array | None:
        """A unit load at the node, or the w for which wᵀq is its motion or temperature. None if it has no rows."""
        deck = self.deck
        if deck and (node, direction) in deck.held:
            raise InputError(
                f"{node}:{direction} is held fixed by a *BOUNDARY of {deck.name}; choose one that can move"
            )
        is_global = not (deck and deck.procedure and deck.procedure.parameters.get("GLOBAL") == "NO")
        if deck and is_global and node in deck.axes and direction in _TRANSLATIONS:
            return self._local(node, direction, is_load, deck)
        if deck and node in deck.plane_nodes and direction == 3:
            raise InputError(f"node {node} lies in a plane element, and cannot move along z; choose direction 1 or 2")
        return self._global(node, direction, is_load)

    def spread(self, node_set: str, direction: int, is_load: bool) -> Array:
        """A unit load that the nodes of a set share evenly, or the w for their mean. Held nodes count too."""
        if not self.deck:
            raise InputError(
                f"{node_set} is no node number, and node sets come from a CalculiX deck; put that beside it"
            )
        if not (members := self.deck.sets.nodes(node_set.upper())):
            raise InputError(
                f"{self.deck.name} has no node set {node_set}; it has {listed(self.deck.sets.names) or 'none'}"
            )
        total = np.zeros(len(self.names))
        for node in members - {node for node, each in self.deck.held if each == direction}:
            if (weights := self.weights(node, direction, is_load)) is None:
                raise InputError(
                    f"node {node} of the set {node_set} has no row in direction {direction}, since it is tied to "
                    "others or lies in no element; choose another set"
                )
            total += weights
        if not total.any():
            raise InputError(f"{node_set}:{direction} is held fixed by {self.deck.name}; choose one that can move")
        note(f"a load on {node_set} is the total that its {len(members)} nodes share, and a sensor there is their mean")
        return total / len(members)

    def sensors(self, nodes: Sequence[int], direction: int) -> tuple[sparse.csr_array, Array]:
        """The matrix that gives each node's motion in a global direction, and where the rows do not tell that.

        A node with no row is held, unless the deck may have tied it to others.
        """
        deck = self.deck
        is_expanded = len(self._rows_by_name) < len(self.names)
        if is_expanded and not deck:
            raise InputError("the model has beams or shells, whose nodes only its deck explains; give that as the mesh")
        has_local_rows = bool(deck and deck.procedure and deck.procedure.parameters.get("GLOBAL") == "NO")
        entries: list[tuple[int, int, float]] = []
        is_unknown = np.zeros(len(nodes), bool)
        for place, node in enumerate(nodes):
            rows = self._rows(node, direction)
            if deck and node in deck.axes and (has_local_rows or not rows):
                is_unknown[place] = not all((node, each) in deck.held for each in _TRANSLATIONS)
            elif deck and (node, direction) in deck.held:
                continue
            elif not rows:
                is_unknown[place] = bool(
                    deck and deck.has_constraints and not (direction == 3 and node in deck.plane_nodes)
                )
            else:
                try:
                    factors = self._factors_by_deck(node, direction, rows, deck) if deck and is_expanded else _ONE_ROW
                    entries += zip(repeat(place), rows, factors.sensor)
                except InputError:
                    is_unknown[place] = True
        table = np.reshape(entries, (-1, 3)).T
        return sparse.csr_array((table[2], table[:2].astype(int)), (len(nodes), len(self.names))), is_unknown

    def _local(self, node: int, direction: int, is_load: bool, deck: Deck) -> Array:
        """A local direction is a combination of those in which the motion is known: it has rows, or it is zero."""
        axes = deck.axes[node]
        zero = np.zeros(len(self.names))
        known = [(axes[each - 1], zero) for each in _TRANSLATIONS if (node, each) in deck.held]
        if node in deck.plane_nodes:
            known.append((np.eye(3)[2], zero))
        for each in _TRANSLATIONS[:2] if node in deck.plane_nodes else _TRANSLATIONS:
            if self._has_all_rows(node, each, deck) and (weights := self._global(node, each, is_load)) is not None:
                known.append((np.eye(3)[each - 1], weights))
        directions = np.reshape([vector for vector, _ in known], (-1, 3)).T
        factors = np.linalg.lstsq(directions, axes[direction - 1], rcond=None)[0]
        combined = sum((factor * weights for factor, (_, weights) in zip(factors, known)), zero)
        is_spanned = np.linalg.norm(directions @ factors - axes[direction - 1]) < _SAME_DIRECTION
        if not is_spanned or np.abs(combined).max() < _SAME_DIRECTION:
            raise InputError(
                f"the local direction {node}:{direction} of the *TRANSFORM in {deck.name} has no rows, since it is "
                "held, tied by an equation, or undefined on the axis; choose another node"
            )
        note(f"the directions at node {node} are the local ones of its *TRANSFORM in {deck.name}, as for *CLOAD")
        return np.where(np.abs(combined) > np.finfo(float).eps, combined, 0.0)

    def _has_all_rows(self, node: int, direction: int, deck: Deck) -> bool:
        rows = self._rows(node, direction)
        return bool(rows) and (len(rows) == deck.expansions.get(node, 1) or self._is_own(rows[0]))

    def _global(self, node: int, direction: int, is_load: bool) -> Array | None:
        if not (rows := self._rows(node, direction)):
            return None
        if self.deck:
            factors = self._factors_by_deck(node, direction, rows, self.deck)
        else:
            factors = self._factors_by_rows(node, direction, rows)
        if len(factors.sensor) > 1:
            note(f"node {node} lies in a beam or a shell, and stands for the mean over its section, as in CalculiX")
        # Heat that is spread like the sensor gives the same temperatures, and keeps the model passive.
        chosen = factors.force if is_load and direction != TEMPERATURE else factors.sensor
        weights = np.zeros(len(self.names))
        weights[rows[: len(chosen)]] = chosen
        return weights

    def _factors_by_deck(self, node: int, direction: int, rows: list[int], deck: Deck) -> _Factors:
        """A node that a load, an equation or another element acts on has its own row in place of its first new one."""
        if node not in deck.expansions:
            return _ONE_ROW
        is_complete = len(rows) == deck.expansions[node]
        is_turn_held = any((node, each) in deck.held for each in _ROTATIONS)
        is_joined = node in deck.joined_nodes or (node, direction) in deck.in_equations
        loaded = _TRANSLATIONS if node in deck.axes and direction != TEMPERATURE else (direction,)
        is_loaded = any((node, each) in deck.loaded for each in loaded)
        if self._is_own(rows[0]) or ((is_joined or is_loaded) and (is_complete or is_turn_held)):
            if deck.expansions[node] != 3 or len(rows) == 1:
                return _ONE_ROW
            return _LOADED_CORNER if is_loaded and not is_joined else _JOINED_CORNER
        if is_complete:
            return _EXPANDED[len(rows)]
        if is_turn_held:
            raise InputError(
                f"a held rotation has removed one of the rows that {node}:{direction} is expanded into, and the others "
                f"do not give its motion; add a *CLOAD with the line {node},{direction},0 to the step in {deck.name}, "
                "which gives the node a row of its own, and run ccx again"
            )
        if len(rows) > 1 or deck.has_constraints:
            raise InputError(
                f"{node}:{direction} is tied to other nodes by {deck.name}, and has no row of its own; choose one of "
                "those, such as the reference node"
            )
        return _ONE_ROW  # where sections meet at an angle, a rigid knot leaves the node one row

    def _factors_by_rows(self, node: int, direction: int, rows: list[int]) -> _Factors:
        """A free node has equally many rows in each direction, and as many as an element of the mesh gives."""
        counts = Counter(self.names)
        most = max(count for name, count in counts.items() if name.endswith(f":{direction}"))
        if most == 1 or self._is_own(rows[0]):
            return _ONE_ROW
        directions = [each for each in (TEMPERATURE, *_TRANSLATIONS) if f"{node}:{each}" in counts]
        is_even = all(counts[f"{node}:{each}"] == len(rows) for each in directions)
        # Where the two lists meet, a row of the node's own would look like one of its expansion.
        is_at_seam = self.names[0].startswith(f"{node}:") and all(":" in name for name in self.names)
        if is_even and not is_at_seam and len(rows) in ((4, 8) if most > 3 else (2, 3)):
            return _EXPANDED[len(rows)]
        raise InputError(
            f"node {node} lies in a beam or a shell, and its rows do not show how a support or a joint has changed "
            "them; put the deck beside the matrices, or give rows by number. Those of "
            f"{node}:{direction} are {', '.join(str(row + 1) for row in rows)}"
        )

    def _rows(self, node: int, direction: int) -> list[int]:
        return self._rows_by_name.get(f"{node}:{direction}", [])

    @cached_property
    def _rows_by_name(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(self.names):
            rows.setdefault(name, []).append(row)
        return rows

    def _is_own(self, row: int) -> bool:
        return row < self._own_rows

    @cached_property
    def _own_rows(self) -> int:
        """The length of the first of the two lists. Nodes ascend in each, and repeat only in the second."""
        nodes = np.array([int(node) for name in self.names if (node := name.partition(":")[0]).isdecimal()])
        descents = np.flatnonzero(np.diff(nodes) < 0)
        first_list = self.names[: descents[0] + 1] if descents.size else ()
        return len(first_list) if len(first_list) == len(set(first_list)) else 0
