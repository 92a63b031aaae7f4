"""The options that say which error counts, and those of a signal in time."""

import math
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from numbers import Number as AnyNumber
from numbers import Real
from typing import Any

from mor_cli.options import (
    GOAL,
    SOLVER,
    Choice,
    File,
    Flag,
    Number,
    Option,
    Options,
    Time,
    entries,
    is_path,
    origin_text,
)
from mor_cli.options.reading import Names
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.quantities import HertzBand, frequency_band, ohms


class FrequencyBand(Option[tuple[float, float] | str | None, tuple[float, float] | None]):
    """A pair in rad/s. One that was given in hertz is a `HertzBand`, so that the report speaks hertz too."""

    def parse(self, given: Any) -> tuple[float, float]:
        band = frequency_band(given) if isinstance(given, str) else given
        if isinstance(band, tuple | list) and len(band) == 2 and None in band:
            band = (band[0] or 0.0, math.inf if band[1] is None else band[1])
        if not (isinstance(band, Collection) and len(band) == 2 and all(isinstance(end, Real) for end in band)):
            raise InputError(f"--band {band} is not a pair of frequencies; give LO:HI")
        low, high = map(float, band)
        if not 0 <= low < high:
            raise InputError(f"--band {low:g}:{high:g} is empty; give LO:HI with 0 ≤ LO < HI")
        return band if isinstance(band, HertzBand) else (low, high)

    def recorded(self, value: Any) -> dict[str, Any]:
        return {"band": value, "band_unit": "Hz"} if isinstance(value, HertzBand) else {"band": value}


class Loads(Option[float | Sequence[float] | str | None, tuple[float, ...] | None]):
    """Ohms, in ascending order."""

    def parse(self, given: Any) -> tuple[float, ...]:
        loads = {ohms(entry, self.flag, "a list of ohms, such as 50 or 0.1,50,10k") for entry in entries(given)}
        if not loads:
            raise InputError("--load names no load; give ohms, such as 50")
        for load in loads:
            if not 0 < load < math.inf:
                raise InputError(f"--load {load:g} is impossible; give a finite number above 0")
        return tuple(sorted(loads))


class Plants(File):
    """One or several, held as a tuple. A list of numbers, or of their rows, is one constant matrix."""

    unset = ()

    def parse(self, given: Any) -> tuple[Any, ...]:
        if not isinstance(given, list | tuple):
            return (given,)
        is_matrix = isinstance(given, list) and given and all(isinstance(entry, AnyNumber | list) for entry in given)
        return (given,) if is_matrix else tuple(given)

    def paths(self, value: Any) -> list[str]:
        return [os.fspath(each) for each in value if is_path(each)]

    def recorded(self, value: Any) -> dict[str, Any]:
        origins = list(map(origin_text, value))
        return {self.name: origins[0] if len(origins) == 1 else origins or None}


@dataclass(kw_only=True)
class LoopOptions(Options):
    section = GOAL

    plant: Plants = Plants("FILE[:NAME]", "MODEL is its controller: keep the loop stable.", repeatable=True)
    feedback: Choice = Choice(("negative", "positive"), "The sign of that loop.  [default: negative]")

    @property
    def feedback_sign(self) -> int:
        return 1 if self.feedback == "positive" else -1


@dataclass(kw_only=True)
class GoalOptions(LoopOptions):
    band: FrequencyBand = FrequencyBand("LO:HI", "Only this range matters: in rad/s, or as in 0:200Hz or 1MHz:5GHz.")
    assume_stable: Flag = Flag("Do not look for a large model's unstable poles beyond --band.", section=SOLVER)
    per_output: Flag = Flag("Weigh each output by its own size.")
    per_input: Flag = Flag("Weigh each input by its own size.")
    relative: Flag = Flag("The error relative to the gain matters, at every frequency.")
    load: Loads = Loads("R[,R...]", "The circuit works between loads of so many ohms.")
    keep_nodes: Names = Names("LIST", "These nodes of a netlist stay, and it is reduced as a layout.")
    input_weight: File = File("FILE", "A model that weights the error's inputs.")
    output_weight: File = File("FILE", "A model that weights the error's outputs.")
    horizon: Time = Time("T", "Only the first T seconds of the impulse response matter.")
    regularization: Number = Number("BETA", "Relative errors count gains below BETA as BETA.")


class Columns(Option[str | int | Sequence[int | str] | None, tuple[str, ...]]):
    unset = ()

    def parse(self, given: Any) -> tuple[str, ...]:
        # A comma within brackets, as in v(a,b), is part of a title.
        return entries(re.split(r",(?![^(\[]*[)\]])", given) if isinstance(given, str) else given)


class Factor(Number):
    allowed = "a finite number other than 0"

    def allows(self, value: float) -> bool:
        return value != 0


@dataclass(kw_only=True)
class SignalOptions(Options):
    """In Python, a signal may be a pair (times, values), or an array with the times in its first column."""

    section = GOAL

    signal: File = File("FILE", "A table of time, and a column for each input.")
    column: Columns = Columns("NAME|N[,...]", "Its column for each input, by title or by number from 1.")
    signal_step: Time = Time("T", "The time between its rows, if it has no times.")
    signal_scale: Factor = Factor("X", "Multiply its values by X.")


class Start(File):
    """FILE[:NAME], or one of the words below. In Python, it may be the numbers themselves."""

    REST, STEADY = "rest", "steady"

    def parse(self, given: Any) -> Any:
        return os.fspath(given) if is_path(given) else given

    def paths(self, value: Any) -> list[str]:
        return [] if is_word(value, self.REST) or is_word(value, self.STEADY) else super().paths(value)


def is_word(given: Any, word: str) -> bool:
    return isinstance(given, str) and given == word


@dataclass(kw_only=True)
class StartOptions(Options):
    section = GOAL

    initial: Start = Start("FILE[:NAME]|rest", "The initial state.  [default: the model's x0, or rest]")
