"""Gramian factors over a band of frequencies or an interval of time.

The closed forms give these Gramians as differences, and so lose their small eigenvalues. Quadrature gives a factor.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, norm_estimate
from mor_cli.linalg.lyapunov import compress
from mor_cli.response.peaks import Band
from mor_cli.response.poles import warped
from mor_cli.response.schur_model import SchurModel

# Gauss points in a panel that is no wider than its distance from the poles: they leave about 1e-10.
_GAUSS_POINTS, _ROUGH_GAUSS_POINTS = 12, 4
# The integrand falls as 1/ω², so an open band ends this far beyond the fastest pole.
_OPEN_END = 1e9
_COLUMNS_IN_A_BATCH = 2000
# A panel reaches at most this share of the way from its centre to the nearest pole.
_PANEL_REACH = 0.7
# Over a step with ‖A‖·t ≤ ½, so many terms of the series of e^{At}, and so many Gauss points, are exact.
_SERIES_TERMS, _STEP_POINTS = 16, 8
# A horizon that is a whole number of samples stays one, however the division rounds.
_WHOLE_SAMPLE = 1e-9

# From warped frequencies to pairs of stacks V and W, which weight the outputs and the inputs.
Weights = Callable[[Array], list[tuple[Array, Array]]]


def band_factors(
    model: SchurModel, band: Band, weights: Weights | None = None, weight_poles: Array | None = None
) -> tuple[Array, Array]:
    """Z and L with Z Zᴴ = (1/2π) ∫ (z − A)⁻¹ B W Wᴴ Bᴴ (z − A)⁻ᴴ dω over both signs of the band, and its dual with V.

    The integrands of several pairs V and W are added. O(n²·m) for each point, and about a hundred points for each
    sharp resonance in the band; a third as many with `weights`, which only rank the states.
    """
    poles = model.poles if weight_poles is None else np.append(model.poles, weight_poles)
    points, widths = _quadrature(model, poles, band, _GAUSS_POINTS if weights is None else _ROUGH_GAUSS_POINTS)
    factors = [np.zeros((model.order, 0))] * 2
    count = max(1, _COLUMNS_IN_A_BATCH // max(model.system.D.shape))
    for start in range(0, len(points), count):
        batch = points[start : start + count]
        roots = np.sqrt(widths[start : start + count])[:, None, None]
        pairs = weights(warped(batch, model.discrete).imag) if weights else []
        for side, states in enumerate(model.resolvents(batch)):
            states = roots * np.array(np.hsplit(states, len(batch)))
            if pairs:
                states = states @ _joint_weight([V.conj().swapaxes(1, 2) if side else W for V, W in pairs])
            states = np.hstack(list(states))
            columns = [states.real, states.imag] if model.is_real else [states]
            factors[side] = compress(np.hstack([factors[side], *columns]))
    return factors[0], factors[1]


def _joint_weight(weights: list[Array]) -> Array:
    """At each point, a W with no more columns than rows such that W Wᴴ = Σ W_k W_kᴴ."""
    adjoints = np.concatenate(weights, axis=2).conj().swapaxes(1, 2)
    return np.asarray(np.linalg.qr(adjoints, mode="r")).conj().swapaxes(1, 2)


def horizon_factor(A: Array, B: Array, horizon: float, discrete: bool) -> Array:
    """Z with Z Zᴴ = ∫₀ᵀ e^{At} B Bᴴ e^{Aᴴt} dt, or the sum over `horizon` steps.

    A short first interval is integrated by Gauss's rule. Then Z(2t) = [Z(t), e^{At} Z(t)], compressed, doubles it.
    O(n³) for each doubling.
    """
    if discrete:
        factor, power = B[:, :0], np.eye(len(A))
        for digit in bin(int(horizon))[2:]:
            factor, power = compress(np.hstack([factor, power @ factor])), power @ power
            if digit == "1":
                factor, power = compress(np.hstack([B, A @ factor])), A @ power
        return factor
    doublings = max(0, math.ceil(math.log2(max(2 * norm_estimate(A) * horizon, 1.0))))
    step = horizon / 2**doublings
    nodes, weights = np.polynomial.legendre.leggauss(_STEP_POINTS)
    series = [B]
    for degree in range(1, _SERIES_TERMS):
        series.append(step * A @ series[-1] / degree)
    states = np.tensordot(np.vander((nodes + 1) / 2, len(series), increasing=True), series, 1)
    factor = compress(np.hstack(list(states * np.sqrt(step * weights / 2)[:, None, None])))
    advance = la.expm(step * A) if len(A) else A
    for _ in range(doublings):
        factor, advance = compress(np.hstack([factor, advance @ factor])), advance @ advance
    return factor


def samples_within(horizon: float, dt: float) -> float:
    """The horizon as `horizon_factor` takes it."""
    return math.floor(horizon / abs(dt) + _WHOLE_SAMPLE) if dt else horizon


def _quadrature(model: SchurModel, poles: Array, band: Band, count: int) -> tuple[Array, Array]:
    """Points on the boundary and their weights. For a real model, the positive frequencies stand for both signs.

    The band is halved until each panel is clear of the poles, and each panel gets `count` Gauss points.
    """
    if model.discrete:
        poles = np.log(poles[poles != 0]) / 1j
        poles = np.concatenate([poles, poles + 2 * np.pi, poles - 2 * np.pi])
        low, high = 2 * np.arctan(band)
    else:
        poles = poles / 1j
        low, high = band.low, min(band.high, _OPEN_END * max(np.abs(poles).max(initial=1.0), band.low))
    pending = [(low, high)] if model.is_real else [(low, high), (-high, -low)]
    panels = []
    widest = 4 / (model.order + 1) if model.discrete else np.inf  # a delay of n steps oscillates n times
    while pending:
        start, stop = pending.pop()
        centre, reach = (start + stop) / 2, (stop - start) / 2
        if reach <= min(_PANEL_REACH * np.abs(poles - centre).min(initial=np.inf), widest):
            panels.append((centre, reach))
        else:
            pending += [(start, centre), (centre, stop)]
    centres, reaches = np.array(panels).T[:, :, None]
    nodes, weights = np.polynomial.legendre.leggauss(count)
    frequencies = (centres + reaches * nodes).ravel()
    weights = (reaches * weights).ravel() / (np.pi if model.is_real else 2 * np.pi)
    return np.exp(1j * frequencies) if model.discrete else 1j * frequencies, weights
