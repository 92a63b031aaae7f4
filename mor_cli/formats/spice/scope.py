"""The values of expressions, with the parameters that a card sees."""

import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from mor_cli.formats.spice.cards import Card
from mor_cli.formats.spice.definitions import Deck, Definition, Expression
from mor_cli.formats.spice.dialects import Rejected
from mor_cli.formats.spice.expressions import SyntaxTree, bare_number, names_in, parsed
from mor_cli.formats.spice.functions import CONSTANTS, applied, exclusive_or, is_behavioural, is_true, number_value
from mor_cli.formats.spice.linear import Linear, NotLinear
from mor_cli.models.formulas import Formula

# Only those that start like no scale suffix.
_UNIT_AFTER_BRACES = re.compile(r"(?i)(?<=\})(?:h|ohms?|s)(?:/m)?$")
# In degrees Celsius, where a netlist states none.
_ROOM, _ROOM_IN_HSPICE = 27.0, 25.0
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "neg": operator.neg,
}  # fmt: skip
_NO_BRACES = str.maketrans("{}", "  ")


class Scope:
    """The parameters of one instance, and behind them those of its callers. Each is evaluated when it is first used.

    A value is a float, or a Varying if some are `given` as such. `is_fixed` says that those yield to no other.
    """

    def __init__(
        self, deck: Deck, definition: Definition, outer: "Scope | None", given: Mapping[str, Any], is_fixed: bool = True
    ) -> None:
        self._deck = deck
        self._definition = definition
        self._outer = outer
        self._values = dict(given)
        self._top: Scope = outer._top if outer else self
        self._definitions = definition.parameters
        self._pending = set[str]()
        self._fixed = given if is_fixed else {}
        # The names that have been asked for here, and those that stand in a case which did not hold.
        self.asked: set[str] = set()
        self.passed_over: set[str] = outer.passed_over if outer else set()

    @property
    def used(self) -> dict[str, Any]:
        """The scope's own parameters that have been asked for so far, and their values."""
        return {name: value for name, value in self._values.items() if name in self.asked}

    def value(self, text: str, card: Card) -> float:
        """The value of an expression, which must not depend on a signal."""
        if (bare := bare_number(text.lower())) is not None:
            return bare
        found = self.linear(_UNIT_AFTER_BRACES.sub("", text), card)
        if isinstance(found, Linear):
            raise card.refusal(f"{card.name} is not linear: its value depends on a signal. Give it a constant one")
        return found

    def linear(self, text: str, card: Card) -> Linear | float:
        """The value of an expression, which is a number or a sum of signals."""
        if text == "???":
            raise card.refusal("??? stands for a value that the caller must give; set it with --at NAME=VALUE")
        try:
            found: Linear | float = self._evaluated(self._parsed(text := text.lower(), card), card)
        except NotLinear:
            raise card.refusal(f"{card.name} is not linear in the circuit's signals; linearize it first") from None
        except (ValueError, ArithmeticError, TypeError, RecursionError) as fault:
            cause = "its parameters nest too deeply" if isinstance(fault, RecursionError) else fault
            raise card.rejection(
                f"{text[:40]} has no value ({cause}); give a number or an expression of .param names"
            ) from None
        numbers = found.terms.values() if isinstance(found, Linear) else [found]
        if any(isinstance(each, float) and not math.isfinite(each) for each in numbers):
            raise card.refusal(f"{text[:40]} is not finite; correct it")
        return found

    def formula(self, text: str, card: Card) -> Any:
        """The value of an expression in s, which is a Formula or a number. There ^ is a power in every simulator."""
        found = Scope(self._deck, Definition(), self, {"s": Formula()}).linear(text.replace("^", "**"), card)
        if isinstance(found, Linear):
            raise card.refusal(f"{card.name} is not linear: its formula in s holds a signal. Linearize it first")
        return found

    def within(self, called: Definition, arguments: Mapping[str, str], card: Card) -> "Scope":
        """The scope of an instance that this one calls.

        ngspice evaluates the arguments among the callee's parameters, and the other simulators evaluate them here.
        """
        given = {}
        for name, text in arguments.items():
            if _mentions(text, name, (called.parameters, arguments)):
                given[name] = self._among_siblings(called, arguments, name, card)
            else:
                given[name] = self.value(text, card)
        return Scope(self._deck, called, self, given, is_fixed=False)

    def option(self, name: str) -> float | None:
        """The value that .options gives it."""
        self._deck.require_fixed(f".{name.lstrip('.')}")
        stated = self._deck.options.get(name)
        return self._top.value(*stated) if stated else None

    def stated_temperature(self) -> float | None:
        """The circuit's temperature in degrees Celsius, if --at, .temp or .options states one."""
        self._top.asked.add("temp")
        stated: float | None = self._top._fixed.get("temp")
        if stated is None:
            stated = self.option(".temp")
        return self.option("temp") if stated is None else stated

    def temperature(self) -> float:
        """The circuit's temperature in degrees Celsius, as stated or by the simulator's default."""
        if (stated := self.stated_temperature()) is not None:
            return stated
        in_hspice = _ROOM_IN_HSPICE if (nominal := self.option("tnom")) is None else nominal
        return self._deck.dialects.by_convention("the circuit's temperature in °C", _ROOM, hspice=in_hspice)

    def nominal_temperature(self) -> float:
        """The temperature at which the elements have their stated values."""
        if (stated := self.option("tnom")) is not None:
            return stated
        return self._deck.dialects.by_convention("the nominal temperature in °C", _ROOM, hspice=_ROOM_IN_HSPICE)

    def _parsed(self, text: str, card: Card) -> SyntaxTree:
        """The syntax tree of an expression, with ^ and braces read as the possible dialects do."""
        dialects = self._deck.dialects
        is_caret_or = False
        if "^" in text:
            others = dict.fromkeys(("ltspice", "pspice"), "an exclusive or")
            is_caret_or = dialects.choose(card, "^", "a power", **others) != "a power"
        node = parsed(text, is_caret_or)
        if "{" in text[1:] and is_behavioural(card):
            unbraced = parsed(text.translate(_NO_BRACES), is_caret_or)
            subject = "a brace in a source's expression"
            if (
                unbraced != node
                and dialects.by_convention(subject, "a bracket", is_plain=True, ngspice="void") == "void"
            ):
                return unbraced
        return node

    def _among_siblings(self, called: Definition, arguments: Mapping[str, str], name: str, card: Card) -> float:
        inside = Scope(self._deck, called, self, {})
        inside._definitions = called.parameters | {key: (text, card) for key, text in arguments.items()}
        readings = []
        for scope, text in ((self, arguments[name]), (inside, name)):
            with suppress(Rejected):
                readings.append(scope.value(text, card))
        if len(readings) < 2:
            return readings[0] if readings else self.value(arguments[name], card)
        subject = "an argument that names another parameter of the same subcircuit"
        return self._deck.dialects.choose(card, subject, readings[0], ngspice=readings[1])

    def _named(self, name: str, card: Card) -> Any:
        """The value of a parameter, from this scope or an outer one, or else of a built-in name."""
        self.asked.add(name)
        if name not in self._fixed:
            if not self._outer:
                self._deck.require_fixed(name)
            elif overriding := self._overriding(name, card):
                return overriding._named(name, card)
        if name not in self._values and name in self._definitions and name not in self._pending:
            self._pending.add(name)
            try:
                self._values[name] = self.linear(*self._definitions[name])
            finally:
                self._pending.remove(name)
        if name in self._values:
            return self._values[name]
        if self._outer:
            return self._outer._named(name, card)
        if name in self._pending:
            raise ValueError(f"{name} depends on itself")
        if name in ("temp", "temper"):
            return self.temperature()
        if name in ("time", "s", "hertz", "freq"):
            raise card.refusal(
                f"{card.name} depends on {name}, which no R, L, C or constant gain does; write it as those"
            )
        if name in CONSTANTS:
            return CONSTANTS[name]
        raise card.rejection(
            f"{card.name} has no value: {name[:30]} is not defined. Add a .param, or say --at {name[:30]}=VALUE"
        )

    def _overriding(self, name: str, card: Card) -> "Scope | None":
        """The outer scope whose parameter a simulator takes, though this instance has one of that name."""
        deck = self._deck
        choose = self._deck.dialects.choose
        if name not in self._definitions and name not in self._values:
            return None
        if name in deck.parameters and deck.options.get("parhier", ("",))[0] != "local":
            subject = f"the parameter {name}, which is both global and local,"
            if choose(card, subject, "the local one", hspice="the global one") == "the global one":
                return self._top
        if name not in self._definitions and self._outer and self._outer._knows(name):
            subject = f"the argument {name}, which {self._definition.name} does not declare,"
            if choose(card, subject, "the argument", ngspice="the caller's parameter") != "the argument":
                return self._outer
        return None

    def _knows(self, name: str) -> bool:
        return name in self._definitions or name in self._values or bool(self._outer and self._outer._knows(name))

    def _evaluated(self, node: SyntaxTree, card: Card) -> Any:
        """The value of a syntax tree. Only the branch that a condition takes is evaluated."""
        kind, content, operands = node
        dialects = self._deck.dialects
        if kind == "number":
            return number_value(content, card, dialects) if content.others else content.value
        if kind == "name":
            return self._named(content, card)
        if kind == "signal":
            return Linear({content: 1.0})
        if kind == "call" and content in ("if", "ternary_fcn") and len(operands) == 3:
            condition, taken, other = operands
            (value,) = _constants([self._evaluated(condition, card)])
            if not is_true(value, card, dialects):
                taken, other = other, taken
            self.passed_over |= names_in(other)
            return self._evaluated(taken, card)
        values = [self._evaluated(operand, card) for operand in operands]
        if kind in _ARITHMETIC:
            return _ARITHMETIC[kind](*values)
        if kind == "neg after":
            in_ngspice = -values[0] if is_behavioural(card) else values[0]
            return dialects.choose(card, "a sign before a power", -values[0], ngspice=in_ngspice)
        if kind == "xor":
            return exclusive_or(values, card)
        if kind == "call" and (function := self._function(content)):
            arguments, (text, _) = function
            scope = Scope(self._deck, Definition(), self, dict(zip(arguments, values, strict=True)))
            return scope._evaluated(self._parsed(text.lower(), card), card)
        if any(isinstance(value, Formula) for value in values):
            return Formula.call(content if kind == "call" else kind, values)
        return applied(content if kind == "call" else kind, _constants(values), card, dialects)

    def _function(self, name: str) -> tuple[list[str], Expression] | None:
        return self._definition.functions.get(name) or (self._outer._function(name) if self._outer else None)


def _constants(values: list[Any]) -> list[Any]:
    if any(isinstance(value, Linear) for value in values):
        raise NotLinear
    return values


def _mentions(text: str, own: str, groups: Iterable[Mapping[str, object]]) -> bool:
    """Whether an expression has a name from these groups, apart from its own."""
    with suppress(ValueError, RecursionError):
        names = names_in(parsed(text.lower())) - {own}
        return any(name in group for group in groups for name in names)
    return False
