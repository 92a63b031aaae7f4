"""The values of expressions, with the parameters that a card sees."""

import math
import operator
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from mor_cli.errors import InputError
from mor_cli.formats.spice.cards import Card
from mor_cli.formats.spice.deck import Deck, Definition, Expression
from mor_cli.formats.spice.expressions import Node, bare_number, names_in, parsed
from mor_cli.formats.spice.linear import Linear, NotLinear

# In degrees Celsius, where a netlist states none.
_ROOM, _ROOM_IN_HSPICE = 27.0, 25.0
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "neg": operator.neg}
_OF_NUMBERS: dict[str, Callable[..., float]] = {
    "%": math.fmod, "!": operator.not_, "==": operator.eq, "!=": operator.ne, "<>": operator.ne, "<": operator.lt,
    ">": operator.gt, "<=": operator.le, ">=": operator.ge,
    **dict.fromkeys(("&&", "&"), lambda *sides: all(sides)), **dict.fromkeys(("||", "|"), lambda *sides: any(sides)),
}  # fmt: skip
_FROM_MATH = "sqrt exp log10 sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh floor ceil pow hypot"
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in _FROM_MATH.split()},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    **dict.fromkeys(("table", "tbl"), lambda x, *points: np.interp(x, points[::2], points[1::2])),
    **dict.fromkeys(("u", "stp"), lambda x: x > 0),
    "ln": math.log, "log": math.log, "abs": abs, "min": min, "max": max, "int": math.trunc, "nint": round,
    "round": lambda x: math.floor(x + 0.5), "sgn": np.sign, "sqr": lambda x: x * x, "uramp": lambda x: max(x, 0),
    "pwrs": lambda base, power: math.copysign(math.pow(abs(base), power), base),
    "limit": lambda x, low, high: sorted((x, low, high))[1],
}  # fmt: skip
# Each draws a random number about its first argument.
_RANDOM = ("gauss", "agauss", "unif", "aunif", "mc")


