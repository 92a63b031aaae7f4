"""The loop that will run: the plant held and sampled, and the controller with the coefficients in its file."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from mor_cli.exports import ExportJob, Written
from mor_cli.exports.block_form import block_form
from mor_cli.exports.read_back import as_increments
from mor_cli.judge.loops import Design, Loop
from mor_cli.linalg.arrays import dense
from mor_cli.models.realization import Realization
from mor_cli.models.sampling import DISCRETIZED, seconds_in, warped_increments
from mor_cli.response.margins import Margins
from mor_cli.runtime.errors import InputError, ReductionError
from mor_cli.runtime.phrases import listed

# A loop that keeps less than this fraction of its modulus margin gets a warning, and is not recommended.
_KEPT_MARGIN = 0.5
# Shorter steps are tried in round numbers, over so many decades.
_ROUND_NUMBERS = (5, 2, 1)
_DECADES = 7


def judge_loops(job: ExportJob, written: Written, design: Design) -> dict[str, Any]:
    """The report's keys for the margins of the loops, as designed and as sampled with the written controller.

    Each margin is the least over the plants. It raises ReductionError if a sampled loop is unstable.
    """
    steps = as_increments(written)
    inputs = job.model.inputs
    step = abs(written.model.dt)
    controller = Realization(dense(steps.A), steps.B[:, :inputs], steps.C, steps.D[:, :inputs])
    after = _margins(job, controller, step, design.loops)
    if unstable := [loop for loop, margins in zip(design.loops, after) if not margins]:
        plants = f" with {listed(loop.name for loop in unstable)}" if len(design.loops) > 1 else ""
        raise ReductionError(
            f"the loop{plants} is unstable when it is sampled every {step:g} s, so nothing was written; "
            f"{_way_out(job, step, design.loops)}"
        )
    before = [loop.margins(design.controller) for loop in design.loops]
    table = {"before": np.array(before), "after": np.array(after)}
    least = {name: Margins(*rows.min(axis=0)) for name, rows in table.items()}
    if least["after"].modulus < _KEPT_MARGIN * least["before"].modulus:
        job.warnings.append(
            f"the sampled loop is stable, but its modulus margin fell from {least['before'].modulus:.2g} to "
            f"{least['after'].modulus:.2g}; {_way_out(job, step, design.loops)}"
        )
    return {
        "loop_stable": True,
        "margins": {name: margins._asdict() for name, margins in least.items()},
        "worst_plant": design.loops[int(table["after"][:, -1].argmin())].name,
    }


def _margins(job: ExportJob, increments: Realization, step: float, loops: Sequence[Loop]) -> list[Margins | None]:
    """The margins of each loop when it is sampled at this step, or None for one that is then unstable."""
    found: list[Margins | None] = []
    for loop in loops:
        try:
            sampled = loop.sampled(step / seconds_in(job.model.time_unit))
            controller = warped_increments(increments)
            found.append(sampled.margins(controller) if sampled.is_stable(controller) else None)
        except (np.linalg.LinAlgError, InputError):  # a pole at z = −1, or a plant that grows beyond all numbers
            found.append(None)
    return found


def _way_out(job: ExportJob, step: float, loops: Sequence[Loop]) -> str:
    """Advice for a message: for each way to discretize, the longest step that keeps enough of the result's margin.

    If no step does, or the step is not at fault, the advice is a higher order.
    """
    form = block_form(job)
    unit = seconds_in(job.model.time_unit)
    otherwise = "raise the order, or use --precision double" if job.precision == "single" else "raise the order"
    if form.period:
        return otherwise
    own = form.system._replace(A=form.system.A * unit, B=form.B * unit)
    wanted = _KEPT_MARGIN * min(loop.margins(own).modulus for loop in loops)
    decade = int(np.ceil(np.log10(step)))
    steps = [float(f"{digit}e{decade - k}") for k, digit in product(range(1, _DECADES), _ROUND_NUMBERS)]

    def serves(shorter: float, method: str) -> bool:
        increments = form.increments(shorter, method).system
        return all(
            (found := _margins(job, increments, shorter, [loop])[0]) and found.modulus >= wanted for loop in loops
        )

    if serves(step, job.discretize):
        return otherwise
    ways = []
    for method in DISCRETIZED:
        if longest := next((each for each in [step, *steps] if each <= step and serves(each, method)), None):
            ways.append(f"--step {longest:g} --discretize {method}")
    return f"{' or '.join(ways)} would serve" if ways else otherwise
