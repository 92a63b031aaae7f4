"""Values that Octave stores the same way in its text and its HDF5 files."""

from typing import Any

import numpy as np

from mor_cli.formats.tree import Tree, check_declared_size


def struct_elements(fields: Tree) -> Any:
    """A struct array, like an object, is stored as one cell for each field."""
    elements = [
        dict(zip(fields, values)) for values in zip(*(cell for cell in fields.values() if isinstance(cell, list)))
    ]
    return elements[0] if len(elements) == 1 else elements


def octave_range(base: float, limit: float, increment: float) -> Any:
    count = max(0, int((limit - base) / increment + 1 + 1e-10)) if increment else int(limit)
    check_declared_size("a range", [count])
    return base + increment * np.arange(count)[None]
