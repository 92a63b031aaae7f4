"""Holding a file to its model, before it takes its name."""

import math
from collections.abc import Mapping
from dataclasses import replace
from warnings import catch_warnings

import numpy as np

from mor_cli.exports import Export, ExportJob, Written
from mor_cli.exports.block_form import block_form, speeds, state_responses
from mor_cli.exports.names import signals, spells
from mor_cli.exports.periodic import periodic_gap
from mor_cli.exports.schedule import tested_values
from mor_cli.judge.written import Gap, Span, Stored, span_of, written_gap
from mor_cli.linalg.arrays import EPS, Array, dense, norm, power_of_two
from mor_cli.linalg.factorization import LU
from mor_cli.linalg.sparse.eigen import largest_eigenpairs
from mor_cli.models.base import with_labels
from mor_cli.models.mechanical import mechanical_form
from mor_cli.models.sampling import seconds_in
from mor_cli.models.states import mass_times
from mor_cli.models.systems import StateSpace
from mor_cli.response.peaks import Band
from mor_cli.response.states import states_at
from mor_cli.response.transfer import LARGEST_STAND_IN, finite_poles
from mor_cli.runtime.errors import InputError, ReductionError
from mor_cli.tolerances import MOUNT_DAMPING, NORM_ROUNDING, SAME_STEP

# A large structure is compared around so many of its lowest modes, found with a shift of this share of the highest.
_LOWEST_MODES, _SHIFT = 12, 1e-10
# The search for them takes blocks as wide as the rigid-body modes of a free body are many.
_BLOCK = 6
# The steps of a file are compared over at least this factor in frequency below the Nyquist frequency.
_LEAST_RANGE = 100
# A file starts where the model does if their free responses differ by less than this share of their terms.
_SAME_START = 1e-5


def read_back(export: Export, job: ExportJob, contents: Mapping[str, bytes]) -> tuple[Written, Gap]:
    """The model that a file's contents hold, and its gap to the job's. For a family, that of the worst member tested.

    Raises ReductionError if the file is not the model.
    """
    if not (family := job.family):
        return _read_member(export, job, contents)
    found = []
    for values in tested_values(family):
        member = family.member(values)
        member = member if job.model.operating_point else with_labels(member, operating_point=None)
        # Such a file holds the continuous model, and finds its steps as it runs.
        own = replace(job, model=member, values=tuple(values.tolist()), step=None)
        found.append(_read_member(export, own, contents))
    return max(found, key=lambda each: each[1].share)


def _read_member(export: Export, job: ExportJob, contents: Mapping[str, bytes]) -> tuple[Written, Gap]:
    """The written file as it reads back, and its gap to the model. A file that differs or is unstable is refused."""
    assert export.read is not None
    try:
        with np.errstate(all="ignore"), catch_warnings(action="ignore"):
            found = export.read(contents, job)
            written = found if isinstance(found, Written) else Written(found)
            _require_same_signals(job, written)
            _require_same_start(job, written)
            _require_same_delays(job, written)
    except (InputError, ValueError, LookupError) as fault:
        raise _refusal(export, job, f"cannot be read back ({fault})") from None
    with np.errstate(all="ignore"):
        gap = _gap(export, job, written)
    if not gap.excess <= 1:
        raise _refusal(
            export, job, f"differs from the model by up to {100 * gap.share:.2g} %, worst at {gap.frequency:.4g} rad/s"
        )
    if job.precision == "single":
        exact = block_form(job).increments(job.step or 0.0, job.discretize)
        if _decays(exact.poles()) and not _decays(np.linalg.eigvals(dense(as_increments(written).A))):
            raise _refusal(export, job, "is unstable, though the model is stable")
    return written, gap


def _refusal(export: Export, job: ExportJob, fault: str) -> ReductionError:
    """For a file that is not the model. `fault` says what the file does."""
    way_out = "use --precision double" if job.precision == "single" else "reduce to another order, or write a .mat file"
    return ReductionError(f"the {export.name} file {fault}, so it was not written; {way_out}")


def _require_same_signals(job: ExportJob, written: Written) -> None:
    model, found = job.model, written.model
    inputs, outputs = signals(model)
    # An operating point takes one more input, which is held at 1.
    if (found.outputs, found.inputs) != (model.outputs, model.inputs + 1 if model.operating_point else model.inputs):
        raise ValueError(f"it has {found.inputs} inputs and {found.outputs} outputs")
    for theirs, own in zip(written.signals, inputs + outputs):
        if not spells(theirs, own):
            raise ValueError(f"it has {' '.join(theirs).strip()} in place of {' '.join(own).strip()}")
    period = model.dt * seconds_in(model.time_unit) if model.dt > 0 else job.step or model.dt
    if not math.isclose(found.dt, period, rel_tol=max(SAME_STEP, written.rounding)):
        raise ValueError(f"its step is {found.dt:g} s in place of {period:g}")


def _require_same_start(job: ExportJob, written: Written) -> None:
    """The two free responses C (sE − A)⁻¹ E x₀ must agree at a point beside each block's poles."""
    if job.model.initial_state is None:
        return
    form, model = block_form(job), written.model
    if written.is_incremental:
        form = form.increments(job.step or 0.0, job.discretize)
    if model.initial_state is None or form.initial_state is None:
        raise ValueError("it starts from rest")
    points = np.exp(1j) * np.unique(power_of_two(speeds(form)))
    for point, terms in zip(points, state_responses(form, points) * form.initial_state):
        found = model.C @ states_at(model, point, mass_times(model, model.initial_state)[:, None])[:, 0]
        if (
            not norm(found - terms.sum(axis=1))
            <= max(_SAME_START, model.order * written.rounding) * np.abs(terms).sum()
        ):
            raise ValueError("it starts from another state")


