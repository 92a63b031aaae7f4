"""SPICE's numbers and arithmetic. Expressions are parsed here, and never handed to Python."""

import math
import operator
import re
from collections.abc import Callable

from mor_cli.formats.spice.cards import DEEPEST_NESTING, Card

_SCALES = {
    "meg": 1e6, "mil": 25.4e-6, "t": 1e12, "g": 1e9, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9,
    "p": 1e-12, "f": 1e-15, "a": 1e-18, "": 1.0,
}  # fmt: skip
_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_NUMBER = re.compile(rf"([-+]?{_DIGITS})(meg|mil|[tgkmuµμnpfa]?)[a-zω]*")
# As printed on parts: 4k7 is 4.7k.
_INFIX = re.compile(r"(\d+)(meg|[rkmunp])(\d+)")
_TOKEN = re.compile(rf"{_DIGITS}[a-zµμω]*|[a-z_][\w.]*|\*\*|\S")
_FROM_MATH = "sqrt exp log10 sin cos tan asin acos atan sinh cosh tanh floor ceil pow"
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in _FROM_MATH.split()},
    "ln": math.log, "log": math.log, "abs": abs, "min": min, "max": max, "int": math.trunc,
    "pwr": lambda base, power: math.pow(abs(base), power),
}  # fmt: skip
# Each with how tightly it binds.
_OPERATORS: dict[str, tuple[int, Callable[[float, float], float]]] = {
    "+": (1, operator.add), "-": (1, operator.sub), "*": (2, operator.mul), "/": (2, operator.truediv),
    "**": (3, math.pow), "^": (3, math.pow),
}  # fmt: skip
_BRACKETS = str.maketrans({"{": "(", "}": ")", "'": " ", '"': " "})


def plain_number(word: str) -> float | None:
    """With any scale suffix and unit, in lower case."""
    if found := _NUMBER.fullmatch(word):
        return float(found[1]) * _SCALES[found[2]]
    found = _INFIX.fullmatch(word)
    return float(f"{found[1]}.{found[3]}") * _SCALES.get(found[2], 1.0) if found else None


class Scope:
    """The parameters that a card sees. Each is evaluated when it is first used."""

    def __init__(
        self, definitions: dict[str, tuple[str, Card]], outer: "Scope | None", given: dict[str, float]
    ) -> None:
        self._definitions, self._outer, self._values, self._pending = definitions, outer, dict(given), set[str]()

    @property
    def used(self) -> dict[str, float]:
        """Its own parameters that have been evaluated so far."""
        return {name: self._values[name] for name in self._definitions if name in self._pending}

    def value(self, text: str, card: Card) -> float:
        try:
            value = plain_number(text := text.lower())
            value = _Parser(text, lambda name: self._named(name, card)).whole() if value is None else value
        except (ValueError, ArithmeticError, TypeError, RecursionError) as fault:
            cause = "its parameters nest too deeply" if isinstance(fault, RecursionError) else fault
            raise card.refusal(
                f"{text[:40]} has no value ({cause}); give a number or an expression of .param names"
            ) from None
        if not math.isfinite(value):
            raise card.refusal(f"{text[:40]} is not finite; correct it")
        return value

    def _named(self, name: str, card: Card) -> float:
        if name in self._values:
            return self._values[name]
        if name in self._definitions and name not in self._pending:
            self._pending.add(name)
            self._values[name] = self.value(*self._definitions[name])
            return self._values[name]
        if name in self._pending and not self._outer:
            raise ValueError(f"{name} depends on itself")
        if self._outer:
            return self._outer._named(name, card)
        if name == "pi":
            return math.pi
        raise ValueError(f"{name} is not defined")


class _Parser:
    """By precedence climbing."""

    def __init__(self, text: str, named: Callable[[str], float]) -> None:
        self._tokens, self._named = ["", *reversed(_TOKEN.findall(text.translate(_BRACKETS)))], named

    def whole(self) -> float:
        value = self._expression(1, 0)
        self._expect("")
        return value

    def _expression(self, least: int, depth: int) -> float:
        if depth > DEEPEST_NESTING:
            raise ValueError(f"it is nested more than {DEEPEST_NESTING} deep")
        value = self._operand(depth + 1)
        while (found := _OPERATORS.get(self._tokens[-1])) and found[0] >= least:
            self._tokens.pop()
            value = found[1](value, self._expression(found[0] + 1, depth + 1))
        return value

    def _operand(self, depth: int) -> float:
        if not self._tokens[-1]:
            raise ValueError("it ends early")
        token = self._tokens.pop()
        if token in ("+", "-"):
            return self._expression(3, depth) * (-1 if token == "-" else 1)
        if token == "(":
            value = self._expression(1, depth)
            self._expect(")")
            return value
        if (number := plain_number(token)) is not None:
            return number
        if self._tokens[-1] != "(":
            return self._named(token)
        if token not in _FUNCTIONS:
            raise ValueError(f"{token} is no function of constants")
        arguments = list[float]()
        while self._tokens[-1] == ("," if arguments else "("):
            self._tokens.pop()
            arguments.append(self._expression(1, depth))
        self._expect(")")
        return float(_FUNCTIONS[token](*arguments))

    def _expect(self, token: str) -> None:
        if (found := self._tokens.pop()) != token:
            raise ValueError(f"{found or 'its end'} is out of place")
