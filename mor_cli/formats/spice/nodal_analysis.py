"""Modified nodal analysis, with the signs that show an RLC circuit's passivity: E ≥ 0, A + Aᵀ ≤ 0 and C = Bᵀ."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mor_cli.formats.notes import note
from mor_cli.formats.spice.circuit import Circuit, as_array
from mor_cli.formats.spice.ports import Port
from mor_cli.formats.tree import PORTS, TERMS, Tree, check_declared_size
from mor_cli.linalg.arrays import EPS, Array, Matrix, norm
from mor_cli.models.base import OperatingPoint
from mor_cli.models.ports import ADMITTANCE, IMPEDANCE, SCATTERING, USUAL_REFERENCE, Ports
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed

if TYPE_CHECKING:
    from mor_cli.models.terms import Term

# A steady state is approached in at most so many implicit steps, each this many of the circuit's typical time
# constants long. It is reached when a step moves the outputs by less than this share.
_MOST_STEPS, _LONG_STEP, _SETTLED = 20, 1e13, 1e-10
# Coils with a coefficient of 1 make a singular matrix, which this shift of the diagonal lets pass as semidefinite.
_FULL_COUPLING = 1e-9


class Equations(NamedTuple):
    """E x' = A x + B u + forcing, y = C x + D u. The forcing is that of the constant sources."""

    A: Matrix
    B: Array
    C: Array
    D: Array
    E: Matrix
    forcing: Array
    is_passive: bool
    # What lines, and sources that depend on frequency, add to A.
    terms: Sequence["Term"] = ()


def descriptor_variables(
    circuit: Circuit, ports: list[Port], name: str, pins: Sequence[str], simulators: Sequence[str]
) -> Tree:
    """The model's variables. `simulators` are those that the netlist may be written for."""
    A, B, C, D, E, forcing, is_passive, terms = equations = nodal_equations(circuit, ports)
    names = [port.name for port in ports]
    tree = {"A": A, "B": B, "C": C, "D": D, "E": E, "InputName": names, "OutputName": names}
    if terms:
        tree[TERMS] = terms
    if forcing.any():
        sources = listed(source.name for source in circuit.sources if source.constant)
        if point := _operating_point(equations, ports):
            tree |= {"InputOffset": point.inputs, "OutputOffset": point.outputs}
            note(f"the model is the change from the steady state of its sources {sources}; a SPICE file keeps that")
        else:
            note(f"the constant sources {sources} lead to no steady state, so the model has no operating point")
    return tree | {PORTS: replace(_labels(circuit, ports, name, pins, is_passive), simulators=tuple(simulators))}


def nodal_equations(circuit: Circuit, ports: list[Port]) -> Equations:
    """The equations of modified nodal analysis, for the node voltages v and then the branch currents i.

    With the incidence matrices N of the resistors, capacitors and branches, and their values G, C and L, they are

        N_c C N_cᵀ v' = −N_r G N_rᵀ v − N_b i + (the currents into the ports)
        L i' = N_bᵀ v − (the voltages at the admittance ports)

    Couplings add k·√(L₁L₂) to L, and controlled sources add their gains to A. Ground's row and column are dropped. The
    cost is linear in the number of elements, besides a sparse factorization of the coupling coefficients.
    """
    nodes = len(circuit.nodes)
    size = len(circuit.nodes) + len(circuit.branches)

    def table(rows: Sequence[tuple[float, ...]], width: int) -> tuple[Array, Matrix]:
        """The nodes or branches of some elements, with a column for each, and their values as a diagonal matrix."""
        found = as_array(rows, width).T
        return found[:-1].astype(np.int64), sparse.diags_array(found[-1], shape=(found.shape[1],) * 2)

    def unit(places: Array) -> Matrix:
        """These columns of the identity."""
        return sparse.csc_array((np.ones(len(places)), places, np.arange(len(places) + 1)), shape=(size, len(places)))

    def across(ends: Array) -> Matrix:
        """The incidence matrix of elements between these nodes."""
        return unit(ends[0]) - unit(ends[1])

    matched = [(port.plus, port.minus, 1 / port.ohms) for port in ports if port.kind == SCATTERING]
    r, conductances = table(circuit.elements["r"] + matched, 3)
    c, capacitances = table(circuit.elements["c"], 3)
    b, inductances = table(circuit.branches, 3)
    (k, couplings), (g, g_gains), (e, e_gains), (f, f_gains), (h, h_gains) = (
        table(circuit.elements[letter], width) for letter, width in zip("kgefh", (3, 5, 4, 4, 3))
    )
    currents = unit(nodes + np.arange(b.shape[1]))
    roots = np.sqrt(np.abs(inductances.diagonal()))
    mutual = couplings @ sparse.diags_array(roots[k[0]] * roots[k[1]], shape=couplings.shape)
    E = across(c) @ capacitances @ across(c).T + currents @ inductances @ currents.T
    E += unit(nodes + k[0]) @ mutual @ unit(nodes + k[1]).T
    A = currents @ across(b).T - across(b) @ currents.T - across(r) @ conductances @ across(r).T
    A -= across(g) @ g_gains @ across(g[2:]).T + across(f) @ f_gains @ unit(nodes + f[2]).T
    A -= unit(nodes + e[0]) @ e_gains @ across(e[1:]).T + unit(nodes + h[0]) @ h_gains @ unit(nodes + h[1]).T

    check_declared_size("the matrix of ports", (size, len(ports)))
    B = np.zeros((size, len(ports)))
    is_wave = np.array([port.kind == SCATTERING for port in ports])
    for column, port in zip(B.T, ports):
        if port.kind == ADMITTANCE:
            column[nodes + port.branch] = -1
        else:
            column[port.plus] += 1
            column[port.minus] -= 1
    # A wave drives 2/√R into its load and sees v/√R. Among waves alone, states that are √2 times smaller make C = Bᵀ.
    roots = np.sqrt([port.ohms for port in ports])
    state_scale = np.sqrt(2) if is_wave.all() else 1.0
    C = (B * np.where(is_wave, 1 / roots, 1)).T
    B = B * np.where(is_wave, 2 / roots, 1)
    if is_wave.all():
        B = B / state_scale
        C = B.T.copy(order="K")
    if size == 1:
        raise InputError("the circuit has no node but ground; check the file")
    has_controlled_sources = g.size or e.size or f.size or h.size or circuit.shaped
    are_positive = all(each.diagonal().min(initial=0.0) >= 0 for each in (conductances, capacitances, inductances))
    is_passive = are_positive and not has_controlled_sources and _is_physical(k, couplings.diagonal())
    forcing = np.zeros(size)
    for source in circuit.sources:
        if source.letter == "v":
            forcing[nodes + circuit.branch_numbers[source.name.lower()]] -= source.constant
        else:
            forcing[source.plus] -= source.constant
            forcing[source.minus] += source.constant
    A, E = (sparse.csc_array(matrix)[1:, 1:] for matrix in (A, E))
    equations = Equations(
        A, B[1:], C[:, 1:], -np.diag(np.where(is_wave, 1.0, 0.0)), E, forcing[1:] / state_scale, is_passive
    )
    if not (circuit.lines or circuit.shaped):
        return equations
    from mor_cli.formats.spice.nodal_terms import with_circuit_terms

    return with_circuit_terms(equations, circuit)


