"""A periodic model in C: the tables that the C export and the FMU share, and reading them back."""

from typing import Any

import numpy as np

from mor_cli.exports import ExportJob
from mor_cli.exports.block_form import LARGEST_EXPORT
from mor_cli.exports.c_tables import array_text, arrays_in, sizes_in
from mor_cli.judge.claims import Basis
from mor_cli.judge.written import Gap
from mor_cli.linalg.arrays import dense, norm
from mor_cli.models.realization import Realization
from mor_cli.models.sampling import seconds_in
from mor_cli.models.systems import PeriodicSystem
from mor_cli.response.periodic import PeriodicResponse, random_inputs, run_norms
from mor_cli.response.splitting.blocks import BlockForm
from mor_cli.response.splitting.causal_split import split_causal
from mor_cli.runtime.errors import InputError
from mor_cli.tolerances import CANCELLATION, TINY, WORST_SPLIT

# The file is compared with the model under so many random inputs.
_PROBES = 4
# A compiler takes minutes for more numbers than this.
_MOST_NUMBERS = 2e7
# In the FMU, each matrix is that of the present step.
FOR_THE_FMU = """enum { BLOCKS = 1 };
static const int block_size[1] = {STATES};
static const double input_offset[INPUTS] = {0}, output_offset[OUTPUTS] = {0};
#define NOW ((size_t)((unsigned long long)m->samples % STEPS))
#define A (all_A + NOW * STATES * STATES)
#define B (all_B + NOW * STATES * INPUTS)
#define C (all_C + NOW * OUTPUTS * STATES)
#define D (all_D + NOW * OUTPUTS * INPUTS)
"""
C_FUNCTIONS = """
void {name}_init({name}_state *state)
{{
    for (int i = 0; i < STATES; ++i) state->x[i] = 0;
    state->step = 0;
}}

/* y = C x + D u, and x becomes A x + B u, with the matrices of the present step of the period. */
void {name}_step({name}_state *state, const double u[{NAME}_INPUTS], double y[{NAME}_OUTPUTS])
{{
    const int k = state->step;
    double next[STATES];

    for (int i = 0; i < OUTPUTS; ++i) {{
        y[i] = 0;
        for (int j = 0; j < STATES; ++j) y[i] += all_C[(k * OUTPUTS + i) * STATES + j] * state->x[j];
        for (int j = 0; j < INPUTS; ++j) y[i] += all_D[(k * OUTPUTS + i) * INPUTS + j] * u[j];
    }}
    for (int i = 0; i < STATES; ++i) {{
        next[i] = 0;
        for (int j = 0; j < STATES; ++j) next[i] += all_A[(k * STATES + i) * STATES + j] * state->x[j];
        for (int j = 0; j < INPUTS; ++j) next[i] += all_B[(k * STATES + i) * INPUTS + j] * u[j];
    }}
    for (int i = 0; i < STATES; ++i) state->x[i] = next[i];
    state->step = (k + 1) % STEPS;
}}
"""


def periodic_tables(job: ExportJob) -> tuple[str, BlockForm]:
    """The C declarations of all steps, and a form that has their sizes, their length and any feedthrough.

    A step with fewer states than the others is filled up with zeros.
    """
    model: Any = job.model
    if (
        max(model.order) > LARGEST_EXPORT
        or model.period * (max(model.order) + model.inputs) * (max(model.order) + model.outputs) > _MOST_NUMBERS
    ):
        raise InputError("the model has too many numbers for an export; use `mor reduce`, or keep fewer signals")
    steps = _explicit_steps(model)
    size = max(1, *(step.A.shape[1] for step in steps))
    shapes = ((size, size), (size, model.inputs), (model.outputs, size), (model.outputs, model.inputs))
    A, B, C, D = stacks = [
        np.array([np.pad(each, [(0, full - own) for full, own in zip(shape, each.shape)]) for each in matrices])
        for matrices, shape in zip(zip(*steps), shapes)
    ]
    text = "\n".join(
        [
            f"enum {{ STATES = {size}, INPUTS = {model.inputs}, OUTPUTS = {model.outputs}, STEPS = {model.period} }};",
            "",
            "/* The matrices of each step of the period, row by row. A run starts at the first. */",
            *(
                array_text("double", f"all_{role}", list(map(repr, stack.ravel().tolist())))
                for role, stack in zip("ABCD", stacks)
            ),
        ]
    )
    period = model.dt * seconds_in(model.time_unit) if model.dt > 0 else job.step or 1.0
    return text, BlockForm([A[0]], B[0], C[0], np.abs(D).max(axis=0), [], period)


def _explicit_steps(model: PeriodicSystem) -> list[Realization]:
    """Without E. The algebraic states then add to D."""
    if model.E is None:
        return [Realization(dense(A), B, C, D) for A, B, C, D in zip(model.A, model.B, model.C, model.D)]
    split = split_causal(model)
    now, *ahead = split.gains_by_lead or [[0 * D for D in model.D]]
    size = max(norm(step.D + gain) + norm(step.C) * norm(step.B) for step, gain in zip(split.causal, now))
    if any(norm(np.array(gains)) > CANCELLATION * size for gains in ahead):
        raise InputError("the model's outputs depend on later inputs, which no simulator has; write a .mat file")
    return [step._replace(D=step.D + gain) for step, gain in zip(split.causal, now)]


def is_periodic(source: str) -> bool:
    return "STEPS" in sizes_in(source)


def read_periodic_tables(source: str, period: float) -> PeriodicSystem:
    sizes, arrays = sizes_in(source), arrays_in(source)
    n, m, p, count = (sizes[name] for name in ("STATES", "INPUTS", "OUTPUTS", "STEPS"))
    shapes = ((n, n), (n, m), (p, n), (p, m))
    A, B, C, D = (list(arrays[f"all_{role}"].reshape(count, *shape)) for role, shape in zip("ABCD", shapes))
    return PeriodicSystem(A, B, C, D, dt=period)


def periodic_gap(model: Any, written: Any) -> Gap:
    """Between the steady responses to random inputs, by direct solves on the stored matrices of each."""
    probes = random_inputs(model, _PROBES)
    (own, noise), (other, other_noise) = (PeriodicResponse(each).outputs(*probes) for each in (model, written))
    gaps, size = run_norms(own - other), max(float(run_norms(own).max()), TINY)
    excess = float(np.max((gaps - noise - other_noise) / (WORST_SPLIT * size)))
    return Gap(
        error=float(gaps.max()), share=float(gaps.max()) / size, excess=excess, frequency=0.0, basis=Basis.SOLVED
    )
