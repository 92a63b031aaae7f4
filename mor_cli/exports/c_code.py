"""One C99 file and its header, for a fixed step."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mor_cli.exports import Declared, Export, ExportJob, Signal, Written
from mor_cli.exports.block_form import block_form, first_outputs, require_period
from mor_cli.exports.c_tables import (
    comment,
    defined,
    delay_tables,
    family_functions,
    family_tables,
    harmless,
    literal,
    read_family_tables,
    read_tables,
    require_code,
    tables,
)
from mor_cli.exports.names import described_as, distinct, identifier, signals, with_signals
from mor_cli.exports.periodic import C_FUNCTIONS, is_periodic, periodic_tables, read_periodic_tables
from mor_cli.exports.schedule import as_written, require_explicit
from mor_cli.linalg.arrays import EPS, largest_singular_values
from mor_cli.models.base import with_labels
from mor_cli.models.held_delays import are_whole, in_steps
from mor_cli.response.peaks import Band, band_sweep
from mor_cli.response.schur_model import SchurModel
from mor_cli.response.splitting.blocks import BlockForm
from mor_cli.runtime.errors import InputError, ReductionError
from mor_cli.tolerances import DOMINANT_RESONANCE, SAME_TYPED_STEP

# Holding an input delays it by half a step. An error above this fraction of the gain deserves a warning.
_NOTICEABLE = 0.1
# The error is not taken within this fraction of an undamped resonance, where it has no finite value.
_SHARPEST = 1e-4
# A message suggests so many steps in half a period of the fastest sine. Holding the input then shifts it by 9 degrees.
_STEPS_IN_HALF_A_PERIOD = 10

_HEADER = """{about}
#ifndef {NAME}_H
#define {NAME}_H

#ifdef __cplusplus
extern "C" {{
#endif

#define {NAME}_STEP {step} /* seconds */
#define {NAME}_STATES {states}
#define {NAME}_INPUTS {inputs}
#define {NAME}_OUTPUTS {outputs}

/* The positions in {vectors}. */
{positions}

typedef struct {{
{members}
}} {name}_state;

/* Put the model {start}. */
void {name}_init({name}_state *state);

/* Give the outputs y for the inputs u now, and advance one step. u and y must not overlap. */
{step_function};

#ifdef __cplusplus
}}
#endif

#endif
"""
_FUNCTIONS = """{rings}
void {name}_init({name}_state *state)
{{
    for (int i = 0; i < {room}; ++i) state->x[i] = {start};{filling}
}}

/* y = C x + D u, and x grows by A x + B u. Such increments keep their digits when the step is short. */
void {name}_step({name}_state *state, const {real} u[{NAME}_INPUTS], {real} y[{NAME}_OUTPUTS])
{{
    const {real} *a = A;
    int first = 0;
{deviations}
    for (int i = 0; i < OUTPUTS; ++i) {{
        {real} sum = 0;
        for (int j = 0; j < STATES; ++j) sum += C[i * STATES + j] * state->x[j];
        for (int j = 0; j < INPUTS; ++j) sum += D[i * INPUTS + j] * {u}[j];
        y[i] = {sum}{offset};
    }}
    for (int block = 0; block < BLOCKS; ++block) {{
        const int size = block_size[block];
        {real} change[{widest}] = {{0}};
        for (int i = 0; i < size; ++i) {{
            for (int j = 0; j < size; ++j) change[i] += *a++ * state->x[first + j];
            for (int j = 0; j < INPUTS; ++j) change[i] += B[(first + i) * INPUTS + j] * {u}[j];
        }}
{advance}
        first += size;
    }}
}}
"""
_STEP = "void {name}_step({name}_state *state, const {real} u[{NAME}_INPUTS], {real} y[{NAME}_OUTPUTS])"
_SCHEDULED_STEP = """int {name}_step({name}_state *state, const double p[{NAME}_PARAMETERS],
    const double u[{NAME}_INPUTS], double y[{NAME}_OUTPUTS])"""
_SCHEDULED_FUNCTIONS = """
void {name}_init({name}_state *state)
{{
    for (int i = 0; i < STATES; ++i) state->x[i] = 0;
    state->is_scheduled = 0;
}}

