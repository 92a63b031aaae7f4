"""The transfer function of a model as it is stored, by elimination on its own matrices."""

import math
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import EPS, Array, Matrix, adjoint, dense, is_identity, nonzeros, norm, row_norms, times
from mor_cli.linalg.extended import DoubleDouble
from mor_cli.linalg.factorization import LU
from mor_cli.linalg.scaling import equilibrate, pencil_scales, scaled
from mor_cli.models.mechanical import mechanical_form
from mor_cli.models.systems import StateSpace
from mor_cli.response import Samples
from mor_cli.response.equations import Equations
from mor_cli.runtime.errors import SingularMatrix
from mor_cli.runtime.resources import fits_in_memory, in_threads
from mor_cli.tolerances import CONFIRMATION, TINY

# A refinement that is still converging after this many steps is too slow to trust.
_MOST_REFINEMENTS = 24
# A step that is this share of the solution, or of the step before, shows that the refinement converges.
_CONVERGING = 1e-4
# A step below this share of the solution is near the last digit of two doubles.
_EXHAUSTED = EPS**1.7
# Anderson's acceleration ignores earlier corrections that are dependent to this relative size.
_DEPENDENT = 1e-12
# Above this size, and up to this share of nonzero entries, a sparse factorization of K(s) is the faster one.
_SMALLEST_SPARSE, _DENSEST_SPARSE = 100, 0.12
# Above this size, a sparse factorization takes long enough to be shared between two threads. Each thread then needs
# about so many bytes for each row.
_LARGE_SPARSE, _BYTES_IN_A_ROW = 2000, 10_000
# Factorizations are held for their refinement, up to this many entries in all; a sparse one has some hundreds in a row.
_ENTRIES_IN_A_BATCH, _SPARSE_ROW, _POINTS_IN_A_BATCH = 4_000_000, 200, 512
# A batch also holds about so many vectors for each input and output.
_VECTORS_FOR_A_PORT = 10
# The solves for one claim may take so many microseconds, or a dozen points, which take less time than a Schur form.
_AFFORDABLE_TIME, _FEWEST_POINTS = 500_000, 12
# Where points are rationed, so are refinements.
_SAMPLED_RESOLUTION = 1e-6
# A refinement aims this many times below the tolerance, and a value is accepted this many times above it.
_SLACK = 10
# So many frequencies, besides the peaks, test a surrogate that has converged on the matrices themselves.
FEW_POINTS = 8
# In multiprecision each operation is a Python call, so this order takes about a second.
_LARGEST_MULTIPRECISION_ORDER = 130


