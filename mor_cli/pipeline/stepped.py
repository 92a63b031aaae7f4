"""Comparing a continuous model with a file that holds its result as steps of a fixed length."""

import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import connected_components

from mor_cli.linalg.arrays import EPS, Array, dense
from mor_cli.models.base import Delays, Model, labelled_like, with_labels
from mor_cli.models.realization import Realization
from mor_cli.models.sampling import held, increments_of, seconds_in, warped_increments
from mor_cli.models.systems import StateSpace
from mor_cli.pipeline.result_files import STEPPED_BY
from mor_cli.reducers.large.routes import is_large
from mor_cli.response.splitting.blocks import in_blocks_with_start
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.journal import Journal

# A pole with a smaller |z| is lost in the rounding of z − 1, in single precision. Its term settles within one step.
_SETTLED = 1e-6
_RULES = {"zoh": "with its inputs held", "tustin": "by Tustin's rule"}


def in_one_time_base(full: Model, reduced: Model, journal: Journal) -> tuple[Model, Model]:
    """The two models, both discrete or both continuous, if `reduced` holds the steps of a continuous model.

    A small full model is sampled as the file was. For any other, the file is taken back to continuous time. Each model
    keeps its own unit of time.
    """
    rule = dict(reduced.source.options).get(STEPPED_BY) if reduced.source else None
    if not (isinstance(rule, str) and isinstance(reduced, StateSpace) and reduced.is_discrete) or full.is_discrete:
        return full, reduced
    step = reduced.dt * seconds_in(reduced.time_unit)
    if sampled := _sampled(full, step / seconds_in(full.time_unit), rule):
        journal.note(f"the full model is sampled as the file was, every {step:g} s {_RULES[rule]}")
        return sampled, reduced
    journal.note(f"the file's steps of {step:g} s are taken back to continuous time, so their own error is left out")
    increments = increments_of(Realization(dense(reduced.A), reduced.B, reduced.C, reduced.D))
    system = _before_hold(increments, reduced.dt) if rule == "zoh" else _before_tustin(increments, reduced.dt)
    delays = reduced.delays and reduced.delays.times(reduced.dt)
    return full, _in_place_of(reduced, StateSpace(*system), reduced.initial_state, delays)


def _sampled(model: Model, step: float, rule: str) -> StateSpace | None:
    """The model at this step. None unless it is a small, real and proper time-invariant model."""
    if not (isinstance(model, StateSpace) and model.is_real) or is_large(model, "auto"):
        return None
    form = in_blocks_with_start(model)
    if form.derivatives:
        return None
    steps = form.increments(step, rule)
    A, B, C, D = steps.system
    return _in_place_of(model, StateSpace(A + np.eye(len(A)), B, C, D, dt=step), steps.initial_state, steps.delays)


def _in_place_of(model: Model, other: StateSpace, start: Array | None, delays: Delays | None) -> StateSpace:
    return with_labels(labelled_like(other, model), source=model.source, initial_state=start, delays=delays)


def _before_tustin(increments: Realization, step: float) -> Realization:
    """The continuous model with these increments under Tustin's rule, which is s = 2ν/T for ν = (z − 1)/(z + 1)."""
    A, B, C, D = warped_increments(increments)
    return Realization(2 / step * A, 2 / step * B, C, D)


def _before_hold(increments: Realization, step: float) -> Realization:
    """The continuous model with these increments Δ and Γ under a hold. O(n³) in each diagonal block.

    It has A = log(I + Δ)/T and B = F⁻¹ Γ, with F = ∫₀ᵀ e^{At} dt. A block that settles within a step becomes a fast
    real pole with the same steady state. A pole beyond the Nyquist frequency comes back as its alias.
    """
    A, B = np.zeros(increments.A.shape), increments.B.copy()
    count, block_of = connected_components(increments.A != 0, directed=False)
    for number in range(count):
        rows = np.flatnonzero(block_of == number)
        change, identity = increments.A[np.ix_(rows, rows)], np.eye(len(rows))
        poles = np.linalg.eigvals(identity + change)
        if (radius := np.abs(poles).max()) < _SETTLED:
            block = np.log(max(radius, EPS)) / step * identity
            B[rows] = block @ np.linalg.solve(change, B[rows])
        elif np.any((poles.imag == 0) & (poles.real <= 0)):
            raise InputError("the file has a real pole at z ≤ 0, which no continuous model has under a hold")
        else:
            block = la.logm(identity + change).real / step
            B[rows] = np.linalg.solve(held(Realization(block, identity, identity, identity), step).B, B[rows])
        A[np.ix_(rows, rows)] = block
    return increments._replace(A=A, B=B)
