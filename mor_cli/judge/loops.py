"""A controller in the loop with its plants: as it was designed, and as it will run, sampled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mor_cli.analysis.feedback import closed_loop
from mor_cli.analysis.margins import Margins, margins_of
from mor_cli.errors import ReductionError
from mor_cli.judge.goal import Goal
from mor_cli.models.realization import Realization
from mor_cli.models.sampling import held, increments_of, warped_increments
from mor_cli.models.schur_model import SchurModel, in_schur_form
from mor_cli.transfers.parts import Parts


@dataclass(frozen=True, eq=False)
class Loop:
    """u = sign·K y around a plant. The controllers that it is asked about are in the plant's kind of time."""

    name: str
    plant: Realization
    sign: int
    discrete: bool

    def is_stable(self, controller: Realization) -> bool:
        try:
            loop = closed_loop(self.plant, controller, self.sign)[1]
        except np.linalg.LinAlgError:  # the loop is not well posed
            return False
        form, embed = in_schur_form(loop, self.discrete)
        return not form.not_stable(loop.A, None, embed).any()

    def margins(self, controller: Realization) -> Margins:
        """Of a stable loop."""
        sensitivity = closed_loop(controller, self.plant, self.sign)[1]
        sensitivity = sensitivity.to_continuous() if self.discrete else sensitivity
        return margins_of(SchurModel.of(sensitivity, False, rescale=True))

    def sampled(self, step: float) -> "Loop":
        """With the plant's inputs held and its outputs sampled. It takes controllers as `warped_increments`."""
        increments = increments_of(self.plant) if self.discrete else held(self.plant, step)
        return replace(self, plant=warped_increments(increments), discrete=False)


def loops_of(goal: Goal, discrete: bool) -> list[Loop]:
    """A plant without states suits either kind of time, and takes the one that is given."""
    return [
        Loop(
            name,
            whole_system(parts, "--plant"),
            goal.feedback_sign,
            parts.model.is_discrete if parts.model.order else discrete,
        )
        for name, parts in goal.plants
    ]


def stabilized(loops: Sequence[Loop], controller: Realization) -> list[Loop]:
    """Those that the full controller keeps stable. Only of them is anything asked."""
    if found := [loop for loop in loops if loop.is_stable(controller)]:
        return found
    other = "positive" if loops[0].sign < 0 else "negative"
    raise ReductionError(
        f"the full controller does not stabilize {'any of the plants' if loops[1:] else 'the plant'}; if the loop "
        f"has {other} feedback, say --feedback {other}"
    )


def whole_system(parts: Parts, name: str = "the controller") -> Realization:
    """With its hidden modes, which no loop can stabilize."""
    if parts.infinite.polynomial.order:
        raise ReductionError(f"{name} is improper, so the loop cannot be formed; add a fast pole to it")
    return parts.stable.system.evened().plus(parts.kept_part.system.evened())
