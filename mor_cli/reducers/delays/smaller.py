"""A small model with the same factors in place of a large one."""

import numpy as np
import scipy.linalg as la
from scipy import sparse

from mor_cli.linalg.arrays import Array, dense, norm, row_norms
from mor_cli.linalg.factorization import LU
from mor_cli.linalg.sparse.columns import new_directions
from mor_cli.linalg.sparse.inertia import negative_eigenvalues
from mor_cli.models.base import labelled_like
from mor_cli.models.systems import StateSpace
from mor_cli.models.terms import Lag, SystemWithTerms, Term, closed_by
from mor_cli.reducers.large.accuracy import Accuracy, Route
from mor_cli.reducers.large.routes import split
from mor_cli.response.direct import DirectResponse
from mor_cli.response.equations import Equations
from mor_cli.response.parts import Boundary
from mor_cli.response.peaks import Interval
from mor_cli.runtime.errors import ReductionError
from mor_cli.runtime.journal import Journal
from mor_cli.tolerances import TINY

# Up to this order a model stays as it is. So it does while its terms have few signals, up to the second order.
_SMALL, _SMALL_WITH_FEW_SIGNALS = 30, 300
# Terms with up to so many signals in all are taken as ports.
_MOST_LOOP_SIGNALS = 20
# The small model is this near to the large one, as a share of the gain.
_CLOSE = 1e-6
# A mode that decays so many times faster than the delayed terms can drive it follows them as if at once.
_FAST = 4.0
_FEWEST_MODES, _MOST_MODES, _MOST_POINTS, _POWER_STEPS = 6, 200, 40, 12


def smaller(model: SystemWithTerms, band: Interval, journal: Journal) -> SystemWithTerms:
    """The model itself, if it is small."""
    own = model.rational
    has_few_signals = sum(term.rank for term in model.terms) <= _MOST_LOOP_SIGNALS
    if model.order <= (_SMALL_WITH_FEW_SIGNALS if has_few_signals else _SMALL):
        return model
    if has_few_signals:
        return _with_smaller_core(model, band[1], journal)
    E = sparse.eye_array(own.order, format="csc") if own.E is None else sparse.csc_array(own.E)
    is_symmetric = not any(abs(each - each.T).max() > _CLOSE**2 * abs(each).max() for each in (own.A, E))
    if is_symmetric and E.diagonal().min() > 0 and all(isinstance(term.factor, Lag) for term in model.terms):
        return _projected(model, E, band)
    if model.order <= _SMALL_WITH_FEW_SIGNALS:
        return model
    raise ReductionError(
        f"the stability of this large model cannot be decided: its delays act through more than {_MOST_LOOP_SIGNALS} "
        "signals, and A and E are not symmetric. Give each delayed signal a state of its own, if they are few"
    )


def _with_smaller_core(model: SystemWithTerms, top: float, journal: Journal) -> SystemWithTerms:
    """The terms become further ports of an ordinary large model, whose surrogate holds at all frequencies."""
    own, terms = model.rational, model.terms
    B = np.hstack([own.B, *(dense(term.left) for term in terms)])
    C = np.vstack([own.C, *(dense(term.right) for term in terms)])
    gains = np.abs(
        DirectResponse(StateSpace(own.A, B, C, None, own.E)).at(np.array([top / 100 + 0j]), np.inf).values[0]
    )
    rows = np.where(gains.any(axis=1), gains.max(axis=1), 1.0)[:, None]
    columns = np.where(gains.any(axis=0), (gains / rows).max(axis=0), 1.0)
    even = StateSpace(own.A, B / columns, C / rows, None, own.E)
    parts = split(even, Route("auto", True, Accuracy(relative_error=_CLOSE)), Boundary(), journal.progress)
    values = parts.stable.square_root.values
    count = min(int(np.sum(values > _CLOSE**1.5 * values.max(initial=0.0))), parts.stable.square_root.rank)
    core = parts.join(parts.stable.balanced(count))
    D = rows * core.D * columns
    D[: own.outputs, : own.inputs] += own.D
    wide = StateSpace(core.A, core.B * columns, rows * core.C, D, core.E)
    closed, loops = closed_by(wide, [term.factor for term in terms], [term.rank for term in terms])
    return SystemWithTerms(labelled_like(closed, model), loops)


