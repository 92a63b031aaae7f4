"""One C99 file and its header, for a fixed step with held inputs."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from mor_cli.analysis.peaks import Band, band_sweep
from mor_cli.errors import InputError
from mor_cli.exports.block_form import BlockForm, block_form, require_period
from mor_cli.exports.c_tables import comment, tables
from mor_cli.exports.names import distinct, identifier, signals
from mor_cli.exports.plugin import Export, ExportJob
from mor_cli.linalg.arrays import largest_singular_values
from mor_cli.models.schur_model import SchurModel

# Holding an input delays it by half a step. An error above this share of the gain deserves a warning.
_NOTICEABLE = 0.1
# The error is not taken within this share of an undamped resonance, where it has no finite value.
_SHARPEST = 1e-4

_HEADER = """{about}
#ifndef {NAME}_H
#define {NAME}_H

#ifdef __cplusplus
extern "C" {{
#endif

#define {NAME}_STEP {step!r} /* seconds */
#define {NAME}_STATES {states}
#define {NAME}_INPUTS {inputs}
#define {NAME}_OUTPUTS {outputs}

/* The positions in u and in y. */
{positions}

typedef struct {{
    double x[{room}];
}} {name}_state;

/* Put the model at rest. */
void {name}_init({name}_state *state);

/* Give the outputs y for the inputs u now, and advance one step with u held. u and y must not overlap. */
void {name}_step({name}_state *state, const double u[{NAME}_INPUTS], double y[{NAME}_OUTPUTS]);

#ifdef __cplusplus
}}
#endif

#endif
"""
_SOURCE = """{about}
#include "{header}"

{tables}

void {name}_init({name}_state *state)
{{
    for (int i = 0; i < {room}; ++i) state->x[i] = 0.0;
}}

void {name}_step({name}_state *state, const double u[{NAME}_INPUTS], double y[{NAME}_OUTPUTS])
{{
    const double *a = A;
    int first = 0;

    for (int i = 0; i < OUTPUTS; ++i) {{
        double sum = 0.0;
        for (int j = 0; j < STATES; ++j) sum += C[i * STATES + j] * state->x[j];
        for (int j = 0; j < INPUTS; ++j) sum += D[i * INPUTS + j] * u[j];
        y[i] = sum;
    }}
    for (int block = 0; block < BLOCKS; ++block) {{
        const int size = block_size[block];
        double next[{widest}];
        for (int i = 0; i < size; ++i) {{
            double sum = 0.0;
            for (int j = 0; j < size; ++j) sum += *a++ * state->x[first + j];
            for (int j = 0; j < INPUTS; ++j) sum += B[(first + i) * INPUTS + j] * u[j];
            next[i] = sum;
        }}
        for (int i = 0; i < size; ++i) state->x[first + i] = next[i];
        first += size;
    }}
}}
"""


def _require(job: ExportJob) -> None:
    if not (job.model.is_discrete or job.step):
        raise InputError("C code advances by a fixed step; give it in seconds, as in --step 1e-3")
    if any(mark in job.name for mark in '"\\\n') or "??" in job.name:
        raise InputError(f"a C file cannot include a header named {job.name!r}; choose a plainer name")
    require_period(job)


def _write(job: ExportJob) -> dict[str, str]:
    form, name, about = block_form(job), identifier(job.name), list(job.about)
    if not form.period:
        form, continuous = _held(form, job.step or 0.0), form
        about.append(_discretization_error(job, continuous, form))
    positions = []
    for side, each in zip(("IN", "OUT"), signals(job.model)):
        macros = distinct(f"{name}_{side}_{identifier(signal.name, 'n')}".upper() for signal in each)
        for k, (macro, signal) in enumerate(zip(macros, each)):
            label = " ".join(comment([", ".join(filter(None, signal))]).replace("\n *", "", 1).split())
            positions.append(f"#define {macro} {k} {label}")
    fields = {"about": comment(about), "name": name, "NAME": name.upper(), "room": max(1, form.order)}
    sizes = {"states": form.order, "inputs": form.D.shape[1], "outputs": len(form.D)}
    widest = max(map(len, form.blocks), default=1)
    job.figures["step"] = form.period
    return {
        "": _SOURCE.format(**fields, header=f"{job.name}.h", tables=tables(form), widest=widest),
        ".h": _HEADER.format(**fields, **sizes, step=form.period, positions="\n".join(positions)),
    }


def _held(form: BlockForm, step: float) -> BlockForm:
    """Exact for inputs that are constant over a step: exp([[A, 1], [0, 0]]·T) holds e^{AT} and its integral."""
    blocks, B = [], form.B.copy()
    for rows, block in form.placed():
        size = len(block)
        with np.errstate(all="ignore"):
            whole = la.expm(np.block([[block * step, np.eye(size)], [np.zeros((size, 2 * size))]]))
        if not np.isfinite(whole).all():
            raise InputError(f"the model grows beyond all numbers within --step {step:g}; shorten it")
        blocks.append(whole[:size, :size])
        B[rows] = step * whole[:size, size:] @ B[rows]
    return replace(form, blocks=blocks, B=B, period=step)


def _discretization_error(job: ExportJob, continuous: BlockForm, held: BlockForm) -> str:
    """The largest ‖G(iω) − G_d(e^{iωT})‖ over a sweep up to the Nyquist frequency, or of the band below it."""
    exact, stepped = SchurModel.of(continuous.system, False), SchurModel.of(held.system, True)
    nyquist = np.pi / held.period
    low, high = job.band or (0.0, nyquist)
    band = Band(min(low, nyquist / 2), min(high, nyquist))
    poles = exact.poles[np.abs(exact.poles) > _SHARPEST**2 * nyquist]
    grid = band_sweep(poles, band, True, _SHARPEST)
    grid = grid[
        np.abs(1j * grid[:, None] - exact.poles).min(axis=1, initial=np.inf)
        > _SHARPEST / 2 * np.maximum(grid, _SHARPEST * nyquist)
    ]
    values = exact.at(1j * grid)
    errors = largest_singular_values(values - stepped.at(np.exp(1j * grid * held.period)))
    error, gain = float(errors.max()), float(largest_singular_values(values).max())
    job.figures.update(discretization_error=error, discretization_frequency=float(grid[errors.argmax()]))
    if error > _NOTICEABLE * gain:
        job.warnings.append(
            f"--step {held.period:g} adds an error of {100 * error / gain:.0f} % of the peak gain; shorten it"
        )
    return f"Holding the inputs over a step adds an error of up to {error:.3e} below {band.high:.4g} rad/s."


EXPORT = Export("C", (".c",), _write, _require, companions=(".h",), takes_step=True)
