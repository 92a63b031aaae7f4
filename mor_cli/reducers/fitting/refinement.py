"""Least-squares refinement of partial fractions against data, by variable projection (Golub and Pereyra 1973)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import EPS, Array, adjoint
from mor_cli.linalg.cholesky import regularized_cholesky
from mor_cli.linalg.levenberg_marquardt import Step, levenberg_marquardt
from mor_cli.reducers.fitting.pairing import Pairing, SampledFractions
from mor_cli.response.rational.fit_data import Samples
from mor_cli.response.rational.terms import Terms
from mor_cli.runtime.resources import map_in_threads_if_costly

# With more unknowns than this, only the poles take a Gauss-Newton step, and B and C are solved for in turn. Coupled
# thermal responses need the joint step, which halves their peak error.
_MOST_JOINT_UNKNOWNS = 700
# An iteration stops after two steps that each take less than this share off the error.
_WORTHWHILE = 2e-3
# A correction that leaves this share of the residual was small, and needs no second one.
_SMALL_CORRECTION = 0.3


class LinearFit:
    """The C and D that minimize Σ weight²·‖data − D − Σ C[:, k] B[k] f_k‖² for given poles and B.

    f_k is what the data see of 1/(s − pole k). The normal equations are solved with iterative refinement. Their matrix
    is the entrywise product of two small Gram matrices, so the cost is O(K·n·(n + p·m) + n³).
    """

    def __init__(self, terms: Terms, data: Samples) -> None:
        inputs, order = terms.D.shape[1], terms.order
        self.data, self._fractions = data, SampledFractions(terms, data)
        # D is one more term for each input, whose fraction is 1.
        self._basis = self._fractions.basis
        self._columns = np.minimum(np.arange(order + inputs), order)
        self._directions = np.vstack([terms.B, np.eye(inputs)])
        self._gram = self._fractions.products(self._basis, self._basis)
        normal = self._gram[np.ix_(self._columns, self._columns)] * (self._directions.conj() @ self._directions.T)
        self._factor = regularized_cholesky(normal)
        # Normal equations resolve a small correction far better than the whole solution.
        wanted = data.stacked(data.weighted.reshape(len(data.weights), -1))
        self.terms, self._residual = terms, wanted - self._fractions.values(terms)
        if np.linalg.norm(self._residual) > np.linalg.norm(wanted):
            self.terms, self._residual = terms._replace(C=0 * terms.C, D=0 * terms.D), wanted
        for _ in range(2):
            before = np.linalg.norm(self._residual)
            right = np.einsum("kij,kj->ki", self._moments(self._basis)[self._columns], self._directions.conj())
            change = la.cho_solve((self._factor, True), right, check_finite=False).T
            C = self.terms.C + (change[:, :order] + change[:, terms.mirror].conj()) / 2
            self.terms = terms._replace(C=C, D=self.terms.D + change[:, order:].real)
            self._residual = wanted - self._fractions.values(self.terms)
            if np.linalg.norm(self._residual) > _SMALL_CORRECTION * before:
                break
        self.error = float(np.linalg.norm(self._residual) / np.sqrt(data.values.size))

    def gauss_newton(self, with_directions: bool) -> "_Quadratic":
        """The Gauss-Newton model in the poles, and `with_directions` in B too, by Kaufman's approximation.

        For the Jacobian J and the projector P onto what C and D can fit, its Hessian is Jᴴ (I − P) J.
        """
        terms, (order, inputs) = self.terms, self.terms.B.shape
        slopes = self._fractions.slopes()
        mixed = self._fractions.products(self._basis, slopes)
        gram = np.block([[self._gram, mixed], [adjoint(mixed), self._fractions.products(slopes, slopes)]])
        owners, directions, mirror = np.arange(order), terms.B, terms.mirror
        functions = owners + order + 1
        if with_directions:
            functions, owners = (np.append(each, np.arange(order).repeat(inputs)) for each in (functions, owners))
            directions = np.vstack([directions, np.tile(np.eye(inputs), (order, 1))])
            mirror = np.append(mirror, order + inputs * mirror[:, None] + np.arange(inputs))
        half = (pairing := Pairing(mirror)).half
        own = gram[functions[half]][:, functions] * (directions[half].conj() @ directions.T)
        across = gram[self._columns][:, functions] * (self._directions.conj() @ directions.T)
        explained = la.solve_triangular(self._factor, across, lower=True, check_finite=False)
        outputs = (adjoint(terms.C) @ terms.C)[owners[half]][:, owners]
        moments = np.concatenate([self._moments(self._basis), self._moments(slopes)])[functions[half]]
        gradient = np.einsum("kij,ki,kj->k", moments, terms.C.T[owners[half]].conj(), directions[half].conj())
        hessian = (own - adjoint(explained[:, half]) @ explained) * outputs
        diagonal = (own * outputs)[np.arange(len(half)), half].real
        return _Quadratic(
            pairing.real_rows(pairing.real_columns(hessian)),
            pairing.real_rows(diagonal * (1 + 1j)),
            pairing.real_rows(gradient),
            pairing,
        )

    def _moments(self, functions: Array) -> Array:
        """The inner products of these functions with the residual, indexed [function, output, input]."""
        return self._fractions.moments(functions, self._residual).reshape(-1, *self.data.values.shape[1:])


class _Quadratic(NamedTuple):
    """A model of the squared error in real coordinates. `diagonal` is the Hessian's before C and D were eliminated."""

    hessian: Array
    diagonal: Array
    gradient: Array
    pairing: Pairing

    def step(self, damping: float) -> Array:
        factor = regularized_cholesky(self.hessian, damping * self.diagonal + 1e-150)
        return self.pairing.paired(la.cho_solve((factor, True), self.gradient, check_finite=False))


