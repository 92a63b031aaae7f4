"""The operators, functions and constants that SPICE has built in, with each simulator's own meaning."""

import math
import re
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any

from mor_cli.formats.notes import note
from mor_cli.formats.spice.cards import Card
from mor_cli.formats.spice.dialects import Dialects
from mor_cli.formats.spice.expressions import WrittenNumber
from mor_cli.formats.spice.varying import NotAffine, Varying, bounds, in_order

# All but pi are LTspice's, with its digits.
CONSTANTS = {
    "pi": math.pi, "boltz": 1.3806503e-23, "echarge": 1.602176462e-19, "planck": 6.62620e-34, "kelvin": -273.15,
    "gmin": 1e-12,
}  # fmt: skip
# ngspice has one evaluator for parameters, and another for these cards.
_BEHAVIOURAL = re.compile(r"(?i)[beg].*[\s)](?:value|vol|cur|v|i)\s*[={']|.*\btemper\b")
# LTspice takes only what is above this for true.
_LOGIC_THRESHOLD = 0.5
# By the suffix: what such a number is called, and what those who write it mean.
_SPELLINGS = {
    "a": ("the suffix A", "atto"), "x": ("the suffix X", "mega"), "mil": ("the suffix MIL", "25.4e-6"),
    "": ("a number such as 4k7", "4.7k"),
}  # fmt: skip
# Each draws a random number about its first argument, or with only one argument about zero.
_RANDOM = ("gauss", "agauss", "unif", "aunif", "mc", "flat")


def differs(first: Any, second: Any) -> bool:
    """Whether two values differ. It asks by < and >, which a Varying decides over its ranges."""
    return bool(first < second or first > second)


def _smallest(*values: Any) -> Any:
    return reduce(lambda *pair: in_order(*pair)[0], values)


def _largest(*values: Any) -> Any:
    return reduce(lambda *pair: in_order(*pair)[1], values)


def _size(value: Any) -> Any:
    return _largest(value, -value)


def _signum(x: Any) -> int:
    if x > 0:
        return 1
    return -1 if x < 0 else 0


def _table(x: Any, *points: Any) -> Any:
    """Straight between the points, and flat beyond them."""
    knots = sorted(zip(map(float, points[::2]), points[1::2], strict=True), key=lambda knot: knot[0])
    if not knots:
        raise ValueError("its table has no points")
    low, high = bounds(x)
    if high <= knots[0][0]:
        return knots[0][1]
    if low >= knots[-1][0]:
        return knots[-1][1]
    for (left, start), (right, end) in pairwise(knots):
        if left <= low and high <= right:
            return start + (end - start) * (x - left) / (right - left)
    raise NotAffine(x)


def _raised(base: Any, power: Any) -> Any:
    return base ** float(power) if isinstance(base, Varying) else math.pow(base, power)


def _signed_power(base: Any, power: Any) -> Any:
    return -_raised(-base, power) if base < 0 else _raised(base, power)


def _rounded_away(x: float) -> float:
    return math.copysign(math.floor(abs(float(x)) + 0.5), x)


_COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "<": lambda a, b: a < b, ">": lambda a, b: a > b, "<=": lambda a, b: not a > b, ">=": lambda a, b: not a < b,
    "==": lambda a, b: not differs(a, b), "!=": differs, "<>": differs,
}  # fmt: skip
_LOGIC: dict[str, Callable[[list[bool]], bool]] = {
    "&&": all, "&": all, "||": any, "|": any, "!": lambda sides: not sides[0],
}  # fmt: skip
_FROM_MATH = "exp log10 sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh floor ceil hypot cbrt"
_SHARED: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in _FROM_MATH.split()},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    **_COMPARISONS,
    "%": math.fmod, "mod": math.fmod, "ln": math.log, "log": math.log, "abs": _size, "min": _smallest, "max": _largest,
    "table": _table, "tbl": _table, "pwrs": _signed_power, "round": _rounded_away,
    "sqrt": lambda x: _raised(x, 0.5), "sqr": lambda x: x * x, "int": lambda x: math.trunc(float(x)),
    "sgn": _signum, "sign": lambda x, y: math.copysign(x, y),
    "db": lambda x: math.copysign(1, x) * 20 * math.log10(abs(x)),
    "u": lambda x: x > 0, "stp": lambda x: x > 0, "uramp": lambda x: _largest(x, 0.0),
    "buf": lambda x: x > _LOGIC_THRESHOLD, "inv": lambda x: not x > _LOGIC_THRESHOLD,
}  # fmt: skip
# The words that an expression cannot use for a parameter, in one simulator or another.
RESERVED = frozenset(
    {name for name in _SHARED if name.isidentifier()}
    | {*CONSTANTS, *_RANDOM, "pow", "pwr", "nint", "limit", "if", "ternary_fcn", "rand", "random", "white", "ddt"}
    | {"idt", "sdt", "delay", "select", "time", "temp", "temper", "hertz", "freq", "value", "poly", "laplace"}
)


