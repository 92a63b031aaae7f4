"""The units that a file states beside its numbers: as TimeUnit, as freq_unit, or in an attribute of a dataset."""

import math

from mor_cli.errors import InputError
from mor_cli.formats.assembly.matrices import texts
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.tables.headings import parsed_heading
from mor_cli.models.sampling import time_unit_named
from mor_cli.quantities import seconds_per


def time_unit(variables: Variables) -> str:
    """MATLAB's name for the model's unit of time. Empty if the file states none."""
    return time_unit_named(next(iter(texts(variables.get("TimeUnit"))), ""))


def seconds_of_variable(variables: Variables, name: str, otherwise: str = "") -> float | None:
    """The seconds in the unit of a variable of times, if it or the file as a whole, `otherwise`, states one."""
    if not (unit := _unit_of(variables, name) or otherwise):
        return None
    if (seconds := seconds_per(unit)) is None:
        raise InputError(f"the unit {unit[:40]} of {name} is not known; write s, ms, us, ns, min or h")
    return seconds


def hertz_in(variables: Variables, name: str, otherwise: str = "") -> float | None:
    """The same for a variable of frequencies."""
    if not (unit := _unit_of(variables, name) or otherwise):
        return None
    if (radians := parsed_heading(f"frequency [{unit.replace('TimeUnit', 's')}]").factor) is None:
        raise InputError(f"the unit {unit[:40]} of {name} is not known; write Hz, kHz, MHz, GHz or rad/s")
    return radians / (2 * math.pi)


def _unit_of(variables: Variables, name: str) -> str:
    found = (variables.get(f"{name}{ending}") for ending in ("_unit", "_units", "Unit", "Units"))
    return next((unit for value in found for unit in texts(value) if unit), "")
