"""Units as people write them: their spelling in Modelica and FMI, and the conversion from one to another.

Spelling needs no library. Sizes and dimensions come from Pint, which takes half a second to start, so it is imported
only when two units differ by more than their prefixes, or when an FMU must define them.
"""

import math
import re
import unicodedata
from functools import cache
from itertools import product
from typing import Any, NamedTuple

from mor_cli.runtime.errors import InputError
from mor_cli.runtime.quantities import PREFIXES

BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")
_PINT_BASE_UNITS = ("kilogram", "meter", "second", "ampere", "kelvin", "mole", "candela", "radian")

# The symbols that surely are units wherever a name ends in one, and that Modelica knows. Only the first take a prefix.
_METRIC = "g m s A K mol cd rad Hz N Pa J W C V F Ohm S Wb T H l L bar var"
_OTHERS = "min h d degC degF deg rev ft lbf psi"
_SYMBOLS = {symbol: ("", symbol) for symbol in _OTHERS.split()} | {
    prefix + symbol: (prefix, symbol) for symbol in _METRIC.split() for prefix in ("", *PREFIXES)
}
# The metric symbols that are a power of ten away from the coherent unit of SI.
_DECADES = {"g": -3, "l": -3, "L": -3, "bar": 5}
# In this order: patterns of what people write, and what it becomes.
_SPELLINGS = (
    (r"\bo([CF])\b", r"deg\1"),
    (r"(?i:°|deg(?:rees?)?)[ _]?([CF])\b", r"deg\1"), (r"(?i:(?:°|deg(?:rees?)? )?celsius)", "degC"),
    (r"(?i:(?:°|deg(?:rees?)? )?fahrenheit)", "degF"), (r"(?:°|deg ?)K\b", "K"), (r"°|(?i:\bdeg(?:rees?)?\b)", "deg"),
    ("Ω|(?i:ohms?)", "Ohm"), ("μ", "u"), ("−", "-"), (r"\^|\*\*", ""), (r"(?i:\brpm\b)", "rev/min"),
    (r"(?i:(?<![a-z])sec(?![a-z]))", "s"), (r"\bK(?=Ohm|Hz|Pa|[NVAJ]\b|Wh?\b)", "k"),
    (r"(?<=[NW])(?=[msh]\b)|(?<=V)(?=A\b)", "."), (r" */ *", "/"), (r" *[·⋅*] *| +|-(?=[A-Za-z])", "."), (r"^-$", "1"),
)  # fmt: skip
# These as often mean gravity, and degrees of temperature.
_AMBIGUOUS = ("g", "C", "F")
# What engineers mean by a symbol, in Pint's words, where Pint has another meaning or none. The unit on the other side
# of a conversion decides among several.
_MEANINGS = {
    "g": ("gram", "g_0"), "mg": ("milligram", "millig_0"), "ug": ("microgram", "microg_0"), "G": ("g_0",),
    "gal": ("Gal", "gallon"), "C": ("coulomb", "degC"), "F": ("farad", "degF"), "Hz": ("hertz", "rps"),
    "lb": ("pound", "lbf"), "lbs": ("pound", "lbf"), "kips": ("kip",), "mil": ("thou",), "mils": ("thou",),
    "rev": ("turn",), "var": ("VA",), "cfm": ("ft**3/min",), "gpm": ("gallon/min",), "HP": ("hp",), "%": ("percent",),
    "kw": ("kW",), "kpa": ("kPa",), "kmh": ("kph",), "ma": ("mA",), "lpm": ("l/min",), "dps": ("deg/s",),
}  # fmt: skip
# Pint knows these, but they have several sizes (ton, grad) or none (per unit, a level).
_NO_SIZE = re.compile(r"(?i)tons?|grad|pu|db\w*")
# No unit has more characters.
_LONGEST = 40

# A symbol and its power.
Term = tuple[str, int]


class _Size(NamedTuple):
    exponents: tuple[float, ...]
    factor: float
    offset: float


