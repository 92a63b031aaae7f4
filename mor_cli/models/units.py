"""Units as people write them, in the spelling of Modelica and FMI."""

import math
import re
import unicodedata
from typing import NamedTuple

BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")


class Unit(NamedTuple):
    """A value in this unit is `factor`·value + `offset` in the product of the base units to these `exponents`."""

    text: str
    exponents: tuple[int, ...]
    factor: float = 1.0
    offset: float = 0.0


# Each symbol's factor, and its exponents in the order of BASE_UNITS. Only these take a prefix.
_METRIC: dict[str, tuple[float, ...]] = {
    "g": (1e-3, 1), "m": (1, 0, 1), "s": (1, 0, 0, 1), "A": (1, 0, 0, 0, 1), "K": (1, 0, 0, 0, 0, 1),
    "mol": (1, 0, 0, 0, 0, 0, 1), "cd": (1, 0, 0, 0, 0, 0, 0, 1), "rad": (1, 0, 0, 0, 0, 0, 0, 0, 1),
    "Hz": (1, 0, 0, -1), "N": (1, 1, 1, -2), "Pa": (1, 1, -1, -2), "J": (1, 1, 2, -2), "W": (1, 1, 2, -3),
    "C": (1, 0, 0, 1, 1), "V": (1, 1, 2, -3, -1), "F": (1, -1, -2, 4, 2), "Ohm": (1, 1, 2, -3, -2),
    "S": (1, -1, -2, 3, 2), "Wb": (1, 1, 2, -2, -1), "T": (1, 1, 0, -2, -1), "H": (1, 1, 2, -2, -2),
    "l": (1e-3, 0, 3), "L": (1e-3, 0, 3), "bar": (1e5, 1, -1, -2), "var": (1, 1, 2, -3),
}  # fmt: skip
_OTHERS: dict[str, tuple[float, ...]] = {
    "min": (60, 0, 0, 1), "h": (3600, 0, 0, 1), "d": (86400, 0, 0, 1), "degC": _METRIC["K"],
    "degF": (5 / 9, *_METRIC["K"][1:]), "deg": (math.pi / 180, *_METRIC["rad"][1:]),
    "rev": (2 * math.pi, *_METRIC["rad"][1:]), "ft": (0.3048, 0, 1), "lbf": (4.4482216152605, 1, 1, -2),
    "psi": (6894.757293168, 1, -1, -2),
}  # fmt: skip
_OFFSETS = {"degC": 273.15, "degF": 459.67 * 5 / 9}
_PREFIXES = {"": 1, "f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1, "h": 1e2, "k": 1e3,
             "M": 1e6, "G": 1e9}  # fmt: skip
_SYMBOLS = {
    prefix + symbol: (scale * factor, *exponents)
    for symbol, (factor, *exponents) in _METRIC.items()
    for prefix, scale in _PREFIXES.items()
} | _OTHERS
# In this order: patterns of what people write, and what it becomes.
_SPELLINGS = (
    (r"(?:°|deg) ?([CF])\b", r"deg\1"), (r"°|\bdegrees?\b", "deg"), ("Ω|[Oo]hms?", "Ohm"), ("μ", "u"), ("−", "-"),
    (r"\^|\*\*", ""), (r"(?i:\brpm\b)", "rev/min"), (r"\bsec\b", "s"), (r"(?<=[NW])(?=[msh]\b)|(?<=V)(?=A\b)", "."),
    (r" */ *", "/"), (r" *[·⋅*] *| +|-(?=[A-Za-z])", "."), (r"^-$", "1"),
)  # fmt: skip
# These as often mean gravity, and degrees of temperature.
_AMBIGUOUS = ("g", "C", "F")


def parsed_unit(text: str) -> Unit | None:
    """None for anything that is not surely a unit."""
    text = unicodedata.normalize("NFKC", text).strip()
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text)
    above, *below = (side.removeprefix("(").removesuffix(")").split(".") for side in text.split("/"))
    below_all, factor, exponents = [term for side in below for term in side], 1.0, [0] * len(BASE_UNITS)
    for sign, terms in ((1, above * (above != ["1"])), (-1, below_all)):
        for term in terms:
            if not (found := re.fullmatch(r"([A-Za-z]+)(-?\d)?", term)) or found[1] not in _SYMBOLS:
                return None
            power, (scale, *own) = sign * int(found[2] or 1), _SYMBOLS[found[1]]
            factor *= scale**power
            for k, exponent in enumerate(own):
                exponents[k] += power * int(exponent)
    divisor = f"/({'.'.join(below_all)})" if below_all[1:] else "".join(f"/{term}" for term in below_all)
    text = ".".join(above) + divisor
    return None if text in _AMBIGUOUS else Unit(text, tuple(exponents), factor, _OFFSETS.get(text, 0.0))


def name_and_unit(label: str) -> tuple[str, str]:
    """A unit stands last, as in "speed [m/s]", "speed (m/s)" or "speed, m/s". Anything else is part of the name."""
    found = re.fullmatch(r"(.+?)(?:,? *\[(.{1,20})\]|,? +\((.{1,20})\)|, +(\S{1,20}))", label := label.strip())
    unit = found and parsed_unit(found[2] or found[3] or found[4])
    return (found[1], unit.text) if found and unit else (label, "")
