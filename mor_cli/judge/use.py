"""The errors that a user meets: in each output and input, at DC, and under load."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mor_cli.judge.channels import Sizes, channel_sizes, channel_text
from mor_cli.judge.claims import NOT_COMPUTED, Basis, Claim, Errors, Figure, Use
from mor_cli.judge.survey import Survey, Values
from mor_cli.linalg.arrays import Array, largest_singular_values, spectral_norm
from mor_cli.models.port_conversion import Mixing
from mor_cli.models.ports import Ports, is_scattering
from mor_cli.response.transfer import Transfer
from mor_cli.tolerances import NORM_ROUNDING, VALUE_ROUNDING, VANISHING_GAIN


def peaks_of(survey: Survey, sizes: Sizes) -> Array:
    """The peak of each of these sizes of the full model's response; 0 where it is only rounding.

    A signal that sees only kept poles has no peak. Its size at a typical frequency of the model stands for one.
    """
    full = survey.full
    floors = full.rounding_floors(survey.band)
    if is_scattering(full.model.ports):  # what a matched port reflects is the rounding of the incident wave
        floors = np.maximum(floors, VALUE_ROUNDING)

    def above_rounding(values: Array) -> Array:
        return sizes(np.where(np.abs(values) > floors, values, 0))

    gains = survey.peaks(None, lambda values: above_rounding(values.proper))[0]
    if not full.kept_order:
        return gains
    # A kept pole can cancel most of a slow stable one, so that a signal is far smaller than its stable part.
    wholes = survey.peaks(None, lambda values: np.fmin(sizes(np.nan_to_num(values.full, nan=gains.max())), gains))[0]
    gains = np.where(wholes < gains / 2, wholes, gains)
    is_finite = np.isfinite(survey.whole).all(axis=(1, 2)) & np.isfinite(survey.grid)
    if not is_finite.any():
        return gains
    typical = np.median(above_rounding(survey.whole[is_finite]), axis=0)
    return np.where(gains > VALUE_ROUNDING * typical, gains, typical)


def errors_in_use(
    survey: Survey, gains: Array, reduced: Transfer, errors: Errors, loads: Sequence[Ports], most_solves: int
) -> Use:
    """One survey gives the error in each channel and under each load. `gains` are the peaks of the channels.

    A load can make an error finite that is unbounded without it.
    """
    scales = np.where(gains, gains, gains.max() or np.inf)
    mixings = [Mixing.between(survey.full.model.ports, load) for load in loads]

    def functions(values: Values) -> Array:
        shares = channel_sizes(values.difference) / scales
        return np.column_stack([shares, *(loaded_errors(mixing, values) for mixing in mixings)])

    claims = survey.claims(reduced, functions, errors, most_solves)
    shares = [errors.hinf] * len(gains) if errors.unbounded_because else claims[: len(gains)]
    miss = errors.hinf.doubt
    shares = [replace(claim, doubt=miss / gain) if gain else silent(claim) for gain, claim in zip(gains, shares)]
    loaded = [under_load(survey, reduced, load, claim) for load, claim in zip(loads, claims[len(gains) :])]
    ohms = [load.references[0] for load in loads]
    unstable = tuple(each for each, load in zip(ohms, loads) if survey.is_unstable(load))
    outputs = survey.full.model.outputs
    return Use(
        tuple(shares[:outputs]), tuple(shares[outputs:]), dict(zip(ohms, loaded)), _dc_share(survey, errors), unstable
    )


def silent(share: Figure) -> Figure:
    """The claim on a channel that the full model never moves. Its `figure` is its share of the largest peak."""
    return replace(NOT_COMPUTED, figure=share.value)


def loaded_errors(mixing: Mixing, values: Values) -> Array:
    """‖S − S_r‖ at each frequency."""
    return largest_singular_values(seen_difference(mixing, values)[1])


def seen_difference(mixing: Mixing, values: Values) -> tuple[Array, Array]:
    """The full response through other ports, and its difference from the reduced one.

    The difference is 0 at a pole, and where the responses are so large that their rounding explains it.
    """
    full, outer, inner = mixing.linearized(values.full)
    gaps = full - mixing.applied(values.reduced)
    gap, *factors = (np.linalg.norm(each, axis=(1, 2)) for each in (gaps, outer, values.full, inner))
    is_resolved = gap > NORM_ROUNDING * np.prod(factors, axis=0)
    return np.nan_to_num(full), np.where(is_resolved[:, None, None], gaps, 0.0)


def _dc_share(survey: Survey, errors: Errors) -> Figure:
    """The DC error as a share of the DC gain, where that is neither zero nor infinite."""
    at_dc = survey.whole[survey.grid == 0]
    if not (at_dc.size and np.isfinite(at_dc).all() and np.isfinite(errors.dc_gain.value)):
        return NOT_COMPUTED
    gain = spectral_norm(at_dc[0])
    is_zero = gain <= max(VANISHING_GAIN * np.abs(survey.proper).max(), survey.full.discrepancy)
    return NOT_COMPUTED if is_zero else Claim(errors.dc_gain.value / gain, errors.dc_gain.basis)


def under_load(survey: Survey, reduced: Transfer, load: Ports, peak: Figure) -> Figure:
    """The claim on the error under a load, from its peak over frequency. It is infinite if the result grows there.

    Its doubt is how far the miss of a surrogate can move the scattering matrix, to first order.
    """
    full = survey.full
    if survey.is_destabilized(reduced, load):
        return replace(peak, value=np.inf)
    if not full.forecast_miss:
        return peak
    factors = Mixing.between(full.model.ports, load).linearized(survey.whole)[1:]
    before, after = (largest_singular_values(np.nan_to_num(each)) for each in factors)
    return replace(peak, doubt=float(full.forecast_miss * (before * after).max()))


def steady_claim(shares: Array, full: Transfer, basis: Basis) -> Figure:
    """The worst of the outputs' shares in the steady state."""
    text = f"the steady state of {channel_text(full.model, int(shares.argmax()))}"
    return Claim(float(shares.max()), basis, text=text)
