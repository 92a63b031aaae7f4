"""The loads and frequencies at which two networks of parasitics are compared."""

import math
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array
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
# A relative change of a resistance changes S by half of that under a matched load, and by a quarter between two steps.
_PER_RELATIVE_CHANGE = 4.0


class Sweep(NamedTuple):
    """A loading, a band in rad/s, the factor that makes a share of the change of S, and what that is a share of."""

    loading: Loading
    band: tuple[float, float]
    weight: float = 1.0
    of_what: str = ""

    @property
    def text(self) -> str:
        return self.of_what or f"the scattering matrix at {self.loading.ohms:g} Ω"

    def frequencies(self, slowest_time: float, per_decade: int) -> list[float]:
        """Both ends of the band, and between them those at which the network is not yet quasi-static. Descending."""
        low, high = self.band
        least = max(low, _QUASI_STATIC / slowest_time) if slowest_time else high
        count = math.floor(per_decade * math.log10(high / least)) if high > least else 0
        return sorted({low, *(high * 10 ** (-k / per_decade) for k in range(count + 1))}, reverse=True)


def asked_sweeps(loads: tuple[float, ...], band: tuple[float, float]) -> list[Sweep]:
    return [Sweep(Loading(ohms), band) for ohms in loads]


def further_sweeps(network: Network, loads: tuple[float, ...], band: tuple[float, float]) -> list[Sweep]:
    """What the asked loads cannot show, though a simulation would.

    A supply sends the current of all its devices through its pin, and a wide transistor draws far more than a load.
    Resistors far above the loads look open. Those far below them look short, which matters between two pins.
    """
    least, most = min(loads), max(loads)
    sweeps = [Sweep(Loading(least), _AT_DC)] if band[0] else []
    if not network.resistors.size:
        return sweeps
    ohms = 1 / network.resistors.values
    ohms = np.minimum(ohms, _WIDEST_RATIO * ohms.min())
    others = [most * _LOAD_STEP**step for step in np.unique(_steps(ohms, most)).tolist() if step > 0]
    if network.is_pin.all() and not network.transistors.any():
        others += [least * _LOAD_STEP**step for step in range(_steps(ohms, least).min(), 0)]
    else:
        under_current = Loading(least, _NEAR_A_SHORT * least, gate_frequency=band[1])
        sweeps.append(Sweep(under_current, _AT_DC, 1.0, "the voltage drops under current"))
    sweeps += [Sweep(Loading(load), (0.0, band[1])) for load in others]
    if len(steps := _steps(ohms[network.links_pins[network.nets[network.resistors.b]]], least)):
        # In series, or behind many pins at once, resistors make up a larger one.
        at_pins = [least * _LOAD_STEP**step for step in range(steps.min(), steps.max() + 2)]
        sweeps += [
            Sweep(Loading(least, load, True), _AT_DC, _PER_RELATIVE_CHANGE, "a resistance between pins")
            for load in at_pins
        ]
    return sweeps


def _steps(ohms: Array, start: float) -> Array:
    """For each resistance, the number of steps from `start` to the nearest load."""
    return np.round(np.log(ohms / start) / math.log(_LOAD_STEP)).astype(int)
