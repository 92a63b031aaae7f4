"""Values that depend on free parameters, held in a form that proves how they do.

Each operation either keeps that form over the parameters' whole ranges, or raises NotAffine.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mor_cli.linalg.arrays import EPS

# Two sums are multiples of each other if their coefficients are, to within the rounding of a few operations.
_PROPORTIONAL = 100 * EPS


class NotAffine(Exception):
    """A value is not affine in some parameters, whose names are the exception's arguments."""

    def __init__(self, *values: Any) -> None:
        super().__init__(*dict.fromkeys(name for each in values if isinstance(each, Varying) for name in each.slopes))


@dataclass(frozen=True)
class Varying:
    """factor·(offset + Σ slopes[name]·name)^power.

    The power lets a resistance of 1/g become a conductance, and √(L₁·L₂) a mutual inductance.
    """

    slopes: Mapping[str, float]
    ranges: Mapping[str, tuple[float, float]] = field(compare=False)
    offset: float = 0.0
    power: float = 1.0
    factor: float = 1.0

    def __add__(self, other: Any) -> Any:
        """The sum, if it is affine in the parameters or its terms are multiples of each other.

        Else raises NotAffine.
        """
        if not isinstance(other, Varying | float | int):
            return NotImplemented
        if not other:
            return self
        if not isinstance(other, Varying):
            other = Varying({}, self.ranges, other)
        if self.power != 1 or other.power != 1:
            if isinstance(ratio := other / self, Varying):
                raise NotAffine(self, other)
            return self * (1 + ratio)
        sums = {
            name: self.factor * self.slopes.get(name, 0.0) + other.factor * other.slopes.get(name, 0.0)
            for name in (*self.slopes, *other.slopes)
        }
        slopes = {name: slope for name, slope in sums.items() if slope}
        offset = self.factor * self.offset + other.factor * other.offset
        return Varying(slopes, self.ranges, offset) if slopes else offset

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, float | int):
            return replace(self, factor=self.factor * other) if other else 0.0
        if not isinstance(other, Varying):
            return NotImplemented
        factor = self.factor * other.factor * math.pow(self._ratio_of_sums(other), other.power)
        power = self.power + other.power
        return replace(self, power=power, factor=factor) if power else factor

    def __pow__(self, exponent: float) -> Any:
        is_whole = float(exponent).is_integer()
        if not is_whole and (self.factor < 0 or self._bounds_of_sum()[0] < 0):
            raise NotAffine(self)
        return replace(self, power=self.power * exponent, factor=self.factor**exponent) if exponent else 1.0

    def __neg__(self) -> Any:
        return self * -1.0

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, divisor: Any) -> Any:
        return self * (1 / divisor)

    def __rtruediv__(self, other: Any) -> Any:
        return self**-1 * other

    def __lt__(self, other: Any) -> bool:
        return _is_below(self, other)

    def __gt__(self, other: Any) -> bool:
        return _is_below(other, self)

    def __float__(self) -> float:
        raise NotAffine(self)

    __radd__, __rmul__ = __add__, __mul__

    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value over the ranges."""
        ends = self._bounds_of_sum()
        if self.power != 1 and ends[0] < 0:
            raise NotAffine(self)
        low, high = sorted(self.factor * (end**self.power if end or self.power > 0 else math.inf) for end in ends)
        return low, high

    def _bounds_of_sum(self) -> tuple[float, float]:
        terms = [sorted(slope * end for end in self.ranges[name]) for name, slope in self.slopes.items()]
        return self.offset + sum(low for low, _ in terms), self.offset + sum(high for _, high in terms)

    def _ratio_of_sums(self, other: "Varying") -> float:
        if self.slopes.keys() != other.slopes.keys():
            raise NotAffine(self, other)
        pairs = [*((slope, other.slopes[name]) for name, slope in self.slopes.items()), (self.offset, other.offset)]
        ratio = pairs[0][1] / pairs[0][0]
        if not all(math.isclose(ratio * own, theirs, rel_tol=_PROPORTIONAL) for own, theirs in pairs):
            raise NotAffine(self, other)
        return ratio


def bounds(value: Any) -> tuple[float, float]:
    """The least and the greatest value of a Varying over its ranges. For a number, both are that number."""
    return value.bounds() if isinstance(value, Varying) else (float(value), float(value))


def in_order(first: Any, second: Any) -> tuple[Any, Any]:
    """The smaller and the larger. They may touch within the ranges, but not cross."""
    low, high = _bounds_of_difference(first, second)
    if low < 0 < high:
        raise NotAffine(first, second)
    return (first, second) if high <= 0 else (second, first)


def _is_below(first: Any, second: Any) -> bool:
    low, high = _bounds_of_difference(first, second)
    if low < 0 <= high:
        raise NotAffine(first, second)
    return high < 0


def _bounds_of_difference(first: Any, second: Any) -> tuple[float, float]:
    if isinstance(first, Varying) and isinstance(second, Varying):
        return bounds(first - second)
    first_low, first_high = bounds(first)
    second_low, second_high = bounds(second)
    return first_low - second_high, first_high - second_low
