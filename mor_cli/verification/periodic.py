"""The error of a reduced periodic model, by replaying inputs on the stored matrices of both."""

from dataclasses import replace

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.response.periodic import PeriodicResponse, random_inputs, run_norms
from mor_cli.verification.measures import Errors, disagreement_notice

# The share of the error to which a replay must be accurate, and must agree with the forecast.
_DECIDED = 1e-2


def verify_periodic(
    full: PeriodicResponse, reduced: PeriodicResponse, multiplier: complex, worst_input: Array, forecast: Errors
) -> Errors:
    """The input that the forecast holds for the worst is replayed, with a few random ones."""
    multipliers, inputs = random_inputs(full.model, 1 if full.steps else 3)
    runs = np.append(multiplier, multipliers), np.concatenate([worst_input, inputs], axis=2)
    (mine, my_noise), (theirs, their_noise) = full.outputs(*runs), reduced.outputs(*runs)
    replayed, noise, expected = run_norms(mine - theirs), my_noise + their_noise, forecast.hinf
    errors = replace(
        forecast, direct_solves=int(np.isfinite(noise).sum()), rounding=float(np.nan_to_num(noise.min(), posinf=0))
    )
    decided = noise <= _DECIDED * np.maximum(replayed, expected)
    stored = float(replayed[decided].max(initial=0.0))
    if abs(stored - expected) <= _DECIDED * expected:
        confirmed = ("hinf", "relative", "peak_frequency", *["dc_gain"] * (not forecast.peak_frequency))
        return replace(errors, hinf=max(stored, expected), confirmed=confirmed, disagreement=max(0, stored - expected))
    if stored < expected and not decided[0]:
        return replace(errors, exact=False)
    is_visible = max(stored, expected) > 1e3 * noise[decided].max()
    return replace(
        errors,
        hinf=stored,
        exact=False,
        dc_gain=min(forecast.dc_gain, stored),
        confirmed=("hinf", "relative"),
        disagreement=abs(stored - expected),
        warnings=(disagreement_notice(expected, stored),) * bool(is_visible),
    )
