"""How long a step response takes to show what it has to show."""

import math
from collections.abc import Callable

import numpy as np

from mor_cli.linalg.arrays import Array, orthonormal_span
from mor_cli.models.realization import Realization
from mor_cli.response.rational.terms import diagonalized
from mor_cli.response.simulation.equations import Equations
from mor_cli.tolerances import TINY, UNDAMPED

# A mode has settled when it is below this fraction of its output's size.
_SETTLED = 2e-3
# An oscillation that lasts is shown for so many periods of the slowest, and a growth for so many factors of e.
_MOST_PERIODS = 50
_MOST_GROWTH = 5.0
# A pole below this fraction of the fastest is an integrator.
_INTEGRATOR = 1e-12
# A large model's slowest poles are sought with so many Arnoldi vectors, about a shift just above the integrators.
_ARNOLDI_VECTORS = 30
_ARNOLDI_SHIFT = 100 * _INTEGRATOR
# Arnoldi's method ends early if a unit vector adds less than this to the basis.
_BREAKDOWN = 1e-12
# A Ritz value is used if its residual is below the first fraction of it, and may be unstable only below the second.
_ROUGH_RITZ_VALUE = 0.1
_CONVERGED_RITZ_VALUE = 1e-6
# A recursion is first run for so many steps, and at most for so many.
_FEWEST_STEPS = 32
_MOST_STEPS = 2**14
# Its response has settled if the last half varies by less than this fraction of its size.
_SETTLED_HALF = 10 * _SETTLED
# Within so many steps, growth may be the rise of a stable response.
_LONGEST_RISE = 8 * _FEWEST_STEPS


def settling_time(poles: Array, residues: Array, fastest: float = 0.0) -> float:
    """A duration that shows the step response of these continuous poles, with residues indexed [output, pole].

    A pole λ adds the term (residue/λ)·e^{λt}. The duration is the time until every term is a small fraction of the
    largest one in its output, unless an oscillation or a growth has been shown for long enough before that. It is
    rounded up to two digits, and is 1 if there are no poles but integrators. `fastest` is the modulus of the fastest
    pole, if that is not among these.
    """
    speeds = np.abs(poles)
    is_moving = speeds > _INTEGRATOR * max(fastest, speeds.max(initial=0.0))
    poles, amplitudes = poles[is_moving], np.abs(residues[:, is_moving]) / speeds[is_moving]
    sizes = (amplitudes / np.maximum(amplitudes.max(axis=1, initial=0.0), TINY)[:, None]).max(axis=0)
    poles, sizes = poles[sizes > _SETTLED], sizes[sizes > _SETTLED]
    if not poles.size:
        return 1.0
    rates, speeds = np.abs(poles.real), np.abs(poles)
    lifetimes = np.log(sizes / _SETTLED) / np.maximum(rates, UNDAMPED * speeds)
    oscillating = _MOST_PERIODS * 2 * np.pi / speeds.min()
    growing = _MOST_GROWTH / max(poles.real.max(), TINY)
    span = min(lifetimes.max(), oscillating, growing)
    unit = 10.0 ** (math.floor(math.log10(span)) - 1)
    return float(f"{math.ceil(span / unit) * unit:.2g}")


def step_modes(system: Realization) -> tuple[Array, Array]:
    """The poles, and their residues for a step in all inputs."""
    terms = diagonalized(system)[0]
    return terms.poles.astype(complex), terms.C * terms.B.sum(axis=1)


def slowest_modes(equations: Equations) -> tuple[Array, Array]:
    """The slowest poles of a large model, and their residues for a step in all inputs. It takes one factorization.

    Arnoldi's method is applied to (sE − A)⁻¹E, with s so low that the slow poles dominate. A Ritz value θ stands for
    the pole s − 1/θ. One that has not converged is mirrored into the left half-plane, or it could pass for unstable.
    """
    point = _ARNOLDI_SHIFT * (equations.speed or 1.0)
    solve = equations.shifted(point).solve
    first = solve(equations.B.sum(axis=1, keepdims=True))
    basis = orthonormal_span(first, 0.0)
    images = basis[:, :0]
    while images.shape[1] < basis.shape[1]:
        image = solve(equations.mass(basis[:, -1:]))
        images = np.hstack([images, image])
        if images.shape[1] < _ARNOLDI_VECTORS and image.any():
            basis = orthonormal_span(np.hstack([basis, image / np.linalg.norm(image)]), _BREAKDOWN)
    hessenberg = basis.T @ images
    values, residues = step_modes(Realization(hessenberg, basis.T @ first, equations.C @ basis, equations.D))
    errors = np.linalg.norm((images - basis @ hessenberg) @ np.linalg.eig(hessenberg)[1], axis=0)
    # The best one is used in any case.
    is_found = (values != 0) & (errors <= np.maximum(_ROUGH_RITZ_VALUE * np.abs(values), errors.min(initial=np.inf)))
    poles = point - 1 / values[is_found]
    is_sure = errors[is_found] < _CONVERGED_RITZ_VALUE * np.abs(values[is_found])
    return np.where(is_sure, poles, 1j * poles.imag - np.abs(poles.real)), residues[:, is_found] / values[is_found]


def settling_steps(respond: Callable[[Array], Array], inputs: int, period: int) -> int:
    """How many steps show the step response of a recursion, which `respond` runs on any inputs.

    The count doubles until the last half of the response repeats from period to period, or has clearly grown.
    """
    count = period * math.ceil(_FEWEST_STEPS / period)
    while True:
        outputs = respond(np.ones((2 * count, inputs)))
        early, sizes = (np.abs(part).max(axis=0) for part in (outputs[:count], outputs))
        changes = np.abs(outputs[count:].reshape(-1, period, len(sizes)) - outputs[-period:]).max(axis=(0, 1))
        has_grown = not sizes.max() <= np.exp(_MOST_GROWTH / 2) * early.max() and count > _LONGEST_RISE
        has_settled = sizes.any() and np.all(changes <= _SETTLED_HALF * sizes)
        if has_settled or has_grown or 2 * count >= _MOST_STEPS:
            return 2 * count
        count *= 2
