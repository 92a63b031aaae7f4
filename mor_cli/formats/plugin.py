"""What a format plugin provides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Format:
    """A file format.

    `read` returns the variables by name: arrays, SciPy sparse matrices, strings, lists (one entry for each time
    step, or names) and nested mappings. `write` stores such a mapping. `recognizes` gets the first 4096 bytes of
    a file; without it the extension decides.
    """

    name: str
    extensions: tuple[str, ...]
    read: Callable[[Path], Mapping[str, Any]]
    write: Callable[[Path, Mapping[str, Any]], None] | None = None
    recognizes: Callable[[bytes], bool] | None = None
