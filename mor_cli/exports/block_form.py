"""A model as simulators want it: explicit, in seconds, and with a block-diagonal state matrix."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from mor_cli.errors import InputError
from mor_cli.exports.plugin import ExportJob
from mor_cli.linalg.arrays import Array, dense, norm, power_of_two
from mor_cli.linalg.dense.block_diagonal import block_diagonalized
from mor_cli.models.realization import Realization
from mor_cli.splitting.dense import split_dense
from mor_cli.transfers.parts import Boundary

# Beyond this order the block form takes minutes, and no simulator would thank us for the result.
LARGEST_EXPORT = 3000
_SECONDS = {
    "": 1, "seconds": 1, "nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3, "minutes": 60, "hours": 3600,
    "days": 86400, "weeks": 604800,
}  # fmt: skip


@dataclass(frozen=True)
class BlockForm:
    """x' = diag(blocks) x + B u, y = C x + D u + Σ derivatives[k]·u⁽ᵏ⁺¹⁾. `period` is 0 in continuous time."""

    blocks: list[Array]
    B: Array
    C: Array
    D: Array
    derivatives: list[Array]
    period: float

    @property
    def order(self) -> int:
        return len(self.B)

    @property
    def system(self) -> Realization:
        return Realization(la.block_diag(np.zeros((0, 0)), *self.blocks), self.B, self.C, self.D)

    def placed(self) -> Iterator[tuple[slice, Array]]:
        start = 0
        for block in self.blocks:
            yield slice(start, start + len(block)), block
            start += len(block)


def block_form(job: ExportJob) -> BlockForm:
    """Each block is scaled so that a unit input brings its states to about 1, which suits an integrator's
    tolerances.
    """
    model, derivatives = job.model, list[Array]()
    if model.order > LARGEST_EXPORT:
        raise InputError(f"an export takes up to {LARGEST_EXPORT} states, and this has {model.order}; use `mor reduce`")
    if model.E is None:
        system = Realization(dense(model.A), model.B, model.C, model.D)
    else:
        parts = split_dense(model, Boundary())
        system, derivatives = (
            parts.stable.system.plus(parts.kept_part.system),
            list(parts.infinite.polynomial.coefficients),
        )
    unit = seconds_in(model.time_unit)
    rate = 1.0 if model.is_discrete else 1 / unit
    blocks, B, C = block_diagonalized(rate * system.A, rate * system.B, system.C)
    period = (model.dt * unit if model.dt > 0 else job.step or 0.0) * model.is_discrete
    form = BlockForm(blocks, B, C, system.D, [each * unit ** (k + 1) for k, each in enumerate(derivatives)], period)
    for (rows, _), speed in zip(form.placed(), speeds(form)):
        if inflow := norm(B[rows]) / speed:
            scale = power_of_two(np.array(inflow))
            B[rows] /= scale
            C[:, rows] *= scale
    return form


def speeds(form: BlockForm) -> Array:
    """Of each block. An integrator counts as the slowest of the others."""
    found = np.array([np.abs(np.linalg.eigvals(block)).max() for block in form.blocks])
    moving = found[found > 1e-12 * found.max(initial=0.0)]
    return np.ones(len(found)) if form.period or not moving.size else np.maximum(found, moving.min())


def seconds_in(time_unit: str) -> float:
    if time_unit not in _SECONDS:
        raise InputError(f"the model's time is in {time_unit}; convert it to seconds, or say --var TimeUnit=0")
    return _SECONDS[time_unit]


def require_period(job: ExportJob) -> None:
    """For a format that runs a discrete model at its own sample time."""
    model = job.model
    if model.dt < 0 and not job.step:
        raise InputError("the model is discrete and states no sample time; give it with --dt")
    if (
        model.dt > 0
        and job.step
        and not np.isclose(job.step, model.dt * seconds_in(model.time_unit), rtol=1e-7, atol=0)
    ):
        raise InputError(f"--step {job.step:g} contradicts the model's sample time, {model.dt:g}; drop it")
