"""Where to look: the frequencies at which the stored matrices are evaluated. Decompositions only suggest them."""

import numpy as np

from mor_cli.analysis.peaks import sweep_frequencies
from mor_cli.linalg.arrays import Array
from mor_cli.linalg.dense.stability import warped
from mor_cli.splitting.parts import Parts

# Each step towards a kept pole, or towards infinity, is this many times closer.
_APPROACH_STEP = 30.0
# How near a pole doubles can still name a frequency, and how far the approach to zero and to infinity goes.
_CLOSEST, _DECADES = 3e-15, 20


def anchors(full: Parts, reduced: Parts) -> Array:
    """The warped frequencies at which the response may have no finite value: kept poles, and infinity."""
    poles = np.append(full.kept.poles, reduced.kept.poles)
    found = warped(poles, full.model.is_discrete).imag
    found = np.abs(found) if _is_real(full, reduced) else found
    at_infinity = np.any(np.abs(poles + 1) < 1e-6) if full.model.is_discrete else full.index or reduced.index
    return np.unique(np.append(found, [np.inf, -np.inf] if at_infinity else []))


def general_sweep(full: Parts, reduced: Parts, count: int) -> Array:
    """Up to `count` frequencies: across all the poles, and at the resonances, the most fragile ones first."""
    is_real, discrete = _is_real(full, reduced), full.model.is_discrete
    poles = np.concatenate([form.warped_poles for form in (full.stable, reduced.stable, full.kept)])
    sweep = np.unique(sweep_frequencies(poles[np.abs(poles) > full.noise], is_real))
    if len(sweep) <= count:
        return sweep
    fragile = [warped(parts.stable.fragile_poles(count // 4), discrete).imag for parts in (full, reduced)]
    spread = sweep[np.linspace(0, len(sweep) - 1, count // 2 + 2).round().astype(int)[1:-1]]
    return np.concatenate([*fragile, spread])


def approaches(full: Parts, reduced: Parts, count: int) -> Array:
    """Frequencies that close in on each anchor from both sides, in longer strides if `count` are all it can afford."""
    speeds = np.abs(np.concatenate([full.stable.warped_poles, reduced.stable.warped_poles]))
    slowest, fastest = (speeds.min(), speeds.max()) if speeds.size else (1.0, 1.0)
    shrinking = _APPROACH_STEP ** -np.arange(0, _DECADES / np.log10(_APPROACH_STEP), 1 if count > 24 else 2)
    marginal = full.kept.warped_poles
    places = np.unique(marginal.imag)
    found = [(places[1:] + places[:-1]) / 2]
    if np.any(np.abs(marginal) < slowest):
        found += [slowest * shrinking, -slowest * shrinking]
    for pole in marginal[np.abs(marginal.real) < np.abs(marginal.imag)]:
        distances = shrinking[1:] * abs(pole.imag)
        distances = distances[distances > max(_CLOSEST * abs(pole.imag), abs(pole.real) / _APPROACH_STEP)]
        found += [pole.imag + distances, pole.imag - distances]
    if np.isinf(anchors(full, reduced)).any():
        far = fastest / shrinking
        far = far[far < 1 / _CLOSEST] if full.model.is_discrete else far
        found += [far, -far]
    frequencies = np.concatenate(found)
    return frequencies[frequencies > 0] if _is_real(full, reduced) else frequencies


def _is_real(full: Parts, reduced: Parts) -> bool:
    return full.model.is_real and reduced.model.is_real
