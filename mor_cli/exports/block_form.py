"""A model as simulators want it: explicit, in seconds, and with a block-diagonal state matrix."""

from dataclasses import replace

import numpy as np

from mor_cli.exports import ExportJob
from mor_cli.linalg.arrays import Array, norm, power_of_two
from mor_cli.models.sampling import seconds_in
from mor_cli.response.splitting.blocks import BlockForm, in_blocks_with_start
from mor_cli.runtime.errors import InputError
from mor_cli.tolerances import SAME_TYPED_STEP

# Beyond this order the block form takes minutes, and no simulator would thank us for the result.
LARGEST_EXPORT = 3000
# A block whose poles are below this fraction of the fastest pole is an integrator.
_INTEGRATOR = 1e-12
# A block stays as it is if the basis of its section has a larger condition number, which would cost digits.
_WORST_SECTION = 100


def block_form(job: ExportJob) -> BlockForm:
    """The job's model in block form, with its time in seconds.

    Each block is scaled so that a unit input brings its states to about 1, which suits an integrator's tolerances.
    """
    model = job.model
    if model.order > LARGEST_EXPORT:
        raise InputError(f"an export takes up to {LARGEST_EXPORT} states, and this has {model.order}; use `mor reduce`")
    own = in_blocks_with_start(model)
    unit = seconds_in(model.time_unit)
    rate = 1.0 if model.is_discrete else 1 / unit
    period = 0.0
    if model.is_discrete:
        period = model.dt * unit if model.dt > 0 else job.step or 1.0
    derivatives = [each * unit ** (k + 1) for k, each in enumerate(own.derivatives)]
    start = None if own.initial_state is None else own.initial_state.copy()
    blocks = [rate * block for block in own.blocks]
    delays = own.delays and own.delays.times(1 / rate)
    form = BlockForm(blocks, rate * own.B, own.C.copy(), own.D, derivatives, period, start, delays)
    for (rows, _), speed in zip(form.placed(), speeds(form)):
        if inflow := norm(form.B[rows]) / speed:
            scale = power_of_two(np.array(inflow))
            form.B[rows] /= scale
            form.C[:, rows] *= scale
            if start is not None:
                start[rows] /= scale
    return form


def first_outputs(form: BlockForm) -> Array:
    """What the outputs hold, as deviations, until their delays are over."""
    return np.zeros(len(form.C)) if form.initial_state is None else form.C @ form.initial_state


def speeds(form: BlockForm) -> Array:
    """The largest |λ| of each block. An integrator counts as the slowest of the others, and a discrete block as 1."""
    found = np.array([np.abs(np.linalg.eigvals(block)).max() for block in form.blocks])
    moving = found[found > _INTEGRATOR * found.max(initial=0.0)]
    return np.ones(len(found)) if form.period or not moving.size else np.maximum(found, moving.min())


def integrator_speed(form: BlockForm) -> float:
    """The |λ| up to which a pole of a continuous model is an integrator."""
    return _INTEGRATOR * float(np.abs(form.poles()).max(initial=0.0))


def state_responses(form: BlockForm, points: Array, is_chosen: Array | None = None) -> Array:
    """C (sI − A)⁻¹ at each point s, indexed [point, output, state]. `is_chosen` marks the states of some blocks."""
    columns = [np.zeros((len(points), len(form.C), 0))]
    for rows, block in form.placed():
        if is_chosen is None or is_chosen[rows.start]:
            columns.append(form.C[:, rows] @ np.linalg.inv(points[:, None, None] * np.eye(len(block)) - block))
    return np.concatenate(columns, axis=2)


def in_sections(form: BlockForm) -> BlockForm:
    """The continuous form with each real pole and each pair as a filter section of its strongest input u.

    The sections are x' = λ (x − u), and x₁' = ω (u − x₂) − 2σ x₁ with x₂' = ω x₁. In a circuit, one source gives both
    terms of each difference. For that input's column b of B, their bases are −b/λ, and [b/ω, (A + 2σ I) b/ω²].
    """
    blocks = []
    B, C = form.B.copy(), form.C.copy()
    start = None if form.initial_state is None else form.initial_state.copy()
    slowest = integrator_speed(form)
    for rows, block in form.placed():
        blocks.append(block)
        poles = np.linalg.eigvals(block)
        if not B[rows].any() or np.abs(poles).min() <= slowest:
            continue
        strongest = int(np.abs(B[rows]).max(axis=0).argmax())
        column = B[rows, strongest]
        if len(block) == 1:
            section, drive = block, -block[0]
            basis = np.diag(column / drive)
        elif len(block) == 2 and poles[0].imag:
            speed, loss = abs(poles[0]), -block.trace()
            section, drive = np.array([[-loss, -speed], [speed, 0.0]]), np.array([speed, 0.0])
            basis = np.column_stack([column / speed, (block @ column + loss * column) / speed**2])
        else:
            continue
        if np.linalg.cond(basis) < _WORST_SECTION:
            blocks[-1] = section
            B[rows], C[:, rows] = np.linalg.solve(basis, B[rows]), C[:, rows] @ basis
            B[rows, strongest] = drive
            if start is not None:
                start[rows] = np.linalg.solve(basis, start[rows])
    return replace(form, blocks=blocks, B=B, C=C, initial_state=start)


def require_period(job: ExportJob) -> None:
    """Refuse a missing or contradictory sample time, for a format that runs a discrete model at its own."""
    model = job.model
    if model.dt < 0 and not job.step:
        raise InputError("the model is discrete and states no sample time; give it with --dt")
    if model.dt > 0 and job.step:
        period = model.dt * seconds_in(model.time_unit)
        if not np.isclose(job.step, period, rtol=SAME_TYPED_STEP, atol=0):
            raise InputError(f"--step {job.step:g} contradicts the model's sample time, {model.dt:g}; drop it")