/* With u and p held, x grows by F (A x + B u) exactly. A new p costs a new F, which is cubic in the states. */
{step_function}
{{
    const double *m = state->member;
    double du[INPUTS], rate[STATES];

    for (int k = 0; k < PARAMETERS; ++k) {{
        if (!is_in_range(k, p[k])) return 2;
        if (state->is_scheduled && state->p[k] != p[k]) state->is_scheduled = 0;
        state->p[k] = p[k];
    }}
    if (!state->is_scheduled) {{
        if (!schedule(p, state->member)) return 1;
        integrate(STATES, m, {NAME}_STEP, state->integral, state->work[0], state->work[1]);
        state->is_scheduled = 1;
    }}
    for (int j = 0; j < INPUTS; ++j) du[j] = u[j] - m[AT_INPUT_OFFSET + j];
    for (int i = 0; i < OUTPUTS; ++i) {{
        y[i] = m[AT_OUTPUT_OFFSET + i];
        for (int j = 0; j < STATES; ++j) y[i] += m[AT_C + i * STATES + j] * state->x[j];
        for (int j = 0; j < INPUTS; ++j) y[i] += m[AT_D + i * INPUTS + j] * du[j];
    }}
    for (int i = 0; i < STATES; ++i) {{
        rate[i] = 0;
        for (int j = 0; j < STATES; ++j) rate[i] += m[i * STATES + j] * state->x[j];
        for (int j = 0; j < INPUTS; ++j) rate[i] += m[AT_B + i * INPUTS + j] * du[j];
    }}
    for (int i = 0; i < STATES * STATES; ++i) state->x[i / STATES] += state->integral[i] * rate[i % STATES];
    return 0;
}}
"""
_DEVIATIONS = """    {real} du[INPUTS];

    for (int j = 0; j < INPUTS; ++j) du[j] = {deviation};"""
_RINGS = """
/* Each delayed signal has a ring within `past`. This puts in a value, and returns the oldest one. */
static {real} delayed({name}_state *state, int signal, {real} value)
{{
    {real} *place = state->past + state->oldest[signal], oldest;

    if (delays[signal] == 0) return value;
    for (int k = 0; k < signal; ++k) place += delays[k];
    oldest = *place;
    *place = value;
    state->oldest[signal] = (state->oldest[signal] + 1) % delays[signal];
    return oldest;
}}
"""
_FILLING = """
    for (int k = 0, place = 0; k < INPUTS + OUTPUTS; ++k) {
        state->oldest[k] = 0;
        for (int i = 0; i < delays[k]; ++i) state->past[place++] = k < INPUTS ? 0 : first_outputs[k - INPUTS];
    }"""
# The rings of so many steps take 80 MB.
_LONGEST_RINGS = 10**7
# In single precision a slow state would stall, so what a sum rounds away is added to the next one (Kahan).
_ADVANCE = {
    "double": "        for (int i = 0; i < size; ++i) state->x[first + i] += change[i];",
    "float": """        for (int i = 0; i < size; ++i) {
            /* What this sum rounds away is added to the next. `volatile` keeps -ffast-math from undoing that. */
            const float before = state->x[first + i], wanted = change[i] + state->lost[first + i];
            volatile float after = before + wanted;
            volatile float gained = after - before;
            state->x[first + i] = after;
            state->lost[first + i] = wanted - gained;
        }""",
}
_INCLUDE = re.compile(r'#include "([^"/\\\n]+)\.h"')
_TYPES = {"double": "double", "single": "float"}
_CAUSES = {"zoh": "Holding the inputs over a step", "tustin": "Tustin's rule"}


def _require(job: ExportJob) -> None:
    if not (job.model.is_discrete or job.step):
        raise InputError("C code advances by a fixed step; give it in seconds, as in --step 1e-3")
    if any(mark in job.name for mark in '"\\\n') or "??" in job.name:
        raise InputError(f"a C file cannot include a header named {job.name!r}; choose a plainer name")
    if job.family and (job.precision, job.discretize) != ("double", "zoh"):
        raise job.family.needs_member("--precision single and --discretize tustin take one model")
    require_period(job)


def _write(job: ExportJob) -> dict[str, str]:
    """The C source and its header, for a model that is stepped in discrete time."""
    if job.model.period:
        return _write_periodic(job)
    own = block_form(job)
    real = _TYPES[job.precision]
    about = list(job.about)
    form = own.increments(job.step or 0.0, job.discretize)
    if not own.period:
        about.append(_discretization_error(job, own, form))
    if job.family:
        require_explicit(job)
        about.append("That is for the middle of the range.")
        about.append(
            "A step returns 0, or does nothing and returns 1 if p makes the model singular, 2 if p is out of range."
        )
    job.figures.update(step=form.period, precision=job.precision, discretize=None if own.period else job.discretize)
    constants = family_tables(job) if job.family else tables(form, job.model.operating_point, real)
    _require_rings(job, own, form)
    if form.delays:
        constants += delay_tables(np.concatenate(form.delays), "int", first_outputs(own), real)
    job = replace(job, model=with_labels(job.model, delays=form.delays))
    header = _header(job, about, literal(form.period, real), form.order, _positions(job))
    functions = _functions(job, list(map(len, form.blocks)))
    return {"": f'{comment(about)}\n#include "{job.name}.h"\n\n{constants}\n{functions}', ".h": header}


def _write_periodic(job: ExportJob) -> dict[str, str]:
    constants, form = periodic_tables(job)
    job.figures.update(step=form.period, precision="double", discretize=None)
    header = _header(job, list(job.about), repr(form.period), form.order, _positions(job))
    return {"": f'{comment(job.about)}\n#include "{job.name}.h"\n\n{constants}\n{_functions(job, [])}', ".h": header}


def _require_rings(job: ExportJob, own: BlockForm, steps: BlockForm) -> None:
    if steps.delays and (count := sum(map(sum, steps.delays))) > _LONGEST_RINGS:
        raise InputError(f"the delays take {count:,.0f} steps of {steps.period:g} s; lengthen --step")
    if own.delays and job.has_plant and not (own.period or are_whole(in_steps(own.delays, steps.period))):
        raise InputError("with --plant, --step must divide the controller's delays; choose one that does")


def _header(job: ExportJob, about: list[str], step: str, order: int, positions: list[str]) -> str:
    name = identifier(job.name)
    return _HEADER.format(
        about=comment(about), name=name, NAME=name.upper(), step=step, states=order, inputs=job.model.inputs,
        outputs=job.model.outputs, positions="\n".join(positions), members=_members(job, order),
        step_function=_step_function(job), vectors="u, y and p" if job.family else "u and in y",
        start="at rest" if job.model.initial_state is None else "in its initial state",
    )  # fmt: skip


def _positions(job: ExportJob) -> list[str]:
    """The macros that give the place of each input, output and parameter in its vector."""
    name = identifier(job.name).upper()
    lines = []
    for side, side_signals in zip(("IN", "OUT"), signals(job.model)):
        macros = distinct(f"{name}_{side}_{identifier(signal.name, 'n')}".upper() for signal in side_signals)
        for k, (macro, signal) in enumerate(zip(macros, side_signals)):
            unit = f" [{signal.unit}]" if signal.unit else ""
            lines.append(f"#define {macro} {k} /* {harmless(signal.name)}{unit} */")
    if job.family:
        for k, (label, (low, high)) in enumerate(job.family.ranges.items()):
            lines.append(f"#define {name}_P_{label.upper()} {k} /* {low:g} to {high:g} */")
        lines.append(f"#define {name}_PARAMETERS {len(job.family.parameters)}")
    return lines


def _step_function(job: ExportJob) -> str:
    name = identifier(job.name)
    return (_SCHEDULED_STEP if job.family else _STEP).format(name=name, NAME=name.upper(), real=_TYPES[job.precision])


def _members(job: ExportJob, order: int) -> str:
    """The members of the C struct that holds the state."""
    real = _TYPES[job.precision]
    if family := job.family:
        size = order**2 + (order + family.outputs) * (order + family.inputs) + family.inputs + family.outputs
        return (
            f"    double x[{order}];\n    /* The latest parameters, and what a step needs for them. */\n"
            f"    double p[{len(family.parameters)}], member[{size}], integral[{order**2}], work[2][{order**2}];\n"
            "    int is_scheduled;"
        )
    members = [f"    {real} {member}[{max(1, order)}];" for member in (("x", "lost") if real == "float" else ("x",))]
    if job.model.period:
        members.append("    int step; /* of the period, from 0 */")
    if job.model.delays:
        steps = np.concatenate(job.model.delays)
        members += [f"    {real} past[{steps.sum() + 1:.0f}];", f"    int oldest[{len(steps)}];"]
    return "\n".join(members)


def _functions(job: ExportJob, widths: list[int]) -> str:
    """The C functions that start and step a model whose diagonal blocks have these `widths`."""
    name = identifier(job.name)
    real = _TYPES[job.precision]
    is_absolute = bool(job.model.operating_point)
    start = "state->lost[i] = 0" if real == "float" else "0"
    if job.model.initial_state is not None:
        start = "initial_state[i], state->lost[i] = 0" if real == "float" else "initial_state[i]"
    if job.model.period:
        return C_FUNCTIONS.format(name=name, NAME=name.upper())
    if job.family:
        return _SCHEDULED_FUNCTIONS.format(name=name, NAME=name.upper(), step_function=_step_function(job))
    is_delayed = bool(job.model.delays)
    deviation = "u[j] - input_offset[j]" if is_absolute else "u[j]"
    deviations = _DEVIATIONS.format(real=real, deviation=f"delayed(state, j, {deviation})" if is_delayed else deviation)
    return _FUNCTIONS.format(
        name=name, NAME=name.upper(), real=real, room=max(1, sum(widths)), widest=max(widths, default=1),
        start=start, advance=_ADVANCE[real], u="du" if is_absolute or is_delayed else "u",
        deviations=deviations if is_absolute or is_delayed else "", filling=_FILLING if is_delayed else "",
        rings=_RINGS.format(name=name, real=real) if is_delayed else "",
        sum="delayed(state, INPUTS + i, sum)" if is_delayed else "sum",
        offset=" + output_offset[i]" if is_absolute else "",
    )  # fmt: skip


def header_name(source: str) -> str | None:
    """The name of the header that a source includes, which stays the same if the source is renamed."""
    found = _INCLUDE.search(source)
    return f"{found[1]}.h" if found else None


def declared(contents: Mapping[str, bytes]) -> Declared:
    """The numbers and the names are parsed. The code must be that which steps such tables, word for word."""
    source, header = contents[""].decode(), contents[".h"].decode()
    name = _INCLUDE.findall(source)[0]
    prefix = identifier(name).upper()
    step = defined(f"{prefix}_STEP", header)
    period = float(step.removesuffix("f"))
    if not period > 0:
        raise ValueError(f"its step is {step}")
    inputs, outputs, parameters = (_by_position(header, f"{prefix}_{side}") for side in ("IN", "OUT", "P"))
    precision = "single" if step.endswith("f") else "double"
    model: Any
    widths: list[int]
    if parameters:
        model = read_family_tables(source, [macro for macro, _ in parameters])
        job = ExportJob(model.member(model.middle), name, family=model)
        code = family_functions(model) + _functions(job, [])
        positions = [f"#define {prefix}_PARAMETERS {len(parameters)}"]
    else:
        if is_periodic(source):
            model, widths = read_periodic_tables(source, period), []
        else:
            model, widths = read_tables(source, period, "input_offset[] =" in source)
        job = ExportJob(model, name, precision=precision)
        code = _functions(job, widths)
        positions = []
    require_code(source, f'#include "{name}.h"\n{code}')
    without_positions = re.sub(rf"#define {prefix}_(IN|OUT|P)_\w+\s+\d+", "", header)
    require_code(without_positions, _header(job, [], step, int(np.max(model.order)), positions))
    macros, described = [], []
    for macro, label in inputs + outputs:
        description, unit = re.findall(r"^(.*?)(?: \[([^\[\]]*)\])?$", label)[0]
        macros.append(Signal(macro, unit))
        described.append(described_as(macros[-1], description))
    model = with_signals(model, described)
    if parameters or model.period:  # the former holds the continuous model, and finds its steps as it runs
        return Declared(model, macros)
    rule = next((rule for rule, cause in _CAUSES.items() if f"{cause} adds an error" in source), None)
    return Declared(model, macros, True, float(np.finfo(np.float32).eps) if precision == "single" else EPS, rule)


def _by_position(header: str, prefix: str) -> list[tuple[str, str]]:
    """The name and the comment of each macro with this prefix, in the order of the positions that they define."""
    lines = re.findall(rf"#define {prefix}_(\w+)\s+(\d+)(?:[ \t]*/\* (.*) \*/)?", header)
    by_place = {int(place): (macro, label) for macro, place, label in lines}
    if sorted(by_place) != list(range(len(lines))):
        raise ValueError(f"the positions {prefix}_… do not count from 0")
    return [by_place[place] for place in range(len(lines))]


def _read(contents: Mapping[str, bytes], job: ExportJob) -> Written:
    """Brackets at the end of a name are part of it, where the job's signal has no unit."""
    found = declared(contents)
    inputs, outputs = signals(job.model)
    names = [each if own.unit else each._replace(unit="") for each, own in zip(found.signals, inputs + outputs)]
    return as_written(found._replace(signals=names), job)


