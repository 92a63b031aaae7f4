"""Removing capacitors. Each step keeps the total capacitance of every net."""

from dataclasses import replace

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.network import GROUND, Edges, Network, sums
from mor_cli.reducers.parasitics.terms import Prices, Terms, independent
from mor_cli.tolerances import STRAY_CAPACITANCE


def with_merged_capacitors(network: Network, prices: Prices, terms: Terms) -> Network:
    """The network in which capacitors have moved onto larger ones between the same two nets, or vanished within a net.

    Those between two nets are lined up along a random direction in the space of the probes, so that near ones meet.
    """
    probes, nets, capacitors = terms.probes, terms.source.nets, network.capacitors
    price = prices.of_capacitors[nets]
    is_within = nets[capacitors.a] == nets[capacitors.b]
    within, capacitors = capacitors.where(is_within), capacitors.where(~is_within)
    is_stray = abs(within.values) <= terms.limit * STRAY_CAPACITANCE
    within = within.where(~is_stray | (probes.of_dropping(within) > price[within.a]))

    is_turned = nets[capacitors.a] > nets[capacitors.b]
    a, b = np.where(is_turned, capacitors.b, capacitors.a), np.where(is_turned, capacitors.a, capacitors.b)
    positions = probes.positions(terms.draws[GROUND])
    pairs = nets[a] * network.nodes + nets[b]
    order = np.lexsort((positions[a] + positions[b], pairs))
    lined_up, pairs = Edges(a, b, capacitors.values).where(order), pairs[order]

    left = np.flatnonzero(pairs[1:] == pairs[:-1])
    left_is_smaller = abs(lined_up.values[left]) < abs(lined_up.values[left + 1])
    smaller, larger = left + ~left_is_smaller, left + left_is_smaller
    moving, target = lined_up.where(smaller), lined_up.where(larger)
    cost = probes.of_moving(moving, probes.gaps(moving.a, target.a) + probes.gaps(moving.b, target.b))
    # Only a net whose end moves has to pay.
    paid = [np.where(start == end, np.inf, price[start]) for start, end in zip(moving[:2], target[:2])]
    overlapping = np.flatnonzero(np.diff(left) == 1)
    draws = terms.draws[moving.a] + terms.draws[moving.b] + terms.draws[target.a] / 2 + terms.draws[target.b] / 2
    chosen = independent(overlapping, overlapping + 1, cost < np.minimum(*paid), draws)
    lined_up.a[smaller[chosen]], lined_up.b[smaller[chosen]] = target.a[chosen], target.b[chosen]
    return replace(network, capacitors=lined_up.plus(within).merged())


def with_grounded_couplings(network: Network, prices: Prices, terms: Terms) -> Network:
    """The network in which small capacitors between two nets lead from each net to ground instead.

    The judge holds that to more than the scattering matrix: see `capacitance_changes`. So only strays go, and a net
    gives up no more than the limit's share of its capacitance.
    """
    nets, capacitors = terms.source.nets, network.capacitors
    by_net = capacitors.renumbered(nets)
    count = len(prices.of_capacitors)
    price = np.minimum(prices.of_capacitors[by_net.a], prices.of_capacitors[by_net.b])
    at_first = terms.source.capacitors.renumbered(nets).merged()
    is_stray = abs(at_first.between(by_net.a, by_net.b)) <= terms.limit * STRAY_CAPACITANCE
    is_stray |= terms.is_timed[capacitors.a] & terms.is_timed[capacitors.b]
    small = np.flatnonzero(_is_coupling(by_net) & is_stray & (capacitors.values > 0) & (price > 0))
    cost = terms.probes.of_grounding(capacitors.where(small))
    small, cost = small[cost <= price[small]], cost[cost <= price[small]]
    # The changes at one net add up, as those of a supply with all that couple to it do.
    crowds = by_net.where(small).degrees(count)
    small = small[cost * np.sqrt(crowds[by_net.a[small]] * crowds[by_net.b[small]]) <= terms.limit]

    given_up = at_first.where(_is_coupling(at_first)).totals(count) - by_net.where(_is_coupling(by_net)).totals(count)
    allowance = terms.limit * at_first.totals(count) - given_up
    small = small[_within_allowance(by_net.where(small), allowance)]

    # A net that has no capacitor to ground needs a new one, which several couplings must share to be worth it.
    lacks_ground = np.ones(count)
    lacks_ground[by_net.b[by_net.a == GROUND]] = 0.0
    while len(small):
        couplings = by_net.where(small)
        new_parts = lacks_ground / np.maximum(couplings.degrees(count), 1)
        if (saves := new_parts[couplings.a] + new_parts[couplings.b] < 1).all():
            break
        small = small[saves]
    if not len(small):
        return network
    ends = capacitors.where(small).both_ways()
    others = capacitors.where(np.setdiff1d(np.arange(capacitors.size), small, assume_unique=True))
    return replace(network, capacitors=others.plus(ends._replace(b=np.full(ends.size, GROUND))).merged())


def _is_coupling(by_net: Edges) -> Array:
    return (by_net.a != GROUND) & (by_net.a != by_net.b)


def _within_allowance(couplings: Edges, allowance: Array) -> Array:
    """Whether each coupling, with all smaller ones, is within the allowance of both its nets."""
    ends = couplings.both_ways()
    order = np.lexsort((ends.values, ends.a))
    # Shares of the allowance, so that a net of attofarads is not lost in the rounding of the running sum.
    shares = np.where(ends.values < allowance[ends.a], ends.values / np.maximum(allowance[ends.a], ends.values), 2.0)
    totals = sums(ends.a, shares, len(allowance))
    fits = np.empty(ends.size, bool)
    fits[order] = np.cumsum(shares[order]) - (np.cumsum(totals) - totals)[ends.a[order]] <= 1
    return fits[: couplings.size] & fits[couplings.size :]
