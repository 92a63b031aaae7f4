"""The terms of a netlist's free parameters. Its expressions prove it affine in them; its members give the terms."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.formats.notes import collected
from mor_cli.formats.spice.circuit import Circuit
from mor_cli.formats.spice.varying import NotAffine, Varying, bounds
from mor_cli.formats.tree import PORTS, TERMS, Tree
from mor_cli.linalg.arrays import EPS, Matrix
from mor_cli.runtime.errors import InputError

_ROLES = "ABCDE"
# A constant term is zero if it is within so many roundings of the entry that it was taken from.
_ROUNDINGS = 1e3
# Two steady states are the same to within this share, which is well above the accuracy with which each is found.
_SAME_STATE = 1e-8

Ranges = Mapping[str, tuple[float, float]]


def prove_affine(circuit_at: Callable[[Mapping[str, Any]], Circuit], ranges: Ranges) -> bool:
    """Writes the circuit out with the parameters as symbols, and raises InputError unless each entry is affine in them.

    Returns whether no conductance, capacitance or inductance is negative anywhere in the ranges.
    """
    try:
        with collected():
            circuit = circuit_at({name: Varying({name: 1.0}, ranges) for name in ranges})
        rows = circuit.elements
        inductances = [branch[2] for branch in circuit.branches]
        passives = [*(row[-1] for letter in "rc" for row in rows[letter]), *inductances]
        gains = [row[-1] for letter in "efgh" for row in rows[letter]]
        mutuals = [k * (inductances[int(one)] * inductances[int(other)]) ** 0.5 for one, other, k in rows["k"]]
        for value in (*passives, *gains, *mutuals):
            if isinstance(value, Varying) and value.power != 1:
                raise NotAffine(value)
    except NotAffine as fault:
        raise _not_affine(" with ".join(fault.args)) from None
    return all(bounds(value)[0] >= 0 for value in passives)


def with_terms(read: Callable[[Mapping[str, float]], Tree], ranges: Ranges, stays_positive: bool) -> Tree:
    """The variables of a circuit that is affine in its parameters, with a term such as E_c for each.

    A term is the slope (X(p + h·eₖ) − X(p))/h from the lowest corner p to the high end of parameter k, which is exact
    for an affine X. `read` gives the variables at some values, and is called once for each parameter and twice more.
    """
    # An element of value 0 may have no entry or another form, so a range from 0 is entered at its middle.
    lows = {name: low or high / 2 for name, (low, high) in ranges.items()}
    tree = dict(read(lows))
    if TERMS in tree:
        raise InputError("a family cannot hold lines or tables; choose one member with --at")
    first = _matrices(tree)
    slopes = {}
    is_passive = stays_positive and tree[PORTS].is_passive
    for name, (low, high) in ranges.items():
        far = high or low / 2
        with collected():
            other = read(lows | {name: far})
        if other["A"].shape != tree["A"].shape:
            raise _not_affine(name)
        _require_same_steady_state(tree, other, name)
        is_passive = is_passive and other[PORTS].is_passive
        slopes[name] = {role: (matrix - first[role]) / (far - lows[name]) for role, matrix in _matrices(other).items()}
    for role, matrix in first.items():
        constant = matrix - sum(lows[name] * slopes[name][role] for name in ranges)
        tree[role] = constant.multiply(abs(constant) > _ROUNDINGS * EPS * abs(matrix)).tocsc()
        tree |= {f"{role}_{name}": own[role] for name, own in slopes.items() if own[role].count_nonzero()}
    # A subcircuit keeps its own defaults, where it can be read with them.
    with collected(), suppress(InputError):
        own = read({})[PORTS]
        tree[PORTS] = replace(tree[PORTS], parameters=own.parameters, global_parameters=own.global_parameters)
    return tree | {PORTS: replace(tree[PORTS], is_passive=is_passive)}


def _require_same_steady_state(one: Tree, other: Tree, name: str) -> None:
    for role in ("InputOffset", "OutputOffset"):
        first, second = one.get(role, 0.0), other.get(role, 0.0)
        if np.max(np.abs(first - second)) > _SAME_STATE * np.max(np.abs(first)):
            raise InputError(
                f"the steady state of the circuit's constant sources moves with {name}, which --param cannot follow; "
                f"list values with --sweep {name}=V1,V2,…"
            )


def _matrices(tree: Tree) -> dict[str, Matrix]:
    return {role: sparse.csc_array(tree[role]) for role in _ROLES if tree.get(role) is not None}


def _not_affine(culprit: str) -> InputError:
    return InputError(
        f"the circuit's equations are not affine in {culprit}. They are in a capacitance, an inductance, a gain and a "
        "conductance, so write a resistor as {1/g} and give g the range; or list values with --sweep NAME=V1,V2,…"
    )
