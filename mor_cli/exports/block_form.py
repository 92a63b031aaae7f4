"""A model as simulators want it: explicit, in seconds, and with a block-diagonal state matrix."""

import numpy as np

from mor_cli.exports import ExportJob
from mor_cli.linalg.arrays import Array, norm, power_of_two
from mor_cli.models.sampling import seconds_in
from mor_cli.response.splitting.blocks import BlockForm, in_blocks
from mor_cli.runtime.errors import InputError
from mor_cli.tolerances import SAME_TYPED_STEP

# Beyond this order the block form takes minutes, and no simulator would thank us for the result.
LARGEST_EXPORT = 3000
# A block whose poles are below this fraction of the fastest pole is an integrator.
_INTEGRATOR = 1e-12


def block_form(job: ExportJob) -> BlockForm:
    """The job's model in block form, with its time in seconds.

    Each block is scaled so that a unit input brings its states to about 1, which suits an integrator's tolerances.
    """
    model = job.model
    if model.order > LARGEST_EXPORT:
        raise InputError(f"an export takes up to {LARGEST_EXPORT} states, and this has {model.order}; use `mor reduce`")
    own = in_blocks(model)
    unit = seconds_in(model.time_unit)
    rate = 1.0 if model.is_discrete else 1 / unit
    period = 0.0
    if model.is_discrete:
        period = model.dt * unit if model.dt > 0 else job.step or 1.0
    derivatives = [each * unit ** (k + 1) for k, each in enumerate(own.derivatives)]
    form = BlockForm([rate * block for block in own.blocks], rate * own.B, own.C.copy(), own.D, derivatives, period)
    for (rows, _), speed in zip(form.placed(), speeds(form)):
        if inflow := norm(form.B[rows]) / speed:
            scale = power_of_two(np.array(inflow))
            form.B[rows] /= scale
            form.C[:, rows] *= scale
    return form


def speeds(form: BlockForm) -> Array:
    """The largest |λ| of each block. An integrator counts as the slowest of the others, and a discrete block as 1."""
    found = np.array([np.abs(np.linalg.eigvals(block)).max() for block in form.blocks])
    moving = found[found > _INTEGRATOR * found.max(initial=0.0)]
    return np.ones(len(found)) if form.period or not moving.size else np.maximum(found, moving.min())


def require_period(job: ExportJob) -> None:
    """Refuse a missing or contradictory sample time, for a format that runs a discrete model at its own."""
    model = job.model
    if model.dt < 0 and not job.step:
        raise InputError("the model is discrete and states no sample time; give it with --dt")
    if model.dt > 0 and job.step:
        period = model.dt * seconds_in(model.time_unit)
        if not np.isclose(job.step, period, rtol=SAME_TYPED_STEP, atol=0):
            raise InputError(f"--step {job.step:g} contradicts the model's sample time, {model.dt:g}; drop it")
