"""What a method returns."""

from typing import NamedTuple

from mor_cli.balancing.realization import Realization


class Approximation(NamedTuple):
    """A reduced stable part, and its H∞ error bound in exact arithmetic; the pipeline adds the rounding floor."""

    system: Realization
    bound: float
