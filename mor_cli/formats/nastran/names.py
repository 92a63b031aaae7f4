"""Nastran names a matrix by its kind and its set: KAA, MAA and BAA, or KAAX, MAAX and BAAX."""

from typing import Any

from mor_cli.formats.tree import Tree, assume


def with_roles(matrices: dict[str, Any]) -> Tree:
    sets = [name[1:] for name in matrices if name[0] == "K" and f"M{name[1:]}" in matrices]
    if len(sets) != 1 or not sets[0]:
        return matrices
    # A matrix of ports has the set's letter once: PAX goes with KAAX.
    roles = {"K": "K", "M": "M", "damping": "B", "B": "P", "Cp": "CP", "Cv": "CV"}
    names = {
        role: kind + ending
        for ending in (sets[0][1:], sets[0])
        for role, kind in roles.items()
        if ending and kind + ending in matrices
    }
    assume("by their names, " + ", ".join(f"{role} is {name}" for role, name in names.items()))
    return matrices | {role: matrices[name] for role, name in names.items()}