def is_behavioural(card: Card) -> bool:
    """Whether ngspice evaluates the card as it runs, and not beforehand with the parameters."""
    return bool(_BEHAVIOURAL.match(card.text))


def number_value(number: WrittenNumber, card: Card, dialects: Dialects) -> float:
    """The value of a number whose spelling the simulators read differently."""
    subject = f"the number {number.word[:30]}"
    others = dict(number.others)
    if number.suffix == "mil" and is_behavioural(card):
        return number.value
    if number.suffix == "a" and card.text[0] in "iIvV":
        return dialects.by_convention(subject, others["pspice"], is_plain=True, hspice=number.value)
    if number.suffix == "a" and card.text[0] not in "rRlLcC":  # a parameter may be in amperes or in attofarads
        return dialects.choose(card, subject, number.value, **others)
    # The note names the spelling and not the value, since a million elements may share it.
    spelling, meaning = _SPELLINGS[number.suffix]
    taken = dialects.by_convention(spelling, meaning, is_plain=False, **dict.fromkeys(others, f"not {meaning}"))
    return number.value if taken == meaning else number.others[0][1]


def is_true(value: Any, card: Card, dialects: Dialects) -> bool:
    """Whether a condition with this value holds, for the simulator whose turn it is."""
    is_nonzero = differs(value, 0)
    is_high = is_nonzero and value > _LOGIC_THRESHOLD
    usual, own = ("true" if holds else "false" for holds in (is_nonzero, is_high))
    return dialects.choose(card, "a condition that is neither 0 nor 1", usual, ltspice=own) == "true"


def applied(name: str, values: list[Any], card: Card, dialects: Dialects) -> Any:
    """An operator or a function, of numbers or of Varying values. Raises ValueError or TypeError for a wrong call."""
    if name in _SHARED:
        result = _SHARED[name](*values)
        return result if isinstance(result, Varying) else float(result)
    if name in _LOGIC:
        return float(_LOGIC[name]([is_true(value, card, dialects) for value in values]))
    if name in ("**", "^", "pow", "pwr"):
        base, power = values
        return _power(name, base, float(power), card, dialects)
    if name == "nint":
        (x,) = map(float, values)
        return dialects.choose(card, "nint of a half", _rounded_away(x), ngspice=float(round(x)))
    if (name in _RANDOM and values) or (name == "limit" and len(values) == 2):
        note(f"{name} draws a random value in a Monte Carlo run, and the model has the nominal one")
        return values[0] if values[1:] else 0.0
    if name == "limit":
        cause = "ngspice draws a random value with limit; for a clamp, use min and max, or say --read-as pspice"
        dialects.reject(card, "limit as a clamp", cause, "ngspice")
        x, first, second = values
        low, high = in_order(first, second)
        return _smallest(_largest(x, low), high)
    raise ValueError(f"{name[:30]} is no function of constants")


def exclusive_or(values: list[Any], card: Card) -> float:
    """What ^ is in LTspice and PSpice. Of anything but truth values it is surely a mistake."""
    first, second = map(float, values)
    if not {first, second} <= {0.0, 1.0}:
        raise card.rejection(
            f"{card.name} has ^, which LTspice and PSpice take for an exclusive or, and the others for a power; "
            "write ** for a power, or say --read-as ngspice"
        )
    return float(first != second)


def _power(name: str, base: Any, power: float, card: Card, dialects: Dialects) -> Any:
    if name == "pow" and not power.is_integer():
        power = dialects.choose(card, "the exponent of pow", power, hspice=float(math.trunc(power)))
    if power % 2 == 0 or not base < 0:
        return _raised(base, power)
    size = _raised(-base, power)
    subject = "a power of a negative number"
    if name == "pwr":
        return dialects.choose(card, subject, size, hspice=-size, ngspice=-size if is_behavioural(card) else size)
    real_part = -size if power.is_integer() else size * math.cos(math.pi * power)
    in_ngspice = real_part if name == "pow" and not is_behavioural(card) else size
    in_hspice = _raised(base, math.trunc(power))
    return dialects.choose(card, subject, real_part, ngspice=in_ngspice, pspice=size, hspice=in_hspice)
