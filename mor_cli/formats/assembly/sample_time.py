"""Whether a model is continuous or discrete, and its sample time.

A saved workspace often holds a continuous model beside a `Ts` or `dt` that belongs to something else: a controller, or
the step of a simulation. So the poles are asked too. Those of a sampled system are exp(s·Ts), and gather near +1. Those
of a continuous system lie mostly to the left of zero.
"""

import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg as la

from mor_cli.formats.assembly.labels import hertz_in, seconds_of_variable, time_unit
from mor_cli.formats.assembly.matrices import is_empty, matrix_shapes, matrix_value, plainest, shape_of
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.notes import note
from mor_cli.linalg.arrays import Array, Matrix, dense, norm
from mor_cli.models.sampling import seconds_in
from mor_cli.models.systems import PeriodicSystem, StateSpace
from mor_cli.models.validation import UNSTATED_PERIOD, as_matrix
from mor_cli.runtime.errors import InputError

_PERIODS = re.compile(r"(?i)t_?s|dt|t_?samp?(le)?|sampl(e|ing)_?(time|period|interval)")
_RATES = re.compile(r"(?i)f_?s|sampl(e|ing)_?(rate|freq(uency)?)")
_DISCRETE_TWINS = re.compile(r"A_?([dDkz]|disc\w*)|[Pp]hi")
# Octave's sample time for a model without states, which suits either kind of time.
_STATIC_GAIN = -2
# Up to this order, the poles take a moment to find.
_LARGEST_SOLVED = 300
# Rounding scatters a multiple pole on the boundary of stability by up to this share of the largest pole.
_SCATTER = 1e-4
# Whoever samples an unstable system does it so fast that no mode grows by more than this factor in one step.
_MOST_GROWTH_IN_A_STEP = 2.0
# A continuous plant often has a mode that grows this slowly beside its fastest, as an aircraft's spiral does.
_SLOW_DRIFT = 0.1
# If all poles lie in the unit circle and their positive real parts sum to this much, a continuous model would grow
# about as fast as it does anything else.
_SAMPLED_GROWTH = 0.5
# The poles of a system that is sampled for control lie within this distance of +1, whether it is stable or not.
_NEAR_ONE = 0.5
# A longer chain of poles at zero is a line of delays, and no chain of integrators.
_MOST_INTEGRATORS = 6
# The rules of Tustin and Euler agree with the exact discretization to this share.
_LIKE_A_DISCRETIZATION = 0.2
# Two statements of one sample time agree to this share, even if one was stored in single precision.
_SAME_TIME = 1e-7


def sample_time_names(variables: Variables) -> list[str]:
    """The names of the variables that may give the sample time or the sample rate."""
    if "Ts" in variables.renamed:
        return [name] if (name := variables.renamed["Ts"]) else []
    return [name for name in variables.scope if _PERIODS.fullmatch(name) or _RATES.fullmatch(name)]


def stated_times(variables: Variables) -> dict[str, float]:
    """Each sample time in the file, by the name of its variable. An array, such as the times `ts`, is none."""
    stated = {}
    is_chosen = "Ts" in variables.renamed
    for name in sample_time_names(variables):
        if not is_chosen and shape_of(variables.scope[name]) != (1, 1):
            continue
        if is_empty(value := plainest(variables.get("Ts" if is_chosen else name))):
            continue
        numbers = dense(as_matrix(value, name))
        if numbers.size != 1 or np.iscomplexobj(numbers):
            raise InputError(f"{name} must be one real number; if it is not the sample time, ignore it with --var Ts=0")
        number = float(numbers[0, 0])
        if getattr(value, "dtype", None) == np.bool_ and number:  # python-control's dt = True
            number = UNSTATED_PERIOD
        elif number > 0 and _RATES.fullmatch(name):
            number = 1 / (number * (hertz_in(variables, name) or 1.0))
        elif number > 0 and (seconds := seconds_of_variable(variables, name)):
            number *= seconds / seconds_in(time_unit(variables) or "seconds")
        if number != _STATIC_GAIN:
            stated[name] = number
    return stated