class DirectResponse:
    """G(s) = C(s) K(s)⁻¹ B(s) + D(s) from one LU of K(s) for each point, in as many digits as the tolerance asks for.

    Doubles come first. With X = K⁻¹ B and Y = C K⁻¹ as computed, the value is C X + Y (B − K X) + D. Its uncertainty is
    the size of the middle term plus ε·‖|Y||K||X| + |C||X| + |D|‖, which is the first-order effect of rounding each
    entry. Where that exceeds the tolerance, X is refined with residuals in extended precision. Where that fails too
    and the caller insists, a small state-space model is eliminated in 100 digits.

    A point costs O(n³), or one sparse factorization.
    """

    resolution = 0.0

    def __init__(self, model: StateSpace | Equations) -> None:
        equations = model if isinstance(model, Equations) else _equations_of(model)
        K, B, C, self._D = equations
        self._size = size = K.matrices[0].shape[0]
        self._shape = self._D.matrices[0].shape
        entries = nonzeros(K.matrices[0]) + max(map(nonzeros, K.matrices[1:]), default=0)
        self._is_sparse = size > _SMALLEST_SPARSE and entries < _DENSEST_SPARSE * size**2
        self._is_state_space = equations.is_state_space
        # Without E, the response at infinity is D, and one scaling suits every point.
        self._is_standard = self._is_state_space and is_identity(K.polynomial[1])
        K = K.map(sparse.csc_array if self._is_sparse else dense)
        if self._is_state_space:
            rows, columns = pencil_scales(None if self._is_standard else K.polynomial[1], K.polynomial[0])
        else:
            rows, columns = equilibrate(sum((abs(matrix) for _, matrix in K.others), abs(K.polynomial[0])))
        self._K = K.map(lambda matrix: scaled(matrix, rows, columns))
        self._B = B.map(lambda matrix: rows[:, None] * matrix)
        self._C = C.map(lambda matrix: matrix * columns)
        self._magnitudes = [abs(matrix) for matrix in self._K.matrices]
        self._norms = [float(matrix.sum(axis=0).max(initial=0.0)) for matrix in self._magnitudes]
        self._pattern = None
        if self._is_sparse:
            from mor_cli.linalg.sparse.direct import Pattern

            self._pattern = Pattern(sum(self._magnitudes[1:], self._magnitudes[0]))
        self.affordable_points = _affordable_points(size, entries if self._is_sparse else None, sum(self._shape))

    def at(self, points: Array, tolerance: float, insist: bool = False) -> Samples:
        """G(s) = C(s) K(s)⁻¹ B(s) + D(s) at each point, with its uncertainty. Each point costs one LU factorization.

        At a pole, and at infinity for a model with an E, the uncertainty is infinite. The factors are held for their
        refinement, so the points are solved in batches of a limited size. With `insist`, a small state-space model is
        solved again in 100 digits wherever the value is still not accurate; all its digits are then taken as right.
        """
        is_large = self._is_sparse and self._size > _LARGE_SPARSE
        row = (_SPARSE_ROW if is_large else self._size) + _VECTORS_FOR_A_PORT * sum(self._shape)
        count = max(1, min(_ENTRIES_IN_A_BATCH // max(1, self._size * row), _POINTS_IN_A_BATCH))
        if is_large:
            count = min(count, math.ceil(len(points) / 2) or 1)
        batches = [points[start : start + count] for start in range(0, max(1, len(points)), count)]
        evaluate = partial(self._batch, tolerance=tolerance)
        if is_large and fits_in_memory(_BYTES_IN_A_ROW * self._size):
            samples = Samples.joined(in_threads(evaluate, batches, 2))
        else:
            samples = Samples.joined(list(map(evaluate, batches)))
        if insist and self._is_state_space and self._size <= _LARGEST_MULTIPRECISION_ORDER:
            for k in np.flatnonzero(~is_accurate(samples, tolerance) & np.isfinite(points)):
                if (value := self._in_multiprecision(complex(points[k]))) is not None:
                    samples.values[k], samples.uncertainty[k] = value, EPS * norm(value)
        return samples

    def _in_multiprecision(self, point: complex) -> Array | None:
        from mor_cli.linalg.multiprecision import multiprecision_transfer

        minus_A, E = map(dense, self._K.polynomial)
        B, C, D = (each.polynomial[0] for each in (self._B, self._C, self._D))
        return multiprecision_transfer(E, -minus_A, B, C, D, point)

    def _batch(self, points: Array, tolerance: float) -> Samples:
        """The samples at some points. One stays unknown if its matrix is singular or its solve is not finite."""
        samples = Samples.unknown(len(points), self._shape, is_direct=True)
        if self._is_standard:
            for column, limit in zip(samples, (self._D.polynomial[0], 0, 0, 0)):
                column[np.isinf(points)] = limit
        with np.errstate(all="ignore"):
            factored = {k: factors for k, point in enumerate(points) if (factors := self._factorize(point))}
            if not factored:
                return samples
            chosen = np.array(list(factored))
            found = self._solved(points[chosen], list(factored.values()), tolerance)
            is_finite = np.isfinite(found.uncertainty + _norms(found.values))
        for column, values in zip(samples, found):
            column[chosen[is_finite]] = values[is_finite]
        return samples

    def _solved(self, points: Array, solvers: list[LU], tolerance: float) -> Samples:
        """The samples at points where K(s) has been factorized, by the formulas of the class."""
        B, C, D = (each.stacked(points) for each in (self._B, self._C, self._D))
        X = np.array([lu.solve(each) for lu, each in zip(solvers, B)], complex)
        Y = np.array([lu.solve(adjoint(each), adjoint=True) for lu, each in zip(solvers, C)], complex)
        Y = Y.conj().transpose(0, 2, 1)
        factors = self._K.factors(points[:, None, None])
        correction = Y @ (B - sum(f * _each(matrix, X) for f, matrix in zip(factors, self._K.matrices)))
        values = C @ X + correction + D
        forces = sum(np.abs(f) * _each(matrix, np.abs(X)) for f, matrix in zip(factors, self._magnitudes))
        sensitivity = EPS * _norms(np.abs(Y) @ forces + np.abs(C) @ np.abs(X) + np.abs(D))
        uncertainty = sensitivity + _norms(correction)
        normwise = EPS * sum(np.abs(f.ravel()) * size for f, size in zip(factors, self._norms)) * _norms(X) * _norms(Y)
        if (doubtful := np.flatnonzero(~(uncertainty <= tolerance))).size:
            values[doubtful], uncertainty[doubtful] = self._refined(
                points[doubtful], [solvers[k] for k in doubtful], X[doubtful], tolerance
            )
            # Within rounding of a pole, doubles understate X and Y as much as they do the value.
            normwise *= np.fmax(1, _norms(values) / _norms(C @ X + D)) ** 2
        return Samples(values, uncertainty, sensitivity, normwise, np.ones(len(points), bool))

    def _factorize(self, point: complex) -> LU | None:
        if np.isinf(point):
            return None
        matrix = self._K.at(point if point.imag else point.real)
        try:
            return LU(matrix, in_place=self._is_standard and not self._is_sparse, pattern=self._pattern)
        except SingularMatrix:
            return None

    def _refined(self, points: Array, solvers: list[LU], start: Array, tolerance: float) -> tuple[Array, Array]:
        """The values and their uncertainties after iterative refinement of X, with B − K X in extended precision.

        The uncertainty is the last step's change of the value. It is infinite where the steps do not become small.
        """
        X, inputs = DoubleDouble.of(start), start.shape[2]
        uncertainty, active = np.full(len(points), np.inf), np.arange(len(points))
        refinements = [_Refinement(factors) for factors in solvers]
        for _ in range(_MOST_REFINEMENTS):
            current = DoubleDouble(X.high[active], X.low[active])
            forces = self._K.wide_times(current.map(_side_by_side), np.repeat(points[active], inputs))
            residual = self._B.wide_side_by_side(points[active]) - forces
            steps = np.array([refinements[k].step(r) for k, r in zip(active, np.hsplit(residual.high, len(active)))])
            moved = current + DoubleDouble.of(steps)
            X.high[active], X.low[active] = moved.high, moved.low
            sizes = _norms(steps) / np.maximum(_norms(moved.high), TINY)
            C = self._C.stacked(points[active])
            uncertainty[active] = np.where(sizes <= _CONVERGING, _norms(C @ steps), np.inf)
            wanted = tolerance / _SLACK + EPS * _norms(C @ moved.high)
            active = active[(uncertainty[active] > wanted) & (sizes > _EXHAUSTED) & np.isfinite(sizes)]
            if not active.size:
                break
        outputs = self._C.wide_times(X.map(_side_by_side), np.repeat(points, inputs))
        outputs = outputs + self._D.wide_side_by_side(points)
        values = np.array(np.hsplit(outputs.high, len(points)))
        return values, uncertainty + EPS * _norms(values)


def _equations_of(model: StateSpace) -> Equations:
    """A structure is solved in its second-order form, of half the size, unless multiprecision could take it whole."""
    if model.order > _LARGEST_MULTIPRECISION_ORDER and (structure := mechanical_form(model)):
        return Equations.of_structure(structure, model.D)
    return Equations.of_state_space(model)


class _Refinement:
    """The corrections of an iterative refinement, with Anderson's acceleration.

    Beside the rigid-body poles of a stiff structure, zE − A is singular to working precision, and its LU is wrong in
    a few directions. Plain refinement then diverges; the earlier corrections show those directions.
    """

    def __init__(self, factors: LU) -> None:
        self._factors = factors
        self._corrections: list[Array] = []
        self._steps: list[Array] = []

    def step(self, residual: Array) -> Array:
        """The next step: the plain correction f, or f − (S + ΔF)·γ once the corrections stop shrinking fast.

        S holds the earlier steps and ΔF the changes between corrections, and γ minimizes ‖f − ΔF·γ‖.
        """
        step = correction = self._factors.solve(residual)
        self._corrections.append(correction)
        if self._steps and np.isfinite(step).all() and norm(step) > _CONVERGING * norm(self._corrections[-2]):
            changes = np.hstack([later - earlier for earlier, later in pairwise(self._corrections)])
            lengths = np.maximum(np.linalg.norm(changes, axis=0), TINY)
            weights = np.linalg.lstsq(changes / lengths, correction, rcond=_DEPENDENT)[0] / lengths[:, None]
            step = correction - (np.hstack(self._steps) + changes) @ weights
        self._steps.append(step)
        return step


class RationedResponse:
    """A direct response for few points, since each costs a large factorization. It is set up when first asked."""

    resolution = _SAMPLED_RESOLUTION

    def __init__(self, model: StateSpace, points: int) -> None:
        self.model = model
        self.affordable_points = points

    @cached_property
    def _direct(self) -> DirectResponse:
        return DirectResponse(self.model)

    def at(self, points: Array, tolerance: float, insist: bool = False) -> Samples:
        return self._direct.at(points, tolerance, insist)


def steady_gain(model: StateSpace) -> Array | None:
    """G at s = 0 or z = 1, by one solve. None if a pole lies there, as far as the model's digits tell."""
    found = DirectResponse(model).at(np.array([complex(model.is_discrete)]), np.inf)
    if not found.uncertainty[0] <= CONFIRMATION * norm(found.values[0]):
        return None
    return np.asarray(found.values[0].real if model.is_real else found.values[0])


def is_accurate(samples: Samples, tolerance: float) -> Array:
    """Where a value is known to the tolerance, or as well as a double can hold it."""
    return samples.uncertainty <= _SLACK * (tolerance + EPS * _norms(samples.values))


def _affordable_points(order: int, entries: int | None, ports: int) -> int:
    """By a rough model of the time for one point: a fixed part, the factorization, and the work on the ports."""
    microseconds = 100 + (5 * order + entries / 2 if entries else order**3 / 10_000) + order * ports**2 / 100
    return max(_FEWEST_POINTS, int(_AFFORDABLE_TIME / microseconds))


def _each(matrix: Matrix, stack: Array) -> Array:
    """matrix @ stack[k] for every k, in one product."""
    product = times(matrix, _side_by_side(stack))
    return product.reshape(len(product), len(stack), stack.shape[2]).transpose(1, 0, 2)


def _side_by_side(stack: Array) -> Array:
    return stack.transpose(1, 0, 2).reshape(stack.shape[1], len(stack) * stack.shape[2])


def _norms(stack: Array) -> Array:
    return row_norms(stack.reshape(len(stack), stack.shape[1] * stack.shape[2]))