def _require_same_delays(job: ExportJob, written: Written) -> None:
    expected, found = None, written.model.delays
    if job.model.delays:
        form = block_form(job)
        expected = (form.increments(job.step or 0.0, job.discretize) if written.is_incremental else form).delays
    if bool(expected) != bool(found) or not all(map(np.array_equal, expected or (), found or ())):
        raise ValueError("it has other delays")


def _gap(export: Export, job: ExportJob, written: Written) -> Gap:
    """A file of increments is held to the exact ones of the block form, and that form to the model."""
    if job.model.period:
        return periodic_gap(job.model, written.model)
    model, unit = job.model, seconds_in(job.model.time_unit)
    model = with_labels(model, ports=model.ports if export.is_circuit else None)
    if export.is_second_order:
        expected = _stored(model, unit)
        span = _span_of_structure(job, expected, _structure_poles(model) / unit)
        return written_gap(expected, _stored(written.model), span, written.rounding)
    form = block_form(job)
    is_stepped = written.is_incremental or (written.model.is_discrete and not model.is_discrete)
    expected = _stored(with_labels(model, operating_point=None) if is_stepped else model, unit, form.period)
    poles = _logarithms(form.poles() - 1, form.period) if form.period else form.poles()
    span = span_of(expected, poles, np.pi / form.period if form.period else np.inf)
    first = written_gap(
        expected, _stored(StateSpace(*form.system) if is_stepped else written.model, 1.0, form.period), span
    )
    if not is_stepped:
        return first
    steps = form.increments(job.step or 0.0, job.discretize)
    exact = with_labels(StateSpace(*steps.system), operating_point=model.operating_point)
    found = as_increments(written)
    if all(np.array_equal(getattr(exact, role), getattr(found, role)) for role in "ABCD"):
        return first
    poles = _logarithms(steps.poles(), steps.period)
    top = np.pi / steps.period
    span = Span(Band(min(span.band.low, top / _LEAST_RANGE), top), poles[np.abs(poles) >= span.band.low])
    own, theirs = (Stored.of(each, lambda w: np.expm1(1j * steps.period * w)) for each in (exact, found))
    second = written_gap(own, theirs, span, written.rounding)
    worse = max(first, second, key=lambda gap: np.nan_to_num(gap.excess, nan=np.inf))
    return worse._replace(error=first.error + second.error, share=first.share + second.share)


def _span_of_structure(job: ExportJob, stored: Stored, poles: Array) -> Span:
    """The span starts above the rigid-body modes, which printed digits leave at meaningless small frequencies.

    A lone mode that is stable and damped is a soft mount instead, which the file must hold like any other mode.
    """
    span = span_of(stored, poles, np.inf, has_few_digits=True)
    if not span.is_blind:
        return span
    soft = poles[np.abs(poles) < span.band.low]
    if len(soft) <= 2 and np.all(-soft.real > MOUNT_DAMPING * np.abs(soft)):
        return span_of(stored, poles, np.inf)
    job.notes.append(
        f"the modes below {span.band.low:.3g} rad/s are rigid-body modes: they stand far apart from the others, and "
        "their stiffness is within the rounding of a printed K"
    )
    return span


def as_increments(written: Written) -> StateSpace:
    """The model of a discrete file in the variable z − 1, in which slow poles keep their digits."""
    model = written.model
    return model if written.is_incremental else with_labels(model, A=dense(model.A) - np.eye(model.order))


def _stored(model: StateSpace, unit: float = 1.0, period: float = 0.0) -> Stored:
    """`unit` is the model's unit of time, in seconds."""
    return Stored.of(model, lambda w: np.exp(1j * period * w) if period else 1j * unit * w)


def _logarithms(increments: Array, period: float) -> Array:
    """The poles in s, from z − 1. One at z = 0 has none."""
    increments = increments[increments != -1]
    magnitudes = np.log1p(np.maximum(2 * increments.real + np.abs(increments) ** 2, EPS - 1)) / 2
    return (magnitudes + 1j * np.angle(1 + increments)) / period


def _decays(increments: Array) -> bool:
    """Whether every |z| is below 1 by more than rounding."""
    return bool(
        np.all(2 * increments.real + np.abs(increments) ** 2 < -NORM_ROUNDING * np.abs(increments).max(initial=0))
    )


def _structure_poles(model: StateSpace) -> Array:
    """All those of a small structure. For a large one, its lowest modes without damping, and the top of its range."""
    structure = mechanical_form(model)
    assert structure is not None
    if model.order <= LARGEST_STAND_IN:
        return finite_poles(model)
    masses, springs = np.abs(structure.M.diagonal()), np.abs(structure.K.diagonal())
    top = float((springs[masses > 0] / masses[masses > 0]).max(initial=0.0)) or 1.0
    solve = LU(structure.K + _SHIFT * top * structure.M).solve
    found = largest_eigenpairs(lambda shapes: solve(structure.M @ shapes), structure.size, _LOWEST_MODES, block=_BLOCK)
    return np.append(1j * np.sqrt(np.abs(1 / found.values - _SHIFT * top)), -np.sqrt(top))