def _operating_point(equations: Equations, ports: list[Port]) -> OperatingPoint | None:
    """A steady state with no input, or failing that with 50 Ω at each port. Each costs one sparse factorization.

    It is approached by long steps h of the implicit Euler method, (E/h − A) Δx = A x + forcing. These find it even
    where A is singular, as at a node that only capacitors touch.
    """
    A, B, C, _, E, forcing = equations[:6]
    for factor, left, right in equations.terms:
        if not np.isfinite(at_dc := factor(np.zeros(1, complex))[0].real):
            return None
        A = A + at_dc * left @ right
    rate = abs(A).max() / (abs(E).max() or 1.0) / _LONG_STEP
    resistors = {IMPEDANCE: 1 / USUAL_REFERENCE, ADMITTANCE: USUAL_REFERENCE, SCATTERING: 0.0}
    for loads in (np.zeros(len(ports)), np.array([resistors[port.kind] for port in ports])):
        loaded = A - sparse.csc_array(B * loads) @ sparse.csc_array(C)
        states = np.zeros(len(B))
        with suppress(RuntimeError):  # it is singular
            factors = splu(sparse.csc_array(rate * E - loaded))
            for _ in range(_MOST_STEPS):
                states += (step := factors.solve(loaded @ states + forcing))
                if norm(C @ step) <= _SETTLED * norm(outputs := C @ states) + EPS * norm(C) * norm(states):
                    return OperatingPoint(0.0 - loads * outputs, outputs)
    return None


def _is_physical(coils: Array, coefficients: Array) -> bool:
    """Whether the matrix of coupling coefficients is semidefinite, by the pivots of its symmetric factorization."""
    if not coefficients.size:
        return True
    places = np.unique(coils, return_inverse=True)[1].reshape(coils.shape)
    matrix = sparse.csc_array((coefficients, tuple(places))) + (1 + _FULL_COUPLING) * sparse.eye_array(places.max() + 1)
    try:
        factors = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool(np.all(factors.U.diagonal() > 0))


def _labels(circuit: Circuit, ports: list[Port], name: str, pins: Sequence[str], is_passive: bool) -> Ports:
    """The circuit's ports, with the pins, nodes and parameters that an export needs to take its place."""
    spelled = {pin.lower(): pin for pin in pins}
    names = list(circuit.nodes)
    terminals = tuple(
        (spelled.get(names[port.plus], names[port.plus]), spelled.get(names[port.minus], names[port.minus]))
        for port in ports
    )
    shared = tuple(node for node in circuit.global_nodes if pins and node not in spelled)
    pins = pins or list(dict.fromkeys(node for pair in terminals for node in pair if node != "0"))
    kinds = tuple(port.kind for port in ports)
    return Ports(
        kinds,
        (USUAL_REFERENCE,) * len(ports) if SCATTERING in kinds else (),
        name,
        tuple(pins),
        terminals,
        is_passive,
        shared,
        tuple(circuit.parameters.items()),
        tuple(circuit.idle_parameters),
        tuple(circuit.global_parameters.items()),
        elements=circuit.element_count,
    )
