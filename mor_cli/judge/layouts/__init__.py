"""Judging a reduced post-layout netlist against its source, from the two texts alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mor_cli.judge.layouts.conditions import asked_sweeps, further_sweeps
from mor_cli.judge.layouts.hierarchy import Hierarchy
from mor_cli.judge.layouts.matching import Match, matched
from mor_cli.judge.layouts.nets import capacitance_changes, delay_changes
from mor_cli.judge.layouts.scattering import ByNet, Change, Peak, peak_change
from mor_cli.models.layout import Layout
from mor_cli.response.loaded_network import ElmoreDelays, LoadedNetwork
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.phrases import listed

_WORST_NETS = 5
# The tolerance of the solutions, as a fraction of the limit that the error is held to.
_TOLERANCE = 1e-3


class Share(NamedTuple):
    value: float
    of_what: str


@dataclass(frozen=True)
class Findings:
    band: tuple[float, float]
    # The peak change of S within it, at each of the asked loads.
    peaks: list[Peak]
    # The worst of these, and of all other measures.
    accuracy: Share
    # The nets with the largest change of S, with an estimate of that.
    worst_nets: list[tuple[str, float]]

    @property
    def peak(self) -> Peak:
        return max(self.peaks, key=lambda peak: peak.value)


def judged(
    full: Layout, reduced: Layout, loads: tuple[float, ...], band: tuple[float, float], limit: float, journal: Journal
) -> Findings:
    """Raises Differs if they are not the same circuit. `limit` only says how precisely to measure."""
    match, tolerance = matched(full, reduced), _TOLERANCE * limit
    pairs = [(LoadedNetwork(full.network), LoadedNetwork(match.network))]
    hierarchy = Hierarchy(full)
    if hierarchy.roots:
        first, second = map(LoadedNetwork, hierarchy.written_out(reduced, match))
        pairs += [(first, second)] if len(first.network.terminals) else []
    if hierarchy.too_large:
        journal.note(f"{listed(hierarchy.too_large, 3)} is too large to write out, and is judged in its parts")

    asked = asked_sweeps(loads, band)
    peaks = [
        max((peak_change(*pair, sweep, tolerance) for pair in pairs), key=lambda peak: peak.value) for sweep in asked
    ]
    shares = [Share(peak.value, sweep.text) for peak, sweep in zip(peaks, asked)]
    for pair in pairs:
        for sweep in further_sweeps(pair[0].network, loads, band):
            shares.append(Share(sweep.weight * peak_change(*pair, sweep, tolerance).value, sweep.text))
    shares += _shares_of_nets(full, match)

    worst = max(peaks, key=lambda peak: peak.value)
    change = Change(*(each.at(worst.loading, worst.frequency, tolerance) for each in pairs[0]))
    by_net = np.minimum(ByNet(full.network).errors(change, max(worst.value, tolerance)), worst.value)
    largest = [net for net in np.argsort(-by_net, kind="stable")[:_WORST_NETS] if by_net[net] > tolerance]
    return Findings(band, peaks, max(shares), [(full.net_label(net), float(by_net[net])) for net in largest])


def _shares_of_nets(full: Layout, match: Match) -> Iterator[Share]:
    changes = capacitance_changes(full.network, match.network, match.nets)
    measures = dict(zip(("the capacitance of", "the crosstalk on", "a coupling of"), changes))
    if full.network.is_driver.any():
        measures["an Elmore delay of"] = delay_changes(ElmoreDelays(full.network), match.network)
    for words, shares in measures.items():
        yield Share(float(shares.max()), f"{words} {full.net_label(int(shares.argmax()))}")
