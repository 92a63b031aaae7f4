"""A controller in the loop with its plants: as it was designed, and as it will run, sampled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mor_cli.judge.goal import Goal
from mor_cli.models.realization import Realization
from mor_cli.models.sampling import held, increments_of, warped_increments
from mor_cli.models.systems import StateSpace
from mor_cli.response.feedback import closed_loop
from mor_cli.response.margins import Margins, margins_of
from mor_cli.response.parts import Parts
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

    def is_stable(self, controller: Realization) -> bool:
        """Whether every pole of the closed loop decays, hidden ones included. O(n³)."""
        try:
            loop = closed_loop(self.plant, controller, self.sign)[1]
        except np.linalg.LinAlgError:  # the loop is not well posed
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
        return replace(self, plant=warped_increments(increments), discrete=False)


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
        )
        for name, parts, generalized in goal.plants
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
