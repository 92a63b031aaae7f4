"""Numbers, orders and frequencies in the words of the user. Messages and reports share these, so they need no NumPy."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

# The orders of a longer period are given as a range.
_MOST_LISTED_STEPS = 12
# What each kind of response in time is called.
RECORD_NAMES = {"step": "step response", "impulse": "impulse response", "thermal": "thermal impedance"}
_MOST_LISTED_BANDS = 3


def orders_text(order: int | Sequence[int]) -> str:
    """One order, or that of each time step."""
    orders = list(order) if isinstance(order, Sequence) else [order]
    if len(set(orders)) == 1:
        return str(orders[0])
    return ",".join(map(str, orders)) if len(orders) <= _MOST_LISTED_STEPS else f"{min(orders)} to {max(orders)}"


def counted(count: Any, noun: str) -> str:
    return f"{count} {noun}" if str(count) == "1" else f"{count} {noun}s"


@dataclass(frozen=True)
class FrequencyUnit:
    """`factor` converts to it from radians."""

    name: str
    factor: float = 1.0

    def __str__(self) -> str:
        return self.name

    def text(self, radians: float, digits: int = 6) -> str:
        """The frequency in this unit. Hertz get a prefix, up to G."""
        value = radians * self.factor
        thousands = 0
        if self.name == "Hz" and 1e3 <= abs(value) < math.inf:
            thousands = min(3, int(math.log10(abs(value)) // 3))
        return f"{value / 1e3**thousands:.{digits}g} {('', 'k', 'M', 'G')[thousands]}{self.name}"


def frequency_unit(dt: float, time_unit: str | None = None, in_hertz: bool = False) -> FrequencyUnit:
    """The unit for a model's frequencies. A negative `dt` marks a discrete model with no stated sample time."""
    if in_hertz:
        return FrequencyUnit("Hz", 1 / (2 * math.pi))
    if dt < 0:
        return FrequencyUnit("rad/sample")
    if time_unit and time_unit != "seconds":
        return FrequencyUnit(f"rad/{time_unit.removesuffix('s')}")
    return FrequencyUnit("rad/s")


def bands_text(bands: Sequence[Sequence[float | None]], unit: FrequencyUnit) -> str:
    """An open end is None or infinite."""

    def described(low: float | None, high: float | None) -> str:
        low, high = (end and end * unit.factor for end in (low, high))
        if high is None or high == math.inf:
            return f"above {low:.3g}"
        if low is None or low in (0, -math.inf):
            return f"below {high:.3g}"
        return f"at {(low + high) / 2:.6g} ± {float(f'{(high - low) / 2:.1g}'):g}"

    more = f" and {len(bands) - _MOST_LISTED_BANDS} more" if len(bands) > _MOST_LISTED_BANDS else ""
    return f"{', '.join(described(*band) for band in bands[:_MOST_LISTED_BANDS])} {unit}{more}"


def percent(share: float, digits: int = 2) -> str:
    """The share in per cent, to so many significant digits."""
    return f"{float(f'{100 * share:.{digits}g}'):g} %"


def listed(names: Iterable[str], most: int = 8) -> str:
    """The names with commas, for a message. Those beyond `most` are only counted."""
    every = list(names)
    shown = ", ".join(every[:most])
    return f"{shown} and {len(every) - most} more" if len(every) > most else shown
