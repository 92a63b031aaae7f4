"""What must hold for each net of a layout under any load: its capacitances, and its Elmore delays.

Each function takes two networks with the same terminals, and gives a share for each net of the first.
"""

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.network import GROUND, Edges, Network, maxima
from mor_cli.response.loaded_network import ElmoreDelays
from mor_cli.tolerances import STRAY_CAPACITANCE, TINY

# A delay below this fraction of the longest in its net counts as that long. It may be zero, but for rounding.
_NO_DELAY = 1e-6


def capacitance_changes(full: Network, reduced: Network, nets_of_reduced: Array) -> tuple[Array, Array, Array]:
    """The changes of each net's total capacitance, of its crosstalk, and of any one of its couplings.

    The crosstalk is that on a net which floats: the sum of its couplings, over its total. One coupling may set the gain
    of an amplifier, however small beside that total, so it is also held on its own, unless it is only for timing.
    `nets_of_reduced` has the net of `full` for each node of `reduced`.
    """
    count = full.nets.max() + 1
    before, after = full.capacitors.renumbered(full.nets).merged(), reduced.capacitors.renumbered(nets_of_reduced)
    change = after.plus(before._replace(values=-before.values)).merged()
    sizes = np.maximum(_magnitudes(before).totals(count), abs(change.totals(count))) + TINY
    sizes[GROUND] = np.inf
    couplings = _magnitudes(change.where(change.a != GROUND))
    own = np.maximum(abs(before.between(couplings.a, couplings.b)), STRAY_CAPACITANCE)
    is_for_timing = full.is_timed[couplings.a] & full.is_timed[couplings.b]
    ends = couplings._replace(values=couplings.values / own).where(~is_for_timing).both_ways()
    return abs(change.totals(count)) / sizes, couplings.totals(count) / sizes, maxima(ends.a, ends.values, count)


def _magnitudes(edges: Edges) -> Edges:
    return edges._replace(values=abs(edges.values))


def delay_scales(delays: ElmoreDelays) -> Array:
    """For each terminal, what a change of its delay is a share of."""
    network, sizes = delays.network, abs(delays.at_terminals)
    nets = network.nets[network.terminals]
    return np.maximum(sizes, _NO_DELAY * maxima(nets, sizes, network.nets.max() + 1)[nets])


def delay_changes(full: ElmoreDelays, reduced: Network) -> Array:
    """The largest relative change of a delay from each net's driver to one of its other terminals."""
    change = abs(ElmoreDelays(reduced).at_terminals - full.at_terminals)
    shares = change / (np.maximum(delay_scales(full), _NO_DELAY * change) + TINY)
    nets = full.network.nets
    return maxima(nets[full.network.terminals], shares, nets.max() + 1)
