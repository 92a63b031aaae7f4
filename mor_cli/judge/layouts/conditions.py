"""The loads and frequencies at which two networks of parasitics are compared."""

import math
from typing import NamedTuple

import numpy as np

from mor_cli.models.network import Network
from mor_cli.response.loaded_network import Loading

# A pin that a supply drives has this fraction of a terminal's load.
_NEAR_A_SHORT = 1e-6
# A load shows the resistors of about its own size. One within the root of this factor shows them half as well.
_LOAD_STEP = 30.0
# A load of more than so many times the least resistance would leave a solution fewer than five digits.
_WIDEST_RATIO = 1e11
# Below this fraction of the slowest rate the change of S is linear in ω, so that its norm peaks at an end.
_QUASI_STATIC = 0.3
_AT_DC = (0.0, 0.0)


class Sweep(NamedTuple):
    """A loading, and a band in rad/s."""

    loading: Loading
    band: tuple[float, float]

    def frequencies(self, slowest_time: float, per_decade: int) -> list[float]:
        """Both ends of the band, and between them those at which the network is not yet quasi-static. Descending."""
        low, high = self.band
        least = max(low, _QUASI_STATIC / slowest_time) if slowest_time else high
        count = math.floor(per_decade * math.log10(high / least)) if high > least else 0
        return sorted({low, *(high * 10 ** (-k / per_decade) for k in range(count + 1))}, reverse=True)


def asked_sweeps(loads: tuple[float, ...], band: tuple[float, float]) -> list[Sweep]:
    return [Sweep(Loading(ohms, ohms), band) for ohms in loads]


def further_sweeps(network: Network, loads: tuple[float, ...], band: tuple[float, float]) -> list[Sweep]:
    """What the asked loads cannot show, though a simulation would.

    A supply sends the current of all its devices through its pin, which a load would not. Resistors far above the loads
    look open, and those far below them look short, which matters where they connect two pins.
    """
    least, most = min(loads), max(loads)
    sweeps = [Sweep(Loading(least, least), _AT_DC)] if band[0] else []
    if not network.resistors.size:
        return sweeps
    ohms = 1 / network.resistors.values
    above = _steps_among(np.minimum(ohms, _WIDEST_RATIO * ohms.min()), most)
    sweeps += [Sweep(Loading(load, load), (0.0, band[1])) for load in above if load > most]
    below = [load for load in _steps_among(ohms, least) if load < least]
    if network.is_pin.all():
        return sweeps + [Sweep(Loading(load, load), (0.0, band[1])) for load in below]
    pins_by_net = np.bincount(network.nets[network.terminals[network.is_pin]], minlength=1)
    at_pins = [_NEAR_A_SHORT * least, *(below if pins_by_net.max() > 1 else ())] if pins_by_net.any() else []
    return sweeps + [Sweep(Loading(least, load), _AT_DC) for load in at_pins]


def _steps_among(ohms: np.ndarray, start: float) -> list[float]:
    """Of the loads that are whole steps from `start`, those that are the nearest to any of these resistances."""
    steps = np.unique(np.round(np.log(ohms / start) / math.log(_LOAD_STEP)))
    return [start * _LOAD_STEP ** int(step) for step in steps]
