"""A circuit with its subcircuits written out and its values computed."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array


def as_array(rows: Sequence[tuple[float, ...]], width: int) -> Array:
    """A circuit's elements or branches as a table. This is quicker than np.array, which inspects each row."""
    return np.fromiter(chain.from_iterable(rows), float, len(rows) * width).reshape(-1, width)


class IndependentSource(NamedTuple):
    """A voltage source or a current source, whose `letter` is v or i.

    `is_idle` marks one with no value, which only measures a current or ties two nodes. `is_own` marks one that lies in
    no inner subcircuit. `constant` is its value if that does not change with time, and `signal` is the keyword of its
    waveform or AC value.
    """

    name: str
    letter: str
    plus: int
    minus: int
    is_idle: bool
    is_own: bool
    constant: float
    signal: str


@dataclass
class Circuit:
    """Node 0 is ground. A row of `elements` is two nodes, then any controlling nodes or branch, and the value.

    A branch is an element whose current is an unknown: L, V, E, H, and a resistor of zero ohms.
    """

    nodes: dict[str, int] = field(default_factory=lambda: {"0": 0})
    elements: dict[str, list[tuple[float, ...]]] = field(default_factory=lambda: defaultdict(list))
    # Each branch's nodes and inductance, and its number by its name.
    branches: list[tuple[int, int, float]] = field(default_factory=list)
    branch_numbers: dict[str, int] = field(default_factory=dict)
    sources: list[IndependentSource] = field(default_factory=list)
    # Each line, after the branches at its two ends.
    lines: list[tuple[int, int, Any]] = field(default_factory=list)
    # The sources whose gains have a factor that depends on frequency: that, and their rows by letter.
    shaped: list[tuple[Any, dict[str, list[tuple[float, ...]]]]] = field(default_factory=list)
    # The global nodes that a subcircuit touches.
    global_nodes: list[str] = field(default_factory=list)
    # The values of the parameters that an instance may set, those among them on which nothing depends, and the
    # values of the library's own parameters that the subcircuit uses.
    parameters: dict[str, float] = field(default_factory=dict, compare=False)
    idle_parameters: list[str] = field(default_factory=list, compare=False)
    global_parameters: dict[str, float] = field(default_factory=dict, compare=False)
    # The sources that are ports, whose values have no bearing. None stands for all those of the top level.
    driven: frozenset[str] | None = frozenset()

    @property
    def element_count(self) -> int:
        """E and H are among the branches. Those that drive a port or tie a floating part are no elements."""
        branches = [name for name in self.branch_numbers if not name.startswith(("port ", "tie "))]
        return (
            len(branches)
            - len(self.lines)
            + sum(len(rows) for letter, rows in self.elements.items() if letter not in "eh")
        )

    def controlled(self, letter: str) -> list[tuple[float, ...]]:
        """The rows of all sources of one letter, whether or not they depend on frequency."""
        return self.elements[letter] + [row for _, rows in self.shaped for row in rows.get(letter, ())]

    def is_driven(self, source: str) -> bool:
        """Whether a source is a port. Its name is in lower case, and has dots if it lies within a subcircuit."""
        return "." not in source if self.driven is None else source in self.driven

    def node(self, name: str) -> int:
        """The number of the node with this name, which is added if it is new."""
        return self.nodes.setdefault(name, len(self.nodes))

    def inner_node(self) -> int:
        """Add a node that no card can name, and return its number."""
        return self.node(f" {len(self.nodes)}")

    def add_resistor(self, plus: int, minus: int, ohms: float) -> None:
        """Add a conductance, or for zero ohms a branch."""
        if ohms:
            self.elements["r"].append((plus, minus, 1 / ohms))
        else:
            self.add_branch(f" {len(self.branches)}", plus, minus)

    def behind(self, node: int, ohms: float) -> int:
        """The far end of a series resistor, if there is one."""
        if not ohms:
            return node
        self.add_resistor(node, inner := self.inner_node(), ohms)
        return inner

    def add_branch(self, name: str, plus: int, minus: int, inductance: float = 0.0) -> int:
        """Add an element whose current is an unknown, and return the number of that branch."""
        self.branch_numbers[name] = len(self.branches)
        self.branches.append((plus, minus, inductance))
        return len(self.branches) - 1
