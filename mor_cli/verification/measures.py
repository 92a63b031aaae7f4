"""What a verification finds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mor_cli.analysis.peaks import WHOLE_AXIS, Band, Interval, Peak
from mor_cli.linalg.arrays import Array

# Parts with no finite norm cancel if they agree to this share.
SHARED_TOLERANCE = 1e-6
KEPT_PARTS_DIFFER = "the unstable or marginal parts of the two models differ, so the error grows without limit"
# A figure is confirmed if the stored matrices give it to this share.
CONFIRMED_TO = 1e-3


@dataclass(frozen=True)
class Errors:
    """Infinite where a norm is unbounded, NaN where it was not computed. Frequencies are in rad/s."""

    hinf: float
    exact: bool = True
    peak_frequency: float = np.nan
    h2: float = np.nan
    dc_gain: float = np.nan
    step_ise: float = np.nan
    hankel: float = np.nan
    # Over the frequencies and entries of a measured response.
    rms: float = np.nan
    direct_solves: int = 0
    # The names of the figures that the stored matrices confirmed. The others are forecasts.
    confirmed: tuple[str, ...] = ()
    # Beside kept poles, where the gain is so high that `hinf` makes no claim.
    excluded_bands: tuple[Interval, ...] = ()
    # Where the stored model's own response is decided by the rounding of its entries.
    rounding_bands: tuple[Interval, ...] = ()
    # The largest gap between the stored matrices and their decompositions.
    disagreement: float = 0.0
    # An error this small is the rounding of the values themselves.
    rounding: float = 0.0
    unbounded_because: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Hints:
    """Where to look and what to expect. Wrong hints cost time or a label, and never change a stored value.

    Frequencies and `stable_poles` are warped. `expected` gives the forecast of G − G_r at any frequencies.
    """

    # Those whose peaks move most with them come first.
    stable_poles: Array
    # As s or z. They, and infinity if a model `is_descriptor`, are where a response may have no finite value.
    kept_poles: Array
    is_descriptor: bool
    peaks: list[Peak]
    expected: Callable[[Array], Array]
    # A gain that is nothing special for this model, and the bound or limit that the error will be held to.
    gain: float
    claim: float = 0.0
    band: Band = WHOLE_AXIS
    # Around undamped resonances, where a pole that has moved at all leaves an infinite error.
    windows: tuple[Interval, ...] = ()
    # Whether only positive frequencies count although a model is complex.
    is_one_sided: bool = False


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


def disagreement_notice(forecast: float, stored: float) -> str:
    return f"the decompositions forecast an error of {forecast:.4g}, and the stored matrices show {stored:.4g}"
