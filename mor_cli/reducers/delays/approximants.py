"""A small state-space model for each factor of a term, which matches it up to a frequency."""

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array
from mor_cli.models.delays import pade, pade_order, resonances_of_a_line
from mor_cli.models.formulas import Formula
from mor_cli.models.systems import StateSpace
from mor_cli.models.terms import Lag, LineMode, Table, Term
from mor_cli.response.peaks import Interval
from mor_cli.response.rational.fit_data import FitData
from mor_cli.response.rational.vector_fitting import CommonPoles, grown, mixtures_of
from mor_cli.runtime.errors import InputError, ReductionError

# A fit has samples down to this share of the top, unless the band starts higher: so many evenly, and in each decade.
_LOWEST, _EVEN_SAMPLES, _IN_A_DECADE = 1e-9, 800, 60
# It is weighted by its relative error, down to this share of its peak. The sample at DC counts so many times more.
_FAINT, _DC_WEIGHT = 1e-4, 100.0
# It gains poles until its relative error is this, or it has so many. A table is straight between its rows, which no
# causal model is. So a fit that is within the last share ends once so many more poles take less than this share off.
_CLOSE, _MOST_POLES, _ROUGH, _PATIENCE, _NO_GAIN = 1e-7, 120, 0.05, 16, 0.3
# A pole with less damping than this follows a corner between two rows of a table.
_SHARPEST = 1e-3
# A formula is searched for unstable poles within this factor of the top, either way, at so many points of each side.
_FAR, _CONTOUR_POINTS = 1e9, 20_000


def turns(term: Term, top: float) -> float:
    """The radians by which a delay or a line has turned its phase at this frequency."""
    if isinstance(factor := term.factor, LineMode):
        line = factor.line
        return float(np.sqrt(abs(line.R + 1j * top * line.L) * abs(line.G + 1j * top * line.C)))
    return factor.time * top if isinstance(factor, Lag) else 0.0


def rational_term(term: Term, band: Interval, top: float) -> Term:
    """The term with a state-space model for its factor. It holds in the band, and as far as it can up to `top`."""
    factor = term.factor
    if isinstance(factor, StateSpace):
        return term
    if isinstance(factor, Lag):
        return term._replace(factor=StateSpace(*pade(factor.time, top)))
    if isinstance(factor, LineMode):
        return Term(_mode_impedance(factor, pade_order(turns(term, top))), term.left, -term.left.T)
    if isinstance(factor, Table):
        _require_in_table(factor, band)
    else:
        require_stable(factor, top)
    return term._replace(factor=_fitted(factor, band[0], top))


def _mode_impedance(mode: LineMode, order: int) -> StateSpace:
    """2·(Z(s) − ohms) for the mode's impedance Z, which takes the place of its wave equation. It is a passive network.

    By tanh(γ/2) ≈ Σ a·γ/(γ² + ω²), the even mode's admittance is Σ a·Y/(Z·Y + ω²): resonators in series, side by side.
    The odd mode's impedance is the same sum with Z and Y exchanged. A line without leakage is then exact at DC.
    """
    line = mode.line
    weights, speeds = resonances_of_a_line(order)
    # The second state of each resonator is scaled by the line's impedance, so that all entries have one unit.
    ohms = line.ohms**2
    storing = (line.L, line.C * ohms) if mode.is_even else (line.C, line.L / ohms)
    losing = (line.R, line.G * ohms) if mode.is_even else (line.G, line.R / ohms)
    coupling = line.ohms if mode.is_even else 1 / line.ohms
    count = len(speeds)
    E = np.diag(np.tile(storing, count))
    A = np.kron(np.diag(coupling * speeds), [[0, -1], [1, 0]]) - np.diag(np.tile(losing, count))
    b: Array = np.kron(np.sqrt(weights), [1, 0])[:, None]
    if mode.is_even:  # a further state is the voltage, which the resonators' currents must answer
        A, E = np.block([[A, b], [-b.T, np.zeros((1, 1))]]), la.block_diag(E, 0)
        b = np.eye(len(A), 1, 1 - len(A))
    return StateSpace(A, np.sqrt(2) * b, np.sqrt(2) * b.T, [[-2 * line.ohms]], E)


