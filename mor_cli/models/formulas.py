"""A formula in s, as a LAPLACE source states it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from mor_cli.linalg.arrays import Array

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add, "*": np.multiply, "/": np.divide, "**": np.power, "sqrt": np.sqrt, "exp": np.exp, "log": np.log,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
}  # fmt: skip
_SPELLINGS = {"^": "**", "pow": "**", "pwr": "**", "ln": "log"}
# A higher power is no part of a filter, and its polynomial would overflow.
_HIGHEST_POWER = 40


@dataclass(frozen=True)
class Formula:
    """The variable s, or an operation on formulas and numbers. Arithmetic on one builds another."""

    operation: str = "s"
    operands: tuple[Any, ...] = ()
    name: str = field(default="", compare=False)

    @classmethod
    def call(cls, function: str, operands: list[Any]) -> "Formula":
        """Raises ValueError for a function that is not analytic, and so is the response of nothing."""
        function = _SPELLINGS.get(function, function)
        if function not in _OPERATIONS or len(operands) != (2 if function == "**" else 1):
            raise ValueError(f"{function} of s is the response of no causal system")
        return cls(function, tuple(operands))

    def __call__(self, points: Array) -> Array:
        if self.operation == "s":
            return points + 0j
        values = [each(points) if isinstance(each, Formula) else each for each in self.operands]
        with np.errstate(all="ignore"):
            return np.asarray(_OPERATIONS[self.operation](*values)) + 0j * points.real

    def ratio(self) -> tuple[Polynomial, Polynomial] | None:
        """Its numerator and denominator, if it is rational."""
        if self.operation == "s":
            return Polynomial([0.0, 1.0]), Polynomial([1.0])
        parts = [
            each.ratio() if isinstance(each, Formula) else (Polynomial([each]), Polynomial([1.0]))
            for each in self.operands
        ]
        if len(parts) != 2 or parts[0] is None or parts[1] is None:
            return None
        (a, b), (c, d), power = parts[0], parts[1], self.operands[1]
        if self.operation == "+":
            return (a + c, b) if b == d else (a * d + c * b, b * d)
        if self.operation != "**":
            return (a * c, b * d) if self.operation == "*" else (a * d, b * c)
        if isinstance(power, Formula) or power % 1 or abs(power) > _HIGHEST_POWER:
            return None
        return (a ** int(power), b ** int(power)) if power >= 0 else (b ** int(-power), a ** int(-power))

    def divisors(self) -> Iterator["Formula"]:
        """The parts at whose zeros it has a pole or a branch point."""
        is_whole_power = self.operation == "**" and self.operands[1] in range(_HIGHEST_POWER)
        if self.operation in ("/", "sqrt", "log", "**") and not is_whole_power:
            part = self.operands[self.operation == "/"]
            if isinstance(part, Formula):
                yield part
        for each in self.operands:
            if isinstance(each, Formula):
                yield from each.divisors()

    def __add__(self, other: Any) -> "Formula":
        return Formula("+", (self, _operand(other)))

    def __mul__(self, other: Any) -> "Formula":
        return Formula("*", (self, _operand(other)))

    def __truediv__(self, other: Any) -> "Formula":
        return Formula("/", (self, _operand(other)))

    def __rtruediv__(self, other: Any) -> "Formula":
        return Formula("/", (_operand(other), self))

    def __neg__(self) -> "Formula":
        return self * -1.0

    def __sub__(self, other: Any) -> "Formula":
        return self + -other

    def __rsub__(self, other: Any) -> "Formula":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__


def _operand(value: Any) -> Formula | float:
    return value if isinstance(value, Formula) else float(value)
