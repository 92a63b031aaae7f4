"""The steps x[k+1] = Φ_k x[k] + Γ_k u[k] of an ordinary periodic model under a held input."""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise

import numpy as np
import scipy.linalg as la
from numpy.polynomial import Legendre

from mor_cli.linalg.arrays import Array
from mor_cli.models.realization import Realization
from mor_cli.reducers.periodic.continuous.explicit import ExplicitForm
from mor_cli.reducers.periodic.steps import Steps
from mor_cli.runtime.errors import ReductionError
from mor_cli.tolerances import TINY

# Radau IIA has the order 2·stages − 1. A large model has fewer. Either still follows a wave for so many radians.
_STAGES, _STAGES_IF_LARGE, _LARGE = 5, 3, 120
_RADIANS_A_PART = 3.0
# The parts of a step are doubled until two results agree to the last digits. A result that is good to the second share
# takes no more than so many flops, and any other no more than the last number.
_EXACT, _GOOD, _QUICK_FLOPS, _MOST_FLOPS = 1e-13, 1e-6, 3e9, 6e11
# A part takes as long as so many flops besides its solve.
_OVERHEAD = 1e7
# The end of a phase is that of a step if it is within this share of the period.
_SAME_TIME = 1e-10
# The method damps an undamped mode a little, but never to this size.
_NEAR_THE_CIRCLE = 0.999
# Two sets of steps are compared under so many inputs. The first is constant.
_PROBES = 4


