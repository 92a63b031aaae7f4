"""Foster and Cauer networks: a one-port made of positive resistors and capacitors alone.

Its impedance is Z(s) = R₀ + Σ rₖ/(s + λₖ), with R₀ ≥ 0, rₖ > 0 and λₖ ≥ 0.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.base import with_labels
from mor_cli.models.port_conversion import converted_model, of_kind
from mor_cli.models.ports import IMPEDANCE, Ports
from mor_cli.models.systems import StateSpace
from mor_cli.response.splitting.blocks import BlockForm
from mor_cli.runtime.errors import ReductionError
from mor_cli.tolerances import WRITTEN_GAP

# A term, a pole's imaginary part or a series resistance below this fraction of its neighbours is rounding.
_ROUNDING = WRITTEN_GAP / 100
# A pole below this fraction of the fastest is at zero.
_INTEGRATOR = 1e-13
# This multiple of the fastest pole stands for infinite frequency.
_BEYOND_POLES = 1e3
# Graded poles make the Krylov vectors so nearly dependent that two passes of Gram–Schmidt need not be enough.
_ORTHOGONALIZATIONS = 3
_PINS = ("p1", "ref")
_WAYS_OUT = "try a lower order or --method bt, or drop --network for a subcircuit with controlled sources"


class Network(NamedTuple):
    """Stage k has a resistance, which is infinite where it is missing, and a capacitance. `series` comes first.

    In a Foster network the two are in parallel, and the stages in series. In a Cauer ladder, each capacitor leads to
    the reference and each resistor to the next stage.
    """

    series: float
    resistances: Array
    capacitances: Array


class Relaxation(NamedTuple):
    """The impedance R₀ + Σ rₖ/(s + λₖ), by its `series` R₀, `rates` λₖ from the fastest down, and `residues` rₖ."""

    series: float
    rates: Array
    residues: Array

    @classmethod
    def of(cls, form: BlockForm) -> "Relaxation":
        """The partial fractions of a one-port. It raises ReductionError, with the reason, if they have another form."""
        if form.derivatives:
            raise _refusal("its impedance grows with frequency, as an inductor's does")
        poles, residues = [np.zeros(0, complex)], [np.zeros(0, complex)]
        for rows, block in form.placed():
            values, vectors = np.linalg.eig(block)
            if np.any(np.abs(values.imag) > _ROUNDING * np.abs(values)):
                raise _refusal(f"it oscillates, at {np.abs(values.imag).max():.4g} rad/s")
            if np.linalg.cond(vectors) > 1 / WRITTEN_GAP:
                raise _refusal(f"it has a multiple pole, at {values.real[0]:.4g} rad/s")
            poles.append(values)
            residues.append((form.C[0, rows] @ vectors) * np.linalg.solve(vectors, form.B[rows, 0]))
        return cls._checked(float(form.D[0, 0]), -np.concatenate(poles).real, np.concatenate(residues).real)

    @classmethod
    def _checked(cls, series: float, rates: Array, residues: Array) -> "Relaxation":
        """The terms in order, with equal poles merged and negligible terms dropped. Their signs are checked."""
        order = np.argsort(-rates)
        rates, residues = rates[order], residues[order]
        rates = np.where(np.abs(rates) > _INTEGRATOR * np.abs(rates).max(initial=0.0), rates, 0.0)
        if np.any(rates < 0):
            raise _refusal("it is unstable")
        # Equal poles are one stage.
        starts = np.flatnonzero(np.diff(rates, prepend=np.inf) < -_ROUNDING * rates)
        rates, residues = rates[starts], np.add.reduceat(residues, starts) if len(starts) else residues
        # A term matters most at its own corner, or far beyond all corners.
        points = np.append(rates[rates > 0], _BEYOND_POLES * rates.max(initial=0.0) or 1.0)
        sizes = np.abs(residues) / (points[:, None] + rates)
        totals = sizes.sum(axis=1) + abs(series)
        matters = np.any(sizes > _ROUNDING / max(len(rates), 1) * totals[:, None], axis=0)
        if count := np.count_nonzero(matters & (residues < 0)):
            raise _refusal(
                f"{count} of its {len(rates)} terms {'is' if count == 1 else 'are'} negative, as where heat enters at "
                "one place and is measured at another"
            )
        if series < -_ROUNDING * totals[-1]:
            raise _refusal(f"it has a negative resistance of {series:.3g} at high frequency")
        if not matters.any():
            raise _refusal("it has no dynamics")
        return cls(series if series > _ROUNDING * totals[-1] else 0.0, rates[matters], residues[matters])


def as_two_terminal(model: StateSpace) -> StateSpace:
    """The one-port as an impedance between two pins. A netlist keeps its own."""
    if model.operating_point and model.ports and model.ports.terminals:
        raise _refusal("it holds a constant source")
    own = model.ports or Ports((IMPEDANCE,))
    model = converted_model(with_labels(model, ports=own), of_kind(own, IMPEDANCE))
    ports = of_kind(own, IMPEDANCE)
    return with_labels(model, ports=ports if own.terminals else replace(ports, pins=_PINS, terminals=(_PINS,)))


def foster(impedance: Relaxation) -> Network:
    """The Foster network, in which each term r/(s + λ) is a stage with C = 1/r and R = r/λ."""
    with np.errstate(divide="ignore"):
        return Network(impedance.series, impedance.residues / impedance.rates, 1 / impedance.residues)


def cauer(impedance: Relaxation) -> Network:
    """The Cauer ladder, by Golub and Kahan's bidiagonalization of diag(√λ), started from √r. O(n³).

    The ladder's matrix C^(−½)·G·C^(−½) is BᵀB for a bidiagonal B, with αₖ² = 1/(Rₖ·Cₖ) on its diagonal and
    βₖ² = 1/(Rₖ·Cₖ₊₁) beside that. From C₁ = 1/Σ rₖ on, each element is a product of positive numbers, and nothing
    cancels.
    """
    count = len(impedance.rates)
    roots = np.sqrt(impedance.rates)
    total = impedance.residues.sum()
    right = np.sqrt(impedance.residues / total)[:, None]
    left = np.zeros((count, 0))
    resistances, capacitances = np.full(count, np.inf), np.full(count, 1 / total)
    for k in range(np.count_nonzero(roots)):
        left, alpha = _with_next(left, roots * right[:, -1])
        resistances[k] = 1 / (alpha**2 * capacitances[k])
        if k + 1 < count:
            right, beta = _with_next(right, roots * left[:, -1])
            capacitances[k + 1] = 1 / (beta**2 * resistances[k])
    return Network(impedance.series, resistances, capacitances)


NETWORKS = {"foster": foster, "cauer": cauer}


def _with_next(basis: Array, vector: Array) -> tuple[Array, float]:
    """The orthonormal basis, extended by the part of the vector that lies outside it, and the length of that part."""
    for _ in range(_ORTHOGONALIZATIONS):
        vector = vector - basis @ (basis.T @ vector)
    length = float(np.linalg.norm(vector))
    return np.column_stack([basis, vector / length]), length


def _refusal(reason: str) -> ReductionError:
    return ReductionError(f"the model is no network of positive R and C: {reason}; {_WAYS_OUT}")
