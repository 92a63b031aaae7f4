"""What all the steps of a simplification share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.network import Network
from mor_cli.reducers.parasitics.probes import Probes

# The fraction of this multiple of a draw is as good as a new draw.
_SCRAMBLE = 997


class Prices(NamedTuple):
    """For each net, the error that it pays for an element less. A step is taken if it costs no more than that."""

    of_wires: Array
    of_joins: Array
    of_capacitors: Array


@dataclass(frozen=True)
class Terms:
    """A simplified network has the `source`'s numbers for its nodes and nets."""

    source: Network
    probes: Probes
    # No single step may cost more than this share.
    limit: float
    # For each node: whether it must stay, and whether no terminal may be joined to it.
    stays: Array
    stands_alone: Array
    # For each node: whether its net has a driver. Timing tools want such a net to keep its resistances, and its shape.
    is_timed: Array
    # A random number from 0 to 1 for each node, drawn anew for each round. So one net's choices do not sway another's.
    draws: Array


def independent(first: Array, second: Array, is_wanted: Array, draws: Array) -> Array:
    """A random choice among the wanted items, which holds no pair `first[k]`, `second[k]`, and is nearly maximal.

    These are three rounds of Luby's method, in each of which an item is chosen if it draws less than all its rivals.
    """
    chosen, is_open = np.zeros_like(is_wanted), is_wanted.copy()
    for _ in range(3):
        rivals = is_open[first] & is_open[second]
        first, second = first[rivals], second[rivals]
        draws, wins = draws * _SCRAMBLE % 1, is_open.copy()
        wins[np.where(draws[first] > draws[second], first, second)] = False
        chosen |= wins
        is_open &= ~wins
        is_open[second[wins[first]]] = is_open[first[wins[second]]] = False
    return chosen


def expanded(starts: Array, counts: Array) -> tuple[Array, Array]:
    """For ranges of indices: the number of the range for each of their members, and the members."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + np.repeat(starts - np.cumsum(counts) + counts, counts)