def refined(terms: Terms, data: Samples, steps: int) -> Terms:
    """The terms after Levenberg-Marquardt steps in the poles and B, with C and D eliminated.

    Where B has too many entries, a step moves only the poles, and the roles of B and C are exchanged before each. A
    step costs O(K·n² + u³) for K samples, n poles and u unknowns.
    """
    is_joint = min(terms.D.shape) > 1 and terms.order * (1 + max(terms.D.shape)) <= _MOST_JOINT_UNKNOWNS
    alternates, is_dual = not is_joint and terms.D.size > 1, False

    def linearized(fit: LinearFit) -> tuple[LinearFit, Step[LinearFit]]:
        """The Gauss-Newton model of the fit, or in turn of its dual, and the step that it gives for a damping."""
        nonlocal is_dual
        if alternates:
            fit, is_dual = LinearFit(fit.terms.dual(), fit.data.dual()), not is_dual
        quadratic = fit.gauss_newton(is_joint)

        def step(damping: float) -> LinearFit | None:
            trial = LinearFit(_moved(fit.terms, quadratic.step(damping), data), fit.data)
            return trial if data.admits(trial.terms) else None

        return fit, step

    best = levenberg_marquardt(LinearFit(terms, data), linearized, steps if terms.order else 0, _WORTHWHILE).terms
    return best.dual() if is_dual else best


def best_refined(starts: Sequence[Terms], data: Samples, few_steps: int, many_steps: int, flops: float = 0.0) -> Terms:
    """Refine each start by a few steps, and the best of them by many. `flops` says whether threads are worthwhile."""
    tried = map_in_threads_if_costly(lambda start: refined(start, data, few_steps), starts, flops)
    return refined(min(tried, key=data.error), data, many_steps)


def _moved(terms: Terms, step: Array, data: Samples) -> Terms:
    """The terms after the step. A real pole stays real, and a pair stays a pair."""
    poles, is_pair = terms.poles + step[: terms.order], terms.poles.imag != 0
    heights = np.sign(terms.poles.imag) * np.maximum(np.abs(poles.imag), EPS * np.abs(poles)) * is_pair
    B = terms.B + step[terms.order :].reshape(terms.B.shape) if len(step) > terms.order else terms.B
    return Terms.from_upper(data.stable(poles.real + 1j * heights), B, terms.C, terms.D)
