"""What CalculiX writes for *FREQUENCY, SOLVER=MATRIXSTORAGE: job.sti, job.mas and job.dof.

For *HEAT TRANSFER, the matrices are the conductivity job.con and the heat capacity job.sph.
"""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.errors import InputError
from mor_cli.formats.exchange.triangles import mirrored
from mor_cli.formats.plugin import Format
from mor_cli.formats.text import decoded, table_in
from mor_cli.formats.tree import Tree

_STRUCTURE, _HEAT = {".sti": "K", ".mas": "M"}, {".con": "K", ".sph": "M"}


def calculix_files(path: Path) -> list[Path]:
    return [file for suffix in (*_roles(path), ".dof") if (file := path.with_suffix(suffix)).is_file()]


def _roles(path: Path) -> dict[str, str]:
    is_thermal = path.suffix in _HEAT or (
        path.suffix == ".dof" and not path.with_suffix(".sti").is_file() and path.with_suffix(".con").is_file()
    )
    return _HEAT if is_thermal else _STRUCTURE


def _read(path: Path) -> Tree:
    """Each matrix lists its upper triangle as row, column and value. Each row is named node.direction."""
    roles = _roles(path)
    if missing := [path.with_suffix(suffix).name for suffix in roles if not path.with_suffix(suffix).is_file()]:
        raise InputError(
            f"{missing[0]} is not beside it; CalculiX writes the {', '.join(roles)} and .dof files together"
        )
    tables = {
        role: table_in(decoded(path.with_suffix(suffix).read_bytes()), path.with_suffix(suffix).name)
        for suffix, role in roles.items()
    }
    dofs = path.with_suffix(".dof")
    names = decoded(dofs.read_bytes()).replace(".", ":").split() if dofs.is_file() else []
    size = len(names) or int(tables["K"][:, 0].max())
    tree: dict[str, Any] = {"DofName": names}
    for suffix, role in roles.items():
        table, name = tables[role], path.with_suffix(suffix).name
        if table.shape[1] != 3 or table[:, :2].min() < 1 or table[:, :2].max() != size or size > len(table):
            raise InputError(f"{name} does not hold a matrix of {size} rows; it is truncated, or from another run")
        rows, columns = table[:, :2].astype(np.int64).T - 1
        tree[role] = mirrored(sparse.coo_array((table[:, 2], (rows, columns)), shape=(size, size)), "symmetric", name)
    return (
        {"A": -tree["K"], "E": tree["M"], "DofName": names or list(map(str, range(1, size + 1)))}
        if roles is _HEAT
        else tree
    )


CALCULIX = Format("CalculiX", (*_STRUCTURE, *_HEAT, ".dof"), _read)
