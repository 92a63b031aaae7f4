"""Sums of a circuit's signals, as expressions compute with them."""

from dataclasses import dataclass

# ("v", node), ("v", plus, minus), ("i", element), or () for the constant 1.
CircuitQuantity = tuple[str, ...]


class NotLinear(Exception):
    """An expression does more with signals than add and scale them."""


@dataclass(frozen=True)
class Linear:
    """A sum of signals. `terms` has the gain on each."""

    terms: dict[CircuitQuantity, float]

    def __add__(self, other: "Linear | float") -> "Linear":
        more: dict[CircuitQuantity, float] = other.terms if isinstance(other, Linear) else {(): other}
        return Linear({key: self.terms.get(key, 0.0) + more.get(key, 0.0) for key in self.terms | more})

    def __mul__(self, factor: "Linear | float") -> "Linear":
        if isinstance(factor, Linear):
            raise NotLinear
        return Linear({key: gain * factor for key, gain in self.terms.items()})

    def __neg__(self) -> "Linear":
        return self * -1.0

    def __sub__(self, other: "Linear | float") -> "Linear":
        return self + -other

    def __rsub__(self, other: float) -> "Linear":
        return -self + other

    def __truediv__(self, divisor: "Linear | float") -> "Linear":
        return self * (1 / divisor)

    def __rtruediv__(self, other: float) -> "Linear":
        raise NotLinear

    def __float__(self) -> float:
        raise NotLinear

    __radd__, __rmul__ = __add__, __mul__
