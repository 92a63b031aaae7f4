"""Quantities as people type them in options: a number, an optional prefix, and an optional unit, as in 4.7nF.

SPICE ignores case and takes any suffix for a scale, so 1M is a thousandth and 1F is 1e-15. In SI they are a million and
a farad. Such text is refused, with the two ways to write what was meant. This module imports nothing heavy.
"""

import math
import re
import unicodedata
from numbers import Real

from mor_cli.runtime.errors import InputError

# The power of ten of each prefix of SI. Tables' headings use these too.
PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "d": -1, "h": 2, "k": 3, "M": 6, "G": 9, "T": 12}
# The scales that SPICE and SI share, which options take in either case. SPICE's `meg` is SI's M.
_SCALES = {"": 0, "meg": 6} | {prefix.lower(): PREFIXES[prefix] for prefix in "fpnumkGT"}
_QUANTITY = re.compile(r"([-+]?(?:\d++\.?\d*+|\.\d++))(?:[eE]([-+]?\d{1,4}))?\s*+(\S*+)")

# The seconds in each unit of time, by its symbol and by its other names.
_TIMES = (
    (1e-12, "ps", "psec picosecond"),
    (1e-9, "ns", "nsec nanosecond"),
    (1e-6, "us", "usec micro microsecond"),
    (1e-3, "ms", "msec milli millisecond"),
    (1.0, "s", "sec second sek sekunde sekunden seconde"),
    (60.0, "min", "minute minuten"),
    (3600.0, "h", "hr hour std stunde stunden heure"),
    (86400.0, "d", "day tag tage jour"),
    (604800.0, "week", "week"),
)
_SECONDS = {symbol: seconds for seconds, symbol, _ in _TIMES} | {
    name + plural: seconds for seconds, _, names in _TIMES for name in names.split() for plural in ("", "s")
}
_OHMS = ("Ω", "ohm", "ohms")
_PARAMETER_UNITS = (*_OHMS, "F", "H", "V", "A", "W", "J", "N", "Pa", "s", "Hz", "m")
# With one of these after it, M is mega: nobody who means a thousandth writes 1MHz or 1MΩ.
_AFTER_MEGA = ("Hz", "HZ", "hz", "Ω", "Ohm", "Ohms", "ohm", "ohms", "Pa", "W")
# Suffixes that SPICE takes for a scale, and that in SI are the unit of some parameter.
_SCALE_OR_UNIT = {"F": "f", "K": "k", "N": "n", "T": "t", "g": "G", "Pa": "p"}


class Seconds(float):
    """A time that was given with a unit. A plain number is in the model's own unit of time."""


class HertzBand(tuple[float, float]):
    """A band in rad/s that was given in hertz."""


def seconds_per(unit: str) -> float | None:
    """The seconds in a unit of time such as ms, MIN or hours. None for any other word."""
    return _SECONDS.get(_plain(unit).lower())


def ohms(given: object, option: str, what: str = "a resistance in ohms, such as 50, 4.7k or 1MΩ") -> float:
    """One resistance, such as 50, 4.7k, 50Ω or 1MOhm. A refusal says that the `option` is not `what` it takes."""
    return _quantity(given, option, _OHMS, what)[0]


def plain_quantity(given: object, option: str) -> float:
    """A number with no unit, such as 0.5 or 2k."""
    return _quantity(given, option, (), "a number, such as 0.5, 1e-6 or 2k")[0]


def any_quantity(given: object, option: str) -> float:
    """The value of a parameter, such as 5, 4.7n or 4.7nF. A unit is for the reader, and converts nothing."""
    found = _QUANTITY.fullmatch(_plain(str(given)))
    if found and (suffix := found[3]) in _SCALE_OR_UNIT:
        number = found[0].removesuffix(suffix).strip()
        raise InputError(
            f"{option} {given} has two meanings, since {suffix} is a scale in SPICE and a unit in SI; write "
            f"{number}{_SCALE_OR_UNIT[suffix]} for the scale, or {number} for the unit"
        )
    return _quantity(given, option, _PARAMETER_UNITS, "a quantity, such as 5, 4.7n or 4.7nF")[0]


