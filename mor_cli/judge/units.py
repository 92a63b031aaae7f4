"""Frequencies in the words of the user."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class FrequencyUnit:
    """`factor` converts to it from radians."""

    name: str
    factor: float = 1.0

    def __str__(self) -> str:
        return self.name

    def text(self, radians: float, digits: int = 6) -> str:
        value = radians * self.factor
        thousands = min(3, int(np.log10(abs(value)) // 3)) if self.name == "Hz" and 1e3 <= abs(value) < np.inf else 0
        return f"{value / 1e3**thousands:.{digits}g} {('', 'k', 'M', 'G')[thousands]}{self.name}"


def frequency_unit(dt: float, time_unit: str | None = None, in_hertz: bool = False) -> FrequencyUnit:
    if in_hertz:
        return FrequencyUnit("Hz", 1 / (2 * np.pi))
    return FrequencyUnit(
        "rad/sample"
        if dt < 0
        else f"rad/{time_unit.removesuffix('s')}"
        if time_unit and time_unit != "seconds"
        else "rad/s"
    )


def bands_text(bands: Sequence[Sequence[float | None]], unit: FrequencyUnit) -> str:
    """An open end is None or infinite."""

    def described(low: float | None, high: float | None) -> str:
        low, high = (end and end * unit.factor for end in (low, high))
        if high is None or high == np.inf:
            return f"above {low:.3g}"
        if low is None or low in (0, -np.inf):
            return f"below {high:.3g}"
        return f"at {(low + high) / 2:.6g} ± {float(f'{(high - low) / 2:.1g}'):g}"

    more = f" and {len(bands) - 3} more" if len(bands) > 3 else ""
    return f"{', '.join(described(*band) for band in bands[:3])} {unit}{more}"


def percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g} %"
