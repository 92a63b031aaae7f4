"""The states over time as a .npz file. They are written as they come, so that they are never all in memory."""

import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from mor_cli.linalg.arrays import Array


def write_array(path: Path, times: Array, states: Iterable[Array], size: int, names: Sequence[str]) -> None:
    """`time`, `states` with a row of this size for each time, and any names of its columns as `DofName`."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, values in {"time": times, "DofName": np.array(names)}.items():
            if values.size:
                with archive.open(f"{name}.npy", "w") as member:
                    np.lib.format.write_array(member, values)
        with archive.open("states.npy", "w", force_zip64=True) as member:
            header = {"descr": "<f8", "fortran_order": False, "shape": (len(times), size)}
            np.lib.format.write_array_header_1_0(member, header)
            for row in states:
                member.write(row.astype("<f8").tobytes())