def _discretization_error(job: ExportJob, continuous: BlockForm, steps: BlockForm) -> str:
    """A sentence on the error that the fixed step T adds. The job gets its figures, and a warning if it is large.

    The error is the largest ‖G(iω) − G_d(e^{iωT})‖ over a sweep up to the Nyquist frequency, or over the part of the
    band below that. `steps` holds increments, so G_d is evaluated at e^{iωT} − 1.
    """
    exact, stepped = SchurModel.of(continuous.system, False), SchurModel.of(steps.system, False)
    nyquist = np.pi / steps.period
    low, high = job.band or (0.0, nyquist)
    band = Band(min(low, nyquist / 2), min(high, nyquist))
    poles = exact.poles[np.abs(exact.poles) > _SHARPEST**2 * nyquist]
    grid = band_sweep(poles, band, True, _SHARPEST)
    distances = np.abs(1j * grid[:, None] - exact.poles).min(axis=1, initial=np.inf)
    grid = grid[distances > _SHARPEST / 2 * np.maximum(grid, _SHARPEST * nyquist)]
    values = exact.at(1j * grid)
    sampled = stepped.at(np.expm1(1j * grid * steps.period))
    if continuous.delays:
        lag = (steps.period * steps.delays.totals if steps.delays else 0) - continuous.delays.totals
        sampled = sampled * np.exp(-1j * grid[:, None, None] * lag)
    errors = largest_singular_values(values - sampled)
    error, gain = float(errors.max()), float(largest_singular_values(values).max())
    job.figures.update(discretization_error=error, discretization_frequency=float(grid[errors.argmax()]))
    if not job.has_plant:
        _require_short_step(job, exact, steps.period, gain)
        if error > _NOTICEABLE * gain:
            job.warnings.append(
                f"--step {steps.period:g} changes the response to a sine of {grid[errors.argmax()]:.3g} rad/s by "
                f"{100 * error / gain:.0f} % of the peak gain; shorten it if the inputs are that fast"
            )
    return f"{_CAUSES[job.discretize]} adds an error of up to {error:.3e} below {band.high:.4g} rad/s."


