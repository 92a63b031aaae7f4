"""The transfer function of a model as it is stored, by elimination on its own matrices."""

import math
from functools import cached_property, partial, reduce
from itertools import pairwise

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import EPS, Array, Matrix, adjoint, dense, is_identity, nonzeros, norm, row_norms
from mor_cli.linalg.extended import Wide, wide_product
from mor_cli.linalg.factorization import LU, matching_storage
from mor_cli.linalg.scaling import equilibrate, pencil_scales, scaled
from mor_cli.linalg.sparse.direct import SingularMatrix, fill_ordering
from mor_cli.models.mechanical import mechanical_form
from mor_cli.models.systems import StateSpace
from mor_cli.response.protocol import Samples
from mor_cli.runtime.resources import fits_in_memory, in_threads

# A refinement that is still converging after this many steps is too slow to trust.
_MOST_REFINEMENTS = 24
# A step that is this share of the solution, or of the step before, shows that the refinement converges.
_CONVERGING = 1e-4
# Up to this share of nonzero entries, a sparse factorization of zE − A is the faster one.
_DENSEST_SPARSE = 0.12
# Factorizations are held for their refinement, up to this many entries in all; a sparse one has some hundreds in a row.
_ENTRIES_IN_A_BATCH, _SPARSE_ROW = 4_000_000, 200
# Where points are rationed, so are refinements.
_SAMPLED_RESOLUTION = 1e-6
# So many frequencies, besides the peaks, test a surrogate that has converged on the matrices themselves.
FEW_POINTS = 8
# In multiprecision each operation is a Python call, so this order takes about a second.
_LARGEST_MULTIPRECISION_ORDER = 130


