"""The frequency beyond which the phases of a model's terms cannot decide on its stability.

The model's poles are those of sE − A and the zeros of det(I − Δ(s) L(s)). Here Δ holds the factors of the terms, and
L = right·(sE − A)⁻¹·left is the loop through them. By the argument principle, the number of unstable poles follows from
how that determinant winds along the imaginary axis. It winds no further where the spectral radius of Δ L stays below 1.
So a rational Δ that is exact up to there gives a model with just as many unstable poles.
"""

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, dense, largest_singular_values
from mor_cli.models.systems import StateSpace
from mor_cli.models.terms import LineMode, SystemWithTerms
from mor_cli.response.direct import DirectResponse
from mor_cli.response.peaks import WHOLE_AXIS, band_sweep
from mor_cli.response.transfer import finite_poles
from mor_cli.runtime.errors import ReductionError
from mor_cli.tolerances import UNDAMPED

# The gain must fall below this, which leaves room for what lies between the points of a sweep. Capacitors reflect all
# that a line brings them, so with lines the gain may be 1, which still cannot make a wave grow.
_SMALL_GAIN, _LOSSLESS_GAIN = 0.95, 1 + 1e-6
# So many sets of phases are tried for the elements, at each frequency where a norm does not settle it.
_PHASES = 24
# The sweep goes on to this multiple of the fastest pole, and the frequency that is found gets this factor to spare.
_BEYOND, _SPARE = 1e6, 1.5


def last_loop_frequency(model: SystemWithTerms, top: float) -> float:
    """At least `top`. It costs the eigenvalues of the model, and a sweep of direct solves."""
    own, terms = model.rational, model.terms
    left, right = sparse.hstack([term.left for term in terms]), sparse.vstack([term.right for term in terms])
    loop = StateSpace(own.A, dense(left), dense(right), None, own.E)
    poles = np.append(finite_poles(loop), [-top, -top * _BEYOND**0.5])
    grid = np.union1d(band_sweep(poles, WHOLE_AXIS, True, UNDAMPED), top * np.geomspace(1, _BEYOND, 7))
    grid = grid[np.isfinite(grid) & (grid >= top)]
    solved = DirectResponse(loop).at(1j * grid, np.inf)
    ranks = [term.rank for term in terms]
    gains = np.repeat([term.factor(1j * grid) for term in terms], ranks, axis=0).T[:, :, None] * solved.values
    is_known = np.isfinite(solved.uncertainty) & np.isfinite(gains).all(axis=(1, 2))
    gains[~is_known] = 0

    has_lines = any(isinstance(term.factor, LineMode) for term in terms)
    limit = _LOSSLESS_GAIN if has_lines else _SMALL_GAIN
    # The two modes of a line turn together.
    elements = [term.factor.name if isinstance(term.factor, LineMode) else str(k) for k, term in enumerate(terms)]
    names, owners = np.unique(np.repeat(elements, ranks), return_inverse=True)
    phases: Array = np.exp(2j * np.pi * np.random.default_rng(0).random((_PHASES if len(names) > 1 else 1, len(names))))
    for k in reversed(np.flatnonzero(~is_known | (largest_singular_values(gains) > limit))):
        if is_known[k] and np.abs(np.linalg.eigvals(phases[:, owners, None] * gains[k])).max() <= limit:
            continue
        if k == len(grid) - 1:
            raise ReductionError(
                f"the loop through {terms[0].factor.name} keeps a gain of about 1 or more at all frequencies, so the "
                "model cannot be shown to be stable; give that loop a roll-off"
            )
        return float(_SPARE * grid[k + 1])
    return top
