"""What a heading leaves open about its numbers: decibels or a ratio, degrees or radians, and the sign of the phase.

Where the heading and --read-as are silent, the reading that a causal, stable model fits clearly best is taken.
"""

import math
import re
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from mor_cli.formats.answers import answer_among, refuse_answers
from mor_cli.formats.notes import note
from mor_cli.formats.tables.headings import Column, Part
from mor_cli.linalg.arrays import Array
from mor_cli.models.runs import averaged
from mor_cli.response.rational.causality import TELLING_ENTRIES, InterpretedValues, relative_misfits
from mor_cli.runtime.errors import InputError
from mor_cli.tolerances import CLEARLY_WORSE_FIT

_DEGREE = math.pi / 180
# No measured gain is above so many decibels.
_MOST_DECIBELS = 200.0
# A magnitude is a ratio by custom, unless decibels fit better by this factor.
_BETTER = 1.3
# Where there is no custom, this factor decides.
_DECISIVE = 1.7
# A phase that was wrapped jumps by a whole turn, less its own step, which is below this share of a turn.
_LARGEST_STEP = 0.25
_LOSS = re.compile(r"(?i)atten|d(ä|ae)mpfung|(?<![a-z])(insertion.?|return.?)?loss|rejection|isolation")
_CAUSAL = "since a stable model fits that reading clearly best"


class EntryColumns(NamedTuple):
    """One entry of a response: two real columns in some notation, or a complex one with none."""

    notation: str
    columns: list[Column]
    numbers: list[Array]

    @property
    def is_polar(self) -> bool:
        return self.notation in ("magnitude-phase", "db-phase")


class _Convention(NamedTuple):
    """One way to settle what a heading leaves open. The first two fields hold only for columns that state no unit."""

    is_decibels: bool
    is_radians: bool
    is_conjugate: bool

    def has_decibels(self, entry: EntryColumns) -> bool:
        return entry.notation == "db-phase" or (self.is_decibels and _is_unitless_magnitude(entry))

    def phase_unit(self, entry: EntryColumns) -> float:
        """The radians in one unit of the entry's phase."""
        if _is_unitless_phase(entry):
            return 1.0 if self.is_radians else _DEGREE
        return (entry.columns[1].factor or 1.0) if entry.is_polar else 1.0

    def values(self, entry: EntryColumns) -> Array:
        """The entry's complex values by this convention."""
        signed = [column.sign * numbers for column, numbers in zip(entry.columns, entry.numbers)]
        factors = [column.factor or 1.0 for column in entry.columns]
        if entry.is_polar:
            sizes = 10 ** (signed[0] / 20) if self.has_decibels(entry) else factors[0] * signed[0]
            values = sizes * np.exp(1j * self.phase_unit(entry) * signed[1])
        else:
            values = sum(unit * factor * part for unit, factor, part in zip((1, 1j), factors, signed)) + 0j
        return np.asarray(values.conj() if self.is_conjugate else values)

    def reading(self, frequencies: Array, entries: Sequence[EntryColumns]) -> InterpretedValues:
        """The entries by this convention, in the form in which their causality is tested."""
        is_decibels = np.array(list(map(self.has_decibels, entries)))

        def printed(values: Array) -> Array:
            sizes = np.abs(values)
            return np.where(is_decibels, 20 * np.log10(np.maximum(sizes, np.finfo(float).tiny)), sizes)

        values = averaged(frequencies, np.column_stack(list(map(self.values, entries))))[1]
        return InterpretedValues(values, printed, np.array(list(map(self.phase_unit, entries))))


def values_of(frequencies: Array, entries: Sequence[EntryColumns], answers: Sequence[str]) -> list[Array]:
    """The complex values of each entry. `answers` are those of --read-as."""
    for entry in entries:
        _check_units(entry, answers)
    entries = list(map(_as_gain, entries))
    told = answer_among(answers, "conjugate", "no-conjugate")
    signs = [told == "conjugate"] if told else [False, True]
    options = product(_may_be_decibels(entries, answers), _may_be_radians(entries, answers), signs)
    conventions = [_Convention(*option) for option in options]
    chosen = _chosen(frequencies, entries, conventions) if len(conventions) > 1 else conventions[0]
    return list(map(chosen.values, entries))