class DirectResponse:
    """C(z) K(z)⁻¹ B + D from one LU for each point, in as much precision as the tolerance asks for.

    K(z) is zE − A, or z² M + z·damping + K for a structure that is not small.

    Doubles come first. Where their error could exceed the tolerance, the solution is refined with residuals
    in extended precision. Where that fails too and the caller insists, a small model is eliminated in 100 digits.
    """

    resolution = 0.0

    def __init__(self, model: StateSpace) -> None:
        self.model = model
        structure = mechanical_form(model) if model.order > _LARGEST_MULTIPRECISION_ORDER else None
        if structure:
            M, damping, K, B, *outputs = structure.with_explicit_damping()[:6]
            terms = [K, damping, M]
        else:
            terms, B, outputs = [-model.A, matching_storage(model.E, model.A)], model.B, [model.C]
        self._size = size = len(B)
        entries = nonzeros(terms[0]) + max(map(nonzeros, terms[1:]))
        self._is_sparse = size > 100 and entries < _DENSEST_SPARSE * size**2
        terms = [sparse.csc_array(term) if self._is_sparse else dense(term) for term in terms]
        if structure:
            rows, columns = equilibrate(terms[0])
        else:
            rows, columns = pencil_scales(terms[1] if model.is_descriptor else None, terms[0])
        self._terms = [scaled(term, rows, columns) for term in terms]
        self._B, self._outputs = rows[:, None] * B, [C * columns for C in outputs]
        self._sizes = [abs(term) for term in self._terms]
        self._norms = [float(matrix.sum(axis=0).max(initial=0.0)) for matrix in self._sizes]
        self._ordering = fill_ordering(sum(self._sizes[1:], self._sizes[0])) if self._is_sparse else None
        self.affordable_points = _affordable_points(size, entries if self._is_sparse else None, sum(model.D.shape))

    def at(self, points: Array, tolerance: float, insist: bool = False) -> Samples:
        size = self._size
        row = _SPARSE_ROW if self._is_sparse and size > 2000 else size
        count = max(1, min(_ENTRIES_IN_A_BATCH // max(1, size * (row + 10 * sum(self.model.D.shape))), 512))
        count = min(count, math.ceil(len(points) / 2) or 1) if row < size else count
        batches = [points[start : start + count] for start in range(0, max(1, len(points)), count)]
        evaluate = partial(self._batch, tolerance=tolerance)
        is_large = self._is_sparse and size > 2000 and fits_in_memory(10_000 * size)
        samples = Samples.joined(in_threads(evaluate, batches, 2) if is_large else list(map(evaluate, batches)))
        if not insist or self.model.order > _LARGEST_MULTIPRECISION_ORDER:
            return samples
        inaccurate = np.flatnonzero(~is_accurate(samples, tolerance) & np.isfinite(points))
        if inaccurate.size:
            from mor_cli.linalg.dense.multiprecision import multiprecision_transfer

            matrices = dense(self._terms[1]), -dense(self._terms[0]), self._B, self._outputs[0], self.model.D
            for k in inaccurate:
                if (value := multiprecision_transfer(*matrices, complex(points[k]))) is not None:
                    samples.values[k], samples.uncertainty[k] = value, EPS * norm(value)
        return samples

    def _batch(self, points: Array, tolerance: float) -> Samples:
        D = self.model.D
        samples = Samples.unknown(len(points), D.shape, is_direct=True)
        if not self.model.is_descriptor:
            for column, limit in zip(samples, (D, 0, 0, 0)):
                column[np.isinf(points)] = limit
        with np.errstate(all="ignore"):
            factored = {k: factors for k, point in enumerate(points) if (factors := self._factorize(point))}
            if not factored:
                return samples
            chosen, solvers = np.array(list(factored)), list(factored.values())
            z = points[chosen][:, None, None]
            X = np.array([factors.solve(self._B) for factors in solvers], complex)
            C = self._output_matrices(points[chosen])
            Y = np.array([factors.solve(adjoint(each), adjoint=True) for factors, each in zip(solvers, C)], complex)
            Y = Y.conj().transpose(0, 2, 1)
            correction = Y @ (self._B - sum(z**power * _each(term, X) for power, term in enumerate(self._terms)))
            values = C @ X + correction + D
            forces = sum(np.abs(z) ** power * _each(term, np.abs(X)) for power, term in enumerate(self._sizes))
            sensitivity = EPS * _norms(np.abs(Y) @ forces + np.abs(C) @ np.abs(X) + np.abs(D))
            uncertainty = sensitivity + _norms(correction)
            normwise = EPS * np.polyval(self._norms[::-1], np.abs(z.ravel())) * _norms(X) * _norms(Y)
            doubtful, rough = np.flatnonzero(~(uncertainty <= tolerance)), _norms(C @ X + D)
            if doubtful.size:
                values[doubtful], uncertainty[doubtful] = self._refined(
                    points[chosen[doubtful]], [solvers[k] for k in doubtful], X[doubtful], tolerance
                )
                # Within rounding of a pole, doubles understate X and Y as much as they do the value.
                normwise *= np.fmax(1, _norms(values) / rough) ** 2
            finite = np.isfinite(uncertainty + _norms(values))
        for column, found in zip(samples, (values, uncertainty, sensitivity, normwise)):
            column[chosen[finite]] = found[finite]
        return samples

    def _output_matrices(self, points: Array) -> Array:
        return np.sum([points[:, None, None] ** power * C for power, C in enumerate(self._outputs)], axis=0)

    def _factorize(self, point: complex) -> LU | None:
        if np.isinf(point):
            return None
        point = point if point.imag else point.real
        matrix = sum((point**power * term for power, term in enumerate(self._terms) if power), self._terms[0])
        try:
            return LU(
                matrix,
                in_place=len(self._terms) == 2 and not (self.model.is_descriptor or self._is_sparse),
                ordering=self._ordering,
            )
        except SingularMatrix:
            return None

    def _refined(self, points: Array, solvers: list[LU], start: Array, tolerance: float) -> tuple[Array, Array]:
        """Iterative refinement of the states. The uncertainty is infinite where it does not converge."""
        X, inputs = Wide.of(start), start.shape[2]
        uncertainty, active = np.full(len(points), np.inf), np.arange(len(points))
        refinements = [_Refinement(factors) for factors in solvers]
        for _ in range(_MOST_REFINEMENTS):
            current = Wide(X.high[active], X.low[active])
            forces = _horner(self._terms, current.map(_side_by_side), np.repeat(points[active], inputs))
            residual = Wide.of(np.tile(self._B, len(active))) - forces
            steps = np.array([refinements[k].step(r) for k, r in zip(active, np.hsplit(residual.high, len(active)))])
            moved = current + Wide.of(steps)
            X.high[active], X.low[active] = moved.high, moved.low
            sizes = _norms(steps) / np.maximum(_norms(moved.high), 1e-300)
            C = self._output_matrices(points[active])
            uncertainty[active] = np.where(sizes <= _CONVERGING, _norms(C @ steps), np.inf)
            wanted = tolerance / 10 + EPS * _norms(C @ moved.high)
            active = active[(uncertainty[active] > wanted) & (sizes > EPS**1.7) & np.isfinite(sizes)]
            if not active.size:
                break
        outputs = _horner(self._outputs, X.map(_side_by_side), np.repeat(points, inputs))
        outputs = outputs + Wide.of(np.tile(self.model.D, len(points)))
        values = np.array(np.hsplit(outputs.high, len(points)))
        return values, uncertainty + EPS * _norms(values)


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
        step = correction = self._factors.solve(residual)
        self._corrections.append(correction)
        if self._steps and np.isfinite(step).all() and norm(step) > _CONVERGING * norm(self._corrections[-2]):
            changes = np.hstack([later - earlier for earlier, later in pairwise(self._corrections)])
            lengths = np.maximum(np.linalg.norm(changes, axis=0), 1e-300)
            weights = np.linalg.lstsq(changes / lengths, correction, rcond=1e-12)[0] / lengths[:, None]
            step = correction - (np.hstack(self._steps) + changes) @ weights
        self._steps.append(step)
        return step


class RationedResponse:
    """A direct response for few points, since each costs a large factorization. It is set up when first asked."""

    resolution = _SAMPLED_RESOLUTION

    def __init__(self, model: StateSpace, points: int) -> None:
        self.model, self.affordable_points = model, points

    @cached_property
    def _direct(self) -> DirectResponse:
        return DirectResponse(self.model)

    def at(self, points: Array, tolerance: float, insist: bool = False) -> Samples:
        return self._direct.at(points, tolerance, insist)


def is_accurate(samples: Samples, tolerance: float) -> Array:
    """Where a value is known to the tolerance, or as well as a double can hold it."""
    return samples.uncertainty <= 10 * tolerance + 10 * EPS * _norms(samples.values)


def _affordable_points(order: int, entries: int | None, ports: int) -> int:
    """As many as take about half a second, and at least a dozen, which take less time than a Schur form."""
    microseconds = 100 + (5 * order + entries / 2 if entries else order**3 / 10_000) + order * ports**2 / 100
    return max(12, int(500_000 / microseconds))


def _horner(terms: list[Matrix], states: Wide, points: Array) -> Wide:
    """Σ zʲ·terms[j] @ states in extended precision, with one z for each column."""
    products = [states if is_identity(term) else wide_product(term, states) for term in terms]
    return reduce(lambda total, product: total.times(points) + product, reversed(products))


def _each(matrix: Matrix, stack: Array) -> Array:
    """matrix @ stack[k] for every k, in one product."""
    product = matrix @ _side_by_side(stack)
    return product.reshape(len(product), len(stack), stack.shape[2]).transpose(1, 0, 2)


def _side_by_side(stack: Array) -> Array:
    return stack.transpose(1, 0, 2).reshape(stack.shape[1], len(stack) * stack.shape[2])


def _norms(stack: Array) -> Array:
    return row_norms(stack.reshape(len(stack), stack.shape[1] * stack.shape[2]))
