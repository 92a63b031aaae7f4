"""The .raw record of a T3Ster thermal tester: microseconds, and the counts of a 12-bit converter on a diode's voltage.

Lines 7 to 10 hold the volts of one count, the sensor's volts per kelvin, the voltage at the middle of the range, and
the number of samples. A .pwr file of the same name holds the power. The layout is as PyRth reads it.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mor_cli.formats.answers import TIME_ANSWERS, refuse_answers
from mor_cli.formats.notes import note
from mor_cli.formats.text import decoded, numbers_in, table_in
from mor_cli.formats.tree import Tree
from mor_cli.linalg.arrays import Array
from mor_cli.models.time_response import AT_START, STEP, THERMAL
from mor_cli.runtime.errors import InputError

_HEADER_LINES = 10
_FULL_SCALE = 2**12 - 1
# The record names itself within so many bytes.
_FIRST_LINE = 200


def is_t3ster(head: bytes) -> bool:
    return bool(re.match(r"\W*T3Ster\*\s+TIME\s+RESPONSE", decoded(head[:_FIRST_LINE])))


def read_t3ster(path: Path, answers: Sequence[str]) -> Tree:
    """A thermal impedance, or with --read-as step the sensor's voltage."""
    refuse_answers(answers, TIME_ANSWERS.keys() - {STEP, THERMAL, "offset"}, "it is a T3Ster record")
    lines = decoded(path.read_bytes()).split("\n")
    header = numbers_in(" ".join(line.replace("#", "") for line in lines[6:_HEADER_LINES]), "its header")
    table = table_in("\n" * _HEADER_LINES + "\n".join(lines[_HEADER_LINES:]), path.name)
    if len(header) != 4 or table.shape != (header[3], 2):
        raise InputError("it does not hold the times and counts that its header announces; copy it again")
    volts_a_count, sensitivity, middle, _ = header
    microseconds, counts = _within_range(table).T
    times = 1e-6 * microseconds
    volts = middle + volts_a_count * (counts - _FULL_SCALE / 2)
    note("it is a T3Ster record, whose times are microseconds and whose counts were made volts by its header")
    if STEP in answers:
        return {"time": times, "step_response": volts, "Offset": AT_START, "OutputName": ["sensor [V]"]}
    if not sensitivity:
        raise InputError("its header has no sensitivity; say --read-as step for the sensor's voltage")
    note(f"its header gives the sensor {1e3 * abs(sensitivity):g} mV/K")
    # A diode's voltage falls as it warms. Only changes of the temperature are known.
    kelvin = (volts[-1] - volts) / abs(sensitivity)
    is_cooling = np.median(kelvin[: len(kelvin) // 2]) > 0
    watts = _power(path.with_suffix(".pwr"))
    if not is_cooling:
        kelvin = kelvin - kelvin[0]
    elif watts:
        watts = -watts
    return {
        "time": times,
        "thermal_response": kelvin,
        "Offset": AT_START,
        "StepSize": watts,
        "InputName": ["P [W]"],
        "OutputName": ["junction [K]"],
    }


def _within_range(table: Array) -> Array:
    """The converter is overdriven while the current switches. Later on, that spoils the curve."""
    is_clipped = (table[:, 0] <= 0) | (table[:, 1] <= 0) | (table[:, 1] >= _FULL_SCALE)
    if not is_clipped.any():
        return table
    last = int(np.flatnonzero(is_clipped)[-1])
    if last >= len(table) // 2:
        raise InputError(f"its converter is still overdriven at {1e-6 * table[last, 0]:g} s; measure in a wider range")
    note(f"the samples up to {1e-6 * table[last, 0]:g} s overdrive the converter, and were left out")
    return table[last + 1 :]


def _power(path: Path) -> float | None:
    found = path.is_file() and re.search(r"(?im)^power(?:step)?\s*=\s*(\S+)", decoded(path.read_bytes()))
    if not found:
        return None
    watts = abs(float(numbers_in(found[1], path.name)[0]))
    note(f"{path.name} gives the heating power as {watts:g} W")
    return watts
