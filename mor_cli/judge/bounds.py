"""Bounds. One is a theorem only if it was fixed before the error was measured, and the error then kept to it."""

from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING

from mor_cli.judge.claims import Basis, Certificate, Claim, Figure, Theorem
from mor_cli.response.transfer import Transfer
from mor_cli.runtime.errors import CoarseSurrogate, UnusableOrder
from mor_cli.tolerances import CONFIRMATION, SWEEP_ACCURACY, VALUE_ROUNDING, VISIBLE_EXCESS, WORST_EXCESS

if TYPE_CHECKING:
    from mor_cli.judge.base import Objective

# The way out, if an error passes its bound.
USUAL_ADVICE = "choose another order, or rescale the model"
_HEADROOM = 1 + SWEEP_ACCURACY


def bound_basis(full: Transfer) -> Basis:
    return Basis.THEOREM if full.supports_theorems else Basis.FORECAST


def stated_bounds(theorem: Theorem, full: Transfer) -> Certificate:
    """A certificate that holds only the bounds, as they stand before any error is measured."""
    basis = bound_basis(full)

    def upper(value: float, basis: Basis) -> Figure:
        return Claim(value, basis if value < inf else Basis.UNKNOWN)

    return Certificate(
        bound=upper(theorem.total, Basis.FORECAST if theorem.overrun else basis),
        lower_bound=Claim(theorem.lower_bound, basis),
        objective_bound=upper(theorem.objective_bound, basis),
    )


def require_faithful_surrogate(full: Transfer, error: Figure, allowed: float) -> None:
    """Raises CoarseSurrogate if the stored matrices missed the forecast by over half the error, and over `allowed`."""
    if full.surrogate and error.disagreement > max(error.value / 2, allowed):
        raise CoarseSurrogate(
            f"the small model that stood in for this one differs from it by {error.disagreement:.1e}, about as much as "
            "the error, so the result cannot be trusted and was not written; use --solver dense"
        )


def held_to_theorem(
    certificate: Certificate, theorem: Theorem, full: Transfer, objective: "Objective | None"
) -> Certificate:
    """A bound that the error passes by rounding becomes an estimate above that error. Any more is refused."""
    errors = certificate.errors
    assert errors is not None
    error, stated = certificate.objective_error, certificate.objective_bound
    if objective and error.value > stated.value:
        if error.value > stated.value * _HEADROOM + WORST_EXCESS:
            raise _above_bound(error.value, stated.value, objective.advice)
        certificate = replace(certificate, objective_bound=Claim(error.value, Basis.FORECAST))
    if errors.unbounded_because:
        return certificate
    error, bound = errors.hinf, certificate.bound
    gap = error.disagreement
    notices = []
    if error.domain.excluded:
        # Towards a kept pole the error rises, and its range is left out only from where it passes this level.
        bound = replace(bound, value=max(bound.value, VALUE_ROUNDING * certificate.gain))
    excess = error.value - errors.rounding - bound.value
    excused = gap if full.surrogate else WORST_EXCESS * certificate.gain
    if excess > max(VISIBLE_EXCESS * bound.value, excused):
        raise _above_bound(error.value, bound.value, USUAL_ADVICE)
    if excess > VISIBLE_EXCESS * bound.value:
        notices.append(
            f"the error is above the {bound.value:.3g} that the theorem and its allowance for rounding give, so the "
            "bound is only an estimate"
        )
    if (highest := error.value + min(gap, error.value)) > bound.value:
        bound = Claim(highest * _HEADROOM, Basis.FORECAST)
    if error.value + gap + theorem.allowance < (1 - CONFIRMATION) * theorem.lower_bound:
        notices.append("the measured error is below the lower bound, so its peak lies where no value was taken")
        errors = replace(errors, hinf=replace(error, is_exact=False))
    bound = replace(bound, domain=error.domain)
    return replace(certificate, errors=errors, bound=bound, warnings=(*certificate.warnings, *notices))


def _above_bound(error: float, bound: float, advice: str) -> UnusableOrder:
    return UnusableOrder(
        f"the measured error {error:.6g} is above the bound {bound:.6g}, so the result cannot be trusted and was not "
        f"written. The model is too ill-conditioned for this order; {advice}"
    )