def samples_of(factor: Formula | Table, low: float, top: float) -> tuple[Array, Array]:
    """The frequencies at which it is fitted, and its values there."""
    start = max(low, _LOWEST * top)
    count = int(_IN_A_DECADE * np.log10(top / start)) + 2
    frequencies = np.union1d(np.geomspace(start, top, count), np.linspace(low, top, _EVEN_SAMPLES))
    values = factor(1j * frequencies)
    if not np.isfinite(values).all():
        raise InputError(f"{factor.name} is infinite within the band; start --band above 0")
    return frequencies, values


def _fitted(factor: Formula | Table, low: float, top: float) -> StateSpace:
    """Vector fits with more and more stable poles. The one that is returned has the factor's own value at DC."""
    frequencies, values = samples_of(factor, low, top)
    size = np.abs(values).max() or 1.0
    weights = 1 / np.maximum(np.abs(values) / size, _FAINT)
    weights[frequencies == 0] *= _DC_WEIGHT
    data = FitData(frequencies / top, values[:, None, None] / size, weights)
    # Every other sample is kept back, to show a fit that rings between the rest.
    seen = FitData(frequencies[::2] / top, data.values[::2], weights[::2])
    fit = latest = CommonPoles(seen, np.zeros(0))
    least, mixtures = np.inf, mixtures_of(seen)
    while least > _CLOSE and latest.count < _MOST_POLES and (least > _ROUGH or latest.count < fit.count + _PATIENCE):
        latest = grown(latest, latest.count + 2 * (1 + latest.count // 6), mixtures)
        is_sharp = isinstance(factor, Table) and np.any(-latest.poles.real < _SHARPEST * np.abs(latest.poles))
        if (error := np.abs(data.residual(latest.terms)).max()) < (1 - _NO_GAIN) * least and not is_sharp:
            fit, least = latest, error
    A, B, C, D = fit.terms.realization()
    if not low:
        D = D + data.values[0].real - fit.terms.at(np.zeros(1))[0].real
    return StateSpace(top * A, np.sqrt(top) * B, size * np.sqrt(top) * C, size * D)


def _require_in_table(table: Table, band: Interval) -> None:
    """Simulators differ on what lies beyond a table."""
    first, last = table.frequencies[0], table.frequencies[-1]
    if not (np.allclose(np.clip(band, first, last), band, atol=0)):
        raise InputError(
            f"the table of {table.name} holds only from {first / (2 * np.pi):g} to {last / (2 * np.pi):g} Hz; give a "
            "--band within that"
        )


def far_axis(top: float) -> Array:
    """Points of the imaginary axis, from far below this frequency to far above it."""
    return 1j * top * np.geomspace(1 / _FAR, _FAR, _CONTOUR_POINTS)


def require_stable(formula: Formula, top: float) -> None:
    """By the argument principle, no divisor may vanish in the right half-plane. Nor may the formula explode there."""
    arc = np.exp(1j * np.linspace(0, np.pi / 2, _CONTOUR_POINTS // 10))
    upper_half = np.concatenate([top / _FAR * arc, far_axis(top), top * _FAR * arc[::-1]])

    def winds(values: Array) -> bool:
        values = values[np.isfinite(values) & (values != 0)]
        steps = np.diff(np.unwrap(np.angle(values)))
        return bool(np.abs(steps).max(initial=0.0) > np.pi / 2 or abs(steps.sum()) > np.pi / 2)

    is_causal = not np.isinf(formula(top * np.geomspace(1, _FAR, 10) + 0j)).any()
    if not is_causal or any(winds(divisor(upper_half)) for divisor in formula.divisors()):
        raise ReductionError(
            f"the formula of {formula.name} cannot be shown to be causal and stable; write its rational factors as "
            "sources of their own, and any delay as a line"
        )
