"""What a fit does after its record has ended, and how well the record determines that.

All figures are shares of each output's size, and the worst over the entries. The record ends at time 1.
"""

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.waveform import Waveform
from mor_cli.reducers.fitting.in_time.noise import correlation
from mor_cli.reducers.fitting.in_time.samples import TimeData
from mor_cli.reducers.fitting.refinement import refined
from mor_cli.response.rational.terms import Terms

# By this time even the slowest term that a fit may have is over.
_FOREVER = 1e6
# A value is trusted to within so many standard errors.
_CONFIDENCE = 3.0
# A term that the noise hides is looked for at so many times the longest time constant.
_SLOWER = 3.0
# One sample at the steady state outweighs the record by this factor, and the optimizer gets so many steps to meet it.
_STEADY_WEIGHT, _STEPS = 10.0, 60
# A fit is followed beyond its record at these times: densely for as long again, where it may still ring.
_LATER = np.append(np.linspace(1, 2, 200), np.geomspace(2, _FOREVER, 100))
_LAST_HALF = np.linspace(0.5, 1, 400)


def steady_state(terms: Terms, data: TimeData) -> Array:
    return np.asarray(data._replace(times=np.array([_FOREVER])).response(terms)[0])


def share_of(gaps: Array, data: TimeData) -> float:
    """The largest gap over its output's size. The last two axes of `gaps` are the outputs and the inputs."""
    sizes = np.abs(data.values).max(axis=(0, 2))[:, None]
    return float(np.max(np.abs(gaps) / np.where(sizes > 0, sizes, np.inf)))


def still_to_move(terms: Terms, data: TimeData, quanta: Array | float = 0.0) -> float:
    """How far the fit strays from its steady state after the record has ended, beyond these steps of a sensor."""
    responses = data._replace(times=_LATER).response(terms)
    return share_of(np.maximum(np.abs(responses - responses[-1]) - quanta, 0), data)


def last_quarters(data: TimeData) -> tuple[Array, Array]:
    """The means of the record over its third and its fourth quarter."""
    curves = Waveform(data.times, data.values.reshape(len(data.times), -1))
    third, fourth = (
        curves.at(np.linspace(start, start + 0.25, len(data.times))).values.mean(axis=0).reshape(data.values.shape[1:])
        for start in (0.5, 0.75)
    )
    return third, fourth


def drift(data: TimeData) -> float:
    """How far the record moves from its third quarter to its fourth."""
    third, fourth = last_quarters(data)
    return share_of(fourth - third, data)


def drift_of(terms: Terms, data: TimeData) -> float:
    """How far the fit moves from the record's third quarter to its fourth, however few samples those have."""
    third, fourth = np.split(data._replace(times=_LAST_HALF).response(terms), 2)
    return share_of(fourth.mean(axis=0) - third.mean(axis=0), data)


def missed_drift(terms: Terms, data: TimeData) -> float:
    """The part of the record's drift that this fit does not have."""
    third, fourth = last_quarters(data._replace(values=data.values - data.response(terms)))
    return share_of(fourth - third, data)


def doubt_of_steady_state(terms: Terms, data: TimeData) -> float:
    """How far the steady state may be off, from the standard error σ·‖J⁺ᵀg‖ of the linearized fit. O(K·n²).

    J holds the weighted derivatives of the K samples by the poles and residues, and g those of the steady state. σ is
    the rms of the residual, in which N samples with the correlation ρ count as N·(1 − ρ)/(1 + ρ). J has a column for
    one more term too, which is slower than all others, since the noise may hide that.
    """
    if not terms.order:
        return 0.0
    longer = data._replace(times=np.append(data.times, _FOREVER))
    hidden = longer.functions(np.array([-np.abs(terms.poles).min() / _SLOWER]))
    tangents = np.hstack([longer.tangents(terms.poles), hidden])
    if data.constant:
        tangents = np.column_stack([tangents, np.ones(len(tangents))])
    jacobian, gradient = tangents[:-1] * data.weights[:, None], tangents[-1]
    scales = np.maximum(np.linalg.norm(jacobian, axis=0), np.finfo(float).tiny)
    leverage = np.linalg.norm(np.linalg.lstsq((jacobian / scales).T, gradient / scales)[0])
    residual, count = data.residual(terms), len(data.times)
    neighbours = max(correlation(residual), 0.0)
    inflation = min((1 + neighbours) / max(1 - neighbours, 1 / count), count)
    variances = np.sum(residual**2, axis=0) / max(count - jacobian.shape[1], 1)
    return share_of(_CONFIDENCE * leverage * np.sqrt(inflation * variances), data)


def ending_at(steady: Array, terms: Terms, data: TimeData) -> Terms:
    """The nearest fit with this steady state."""
    held = data._replace(
        times=np.append(data.times, _FOREVER),
        values=np.concatenate([data.values, steady[None]]),
        weights=np.append(data.weights, _STEADY_WEIGHT * data.weights[-1] * np.sqrt(len(data.times))),
    )
    # A term that outlasts the record starts anew from within it.
    speeds = np.abs(terms.poles)
    return refined(terms._replace(poles=terms.poles / np.minimum(speeds, 1)), held, _STEPS)
