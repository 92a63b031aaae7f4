"""File formats. A reader turns a file into named arrays, and one shared step, `assembly`, makes a model of them.

A package adds a format by pointing an entry point in the group `mor_cli.formats` at a `Format`.

Most files need few of the modules here. So this package and those within it import a module when it is first used as
their attribute: a call of `formats.ansys.read_full(path)` imports the reader of ANSYS's files. The modules that every
file passes through name the others in that way, and never in an import statement.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

__all__ = ["Format"]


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


def importer_of(package: str) -> Callable[[str], ModuleType]:
    """A `__getattr__` for the package, which imports the submodule that is asked for."""

    def submodule(name: str) -> ModuleType:
        if not name.isidentifier() or find_spec(f"{package}.{name}") is None:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return import_module(f"{package}.{name}")

    return submodule


if TYPE_CHECKING:
    from mor_cli.formats import ansys as ansys
    from mor_cli.formats import array_pickle as array_pickle
    from mor_cli.formats import calculix as calculix
    from mor_cli.formats import exchange as exchange
    from mor_cli.formats import hdf5 as hdf5
    from mor_cli.formats import matlab as matlab
    from mor_cli.formats import nastran as nastran
    from mor_cli.formats import npz as npz
    from mor_cli.formats import openfast as openfast
    from mor_cli.formats import responses as responses
    from mor_cli.formats import spice as spice
    from mor_cli.formats import sweeps as sweeps
    from mor_cli.formats import tables as tables
    from mor_cli.formats import text as text
else:
    __getattr__ = importer_of(__name__)
