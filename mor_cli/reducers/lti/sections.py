"""A stable model as a sum of first- and second-order sections, with parameters that are free of constraints.

A pair has A = ω [0 1; −1 −2ζ], and a single has A = −ω + iν. The parameters are log ω and log ζ, so every value of them
is stable, and a pair passes smoothly between two real poles and a complex pair. Continuous time.
"""

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array
from mor_cli.models.realization import Realization
from mor_cli.response.rational.terms import diagonalized

# No section is driven beyond e to this power, in speed or in damping, from the one it started as.
_WIDEST_LOGARITHM = 25.0


class Sections:
    """A parameter vector holds each pair's log ω, then each one's log ζ, each single's log ω, and then B, C and D.

    A complex model has only singles, with each one's ν before B, and the imaginary parts of B, C and D at the end.
    """

    def __init__(self, system: Realization, is_real: bool) -> None:
        """Find the parameters of a stable system, by diagonalizing it and pairing its poles. O(r³).

        A complex pole is paired with its conjugate, which follows it, and the real poles with their neighbours. The
        pair λ₁, λ₂ has ω² = λ₁λ₂ and 2ζω = −(λ₁ + λ₂). Raises LinAlgError for two equal real poles, which no such
        section has.
        """
        poles, B, C, _ = diagonalized(system)[0]
        real = np.flatnonzero(poles.imag == 0)
        real = real[np.argsort(-poles[real].real)]
        if is_real:
            pairs = [(k, k + 1) for k in np.flatnonzero(poles.imag > 0)] + list(zip(real[::2], real[1::2]))
            singles = real[len(real) // 2 * 2 :]
        else:
            pairs, singles = [], np.arange(len(poles))
        self.is_real, self.shape = is_real, system.D.shape
        self.pairs, self.singles = len(pairs), len(singles)
        speeds, dampings, inputs, outputs = [], [], [], []
        for pair in map(list, pairs):
            speeds.append(np.sqrt(poles[pair].prod().real))
            dampings.append(-poles[pair].sum().real / (2 * speeds[-1]))
            # The eigenvectors of the section's state matrix lead from the diagonal coordinates to its own.
            vectors = np.array([[1, 1], poles[pair] / speeds[-1]])
            A = speeds[-1] * np.array([[0, 1], [-1, -2 * dampings[-1]]])
            section = Realization(
                A, vectors @ B[pair], C[:, pair] @ np.linalg.inv(vectors), system.D
            ).with_balanced_ports()
            inputs.append(section.B)
            outputs.append(section.C)
        ports = [np.vstack([*inputs, B[singles]]), np.hstack([*outputs, C[:, singles]]), system.D]
        entries = np.concatenate([matrix.ravel() for matrix in ports])
        logarithms = np.log(np.concatenate([speeds, dampings, -poles[singles].real]))
        rest = [entries.real] if is_real else [poles.imag, entries.real, entries.imag]
        self.start: Array = np.concatenate([logarithms, *rest])

    def is_in_range(self, parameters: Array) -> bool:
        count = 2 * self.pairs + self.singles
        return bool(np.all(np.abs(parameters - self.start)[:count] < _WIDEST_LOGARITHM))

    def pole_weights(self, parameters: Array) -> Array:
        """For each parameter, 1/x² of the change x that moves a pole by its own width; 0 if it moves none."""
        speeds, dampings, poles, *_ = self._unpacked(parameters)
        weights = [np.minimum(dampings, 1) ** -2, np.ones(len(speeds) + len(poles))]
        moving = np.concatenate(weights if self.is_real else [*weights, poles.real**-2])
        return np.pad(moving, (0, len(parameters) - len(moving)))

    def realization(self, parameters: Array) -> Realization:
        speeds, dampings, poles, B, C, D = self._unpacked(parameters)
        blocks = [speed * np.array([[0, 1], [-1, -2 * damping]]) for speed, damping in zip(speeds, dampings)]
        return Realization(la.block_diag(*blocks, np.diag(poles)), B, C, D)

    def response(self, parameters: Array, frequencies: Array) -> Array:
        """G at these warped frequencies, in O(r·p·m) for each."""
        *_, B, C, D = unpacked = self._unpacked(parameters)
        return C @ self._resolved(unpacked, frequencies, B) + D

    def jacobian(self, parameters: Array, frequencies: Array, left: Array, right: Array) -> Array:
        """The derivative of left·G·right at each frequency, indexed [frequency, row, column, parameter]."""
        speeds, dampings, poles, B, C, _ = unpacked = self._unpacked(parameters)
        seen = left @ self._resolved(unpacked, frequencies, C.T, transposed=True).transpose(0, 2, 1)
        reached = (self._resolved(unpacked, frequencies, B) @ right).transpose(0, 2, 1)
        first, second = slice(0, 2 * self.pairs, 2), slice(1, 2 * self.pairs, 2)
        alone = slice(2 * self.pairs, None)

        def entry(row: slice, column: slice) -> Array:
            """The derivative by the entries of A at these rows and columns."""
            return seen[:, :, None, row] * reached[:, None, :, column]

        def outer(rows: Array, columns: Array) -> Array:
            products = rows[:, :, None, :, None] * columns[:, None, :, None, :]
            return products.reshape(*products.shape[:3], -1)

        by_damping = -2 * speeds * dampings * entry(second, second)
        by_speed = speeds * (entry(first, second) - entry(second, first)) + by_damping
        by_pole = entry(alone, alone)
        right = right.transpose(0, 2, 1)
        by_ports = [outer(seen, right), outer(left, reached), outer(left, right)]
        rest = by_ports if self.is_real else [1j * by_pole, *by_ports, *(1j * each for each in by_ports)]
        return np.concatenate([by_speed, by_damping, poles.real * by_pole, *rest], axis=3)

    def _unpacked(self, parameters: Array) -> tuple[Array, ...]:
        """The pairs' ω and ζ, the singles' poles, and B, C and D."""
        order, (outputs, inputs) = 2 * self.pairs + self.singles, self.shape
        speeds, dampings, decays = np.split(np.exp(parameters[:order]), [self.pairs, 2 * self.pairs])
        poles, entries = -decays, parameters[order:]
        if not self.is_real:
            real, imaginary = np.split(entries[order:], 2)
            poles, entries = poles + 1j * entries[:order], real + 1j * imaginary
        B, C, D = np.split(entries, [order * inputs, order * (inputs + outputs)])
        return speeds, dampings, poles, B.reshape(order, inputs), C.reshape(outputs, order), D.reshape(self.shape)

    def _resolved(self, unpacked: tuple[Array, ...], frequencies: Array, rhs: Array, transposed: bool = False) -> Array:
        """(iν − A)⁻¹ rhs at each frequency, or the same with Aᵀ."""
        speeds, dampings, poles = (values[:, None] for values in unpacked[:3])
        is_finite = np.isfinite(frequencies)[:, None, None]
        s = 1j * np.where(is_finite, frequencies[:, None, None], 0)
        first, second = rhs[0 : 2 * self.pairs : 2], rhs[1 : 2 * self.pairs : 2]
        coupling = -speeds if transposed else speeds
        determinant = s * s + 2 * dampings * speeds * s + speeds**2
        states = np.empty((len(frequencies), *rhs.shape), complex)
        states[:, 0 : 2 * self.pairs : 2] = ((s + 2 * dampings * speeds) * first + coupling * second) / determinant
        states[:, 1 : 2 * self.pairs : 2] = (s * second - coupling * first) / determinant
        states[:, 2 * self.pairs :] = rhs[2 * self.pairs :] / (s - poles)
        return np.where(is_finite, states, 0)