def converged_steps(
    form: ExplicitForm, count: int, enough: float, progress: Callable[[str], None]
) -> tuple[Steps, float, float]:
    """So many steps, their `gap` to steps with half as many parts, and the drift of multipliers near the unit circle.

    A gap of `enough` will do.
    """
    if form.model.phases is not None:
        return steps_of(form, count, 1), 0.0, 0.0
    speed, model = _fastest_lasting_mode(form), form.model
    parts = max(-(-len(model.samples) // count), int(np.ceil(speed * model.duration / count / _RADIANS_A_PART)))
    error, flops = np.inf, count * (_OVERHEAD + 2 * (_stages_for(form) * form.order) ** 3)
    if parts > 1 and speed and parts * flops > _MOST_FLOPS:
        raise ReductionError(
            f"a mode that hardly decays turns {speed * model.duration / (2 * np.pi):.3g} times in a period, which is "
            "too fast to step; give it some damping, or leave it out"
        )
    before = steps = steps_of(form, count, parts)
    while (
        error > max(_EXACT, enough) and 2 * parts * flops <= (_QUICK_FLOPS if error <= _GOOD else _MOST_FLOPS)
    ) or error == np.inf:
        parts *= 2
        progress(f"stepping through the period in {count * parts} parts")
        before, steps, earlier = steps, steps_of(form, count, parts), error
        error = gap(before, steps)
        if (drift := _drift(before, steps, _GOOD)) > _GOOD:
            error = max(error, drift)
        if earlier / 2 < error <= _GOOD:  # rounding has taken over
            break
    return steps, error, _drift(before, steps, _NEAR_THE_CIRCLE)


def _fastest_lasting_mode(form: ExplicitForm) -> float:
    """In rad/s, among the modes of the samples that outlast a period. Unresolved, the method would damp them away."""
    poles = np.concatenate([np.linalg.eigvals(form.at(time).A) for time in form.model.times])
    return float(np.abs(poles[poles.real * form.model.duration > np.log(_GOOD)]).max(initial=0.0))


def _drift(first: Steps, second: Steps, least: float) -> float:
    """How far the sizes of their multipliers above `least` differ, whether or not any output shows it."""
    own, other = (np.sort(np.abs(each.multipliers)) for each in (first, second))
    is_clear = other >= max(least, _GOOD * other.max(initial=0.0))
    return float(np.max((np.abs(own - other) / np.maximum(other, 1))[is_clear], initial=0.0))


def steps_of(form: ExplicitForm, count: int, parts: int) -> Steps:
    """Each step in so many parts of Radau's method, or for phases exactly. A part costs O((stages·n)³)."""
    model, found = form.model, []
    exact = cache(lambda phase, length: _exponential(form.at(float(model.times[phase])), length))
    for start, end in pairwise(model.duration * np.arange(count + 1) / count):
        slack = _SAME_TIME * model.duration
        with np.errstate(all="ignore"):
            if model.phases is None:
                maps = (_radau(form, *span) for span in pairwise(np.linspace(start, end, parts + 1)))
            else:
                edges = [start, *model.times[(model.times > start + slack) & (model.times < end - slack)], end]
                maps = (
                    exact(int(np.searchsorted(model.times, (a + b) / 2)) - 1, float(f"{b - a:.14g}"))
                    for a, b in pairwise(edges)
                )
            whole = _chained(maps, form.order)
        if not np.isfinite(whole).all():
            raise ReductionError(
                "the model grows beyond all numbers within one step; check the sign of A, or say --var A=-A"
            )
        now = form.at(start + (slack if model.phases is not None else 0))
        found.append(Realization(whole[:, : form.order], whole[:, form.order :], now.C, now.D))
    return Steps(found)


def gap(first: Steps, second: Steps) -> float:
    """The largest rms difference of an output under a few inputs, as a share of that output's own rms.

    The inputs grow a little from period to period, so that an undamped pole does not decide.
    """
    inputs = np.random.default_rng(0).standard_normal((len(first), first[0].D.shape[1], _PROBES))
    inputs[:, :, 0] = inputs[0, :, 0]
    growth = 1.001 * np.exp(1j * np.linspace(0, 2, _PROBES))
    with np.errstate(all="ignore"):
        if not (np.isfinite(first.multipliers).all() and np.isfinite(second.multipliers).all()):
            raise ReductionError(
                "the model grows beyond all numbers within its period; check the sign of A, or say --var A=-A"
            )
        own, other = (each.respond(growth, inputs) for each in (first, second))
        gaps, sizes = (np.linalg.norm(each, axis=0) for each in (own - other, other))
        return float(
            np.nan_to_num(
                np.max(gaps / np.maximum(np.maximum(sizes, _GOOD * sizes.max(axis=1, keepdims=True)), TINY)), nan=1.0
            )
        )


def _chained(maps: Iterable[Array], order: int) -> Array:
    """[Φ Γ] of several such maps, one after the other."""
    first, *others = maps
    for each in others:
        first = each[:, :order] @ first
        first[:, order:] += each[:, order:]
    return first


def _exponential(system: Realization, length: float) -> Array:
    """[Φ Γ] of constant matrices. B is scaled to the size of A, so that it does not steer the exponential's scaling."""
    sizes = np.maximum(np.abs(system.B).max(axis=0, initial=0.0) * length, TINY)
    block = np.hstack([system.A * length, system.B * length / sizes])
    return np.asarray(
        la.expm(np.pad(block, ((0, len(sizes)), (0, 0))))[: system.order] * np.append(np.ones(system.order), sizes)
    )


def _stages_for(form: ExplicitForm) -> int:
    return _STAGES if form.order <= _LARGE else _STAGES_IF_LARGE


@cache
def _radau_table(stages: int) -> tuple[Array, Array]:
    """The nodes c, the zeros of P_s − P_{s−1} on [0, 1], and the a_ij with Σ_j a_ij·c_j^k = c_i^(k+1)/(k+1)."""
    nodes: Array = (Legendre.basis(stages, [0, 1]) - Legendre.basis(stages - 1, [0, 1])).roots()
    powers: Array = np.vander(nodes, increasing=True)
    return nodes, np.linalg.solve(powers.T, (powers * nodes[:, None] / np.arange(1, stages + 1)).T).T


def _radau(form: ExplicitForm, start: float, end: float) -> Array:
    """[Φ Γ] by collocation: Z_i = z + h·Σ_j a_ij (F_j Z_j + G_j u), of which the last is the new state.

    The method damps whatever is too fast for the step, so stiff parts are stepped stably.
    """
    nodes, table = _radau_table(_stages_for(form))
    length, order = end - start, form.order
    stages = [form.at(start + node * length) for node in nodes]
    coupling = np.block([[weight * stage.A for weight, stage in zip(row, stages)] for row in table])
    loads = np.vstack([sum(weight * stage.B for weight, stage in zip(row, stages)) for row in table])
    sides = np.hstack([np.tile(np.eye(order), (len(nodes), 1)), length * loads])
    return np.linalg.solve(np.eye(len(coupling)) - length * coupling, sides)[len(coupling) - order :]
