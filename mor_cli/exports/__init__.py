"""Files for simulators. `Export` and `ExportJob` are public, for plugins; the rest is internal."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from mor_cli.formats.registry import NETLIST
from mor_cli.linalg.arrays import EPS
from mor_cli.models.family import Family
from mor_cli.models.systems import StateSpace
from mor_cli.runtime.errors import InputError

__all__ = ["Export", "ExportJob"]
ENTRY_POINT_GROUP = "mor_cli.exports"
# Each module has an EXPORT, and is imported only when it is needed.
_MODULES = dict.fromkeys(NETLIST.extensions, "spice") | {
    ".fmu": "fmu",
    ".c": "c_code",
    ".mo": "modelica",
    ".pch": "dmig",
}
# For messages, which name only the two commonest of SPICE's.
EXTENSIONS = (".cir", ".sp", *(extension for extension, module in _MODULES.items() if module != "spice"))


@dataclass(frozen=True)
class ExportJob:
    """`name` is the file's, without its extension. `about` says in lines of plain text where the model came from and
    how accurate it is. An export may add sentences to `notes` and `warnings`, and plain values to `figures` for the
    report. The model has an `operating_point` only if the file is to take and give absolute signals.
    """

    model: StateSpace
    name: str
    about: tuple[str, ...] = ()
    step: float | None = None
    port_kind: str | None = None
    # In rad/s, if the result was made for a band.
    band: tuple[float, float] | None = None
    warnings: list[str] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)
    discretize: str = "zoh"
    precision: str = "double"
    # Whether its loop will be judged, which then says if the step will do.
    has_plant: bool = False
    # "foster" or "cauer", for a circuit of positive R and C alone.
    network: str | None = None
    # If the file is to keep its parameters. `model` is then the middle member.
    family: Family | None = None
    # Of those parameters, when the file is read back.
    values: tuple[float, ...] = ()
    notes: list[str] = field(default_factory=list)
    # Whether an FMU is to hold no binary.
    source_only: bool = False
    # If the model was reduced from a netlist, which the file is to replace: the number of that netlist's elements.
    source_elements: int = 0


class Signal(NamedTuple):
    name: str
    unit: str


class Written(NamedTuple):
    """What a file says. Its `model` is in seconds, and any constants in the file are one more input, held at 1."""

    model: StateSpace
    # The inputs and then the outputs, where the format names them.
    signals: Sequence[Signal] = ()
    # Whether A is that of x[k+1] − x[k].
    is_incremental: bool = False
    # The relative error of its numbers.
    rounding: float = EPS


class Declared(NamedTuple):
    """All that a file holds, found with no knowledge of the job that wrote it.

    The `model` is in seconds, and has its signals' names and any operating point. The next fields are as in `Written`.
    """

    model: StateSpace | Family
    signals: Sequence[Signal] = ()
    is_incremental: bool = False
    rounding: float = EPS
    # "zoh" or "tustin", if the file holds the steps of a continuous model.
    discretize: str | None = None


@dataclass(frozen=True)
class Export:
    """A simulator's format. It takes real, time-invariant models.

    `write` returns the contents by extension: "" for the file that was named, and each of `companions` for a file
    beside it. `require` gets the job before the reduction, with the full model, and raises InputError for what the
    format cannot hold. `highest_derivative` is that of the input which the outputs may contain. `read` gets
    those contents as bytes, and returns the model that they hold, in seconds.
    """

    name: str
    extensions: tuple[str, ...]
    write: Callable[[ExportJob], Mapping[str, str | bytes]]
    require: Callable[[ExportJob], None] | None = None
    companions: tuple[str, ...] = ()
    highest_derivative: int = 0
    takes_step: bool = False
    is_second_order: bool = False
    # Whether it has pins, to which any load can be connected.
    is_circuit: bool = False
    read: Callable[[Mapping[str, bytes], ExportJob], StateSpace | Written] | None = None
    takes_operating_point: bool = False
    takes_network: bool = False
    takes_family: bool = False
    takes_initial_state: bool = False
    takes_delays: bool = False
    takes_period: bool = False
    # For a file with a binary: raises ReductionError if this machine cannot build it.
    require_compiler: Callable[[], None] | None = None


def export_for(path: Path) -> Export | None:
    """The export for a path's extension, built in or from a plugin, or None if there is none."""
    extension = path.suffix.lower()
    if extension == ".hsp":
        return import_module("mor_cli.exports.spice").FOR_HSPICE
    if extension in _MODULES:
        return import_module(f"mor_cli.exports.{_MODULES[extension]}").EXPORT
    if extension in (".mat", ".npz", ".h5"):
        return None
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            plugin = entry.load()
            if not isinstance(plugin, Export):
                raise TypeError("it is not a mor_cli.exports.Export")
        except Exception as problem:
            if extension == f".{entry.name}":
                raise InputError(
                    f"the export plugin {entry.value} cannot be loaded ({problem}); repair or uninstall it"
                ) from None
        else:
            if extension in plugin.extensions:
                return plugin
    return None
