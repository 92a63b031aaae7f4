"""The response of a network of resistors and capacitors with a load at each terminal."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.models.network import GROUND, Network, sums
from mor_cli.runtime.errors import ReductionError
from mor_cli.tolerances import TINY

# A factorization holds so many couplings between nets. It may fill in with the square of their number.
_FACTORED_COUPLINGS = 3000
_MOST_ITERATIONS = 2000
# A floating net is tied to ground by this fraction of its own admittance, so that its voltage is determined.
_LEAK = 1e-12


class Loading(NamedTuple):
    """The ohms from each terminal to ground. If the pins have others, the transistors are on as well."""

    ohms: float
    at_pins: float | None = None
    # Whether waves come and go only at the pins between which there are resistors.
    is_between_pins: bool = False
    # A gate draws the current of this frequency, in rad/s.
    gate_frequency: float = 0.0

    def conductances(self, network: Network) -> Array:
        """Of the loads at each node that has terminals."""
        if self.at_pins is None:
            return network.counts / self.ohms
        others = np.maximum(
            (network.counts - network.is_pin) / self.ohms, network.transistors @ [1, self.gate_frequency]
        )
        return others + network.is_pin / self.at_pins

    def driven(self, network: Network) -> Array:
        """Those conductances, with 0 where no wave comes or goes."""
        is_port = network.is_pin & network.links_pins[network.nets[network.terminals]] if self.is_between_pins else True
        return is_port * self.conductances(network)


class LoadedNetwork:
    """With the loads' conductances in L, and the terminals' places in P, the scattering matrix is

        S(ω) = 2 L^½ Pᵀ K⁻¹ P L^½ − I,    K = G + jωC + P L Pᵀ.

    The terminals at one node act as one with their loads in parallel, since their differences see only each other.
    Only the used nodes have rows. Ground has none.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.rows = rows = np.flatnonzero(network.is_used)[1:]
        couplings = network.between_nets.where(network.between_nets.a != GROUND)
        weak = couplings.where(np.argsort(-abs(couplings.values), kind="stable")[_FACTORED_COUPLINGS:])

        def on_rows(matrix: Matrix) -> Matrix:
            return matrix[rows][:, rows]

        self._conductance = on_rows(network.resistors.laplacian(network.nodes))
        self._capacitance = on_rows(network.capacitors.laplacian(network.nodes))
        self._weak = on_rows(weak.laplacian(network.nodes) - sparse.diags_array(weak.totals(network.nodes)))

    def at(self, loading: Loading, frequency: float, tolerance: float) -> "Scattering":
        """`tolerance` is that of a solution, relative to its size."""
        network = self.network
        loads = loading.conductances(network)
        count = len(network.terminals)
        shape = (network.nodes, count)
        drive = sparse.csr_array(
            (np.sqrt(2 * loading.driven(network)), (network.terminals, np.arange(count))), shape=shape
        )[self.rows]
        matrix = self._conductance + sparse.diags_array(sums(network.terminals, loads, network.nodes)[self.rows])
        if frequency:
            matrix = matrix + 1j * frequency * self._capacitance
        own = abs(matrix.diagonal())
        matrix = matrix + sparse.diags_array(np.where(own > 0, _LEAK * own, 1.0) * network.is_floating[self.rows])
        weak = 1j * frequency * self._weak if frequency and self._weak.nnz else None
        return Scattering(matrix, weak, drive, tolerance)

    def slowest_time(self, loading: Loading) -> float:
        """The largest Elmore delay under these loads. No time constant of a driven net is over twice as long."""
        charges = abs(self._capacitance.diagonal()) * ~self.network.is_floating[self.rows]
        return float(self.at(loading, 0.0, 0.0).solve(charges[:, None]).max(initial=0.0))


class Scattering:
    """One frequency of a LoadedNetwork.

    Couplings may link every net with any other, and then K has no sparse factors. So K is factored without the `weak`
    ones, and those factors precondition conjugate orthogonal gradients, the form of CG for a complex symmetric matrix.
    A step costs O(elements), and few are needed while a net's couplings conduct less than its loads.
    """

    def __init__(self, matrix: Matrix, weak: Matrix | None, drive: Matrix, tolerance: float) -> None:
        self._weak, self._drive, self._tolerance = weak, drive, tolerance
        self.is_real = not np.iscomplexobj(matrix)
        self._factors = factored(matrix if weak is None else matrix - weak)

    def voltages(self, waves: Array) -> Array:
        """K⁻¹ P (2L)^½ times the columns of `waves`."""
        return self.solve(self._drive @ waves)

    def answer(self, waves: Array) -> Array:
        """(S + I) times the columns of `waves`."""
        return self._drive.T @ self.voltages(waves)

    def solve(self, currents: Array) -> Array:
        if self._weak is None:
            return self._factors.solve(currents)
        return np.column_stack([self._iterated(column) for column in currents.T])

    def _iterated(self, currents: Array) -> Array:
        """With K = M + W, and M factored, M times the search direction follows from the residuals at no cost."""
        assert self._weak is not None
        residual = currents.astype(complex)
        step = self._factors.solve(residual)
        solution, direction, factored_part = np.zeros_like(step), step, residual
        product, enough = residual @ step, self._tolerance * np.linalg.norm(step)
        for _ in range(_MOST_ITERATIONS):
            image = factored_part + self._weak @ direction
            length = product / (direction @ image + TINY)
            solution += length * direction
            residual = residual - length * image
            step = self._factors.solve(residual)
            if np.linalg.norm(step) <= enough:
                return solution + step
            product, previous = residual @ step, product
            direction = step + product / previous * direction
            factored_part = residual + product / previous * factored_part
        raise ReductionError("the layout's couplings are too strong to solve for at this frequency; narrow --band")


def factored(matrix: Matrix) -> Matrix:
    """The LU factors of a nodal matrix. It is diagonally dominant, so it needs no pivoting."""
    options = {"SymmetricMode": True, "Equil": False}
    return splu(
        sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, relax=1, panel_size=1, options=options
    )


class ElmoreDelays:
    """The first moments τ = G⁻¹ c of the nets that have a driver, which is held at 0. Couplings count as grounded."""

    def __init__(self, network: Network) -> None:
        self.network = network
        drivers = network.terminals[network.is_driver]
        is_free = network.is_timed[network.nets] & network.is_used
        is_free[drivers] = False
        self._rows = np.flatnonzero(is_free)
        self._factors = factored(network.resistors.laplacian(network.nodes)[self._rows][:, self._rows])
        self.at_terminals = self.solve(network.between_nets.totals(network.nodes))[network.terminals]

    def solve(self, charges: Array) -> Array:
        """G⁻¹ times a value or a row for each node."""
        delays = np.zeros(charges.shape)
        delays[self._rows] = self._factors.solve(charges[self._rows])
        return delays
