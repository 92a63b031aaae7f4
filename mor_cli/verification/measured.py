"""The error of a stored model at the frequencies of measured data."""

import numpy as np

from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.response.protocol import Response
from mor_cli.verification.measures import CONFIRMED_TO, Errors

# The forecast is compared with direct solves at so many of its worst frequencies, and as many others.
_COMPARED = 12


def verify_at_samples(frequencies: Array, values: Array, response: Response, expected: Array | None) -> Errors:
    """`expected` forecasts the model's values. If the stored matrices disagree with it, every sample is solved for."""
    found = np.zeros(values.shape, complex) if expected is None else np.nan_to_num(expected, posinf=0, neginf=0)
    gaps, everywhere = largest_singular_values(values - found), np.arange(len(values))
    typical = float(np.linalg.norm(values - found) / np.sqrt(values.size))
    tolerance = CONFIRMED_TO * (typical if expected is not None else 1e-6 * typical) + 1e-13 * np.abs(values).max()
    some = np.union1d(np.argsort(-gaps)[:_COMPARED], everywhere[:: 1 + len(values) // _COMPARED])
    for chosen in (everywhere,) if expected is None else (some, everywhere):
        stored = response.at(1j * frequencies[chosen], tolerance / 10, True)
        if not np.isfinite(stored.uncertainty).all():
            return Errors(np.inf, unbounded_because="the model has a pole at one of the data's frequencies")
        agrees = np.abs(stored.values - found[chosen]).max() <= tolerance
        found[chosen] = stored.values
        if agrees:
            break
    gaps = largest_singular_values(values - found)
    has_dc = frequencies[0] == 0
    return Errors(
        hinf=float(gaps.max()),
        exact=False,
        peak_frequency=float(frequencies[gaps.argmax()]),
        dc_gain=float(gaps[0]) if has_dc else np.nan,
        rms=float(np.linalg.norm(values - found) / np.sqrt(values.size)),
        direct_solves=len(chosen),
        confirmed=("hinf", "rms", *["dc_gain"] * int(has_dc)),
    )
