"""The exact steps of a continuous model whose inputs are held, and whose delays need not be whole steps."""

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Delays
from mor_cli.models.realization import Realization
from mor_cli.models.sampling import held
from mor_cli.tolerances import SAME_DELAY


def in_steps(delays: Delays, step: float) -> Delays:
    """The delays as multiples of the step. One that is whole but for rounding is made so."""
    sides = (side / step for side in delays)
    return Delays(*(np.where(np.abs(n - n.round()) <= SAME_DELAY * n, n.round(), n) for n in sides))


def are_whole(steps: Delays) -> bool:
    return not any(np.any(side % 1) for side in steps)


def held_with_delays(system: Realization, delays: Delays, step: float) -> tuple[Realization, Delays | None]:
    """The increments, and the whole steps of delay that go with them. O(n³) for each signal with a part of a step.

    An input that is late by a part φ of a step keeps its former value until φ, which takes one further state. With
    Γ(t) = ∫₀ᵗ e^{Aτ} dτ, the state at a time t within the step is

        x(t) = e^{At} x + Γ(t − φ) b·(present value) + (Γ(t) − Γ(t − φ)) b·(former value).

    An output is delayed by the next whole number of steps, and read as much later within the step.
    """
    _, B, C, D = system
    order, steps = system.order, in_steps(delays, step)
    whole = Delays(np.floor(steps.inputs), np.ceil(steps.outputs))
    late, read = step * (steps.inputs - whole.inputs), step * (whole.outputs - steps.outputs)
    is_late = late > 0

    def within_step(time: float) -> tuple[Array, Array]:
        """The change of x up to that time: from the old and the further states, and from the present values."""
        change, driven = held(system, time)[:2]
        present = np.column_stack([held(system, max(time - lag, 0.0)).B[:, j] for j, lag in enumerate(late)])
        return np.hstack([change, (driven - present)[:, is_late]]), present

    change, present = within_step(step)
    count = int(is_late.sum())
    A = np.vstack([change, -np.eye(count, order + count, order)])
    rows = []
    for c, d, time in zip(C, D, read):
        moved, driven = within_step(time)
        has_come = time >= late - SAME_DELAY * step
        rows.append(np.concatenate([c @ moved + np.append(c, (d * ~has_come)[is_late]), c @ driven + d * has_come]))
    sensed, direct = np.hsplit(np.array(rows), [len(A)])
    return Realization(A, np.vstack([present, np.eye(B.shape[1])[is_late]]), sensed, direct), whole.unless_zero()
