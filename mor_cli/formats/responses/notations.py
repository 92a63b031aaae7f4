"""Units and notations that the files of responses share."""

from collections.abc import Sequence

import numpy as np

from mor_cli.formats.notes import note
from mor_cli.linalg.arrays import Array
from mor_cli.models.validation import first_bad_sample
from mor_cli.runtime.errors import InputError

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}


def complex_values(first: Array, second: Array, notation: str) -> Array:
    """The complex numbers that two real columns give in one of the NOTATIONS. Phases are in degrees."""
    if notation == "real-imaginary":
        return first + 1j * second
    return (10 ** (first / 20) if notation == "db-phase" else first) * np.exp(1j * np.radians(second))


def require_good_samples(frequencies: Array, values: Array, lines: Sequence[int]) -> None:
    """Refuse a faulty sample by its line in the file, and note any frequencies that stand twice."""
    if fault := first_bad_sample(frequencies, values):
        raise InputError(f"the sample at line {lines[fault[0]]} {fault[1]}")
    if repeats := len(frequencies) - len(np.unique(frequencies)):
        note(f"{repeats} of the samples repeat a frequency, with values that agree, and were averaged")
