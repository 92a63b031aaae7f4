"""The heading of a table's column, parsed into its quantity, its part, its sign and its unit.

heading = [sign] words [unit]. A unit stands in brackets, after a slash, or last. Words are whole, and never substrings.
"""

import math
import re
import unicodedata
from enum import Enum
from typing import NamedTuple

from mor_cli.models.units import parsed_unit
from mor_cli.runtime.quantities import PREFIXES, seconds_per


class Part(Enum):
    """What a column holds of a frequency response."""

    FREQUENCY = "frequency"
    REAL = "real part"
    IMAGINARY = "imaginary part"
    PHASE = "phase"
    DECIBELS = "magnitude in decibels"
    MAGNITUDE = "magnitude"


class Column(NamedTuple):
    """A column's heading, parsed.

    `factor` leads to rad/s, to radians, or to the unit without its prefixes. It is None if no unit is stated.
    """

    text: str
    part: Part | None = None
    # The words that are neither part nor unit.
    quantity: str = ""
    sign: int = 1
    factor: float | None = None
    unit: str = ""


# Where a heading has several, the first counts: "gain (real)" is a real part.
_WORDS = {
    Part.REAL: "re real realteil",
    Part.IMAGINARY: "im imag img imaginary imaginärteil",
    Part.PHASE: "phase ph phz phs pha phi angle ang arg theta θ φ ϕ deg degrees",
    Part.DECIBELS: "db logmag",
    Part.MAGNITUDE: "mag magn magnitude abs amp ampl amplitude gain mod modulus betrag linmag lin |",
}
# These say a part only where no such word does.
_SYMBOLS = {
    Part.REAL: "' vr ir r rs resistance g gp conductance",
    Part.IMAGINARY: "'' \" vi ii x xs reactance b bp susceptance",
    Part.PHASE: "vp ip",
    Part.DECIBELS: "vdb idb",
    Part.MAGNITUDE: "vm",
}
_NO_QUANTITY = frozenset(" ".join((*_WORDS.values(), *_SYMBOLS.values(), "part minus neg")).split())
# As in zreal and reZ.
_COMPOUND = re.compile(
    r"(?!sim|him|res)(?:([shyzg])(re|real|im|imag|img|mod|mag|phz|ph|phase|db)|(re|im|abs|mag|arg|db)([shyzg]))"
)
_FREQUENCY = re.compile(r"freq(?:s|uenc\w+|uenz)?|fréquence|frecuencia|stimulus")
_ANGULAR = ("omega", "ω", "w", "angular")
_SHORT_FREQUENCIES = [[word] for word in ("f", *_ANGULAR[:3])]
_WORD = re.compile(r"[A-Z]+(?![^\W\dA-Z_])|[A-Z]?[^\W\dA-Z_]+|\d+|''|['\"|]")
_GROUP = re.compile(r"\[([^\[\]]*+)\]|\(((?:[^()]|\([^()]*+\))*+)\)")
_PROBE = re.compile(r"(?i)(?<![a-z])[vi](?:db|[primx])?$")
_NEGATED = re.compile(r"(?i)(?:^|[\s:(])(?:-(?=[^\W\d]|\|)|(?:minus|neg)(?![a-z]))")
# Instruments write KHz, and hasty people ghz.
_FREQUENCY_PREFIXES = {"": 0, "K": 3, "g": 9, "t": 12, "μ": -6} | {each: PREFIXES[each] for each in "umkMGT"}
# Only so many characters of a title are parsed.
_LONGEST = 200
_TIME = re.compile(
    r"(?i)\W*(?:(?:elapsed|rel(?:ative)?|sim(?:ulation)?|pulse|flow|heating|test|total|run|unix|epoch|date)[\s_/-]*)?"
    r"(?:t_?[p1]?|time[ _]?stamp|times?|(?:uhr)?zeit|zeitstempel|temps|tiempo|duration|(?<=pulse.)width|elapsed"
    r"|date|datum)(?![^\W_])"
)
# Units of time that, as a title, are as often something else: a height, a minimum, a deviation, a heart rate.
_ALSO_NO_TIMES = ("s", "h", "d", "min", "std", "tag", "hr", "ps", "us", "ns")
# Units that a line of units may hold, besides those that are surely units anywhere.
_OTHER_UNITS = re.compile(
    r"(?i)[gcf%-]|gal|in|inch(es)?|feet|kips?|lbs?|kgf|hp|kw|kpa|atm|mmhg|mph|mps|kph|kmh|knots?|gpm|cfm|lpm|dps|ma"
    r"|volts?|amps?|watts?|kelvin|newtons?"
)


