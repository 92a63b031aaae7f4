"""How long a step response takes to show what it has to show."""

import math
from collections.abc import Callable

import numpy as np

from mor_cli.linalg.arrays import Array, orthonormal_span
from mor_cli.models.realization import Realization
from mor_cli.models.terms import diagonalized
from mor_cli.simulation.equations import Equations
from mor_cli.tolerances import UNDAMPED

# A mode has settled when it is below this share of its output's size.
_SETTLED = 2e-3
# An oscillation that lasts is shown for so many periods of the slowest, and a growth for so many factors of e.
_MOST_PERIODS, _MOST_GROWTH = 50, 5.0
# A pole below this share of the fastest is an integrator.
_INTEGRATOR = 1e-12
# A large model's slowest poles are sought with so many Arnoldi vectors.
_ARNOLDI_VECTORS = 30
# A recursion is first run for so many steps, and at most for so many.
_FEWEST_STEPS, _MOST_STEPS = 32, 2**14


def settling_time(poles: Array, residues: Array, fastest: float = 0.0) -> float:
    """For continuous poles, and residues indexed [output, pole]. It has two digits, or is 1 without poles."""
    speeds = np.abs(poles)
    is_moving = speeds > _INTEGRATOR * max(fastest, speeds.max(initial=0.0))
    poles, amplitudes = poles[is_moving], np.abs(residues[:, is_moving]) / speeds[is_moving]
    shares = (amplitudes / np.maximum(amplitudes.max(axis=1, initial=0.0), 1e-300)[:, None]).max(axis=0)
    poles, shares = poles[shares > _SETTLED], shares[shares > _SETTLED]
    if not poles.size:
        return 1.0
    rates, speeds = np.abs(poles.real), np.abs(poles)
    lifetimes = np.log(shares / _SETTLED) / np.maximum(rates, UNDAMPED * speeds)
    span = min(lifetimes.max(), _MOST_PERIODS * 2 * np.pi / speeds.min(), _MOST_GROWTH / max(poles.real.max(), 1e-300))
    unit = 10.0 ** (math.floor(math.log10(span)) - 1)
    return float(f"{math.ceil(span / unit) * unit:.2g}")


def step_modes(system: Realization) -> tuple[Array, Array]:
    """The poles, and their residues for a step in all inputs."""
    terms = diagonalized(system)[0]
    return terms.poles.astype(complex), terms.C * terms.B.sum(axis=1)


def slowest_modes(equations: Equations) -> tuple[Array, Array]:
    """The same from Arnoldi's method on (sE − A)⁻¹E, with s so low that the slow poles come first."""
    point = 100 * _INTEGRATOR * (equations.speed or 1.0)
    start, solve = equations.B.sum(axis=1, keepdims=True), equations.shifted(point).solve
    basis, images = orthonormal_span(first := solve(start), 0.0), list[Array]()
    while len(images) < basis.shape[1]:
        images.append(image := solve(equations.mass(basis[:, -1:])))
        if len(images) < _ARNOLDI_VECTORS and image.any():
            basis = orthonormal_span(np.hstack([basis, image / np.linalg.norm(image)]), 1e-12)
    inverse = basis.T @ np.hstack([basis[:, :0], *images])
    values, residues = step_modes(Realization(inverse, basis.T @ first, equations.C @ basis, equations.D))
    # A Ritz value counts only where it has converged, or else it could pass for an unstable pole.
    errors = np.linalg.norm((np.hstack([basis[:, :0], *images]) - basis @ inverse) @ np.linalg.eig(inverse)[1], axis=0)
    is_found = (values != 0) & (errors <= np.maximum(0.1 * np.abs(values), errors.min(initial=np.inf)))
    poles = point - 1 / values[is_found]
    is_sure = errors[is_found] < 1e-6 * np.abs(values[is_found])
    return np.where(is_sure, poles, 1j * poles.imag - np.abs(poles.real)), residues[:, is_found] / values[is_found]


def settling_steps(respond: Callable[[Array], Array], inputs: int, period: int) -> int:
    """For a recursion: the count doubles until the last half of the step response repeats, or grows."""
    count = period * -(-_FEWEST_STEPS // period)
    while True:
        outputs = respond(np.ones((2 * count, inputs)))
        early, sizes = (np.abs(part).max(axis=0) for part in (outputs[:count], outputs))
        changes = np.abs(outputs[count:].reshape(-1, period, len(sizes)) - outputs[-period:]).max(axis=(0, 1))
        has_grown = not sizes.max() <= np.exp(_MOST_GROWTH / 2) * early.max() and count > 8 * _FEWEST_STEPS
        if (sizes.any() and np.all(changes <= 10 * _SETTLED * sizes)) or has_grown or 2 * count >= _MOST_STEPS:
            return 2 * count
        count *= 2
