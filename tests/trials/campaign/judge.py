"""The true error between stored matrices, in mpmath. Nothing here comes from mor.

Each model becomes a ratio of polynomials with 300 digits, which is then cheap to evaluate anywhere.
"""

import numpy as np
import scipy.linalg as la
from mpmath import mp

mp.dps = 300
_exact = np.frompyfunc(lambda value: mp.mpmathify(value), 1, 1)


class Rational:
    """The transfer function of the matrices A, B, C, D and E. Coefficients ascend."""

    def __init__(self, A, B, C, D, E=None, discrete=False):
        self.discrete, self.D, self.is_real = discrete, D, all(map(np.isrealobj, (A, B, C, D)))
        self.is_descriptor = E is not None
        poles = np.linalg.eigvals(A) if E is None else la.eigvals(A, E)
        self.rough_poles = poles[np.isfinite(poles)]
        A, B, C = (_exact(matrix.astype(object)) for matrix in (A, B, C))
        if E is not None:
            # With t = s − c and F = (A − cE)⁻¹E the transfer function is −C (I − tF)⁻¹ (A − cE)⁻¹ B + D.
            centre, E = mp.pi / 7, _exact(E.astype(object))
            A, B = np.hsplit(_solve(A - centre * E, np.hstack([E, -B])), [len(A)])
        denominator, markov = _characteristic(A), []
        for _ in range(len(A)):
            markov.append(_product(C, B))
            B = _product(A, B)
        markov = np.array(markov, object).reshape(len(A), D.size)
        numerators = [[mp.fdot(denominator[k::-1], column) for k in range(len(A))] for column in markov.T]
        if E is None:
            self.denominator, self.numerators = denominator[::-1], [each[::-1] for each in numerators]
        else:
            self.denominator, *self.numerators = (_shifted(each, centre) for each in (denominator, *numerators))

    def at(self, point):
        """G − D as a flat list; None at a pole."""
        powers = [mp.one]
        for _ in self.denominator:
            powers.append(powers[-1] * point)
        denominator = mp.fdot(self.denominator, powers)
        return [mp.fdot(each, powers) / denominator for each in self.numerators] if denominator else None

    def is_stable(self):
        """Schur and Cohn's test, after s = (z − 1)/(z + 1) in continuous time."""
        polynomial = np.array(self.denominator, object)
        while self.is_descriptor and abs(polynomial[-1]) < mp.mpf(10) ** -250 * max(map(abs, polynomial)):
            polynomial = polynomial[:-1]  # a pole at infinity
        if not self.discrete:
            mapped, power = polynomial[-1:], np.ones(1, object)
            for coefficient in polynomial[-2::-1]:
                power = np.convolve(power, [1, 1])
                mapped = np.convolve(mapped, [-1, 1]) + coefficient * power
            polynomial = mapped
        while len(polynomial) > 1:
            if abs(polynomial[0]) >= abs(polynomial[-1]):
                return False
            mirrored = np.array([mp.conj(each) for each in polynomial[::-1]], object)
            polynomial = (polynomial - polynomial[0] / mirrored[0] * mirrored)[1:]
        return True


class ModalSum:
    """Σ residues[k]/polynomials[k](s), for a large model whose modes have a closed form. Coefficients descend."""

    discrete, is_real = False, True

    def __init__(self, residues, polynomials, poles):
        self._residues, self._polynomials, self.D = residues, polynomials, np.zeros(residues.shape[1:])
        # A sweep visits the slowest modes, and those with the tallest peaks.
        heights = np.linalg.norm(residues, axis=(1, 2)) / np.maximum(np.abs(poles * poles.real), 1e-300)
        self._poles = poles
        self.rough_poles = poles[np.union1d(np.argsort(np.abs(poles))[:300], np.argsort(-heights)[:100])]

    def at(self, point):
        denominators = np.polyval(self._polynomials, complex(point))
        return np.tensordot(1 / denominators, self._residues, 1).ravel().tolist() if denominators.all() else None

    def is_stable(self):
        return bool(np.all(self._poles.real < 0))


def value(model, frequency):
    """G at a frequency in rad/s or rad/sample, in doubles; None at a pole."""
    found = model.at(mp.expj(frequency) if model.discrete else mp.mpc(0, frequency))
    return None if found is None else np.array(found, complex).reshape(model.D.shape) + model.D


