"""A controller in the loop with its plants: as it was designed, and as it will run, sampled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import EPS, Array
from mor_cli.models.realization import Realization
from mor_cli.models.sampling import held, increments_of, warped_increments
from mor_cli.models.systems import StateSpace
from mor_cli.response.feedback import closed_loop
from mor_cli.response.margins import Margins, margins_of
from mor_cli.response.parts import Parts
from mor_cli.response.peaks import sweep_frequencies
from mor_cli.response.schur_model import SchurModel, in_schur_form
from mor_cli.runtime.errors import ReductionError
from mor_cli.runtime.phrases import listed


@dataclass(frozen=True, eq=False)
class Loop:
    """u = sign·K y around a plant. The controllers that it is asked about are in the plant's kind of time."""

    name: str
    plant: Realization
    sign: int
    discrete: bool
    generalized: StateSpace | None = None
    # The frequency up to which the plant holds the delays of the loop. Beyond it, any phase must be harmless.
    exact_up_to: float = np.inf

    def is_stable(self, controller: Realization) -> bool:
        """Whether every pole of the closed loop decays, hidden ones included. O(n³)."""
        try:
            loop = closed_loop(self.plant, controller, self.sign)[1]
        except np.linalg.LinAlgError:  # the loop is not well posed
            return False
        if self.exact_up_to < np.inf and not self.discrete:
            frequencies, gains = gain_at_any_phase(self.plant, controller)
            if np.any(gains[frequencies > self.exact_up_to] >= 1):
                return False
        form, embed = in_schur_form(loop, self.discrete)
        return not form.not_stable(loop.A, None, embed).any()

    def margins(self, controller: Realization) -> Margins:
        """The margins of a loop that is stable with this controller."""
        sensitivity = closed_loop(controller, self.plant, self.sign)[1]
        sensitivity = sensitivity.to_continuous() if self.discrete else sensitivity
        return margins_of(SchurModel.of(sensitivity, False, rescale=True))

    def sampled(self, step: float) -> "Loop":
        """With the plant's inputs held and its outputs sampled. It takes controllers as `warped_increments`."""
        increments = increments_of(self.plant) if self.discrete else held(self.plant, step)
        return replace(self, plant=warped_increments(increments), discrete=False, exact_up_to=np.inf)


class Design(NamedTuple):
    """The full controller, and the loops that it keeps stable."""

    controller: Realization
    loops: Sequence[Loop]
    # A warning about the others, if there are any.
    omissions: list[str]


def loops_of(goal: Goal, discrete: bool) -> list[Loop]:
    """A plant without states suits either kind of time, and takes the one that is given."""
    return [
        Loop(
            name,
            whole_system(parts, "--plant"),
            goal.feedback_sign,
            parts.model.is_discrete if parts.model.order else discrete,
            generalized,
            exact_up_to,
        )
        for name, parts, generalized, exact_up_to in goal.plants
    ]


def stabilized(loops: Sequence[Loop], controller: Realization) -> Design:
    """Nothing is asked of a loop that the full controller does not keep stable."""
    if found := [loop for loop in loops if loop.is_stable(controller)]:
        others = listed(loop.name for loop in loops if loop not in found)
        notice = f"the full controller does not stabilize {others}, so nothing is asked of the result there"
        return Design(controller, found, [notice] if others else [])
    other = "positive" if loops[0].sign < 0 else "negative"
    sampled = ", or else the step may be too long" if loops[0].discrete else ""
    raise ReductionError(
        f"the full controller does not stabilize {'any of the plants' if loops[1:] else 'the plant'}; if the loop "
        f"has {other} feedback, say --feedback {other}{sampled}"
    )


def whole_system(parts: Parts, name: str = "the controller") -> Realization:
    """The stable and the kept part as one realization. It keeps any hidden modes, which no loop can stabilize."""
    if parts.infinite.polynomial.order:
        raise ReductionError(f"{name} is improper, so the loop cannot be formed; add a fast pole to it")
    return parts.stable.system.with_balanced_ports().plus(parts.kept_part.system.with_balanced_ports())


def gain_at_any_phase(plant: Realization, controller: Realization) -> tuple[Array, Array]:
    """A sweep, and there the spectral radius of |P|·|K|. Where that is below 1, no delay can close the loop on −1."""
    P, K = (SchurModel.of(each, False) for each in (plant, controller))
    frequencies = np.unique(sweep_frequencies(np.append(P.poles, K.poles), True))
    frequencies = frequencies[frequencies > 0]
    with np.errstate(all="ignore"):
        sizes = np.nan_to_num(
            np.abs(P.response(frequencies)) @ np.abs(K.response(frequencies)), nan=1 / EPS, posinf=1 / EPS
        )
    return frequencies, np.abs(np.linalg.eigvals(sizes)).max(axis=1)
