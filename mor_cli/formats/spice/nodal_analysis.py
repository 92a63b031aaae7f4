"""Modified nodal analysis, with the signs that show an RLC circuit's passivity: E ≥ 0, A + Aᵀ ≤ 0 and C = Bᵀ."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mor_cli.errors import InputError
from mor_cli.formats.assembly.ports import PORTS
from mor_cli.formats.spice.circuit import Circuit
from mor_cli.formats.spice.ports import Port
from mor_cli.formats.tree import Tree, check_declared_size
from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.models.ports import ADMITTANCE, SCATTERING, USUAL_REFERENCE, Ports


def descriptor_variables(circuit: Circuit, ports: list[Port], name: str, pins: Sequence[str]) -> Tree:
    """The states are the node voltages and then the branch currents."""
    nodes, size = len(circuit.nodes), len(circuit.nodes) + len(circuit.branches)

    def table(rows: Sequence[tuple[float, ...]], width: int) -> tuple[Array, Matrix]:
        found = np.reshape(rows, (-1, width)).T
        return found[:-1].astype(np.int64), sparse.diags_array(found[-1], shape=(found.shape[1],) * 2)

    def unit(places: Array) -> Matrix:
        return sparse.csc_array((np.ones(len(places)), places, np.arange(len(places) + 1)), shape=(size, len(places)))

    def across(ends: Array) -> Matrix:
        return unit(ends[0]) - unit(ends[1])

    matched = [(port.plus, port.minus, 1 / USUAL_REFERENCE) for port in ports if port.kind == SCATTERING]
    r, conductances = table(circuit.elements["r"] + matched, 3)
    c, capacitances = table(circuit.elements["c"], 3)
    b, inductances = table(circuit.branches, 3)
    (k, couplings), (g, g_gains), (e, e_gains), (f, f_gains), (h, h_gains) = (
        table(circuit.elements[letter], width) for letter, width in zip("kgefh", (3, 5, 4, 4, 3))
    )
    currents, roots = unit(nodes + np.arange(b.shape[1])), np.sqrt(np.abs(inductances.diagonal()))
    mutual = couplings @ sparse.diags_array(roots[k[0]] * roots[k[1]], shape=couplings.shape)
    E = across(c) @ capacitances @ across(c).T + currents @ inductances @ currents.T
    E += unit(nodes + k[0]) @ mutual @ unit(nodes + k[1]).T
    A = currents @ across(b).T - across(b) @ currents.T - across(r) @ conductances @ across(r).T
    A -= across(g) @ g_gains @ across(g[2:]).T + across(f) @ f_gains @ unit(nodes + f[2]).T
    A -= unit(nodes + e[0]) @ e_gains @ across(e[1:]).T + unit(nodes + h[0]) @ h_gains @ unit(nodes + h[1]).T

    check_declared_size("the matrix of ports", (size, len(ports)))
    B, is_wave = np.zeros((size, len(ports))), np.array([port.kind == SCATTERING for port in ports])
    for column, port in zip(B.T, ports):
        if port.kind == ADMITTANCE:
            column[nodes + port.branch] = -1
        else:
            column[port.plus] += 1
            column[port.minus] -= 1
    B *= np.where(is_wave, np.sqrt(2 / USUAL_REFERENCE), 1)
    if size == 1:
        raise InputError("the circuit has no node but ground; check the file")
    is_passive = not (g.size or e.size or f.size or h.size) and all(
        values.diagonal().min(initial=0.0) >= 0 for values in (conductances, capacitances, inductances)
    )
    names = [port.name for port in ports]
    labels = _labels(circuit, ports, name, pins, is_passive and _is_physical(k, couplings.diagonal()))
    return {
        "A": sparse.csc_array(A)[1:, 1:], "B": B[1:], "C": B[1:].T, "D": -np.diag(1.0 * is_wave),
        "E": sparse.csc_array(E)[1:, 1:], "InputName": names, "OutputName": names, PORTS: labels,
    }  # fmt: skip


def _is_physical(coils: Array, coefficients: Array) -> bool:
    """Whether the matrix of coupling coefficients is semidefinite, by the pivots of its symmetric factorization."""
    if not coefficients.size:
        return True
    places = np.unique(coils, return_inverse=True)[1].reshape(coils.shape)
    matrix = sparse.csc_array((coefficients, tuple(places))) + (1 + 1e-9) * sparse.eye_array(places.max() + 1)
    try:
        factors = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool(np.all(factors.U.diagonal() > 0))


def _labels(circuit: Circuit, ports: list[Port], name: str, pins: Sequence[str], is_passive: bool) -> Ports:
    spelled = {pin.lower(): pin for pin in pins}
    names = list(circuit.nodes)
    terminals = tuple(
        (spelled.get(names[port.plus], names[port.plus]), spelled.get(names[port.minus], names[port.minus]))
        for port in ports
    )
    pins = pins or list(dict.fromkeys(node for pair in terminals for node in pair if node != "0"))
    references = (USUAL_REFERENCE,) * len(ports) * any(port.kind == SCATTERING for port in ports)
    return Ports(tuple(port.kind for port in ports), references, name, tuple(pins), terminals, is_passive)
