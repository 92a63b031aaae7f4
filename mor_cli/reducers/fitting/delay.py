"""Recognizing a delay that a fit of some order cannot follow."""

import numpy as np

from mor_cli.linalg.arrays import Array, rms

# A delay is blamed for an error above this share of the data, if the phase turns at least so many times.
_POOR_FIT, _LONG_DELAY = 0.05, 3
# An entry carries the signal if it has this share of the strongest one's power.
_CARRIES = 0.1
# An order of this many times what the delay needs is enough for it.
_AMPLE = 1.2


def delay_advice(frequencies: Array, values: Array, order: int, error: float) -> str | None:
    """What to tell the user if a delay in the data explains a poor fit; else None. `error` is the fit's rms.

    Each state turns the phase of an entry by half a turn at most, so t turns need 2t states for each path.
    """
    if len(values) < 2 or error <= _POOR_FIT * rms(values):
        return None
    entries = values.reshape(len(values), -1)
    steps = entries[1:] * entries[:-1].conj()
    is_strong = np.abs(steps) > _POOR_FIT**2 * np.abs(steps).max()
    # Weak entries wind round zero by their resonances alone, so only those that carry the signal count.
    powers = np.abs(steps).mean(axis=0)
    phases = np.where(is_strong, np.angle(steps), 0).sum(axis=0)
    turns = float(-phases[powers >= _CARRIES * powers.max()].min() / (2 * np.pi))
    needed = int(2 * turns * min(values.shape[1:]))
    if turns < _LONG_DELAY or _AMPLE * needed < order:
        return None
    return (
        f"the data hold a delay of about {2 * np.pi * turns / np.ptp(frequencies):.3g} s, which turns their phase "
        f"{turns:.0f} times and needs over {int(2 * turns)} states for each path; raise --order, narrow --band, or "
        "give the delay with --delay T"
    )