class Unit(NamedTuple):
    """A value in this unit is `factor`·value + `offset` in the product of the base units to these `exponents`.

    Those three import Pint.
    """

    text: str
    terms: tuple[Term, ...]

    @property
    def symbols(self) -> set[str]:
        """The unit's symbols without their prefixes: K and W for mK/W."""
        return {_SYMBOLS[symbol][1] for symbol, _ in self.terms}

    @property
    def prefix_factor(self) -> float:
        """The factor to the unit without prefixes: 1000 for kN/m.

        It is 1 for a unit with g in it, which may be gravity, and for one that is not metric, such as hours or feet.
        """
        is_metric = self.symbols <= {*_METRIC.split(), "degC"}
        may_be_gravity = any(symbol in ("g", "mg") for symbol, _ in self.terms)
        if not is_metric or may_be_gravity:
            return 1.0
        decades = sum(power * _DECADES.get(_SYMBOLS[symbol][1], 0) for symbol, power in self.terms)
        return 10.0 ** (decades + _without_prefixes(self.terms)[1])

    @property
    def exponents(self) -> tuple[int, ...]:
        return tuple(map(int, _sizes(self.terms)[0].exponents))

    @property
    def factor(self) -> float:
        return _sizes(self.terms)[0].factor

    @property
    def offset(self) -> float:
        return _sizes(self.terms)[0].offset


class Conversion(NamedTuple):
    """An absolute value becomes `factor`·value + `offset`, and a difference of two values `factor`·value."""

    factor: float = 1.0
    offset: float = 0.0


def parsed_unit(text: str) -> Unit | None:
    """The unit that a text spells, in Modelica's spelling. None for anything that is not surely a unit."""
    terms = _terms(text)
    if terms is None or any(symbol not in _SYMBOLS for symbol, _ in terms):
        return None
    above, *below = _sides(text)
    divisors = [term for side in below for term in side]
    divisor = f"/({'.'.join(divisors)})" if len(divisors) > 1 else "".join(f"/{term}" for term in divisors)
    spelling = ".".join(above) + divisor
    return None if spelling in _AMBIGUOUS else Unit(spelling, terms)


def name_and_unit(label: str) -> tuple[str, str]:
    """A label's name and its unit, which stands last, as in "speed [m/s]", "speed (m/s)" or "speed, m/s".

    Anything that is not surely a unit is part of the name.
    """
    found = re.fullmatch(r"(.+?)(?:,? *\[(.{1,20})\]|,? +\((.{1,20})\)|, +(\S{1,20}))", label := label.strip())
    unit = found and parsed_unit(found[2] or found[3] or found[4])
    return (found[1], unit.text) if found and unit else (label, "")


def stated_unit(label: str) -> tuple[str, str]:
    """The name, and whatever stands where a unit would, known or not: "ag [g]", "Force(kip)", "flow (scfh)".

    This is for `conversion`. An index as in x[2], an argument as in F(t), and a probe as in v(out) are
    part of the name.
    """
    label = unicodedata.normalize("NFKC", label)
    # A remark may follow square brackets.
    if found := re.fullmatch(r"([^\[\]]+)(\[[^\[\]\d][^\[\]]*\]) +([^\[\]]+)", label):
        label = f"{found[1].strip()} {found[3]} {found[2]}"
    if (known := name_and_unit(label))[1]:
        return known
    found = re.fullmatch(r"(.+?),?\s*(?:\[([^\[\]]+)\]|\(((?:[^()]|\([^()]*\))+)\))", known[0])
    if not found:
        return known
    unit = (found[2] or found[3]).strip()
    is_probe = re.search(r"(?i)(?<![a-z])[vi]\($", found[0][: found.start(3)]) if found[3] else None
    is_node = is_probe and not re.fullmatch(r"[kmuµμn]?[VA]|.+/.+", unit)
    is_index = re.fullmatch(r"[\d\s,:]*", unit)
    is_argument = found[3] in ("t", "k")
    return known if is_node or is_index or is_argument else (found[1], unit)


