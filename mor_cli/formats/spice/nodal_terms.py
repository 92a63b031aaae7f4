"""What lines, and sources that depend on frequency, add to the equations of nodal analysis."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.formats.spice.circuit import Circuit
from mor_cli.formats.spice.nodal_analysis import Equations
from mor_cli.linalg.arrays import Matrix
from mor_cli.models.formulas import Formula
from mor_cli.models.systems import StateSpace
from mor_cli.models.terms import LineMode, Term, with_rational_terms
from mor_cli.models.transfer import from_polynomials, transfer_matrix
from mor_cli.runtime.errors import InputError


def with_circuit_terms(equations: Equations, circuit: Circuit) -> Equations:
    """The equations with the circuit's terms. A formula that is rational becomes states, and so needs no band."""
    A, terms, rational = equations.A, list[Term](), list[Term]()
    for first, second, line in circuit.lines:
        for branch in (first, second):
            current = _column(circuit, [(len(circuit.nodes) + branch, 1.0)])
            A = A - line.ohms * current @ current.T
        terms += _line_terms(circuit, first, second, line)
    for factor, rows in circuit.shaped:
        term = _source_term(circuit, factor, rows)
        if isinstance(factor, Formula) and (ratio := factor.ratio()):
            above, below = (each.coef[::-1] for each in ratio)
            if not (below.any() and np.isfinite(above).all() and np.isfinite(below).all()):
                raise InputError(f"the formula of {factor.name} divides by zero, or overflows; correct it")
            rational.append(term._replace(factor=transfer_matrix([[from_polynomials(above, below)]], 0.0)))
        else:
            terms.append(term)
    if not rational:
        return equations._replace(A=A, terms=terms)
    model = with_rational_terms(StateSpace(A, equations.B, equations.C, equations.D, equations.E), rational)
    forcing = np.pad(equations.forcing, (0, model.order - A.shape[0]))
    E = sparse.eye_array(model.order, format="csc") if model.E is None else model.E
    return Equations(
        model.A, model.B, model.C, model.D, E, forcing, False, [term.padded(model.order) for term in terms]
    )


def _line_terms(circuit: Circuit, first: int, second: int, line: Any) -> Iterator[Term]:
    """At each end, the wave v − Z·i that leaves the line answers the waves v + Z·i that enter it.

    For the sum of the two ends, and for their difference, that is 0 = v − Z·i − Γ(s)·(v + Z·i).
    """
    for sign in (1.0, -1.0):
        ends = ((first, 1.0), (second, sign))
        currents = [(len(circuit.nodes) + branch, weight) for branch, weight in ends]
        voltages = [
            (circuit.branches[branch][side], way * weight)
            for branch, weight in ends
            for side, way in enumerate((1, -1))
        ]
        entering = _column(circuit, voltages) + line.ohms * _column(circuit, currents)
        yield Term(LineMode(line, sign > 0), -_column(circuit, currents) / 2, entering.T)


def _source_term(circuit: Circuit, factor: Any, rows: dict[str, list[tuple[float, ...]]]) -> Term:
    """All the rows of one source drive the same branch, or the same two nodes."""
    first_branch = len(circuit.nodes)
    driven: list[tuple[float, float]] = []
    sensed: list[tuple[float, float]] = []
    for letter, own in rows.items():
        for *places, gain in own:
            if not isinstance(gain, float):
                raise InputError(f"{factor.name} depends on frequency, and cannot follow a free parameter; use --at")
            driven = [(first_branch + places[0], -1.0)] if letter in "eh" else [(places[0], -1.0), (places[1], 1.0)]
            sensed += (
                [(places[-2], gain), (places[-1], -gain)] if letter in "eg" else [(first_branch + places[-1], gain)]
            )
    return Term(factor, _column(circuit, driven), _column(circuit, sensed).T)


def _column(circuit: Circuit, entries: Iterable[tuple[float, float]]) -> Matrix:
    """A sparse column with these values at these nodes and branches, and without ground's row."""
    places, values = np.reshape(list(entries), (-1, 2)).T
    size = len(circuit.nodes) + len(circuit.branches)
    return sparse.csc_array((values, (places.astype(int), np.zeros(len(places), int))), shape=(size, 1))[1:]
