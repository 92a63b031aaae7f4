"""Positive-real truncation, with the last trace of rounding taken out of its passivity."""

import numpy as np

from mor_cli.analysis.passivity import lowest_real_part
from mor_cli.balancing.time_invariant import Balancing
from mor_cli.methods.algorithm import Approximation, Task
from mor_cli.models.schur_model import SchurModel

# Up to this share of the gain, a violation is what the Riccati solutions lost where the real part touches zero.
_MENDABLE = 1e-6


def passive_truncation(balancing: Balancing, task: Task) -> Approximation:
    """A violation of the size of rounding is mended by adding that much to D, and the variant says so."""
    system = balancing.truncated(task.order)
    reduced, gain = SchurModel.of(system, False), balancing.parts.stable.rough_gain()
    lowest = lowest_real_part(reduced, 1e-13 * gain).gain if reduced.is_stable else 0.0
    if not -_MENDABLE * gain < lowest < -1e-13 * gain:
        return Approximation(system)
    return Approximation(
        system._replace(D=system.D - 1.01 * lowest * np.eye(len(system.D))), variant=f"D raised by {-lowest:.1e}"
    )
