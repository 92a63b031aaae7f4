"""The plant of a loop with delays, which holds them all as states."""

from typing import Any

import numpy as np

from mor_cli.formats.assembly.channels import with_channels
from mor_cli.judge.loops import gain_at_any_phase, whole_system
from mor_cli.models.base import Delays, with_labels
from mor_cli.models.delays import delays_of, in_states
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.large.accuracy import Route
from mor_cli.reducers.large.routes import split
from mor_cli.response.parts import Boundary
from mor_cli.runtime.errors import ReductionError

# Beyond the frequency at which the loop's gain has fallen to this, its phase moves the closed loop by less than 1 %.
_NEGLIGIBLE_GAIN = 0.005
# The delays are followed for at most so many radians, which take about 0.7 states each, and for at least so many.
_MOST_RADIANS, _FEWEST_RADIANS = 150.0, 10.0
# The gain must then be below this, so that a reduced controller has room before it reaches 1.
_HIGHEST_GAIN = 0.9


def with_the_loops_delays(plant: StateSpace, controller: Any) -> tuple[StateSpace, float]:
    """The plant behind its own delays and the controller's, and the frequency up to which that is exact.

    In discrete time that is all of them. Otherwise a Padé approximant holds until the loop's gain is negligible. Both
    loops then encircle −1 equally often, so they are stable or unstable together.
    """
    own, others = delays_of(plant), delays_of(controller)
    delays = Delays(
        own.inputs + np.pad(others.outputs, (0, plant.inputs - controller.outputs)),
        own.outputs + np.pad(others.inputs, (0, plant.outputs - controller.inputs)),
    )
    if plant.is_discrete or controller.is_discrete:
        return in_states(with_labels(plant, dt=plant.dt or controller.dt), delays), np.inf
    in_loop = with_channels(plant, range(controller.outputs), range(controller.inputs))
    P, K = (whole_system(split(each, Route(), Boundary(), lambda activity: None)) for each in (in_loop, controller))
    frequencies, gains = gain_at_any_phase(P, K)
    longest = max(side.max() for side in delays)
    beyond = frequencies[np.flatnonzero(gains > _NEGLIGIBLE_GAIN).max(initial=0) :][:2].max()
    top = float(np.clip(beyond, _FEWEST_RADIANS / longest, _MOST_RADIANS / longest))
    if np.any(gains[frequencies > top] > _HIGHEST_GAIN):
        raise ReductionError(
            f"the loop's gain is still near 1 or above at {top:.3g} rad/s, where its delay has turned the phase over "
            "20 times, so it cannot be shown to be stable; give the controller or the plant a roll-off"
        )
    return in_states(plant, delays, top), top