def conversion(from_unit: str, to_unit: str) -> Conversion:
    """The conversion between two stated units. Raises InputError if either is not known, or their dimensions differ.

    An angle is a dimension of its own, so 1/s is not rad/s. Against an angular speed, a hertz is one turn a second.
    """
    source, target = _terms(from_unit), _terms(to_unit)
    if _sides(from_unit) == _sides(to_unit):
        return Conversion()
    if source is not None and target is not None:
        (plain_source, source_decades), (plain_target, target_decades) = map(_without_prefixes, (source, target))
        if plain_source == plain_target:
            return Conversion(10.0 ** (source_decades - target_decades))
    sizes = [[] if terms is None else _sizes(terms) for terms in (source, target)]
    for text, found in zip((from_unit, to_unit), sizes):
        if not found:
            raise InputError(f"the unit {text} is not known, so {from_unit} cannot be converted to {to_unit}")
    for own, wanted in product(*sizes):
        if own.exponents == wanted.exponents:
            return Conversion(own.factor / wanted.factor, (own.offset - wanted.offset) / wanted.factor)
    raise InputError(f"{from_unit} cannot be converted to {to_unit}")


def _sides(text: str) -> list[list[str]]:
    """The words before the first slash, and those after each."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).strip()
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text)
    return [side.removeprefix("(").removesuffix(")").split(".") for side in text.split("/")]


def _terms(text: str) -> tuple[Term, ...] | None:
    """The words of a unit with their powers, or None if the text is no such product. All after a slash divides."""
    if len(text) > _LONGEST:
        return None
    terms = []
    for k, side in enumerate(_sides(text)):
        if k == 0 and side == ["1"]:  # as in 1/s
            continue
        for word in side:
            if not (found := re.fullmatch(r"([A-Za-z_]+|%|[a-z]+H2O)(-?\d)?", word)):
                return None
            power = int(found[2] or 1)
            terms.append((found[1], -power if k else power))
    return tuple(terms)


def _without_prefixes(terms: tuple[Term, ...]) -> tuple[list[Term], int]:
    """The terms without their prefixes, sorted, and the power of ten that was taken out."""
    plain = []
    decades = 0
    for word, power in terms:
        prefix, symbol = _SYMBOLS.get(word, ("", word))
        plain.append((symbol, power))
        decades += power * PREFIXES.get(prefix, 0)
    return sorted(plain), decades


@cache
def _sizes(terms: tuple[Term, ...]) -> list[_Size]:
    """A size for each meaning of the unit, the plainest first. There are none if it has a word that is not known."""
    sizes = []
    for meanings in product(*(_meanings(word) for word, _ in terms)):
        powers = [power for _, power in terms]
        exponents = [
            sum(power * own.exponents[k] for own, power in zip(meanings, powers)) for k in range(len(BASE_UNITS))
        ]
        factor = math.prod(own.factor**power for own, power in zip(meanings, powers))
        # Within a product, as in degC/W, a degree is a difference.
        sizes.append(_Size(tuple(exponents), factor, meanings[0].offset if powers == [1] else 0.0))
    if terms == (("min", -1),):  # how rpm is written in much of Europe
        sizes += _sizes((("rev", 1), ("min", -1)))
    return sizes


def _meanings(word: str) -> list[_Size]:
    prefix, symbol = ("", word) if word in _MEANINGS else _SYMBOLS.get(word, ("", word))
    if _NO_SIZE.fullmatch(word):
        return []
    # A unit that is spelled out may have any case, as in Watts or OHM.
    spelled = symbol.lower() if symbol == "Ohm" or (len(symbol) > 3 and symbol[1:].islower()) else symbol
    sizes = filter(None, map(_size_in_pint, _MEANINGS.get(symbol, (spelled,))))
    return [size._replace(factor=size.factor * 10.0 ** PREFIXES.get(prefix, 0)) for size in sizes]


def _size_in_pint(name: str) -> _Size | None:
    import pint

    try:
        zero, one = (_registry().Quantity(value, name) for value in (0.0, 1.0))
        offset = zero.to_base_units().magnitude
        step = (one - zero).to_base_units()
    except (pint.PintError, ValueError):
        return None
    powers = dict(step.unit_items())
    if not set(powers) <= set(_PINT_BASE_UNITS):
        return None
    return _Size(tuple(powers.get(base, 0) for base in _PINT_BASE_UNITS), step.magnitude, offset)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