def stated_sample_time(variables: Variables, option: float | None) -> float | None:
    """What the file and --dt say, for a model whose form leaves no doubt that they speak of it."""
    stated = stated_times(variables)
    if option is not None and any(np.isclose(time, option, rtol=_SAME_TIME, atol=0) for time in stated.values()):
        return option
    if not stated:
        return option
    (name, time), *others = stated.items()
    for other, other_time in others:
        if not np.isclose(time, other_time, rtol=_SAME_TIME, atol=0):
            raise InputError(
                f"{name} gives the sample time {time:g}, and {other} gives {other_time:g}; choose with --var "
                f"Ts={name} or --var Ts={other}"
            )
    if option is None:
        if name not in ("Ts", "dt", variables.renamed.get("Ts")):
            note(f"{name} gives the sample time, {time:g}")
        return time
    if time == UNSTATED_PERIOD and option:
        return option
    says = f"{name} gives the sample time {time:g}" if time else f"{name} = 0 says continuous time"
    raise InputError(
        f"--dt {option:g} contradicts the file, where {says}; drop --dt, or add --var Ts=0 to ignore the file"
    )


def sample_time_of(model: StateSpace, variables: Variables, option: float | None) -> float:
    """The sample time of a model that is given as A, B, C, D and E, or 0 if it is continuous. `option` is --dt."""
    if not _is_settled(variables, option) and (twin := _discretized_twin(model, variables)):
        inputs = twin.replace("A", "B") if "A" in twin else "NAME"
        note(f"{twin} is A after sampling, so A is continuous; --var A={twin} --var B={inputs} is the discrete model")
        return 0.0
    # The mean pole costs nothing to find, and spares most models the search for all of them.
    if not stated_times(variables) and _mean_pole(model.A, model.E).real < -1:
        return option or 0.0
    return sample_time_by_poles(lambda: _poles(model.A, model.E), variables, option, "ABCDE")


def sample_time_by_poles(
    find_poles: Callable[[], Array], variables: Variables, option: float | None, roles: Sequence[str]
) -> float:
    """The sample time by the file, by --dt and by the poles, or 0 for continuous time.

    The model is held by the variables of these `roles`. Its poles are found only if they can matter.
    """
    stated = stated_times(variables)
    poles = cache(find_poles)
    if _is_settled(variables, option) or any(time <= 0 for time in stated.values()) or not poles().size:
        return stated_sample_time(variables, option) or 0.0
    if not stated:
        if _is_surely_sampled(poles(), bool(variables.besides(*roles))):
            raise InputError(
                "it states no sample time, but its poles are those of a discrete model, and would grow in "
                "continuous time; give the sample time with --dt T, or say --dt 0 if it is continuous"
            )
        return 0.0
    name, time = next(iter(stated.items()))
    is_alone = set(variables.besides(*roles)) <= set(stated)
    if is_alone and variables.scope is not variables.root:  # an object or a struct of its own means what it says
        is_in_doubt = False
    elif _is_surely_continuous(poles()):
        if not is_alone:
            note(f"{name} is not the model's sample time, since its poles are those of a continuous model")
            return 0.0
        is_in_doubt = True
    elif is_alone:
        # Integrators and undamped modes would be delays and oscillations. Only `dt` is as often a simulation's step.
        is_in_doubt = name == "dt" and bool(np.abs(poles().real).max() <= _SCATTER)
    else:
        is_in_doubt = not _can_be_sampled(poles()) or _may_be_slow_and_continuous(poles())
    if is_in_doubt:
        raise InputError(
            f"{name} may be the model's sample time, but its poles suit a continuous model; say --dt {time:.15g} if "
            "it is discrete, or --var Ts=0 if it is continuous"
        )
    return stated_sample_time(variables, option) or 0.0


def periodic_sample_time(model: PeriodicSystem, variables: Variables, option: float | None) -> float:
    """The sample time of a model whose matrices are given by time step.

    Stacks and cells may also hold separate continuous models, or the samples of one whose matrices vary in time. Those
    are refused.
    """
    time = stated_sample_time(variables, option)
    is_settled = _is_settled(variables, option) or time == UNSTATED_PERIOD
    if time == 0:
        evidence, as_discrete = "its sample time is 0", "--var Ts=0 --dt T"
    elif not is_settled and has_continuous_steps(model, time is not None):
        evidence, as_discrete = "each has the poles of a continuous model", "--dt T"
    else:
        return UNSTATED_PERIOD if time is None else time
    raise InputError(
        f"it holds {model.period} sets of matrices, and {evidence}. If they are separate models, pick one with --var "
        "1, --var 2, …, or join them with --sweep NAME=V1,V2,…; if they are the steps of one discrete periodic "
        f"model, say {as_discrete}. If they are the samples of one in continuous time, give its --period T"
    )


def _is_settled(variables: Variables, option: float | None) -> bool:
    """Whether the user, or mor itself as the file's writer, has left no doubt for the poles to decide."""
    return option is not None or "Ts" in variables.renamed or variables.is_from_mor


