"""What a verification finds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mor_cli.analysis.peaks import WHOLE_AXIS, Band, Interval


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
    direct_solves: int = 0
    # Beside kept poles, where the gain is so high that `hinf` makes no claim.
    excluded_bands: tuple[Interval, ...] = ()
    # Where the stored model's own response is decided by the rounding of its entries.
    rounding_bands: tuple[Interval, ...] = ()
    # The largest gap between the stored matrices and their decompositions.
    disagreement: float = 0.0
    unbounded_because: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Inspection:
    """What is asked of a verification. `claim` is the bound or limit that the error will be held to."""

    mode: str = "auto"
    band: Band = WHOLE_AXIS
    claim: float = 0.0
    with_hankel: bool = False


def frequency_unit(dt: float, time_unit: str | None = None) -> str:
    return "rad/sample" if dt < 0 else f"rad/{time_unit.removesuffix('s')}" if time_unit else "rad/s"


def bands_text(bands: Sequence[Sequence[float | None]], unit: str) -> str:
    """An open end is None or infinite."""

    def described(low: float | None, high: float | None) -> str:
        if high is None or high == np.inf:
            return f"above {low:.3g}"
        if low is None or low in (0, -np.inf):
            return f"below {high:.3g}"
        return f"at {(low + high) / 2:.6g} ± {(high - low) / 2:.1g}"

    more = f" and {len(bands) - 3} more" if len(bands) > 3 else ""
    return f"{', '.join(described(*band) for band in bands[:3])} {unit}{more}"


def raised_by_direct_solves(modelled: float, direct: float) -> str:
    return f"direct solves on the original matrices raised the measured error from {modelled:.4g} to {direct:.4g}"