def _as_gain(entry: EntryColumns) -> EntryColumns:
    """A loss of 6 dB is a gain of −6 dB. Some instruments give it that sign already."""
    first = entry.columns[0]
    if not (entry.is_polar and _LOSS.search(first.text)):
        return entry
    if entry.notation != "db-phase":
        raise InputError(f"{first.text!r} is a loss, and no gain; head it with (dB) if it is in decibels, or invert it")
    if np.median(first.sign * entry.numbers[0]) <= 0:
        return entry
    note(f"{first.text!r} is a loss, so the gain is its negative")
    return entry._replace(columns=[first._replace(sign=-first.sign), *entry.columns[1:]])


def _is_unitless_magnitude(entry: EntryColumns) -> bool:
    return entry.notation == "magnitude-phase" and entry.columns[0].factor is None


def _is_unitless_phase(entry: EntryColumns) -> bool:
    return entry.is_polar and not (entry.columns[1].factor and entry.columns[1].part is Part.PHASE)


def _open_questions(entry: EntryColumns) -> int:
    """How many of its two columns state no unit."""
    return [_is_unitless_magnitude(entry), _is_unitless_phase(entry)].count(True)


def _check_units(entry: EntryColumns, answers: Sequence[str]) -> None:
    """Refuse an entry whose units are not those of a gain, or contradict --read-as. Note any prefix."""
    first, last = entry.columns[0], entry.columns[-1]
    if entry.notation and any(map(np.iscomplexobj, entry.numbers)):
        raise InputError(f"the columns {first.text!r} and {last.text!r} hold complex numbers; give real ones")
    if first.unit.lower() in ("dbm", "dbv") and "db-phase" not in answers:
        raise InputError(
            f"{first.text!r} is a level, and a gain is a ratio; subtract the level of the input, or say --read-as "
            f"db-phase if that was 0 {first.unit}"
        )
    if entry.is_polar and re.search(r"[(\[]%[)\]]", first.text):
        raise InputError(f"{first.text!r} is in percent of something; save it as a plain ratio, or in decibels")
    if entry.is_polar and not _is_unitless_phase(entry):
        refuse_answers(answers, ["degrees" if last.factor == 1 else "radians"], f"{last.text!r} states another unit")
    for column in entry.columns:
        if column.part is not Part.PHASE and column.factor not in (None, 1):
            note(f"the prefix of {column.unit} was taken out: those values were multiplied by {column.factor:g}")


def _may_be_decibels(entries: Sequence[EntryColumns], answers: Sequence[str]) -> list[bool]:
    bare = list(filter(_is_unitless_magnitude, entries))
    if not bare or "magnitude-phase" in answers:
        return [False]
    if negative := [entry.columns[0].text for entry in bare if (entry.numbers[0] < 0).any()]:
        note(f"{negative[0]!r} has negative values, so it is in decibels")
        return [True]
    return [False] if any((entry.numbers[0] > _MOST_DECIBELS).any() for entry in bare) else [False, True]


def _may_be_radians(entries: Sequence[EntryColumns], answers: Sequence[str]) -> list[bool]:
    """The usual reading comes first. Phases beyond one turn of radians are degrees, unless they were unwrapped."""
    if not any(entry.is_polar for entry in entries):
        refuse_answers(answers, ("degrees", "radians"), "the table has no phases")
    if told := answer_among(answers, "degrees", "radians"):
        return [told == "radians"]
    phases = [entry.numbers[1] for entry in entries if _is_unitless_phase(entry)]
    if not any(each.any() for each in phases):
        return [False]
    jump = max(np.abs(np.diff(each)).max(initial=0) for each in phases) / (2 * math.pi)
    if not _are_small(entries):
        return [False, True] if jump < 1 / 2 else [False]
    if 1 - _LARGEST_STEP < jump <= 1 and all(np.ptp(each) <= 2 * math.pi for each in phases):
        note("the phases wrap around after 2π, so they are in radians")
        return [True]
    return [True, False]


