"""The signals and the degrees of freedom that a list on the command line names."""

import re
from collections.abc import Sequence

import numpy as np

from mor_cli.errors import InputError, listed
from mor_cli.formats.exchange.nodal import DIRECTIONS
from mor_cli.linalg.arrays import Array
from mor_cli.models.units import name_and_unit

# CalculiX expands a node of a beam or a shell into several of one name, and ties it to the mean of the outer ones.
# By their number: those among them.
_OUTER = {2: (0, 1), 3: (0, 2), 4: (0, 1, 2, 3), 8: (0, 1, 2, 3)}
_TEMPERATURE = ("0", "11", "20", "TEMP")


def unit_ports(
    entries: Sequence[str], dofs: Sequence[str], is_fixed: Array, option: str, kind: str, notes: list[str]
) -> tuple[Array, tuple[str, ...]]:
    """A column for each degree of freedom, and its name."""
    size, columns, names = len(is_fixed), [], []
    if not dofs and any(":" in entry for entry in entries):
        raise InputError(f"{option} has NODE:DOF, but this file has no node numbers; give rows from 1 to {size}")
    for entry in entries:
        node, colon, direction = entry.partition(":")
        entry = f"{node}{colon}{DIRECTIONS.get(direction.upper(), direction)}"
        # A temperature is direction 0 in CalculiX's rows, 11 in its input, and 20 or TEMP in ANSYS.
        if direction.upper() in _TEMPERATURE and entry not in dofs:
            entry = next((name for each in _TEMPERATURE if (name := f"{node}:{each}") in dofs), entry)
        twins = [row for row, name in enumerate(dofs) if name == entry] if colon else []
        if twins and _is_partly_eliminated(node, dofs):
            note = f"a support has removed some rows of node {node}, so {entry} may be held, or differ from CalculiX's"
            notes += [note] * (note not in notes)
        if len(twins) > 1:
            groups = [[twins[k] for k in _OUTER.get(len(twins), range(len(twins)))]]
            note = f"{entry} stands for {len(twins)} rows, as in a beam or a shell; it is the mean of {len(groups[0])}"
            notes += [note] * (note not in notes)
        else:
            groups = [[row] for row in positions_of([entry], dofs, size, option, "degrees of freedom", notes)]
        for rows in groups:
            if is_fixed[rows].any():
                raise InputError(f"{option} names a degree of freedom that is held fixed; choose one that can move")
            columns.append(np.bincount(rows, minlength=size) / len(rows))
            names.append(f"{kind} {dofs[rows[0]] if dofs else rows[0] + 1}")
    return np.transpose(columns), tuple(names)


def _is_partly_eliminated(node: str, dofs: Sequence[str]) -> bool:
    """In a mesh with expanded nodes, a free one has equally many rows in each direction."""
    counts = {dofs.count(f"{node}:{direction}") for direction in (1, 2, 3)}
    return len(set(dofs)) < len(dofs) and (len(counts) > 1 or not counts <= {0, 1, *_OUTER})


def positions_of(
    entries: Sequence[str], names: Sequence[str], count: int, option: str, what: str, notes: list[str]
) -> list[int]:
    """Counting from 0; all of them if there are no entries. A name may be given without its unit."""
    positions: list[int] = []
    for entry in _rejoined(entries, names):
        found = re.fullmatch(r"(\d{1,18})(?:-(\d{1,18}))?", entry)
        if found and not (entry in names and not 1 <= int(found[1]) <= count):
            if entry in names and names[int(found[1]) - 1] != entry:
                place = names.index(entry) + 1
                notes.append(
                    f"{option} {entry} was taken as a position; for the one named {entry}, say {option} {place}"
                )
            first, last = int(found[1]), int(found[2] or found[1])
            if not 1 <= first <= last <= count:
                raise InputError(f"{option} {entry} is out of range; the {what} count from 1 to {count}")
            positions += range(first - 1, last)
            continue
        matches = [k for k, name in enumerate(names) if name == entry]
        matches = matches or [
            k for k, name in enumerate(names) if entry in (name.partition(",")[0], name_and_unit(name)[0])
        ]
        if len(matches) != 1:
            similar = [name for name in dict.fromkeys(names) if entry.casefold() in name.casefold()]
            known = (
                f"the {what} {'like it ' * bool(similar)}are {listed(map(repr, similar or dict.fromkeys(names)), 12)}"
            )
            known = known if names else f"the {what} have no names"
            raise InputError(
                f"{option} {entry} names {'several' if matches else 'none'}; {known}. Numbers from 1 to {count} also do"
            )
        positions += matches
    return positions if entries else list(range(count))


def _rejoined(entries: Sequence[str], names: Sequence[str]) -> list[str]:
    """A list is cut at its commas, and a name may hold one before its unit."""
    joined: list[str] = []
    for entry in entries:
        if joined and f"{joined[-1]}, {entry}" in names:
            entry = f"{joined.pop()}, {entry}"
        joined.append(entry)
    return joined
