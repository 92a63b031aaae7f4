"""From the unit of a signal's column to that of its input."""

import math
import re
from contextlib import suppress

from mor_cli.formats.notes import note
from mor_cli.formats.tables.headings import Column, is_unit, unit_at_end
from mor_cli.formats.tables.time_tables import prefix_of
from mor_cli.models.units import Conversion, conversion, stated_unit
from mor_cli.runtime.errors import InputError


def conversion_for(column: Column, label: str, is_absolute: bool, is_calibrated: bool) -> Conversion:
    """How the values of a column become those of the input with this `label`.

    They are converted to the input's unit if both state one. An input that states none takes the column's, without its
    prefix. `is_calibrated` says that the user gave a factor, which then stands in for a conversion that is not known.
    """
    own, wanted = _units(column, label, is_calibrated)
    if not own:
        return Conversion()
    if not wanted:
        if (factor := prefix_of(column)) != 1:
            note(f"{column.text!r} was multiplied by {factor:g} to drop its prefix, since {label} states no unit")
        elif re.fullmatch("[gG]", own) and not is_calibrated:
            note(f"{column.text!r} stays in g, since {label} states no unit; --signal-scale 9.80665 gives m/s²")
        return Conversion(factor)
    try:
        factor, offset = conversion(own, wanted)
    except InputError as refusal:
        if is_calibrated:
            note(f"--signal-scale leads from {own} to {wanted}")
            return Conversion()
        raise InputError(
            f"the column {column.text!r} is not in a unit of the input {label!r}: {refusal}; correct the heading, or "
            "for a single input give the factor with --signal-scale"
        ) from None
    if offset and not is_absolute:
        note(f"{column.text!r} is a change, of {factor:g} {wanted} a degree; --operating-point makes it absolute")
    elif offset or not math.isclose(factor, 1):
        note(f"{column.text!r} was converted to {wanted}: times {factor:g}" + (f", plus {offset:g}" if offset else ""))
    return Conversion(factor, offset if is_absolute else 0.0)


def units_differ(first: str, second: str) -> bool:
    """Whether two signals that are to be joined state units, in brackets or in their names, that are not the same."""
    try:
        own, wanted = _units(Column(first), second, is_calibrated=False)
        return bool(own and wanted) and not math.isclose(conversion(own, wanted).factor, 1)
    except InputError:
        return True


def _units(column: Column, label: str, is_calibrated: bool) -> tuple[str, str]:
    """The units of a column and of its input. A name's end, as in F_kN, is a unit if the other has one that fits."""
    name, own = stated_unit(column.text)
    input_name, wanted = stated_unit(label)
    if name == input_name and not own:
        return "", wanted
    units = own or _unit_in(name), wanted or _unit_in(input_name)
    # Two subscripts, as of i_d and i_s, are no units of time.
    if not own and not wanted and all(len(end) == 1 and end.islower() for end in units):
        return column.unit, ""
    if not all(units) or not (change := _conversion_if_any(*units)):
        return own or column.unit, wanted
    # a_g is as often the ground's acceleration, and x_in the input.
    # T_C is in °C beside T_K, and may be the cold side beside T [K].
    subscripts = ("g", "in", "C", "F") if own or wanted else ("g", "in")
    doubtful = [end for end in units if end in subscripts and end not in (own, wanted)]
    is_plain = not doubtful or change == Conversion()
    if not is_plain and not is_calibrated:
        raise InputError(
            f"{doubtful[0]} may be a unit or part of a name in {column.text!r} and {label!r}; put units in brackets, "
            "or for a single input give the factor with --signal-scale"
        )
    return units if is_plain else ("", "")


def _unit_in(name: str) -> str:
    """The unit that ends a name, or that is the whole name as in kW. A single letter is a symbol and no unit."""
    return unit_at_end(name)[1] or (name if len(name) > 1 and is_unit(name) else "")


def _conversion_if_any(own: str, wanted: str) -> Conversion | None:
    with suppress(InputError):
        return conversion(own, wanted)
    return None
