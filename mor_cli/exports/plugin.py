"""What an export provides, and what it is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mor_cli.models.systems import StateSpace


@dataclass(frozen=True)
class ExportJob:
    """`name` is the file's, without its extension. `about` says in lines of plain text where the model came from and
    how accurate it is. An export may add sentences to `warnings`, and plain values to `figures` for the report.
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


@dataclass(frozen=True)
class Export:
    """A format that is only written. It takes real, time-invariant models.

    `write` returns the contents by extension: "" for the file that was named, and each of `companions` for a file
    beside it. `require` gets the job before the reduction, with the full model, and raises InputError for what the
    format cannot hold. `highest_derivative` is that of the input which the outputs may contain.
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