def error_and_gain(full, reduced, frequency):
    """σ_max of G − G_r and of G, at a frequency in rad/s or rad/sample."""
    point = mp.expj(frequency) if full.discrete else mp.mpc(0, frequency)
    mine, theirs = full.at(point), reduced.at(point)
    if mine is None or theirs is None:
        return np.inf, np.inf
    difference = [
        a - b + c - d for a, b, c, d in zip(mine, theirs, full.D.ravel().tolist(), reduced.D.ravel().tolist())
    ]
    difference, gain = (np.array(values, complex).reshape(full.D.shape) for values in (difference, mine))
    return (_largest(difference), _largest(gain + full.D))


def peak_error(full, reduced, hints=(), bands=(), highest_gain=np.inf):
    """The largest error outside the bands and below a gain: a sweep, then a search around its highest points."""

    def error(frequency):
        if any(low < frequency < high or frequency == low == 0 or frequency == high == np.pi for low, high in bands):
            return 0.0
        found, gain = error_and_gain(full, reduced, frequency)
        return found if gain <= highest_gain else 0.0

    poles = np.append(full.rough_poles, reduced.rough_poles).astype(complex)
    poles = np.log(poles[poles != 0]) if full.discrete else poles
    speeds = np.append(np.abs(poles[poles != 0]), [] if poles.any() else [1.0])
    top = np.pi if full.discrete else 1e3 * min(speeds.max(), 1e12 * np.median(speeds))
    low = min(max(speeds.min(), 1e-14 * top), top) / 1e3
    edges = [edge for band in bands for edge in band]
    resonances = [abs(pole.imag) + side * abs(pole.real) for pole in poles if pole.imag for side in (-1, 0, 1)]
    grid = np.abs([0, *np.geomspace(low, top, 90), *resonances, *hints, *edges])
    grid = np.append(grid, np.linspace(0, np.pi, 60)) if full.discrete else grid
    grid = grid[grid <= top]
    grid = np.unique(grid if full.is_real and reduced.is_real else np.append(grid, -grid))
    errors = np.array([error(frequency) for frequency in grid.tolist()])
    padded, best = np.pad(errors, 1), errors.max()
    maxima = np.flatnonzero((errors >= padded[:-2]) & (errors >= padded[2:]) & (errors > best / 2))
    for k in maxima[np.argsort(-errors[maxima])[:5]]:
        left, middle, right, height = grid[max(k - 1, 0)], grid[k], grid[min(k + 1, len(grid) - 1)], errors[k]
        for _ in range(14):
            trial = middle + 0.382 * ((right if right - middle > middle - left else left) - middle)
            if (found := error(float(trial))) > height:
                left, right = (middle, right) if trial > middle else (left, middle)
                middle, height = trial, found
            else:
                left, right = (left, trial) if trial > middle else (trial, right)
        best = max(best, height)
    return best


def _largest(matrix):
    return np.linalg.norm(matrix, 2) if np.isfinite(matrix).all() else np.inf


def _product(left, right):
    entries = [[mp.fdot(row, column) for column in right.T] for row in left]
    return np.array(entries, object).reshape(len(left), right.shape[1])


def _solve(matrix, rhs):
    table = np.hstack([matrix, rhs])
    for k in range(len(matrix)):
        pivot = k + np.argmax(abs(table[k:, k]))
        table[[k, pivot]] = table[[pivot, k]]
        table[k] = table[k] / table[k, k]
        for row in np.flatnonzero(table[:, k] != 0):
            if row != k:
                table[row, k:] -= table[k, k:] * table[row, k]
    return table[:, len(matrix) :]


def _characteristic(A):
    """det(s − A) with descending coefficients, by elimination to Hessenberg form and its recurrence."""
    H, size = A.copy(), len(A)
    for k in range(size - 2):
        pivot = k + 1 + np.argmax(abs(H[k + 1 :, k]))
        H[[k + 1, pivot]] = H[[pivot, k + 1]]
        H[:, [k + 1, pivot]] = H[:, [pivot, k + 1]]
        for row in k + 2 + np.flatnonzero(H[k + 2 :, k] != 0):
            factor = H[row, k] / H[k + 1, k]
            H[row, k:] -= H[k + 1, k:] * factor
            H[:, k + 1] += H[:, row] * factor
    leading = [np.array([mp.one], object)]
    for k in range(size):
        polynomial, chain = np.append(leading[k], 0), mp.one
        for row in range(k, -1, -1):
            if H[row, k]:
                polynomial[k + 1 - row :] -= leading[row] * (chain * H[row, k])
            chain *= H[row, row - 1]
        leading.append(polynomial)
    return list(leading[-1])


def _shifted(coefficients, centre):
    """From ascending coefficients in s − centre to those in s."""
    result = np.zeros(1, object)
    for coefficient in coefficients[::-1]:
        result = np.convolve(result, np.array([-centre, 1], object))
        result[0] += coefficient
    return list(result[:-1])