class Scope:
    """Those of one instance, and then those of its callers. Each is evaluated when it is first used."""

    def __init__(self, deck: Deck, definition: Definition, outer: "Scope | None", given: Mapping[str, Any]) -> None:
        self._deck, self._definition, self._outer, self._values = deck, definition, outer, dict(given)
        self._top: Scope = outer._top if outer else self
        self._definitions, self._pending = definition.parameters, set[str]()
        # The names that have been asked for.
        self.asked: set[str] = set()

    @property
    def used(self) -> dict[str, float]:
        """Its own parameters that have been evaluated so far."""
        return {
            name: self._values[name] for name in self._definitions if name in self._pending and name in self._values
        }

    def value(self, text: str, card: Card) -> float:
        if (bare := bare_number(text.lower())) is not None:
            return bare
        found = self.linear(text, card)
        if isinstance(found, Linear):
            raise card.refusal(f"{card.name} is not linear: its value depends on a signal. Give it a constant one")
        return found

    def linear(self, text: str, card: Card) -> Linear | float:
        """A number, or a sum of signals."""
        try:
            found = self._evaluated(parsed(text := text.lower()), card)
        except NotLinear:
            raise card.refusal(f"{card.name} is not linear in the circuit's signals; linearize it first") from None
        except (ValueError, ArithmeticError, TypeError, RecursionError) as fault:
            cause = "its parameters nest too deeply" if isinstance(fault, RecursionError) else fault
            raise card.refusal(
                f"{text[:40]} has no value ({cause}); give a number or an expression of .param names"
            ) from None
        if not (all(map(math.isfinite, found.terms.values())) if isinstance(found, Linear) else math.isfinite(found)):
            raise card.refusal(f"{text[:40]} is not finite; correct it")
        return found

    def within(self, called: Definition, arguments: Mapping[str, str], card: Card) -> "Scope":
        """That of an instance. ngspice evaluates its arguments among the callee's parameters, and the others here."""
        given = {}
        for name, text in arguments.items():
            if _mentions(text, name, (called.parameters, arguments)):
                given[name] = self._among_siblings(called, arguments, name, card)
            else:
                given[name] = self.value(text, card)
        return Scope(self._deck, called, self, given)

    def temperatures(self, card: Card) -> dict[str, tuple[float, float]]:
        """That of the circuit and the nominal one, as most simulators have them and as HSPICE does."""
        options = self._deck.options
        circuit, nominal = (
            self._top.value(*stated) if stated else None
            for stated in (options.get(".temp") or options.get("temp"), options.get("tnom"))
        )
        usual, other = (room if nominal is None else nominal for room in (_ROOM, _ROOM_IN_HSPICE))
        return {
            "": (_ROOM if circuit is None else circuit, usual),
            "hspice": (other if circuit is None else circuit, other),
        }

    def _among_siblings(self, called: Definition, arguments: Mapping[str, str], name: str, card: Card) -> float:
        inside = Scope(self._deck, called, self, {})
        inside._definitions = called.parameters | {key: (text, card) for key, text in arguments.items()}
        readings = []
        for scope, text in ((self, arguments[name]), (inside, name)):
            with suppress(InputError):
                readings.append(scope.value(text, card))
        if len(readings) < 2:
            return readings[0] if readings else self.value(arguments[name], card)
        subject = "an argument that names another parameter of the same subcircuit"
        return self._deck.dialects.choose(card, subject, readings[0], ngspice=readings[1])

    def _named(self, name: str, card: Card) -> Any:
        self.asked.add(name)
        if name not in self._values and name in self._definitions and name not in self._pending:
            self._pending.add(name)
            self._values[name] = self.linear(*self._definitions[name])
        if name in self._values:
            return self._values[name] if self._top is self else self._unless_hidden(name, card)
        if self._outer:
            return self._outer._named(name, card)
        if name in self._pending:
            raise ValueError(f"{name} depends on itself")
        if name in ("temp", "temper"):
            usual, other = (pair[0] for pair in self.temperatures(card).values())
            return self._deck.dialects.choose(
                card, "the temperature of a circuit that states none", usual, hspice=other
            )
        if name in ("time", "s", "hertz", "freq"):
            raise card.refusal(
                f"{card.name} depends on {name}, which no R, L, C or constant gain does; write it as those"
            )
        if name == "pi":
            return math.pi
        raise card.refusal(
            f"{card.name} has no value: {name[:30]} is not defined. Add a .param, or say --at {name[:30]}=VALUE"
        )

    def _unless_hidden(self, name: str, card: Card) -> Any:
        """In HSPICE, a parameter of the top level overrides those of the same name below."""
        deck, own = self._deck, self._values[name]
        if name not in deck.parameters or not self._definition.name or "hspice" not in deck.dialects.possible:
            return own
        is_local = deck.options.get("parhier", ("",))[0] == "local"
        with suppress(InputError):
            other = own if is_local else self._top.value(name, card)
            return deck.dialects.choose(card, "a parameter that is both global and local", own, hspice=other)
        return own

    def _evaluated(self, node: Node, card: Card) -> Any:
        kind, content, operands = node
        if kind == "number":
            return (
                self._deck.dialects.choose(card, content.subject, content.value, **dict(content.others))
                if content.others
                else content.value
            )
        if kind == "name":
            return self._named(content, card)
        if kind == "signal":
            return Linear({content: 1.0})
        if kind == "call":
            return self._called(content, operands, card)
        values = [self._evaluated(operand, card) for operand in operands]
        if kind in _ARITHMETIC:
            return _ARITHMETIC[kind](*values)  # type: ignore[operator]
        if kind == "neg after":
            return self._deck.dialects.choose(
                card, "a sign before a power", -float(values[0]), ngspice=float(values[0])
            )
        numbers = list(map(float, values))
        return (
            self._power(kind, numbers[0], numbers[1], card)
            if kind in ("**", "^")
            else float(_OF_NUMBERS[kind](*numbers))
        )

    def _power(self, sign: str, base: float, power: float, card: Card) -> float:
        """LTspice and PSpice read ^ as an exclusive or. Nobody means that in a value, so it needs --read-as."""
        dialects, size = self._deck.dialects, math.pow(abs(base), power)
        if sign == "^" and dialects.told in ("ltspice", "pspice"):
            return float(bool(base) != bool(power))
        if sign == "^" and not {"ngspice", "hspice"} & set(dialects.possible):
            self._deck.dialects.warn_once(
                card, "^ was read as a power, but LTspice and PSpice take it for an exclusive or; write **"
            )
        signed = math.pow(base, power) if base >= 0 or power.is_integer() else size * math.cos(math.pi * power)
        return dialects.choose(card, "a power of a negative number", signed, ngspice=size, pspice=size)

    def _called(self, name: str, operands: tuple[Node, ...], card: Card) -> Any:
        if name in ("if", "ternary_fcn") and len(operands) == 3:
            return self._evaluated(operands[1 if float(self._evaluated(operands[0], card)) else 2], card)
        values = [self._evaluated(operand, card) for operand in operands]
        if function := self._function(name):
            arguments, (text, _) = function
            scope = Scope(self._deck, Definition(), self, dict(zip(arguments, values, strict=True)))
            return scope._evaluated(parsed(text.lower()), card)
        numbers = list(map(float, values))
        if (name in _RANDOM and numbers[1:]) or (name == "limit" and len(numbers) == 2):
            self._deck.dialects.warn_once(card, f"{name} draws a random value, and its nominal one was taken")
            return numbers[0]
        if name == "pwr":
            size = abs(signed := _FUNCTIONS["pwrs"](*numbers))
            return self._deck.dialects.choose(card, "pwr of a negative number", size, hspice=signed)
        if name not in _FUNCTIONS:
            raise ValueError(f"{name[:30]} is no function of constants")
        if name == "limit" and self._deck.dialects.possible == ["ngspice"]:
            self._deck.dialects.warn_once(
                card, "limit was read as a clamp, but ngspice draws a random value with it; use min and max"
            )
        return float(_FUNCTIONS[name](*numbers))

    def _function(self, name: str) -> tuple[list[str], Expression] | None:
        return self._definition.functions.get(name) or (self._outer._function(name) if self._outer else None)


def _mentions(text: str, own: str, groups: tuple[Mapping[str, object], ...]) -> bool:
    """Whether an expression has a name from these groups, apart from its own."""
    with suppress(ValueError, RecursionError):
        return any(name in group for name in names_in(parsed(text.lower())) - {own} for group in groups)
    return False
