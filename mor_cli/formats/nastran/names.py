"""Nastran names a matrix by its kind and its set: KAA, MAA and BAA, or KAAX, MAAX and BAAX."""

from typing import Any

from mor_cli.formats.exchange.nodal import NodalMatrix, weighted_sum
from mor_cli.formats.notes import leave_out, note
from mor_cli.formats.tree import Tree, unusable
from mor_cli.runtime.phrases import listed

_KINDS = {"K": "K", "M": "M", "damping": "B", "structural": "K4", "B": "P", "Cp": "CP", "Cv": "CV"}


def names_by_role(matrices: dict[str, Any]) -> dict[str, str]:
    """The name of the matrix for each role. It is empty unless just one set has a stiffness and a mass."""
    sets = [name[1:] for name in matrices if name[:1] == "K" and f"M{name[1:]}" in matrices]
    if len(sets) != 1 or not sets[0]:
        return {}
    # A matrix of ports has the set's letter once: PAX goes with KAAX.
    return {
        role: kind + ending
        for ending in (sets[0][1:], sets[0])
        for role, kind in _KINDS.items()
        if ending and kind + ending in matrices
    }


def with_roles(matrices: dict[str, Any]) -> Tree:
    """The matrices by their names, and by the roles that those give them."""
    if placeholders := [name for name, matrix in matrices.items() if _is_placeholder(matrix)]:
        leave_out(f"the empty placeholders {listed(placeholders)}")
        matrices = {name: matrix for name, matrix in matrices.items() if name not in placeholders}
    if not (names := names_by_role(matrices)):
        return matrices
    roles = {role: matrices[name] for role, name in names.items()}
    if "B" in roles and not isinstance(roles["B"], NodalMatrix) and not roles["B"].count_nonzero():
        del roles["B"]
        leave_out(f"the load {names.pop('B')}, which is zero")
    structural = names.pop("structural", None)
    note("by their names, " + ", ".join(f"{role} is {name}" for role, name in names.items()))
    if structural:
        K = roles["K"]
        loss = roles.pop("structural")
        roles["K"] = weighted_sum([(1, K), (1j, loss)]) if isinstance(K, NodalMatrix) else K + 1j * loss
        note(f"{structural} is structural damping, and became the imaginary part of K; --var K={names['K']} drops it")
    dampers = [name for name, matrix in matrices.items() if name[:1] == "B" and _may_damp(matrix, roles["K"])]
    if dampers and "damping" not in roles:
        roles["damping"] = unusable(
            f"{dampers[0]} is named like a damping matrix, but not like one of {names['K']}'s set; say --var "
            f"damping={dampers[0]} if it is, or else --var damping=0"
        )
    return matrices | roles


def _is_placeholder(matrix: Any) -> bool:
    """OUTPUT4 writes a matrix that does not exist as a zero of size 1×1."""
    return not isinstance(matrix, NodalMatrix) and matrix.shape == (1, 1) and not matrix.count_nonzero()


def _may_damp(matrix: Any, stiffness: Any) -> bool:
    if isinstance(matrix, NodalMatrix):
        return not matrix.is_load and bool(matrix.values.any())
    return matrix.shape == stiffness.shape and bool(matrix.count_nonzero())