def time_span(given: object, option: str) -> float:
    """A time, such as 0.01, 10m, 10ms or 2h. With a unit, it comes back as `Seconds`."""
    if isinstance(given, Seconds):
        return given
    found = _QUANTITY.fullmatch(_plain(str(given)))
    # Fractions of a second are read below, as a prefix and a unit.
    if found and (seconds := seconds_per(found[3])) and seconds >= 1:
        return Seconds(_scaled(found, 0) * seconds)
    value, unit = _quantity(given, option, ("s", "sec"), "a time, such as 0.01, 10ms or 2h")
    return Seconds(value) if unit else value


def frequency_band(text: str) -> tuple[float, float]:
    """LO:HI in rad/s, from text in rad/s or in hertz. Either end may be left out.

    A plain number takes the other end's unit with its prefix, so 1:5GHz starts at 1 GHz.
    """
    what = "LO:HI, such as 0.1:100, 50:, 0:200Hz or 1MHz:5GHz"
    if text.count(":") != 1:
        raise InputError(f"--band {text} is not {what}")
    ends = [_plain(end) for end in text.split(":")]
    suffixes = [found[3] if (found := _QUANTITY.fullmatch(end)) else None for end in ends]
    shared = next((suffix for suffix in suffixes if suffix and suffix.lower().endswith(("hz", "rad/s"))), "")
    in_hertz = shared.lower().endswith("hz")
    band = []
    for end, suffix, default in zip(ends, suffixes, (0.0, math.inf)):
        if end.lower() in ("", "inf", "infinity"):
            band.append(math.inf if end else default)
            continue
        is_plain_number = suffix == "" and float(end) != 0
        value, unit = _quantity(end + shared if is_plain_number else end, "--band", ("Hz", "rad/s"), what)
        is_hertz = unit == "Hz" if unit else in_hertz
        band.append(2 * math.pi * value if is_hertz else value)
    return HertzBand(band) if in_hertz else (band[0], band[1])


def _quantity(given: object, option: str, units: tuple[str, ...], what: str) -> tuple[float, str]:
    """The value without its prefix, and which of the `units` it has, if any."""
    if isinstance(given, Real):
        return float(given), ""
    if found := _QUANTITY.fullmatch(_plain(str(given))):
        # The longest prefix first, so that a lone m is milli and meg is not m.
        for prefix in (found[3][:3], found[3][:1], ""):
            written = found[3][len(prefix) :]
            unit = next((each for each in ("", *units) if each.lower() == written.lower()), None)
            if prefix.lower() in _SCALES and unit is not None:
                return _scaled(found, _power_of(prefix, written, found[0], option)), unit
    raise InputError(f"{option} {given} is not {what}")


def _power_of(prefix: str, unit: str, text: str, option: str) -> int:
    """The power of ten of a prefix before this unit. An M that may be milli or mega is refused."""
    if prefix == "M" and unit in _AFTER_MEGA:
        return PREFIXES["M"]
    # All in lower case, mhz is as often a hasty MHz.
    if prefix == "M" or prefix + unit == "mhz":
        number = text.removesuffix(prefix + unit).strip()
        unit = unit.replace("hz", "Hz")
        raise InputError(
            f"{option} {text} has two meanings, since M is milli in SPICE and mega in SI; write {number}m{unit} or "
            f"{number}meg{unit}"
        )
    return _SCALES[prefix.lower()]


def _scaled(number: re.Match[str], power: int) -> float:
    """The number times 10^`power`. The power is added to its exponent, so that 4.7n is exactly 4.7e-9."""
    return float(f"{number[1]}e{int(number[2] or 0) + power}")


def _plain(text: str) -> str:
    """The text with one spelling of micro, ohm and minus."""
    return unicodedata.normalize("NFKC", text).replace("μ", "u").replace("−", "-").strip()