def _projected(model: SystemWithTerms, E: sparse.csc_array, band: Interval) -> SystemWithTerms:
    """A Galerkin projection on the `_slow_shapes`, and on the responses at ever more frequencies of the band.

    Each frequency takes a sparse factorization. It lies where the last two projections differ most.
    """
    own, K = model.rational, Equations.with_terms(model).K.map(sparse.csc_array)
    low, top = band
    grid = 1j * np.union1d(np.linspace(low, top, 40), np.geomspace(max(low, top / 1e4), top, 40))
    V, point, before = _slow_shapes(model, E), grid[len(grid) // 2], np.zeros((1, 1, 1))
    for _ in range(_MOST_POINTS):
        factors = LU(K.at(point))
        shapes = np.hstack([factors.solve(own.B + 0j), factors.solve(own.C.T + 0j, adjoint=True)])
        V = np.hstack([V, new_directions(V, np.hstack([shapes.real, shapes.imag]))])
        rational = StateSpace(V.T @ (own.A @ V), V.T @ own.B, own.C @ V, own.D, V.T @ (E @ V))
        terms = [Term.of(factor, V.T @ left @ (right @ V)) for factor, left, right in model.terms]
        small = SystemWithTerms(labelled_like(rational, model), terms)
        values = DirectResponse(Equations.with_terms(small)).at(grid, np.inf).values
        changes = (np.abs(values - before) / np.maximum(np.abs(values).max(axis=0), _CLOSE * np.abs(values).max())).max(
            axis=(1, 2)
        )
        if changes.max() <= _CLOSE:
            return small
        point, before = grid[changes.argmax()], values
    raise ReductionError("no small model could be found for this band; narrow it")


def _slow_shapes(model: SystemWithTerms, E: sparse.csc_array) -> Array:
    """An orthonormal basis of the modes that the delayed terms could make unstable, and of what those terms drive.

    An unstable pole's shape x has −xᴴ A x ≤ ρ·xᴴ E x, where ρ is the sum of the terms' norms beside E. So it lies
    among the slow modes, and the others follow it statically.
    """
    from scipy.sparse.linalg import eigsh

    A, masses = sparse.csc_array(model.rational.A), LU(E)
    matrices = [sparse.csr_array(term.left @ term.right) for term in model.terms]
    rate = 0.0
    for matrix in matrices:
        x = np.random.default_rng(0).standard_normal((model.order, 1))
        for _ in range(_POWER_STEPS):
            x = masses.solve(matrix.T @ masses.solve(matrix @ (x / norm(x))))
        rate += np.sqrt(norm(x))
    shift, count = _FAST * rate, _FEWEST_MODES
    if negative_eigenvalues(shift * E - A) != 0:
        raise ReductionError("the model has modes that grow far faster than its delayed terms act; check the sign of A")
    while count <= min(_MOST_MODES, model.order - 2):
        poles, modes = eigsh(A, count, E, sigma=shift, v0=np.random.default_rng(0).standard_normal(model.order))
        if poles.min() < -shift:
            if not (slow := modes[:, poles >= -shift]).size:
                return slow
            loads = np.hstack([each @ slow for matrix in matrices for each in (matrix, matrix.T)])
            shapes = np.hstack([slow, LU(shift * E - A).solve(loads)])
            return la.orth(shapes / np.maximum(row_norms(shapes.T), TINY), np.sqrt(_CLOSE))
        count *= 2
    raise ReductionError(
        "the stability of this model cannot be decided, since its delayed terms outweigh too many of its modes; give "
        "each delayed signal a state of its own, if they are few"
    )