def _require_short_step(job: ExportJob, exact: SchurModel, step: float, gain: float) -> None:
    """Refuse a step whose Nyquist frequency lies below the end of the band, or else below a dominant resonance.

    `gain` is the model's peak gain below the Nyquist frequency.
    """
    nyquist = np.pi / step
    if job.band:
        needed = max(edge for edge in job.band if np.isfinite(edge))
        what = "the band reaches"
    else:
        # Only a pole with a damping ratio below 1/√2 makes a peak.
        resonances = exact.poles.imag[exact.poles.imag > np.maximum(nyquist, np.abs(exact.poles.real))]
        if not resonances.size:
            return
        peaks = largest_singular_values(exact.at(1j * resonances * (1 + _SHARPEST)))
        if peaks.max() <= DOMINANT_RESONANCE * gain:
            return
        needed = resonances[peaks.argmax()]
        what = "the model's largest resonance is at"
    if needed > nyquist * (1 + SAME_TYPED_STEP):
        raise ReductionError(
            f"{what} {needed:.4g} rad/s, and steps of {step:g} s can follow nothing above {nyquist:.4g} rad/s, so "
            f"nothing was written; use --step {np.pi / needed / _STEPS_IN_HALF_A_PERIOD:.1g} or less, or reduce with a "
            f"--band that ends below {nyquist:.4g}"
        )


EXPORT = Export(
    "C",
    (".c",),
    _write,
    _require,
    companions=(".h",),
    takes_step=True,
    read=_read,
    takes_operating_point=True,
    takes_family=True,
    takes_initial_state=True,
    takes_delays=True,
    takes_period=True,
)