def parsed_heading(text: str) -> Column:
    """What one title says. For example, "-Im(Z) [kOhm]" is an imaginary part of z, with sign −1 and factor 1000."""
    rest = unicodedata.normalize("NFKC", text[:_LONGEST].replace("º", "°")).strip().lstrip("#%! \t")
    rest = rest.translate(str.maketrans("−′’", "-''"))
    sign = -1 if _NEGATED.search(rest) else 1
    rest, unit, (implied, factor) = _without_unit(rest)
    words = [word.lower() for word in _WORD.findall(re.sub(r"dB(?![a-z])", " db ", rest))]
    if compound := next(filter(None, map(_COMPOUND.fullmatch, words)), None):
        words = [
            piece for word in words for piece in (filter(None, compound.groups()) if word == compound[0] else [word])
        ]
    part = _first_of(_WORDS, words)
    is_called_frequency = any(map(_FREQUENCY.fullmatch, words)) or words in _SHORT_FREQUENCIES
    if not part and (implied is Part.FREQUENCY or is_called_frequency):
        if implied is not Part.FREQUENCY:
            factor = 1.0 if set(words) & set(_ANGULAR) else None
        return Column(text, Part.FREQUENCY, " ".join(words), sign, factor, unit)
    part = part or _first_of(_SYMBOLS, words) or (implied if implied is not Part.FREQUENCY else None)
    # An analyser calls each trace a gain, and its unit says which part of that.
    if (implied is Part.DECIBELS and part is not Part.PHASE) or (implied is Part.PHASE and "gain" in words):
        part = implied
    elif part is Part.PHASE and implied is not Part.PHASE:
        factor = math.pi / 180 if {"deg", "degrees"} & set(words) else None
    elif implied and part is not implied:  # an angle or a speed that was measured keeps its unit
        factor = 1.0
    quantity = " ".join(word for word in words if word not in _NO_QUANTITY)
    return Column(text, part, quantity, sign, factor, unit)


def is_time(column: Column) -> bool:
    """Whether it is called a time, or by a unit of time. T in kelvin is a temperature, and T1 is no time either."""
    if re.match(r"(?i)x(?:.axis)? *[(\[]", column.text):  # as oscilloscopes have it
        return bool(seconds_of(column))
    if re.search(r"(?i)pulse\W*(duration|width|length)", column.text) and seconds_of(column):  # as datasheets have it
        return True
    if not (found := _TIME.match(column.text)):
        word = re.sub(r"(?i)^(?:elapsed|total)", "", column.text).strip("#_[]() ")
        return bool(seconds_per(word)) and (word == "s" or word.lower() not in _ALSO_NO_TIMES)
    rest = column.text[found.end() :].strip()
    if seconds_of(column):
        return True
    is_letter = len(found[0].strip("#% ")) <= 3
    return (not rest and found[0][-1] != "1") or (not is_letter and rest[:1] in ("(", "[", "/"))


def seconds_of(column: Column) -> float | None:
    """The seconds in the unit of time that is the last word of the heading."""
    word = "".join(re.findall(r"[^\W\d_]+", column.text)[-1:])
    is_divisor = re.search(rf"[(\[].*/\s*{word}", column.text)
    return None if is_divisor else seconds_per(re.sub(r"^\w*[a-z]{3}(?=[A-Z])", "", word))  # also of timeMs


def unit_at_end(title: str) -> tuple[str, str]:
    """The name, and what may be a unit with no brackets around it: F_kN, F/kip, "F in kN". Or else the title alone."""
    for gap in re.finditer(r"(?<=\S)(?: +in +|[\s_,/]+)", title[:_LONGEST]):
        # Where a name can hold no slash, km/h is km_h or km_per_h.
        if is_unit(rest := re.sub(r"_per_|_", "/", title[gap.end() :])):
            return title[: gap.start()], rest
    return title, ""


def is_unit(word: str) -> bool:
    """Whether a whole cell is a unit."""
    return bool(seconds_per(word) or _meaning(word) or _OTHER_UNITS.fullmatch(word))


def _first_of(table: dict[Part, str], words: list[str]) -> Part | None:
    return next((part for part, known in table.items() if set(words) & set(known.split())), None)


def _without_unit(text: str) -> tuple[str, str, tuple[Part | None, float | None]]:
    """The other words, the unit, and what the unit says."""
    masked = _GROUP.sub(lambda group: "." * len(group[0]), text)
    # After a gap, only a unit that is no ordinary word or letter counts.
    for mark in re.finditer(r"^|/|[\s_,:.]+(?:in\s+)?|(?<=[a-z])(?=[kKMG]?Hz$|dB$|Deg$|Rad$|°)", masked):
        unit = text[mark.end() :].strip()
        meaning = None if unit[:1] in "([" else _meaning(unit)
        if meaning and (mark[0] == "/" or meaning[0] or re.search("Ω|(?i:ohm)|.S$|/", unit)):
            return text[: mark.start()], unit, meaning
    for group in reversed(list(_GROUP.finditer(text))):
        unit = (group[1] or group[2] or "").strip()
        if not _PROBE.search(text[: group.start()]) and (meaning := _meaning(unit)):
            return f"{text[: group.start()]} {text[group.end() :]}", unit, meaning
    return text, "", (None, None)


def _meaning(unit: str) -> tuple[Part | None, float] | None:
    """The part that a unit implies, and its factor. None for what is no unit."""
    if found := re.fullmatch(r"(\w?)(?:((?i:hz|hertz))|(?i:rad(?:ians?)?\s*(?:/|_|_?per_?)\s*s(?:ec\w*)?))", unit):
        power = PREFIXES["M"] if unit == "mhz" else _FREQUENCY_PREFIXES.get(found[1])
        return None if power is None else (Part.FREQUENCY, 10.0**power * (2 * math.pi if found[2] else 1))
    if unit.lower() in ("rpm", "cpm", "1/min"):
        return Part.FREQUENCY, math.pi / 30
    if unit.lower() in ("°", "deg", "degree", "degrees", "grad", "rad", "radian", "radians"):
        return Part.PHASE, 1.0 if unit[0] in "rR" else math.pi / 180
    if re.fullmatch(r"(?i)db(?:[vmcΩ]|ohm|\W.*)?", unit):
        return Part.DECIBELS, 1.0
    known = parsed_unit(unit)
    return (None, known.prefix_factor) if known else None