def _are_small(entries: Sequence[EntryColumns]) -> bool:
    """Whether the phases without a unit stay within one turn of radians."""
    return all(np.abs(entry.numbers[1]).max() <= 2 * math.pi for entry in entries if _is_unitless_phase(entry))


def _chosen(frequencies: Array, entries: Sequence[EntryColumns], conventions: list[_Convention]) -> _Convention:
    """The convention that a causal model fits best. Among those that fit alike it is the first, which is the usual."""
    magnitude = next((entry.columns[0].text for entry in entries if _is_unitless_magnitude(entry)), "")
    phase = next((entry.columns[1].text for entry in entries if _is_unitless_phase(entry)), "")
    # The entries that leave most open come first.
    telling = sorted(entries, key=_open_questions, reverse=True)[:TELLING_ENTRIES]
    readings = [each.reading(frequencies, telling) for each in conventions]
    if not (frequencies.any() and np.isfinite(frequencies).all() and np.isfinite(readings[0].values).all()):
        return conventions[0]  # the check of the samples will name the line
    misfits = dict(zip(conventions, relative_misfits(np.unique(frequencies), readings)))
    chosen = next(each for each in conventions if misfits[each] <= CLEARLY_WORSE_FIT)
    is_reversed = chosen.is_conjugate != conventions[0].is_conjugate
    # An unstable plant, such as 1/(s − 1), is the conjugate of a stable one. Its gain starts out negative.
    if is_reversed and (chosen.reading(frequencies, telling).values[0].real < 0).all():
        return _chosen(frequencies, entries, [each for each in conventions if not each.is_conjugate])

    def advantage(**change: bool) -> float | None:
        """How many times better the chosen reading fits than the one with this change, if that is open."""
        other = chosen._replace(**change)
        return misfits[other] / misfits[chosen] if other in misfits else None

    if (lead := advantage(is_decibels=not chosen.is_decibels)) is not None:
        _account_for_magnitude(magnitude, chosen.is_decibels, lead)
    if (lead := advantage(is_radians=not chosen.is_radians)) is not None:
        _account_for_phase(phase, chosen.is_radians, lead, _are_small(entries))
    if is_reversed:
        title = telling[0].columns[-1].text
        note(f"the sign of {repr(title) if title else 'the phase'} was reversed, {_CAUSAL}")
    return chosen


def _account_for_magnitude(title: str, is_decibels: bool, lead: float) -> None:
    """A magnitude is a ratio by custom, and a gain is as often in decibels."""
    is_customary = not is_decibels and "gain" not in title.lower()
    if is_customary and lead * _BETTER >= 1:
        if lead < CLEARLY_WORSE_FIT and title:
            note(f"{title!r} states no unit, and is a ratio by convention; for decibels say --read-as db-phase")
    elif lead >= _DECISIVE:
        note(f"{title!r} is {'in decibels' if is_decibels else 'a plain ratio'}, {_CAUSAL}")
    else:
        raise InputError(
            f"{title!r} may be in decibels or a plain ratio, and the data do not show which; say --read-as db-phase or "
            "--read-as magnitude-phase"
        )


def _account_for_phase(title: str, is_radians: bool, lead: float, are_small: bool) -> None:
    subject = f"{title!r} is" if title else "the phases are"
    if not (is_radians or are_small):
        return
    if lead >= _DECISIVE or not are_small:
        note(f"{subject} in {'radians' if is_radians else 'degrees'}, {_CAUSAL}")
    elif is_radians and re.match(r"(?i)(vp|ph|cph)\(", title):
        note(f"{subject} in radians, as ngspice writes them")
    else:
        raise InputError(
            f"{subject} small enough for radians, with no unit, and the data do not show which it is; say "
            "--read-as degrees or --read-as radians"
        )