def _is_surely_continuous(poles: Array) -> bool:
    """Whether the poles make no sense as those of a sampled system, and do as those of a continuous one."""
    if _can_be_sampled(poles):
        return False
    is_too_fast = np.abs(poles).max() > _MOST_GROWTH_IN_A_STEP and poles.real.mean() <= _SCATTER
    return bool(is_too_fast or _is_stable_if_continuous(poles))


def _is_surely_sampled(poles: Array, is_workspace: bool) -> bool:
    """Whether the poles are those of a sampled system. All at +1, they are as likely those of x' = x."""
    distance = np.abs(poles - 1).max()
    if distance <= _SCATTER:
        return is_workspace
    is_stable = np.abs(poles).max() <= 1 + _SCATTER
    growth = poles.real[poles.real > 0].sum()
    return bool((is_stable and growth >= _SAMPLED_GROWTH) or (len(poles) > 1 and distance <= _NEAR_ONE))


def _can_be_sampled(poles: Array) -> bool:
    """Whether each pole outside the unit circle is near +1, as that of a sampled mode which grows is."""
    growing = poles[np.abs(poles) > 1 + _SCATTER]
    return bool(np.all(np.abs(growing - 1) <= _MOST_GROWTH_IN_A_STEP - 1))


def _may_be_slow_and_continuous(poles: Array) -> bool:
    """Whether it would be stable but for a slow drift, or have the mirrored poles of a pendulum that stands up."""
    if len(poles) > _MOST_INTEGRATORS and not poles.any():
        return False
    mean = poles.real.mean()
    return bool(abs(mean) <= _SCATTER or (mean < 0 and poles.real.max() <= _SLOW_DRIFT * np.abs(poles).max()))


def _is_stable_if_continuous(poles: Array) -> bool:
    return bool(poles.real.max() <= _SCATTER * np.abs(poles).max())


def has_continuous_steps(model: PeriodicSystem, has_sample_time: bool) -> bool:
    return all(_is_continuous_step(A, E, has_sample_time) for A, E in zip(model.A, model.E or [None] * model.period))


def _is_continuous_step(A: Matrix, E: Matrix | None, has_sample_time: bool) -> bool:
    """Whether one step has the poles of a continuous model. With a stated sample time, it takes both signs of that."""
    if not 0 < A.shape[0] == A.shape[1] or (E is not None and E.shape != A.shape):
        return False
    if _mean_pole(A, E).real >= 0 or not (poles := _poles(A, E)).size:
        return False
    if has_sample_time:
        return _is_stable_if_continuous(poles) and not _can_be_sampled(poles)
    return _is_stable_if_continuous(poles) or not _can_be_sampled(poles)


def _mean_pole(A: Matrix, E: Matrix | None) -> complex:
    """The trace over the order. With an E, the mean pole that the states would have if they were not coupled."""
    own = A.diagonal()
    if E is not None:
        masses = E.diagonal()
        own = own[masses != 0] / masses[masses != 0]
    return complex(own.mean()) if own.size else 0j


def _poles(A: Matrix, E: Matrix | None) -> Array:
    """The finite poles, by a dense eigensolver in O(n³). For a large model, their mean stands in for them."""
    if A.shape[0] > _LARGEST_SOLVED:
        return np.array([_mean_pole(A, E)])
    if E is None or not A.shape[0]:
        return np.linalg.eigvals(dense(A))
    above, below = la.eigvals(dense(A), dense(E), homogeneous_eigvals=True)
    # Rounding makes a huge finite pole of an infinite one.
    is_finite = np.abs(below) > _SCATTER * norm(dense(E))
    return above[is_finite] / below[is_finite]


def _discretized_twin(model: StateSpace, variables: Variables) -> str | None:
    """The name of a matrix such as Ad, if it is exp(A·Ts) for a sample time in the file."""
    times = [time for time in stated_times(variables).values() if time > 0]
    if not times or not 0 < model.order <= _LARGEST_SOLVED or model.is_descriptor:
        return None
    identity = np.eye(model.order)
    for name, shape in matrix_shapes(variables.scope, _DISCRETE_TWINS.fullmatch).items():
        if shape == identity.shape and name != variables.key("A"):
            twin: Any = dense(as_matrix(matrix_value(variables.scope[name], name), name))
            for exact in (la.expm(time * dense(model.A)) for time in times):
                if norm(twin - exact) <= _LIKE_A_DISCRETIZATION * norm(exact - identity):
                    return name
    return None
