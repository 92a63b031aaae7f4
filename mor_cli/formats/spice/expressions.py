"""The syntax of SPICE's numbers and expressions. They are parsed here, and never handed to Python."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from mor_cli.formats.spice.cards import DEEPEST_NESTING

_SCALES = {
    "meg": 1e6, "mil": 25.4e-6, "t": 1e12, "g": 1e9, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9,
    "p": 1e-12, "f": 1e-15, "a": 1e-18, "x": 1e6, "r": 1.0, "": 1.0,
}  # fmt: skip
_DIGITS = r"(?:\d++\.?\d*+|\.\d++)(?:[ed][-+]?\d++)?"
_NUMBER = re.compile(rf"([-+]?{_DIGITS})(meg|mil|a(?!mp)|[tgkmuµμnpfx]?)[a-zω]*+")
_BARE = re.compile(r"(\d{1,20}(?:\.\d*)?(?:e[-+]?\d\d?)?)(meg|[kmunpf]?)")
# As printed on parts: 4k7 is 4.7k.
_INFIX = re.compile(r"(\d++)(meg|[tgrkmuµμnpf])(\d++)[a-zω]*+")
_TOKEN = re.compile(rf"{_DIGITS}[a-zµμω\d]*+|[vi]\s*+\([^()]*+\)|[a-z_][\w.]*+|\*\*|[<>=!]=|<>|&&|\|\||\S")
# How tightly each binds. The conditional ?: is looser than all.
_BINDING = {
    **dict.fromkeys(("||", "|"), 1), **dict.fromkeys(("&&", "&"), 2),
    **dict.fromkeys(("==", "!=", "<>", "<", ">", "<=", ">="), 3),
    **dict.fromkeys("+-", 4), **dict.fromkeys("*/%", 5), **dict.fromkeys(("**", "^"), 6),
}  # fmt: skip
# Where ^ is an exclusive or.
_BINDING_WITH_XOR = _BINDING | {"^": 1}
_BRACKETS = str.maketrans({"{": "(", "}": ")", "'": " ", '"': " ", "−": "-"})


class WrittenNumber(NamedTuple):
    """A number as it is written. `others` are its values in the simulators that read it differently.

    They differ on its `suffix`, or on digits that follow a suffix, as in 4k7.
    """

    value: float
    word: str = ""
    suffix: str = ""
    others: tuple[tuple[str, float], ...] = ()


class SyntaxTree(NamedTuple):
    """`kind` is "number", "name", "signal", "call" or an operator; "neg after" is a minus that follows an operator."""

    kind: str
    content: Any = None
    operands: tuple["SyntaxTree", ...] = ()


@lru_cache(maxsize=4096)
def number(word: str, is_in_expression: bool = False) -> WrittenNumber | None:
    """The number that a word in lower case spells, with any scale suffix and unit. None if it is no number."""
    if found := _NUMBER.fullmatch(word):
        digits = float(found[1].replace("d", "e"))
        suffix = found[2]
        differing = {"a": ("ltspice", "pspice"), "x": ("ngspice", "ltspice", "pspice")}.get(suffix, ())
        others = tuple((name, digits) for name in differing)
        if suffix == "mil" and is_in_expression:
            others = (("ngspice", digits * _SCALES["m"]),)
        return WrittenNumber(digits * _SCALES[suffix], word, suffix, others)
    if not (found := _INFIX.fullmatch(word)):
        return None
    others = tuple((name, float(found[1]) * _SCALES[found[2]]) for name in ("ngspice", "pspice", "hspice"))
    return WrittenNumber(float(f"{found[1]}.{found[3]}") * _SCALES[found[2]], word, "", others)


def bare_number(word: str) -> float | None:
    """The value of a number with no unit, which all simulators read alike. It is quick, for a netlist of millions."""
    found = _BARE.fullmatch(word)
    return float(found[1]) * _SCALES[found[2]] if found else None


def plain_number(word: str) -> float | None:
    """The value of a number in its likeliest meaning. None if the word is no number."""
    found = number(word)
    return found.value if found else None


@lru_cache(maxsize=4096)
def parsed(text: str, is_caret_or: bool = False) -> SyntaxTree:
    """The tree of an expression. `is_caret_or` makes ^ the operator "xor". Raises ValueError for bad syntax."""
    if found := number(text):
        return SyntaxTree("number", found)
    return _Parser(text, is_caret_or).whole()


def names_in(node: SyntaxTree) -> set[str]:
    """The names of the parameters in an expression."""
    return {node.content} if node.kind == "name" else set().union(*map(names_in, node.operands))


class _Parser:
    """A parser by precedence climbing. Every operator binds from the left, as in SPICE."""

    def __init__(self, text: str, is_caret_or: bool) -> None:
        self._binding = _BINDING_WITH_XOR if is_caret_or else _BINDING
        self._tokens = ["", *reversed(_TOKEN.findall(text.translate(_BRACKETS)))]

    def whole(self) -> SyntaxTree:
        node = self._conditional(0)
        self._expect("")
        return node

    def _conditional(self, depth: int) -> SyntaxTree:
        condition = self._expression(1, depth)
        if self._tokens[-1] != "?":
            return condition
        self._tokens.pop()
        first = self._conditional(depth + 1)
        self._expect(":")
        return SyntaxTree("call", "if", (condition, first, self._conditional(depth + 1)))

    def _expression(self, least: int, depth: int, follows_operator: bool = False) -> SyntaxTree:
        if depth > DEEPEST_NESTING:
            raise ValueError(f"it is nested more than {DEEPEST_NESTING} deep")
        node = self._operand(depth + 1, follows_operator)
        while (binding := self._binding.get(self._tokens[-1], 0)) >= least:
            sign = self._tokens.pop()
            kind = "xor" if sign == "^" and self._binding is _BINDING_WITH_XOR else sign
            node = SyntaxTree(kind, None, (node, self._expression(binding + 1, depth + 1, True)))
        return node

    def _operand(self, depth: int, follows_operator: bool) -> SyntaxTree:
        """Parse one operand: a number, a name, a signal, a call, a bracket, or any of these after a unary operator."""
        if not self._tokens[-1]:
            raise ValueError("it ends early")
        token = self._tokens.pop()
        if token in ("+", "-", "!", "~"):
            is_unbracketed = self._tokens[-1] != "("
            node = self._expression(_BINDING["**"], depth)
            if token == "+":
                return node
            if token != "-":
                return SyntaxTree("!", None, (node,))
            is_before_power = is_unbracketed and node.kind in ("**", "^")
            return SyntaxTree("neg after" if follows_operator and is_before_power else "neg", None, (node,))
        if token == "(":
            node = self._conditional(depth)
            self._expect(")")
            return node
        if found := number(token, True):
            return SyntaxTree("number", found)
        if token[-1] == ")" and token[0] in "vi":
            return SyntaxTree("signal", (token[0], *re.findall(r"[^\s,()]+", token[1:])))
        if not (token[0].isalpha() or token[0] == "_"):
            raise ValueError(f"{token[:30]} is out of place")
        return (
            SyntaxTree("call", token, self._arguments(depth)) if self._tokens[-1] == "(" else SyntaxTree("name", token)
        )

    def _arguments(self, depth: int) -> tuple[SyntaxTree, ...]:
        arguments = list[SyntaxTree]()
        while self._tokens[-1] == ("," if arguments else "("):
            self._tokens.pop()
            if not arguments and self._tokens[-1] == ")":
                break
            arguments.append(self._conditional(depth))
        self._expect(")")
        return tuple(arguments)

    def _expect(self, token: str) -> None:
        if (found := self._tokens.pop()) != token:
            raise ValueError(f"{found[:30] or 'its end'} is out of place")
